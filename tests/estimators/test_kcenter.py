"""KCenter against brute force and HiGHS, on the paths of small and of large inputs."""

import io
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from skrobust import Certificate, KCenter, certify
from skrobust._bounds import covering as bounds
from skrobust._bounds.proof import ByEffort, Incumbent
from skrobust._coresets import covering as cores
from skrobust._coresets.sizing import Size
from skrobust._model import FixedCenters, Metric, Problem, Sites
from skrobust._model.geometry import sites
from skrobust._search import kcenter
from tests.support.problems import tune


def radius_of(costs, weights, budget):
    """The least cost beyond which no more weight lies than the budget."""
    return min(cost for cost in costs if weights[costs > cost].sum() <= budget)


def least_radius(table, k, weights, budget, fixed=()):
    others = np.setdiff1d(range(table.shape[1]), fixed)
    choices = itertools.combinations(others, k - len(fixed))
    return min(radius_of(table[:, [*fixed, *own]].min(axis=1), weights, budget) for own in choices)


@pytest.fixture(params=["all sites", "a pool and a sample"])
def is_pooled(request, monkeypatch):
    if request.param != "all sites":
        tune(monkeypatch, cores, pool=Size(3, 0), n_new=Size(2, 0))
        tune(monkeypatch, kcenter, outliers=Size(1, 0))
        monkeypatch.setattr(sites, "IN_CACHE", 64)
    return request.param != "all sites"


def drawn(seed):
    """Return rows, the estimator's arguments, weights and the table of costs."""
    rng = np.random.default_rng(seed)
    X, places = rng.integers(0, 12, (2, 13, 2 + seed % 3)) * 0.1
    params = {"n_outliers": int(rng.choice([0, 0, 1, 4])), "fixed_centers": [2][: seed % 4 == 0]}
    metric = ["euclidean", "cityblock", "sqeuclidean", "precomputed", "precomputed"][seed % 5]
    if metric == "precomputed":
        X = table = rng.integers(0, 30, (13, 9)) * 1.0
        if seed % 5 == 4:
            table[:, 1:][table[:, 1:] > 20] = np.inf
            X = csr_array((table[table < np.inf], np.nonzero(table < np.inf)), table.shape)
    else:
        params["candidates"] = places if seed % 2 else None
        table = cdist(X, places if seed % 2 else X, metric)
    weights = rng.choice([0.5, 1, 2], 13) if seed % 3 else np.ones(13)
    return X, params | {"metric": metric, "n_clusters": int(rng.integers(1, 5))}, weights, table


@pytest.mark.parametrize("seed", range(15))
def test_the_radius_is_the_least_and_is_proved(seed, is_pooled):
    X, params, weights, table = drawn(seed)
    budget = params["n_outliers"]
    best = least_radius(table, params["n_clusters"], weights, budget, params["fixed_centers"])
    model = KCenter(**params, random_state=0).fit(X, sample_weight=weights)
    costs = table[:, model.medoid_indices_].min(axis=1)
    assert model.objective_ == pytest.approx(radius_of(costs, weights, budget))
    assert model.score(X, sample_weight=weights) == pytest.approx(-model.objective_)
    assert weights[model.labels_ < 0].sum() <= budget
    assert model.lp_lower_bound_ <= best <= model.objective_ * (1 + 1e-12)
    assert is_pooled or model.lp_lower_bound_ == pytest.approx(model.objective_)
    certify(model, X, sample_weight=weights).save(file := io.BytesIO())
    certificate = Certificate.load(file)
    assert certificate.verify(X)
    assert certificate.lower_bound <= best
    assert certificate.problem["objective"] == "k-center"


@pytest.mark.parametrize("seed", range(4))
def test_a_poor_incumbent_draws_no_bound_above_the_optimum(seed, is_pooled):
    rng = np.random.default_rng(seed)
    X, weights, fixed = rng.random((14, 6)), rng.choice([1.0, 3], 14), np.arange(seed % 2)
    geometry = Sites.of(X, Metric("cityblock"))
    problem = Problem.of(geometry, 4, weights, budget=seed % 4).with_limits(is_minimax=True)
    problem = replace(problem, fixed=FixedCenters(fixed))
    found = bounds.bound(problem, Incumbent(problem.nearest(np.arange(2))), "auto", rng)
    best = least_radius(cdist(X, X, "cityblock"), 4, weights, seed % 4, fixed)
    assert 0.5 * best < found.value == found.proof.value(problem) <= best
    assert replace(found.proof, radius=best * (1 + 1e-9)).value(problem) == 0


@pytest.mark.parametrize("seed", [0, 2])
def test_a_tree_proves_what_the_lp_cannot(seed):
    table = np.random.default_rng(seed).integers(1, 1000, (50, 30)) * 1.0
    model = KCenter(5, metric="precomputed", target_gap=0, random_state=0).fit(table)

    def fewest(is_whole):
        covers = LinearConstraint(table < model.objective_, 1)
        return milp(np.ones(30), integrality=is_whole, constraints=covers).fun

    assert fewest(0) < 5 < fewest(1)
    assert model.optimality_gap_ < 1e-6
    assert certify(model, table).verify(table)


def test_no_step_takes_all_pairs_of_many_rows(monkeypatch):
    tune(monkeypatch, cores, pool=Size(2000, 0))
    tune(monkeypatch, bounds, work=ByEffort(2e8, 2e8))
    X, costs, sizes = np.random.default_rng(0).random((10_000, 2)), Sites._costs, []
    monkeypatch.setattr(Sites, "_costs", lambda *a: sizes.append((out := costs(*a)).size) or out)
    model = KCenter(4, max_no_improvement=2, random_state=0).fit(X)
    # Four discs that cover a square have at least the radius of its quarters.
    assert 0.3 < model.lp_lower_bound_ < 2**0.5 / 4 < 1.03 * model.objective_ < 0.39
    assert sum(sizes) < len(X) ** 2 / 2


def test_gower_and_a_warm_start():
    frame = pd.DataFrame({"age": [20, 22, 24, 60, 62, 70], "town": list("aaabbb")})
    model = KCenter(2, metric="gower", warm_start=True, random_state=0).fit(frame)
    assert model.objective_ == pytest.approx(8 / 50 / 2) == -model.score_samples(frame).min()
    labels = model.labels_
    assert model.fit(frame[::-1]).labels_[::-1].tolist() == labels.tolist()


def test_clients_that_no_choice_reaches_are_named():
    table = pd.DataFrame(np.where(np.eye(3), 1, np.inf), ["Ayr", "Bath", "Cork"], list("xyz"))
    with pytest.raises(ValueError, match=r"proved infeasible: .* leaves out client '[A-C]"):
        KCenter(2, metric="precomputed").fit(table)
    with pytest.raises(ValueError, match="no site reaches client 'Cork'"):
        KCenter(2, metric="precomputed").fit(table[["x", "y"]])
    assert KCenter(2, n_outliers=1, metric="precomputed").fit(table).objective_ == 1
