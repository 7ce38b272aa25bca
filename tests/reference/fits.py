"""The cost and the optimum of a fitted estimator's problem, from its public attributes alone."""

import numpy as np
import pytest
from scipy.sparse import issparse
from scipy.spatial.distance import cdist

from tests.reference.brute_force import optimum_with_fixed, trimmed

SCIPY_NAMES = {"manhattan": "cityblock", "l1": "cityblock", "l2": "euclidean"}


def dense(X):
    return np.asarray(X.toarray() if issparse(X) else X, dtype=float)


def distance_table(metric, points, X, weights, **params):
    """SciPy's distances from the points to the rows, with a metric fitted on the weighted rows."""
    if metric == "haversine":
        (a, b), (c, d) = points.T[:, :, None], X.T
        halves = np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2
        return 2 * np.arcsin(np.sqrt(halves))
    if metric == "nan_euclidean":
        return np.sqrt(np.nanmean((points[:, None] - X) ** 2, axis=2) * X.shape[1])
    if metric in ("seuclidean", "mahalanobis"):
        varies = np.ptp(X[weights > 0], axis=0) > 0
        points, X = ((each - X[0])[:, varies] for each in (points, X))
        count = weights.sum() if np.all(weights % 1 == 0) else np.count_nonzero(weights)
        covariance = np.cov(X.T, aweights=weights, ddof=0) * count / (count - 1)
        params = {"V": np.diag(covariance)}
        if metric == "mahalanobis":
            params = {"VI": np.linalg.inv(covariance)}
    return cdist(points, X, SCIPY_NAMES.get(metric, metric), **params)


class Reference:
    """The problem that `model` was fitted to."""

    def __init__(self, model, X, sample_weight=None, sample_penalty=None):
        self.model, self.X = model, dense(X)
        self.weights = np.ones(len(self.X)) if sample_weight is None else dense(sample_weight)
        penalties = getattr(model, "penalty_", np.inf) if sample_penalty is None else sample_penalty
        self.penalties = np.broadcast_to(penalties, len(self.X))
        self.sizes = None
        if hasattr(model, "min_cluster_size"):
            self.sizes = model.min_cluster_size, model.max_cluster_size
        self.budget = getattr(model, "n_outliers", 0)
        if isinstance(self.budget, float):
            total = np.count_nonzero(self.weights) if self.sizes else self.weights.sum()
            is_whole = self.sizes or np.all(self.weights % 1 == 0)
            self.budget = int(self.budget * total + 1e-9) if is_whole else self.budget * total
        has_sites = model.candidates is not None and not isinstance(model.candidates, str)
        self.sites = dense(model.candidates) if has_sites else self.X
        self.open_sites = np.arange(len(self.sites)) if has_sites else np.flatnonzero(self.weights)
        if model.metric == "nan_euclidean" and not has_sites:
            complete = self.open_sites[~np.isnan(self.X[self.open_sites]).any(axis=1)]
            self.open_sites = complete if len(complete) >= model.n_clusters else self.open_sites

    def costs(self, places):
        """The cost of each row at each of some points or indices."""
        model, places = self.model, dense(places) if issparse(places) else np.asarray(places)
        power = 2 if "KMeans" in type(model).__name__ else 1
        if model.metric == "precomputed":
            return np.maximum(self.X[:, places].T, 0) ** power
        points = self.sites[places] if places.ndim == 1 else dense(places)
        params = model.metric_params or {}
        return distance_table(model.metric, points, self.X, self.weights, **params) ** power

    def cost_at(self, places):
        """The objective of some centres, if there are no size limits."""
        paid = np.minimum(self.costs(places).min(axis=0), self.penalties)
        return trimmed(paid, self.weights, self.budget)

    def cost(self):
        """The objective of the model's centres, or of its labels if those must meet limits."""
        model = self.model
        places = model.medoid_indices_ if model.metric == "precomputed" else model.cluster_centers_
        if self.sizes is None:
            return self.cost_at(places)
        labels, is_present = model.labels_, self.weights > 0
        sizes = np.bincount(labels[is_present] + 1)
        assert sizes[0] <= self.budget
        for size in sizes[1:][sizes[1:] > 0]:
            assert self.sizes[0] <= size <= (self.sizes[1] or np.inf)
        return (self.weights * (labels >= 0)) @ self.costs(places)[labels, np.arange(len(labels))]

    def optimum(self, k=None):
        """The least objective of `n_clusters` centres, by brute force."""
        model, rows, sites = self.model, np.flatnonzero(self.weights), self.open_sites
        fixed = np.zeros((0, len(rows)))
        if model.fixed_centers is not None:
            places = np.asarray(model.fixed_centers)
            fixed = self.costs(places)[:, rows]
            for place in places:
                is_same = (
                    sites == place if places.ndim == 1 else (self.sites[sites] == place).all(1)
                )
                sites = np.delete(sites, np.flatnonzero(is_same)[:1])
        where = {"X": self.X[rows]}
        if hasattr(model, "medoid_indices_"):
            where = {"costs": self.costs(sites)[:, rows]}
        terms = {"penalties": self.penalties[rows], "budget": self.budget, "sizes": self.sizes}
        n_others = (k or model.n_clusters) - len(fixed)
        return optimum_with_fixed(fixed, n_others, self.weights[rows], **where, **terms)

    def check(self, slack=1.0, rel=1e-7, k=None):
        """Assert that the cost is right, and that bound <= optimum <= cost <= slack * optimum."""
        model, optimum = self.model, self.optimum(k)
        assert model.objective_ == pytest.approx(self.cost(), rel=rel, abs=0)
        assert model.lp_lower_bound_ <= optimum * (1 + 1e-9)
        assert model.objective_ <= slack * optimum * (1 + rel)
        if model.n_clusters_ <= (model.n_clusters or np.inf):
            assert optimum <= model.objective_ * (1 + rel)
