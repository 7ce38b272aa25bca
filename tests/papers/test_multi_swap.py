"""The local searches of Wang et al., against enumeration and the paper's theorems."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._model import Metric, Problem, Sites
from skrobust._papers.multi_swap import best_swap, local_search, outlier_search
from tests.reference.brute_force import site_optimum, trimmed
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
        found = local_search(problem, np.arange(3), swap_size)
        assert found.objective == pytest.approx(cost_of(problem, costs, found.centers))
        for sites in neighbours(found.centers, 12, swap_size):
            assert cost_of(problem, costs, sites) >= found.objective * (1 - 1e-9)


def test_larger_swaps_leave_optima_of_single_swaps():
    n_left = 0
    for seed in range(60):
        problem, costs = instance(seed, "plain", n_rows=16)
        single = local_search(problem, np.arange(3), 1)
        triple = local_search(problem, single.centers, 3)
        assert triple.objective == pytest.approx(site_optimum(costs, 3, problem.weights))
        n_left += triple.objective < single.objective * (1 - 1e-6)
    assert n_left >= 3


@pytest.mark.parametrize("swap_size", [1, 2])
def test_algorithm_1_meets_theorem_3_4(swap_size):
    for seed in range(18):
        problem, costs = instance(seed, "penalties")
        best = min(itertools.combinations(range(12), 3), key=lambda s: cost_of(problem, costs, s))
        nearest = costs[list(best)].min(axis=0)
        pays = problem.penalties <= nearest
        connection = problem.weights[~pays] @ nearest[~pays]
        penalty = problem.weights[pays] @ problem.penalties[pays]
        limit = (3 + 2 / swap_size) * connection + (1 + 1 / swap_size) * penalty
        assert local_search(problem, np.arange(3), swap_size).objective <= limit


@pytest.mark.parametrize(("swap_size", "k", "q", "factor"), [(1, 2, 3, 5), (2, 2, 3, 4)])
@pytest.mark.parametrize("epsilon", [0.6, 0.9])
def test_algorithm_2_meets_proposition_4_1_and_theorem_4_6(swap_size, k, q, factor, epsilon):
    n_beyond = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(30, 3)) + 8 * rng.integers(2, size=(30, 1))
        X[-3:] *= [[30], [-10], [4]]
        costs = cdist(X, X)
        problem = Problem.of(Sites.of(X, Metric()), k, budget=1)
        found = outlier_search(problem, np.array([0, 29]), swap_size, epsilon)
        kept = costs[:, found.served > 0]
        assert found.objective == pytest.approx(kept[found.centers].min(axis=0).sum())
        assert found.objective > 0
        for sites in [found.centers, *neighbours(found.centers, 30, swap_size)]:
            after = np.sort(kept[list(sites)].min(axis=0))[:-1].sum()
            assert after >= (1 - epsilon / q) * found.objective
        assert found.objective <= factor / (1 - epsilon) * site_optimum(costs, k, budget=1)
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
        found = outlier_search(problem, np.arange(3), swap_size, 0.9)
        expected = pseudocode(cdist(sites, X), [0, 1, 2], 2, swap_size, 1 - 0.9 / q)
        assert (sorted(found.centers), list(np.flatnonzero(found.served))) == expected
