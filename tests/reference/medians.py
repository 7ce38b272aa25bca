"""Optima of tiny k-median problems with free centres. Nothing here uses the package."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, eye, kron
from scipy.spatial.distance import cdist

from tests.reference.brute_force import _limited_labellings


def least_costs(X, masses, metric):
    """The cost of the best centre for each row of `masses`, which holds a weight for each of X.

    A Euclidean median is a row, or else Weiszfeld's plain steps reach it. The result is the cost of
    a real point, so it errs only upwards.
    """
    if metric == "cityblock":
        return sum((masses @ np.abs(x[:, None] - x)).min(axis=1) for x in X.T)
    X = X - np.median(X, axis=0)
    tiny, totals = 1e-14 * (np.ptp(X) or 1.0), masses.sum(axis=1, keepdims=True)
    pulls = masses + (totals == 0)
    for _ in range(300):
        distances = cdist(pulls @ X / pulls.sum(axis=1, keepdims=True), X)
        pulls = (masses + (totals == 0)) / np.maximum(distances, tiny)
    return np.minimum((masses * distances).sum(axis=1), (masses @ cdist(X, X)).min(axis=1))


def median_optimum(
    X, k, metric, weights=1.0, penalties=np.inf, n_outliers=0, sizes=(1, None), fixed=()
):
    """The optimum over all labellings, with the `fixed` among the k centres. Outliers are rows."""
    X, n_rows = np.asarray(X, dtype=float), len(X)
    weights, bits = np.broadcast_to(weights, n_rows), 2 ** np.arange(n_rows)
    costs = least_costs(X, weights * (np.arange(2**n_rows)[:, None] & bits > 0), metric)
    pays = np.isfinite(penalties).any()
    labels = _limited_labellings(n_rows, k, *sizes, n_rows if pays else n_outliers)
    total = (labels < 0) @ (weights * (penalties if pays else 0.0))
    for cluster, center in enumerate(fixed):
        total += (labels == cluster) @ (weights * cdist([center], X, metric)[0])
    for cluster in range(len(fixed), k):
        total += costs[(labels == cluster) @ bits]
    return total.min()


def grid_optimum(X, k, weights, budget):
    """The Manhattan optimum by HiGHS, with a site on each point of the rows' grid.

    The variables are the sites' openings, their shares of each row, and the dropped shares.
    """
    costs = cdist(list(itertools.product(*map(np.unique, X.T))), X, "cityblock") * weights
    n_sites, n_rows = costs.shape
    ones = np.ones((1, n_sites))
    blocks = [
        [None, kron(ones, eye(n_rows)), eye(n_rows)],
        [-kron(eye(n_sites), np.ones((n_rows, 1))), eye(costs.size), None],
        [ones, None, None],
        [None, None, weights[None]],
    ]
    upper = np.concatenate([np.ones(n_rows), np.zeros(costs.size), [k, budget]])
    lower = np.where(np.arange(len(upper)) < n_rows, 1, -np.inf)
    objective = np.concatenate([np.zeros(n_sites), costs.ravel(), np.zeros(n_rows)])
    return milp(
        objective,
        constraints=LinearConstraint(bmat(blocks), lower, upper),
        integrality=np.arange(len(objective)) < n_sites,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    ).fun
