"""FacilityLocation against enumeration and HiGHS, and what it promises to its users."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.model_selection import cross_val_score

from skrobust import Certificate, FacilityLocation, PrimalDualKMedian, certify
from skrobust._assign import highs
from skrobust._bounds.site_lp import coarse
from skrobust._coresets.sizing import Size
from skrobust._model.geometry.sites import SomeSites
from skrobust._search.facilities import crowds, regions
from skrobust._search.iterated import Settings
from skrobust._search.selection import polisher
from skrobust.metrics import robust_scorer
from tests.reference.brute_force import site_optimum
from tests.reference.facilities import Instance
from tests.support.facilities import fitted, model_for, per_client, sites_of
from tests.support.problems import resize, tune

INF = np.inf
POINTS = np.random.default_rng(0).random((30, 2))
COSTS = cdist(POINTS, POINTS[:6] + 0.01)


def on_costs(*args, **params):
    return FacilityLocation(*args, **{"metric": "precomputed", "random_state": 0, **params})


@cache
def solved(seed):
    instance = Instance.drawn(seed, 14, 6)
    return instance, instance.programmed()


def checked_fit(instance, optimum, **params):
    """Return a fit whose labels are feasible and cost what it says, or None if none can be."""
    if optimum == INF:
        with pytest.raises(ValueError, match="proved infeasible"):
            fitted(instance, **params)
        return None
    model = fitted(instance, **params)
    served = model.labels_ >= 0
    assert model.objective_ == pytest.approx(instance.cost(sites_of(model)))
    assert model.lp_lower_bound_ <= optimum * (1 + 1e-9)
    assert_array_equal(model.medoid_indices_[: len(instance.fixed)], instance.fixed)
    loads = np.bincount(model.labels_[served], instance.demands[served], model.n_clusters_)
    assert_allclose(model.loads_, loads)
    return model


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_of_enumeration_is_found(seed):
    instance = Instance.drawn(seed, 5, 3)
    optimum = instance.enumerated()
    assert instance.programmed() == pytest.approx(optimum)
    model = checked_fit(instance, optimum)
    assert model is None or model.objective_ == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_of_highs_is_found(seed):
    instance, optimum = solved(seed)
    model = checked_fit(instance, optimum)
    assert model is None or model.objective_ == pytest.approx(optimum)


@pytest.mark.parametrize("path", ["regions", "cells", "coreset"])
@pytest.mark.parametrize("seed", range(10, 16))
def test_the_paths_of_large_problems_keep_to_the_limits(seed, path, monkeypatch, large_paths):
    if path != "coreset":
        tune(monkeypatch, regions, max_at_first=2, region_size=2)
    if path == "cells":
        tune(monkeypatch, regions, cells=Size(2, 1), max_coarseness=9)
    if path == "coreset":
        tune(monkeypatch, crowds, cells=Size(5, 1))
        tune(monkeypatch, coarse, growth=1, max_steps=50)
    instance, optimum = solved(seed)
    if optimum < INF:
        model = checked_fit(instance, optimum, max_no_improvement=2)
        assert model.objective_ <= 2 * optimum


def test_cells_of_many_clients_lead_to_a_small_gap(monkeypatch):
    tune(monkeypatch, crowds, cells=Size(200, 1))
    tune(monkeypatch, regions, cells=Size(60, 20))
    resize(monkeypatch, ROUGH=(200, 1))
    tune(monkeypatch, coarse, max_steps=100)
    rng = np.random.default_rng(0)
    clients, sites, demands = rng.random((1000, 2)) ** 2, rng.random((20, 2)), rng.random(1000)
    capacity = demands.sum() / 3.7
    model = FacilityLocation(4, capacity=capacity, candidates=sites, random_state=0)
    chosen = sites_of(model.fit(clients, sample_demand=demands))
    assert np.bincount(chosen, demands).max() <= capacity
    assert model.objective_ == pytest.approx(np.linalg.norm(clients - sites[chosen], axis=1).sum())
    assert 0 <= model.optimality_gap_ < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_target_gap_of_zero_is_proved(seed):
    model = checked_fit(*solved(seed), target_gap=0)
    assert model.optimality_gap_ <= 1e-6


def test_regions_do_not_depend_on_the_threads(monkeypatch):
    tune(monkeypatch, regions, max_at_first=0)
    X = np.random.default_rng(0).random((120, 2))
    one, two = (
        FacilityLocation(36, capacity=4, max_iter=1, bound=None, n_jobs=n_jobs, random_state=0)
        for n_jobs in (1, 2)
    )
    assert_array_equal(one.fit_predict(X), two.fit_predict(X))
    assert one.loads_.max() <= 4


@pytest.mark.parametrize("seed", range(4))
def test_polishing_any_sites_is_feasible_or_infinite(seed):
    instance = Instance.drawn(seed, 10, 5)
    model = model_for(instance)
    source = model._read(
        instance.costs, instance.weights, instance.penalties, 1, True, instance.demands
    )
    problem = model._problem(source, model._space(source.X))
    polish = polisher(problem, Settings())
    for sites in ([0], [1, 3], [2, 4]):
        found = polish(np.array(sites), SomeSites(np.array(sites)))
        if found.objective < INF:
            chosen = np.where(found.outliers, -1, found.centers[found.labels])
            assert found.objective == pytest.approx(instance.cost(chosen))


@pytest.mark.parametrize("seed", [0, 3, 19])
def test_a_certificate_holds_only_for_its_problem(seed, tmp_path):
    instance = Instance.drawn(seed, 10, 5)
    model = fitted(instance)
    certify(model, instance.costs, **per_client(instance)).save(tmp_path / "plan.npz")
    certificate = Certificate.load(tmp_path / "plan.npz")
    assert certificate.objective == pytest.approx(model.objective_)
    assert 0.8 * model.objective_ < certificate.lower_bound <= instance.programmed() * (1 + 1e-9)
    assert certificate.verify(instance.costs)
    assert not certificate.verify(instance.costs + 1)
    for name, value in (("max_loads", 1e-3), ("opening_costs", 100.0), ("min_loads", -1.0)):
        forged = pickle.loads(pickle.dumps(certificate))
        forged._claim["constraint"][name][:] = value
        assert not forged.verify(instance.costs)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.parametrize("seed", range(10))
def test_primal_dual_is_within_three_times_the_optimum(seed, metric):
    rng = np.random.default_rng(seed)
    clients, sites = rng.random((12, 2)) * 10, rng.random((7, 2)) * 10
    costs = cdist(clients, sites, "euclidean" if metric == "euclidean" else "cityblock")
    instance = replace(
        Instance.drawn(seed, 12, 7),
        costs=costs,
        opening=rng.exponential(10 ** rng.uniform(-1, 2), 7) * (rng.random(7) < 0.9),
        low=np.zeros(7),
        high=np.full(7, INF),
        k=(7, 3)[seed % 2],
        n_outliers=0,
    )
    params = {"metric": metric, "candidates": sites if metric == "euclidean" else None}
    model = model_for(instance, algorithm="primal-dual", bound=None, **params)
    model.fit(clients if metric == "euclidean" else costs, **per_client(instance))
    assert model.objective_ == pytest.approx(instance.cost(sites_of(model)))
    assert model.objective_ <= 3 * instance.programmed()


def test_primal_dual_nearly_reaches_its_factor():
    """Both sites are paid for, and share the first client. The worse one opens."""
    costs = [[1, 1]] + [[3, 1]] * 50
    model = on_costs(opening_cost=[0.01, 1], algorithm="primal-dual").fit(costs)
    assert model.objective_ == pytest.approx(151.01)
    assert on_costs(opening_cost=[0.01, 1]).fit(costs).objective_ == pytest.approx(52)


def test_a_plain_problem_is_k_median():
    ours = FacilityLocation(4, random_state=0).fit(POINTS)
    plain = PrimalDualKMedian(4, random_state=0).fit(POINTS)
    assert_array_equal(ours.medoid_indices_, np.sort(plain.medoid_indices_))
    model = on_costs(3, n_outliers=2).fit(COSTS)
    assert model.objective_ == pytest.approx(site_optimum(COSTS.T, 3, budget=2))


def test_a_square_table_is_not_taken_for_distances():
    costs = np.random.default_rng(0).random((7, 7))
    model = on_costs(2).fit(costs, sample_weight=[0, 0, 0, 1, 1, 1, 1])
    assert model.objective_ == pytest.approx(site_optimum(costs[3:].T, 2))


@pytest.mark.parametrize("container", [np.array, csr_array])
def test_absent_rows_do_not_shift_the_terms_of_sites(container):
    X = container([[0.0], [1.0], [2.0], [3.0], [4.0]])
    model = FacilityLocation(opening_cost=[0, 50, 50, 7, 50], capacity=[9, 1, 1, 4, 1])
    model.fit(X, sample_weight=[0, 1, 1, 1, 1])
    assert (model.medoid_indices_.tolist(), model.loads_.tolist()) == ([3], [4])
    assert model.objective_ == pytest.approx(11)


def test_fractional_demands_fill_a_site_exactly():
    model = FacilityLocation(3, capacity=0.3, min_load=0.3, random_state=0)
    assert_array_equal(np.bincount(model.fit_predict(POINTS[:9], sample_demand=0.1)), [3, 3, 3])


def test_a_fixed_site_pays_and_may_stay_empty():
    model = on_costs(opening_cost=[4, 1], min_load=2, fixed_centers=[0]).fit([[9, 1], [9, 1]])
    assert (model.loads_.tolist(), model.objective_, model.inertia_) == ([0, 2], 7, 2)
    model = FacilityLocation(opening_cost=4, fixed_centers=[[50.0]]).fit([[0.0], [1.0]])
    assert (model.medoid_indices_[0], model.objective_) == (-1, 9)


def test_no_site_opens_if_penalties_are_cheaper():
    model = on_costs(opening_cost=100, penalty=1).fit(COSTS)
    assert (model.n_clusters_, model.objective_, model.score(COSTS)) == (0, 30, -30)
    assert_array_equal(model.predict(COSTS), -1)
    assert certify(model, COSTS).verify(COSTS)


def test_new_clients():
    model = on_costs(opening_cost=[1, 50, 2]).fit([[1, 1, 9], [9, 1, 1]])
    new = [[3, 0, 2], [INF, 0, 7], [INF, 0, INF]]
    assert_array_equal(model.predict(new), [1, 1, -1])
    assert_array_equal(model.transform(new), [[3, 2], [INF, 7], [INF, INF]])
    assert (model.score(new[:2], sample_weight=[2, 1]), model.score(new)) == (-14, -INF)
    assert model.score(new, sample_penalty=5) == -15
    assert np.isfinite(cross_val_score(on_costs(2, bound=None), COSTS, cv=2)).all()
    assert np.isfinite(robust_scorer(model, new))


@pytest.mark.parametrize("init", ["random", [5, 4, 3], [2]])
def test_other_starts(init):
    params = {"capacity": 12, "fixed_centers": [0], "bound": None, "n_init": 1}
    expected = on_costs(3, **params).fit(COSTS).objective_
    assert on_costs(3, init=init, **params).fit(COSTS).objective_ == pytest.approx(expected)


def test_covering_as_the_manual_poses_it():
    is_near = COSTS <= 0.6
    fewest = min(k for k in range(1, 7) if site_optimum(1.0 * ~is_near.T, k) == 0)
    assert on_costs(opening_cost=1).fit(np.where(is_near, 0, INF)).objective_ == fewest
    assert on_costs(2).fit(COSTS > 0.3).objective_ == site_optimum(1.0 * (COSTS.T > 0.3), 2)


THREE = [[1, 2], [2, 1], [1, 1]]


@pytest.mark.parametrize(
    ("params", "X", "demands", "message"),
    [
        ({"capacity": [4, 5]}, THREE, [4, 3, 3], "proved infeasible.* 10 must .* 2 sites .* 9"),
        ({"capacity": [4, 5]}, THREE, [1, 6, 1], "client 1 fits no site: its demand is 6.* is 5"),
        ({}, [[1, 2], [INF, INF]], None, "proved infeasible: client 1 reaches no site"),
        ({"min_load": 4}, THREE, None, "least min_load is 4, and the total demand is 3"),
        ({"capacity": 3}, THREE, 2, "demand of 6 .* at most 6.* a multiple of 2"),
        ({"capacity": 7}, THREE, [4, 4, 5], "proved infeasible: integer programming"),
        ({"n_clusters": 1}, [[1, INF], [INF, 1]], None, "proved infeasible: with n_clusters=1"),
        ({"n_clusters": 1, "fixed_centers": [0, 1]}, THREE, None, "2 centres, more than n_clu"),
        ({"capacity": [1, 2, 3]}, THREE, None, "capacity has 3 entries, but there are 2 sites"),
        ({}, THREE, [1, 2], r"sample_demand.shape == \(2,\), expected \(3,\)"),
        ({"min_load": [1, 3], "capacity": 2}, THREE, None, "Got 3 and 2 at site 1"),
        ({"n_clusters": None}, THREE, None, "n_clusters must be an int unless"),
        ({"opening_cost": -1}, THREE, None, "opening_cost must be"),
        ({"opening_cost": INF}, THREE, None, "opening_cost is inf at every site"),
        ({"capacity": "3"}, THREE, None, "capacity must be"),
        ({"min_load": np.nan}, THREE, None, "min_load must be"),
        ({"penalty": [1, 2, 3]}, THREE, None, "penalty must be"),
        ({"candidates": "free"}, THREE, None, "candidates must be"),
        ({}, [[1, np.nan], [INF, 1]], None, "contains NaN"),
        ({}, [[1, -1], [INF, 1]], None, "Negative values"),
        ({}, [[1, 1e99], [INF, 1]], None, "too large"),
        ({"algorithm": "primal-dual", "capacity": 2}, THREE, None, "limits on loads"),
        ({"algorithm": "primal-dual"}, [[1, INF], [2, 1]], None, "forbidden pairs"),
    ],
)
def test_errors(params, X, demands, message):
    with pytest.raises(ValueError, match=message):
        on_costs(**{"n_clusters": 2, **params}).fit(X, sample_demand=demands)


def test_a_failed_search_claims_no_proof(monkeypatch):
    tune(monkeypatch, highs, max_arcs=0)
    with pytest.raises(ValueError, match=r"No solution was found, though one may exist"):
        on_costs(2, capacity=7).fit(THREE, sample_demand=[4, 4, 5])
