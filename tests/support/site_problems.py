"""Small problems over sites, with their costs and their LP computed without the package."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from skrobust._bounds import selection
from skrobust._model import Metric, Sites
from skrobust._proofs.sites.tree import SiteTreeProof
from tests.reference.brute_force import limited_site_optimum, site_optimum
from tests.support.problems import has_limits, problem_of, size_limits

OPTIONS = ["plain", "penalties", "budget"]
LIMITS = ["minimum", "maximum", "limits and budget", "any number"]


def site_problem(X, k, option, weights=1.0, metric="euclidean", squared=False, sites=None):
    """Return the problem, and its `costs[site, row]`."""
    costs = cdist(X if sites is None else sites, X, metric) ** (2 if squared else 1)
    n_rows, share = len(X), len(X) // k
    penalties = np.median(costs) * np.random.default_rng(0).uniform(0.1, 1.5, n_rows)
    options = {
        "plain": {},
        "penalties": {"penalties": np.where(np.arange(n_rows) % 5 == 4, np.inf, penalties)},
        "budget": {"budget": 0.2 * n_rows},
        "minimum": {"min_size": share},
        "maximum": {"max_size": share + 1},
        "limits and budget": {"min_size": share - 1, "max_size": share, "budget": n_rows % k + 1},
        "any number": {"min_size": 3},
    }[option]
    geometry = Sites.of(X, Metric(metric, squared=squared), sites)
    k = n_rows // 3 if option == "any number" else k
    return problem_of(geometry, k, weights, has_limits=option in LIMITS, **options), costs


def optimum(problem, costs):
    k, weights = problem.n_clusters, problem.weights
    if has_limits(problem):
        limits = *size_limits(problem), problem.budget
        return limited_site_optimum(costs, k, *limits, weights)
    return site_optimum(costs, k, weights, problem.penalties, problem.budget)


def lp_value(problem, costs):
    """HiGHS' value of the LP in the assignments x[site, row], openings y and dropped shares z."""
    (n_sites, n_rows), weights = costs.shape, problem.weights
    sizes = sparse.kron(sparse.eye(n_sites), np.ones((1, n_rows)))
    mass = np.ones(n_rows) if has_limits(problem) else weights
    pays = np.isfinite(problem.penalties)
    blocks = [
        [sparse.eye(costs.size), -sizes.T, None],
        [sizes, -(size_limits(problem)[1] or n_rows) * sparse.eye(n_sites), None],
        [-sizes, has_limits(problem) * size_limits(problem)[0] * sparse.eye(n_sites), None],
        [None, np.ones((1, n_sites)), None],
        [None, None, (mass * ~pays)[None]],
    ]
    served = sparse.kron(np.ones((1, n_sites)), sparse.eye(n_rows))
    paid = weights * np.where(pays, problem.penalties, 0.0)
    return linprog(
        np.concatenate([(costs * weights).ravel(), np.zeros(n_sites), paid]),
        A_ub=sparse.bmat(blocks),
        b_ub=np.append(np.zeros(costs.size + 2 * n_sites), [problem.n_clusters, problem.budget]),
        A_eq=sparse.hstack([served, np.zeros((n_rows, n_sites)), sparse.eye(n_rows)]),
        b_eq=np.ones(n_rows),
        bounds=(0, 1),
    ).fun


@pytest.fixture
def without_tree(monkeypatch):
    """Leave out branch and bound, which proves more than the LP and so hides a fault in that."""
    methods = [method for method in selection.METHODS if method.proof is not SiteTreeProof]
    monkeypatch.setattr(selection, "METHODS", methods)
