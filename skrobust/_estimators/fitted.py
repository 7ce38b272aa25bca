"""What all estimators do with their centres after `fit`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.base import (
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skrobust._assign import assign
from skrobust._data.selection import source_type
from skrobust._data.source import Census
from skrobust._estimators.lazy_output import LazyOutputMixin
from skrobust._estimators.parameters import is_one_of
from skrobust._estimators.reading import Reading
from skrobust._model import Limits, Sites, Space
from skrobust._model.geometry.metric import MIXED, missing_param
from skrobust._reader.arguments import points
from skrobust._reader.containers import is_dask
from skrobust._reader.tables import Table
from skrobust._runtime import chunks, running, thread_map
from skrobust._typing import Indices, Matrix

# The one penalty of a constraint under which no row may pay its way out.
NO_PENALTY = np.array(np.inf)


class FittedCenters(
    LazyOutputMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Reading
):
    """`predict`, `transform` and `score`. They need only the centres, which a user may also set."""

    n_jobs: int | None
    cluster_centers_: Any
    medoid_indices_: Indices

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Label each row alone: with its nearest centre, or -1 if it is an outlier.

        A row is an outlier if it costs more than the estimator's penalty or `threshold_`. Limits on
        sizes and loads are ignored.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows. If `metric="precomputed"`, their distances to the training rows, or to the
            sites of a `FacilityLocation`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        return source_type(X).map_rows(X, self._snapshot()._predict)

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distance, not squared, from each row to each centre.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows. If `metric="precomputed"`, their distances to the training rows, or to the
            sites of a `FacilityLocation`.

        Returns
        -------
        distances : ndarray of shape (n_samples, `n_clusters_`)
        """
        check_is_fitted(self)
        return source_type(X).map_rows(X, self._snapshot()._transform)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the objective of the fitted centres on `X`.

        Under an outlier budget, the share of the rows that `fit` dropped is dropped here too. Size
        limits are ignored. This score always prefers more centres: to choose among models, use
        `skrobust.metrics.robust_scorer`.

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

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return minus the cost of each row at its nearest centre, whatever the limits.

        To rank anomalies, which may have a centre of their own, use
        `ClusterOutlierDetector`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows. If `metric="precomputed"`, their distances to the training rows, or to the
            sites of a `FacilityLocation`.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            The lower, the odder. A row that reaches no centre has `-inf`.
        """
        check_is_fitted(self)
        return source_type(X).map_rows(X, self._snapshot()._score_samples)

    def _score_samples(self, X: Any) -> np.ndarray:
        with running(self.n_jobs):
            geometry = self._center_geometry(self._read_table(X).values)
            if geometry.n_sites == 0:
                return np.full(geometry.n_rows, -np.inf)
            return 0.0 - geometry.nearest(np.arange(geometry.n_sites))[1]

    def _score(self, X: Any, sample_weight: Any, sample_penalty: Any = None) -> float:
        check_is_fitted(self)
        with running(self.n_jobs):
            n_centers = self._n_features_out
            source = self._read(X, sample_weight, sample_penalty, n_centers)
            constraint = self._scoring_constraint(source.census)
            problem = source.problem(self._center_space(source.X), n_centers, constraint)
            return -assign(problem, np.arange(n_centers)).objective

    def _scoring_constraint(self, census: Census) -> Limits:
        """Return the constraint under which `score` evaluates the centres."""
        return Limits(NO_PENALTY)

    def _predict(self, X: Any) -> np.ndarray:
        with running(self.n_jobs):
            return self._label(self._read_table(X).values)

    def _label(self, X: Matrix) -> np.ndarray:
        geometry = self._center_geometry(X)
        if geometry.n_sites == 0:
            return np.full(X.shape[0], -1, dtype=np.int32)
        nearest, costs = geometry.nearest(np.arange(geometry.n_sites))
        labels, cutoff = nearest.astype(np.int32), self._cutoff()
        if cutoff < np.inf:
            labels[costs > cutoff] = -1
        return labels

    def _transform(self, X: Any) -> np.ndarray:
        with running(self.n_jobs):
            rows = self._read_table(X).values
            geometry = self._center_geometry(rows)
            geometry = replace(geometry, metric=geometry.metric.distance())
            centers = np.arange(geometry.n_sites)
            distances = np.empty((geometry.n_rows, len(centers)), dtype=rows.dtype)

            def fill(piece: slice) -> None:
                distances[piece] = replace(geometry, rows=geometry.rows[piece]).costs(centers).T

            if len(centers) > 0:
                thread_map(fill, chunks(geometry.n_rows, max(2**18 // len(centers), 1024)))
        return distances

    def _cutoff(self) -> float:
        """Return the cost above which `predict` calls a row an outlier."""
        # Some metrics round differently from batch to batch, and the costliest inlier must stay in.
        return getattr(self, "threshold_", np.inf) * (1 + 1e-12) + self._metric().absolute_error

    def _snapshot(self) -> Self:
        """Return a small copy for lazy results, which a later `fit` cannot change."""
        small = object.__new__(type(self))
        small.__dict__ = copy.copy(self.__dict__)
        for name in ("labels_", "outlier_mask_"):
            small.__dict__.pop(name, None)
        return small

    def _center_space(self, X: Matrix) -> Space:
        """Return the space for checked rows whose sites are the centres."""
        metric = self._metric()
        if metric.is_precomputed:
            return Space(metric, sites=np.asarray(self.medoid_indices_, dtype=np.intp))
        if (name := missing_param(metric)) is not None:
            raise ValueError(
                f"Without a fit, metric={self.metric!r} needs {name} in metric_params."
            )
        if np.shape(centers := self.cluster_centers_) != (0, X.shape[1]):
            centers, own = points(centers, Table(X, self._schema()), metric, "cluster_centers_")
            if metric.is_mixed and own.encoding.categories != metric.params["categories"]:
                raise ValueError("cluster_centers_ holds a category that the fit has not seen.")
        is_sparse = issparse(X) and not metric.between(X, centers).is_euclidean
        return Space(metric, sites=csr_array(centers) if is_sparse else centers)

    def _center_geometry(self, X: Matrix) -> Sites:
        return self._center_space(X).site_geometry(X)

    @property
    def _n_features_out(self) -> int:
        centers = self.medoid_indices_ if self.metric == "precomputed" else self.cluster_centers_
        return np.shape(centers)[0]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out lazy labels, whose graph holds X or refers to a cluster."""
        state = dict(super().__getstate__())
        if is_dask(state.get("labels_")):
            del state["labels_"], state["outlier_mask_"]
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if is_one_of(self.metric, MIXED):
            tags.transformer_tags.preserves_dtype = ["float64"]
        return tags
