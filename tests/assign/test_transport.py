"""The exact assignment under size limits, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from skrobust._assign import assign, transport
from skrobust._assign.sizes import filled, size_ranges
from skrobust._assign.transport import finished
from skrobust._kernels.model.transport import Transport
from skrobust._model import Means
from tests.support.problems import problem_of
from tests.support.tiny import distances


def highs_cost(costs, min_size, max_size, budget, counts=None):
    """The optimum of the transportation problem on `costs[row, cluster]`."""
    n_rows, k = costs.shape
    counts = np.ones(n_rows) if counts is None else counts
    sizes = sparse.kron(np.ones((1, n_rows)), sparse.identity(k))
    served = sparse.kron(sparse.identity(n_rows), np.ones((1, k)))
    result = linprog(
        costs.ravel(),
        sparse.vstack([sizes, -sizes, served, -np.ones((1, costs.size))]),
        np.r_[np.full(k, max_size), np.full(k, -min_size), counts, budget - counts.sum()],
    )
    assert result.success
    return result.fun


def random_case(seed):
    rng = np.random.default_rng(seed)
    n_rows, k = rng.integers(20, 120), rng.integers(1, 15)
    X = rng.normal(size=(n_rows, 2)) * rng.lognormal(size=(n_rows, 1))
    centers = rng.normal(size=(k, 2)) * rng.choice([0.1, 1, 10])
    if seed % 3 == 0:  # many ties
        X, centers = X.round(), centers.round()
    weights = rng.uniform(0.1, 3, n_rows) if seed % 2 else np.ones(n_rows)
    budget = rng.choice([0, rng.integers(n_rows // 3)])
    min_size = rng.choice([n_rows // k, rng.integers(1, n_rows // k + 1)])
    max_size = max(-((budget - n_rows) // k), min_size) + rng.choice([0, 2, n_rows])
    return X, weights, centers, (min_size, max_size, budget), rng


def sized(X, k, weights, min_size, max_size, budget):
    sizes = {"min_size": min_size, "max_size": max_size}
    return problem_of(Means(X), k, weights, has_limits=True, budget=budget, **sizes)


@pytest.mark.parametrize("seed", range(60))
def test_cost_equals_highs_from_any_prices(seed, monkeypatch):
    if seed % 4:
        monkeypatch.setattr(transport, "IN_CACHE", 0)
    X, weights, centers, limits, rng = random_case(seed)
    problem, table = sized(X, len(centers), weights, *limits), distances(X, centers) ** 2
    best = highs_cost(weights[:, None] * table, *limits)
    for start in None, 10 * rng.normal(size=len(centers) + (limits[2] > 0)):
        found = filled(problem, centers, replace(problem.nearest(centers), multipliers=start))
        sizes = np.bincount(found.labels[~found.outliers], minlength=len(centers))
        assert limits[0] <= sizes.min() <= sizes.max() <= limits[1]
        assert found.outliers.sum() <= limits[2]
        np.testing.assert_allclose(found.costs, table[np.arange(len(X)), found.labels], atol=1e-12)
        assert found.objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_stand_for_many_are_split_as_highs_would(seed):
    rng = np.random.default_rng(seed)
    costs, counts = rng.random((15, 4)), rng.integers(1, 30, 15)
    lower, upper = np.full(4, counts.sum() // 4 - seed % 3), np.full(4, counts.sum() // 4 + 2)
    arcs = 4 * np.arange(16), np.tile(np.arange(4), 15), costs.ravel()
    flows = finished(Transport(*arcs, counts, lower, upper, np.zeros(4))).flows.reshape(15, 4)
    np.testing.assert_array_equal(flows.sum(axis=1), counts)
    assert (flows * costs).sum() == pytest.approx(highs_cost(costs, lower[0], upper[0], 0, counts))


@pytest.mark.parametrize(
    ("min_size", "max_size", "budget"), [(2, 40_000, 0), (3_000, 3_400, 500), (1, 4_000, 0)]
)
def test_prices_prove_a_large_assignment_optimal(min_size, max_size, budget):
    rng = np.random.default_rng(0)
    X, centers = rng.normal(size=(40_000, 2)), np.r_[rng.normal(size=(11, 2)), [[50, 50]]]
    problem = sized(X, 12, 1.0, min_size, max_size, budget)
    found = filled(problem, centers, problem.nearest(centers))
    labels, prices = np.where(found.outliers, 12, found.labels), found.multipliers
    lower, upper = size_ranges(problem.limits, len(X), 12)
    assert np.all((lower <= np.bincount(labels)) & (np.bincount(labels) <= upper))
    table = np.c_[distances(X, centers) ** 2, np.zeros(len(X))][:, : len(prices)]
    dual = (table - prices).min(axis=1).sum() + np.minimum(prices * lower, prices * upper).sum()
    assert found.objective == pytest.approx(dual, rel=1e-9)


def test_assign_closes_centres_that_the_rows_cannot_fill():
    X = np.array([[0.0], [1], [2], [10], [11], [12], [20]])
    problem = problem_of(Means(X), 3, min_size=3, has_limits=True)
    solution = assign(problem, np.array([[1.0], [20], [11]]))
    assert solution.centers.tolist() == [[1], [11]]
    assert solution.objective == 2 + 2 + 81


def test_assign_refuses_centres_that_cannot_hold_the_rows():
    problem = problem_of(Means(np.arange(5.0)[:, None]), 3, max_size=2, has_limits=True)
    with pytest.raises(ValueError, match="2 centres cannot meet"):
        assign(problem, np.array([[0.0], [4]]))


@pytest.mark.parametrize("seed", range(20))
def test_a_budget_drops_the_largest_values_first(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(rng.normal(size=50) * 10.0 ** rng.integers(-seed, seed + 1, 50), 300)
    weights = rng.integers(1, 5, 300)
    budget = rng.integers(1, weights.sum() + 1)
    units = np.repeat(np.arange(300), weights)
    expected = np.bincount(units[np.argsort(-values[units], kind="stable")[:budget]], minlength=300)
    problem = problem_of(Means(values[:, None]), 1, weights, budget=budget)
    np.testing.assert_array_equal(problem.dropped(values), expected)
