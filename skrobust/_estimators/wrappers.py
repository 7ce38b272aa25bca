"""Reach the clusterer inside a pipeline, a parameter search or a wrapper."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skrobust._model.checks import check_weights
from skrobust._reader.arguments import per_row
from skrobust._reader.containers import refuse_dask, schema_of
from skrobust._typing import Floats, Indices


def _inner(estimator: Any) -> Any:
    """Return the fitted estimator that a search or a wrapper hands its rows to, if there is one."""
    for name in ("best_estimator_", "estimator_", "estimator"):
        inner = getattr(estimator, "__dict__", {}).get(name)
        # A parameter holds the fitted estimator only in wrappers such as FrozenEstimator.
        if hasattr(inner, "predict") and (name != "estimator" or _is_fitted(inner)):
            return inner
    return None


def _is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def last_step(estimator: Any) -> Any:
    """Return the clusterer itself: one of skrobust, or a KMeans."""
    if (inner := _inner(estimator)) is not None:
        return last_step(inner)
    if isinstance(estimator, Pipeline):
        return last_step(estimator[-1])
    if not all(hasattr(estimator, name) for name in ("n_clusters", "predict", "transform")):
        raise ValueError(
            f"estimator must be one of skrobust or a KMeans, or end in one. Got {estimator!r}."
        )
    return estimator


def last_input(estimator: Any, X: Any) -> Any:
    """Return the rows as they reach the clusterer of a fitted estimator."""
    if (inner := _inner(estimator)) is not None:
        return last_input(inner, X)
    if not isinstance(estimator, Pipeline):
        return X
    for _, step in estimator.steps[:-1]:
        X = X if step in (None, "passthrough") else step.transform(X)
    return last_input(estimator[-1], X)


def labels_and_costs(estimator: Any, X: Any, sample_weight: Any = None) -> tuple[Indices, Floats]:
    """Return each row's label, and its cost at that centre, or at the nearest for an outlier.

    Under limits `predict` differs from `labels_`. The rows of the fit get the latter, and are known
    by costing `inertia_` with them.
    """
    refuse_dask(X)
    weights = per_row(sample_weight, schema_of(X), "sample_weight")
    model, X = last_step(estimator), last_input(estimator, X)
    power = 2 if getattr(model, "_squared", True) else 1
    table = np.asarray(model.transform(X), dtype=np.float64) ** power
    nearest, weights = table.min(axis=1, initial=np.inf), check_weights(weights, len(table))
    labels = getattr(model, "labels_", None)
    if isinstance(labels, np.ndarray) and len(labels) == len(table) and table.size > 0:
        costs = np.where(labels < 0, nearest, table[np.arange(len(table)), labels])
        if np.isclose(weights[labels >= 0] @ costs[labels >= 0], model.inertia_, 1e-5, 0):
            return labels, costs
    return model.predict(X), nearest
