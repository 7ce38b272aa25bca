"""Reach the clusterer inside a pipeline, a parameter search or a wrapper."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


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
