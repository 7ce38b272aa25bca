"""Facilities in a metric whose costs are infinite beyond some distance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust import FacilityLocation, certify
from skrobust._coresets.sizing import Size
from skrobust._model import Limits, Metric, Problem, Sites
from skrobust._search.facilities import crowds, regions
from skrobust._search.facilities.feasibility import check_feasible
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.reference.facilities import Instance
from tests.support.facilities import model_for, per_client, sites_of
from tests.support.problems import tune


def facilities(X, sites, reach, k, capacity=np.inf, n_outliers=0, opening_cost=0.0):
    geometry = Sites.of(X, Metric("cityblock", max_distance=reach), sites)
    limits = Limits(np.full(len(X), np.inf), n_outliers, "site", sample_demand=np.ones(len(X)))
    limits = replace(limits, max_loads=np.full(1, capacity), opening_costs=np.full(1, opening_cost))
    return Problem(geometry, k, np.ones(len(X)), limits)


def checked_cost(problem, X, sites, reach, patience=None):
    check_feasible(problem)
    found = solve(problem, Settings(patience=patience), np.random.default_rng(0))
    served, limits = ~found.outliers, problem.limits
    costs = np.abs(X - sites[found.centers[found.labels]]).sum(axis=1)[served]
    assert costs.max() <= reach
    assert len(found.centers) <= problem.n_clusters
    assert np.count_nonzero(~served) <= limits.budget
    assert np.bincount(found.labels[served]).max() <= limits.max_loads[0]
    return costs.sum() + limits.opening_costs[0] * len(found.centers)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine", "precomputed"])
@pytest.mark.parametrize("seed", range(8))
def test_max_distance_against_highs(seed, metric, either_path):
    rng = np.random.default_rng(seed)
    X = rng.random((14, 2)) - 0.3
    sites = X if seed % 2 else rng.random((7, 2)) - 0.3
    costs = cdist(X, sites, metric.replace("precomputed", "chebyshev"))
    reach = np.sort(costs, axis=None)[int(costs.size * rng.uniform(0.25, 0.5))]
    instance = replace(
        Instance.drawn(seed, 14, len(sites)), costs=np.where(costs <= reach, costs, np.inf)
    )
    if metric == "precomputed":
        X, sites = costs, None
    model = model_for(instance, metric=metric, candidates=sites, max_distance=reach)
    if (best := instance.programmed()) == np.inf:
        with pytest.raises(ValueError, match=r"proved infeasible|No solution was found"):
            model.fit(X, **per_client(instance))
        return
    chosen = sites_of(model.fit(X, **per_client(instance)))
    assert np.all(costs[np.arange(14), chosen][chosen >= 0] <= reach)
    assert model.lp_lower_bound_ <= best + 1e-9 <= model.objective_ + 2e-9
    certificate = certify(model, X, **per_client(instance))
    assert certificate.lower_bound <= best + 1e-9
    assert certificate.verify(X)
    assert certificate.problem["constraints"]["max_distance"] == reach


def test_new_clients_out_of_reach_are_not_served():
    X, far = [[0.0, 0], [3, 4], [20, 0]], [[0.0, 0], [50, 0]]
    model = FacilityLocation(2, max_distance=5, init=[[0, 9], [90, 0]], penalty=40).fit(X)
    assert model.objective_ == 5
    assert model.predict(far).tolist() == [0, -1]
    assert model.transform(far)[1, 1] == 30
    assert model.score(far[1:]) == -40
    with pytest.raises(ValueError, match="max_distance"):
        model.set_params(max_distance=-1).fit(X)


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
        check_feasible(facilities(X, X[:2], 3.0, 2))
