"""Small problems with demands, and their optima."""

import numpy as np

from skrobust import LowerBoundedKMeans, LowerBoundedKMedian
from tests.reference.loads import optimum
from tests.support.tiny import tiny_rows, tiny_weights

QUICK = {"bound": None, "max_no_improvement": 1, "random_state": 0}
KINDS = {
    "means": (LowerBoundedKMeans, {}),
    "medoids": (LowerBoundedKMedian, {}),
    "medians": (LowerBoundedKMedian, {"metric": "manhattan", "candidates": "free"}),
}


def limited(Estimator, k, lower, upper, **params):
    return Estimator(k, min_cluster_size=lower, max_cluster_size=upper, **QUICK | params)


def towns(n_rows, seed=0):
    """Return rows that crowd in one corner, and their demands."""
    rng = np.random.default_rng(seed)
    return rng.random((n_rows, 2)) ** 2, rng.integers(1, 10, n_rows) * 1.0


def tiny_case(seed, kind=None, is_per_cluster=None):
    """Return an estimator, the arguments of its fit, and the optimum."""
    rng, X, weights = np.random.default_rng([seed, 2]), tiny_rows(seed), tiny_weights(seed)
    kind, k = kind or list(KINDS)[rng.integers(3)], int(rng.integers(2, 4))
    is_per_cluster = rng.random() < 0.5 if is_per_cluster is None else is_per_cluster
    demands = rng.integers(0, 6, len(X)) * rng.choice([1, 0.1, np.pi])
    shares = (demands.sum() + 1e-3) * (rng.dirichlet(np.full(k, 6)) if is_per_cluster else 1 / k)
    lower, upper = shares * rng.choice([0, 0.5, 0.8]), shares * rng.choice([1.1, 1.4, np.inf])
    n_outliers, n_fixed = int(rng.random() < 0.3), int(rng.random() < 0.3)
    Estimator, params = KINDS[kind]
    params = params | {"n_outliers": n_outliers, "fixed_centers": X[:n_fixed]}
    model = limited(Estimator, k, lower, upper, bound="auto", max_no_improvement="auto", **params)
    best = optimum(X, weights, demands, k, lower, upper, n_outliers, kind, n_fixed)
    return model, X, {"sample_weight": weights, "sample_demand": demands}, best
