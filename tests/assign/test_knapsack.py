"""The assignment of rows with demands, against brute force and HiGHS."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from skrobust._assign import highs, transport
from skrobust._assign.knapsack import relaxation
from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.solver import assign_loads
from skrobust._model import Limits
from tests.support.problems import tune


def limits_of(demands, min_loads, max_loads, penalties=None, budget=0):
    penalties = np.full(len(demands), np.inf) if penalties is None else penalties
    return Limits(penalties, budget, "site", min_loads, max_loads, demands.astype(float))


def solved(costs, limits, **options):
    instance = Instance(limits, len(costs), transport.Table.of(costs), limits.penalties)
    return assign_loads(instance, **options)


def random_case(seed, n_rows, n_clusters):
    """Return costs and limits with a random choice of all that an assignment may have."""
    rng = np.random.default_rng(seed)
    costs = cdist(rng.random((n_clusters, 2)), rng.random((n_rows, 2)))
    costs[rng.random(costs.shape) < rng.choice([0, 0.2])] = np.inf
    demands = rng.integers(0, 9, n_rows) * rng.choice([1, 0.1, np.pi])
    shares = demands.sum() * rng.dirichlet(np.full(n_clusters, 8))
    min_loads = shares * rng.choice([0, 0.6, 0.9])
    max_loads = shares * rng.choice([1.03, 1.3, np.inf])
    penalties = np.where(rng.random(n_rows) < rng.choice([0, 0.5]), rng.random(n_rows), np.inf)
    return costs, limits_of(demands, min_loads, max_loads, penalties, int(rng.choice([0, 0, 2])))


def full_table(costs, limits):
    return np.vstack([costs, limits.penalties, np.zeros(costs.shape[1])])


def cost_of(labels, costs, limits):
    """Return the cost of each row of labels, or inf if it breaks a limit."""
    loads = np.stack([(labels == c) @ limits.demands for c in range(len(costs))], axis=-1)
    fits = np.all((loads >= limits.min_loads - 1e-9) & (loads <= limits.max_loads + 1e-9), axis=-1)
    fits &= np.sum(labels == len(costs) + 1, axis=-1) <= limits.budget
    paid = full_table(costs, limits)[labels, np.arange(costs.shape[1])]
    return np.where(fits, paid.sum(axis=-1), np.inf)


def highs_optimum(costs, limits, ranges=None, are_whole=True):
    if ranges is None:
        ranges = [*limits.min_loads, 0, 0], [*limits.max_loads, np.inf, limits.budget]
    table, (n_clusters, n_rows) = full_table(costs, limits), costs.shape
    sizes = np.kron(np.eye(n_clusters + 2), limits.demands)
    sizes[-1, -n_rows:] = 1
    result = milp(
        np.nan_to_num(table, posinf=0).ravel(),
        integrality=np.full(table.size, are_whole),
        bounds=Bounds(0, np.isfinite(table).ravel()),
        constraints=[
            LinearConstraint(np.tile(np.eye(n_rows), n_clusters + 2), 1, 1),
            LinearConstraint(sizes, *ranges),
        ],
        options={"mip_rel_gap": 0},
    )
    return np.inf if result.x is None else result.fun


def check(found, costs, limits, optimum):
    assert found.bound <= optimum + 1e-9
    if found.labels is not None:
        assert cost_of(found.labels, costs, limits) == pytest.approx(found.cost)


def test_tiny_assignments_are_optimal_or_proved_infeasible():
    every = np.array(list(itertools.product(range(5), repeat=6)))
    optima = []
    for seed in range(30):
        costs, limits = random_case(seed, 6, 3)
        optima.append(cost_of(every, costs, limits).min())
        check(solved(costs, limits, depth="quick"), costs, limits, optima[-1])
        found = solved(costs, limits)
        check(found, costs, limits, optima[-1])
        assert found.cost == pytest.approx(optima[-1])
        assert found.is_optimal or found.is_infeasible
    assert 1 < np.isinf(optima).sum() < 15


@pytest.mark.parametrize("seed", range(4))
def test_short_lists_and_chains_come_near_highs(seed, monkeypatch):
    monkeypatch.setattr(transport, "IN_CACHE", 0)
    tune(monkeypatch, transport, row_arcs=1)
    tune(monkeypatch, relaxation, row_arcs=2)
    costs, limits = random_case(seed, 30, 4)
    optimum = highs_optimum(costs, limits)
    found = solved(costs, limits)
    check(found, costs, limits, optimum)
    assert found.cost <= 1.01 * optimum
    exact = solved(costs, limits, multipliers=found.multipliers, depth="exact")
    check(exact, costs, limits, optimum)
    assert exact.is_optimal
    assert solved(costs, limits, labels=exact.labels, depth="quick").cost <= exact.cost


@pytest.mark.parametrize("seed", range(30))
def test_the_relaxation_is_that_of_highs(seed, monkeypatch):
    """Short lists must grow past forbidden pairs, and a sample gives the first multipliers."""
    monkeypatch.setattr(transport, "IN_CACHE", 0)
    tune(monkeypatch, transport, row_arcs=1, rows_to_sample=1)
    costs, limits = random_case(seed, 80, 8)
    costs[np.random.default_rng(seed).random(costs.shape) < 0.2] = np.inf
    instance = Instance(limits, 8, transport.Table.of(costs), limits.penalties)
    costs[limits.demands > instance.ranges[1, :-2, None]] = np.inf
    found = relaxation.relax(instance)
    optimum = highs_optimum(costs, limits, instance.ranges, are_whole=False)
    if limits.budget == 0:
        assert (np.inf if found is None else found.bound) == pytest.approx(optimum, rel=1e-6)
    elif optimum < np.inf:
        assert 0.95 * optimum <= found.bound <= optimum + 1e-9


def test_fractions_that_fill_a_capacity_fit():
    costs = np.random.default_rng(0).random((3, 90))
    limits = limits_of(np.full(90, 0.1), np.full(3, 3.0), np.full(3, 3.0))
    assert np.bincount(solved(costs, limits).labels).tolist() == [30, 30, 30]
    assert solved(costs, limits_of(np.full(90, 0.1000001), *[limits.max_loads] * 2)).is_infeasible


def test_none_found_is_not_called_infeasible(monkeypatch):
    # All three loads must be odd, but only one row is.
    costs = np.random.default_rng(0).random((3, 29))
    limits = limits_of(np.array([2.0] * 28 + [1]), np.zeros(3), np.array([3.0, 3, 51]))
    assert solved(costs, limits).is_infeasible
    tune(monkeypatch, highs, max_arcs=0)
    found = solved(costs, limits)
    assert found.labels is None
    assert not found.is_infeasible
