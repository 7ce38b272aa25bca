"""Read the arguments that go with a table: values for its rows or sites, and places for centres."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._model import Metric
from skrobust._reader import containers, mixed
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels, column_order, difference, entry_order, reordering
from skrobust._reader.mistakes import check_coordinates
from skrobust._reader.tables import Table, checked, conformed, in_unit, label_at, read_table
from skrobust._runtime import warn
from skrobust._typing import Indices


def aligned(values: Any, labels: Labels | None, name: str, of: str) -> Any:
    """Return one value for each of the things `of`, in the order of their `labels`."""
    cells, found = (
        _gathered(values, name) if containers.is_dask(values) else containers.vector(values)
    )
    if found is None:
        return cells
    if isinstance(values, Mapping):  # which has no order to go by
        wanted = labels or Labels(np.arange(len(found)))
        if (order := reordering(found, wanted)) is None:
            raise ValueError(
                f"The keys of {name} must be the labels of the {of}, but it "
                f"{difference(found, wanted)}."
            )
    else:
        order = entry_order(found, labels, name, of)
    return cells if order is None else cells[order]


def _gathered(values: Any, name: str) -> tuple[Any, Labels | None]:
    cells, found = containers.vector(values.compute())
    has_key = found is not None and not found.are_default and reordering(found, found) is not None
    if not has_key and containers.shuffles_in(containers.unwrapped(values)[0]):
        warn(
            f"{name} comes from a Dask merge or shuffle, which may give its rows in another order "
            f"each time that it is computed. Compute the frame once, and take X and {name} from it."
        )
    return cells, found


def amounts(values: Any, labels: Labels | None, name: str, of: str, like: Schema) -> Any:
    """Do as `aligned` for numbers of at least 0. Durations are put in the unit of `like`.

    What is no array of numbers is returned for the caller to refuse.
    """
    if values is None or isinstance(values, int | float):
        return values
    if isinstance(values, timedelta | np.timedelta64):
        values = np.array(np.timedelta64(getattr(values, "asm8", values)))
    cells = aligned(values, labels, name, of)
    try:
        cells, unit = containers.numbers(cells)
        array = np.asarray(cells, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return cells
    if unit is not None:
        durations = None if like.unit is None else like.unit.replace("datetime", "timedelta")
        array = cells = in_unit(array, unit, Schema(unit=durations), name)
    if array.ndim == 1 and not array.min(initial=0.0) >= 0:
        at = int(np.argmin(array >= 0))
        place = label_at(labels if labels and len(labels) == len(array) else None, at)
        raise ValueError(
            f"{name} must not hold NaN or negative values, but has {array[at]} at {place}."
        )
    return cells


def per_row(values: Any, schema: Schema, name: str) -> Any:
    """Do as `amounts` for the rows of X."""
    return amounts(values, schema.rows, name, "rows of X", schema)


def cluster_labels(labels: Any, schema: Schema) -> np.ndarray:
    """Do as `aligned` for the cluster of each row of X."""
    cells = aligned(labels, schema.rows, "labels", "rows of X")
    if np.ma.is_masked(cells):
        raise ValueError("labels has masked entries. For outliers, pass labels.filled(-1).")
    return np.asarray(cells)


def aligned_rows(table: Table, labels: Labels | None, name: str, of: str) -> Table:
    """Do as `aligned` for the rows of a table."""
    order = entry_order(table.schema.rows, labels, name, of)
    if order is None:
        return table
    return Table(table.values[order], replace(table.schema, rows=labels))


def points(places: Any, like: Table, metric: Metric, name: str) -> Table:
    """Return checked points with the columns of the fit's X."""
    if like.schema.encoding is not None:
        return checked(mixed.read_like(places, like.schema, name), metric, name)
    try:
        table = read_table(places, name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a 2D array of numbers: {error}") from error
    table = conformed(table, like.schema, name)
    if (width := table.values.shape[1]) != like.values.shape[1]:
        raise ValueError(f"{name} has {width} features, but X has {like.values.shape[1]}.")
    check_coordinates(table.schema, metric, name)
    return checked(table, metric, name)


@dataclass(frozen=True, eq=False)
class Places:
    """What arguments may say about where centres stand.

    Attributes
    ----------
    like : a table with the columns of X.
    sites : the labels of the `n_sites` sites, or of the rows if those are the sites.
    """

    like: Table
    metric: Metric
    sites: Labels | None
    n_sites: int

    def read(self, values: Any, name: str) -> Any:
        """Return points, or the indices of the sites that a mask, names or indices stand for."""
        values = values.compute() if containers.is_dask(values) else values
        cells, sites = _flat(values), self.sites
        if cells is not None and cells.dtype.kind in "iuf":
            self._check_index(cells, containers.vector(values)[1], name)
        if cells is None or (cells.dtype.kind == "f" and (sites is None or sites.are_default)):
            return points(values, self.like, self.metric, name).values
        if cells.dtype.kind == "b":
            mask = np.asarray(aligned(values, sites, name, "sites"), dtype=bool)
            if len(mask) != self.n_sites:
                raise ValueError(
                    f"{name} is a mask of {len(mask)}, but there are {self.n_sites} sites."
                )
            return np.flatnonzero(mask)
        if cells.dtype.kind in "iu" and _are_indices(values, cells, sites, name):
            return cells
        return _named_sites(Labels(cells), sites, name)

    def _check_index(self, cells: np.ndarray, index: Labels | None, name: str) -> None:
        """Refuse a Series whose index shows that its numbers are no indices."""
        if index is None or index.are_default:
            return
        columns = None if self.metric.is_precomputed else self.like.schema.columns
        is_named = index.keys.dtype.kind == "U"
        if is_named and columns is not None and reordering(index, columns) is not None:
            raise ValueError(
                f"{name} is one point, since its index holds the columns of X. Pass a table of one "
                "row, such as X.loc[[label]]."
            )
        is_flags = len(index) == self.n_sites > 1 and not np.any(cells > 1)
        if is_flags and self.sites is not None and index.meets(self.sites):
            raise ValueError(
                f"{name} has a number or a gap for each site. As a mask, it must hold only True "
                f"and False: pass {name} == 1, with no value missing."
            )

    def as_given(self, rows: Any) -> Any:
        """Return rows as `read` takes them, which for a mixed table is in its own values."""
        encoding = self.like.schema.encoding
        return rows if encoding is None else encoding.decoded(rows)

    def per_site(self, values: Any, name: str) -> Any:
        """Do as `amounts` for the sites."""
        return amounts(values, self.sites, name, "sites", self.like.schema)


def is_empty(places: Any) -> bool:
    """Tell whether an argument that is yet to be read names no place at all."""
    if isinstance(places, list | tuple | range | Set):
        return len(places) == 0
    return places is None or getattr(places, "shape", ())[:1] == (0,)


def needs_labels(places: Any) -> bool:
    """Tell whether an argument that is yet to be read may go by the labels of the sites."""
    if containers.is_dask(places):
        return places.ndim == 1
    if places is None or (cells := _flat(places)) is None or len(cells) == 0:
        return False
    if cells.dtype.kind == "b":
        return containers.vector(places)[1] is not None
    return cells.dtype.kind not in "iu" or hasattr(places, "get_indexer")


def per_cluster(values: Any, places: Any, n_clusters: int, name: str) -> Any:
    """Do as `aligned` for clusters, which go by their numbers or by the labels of `places`."""
    numbers, labels = Labels(np.arange(n_clusters)), _place_labels(places)
    found = containers.vector(values)[1] or numbers
    if labels is None or len(labels) != n_clusters:
        labels = numbers
    is_numbered = reordering(found, labels) is None and reordering(found, numbers) is not None
    return aligned(values, numbers if is_numbered else labels, name, "clusters")


def _place_labels(values: Any) -> Labels | None:
    """Return what the places of an argument are called: their names, or the index of a frame."""
    if (cells := _flat(values)) is not None:
        return Labels(cells) if cells.dtype.kind in "OU" else None
    return None if containers.is_dask(values) else containers.schema_of(values).rows


def _flat(values: Any) -> np.ndarray | None:
    """Return the cells of a flat argument, or None if it is a table or no array at all."""
    if issparse(values) or containers.is_dask(values) or containers.schema_of(values).is_frame:
        return None
    values = [values] if isinstance(values, str) else values
    cells = containers.vector(sorted(values, key=str) if isinstance(values, Set) else values)[0]
    if np.ma.is_masked(cells):
        return None
    try:
        array = np.asarray(cells)
    except ValueError:  # rows of unequal length
        return None
    if array.ndim == 1 and array.dtype.kind == "O" and set(map(type, array)) in ({bool}, {int}):
        return np.array(array.tolist())
    return array if array.ndim == 1 else None


def _are_indices(values: Any, cells: np.ndarray, sites: Labels | None, name: str) -> bool:
    """Tell whether integers are positions, which they are unless they can only be names."""
    if sites is None or len(cells) == 0:
        return True
    found = sites.find(Labels(cells))
    if np.any(found < 0) or np.array_equal(found, cells):
        return True
    if hasattr(values, "get_indexer") or not 0 <= cells.min() <= cells.max() < len(sites):
        return False
    if sites.are_names:
        warn(
            f"{name} holds integers that could be positions or names of sites. They are read as "
            "positions. Pass a boolean mask to leave no doubt, or a pandas Index for names."
        )
    return True


def _named_sites(names: Labels, sites: Labels | None, name: str) -> Indices:
    if sites is None:
        raise ValueError(
            f"{name} holds names, but the sites have none. Pass a table with labels, or else "
            "indices, a boolean mask or a 2D array of points."
        )
    found = sites.find(names)
    if unknown := names.some(found < 0):
        raise ValueError(f"{name} holds names that no site has: {unknown}.")
    is_other = np.bincount(found, minlength=len(sites)) == 0
    if repeated := sites.some(np.isin(sites.keys, sites.keys[found]) & is_other):
        raise ValueError(f"{name} holds names that several sites have: {repeated}.")
    return found


def metric_params(params: dict[str, Any] | None, like: Schema) -> dict[str, Any]:
    """Return the parameters of a metric, with those for each column in the order of `like`."""
    read = dict(params or {})
    for key in {"V", "VI", "w"} & set(read):
        name = f"metric_params[{key!r}]"
        if containers.schema_of(read[key]).columns is not None:
            matrix, schema = read_table(read[key], name)
            for axis, labels in enumerate([schema.rows, schema.columns]):
                if (order := column_order(labels, like.columns, name)) is not None:
                    matrix = matrix.take(order, axis)
            read[key] = matrix
        elif (found := containers.vector(read[key]))[1] is not None:
            order = column_order(found[1], like.columns, name)
            read[key] = found[0] if order is None else found[0][order]
    return read
