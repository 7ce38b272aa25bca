"""The assignment of rows with demands, against brute force and HiGHS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from skrobust._assign.knapsack import costs as loads_costs
from skrobust._assign.knapsack import relaxation as loads_relaxation
from skrobust._assign.knapsack import solver as loads_assignment
from skrobust._assign.knapsack.limits import LoadLimits
from skrobust._assign.knapsack.solver import assign_loads
from skrobust._assign.transport import Arcs
from tests.support.problems import tune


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
    return costs, LoadLimits(demands, min_loads, max_loads, penalties, int(rng.choice([0, 0, 2])))


def full_table(costs, limits):
    return np.vstack([costs, limits.penalties, np.zeros(costs.shape[1])])


def cost_of(labels, costs, limits):
    """Return the cost of each row of labels, or inf if it breaks a limit."""
    loads = np.stack([(labels == c) @ limits.demands for c in range(len(costs))], axis=-1)
    fits = np.all((loads >= limits.min_loads - 1e-9) & (loads <= limits.max_loads + 1e-9), axis=-1)
    fits &= np.sum(labels == len(costs) + 1, axis=-1) <= limits.budget
    paid = full_table(costs, limits)[labels, np.arange(costs.shape[1])]
    return np.where(fits, paid.sum(axis=-1), np.inf)


def highs_optimum(costs, limits):
    table, (n_clusters, n_rows) = full_table(costs, limits), costs.shape
    sizes = np.kron(np.eye(n_clusters + 2), limits.demands)
    sizes[-1, -n_rows:] = 1
    result = milp(
        np.nan_to_num(table, posinf=0).ravel(),
        integrality=np.ones(table.size),
        bounds=Bounds(0, np.isfinite(table).ravel()),
        constraints=[
            LinearConstraint(np.tile(np.eye(n_rows), n_clusters + 2), 1, 1),
            LinearConstraint(
                sizes, [*limits.min_loads, 0, 0], [*limits.max_loads, np.inf, limits.budget]
            ),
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
        check(assign_loads(costs, limits, effort="quick"), costs, limits, optima[-1])
        targets, rows = np.nonzero(costs < np.inf)
        for given in costs, Arcs(rows, targets, costs[targets, rows]):
            found = assign_loads(given, limits)
            check(found, costs, limits, optima[-1])
            assert found.cost == pytest.approx(optima[-1])
            assert found.is_optimal or found.is_infeasible
    assert 1 < np.isinf(optima).sum() < 15


@pytest.mark.parametrize("seed", range(4))
def test_short_lists_and_chains_come_near_highs(seed, monkeypatch):
    tune(monkeypatch, loads_costs, all_arcs=0)
    tune(monkeypatch, loads_relaxation, first_arcs=1, doubled_arcs=seed % 3, rows_to_sample=3)
    costs, limits = random_case(seed, 30, 4)
    optimum = highs_optimum(costs, limits)
    found = assign_loads(costs, limits)
    check(found, costs, limits, optimum)
    assert found.cost <= 1.01 * optimum
    exact = assign_loads(costs, limits, multipliers=found.multipliers, effort="exact")
    check(exact, costs, limits, optimum)
    assert exact.is_optimal
    assert assign_loads(costs, limits, labels=exact.labels, effort="quick").cost <= exact.cost


def test_fractions_that_fill_a_capacity_fit():
    costs = np.random.default_rng(0).random((3, 90))
    limits = LoadLimits(np.full(90, 0.1), np.full(3, 3.0), np.full(3, 3.0))
    assert np.bincount(assign_loads(costs, limits).labels).tolist() == [30, 30, 30]
    assert assign_loads(costs, replace(limits, demands=np.full(90, 0.1000001))).is_infeasible


def test_none_found_is_not_called_infeasible(monkeypatch):
    # All three loads must be odd, but only one row is.
    costs = np.random.default_rng(0).random((3, 29))
    limits = LoadLimits(np.array([2.0] * 28 + [1]), np.zeros(3), np.array([3.0, 3, 51]))
    assert assign_loads(costs, limits).is_infeasible
    tune(monkeypatch, loads_assignment, integer_arcs=0)
    found = assign_loads(costs, limits)
    assert found.labels is None
    assert not found.is_infeasible
