"""What all estimators do with their centres after `fit`."""

import importlib
import math
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skrobust._estimators import validation
from skrobust._problem import Metric, Problem, SiteSpace
from skrobust._runtime import chunks, running, thread_map
from skrobust._typing import Floats, Indices, Matrix


def dask_methods() -> ModuleType:
    """Return the module that serves Dask arrays. It imports Dask, which is an extra."""
    return importlib.import_module("skrobust._estimators.dask_arrays")


class FittedCenters(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """`predict`, `transform` and `score`, which need only the fitted attributes."""

    # Whether a row costs its squared distance (k-means) or its distance (k-median).
    _squared: ClassVar[bool]
    # Whether sizes and the outlier budget count rows instead of weight.
    _counts_rows: ClassVar[bool] = False
    # Whether `fit` and `score` take a Dask array.
    _takes_dask: ClassVar[bool] = False

    metric: str | Callable[..., float]
    n_jobs: int | None
    cluster_centers_: Any
    medoid_indices_: Indices
    n_clusters_: int
    # `metric_params`, and those that were estimated from the training rows.
    _metric_params: dict[str, Any]
    # The share of the training rows that the budget dropped.
    _dropped_share: float = 0.0

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Label each row alone: with its nearest centre, or -1 if it is an outlier.

        A row is an outlier if it costs more than `penalty_` or `threshold_`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        if validation.is_dask_array(X):
            return dask_methods().lazily(self, "predict", X)
        with running(self.n_jobs):
            return self._predict(self._check_rows(X))

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distance, not squared, from each row to each centre.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.

        Returns
        -------
        distances : ndarray of shape (n_samples, `n_clusters_`)
        """
        check_is_fitted(self)
        if validation.is_dask_array(X):
            return dask_methods().lazily(self, "transform", X)
        with running(self.n_jobs):
            rows = self._check_rows(X)
            space = self._center_space(rows)
            space = replace(space, metric=replace(space.metric, squared=False))
            distances = np.empty((space.n_rows, self.n_clusters_), dtype=rows.dtype)

            def fill(piece: slice) -> None:
                part = replace(space, rows=space.rows[piece])
                distances[piece] = part.costs(np.arange(self.n_clusters_)).T

            if self.n_clusters_ > 0:
                thread_map(fill, chunks(space.n_rows, max(2**18 // self.n_clusters_, 1024)))
        return distances

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the objective of the fitted centres on `X`.

        Under an outlier budget, the share of the rows that `fit` dropped is dropped here too. Size
        limits are ignored. This score always prefers more centres: to choose among models, use
        :func:`skrobust.metrics.robust_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.

        Returns
        -------
        score : float
        """
        return self._score(X, sample_weight)

    def _score(self, X: Any, sample_weight: Any, sample_penalty: Any = None) -> float:
        check_is_fitted(self)
        if validation.is_dask_array(X):
            return dask_methods().score(self, X, sample_weight, sample_penalty)
        with running(self.n_jobs):
            X = self._check_rows(X)
            weights = validation.check_weights(sample_weight, X.shape[0])
            present = np.flatnonzero(weights)
            budget = self._dropped_share * float(weights.sum())
            if self._counts_rows:
                budget = math.floor(self._dropped_share * len(present) * (1 + 1e-12))
            problem = Problem.of(
                self._center_space(X).take(present),
                self.n_clusters_,
                weights[present],
                self._penalties(sample_penalty, X.shape[0])[present],
                budget=budget,
                counts_rows=self._counts_rows,
            )
            return -problem.evaluate(np.arange(self.n_clusters_)).objective

    def _predict(self, X: Matrix) -> np.ndarray:
        if self.n_clusters_ == 0:
            return np.full(X.shape[0], -1, dtype=np.int32)
        nearest, costs = self._center_space(X).nearest(np.arange(self.n_clusters_))
        labels, cutoff = nearest.astype(np.int32), self._cutoff()
        if cutoff < np.inf:
            labels[costs > cutoff] = -1
        return labels

    def _cutoff(self) -> float:
        """Return the cost above which `predict` calls a row an outlier."""
        # Some metrics round differently from batch to batch, and the costliest inlier must stay in.
        return getattr(self, "threshold_", np.inf) * (1 + 1e-12)

    def _penalties(self, sample_penalty: Any, n_rows: int) -> Floats:
        """Return what each row pays to be dropped."""
        return np.broadcast_to(np.inf, n_rows)

    def _metric(self) -> Metric:
        return Metric(self.metric, self._metric_params, self._squared)

    def _check_rows(self, X: Any, reset: bool = False) -> Matrix:
        validation.refuse_dask(X)
        X = validate_data(self, X, reset=reset, **validation.ROWS)
        return validation.check_rows(X, self._metric())

    def _center_space(self, X: Matrix) -> SiteSpace:
        """Return the space of checked rows whose sites are the fitted centres."""
        metric, centers = self._metric(), self.cluster_centers_
        if metric.is_precomputed:
            return SiteSpace.of(X, metric).keep_sites(self.medoid_indices_)
        is_sparse = issparse(X) and not metric.is_euclidean
        return SiteSpace.of(X, metric, csr_array(centers) if is_sparse else centers)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def __getstate__(self) -> dict[str, Any]:
        """Leave out lazy labels, whose graph holds X or refers to a cluster."""
        state = dict(super().__getstate__())
        if validation.is_dask_array(state.get("labels_")):
            del state["labels_"], state["outlier_mask_"]
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_precomputed = isinstance(self.metric, str) and self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.positive_only = is_precomputed
        tags.input_tags.sparse = not is_precomputed
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
