"""The local searches of Wang et al., against enumeration and the paper's theorems."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._model import Means, Metric, Problem, Sites
from skrobust._papers.subroutines.centroid_sets import FreeCenters
from skrobust._papers.subroutines.swaps import best_swap
from skrobust._papers.wang import (
    LocalSearch,
    SwapOptions,
    locality_gap,
    multi_swap,
    multi_swap_outlier,
)
from tests.reference.brute_force import free_optimum, site_optimum, trimmed
from tests.support.tiny import tiny_rows, tiny_weights


def instance(seed, kind, n_rows=12, k=3, squared=False):
    X = tiny_rows(seed, n_rows).astype(float)
    costs = cdist(X, X) ** (1 + squared)
    options = {
        "plain": {},
        "penalties": {"penalties": np.random.default_rng(seed).choice([0.5, 2, np.inf], n_rows)},
        "budget": {"budget": [1, 2.5][seed % 2]},
    }[kind]
    geometry = Sites.of(X, Metric(squared=squared))
    return Problem.of(geometry, k, tiny_weights(seed, n_rows), **options), costs


def cost_of(problem, costs, sites):
    paid = np.minimum(costs[list(sites)].min(axis=0), problem.penalties)
    return trimmed(paid, problem.weights, problem.budget)


def neighbours(centers, n_sites, swap_size):
    """The sets that one swap can reach."""
    for sites in itertools.combinations(range(n_sites), len(centers)):
        if 0 < len(set(sites) - set(centers)) <= swap_size:
            yield sites


each_kind = pytest.mark.parametrize("kind", ["plain", "penalties", "budget"])


@each_kind
@pytest.mark.parametrize("swap_size", [1, 2, 3])
def test_best_swap_is_the_best(kind, swap_size):
    for seed in range(18):
        problem, costs = instance(seed, kind, squared=seed % 4 == 0)
        centers, sizes = np.arange(3), range(1, swap_size + 1)
        best = min(cost_of(problem, costs, sites) for sites in neighbours(centers, 12, swap_size))
        found = best_swap(problem, centers, sizes, 1e9)
        assert tuple(sorted(found)) in neighbours(centers, 12, swap_size)
        assert cost_of(problem, costs, found) == pytest.approx(best, rel=1e-9)
        assert best_swap(problem, centers, sizes, best * (1 - 1e-9)) is None


@each_kind
@pytest.mark.parametrize("swap_size", [1, 2])
def test_algorithm_1_ends_in_a_local_optimum(kind, swap_size):
    for seed in range(18):
        problem, costs = instance(seed, kind, squared=seed % 4 == 0)
        found = multi_swap(problem, np.arange(3), swap_size)
        assert found.objective == pytest.approx(cost_of(problem, costs, found.centers))
        for sites in neighbours(found.centers, 12, swap_size):
            assert cost_of(problem, costs, sites) >= found.objective * (1 - 1e-9)


def test_larger_swaps_leave_optima_of_single_swaps():
    n_left = 0
    for seed in range(60):
        problem, costs = instance(seed, "plain", n_rows=16)
        single = multi_swap(problem, np.arange(3), 1)
        triple = multi_swap(problem, single.centers, 3)
        totals = costs[list(itertools.combinations(range(16), 3))].min(axis=1) @ problem.weights
        assert triple.objective == pytest.approx(totals.min())
        n_left += triple.objective < single.objective * (1 - 1e-6)
    assert n_left >= 3


@each_kind
@pytest.mark.parametrize("swap_size", [1, 2])
def test_min_gain_ends_where_no_swap_saves_that_share(kind, swap_size):
    n_early = 0
    for seed in range(12):
        problem, costs = instance(seed, kind, squared=seed % 4 == 0)
        found = multi_swap(problem, np.arange(3), swap_size, min_gain=0.15)
        others = neighbours(found.centers, 12, swap_size)
        best = min(cost_of(problem, costs, sites) for sites in others)
        assert best >= 0.85 * found.objective * (1 - 1e-9)
        n_early += best < found.objective * (1 - 1e-6)
    assert n_early > 0


@each_kind
@pytest.mark.parametrize("swap_size", [1, 2])
def test_min_gain_takes_no_swap_that_saves_less(kind, swap_size):
    for seed in range(6):
        problem, costs = instance(seed, kind)
        start = np.arange(3)
        best = min(cost_of(problem, costs, sites) for sites in neighbours(start, 12, swap_size))
        gain = 1 - best / cost_of(problem, costs, start)
        assert set(multi_swap(problem, start, swap_size, gain + 1e-6).centers) == {0, 1, 2}
        assert set(multi_swap(problem, start, swap_size, gain - 1e-6).centers) != {0, 1, 2}


def far_groups(seed, sizes):
    """Tight groups of rows, and then one far row. The first rows are a bad start."""
    places = np.repeat([[0.0, 0], [100, 0], [0, 150]][: len(sizes)], sizes, axis=0)
    noise = np.random.default_rng(seed).normal(size=places.shape)
    return np.vstack([places + noise, [[-3000, 0]]])


@pytest.mark.parametrize("swap_size", [1, 2])
@pytest.mark.parametrize("squared", [False, True], ids=["theorem 3.4", "theorem 3.5"])
def test_algorithm_1_brings_a_bad_start_within_its_factor(swap_size, squared):
    """For k-means the sites are the rows, which are a centroid set of accuracy 1."""
    for seed in range(4):
        X, penalty = far_groups(seed, [4, 4, 4]), 60.0 ** (1 + squared)
        groups = X[:12].reshape(3, 4, 2)
        # The optimum serves the groups, and the far row pays its penalty.
        if squared:
            connection, factor = 4 * groups.var(axis=1).sum(), 3 + 2 / swap_size + 1
            limit = factor**2 * connection + factor * (1 + 1 / swap_size) * penalty / 100
        else:
            connection = sum(cdist(rows, rows).sum(axis=1).min() for rows in groups)
            limit = (3 + 2 / swap_size) * connection + (1 + 1 / swap_size) * penalty / 100
        penalties = np.append(np.full(12, penalty), penalty / 100)
        problem = Problem.of(Sites.of(X, Metric(squared=squared)), 3, penalties=penalties)
        costs, found = cdist(X, X) ** (1 + squared), multi_swap(problem, np.arange(3), swap_size)
        assert cost_of(problem, costs, found.centers) <= limit
        # Even a search that found two of the groups would fail.
        assert limit < cost_of(problem, costs, [0, 1, 4]) <= cost_of(problem, costs, range(3))


@pytest.mark.parametrize("swap_size", [1, 2])
@pytest.mark.parametrize("squared", [False, True], ids=["theorem 4.6", "theorem 4.7"])
def test_algorithm_2_brings_a_bad_start_within_its_factor(swap_size, squared):
    """With k = 2, q is 3 for either size of swaps, and the theorems' (1 + k)ε/q is ε."""
    epsilon, accuracy, weights = 0.3, 0.25, np.append(np.full(6, 20.0), 1)
    for seed in range(3):
        X = far_groups(seed, [3, 3])[:, :1].copy()
        if squared:
            free = Problem.of(Means(X), 2, weights, budget=1)
            method, rng = LocalSearch(SwapOptions()), np.random.default_rng(0)
            problem = FreeCenters.of(free, method, accuracy, rng).problem
            optimum, base = free_optimum(X, 2, weights, budget=1), 3 + 2 / swap_size + accuracy
            cross = (1 + 1 / swap_size) / base**0.5
            factor = base / ((cross**2 + 1 - epsilon) ** 0.5 - cross) ** 2
        else:
            problem = Problem.of(Sites.of(X, Metric()), 2, weights, budget=1)
            optimum = site_optimum(cdist(X, X), 2, weights, budget=1)
            factor = (3 + 2 / swap_size) / (1 - epsilon)
        loss = 1 + accuracy * squared
        gap = locality_gap(Metric(squared=squared), swap_size, 1, loss, epsilon)
        assert gap == pytest.approx(factor)
        costs, start = problem.geometry.table(), problem.geometry.at(np.arange(2))
        found = multi_swap_outlier(problem, start, swap_size, epsilon / 3)
        paid = costs[found.centers].min(axis=0)
        assert found.served @ paid <= factor * optimum
        # Keeping the start would fail, and so would dropping no row.
        assert factor * optimum < min(cost_of(problem, costs, start), weights @ paid)
        # Inequality (26): the next outliers cost at most a share ε/q.
        assert trimmed(paid, found.served, 1) >= (1 - epsilon / 3) * found.served @ paid
        # Theorem 4.3: each step saves that share, and drops one more budget.
        n_steps = np.log(found.objective / cost_of(problem, costs, start)) / np.log(1 - epsilon / 3)
        assert (weights - found.served).sum() <= 1 + n_steps


@pytest.mark.parametrize("swap_size", [1, 2])
@pytest.mark.parametrize("epsilon", [0.6, 0.9])
def test_algorithm_2_meets_proposition_4_1(swap_size, epsilon):
    k, q = 2, 3
    n_beyond = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(30, 3)) + 8 * rng.integers(2, size=(30, 1))
        X[-3:] *= [[30], [-10], [4]]
        costs = cdist(X, X)
        problem = Problem.of(Sites.of(X, Metric()), k, budget=1)
        found = multi_swap_outlier(problem, np.array([0, 29]), swap_size, epsilon / q)
        kept = costs[:, found.served > 0]
        assert found.objective == pytest.approx(kept[found.centers].min(axis=0).sum())
        assert found.objective > 0
        for sites in [found.centers, *neighbours(found.centers, 30, swap_size)]:
            after = np.sort(kept[list(sites)].min(axis=0))[:-1].sum()
            assert after >= (1 - epsilon / q) * found.objective
        n_beyond += found.outliers.sum() > 1
    assert n_beyond > 0


def pseudocode(costs, centers, n_outliers, swap_size, shrink):
    """Algorithm 2, line by line."""

    def add_outliers(sites, rows):
        return sorted(rows, key=lambda row: costs[list(sites), row].min())[:-n_outliers]

    def cost(sites, rows):
        return costs[np.ix_(sites, rows)].min(axis=0).sum()

    rows, previous = add_outliers(centers, range(costs.shape[1])), np.inf
    while cost(centers, rows) < previous:
        previous = cost(centers, rows)
        if cost(centers, add_outliers(centers, rows)) < shrink * previous:
            rows = add_outliers(centers, rows)
        swaps = [(s, add_outliers(s, rows)) for s in neighbours(centers, len(costs), swap_size)]
        best = min(swaps, key=lambda swap: cost(*swap))
        if cost(*best) < shrink * cost(centers, rows):
            centers, rows = best
    return sorted(centers), sorted(rows)


@pytest.mark.parametrize(("swap_size", "q"), [(1, 4), (2, 7)])
def test_algorithm_2_takes_the_steps_of_the_paper(swap_size, q):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(60, 3)) + 6 * np.eye(3)[rng.integers(3, size=60)]
        X[-4:] *= 10
        sites = rng.normal(size=(10, 3)) * 4
        problem = Problem.of(Sites.of(X, Metric(), sites), 3, budget=2)
        found = multi_swap_outlier(problem, np.arange(3), swap_size, 0.9 / q)
        expected = pseudocode(cdist(sites, X), [0, 1, 2], 2, swap_size, 1 - 0.9 / q)
        assert (sorted(found.centers), list(np.flatnonzero(found.served))) == expected
