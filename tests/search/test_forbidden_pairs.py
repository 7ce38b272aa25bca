"""Facilities in a metric whose costs are infinite beyond some distance."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._coresets.sizing import Size
from skrobust._model import Limits, Metric, Problem, Sites
from skrobust._search.facilities import crowds, regions
from skrobust._search.facilities.feasibility import check_feasible
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.reference.facilities import Instance
from tests.support.problems import tune


@dataclass(frozen=True)
class WithinReach(Metric):
    reach: float = np.inf

    def prepared_costs(self, centers, X):
        costs = super().prepared_costs(centers, X)
        return np.where(costs <= self.reach, costs, np.inf)

    def lenient(self):
        return replace(self, reach=np.inf)


def facilities(X, sites, reach, k, capacity=np.inf, n_outliers=0, opening_cost=0.0):
    geometry = Sites.of(X, WithinReach("cityblock", reach=reach), sites)
    limits = Limits(np.full(len(X), np.inf), n_outliers, "site", sample_demand=np.ones(len(X)))
    limits = replace(limits, max_loads=np.full(1, capacity), opening_costs=np.full(1, opening_cost))
    return Problem(geometry, k, np.ones(len(X)), limits)


def checked_cost(problem, X, sites, reach, patience=None):
    check_feasible(problem, np.arange(len(X)))
    found = solve(problem, Settings(patience=patience), np.random.default_rng(0))
    served, limits = ~found.outliers, problem.limits
    costs = np.abs(X - sites[found.centers[found.labels]]).sum(axis=1)[served]
    assert costs.max() <= reach
    assert len(found.centers) <= problem.n_clusters
    assert np.count_nonzero(~served) <= limits.budget
    assert np.bincount(found.labels[served]).max() <= limits.max_loads[0]
    return costs.sum() + limits.opening_costs[0] * len(found.centers)


@pytest.mark.parametrize("seed", range(12))
def test_the_cost_is_near_that_of_highs_or_there_is_none(seed):
    rng = np.random.default_rng(seed)
    X, reach = rng.random((18, 2)), rng.uniform(0.3, 0.55)
    sites = X if seed % 2 else rng.random((10, 2))
    terms = [np.inf, 6.0][seed // 2 % 2], seed % 3, [0.0, 0.4][seed // 6]
    problem = facilities(X, sites, reach, 4, *terms)
    costs = np.where(cdist(X, sites, "cityblock") <= reach, cdist(X, sites, "cityblock"), np.inf)
    opening, low, high, demands = problem.terms_at(np.arange(len(sites)))
    best = Instance(
        costs=costs,
        weights=problem.weights,
        demands=demands,
        penalties=problem.penalties,
        opening=opening,
        low=low,
        high=high,
        k=4,
        n_outliers=seed % 3,
        fixed=np.zeros(0, dtype=int),
    ).programmed()
    if best < np.inf:
        assert best - 1e-9 <= checked_cost(problem, X, sites, reach) <= 1.03 * best
    else:
        with pytest.raises(ValueError, match="proved infeasible"):
            checked_cost(problem, X, sites, reach)


@pytest.mark.parametrize("capacity", [np.inf, 45.0])
@pytest.mark.parametrize("path", ["regions", "cells", "coreset"])
def test_the_paths_of_large_problems_keep_within_reach(path, capacity, monkeypatch):
    X = np.random.default_rng(0).random((400, 2))
    free = checked_cost(facilities(X, X, np.inf, 12, capacity), X, X, np.inf, 1)
    if path == "regions":
        tune(monkeypatch, regions, max_at_first=0, region_size=5)
    tune(monkeypatch, regions, cells=Size(100 if path == "cells" else 400, 1))
    tune(monkeypatch, crowds, cells=Size(150 if path == "coreset" else 400, 1))
    assert checked_cost(facilities(X, X, 0.32, 12, capacity), X, X, 0.32, 2) <= 1.1 * free


def test_a_client_out_of_reach_is_named():
    X = np.array([[0.0], [1], [9]])
    with pytest.raises(ValueError, match="client 2 reaches no site"):
        check_feasible(facilities(X, X[:2], 3.0, 2), np.arange(3))
