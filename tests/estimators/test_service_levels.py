"""Covering, sparse tables and what-if questions, against HiGHS and against dense tables."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import coo_array, csr_array
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from skrobust import FacilityLocation, KCenter, certify
from skrobust._model.geometry import sites
from skrobust.model_selection import cost_curve


def planned(n_clusters=None, **params):
    return FacilityLocation(n_clusters, metric="precomputed", random_state=0, **params)


def sparse(table):
    return csr_array((table[table < np.inf], np.nonzero(table < np.inf)), table.shape)


def towns(seed, n_clients, n_sites, reach):
    rng = np.random.default_rng(seed)
    table = np.floor(20 * cdist(rng.random((n_clients, 2)), rng.random((n_sites, 2))))
    return np.where(table <= reach, table, np.inf)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_set_covering_is_as_cheap_as_by_highs(seed, is_weighted):
    rng = np.random.default_rng(seed)
    covers = (rng.random((60, 50)) < 0.08) | (np.arange(60)[:, None] % 50 == np.arange(50))
    prices = rng.integers(1, 20, 50) if is_weighted else np.ones(50)
    best = milp(prices, integrality=1, constraints=LinearConstraint(covers, 1)).fun
    model = planned(opening_cost=prices, bound=None).fit(np.where(covers, 0, np.inf))
    assert model.objective_ == pytest.approx(best)
    # With no site to spare, the first solution is a cover too.
    if not is_weighted:
        assert planned(round(best), bound=None).fit(np.where(covers, 1, np.inf)).objective_ == 60


def test_maximal_covering_leaves_the_least_weight_out():
    covers, weights = towns(0, 80, 14, 4) < np.inf, np.arange(1.0, 81)
    choices = itertools.combinations(range(14), 4)
    best = min(weights @ ~covers[:, own].any(axis=1) for own in choices)
    model = planned(4, penalty=1).fit(sparse(np.where(covers, 0, np.inf)), sample_weight=weights)
    assert model.lp_lower_bound_ <= model.objective_ == best


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "params",
    [
        {"opening_cost": 9},
        {"n_clusters": 4, "n_outliers": 2, "fixed_centers": [1]},
        {"n_clusters": 5, "capacity": 6, "penalty": 8},
        {"min_load": 6, "opening_cost": 2, "penalty": 12, "max_distance": 9},
    ],
)
def test_a_sparse_table_has_the_optimum_of_the_dense_one(params, seed, monkeypatch):
    table, weights = towns(seed + 1, 24, 10, 11), 1.0 + np.arange(24) % 3
    best = planned(**params, target_gap=0).fit(table, sample_weight=weights).objective_
    monkeypatch.setattr(sites, "MAX_TABLE", 239)  # so that no bound sees a dense table
    model = planned(**params).fit(X := sparse(table), sample_weight=weights)
    assert 0.9 * best < model.lp_lower_bound_ <= best == model.objective_
    assert np.array_equal(model.predict(X), model.predict(table))
    assert np.array_equal(model.transform(X), table[:, model.medoid_indices_])
    certificate = certify(model, X, sample_weight=weights, target_gap=0)
    assert certificate.lower_bound <= best
    assert certificate.verify(X)
    assert certificate.verify(table)


@pytest.mark.parametrize("Estimator", [FacilityLocation, KCenter])
@pytest.mark.parametrize("form", [sparse, np.array])
def test_a_certificate_tells_a_stored_zero_from_a_missing_pair(Estimator, form):
    table = np.array([[0, 4, np.inf], [2, 0, 5], [np.inf, 3, 1], [0, 1, 2]])
    certificate = certify(Estimator(2, metric="precomputed").fit(form(table)), form(table))
    assert certificate.verify(sparse(table))
    for old, new in (0, np.inf), (np.inf, 0):
        other = np.where(table == old, new, table)
        assert not certificate.verify(other)
        assert not certificate.verify(sparse(other))


@pytest.mark.parametrize("Estimator", [FacilityLocation, KCenter])
def test_memory_follows_the_stored_pairs(Estimator):
    clients, places = np.random.default_rng(0).random((2, 4000, 2))
    distances, near = cKDTree(places).query(clients, 8)
    X = csr_array((distances.ravel(), near.ravel(), np.arange(0, near.size + 1, 8)), (4000, 4000))
    tracemalloc.start()
    Estimator(1200, metric="precomputed", max_no_improvement=0, time_limit=1).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 2


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (coo_array(([1.0, 2], ([0, 0], [1, 1]))), "row 0 and column 1 twice"),
        (csr_array(np.eye(2)).todia(), "does not tell a cost of 0"),
        (csr_array(np.eye(2)).tolil(), "does not tell a cost of 0"),
        (csr_array(np.eye(2)).todok(), "does not tell a cost of 0"),
        (pd.DataFrame(np.eye(2)).astype(pd.SparseDtype(float, 0)), "does not tell a cost of 0"),
        (csr_array([[1, np.nan]]), "NaN"),
        (csr_array([[1, -1.0]]), "Negative"),
        (csr_array([[1, 1.0], [0, 0], [0, 0]]), "No site can serve clients 1, 2"),
    ],
)
def test_bad_sparse_tables(X, message):
    with pytest.raises(ValueError, match=message):
        planned(1).fit(X)


@pytest.mark.parametrize("params", [{}, {"capacity": 9}, {"fixed_centers": ["h"]}])
def test_a_closed_site_is_as_if_it_were_not_there(params):
    table = pd.DataFrame(towns(0, 24, 8, 30), columns=list("abcdefgh"))
    model = planned(3, target_gap=0, **params).fit(table)
    name = table.columns[model.medoid_indices_[-1]]
    rents = pd.Series(np.where(table.columns == name, np.inf, 0), table.columns)[::-1]
    best = planned(3, target_gap=0, **params).fit(table.drop(columns=name)).objective_
    model.set_params(opening_cost=rents, init=model.medoid_indices_).fit(table)
    assert name not in table.columns[model.medoid_indices_]
    assert model.objective_ == best
    assert certify(model, table).verify(table)
    with pytest.raises(ValueError, match=f"Site '{name}' is among fixed_centers"):
        model.set_params(fixed_centers=[name]).fit(table)


def test_a_row_can_be_closed_as_a_site():
    X, rents = [[0], [1], [3]], [0, np.inf, 0]
    model = FacilityLocation(1, opening_cost=rents).fit(X)
    assert (model.medoid_indices_.tolist(), model.objective_) == ([0], 4)
    assert certify(model, X).verify(X)


def test_a_cost_curve_goes_on_past_too_few_sites():
    X = [[0], [1], [10], [11], [20]]
    curve = cost_curve(FacilityLocation(max_distance=2), X, param_range=[1, 2, 3, 4])
    assert curve.objective.tolist() == [np.inf, np.inf, 2, 1]
    assert curve.lower_bound == pytest.approx(curve.objective, rel=1e-3)
    assert curve.is_feasible.tolist() == [False, False, True, True]
    with pytest.raises(ValueError, match="max_distance must be"):
        cost_curve(FacilityLocation(max_distance=-1), X, param_range=[1, 2])


@pytest.mark.parametrize("seed", range(3))
def test_nearly_full_sites_are_the_best_set(seed):
    rng = np.random.default_rng(seed)
    table, demands = rng.integers(0, 100, (20, 9)) * 1.0, rng.integers(10, 30, 20)
    capacities = rng.integers(50, 160, 9)
    rents = 10 * capacities + rng.integers(0, 200, 9)
    once = LinearConstraint(np.c_[np.zeros((20, 9)), np.kron(np.eye(20), np.ones(9))], 1, 1)
    loads = LinearConstraint(np.c_[-np.diag(capacities), np.kron(demands, np.eye(9))], ub=0)
    best = milp(
        np.append(rents, table), integrality=1, bounds=(0, 1), constraints=[once, loads]
    ).fun
    model = planned(opening_cost=rents, capacity=capacities, bound=None)
    assert model.fit(table, sample_demand=demands).objective_ == pytest.approx(best, rel=2e-3)
