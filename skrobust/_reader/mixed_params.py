"""The parameters of "gower" and "prototypes": as a user gives them, and as a certificate does."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from skrobust._model import Metric, Space
from skrobust._model.geometry.mixed import SPAN, column_scales
from skrobust._reader import containers, mixed
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels, text_of
from skrobust._reader.tables import Table, label_at
from skrobust._runtime import warn
from skrobust._typing import Floats, Indices

# What a category that differs costs by default. Of 0.25 to 4, it is the largest that did no harm to
# the one table tried whose classes are clusters (penguins), which is thin evidence.
GAMMA = 0.5
DEFAULTS: dict[str, dict[str, Any]] = {
    "gower": {"weights": None, "categorical_features": "from_dtype"},
    "prototypes": {
        "weights": None,
        "categorical_features": "from_dtype",
        "gamma": GAMMA,
        "scale": True,
    },
}
# Cells. That fewer are all different may well be chance.
MIN_IDENTIFIERS = 32
# A number, with any separators, or a date in digits, with any time of day.
_QUANTITY = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|\d+[-/.]\d+[-/.]\d+([ T]\d+:.*)?")


def read_first(
    X: Any, metric: Metric, weights_name: str = "metric_params['weights']"
) -> tuple[Table, dict[str, Any]]:
    """Return the rows, and all the metric's parameters but for the scales of the columns."""
    known = DEFAULTS[str(metric.name)]
    if unknown := [key for key in metric.params if key not in known]:
        raise ValueError(
            f"metric_params has the key {unknown[0]!r}, but metric={metric.name!r} takes only "
            f"{', '.join(map(repr, known))}."
        )
    params = known | metric.params
    check_options(params)
    found, schema = mixed.cells_of(X, "X")
    labels = schema.columns or Labels(np.arange(len(found)))
    named = _named_columns(params.pop("categorical_features"), labels)
    params["weights"] = _weights(params["weights"], labels, weights_name)
    encoding = mixed.first_encoding(found, schema, named, has_ranks=metric.name == "gower")
    table = mixed.encoded(found, schema, replace(schema, encoding=encoding), "X")
    for at in np.flatnonzero(params["weights"]):
        if at not in named and _spells_quantities(found[at]):
            warn(
                f"Column {label_at(labels, at)} of X holds numbers or dates as text, and is read "
                "as categories, of which none is nearer than another. Convert it, with None for a "
                "text such as '?'. If categories are meant, name it in categorical_features."
            )
        elif _is_identifier(table.values[:, at], encoding.kinds[at], str(labels[at])):
            warn(
                f"Column {label_at(labels, at)} of X looks like an identifier, since no two rows "
                "have the same value. It would blur the clusters: drop it, or give it the weight 0 "
                f"in {weights_name}."
            )
    return table, params | encoding.as_params()


def stated(metric: Metric, X: Floats, weights: Floats) -> Metric:
    """Return the metric as a certificate for X holds it, with texts for its categories."""
    params = metric.params | {
        "categories": [list(map(text_of, own)) for own in metric.params["categories"]],
        "has_scales_of_X": _has_scales_of(metric, X, weights),
    }
    return replace(metric, params=params)


def read_stated(X: Any, metric: Metric) -> Floats:
    """Return the floats of X, or raise a ValueError unless a certificate's encoding is true to X.

    No encoding can merge two values or hide one. What it may still misstate is refused here.
    """
    encoding = mixed.Encoding.of(metric.params)
    for own in encoding.categories:
        if not all(type(text) is str for text in own) or len(set(own)) < len(own):
            raise ValueError("The categories must be different texts.")
    found, schema = mixed.cells_of(X, "X")
    values = mixed.encoded(found, schema, Schema(encoding=encoding), "X").values
    if encoding.categories != metric.params["categories"]:
        raise ValueError("X has a category that was not certified.")
    for cells, own, n_ranks in zip(found, encoding.categories, encoding.n_ranks, strict=True):
        levels = list(map(text_of, cells.column.levels or []))
        shared = set(levels) & set(own[:n_ranks])
        if list(filter(shared.__contains__, levels)) != list(filter(shared.__contains__, own)):
            raise ValueError("X has its categories in another order than was certified.")
    return values


def check_stated(space: Space, X: Floats, weights: Floats) -> None:
    """Raise a ValueError unless the metric of a certificate is one that a fit could have had."""
    metric, params = space.metric, space.metric.params
    options = {"gower": set(), "prototypes": {"gamma", "scale"}}.get(str(metric.name))
    keys = {"kinds", "categories", "n_ranks", "weights", "scales", "has_scales_of_X"}
    if options is None or params.keys() != keys | options or space.skips_gaps:
        raise ValueError("The metric has other parameters than a mixed table has.")
    check_options(params)
    if metric.name == "prototypes" and ("ordered" in params["kinds"] or not metric.squared):
        raise ValueError("Prototypes are for k-means, and know no order of categories.")
    for values, most in (params["weights"], SPAN), (params["scales"], 2 * SPAN):
        is_array = isinstance(values, np.ndarray) and values.dtype == np.float64
        if not (
            is_array and values.shape == X.shape[1:] and np.all((values >= 0) & (values <= most))
        ):
            raise ValueError("The weights or the scales of the columns make no sense.")
    scales, are_own = params["scales"], params["has_scales_of_X"]
    if np.any((scales > 0) & (scales < 1 / SPAN)) or not isinstance(are_own, bool):
        raise ValueError("The scales of the columns make no sense.")
    # Within the range of the ranks, a category without one differs from all, wherever it is listed.
    highest = np.maximum(np.array(params["n_ranks"]) - 1, 0)
    if np.any((np.array(params["kinds"]) == "ordered") & (scales > highest)):
        raise ValueError("The scale of an ordered column exceeds the range of its ranks.")
    if are_own and not _has_scales_of(metric, X, weights):
        raise ValueError("The scales are not those of X.")


def _has_scales_of(metric: Metric, X: Floats, weights: Floats) -> bool:
    own = column_scales(metric.name == "gower", metric.params, X, weights)
    return bool(np.allclose(metric.params["scales"], own, rtol=1e-9, atol=0))


def check_options(params: dict[str, Any]) -> None:
    """Raise a ValueError unless `gamma` and `scale` are sound, as far as they are there."""
    gamma, scale = params.get("gamma", GAMMA), params.get("scale", True)
    if isinstance(gamma, bool) or not isinstance(gamma, Real) or not 0 <= float(gamma) <= SPAN:
        raise ValueError(f"gamma must be a float from 0 to {SPAN:g}. Got {gamma!r}.")
    if not isinstance(scale, bool | np.bool_):
        raise ValueError(f"scale must be True or False. Got {scale!r}.")


def _positions(names: Labels, labels: Labels, name: str) -> Indices:
    found = labels.find(names)
    if unknown := names.some(found < 0):
        raise ValueError(f"{name} names columns that X does not have: {unknown}.")
    if repeated := names.some(
        np.array([np.sum(labels.keys == labels.keys[at]) > 1 for at in found])
    ):
        raise ValueError(f"{name} holds names that several columns have: {repeated}.")
    return found


def _named_columns(given: Any, labels: Labels) -> Indices:
    """Return the positions of the columns that a mask, positions or names stand for."""
    name = "categorical_features"
    if isinstance(given, str) and given == "from_dtype":
        return np.arange(0)
    cells, index = containers.vector(list(given) if isinstance(given, set) else given)
    if np.ndim(cells) != 1:
        raise ValueError(
            f"{name} must be 'from_dtype', or a list of names, of positions or of a boolean for "
            f"each column. Got {given!r}."
        )
    cells = np.array(np.asarray(cells).tolist())
    if cells.dtype.kind == "b":
        if index is not None and not index.are_default:
            return _positions(index, labels, name)[cells]
        if len(cells) != len(labels):
            raise ValueError(f"{name} is a mask of {len(cells)}, but X has {len(labels)} columns.")
        return np.flatnonzero(cells)
    # Integers are positions, as in scikit-learn, unless they can only be names.
    if len(cells) == 0 or (
        cells.dtype.kind == "i" and 0 <= cells.min() <= cells.max() < len(labels)
    ):
        return cells.astype(np.intp)
    return _positions(Labels(cells), labels, name)


def _weights(given: Any, labels: Labels, name: str) -> Floats:
    """Return a weight for each column. One that a dict or a Series leaves out has the weight 1."""
    weights = np.ones(len(labels))
    if given is None:
        return weights
    cells, index = containers.vector(given)
    if index is None or (index.are_default and not isinstance(given, dict)):
        positions = np.arange(len(labels))
    else:
        positions = _positions(index, labels, name) if len(index) > 0 else np.arange(0)
    try:
        weights[positions] = np.asarray(cells, dtype=np.float64).reshape(len(positions))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must hold a number for each of the {len(labels)} columns, or be a dict from "
            f"names to numbers. Got {given!r}."
        ) from None
    if not (weights.min() >= 0 and 1 / SPAN <= weights.max() <= SPAN):
        raise ValueError(
            f"{name} must not be negative or NaN, and the largest must lie between {1 / SPAN:g} "
            f"and {SPAN:g}. Got {given!r}."
        )
    return weights


def _spells_quantities(cells: mixed.ColumnCells) -> bool:
    """Tell whether a column has too many texts of numbers or dates for them to be a few codes."""
    if cells.kind != "category" or cells.column.is_categorical or cells.has_many_kinds:
        return False
    texts = [value for value in cells.distinct()[0] if isinstance(value, str)]
    n_quantities = sum(_QUANTITY.fullmatch(text.strip()) is not None for text in texts)
    return n_quantities >= max(MIN_IDENTIFIERS, len(texts) / 2)


def _is_identifier(cells: Floats, kind: str, name: str) -> bool:
    """Tell whether all cells differ, and are categories, a count of rows, or called an ID."""
    first = cells[:MIN_IDENTIFIERS]
    if len(np.unique(first)) < MIN_IDENTIFIERS or kind not in ("category", "number"):
        return False
    if np.any(first != np.rint(first)) or len(np.unique(cells)) < len(cells):
        return False
    is_called_id = re.search(r"(^|[\W_])(id|Id|ID)$|[a-z]I[dD]$", name) is not None
    return kind == "category" or is_called_id or bool(np.ptp(cells) < 2 * len(cells))
