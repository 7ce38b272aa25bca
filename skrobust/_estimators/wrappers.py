"""Reach the clusterer inside a pipeline or a parameter search."""

from typing import Any

from sklearn.pipeline import Pipeline


def last_step(estimator: Any) -> Any:
    """Return the clusterer itself: one of skrobust, or a KMeans."""
    if hasattr(estimator, "best_estimator_"):
        return last_step(estimator.best_estimator_)
    if isinstance(estimator, Pipeline):
        return last_step(estimator[-1])
    if not all(hasattr(estimator, name) for name in ("n_clusters", "predict", "transform")):
        raise ValueError(
            f"estimator must be one of skrobust or a KMeans, or end in one. Got {estimator!r}."
        )
    return estimator


def last_input(estimator: Any, X: Any) -> Any:
    """Return the rows as they reach the clusterer of a fitted estimator."""
    if hasattr(estimator, "best_estimator_"):
        return last_input(estimator.best_estimator_, X)
    if not isinstance(estimator, Pipeline):
        return X
    for _, step in estimator.steps[:-1]:
        X = X if step in (None, "passthrough") else step.transform(X)
    return last_input(estimator[-1], X)
