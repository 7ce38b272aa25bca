"""The bounds over sites when most pairs cost `inf`, on the paths of small and of large inputs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._bounds.proof import Incumbent
from skrobust._bounds.site_lp import all_sites, coarse
from skrobust._bounds.site_tree import branch_and_bound
from skrobust._model import Metric, Sites
from skrobust._model.geometry import sites, wide
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.bounds.test_site_tree import plain_instance, problem_of
from tests.support.problems import best_step, resize, tune

N_CLIENTS, N_SITES = 30, 10
TERMS = {
    "all served": {},
    "opening costs": {"opening": np.linspace(0.2, 1, N_SITES)},
    "penalties": {"penalties": np.full(N_CLIENTS, 0.5)},
    "budget": {"n_outliers": 2},
    "capacities": {"high": np.full(N_SITES, 9.0)},
    "minimum loads": {"low": np.full(N_SITES, 4.0)},
}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_the_lp_and_the_tree_stay_below_the_optimum_and_near_it(name, is_large, monkeypatch):
    rng = np.random.default_rng(0)
    clients = rng.random((N_CLIENTS, 2))
    costs = cdist(clients, clients[:N_SITES] + 0.01)
    costs[costs > max(np.quantile(costs, 0.35), costs.min(axis=1).max())] = np.inf
    if name in ("penalties", "budget"):
        costs[-1] = np.inf
    instance = plain_instance(costs, 5, **TERMS[name])
    optimum, problem = instance.programmed(), problem_of(instance)
    solution = solve(problem, Settings(patience=0), rng)
    if is_large:
        problem = problem_of(instance)
        monkeypatch.setattr(sites, "MAX_TABLE", 200)
        monkeypatch.setattr(branch_and_bound, "IN_CACHE", 0)
        resize(monkeypatch, ROUGH=(8, 1))
        tune(monkeypatch, coarse, max_steps=50)
    # An incumbent that claims too much lets a wrong bound show.
    incumbent = Incumbent(replace(solution, objective=max(solution.objective, 1.05 * optimum)))
    lp = best_step(all_sites.steps, problem, incumbent, "auto")
    for found, share in (
        (lp, 0.9),
        (branch_and_bound.bound(problem, incumbent, "open", rng), 0.9999),
    ):
        assert share * optimum <= found.value <= optimum
        assert found.proof.value(problem) == pytest.approx(found.value)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
def test_a_greatest_distance_counts_in_any_metric_with_no_table(metric, monkeypatch):
    X = np.random.default_rng(0).normal(size=(N_CLIENTS, 2))
    costs = cdist(X, X, metric)
    reach = np.quantile(costs, 0.3)
    instance = plain_instance(np.where(costs <= reach, costs, np.inf), 6, n_outliers=4)
    optimum, problem = instance.programmed(), problem_of(instance)
    solution = solve(problem, Settings(patience=0), np.random.default_rng(0))
    monkeypatch.setattr(sites, "MAX_TABLE", 200)
    tune(monkeypatch, wide, min_features=1, max_error=np.inf)
    problem = problem.with_geometry(Sites.of(X, Metric(metric, max_distance=reach)))
    incumbent = Incumbent(replace(solution, objective=max(solution.objective, 1.05 * optimum)))
    found = best_step(all_sites.steps, problem, incumbent, "auto")
    assert 0.9 * optimum <= found.value <= optimum
    assert found.proof.value(problem) == pytest.approx(found.value)
