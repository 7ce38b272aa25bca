"""The stages of Wu and others' reduction, against enumeration. B is the minimum size."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path
from sklearn.exceptions import ConvergenceWarning

from skrobust import LowerBoundedKMedian, certify
from skrobust._model import Problem, Sites
from skrobust._model.geometry.metric import Metric
from skrobust._papers import wu
from skrobust._papers.wu import Consolidated, covered, opening_costs, solve_capacitated, way_back
from tests.assign.test_transport import highs_cost
from tests.reference.brute_force import limited_site_optimum
from tests.support.tiny import distances, tiny_rows

pytestmark = pytest.mark.filterwarnings("ignore:Number of distinct clusters")

ALPHA, ROUNDING = 2 / 3, 1 + 1e-9
# Theorems 3 to 6 with α = 2/3 and an exact solution of Phase IV.
FACTOR = 12 * 17.25 + 16.25


def random_metric(n_points, rng):
    """Distances on a graph, on a grid with ties, or among tight groups."""
    kind = rng.integers(3)
    if kind == 0:
        return shortest_path(rng.lognormal(sigma=2, size=(n_points, n_points)), directed=False)
    points = rng.integers(4, size=(n_points, 2)) + (kind - 1) * rng.normal(0, 0.02, (n_points, 2))
    return distances(points, points)


def on_table(table, n_clusters, counts):
    return Problem.of(Sites.of(table, Metric("precomputed")), n_clusters, counts)


def subsets(n_items, most):
    for count in range(1, most + 1):
        yield from map(list, itertools.combinations(range(n_items), count))


def facility_cost(table, counts, opening, sites):
    return table[sites].min(axis=0) @ counts + opening[sites].sum()


def phase_three_optimum(instance):
    """The least cost of moves and penalties, over all sets of facilities that may stay open."""
    sizes, n_sites = instance.sizes, len(instance.sizes)
    return min(
        highs_cost(instance.distances[:, kept], instance.min_size, sizes.sum(), 0, sizes)
        + np.delete(instance.penalties, kept).sum()
        for kept in subsets(n_sites, min(sizes.sum() // instance.min_size, n_sites))
    )


def random_instance(seed, n_sites):
    """Facilities that each hold at least αB rows, and mostly fewer than B."""
    rng, alpha = np.random.default_rng(seed), [ALPHA, 0.55][seed % 2]
    return Consolidated(
        random_metric(n_sites, rng), rng.choice([6, 6, 7, 8, 9, 13], n_sites), 9, alpha
    )


def check_way_back(instance, is_closed, sent):
    """The rows end in clusters of at least B, within the factor of Lemma 7."""
    moved = way_back(instance, is_closed, sent)
    sizes = moved.sum(axis=0)
    assert moved.min() >= 0
    np.testing.assert_array_equal(moved.sum(axis=1), instance.sizes)
    assert sizes[sizes > 0].min() >= instance.min_size
    before = (sent * instance.distances).sum() + instance.penalties[is_closed].sum()
    after = (moved * instance.distances).sum() + instance.penalties[sizes == 0].sum()
    assert after <= 2 * instance.alpha / (2 * instance.alpha - 1) * before * ROUNDING
    return sizes.tolist()


@pytest.mark.parametrize(("alpha", "times", "share"), [(ALPHA, 4, 1 / 2), (0.8, 8, 3 / 4)])
def test_opening_costs_and_penalties_follow_alpha(alpha, times, share):
    table = np.array([[5.0, 0, 1, 9], [2, 7, 3, 8]])
    np.testing.assert_allclose(opening_costs(table, np.ones(4), 3, alpha), [times * 6, times * 12])
    counts = np.array([2.0, 1, 5, 1])
    np.testing.assert_allclose(opening_costs(table, counts, 3, alpha), [times * 2, times * 7])
    instance = Consolidated(3 - 3 * np.eye(2), np.array([8, 10]), 10, alpha)
    np.testing.assert_allclose(instance.penalties, [share * 24, share * 30])


@pytest.mark.parametrize("seed", range(30))
def test_lemma_2_any_sites_become_alpha_covered_at_no_more_cost(seed):
    rng, alpha = np.random.default_rng(seed), [0.3, ALPHA, 0.9][seed % 3]
    table, min_size = random_metric(60, rng), int(rng.integers(2, 20))
    counts = rng.integers(1, 2 + seed % 2 * 3, 60) * 1.0
    opening = opening_costs(table, counts, min_size, alpha)
    given = rng.choice(60, rng.integers(1, 60), replace=False)
    sites = covered(on_table(table, 60, counts), given, alpha * min_size)
    assert set(sites) <= set(given)
    assert np.bincount(table[sites].argmin(axis=0), counts, len(sites)).min() >= alpha * min_size
    before, after = (facility_cost(table, counts, opening, each) for each in (given, sites))
    assert after <= before * ROUNDING


@pytest.mark.parametrize("seed", range(20))
def test_the_first_sites_are_alpha_covered_and_within_the_factor_of_facility_location(seed):
    rng = np.random.default_rng(seed)
    table, k, min_size = random_metric(14, rng), int(rng.integers(1, 5)), int(rng.integers(1, 6))
    counts = rng.integers(1, 2 + seed % 2, 14) * 1.0
    problem, opening = on_table(table, k, counts), opening_costs(table, counts, min_size, ALPHA)
    sites, factor = wu.alpha_covered(problem, min_size, ALPHA, rng)
    best = min(facility_cost(table, counts, opening, each) for each in subsets(14, k))
    assert len(sites) <= k
    assert wu.consolidate(problem, sites, min_size, ALPHA).sizes.min() >= ALPHA * min_size
    assert factor == 3.25
    assert table[sites].min(axis=0) @ counts <= factor * best


@pytest.mark.parametrize("seed", range(15))
def test_lemma_6_the_capacitated_instance_costs_no_more_than_phase_three(seed):
    instance = random_instance(seed, 2 + seed % 3)
    is_closed, sent = solve_capacitated(instance)
    held = instance.sizes + sent.sum(axis=0) - sent.sum(axis=1)
    assert np.all(held >= np.where(is_closed, 0, instance.min_size))
    cost = (sent * instance.distances).sum() + instance.penalties[is_closed].sum()
    assert cost <= phase_three_optimum(instance) * ROUNDING


@pytest.mark.parametrize("seed", range(15))
def test_the_capacitated_instance_is_solved_exactly(seed):
    """For each set of closed facilities, the cheapest flow is an assignment of single rows."""
    rng = np.random.default_rng(seed)
    instance = Consolidated(random_metric(6, rng), rng.choice([8, 9, 9, 13], 6), 10, 0.8)
    sizes, best = instance.sizes, np.inf
    for is_closed in map(np.array, itertools.product([False, True], repeat=6)):
        surplus = sizes - 10 * ~is_closed
        givers, takers = (np.repeat(range(6), np.maximum(each, 0)) for each in (surplus, -surplus))
        if len(givers) >= len(takers):
            costs = instance.distances[np.ix_(givers, takers)]
            moves = costs[linear_sum_assignment(costs)].sum()
            best = min(best, moves + instance.penalties[is_closed].sum())
    is_closed, sent = solve_capacitated(instance)
    cost = (sent * instance.distances).sum() + instance.penalties[is_closed].sum()
    assert cost == pytest.approx(best)


@pytest.mark.parametrize("seed", range(20))
def test_lemma_7_holds_for_the_optimum_of_the_capacitated_instance(seed):
    instance = random_instance(seed, 2 + seed % 7)
    check_way_back(instance, *solve_capacitated(instance))


@pytest.mark.parametrize("seed", range(100))
def test_lemma_7_holds_for_any_solution_of_the_capacitated_instance(seed):
    instance, rng = random_instance(seed, 2 + seed % 12), np.random.default_rng(seed)
    sizes, n_sites = instance.sizes, len(instance.sizes)
    is_closed, sent = np.ones(n_sites, dtype=bool), np.zeros((n_sites, n_sites), dtype=int)
    # Open facilities at random, for as long as the closed ones can fill them.
    for site in rng.permutation(n_sites)[: rng.integers(n_sites)]:
        is_donor = is_closed & (np.arange(n_sites) != site)
        rows = np.repeat(np.arange(n_sites), (sizes - sent.sum(axis=1)) * is_donor)
        if not sent[site].any() and len(rows) >= (lacking := max(9 - sizes[site], 0)):
            is_closed[site] = False
            sent[:, site] = np.bincount(rows[:lacking], minlength=n_sites)
    check_way_back(instance, is_closed, sent)


@pytest.mark.parametrize(
    ("given", "sizes"),
    [(0, [0, 12, 9, 9]), (2, [0, 0, 17, 13])],
    ids=["the pair is enough", "the pair is too few"],
)
def test_lemma_7_ends_a_cycle_of_closed_facilities(given, sizes):
    """Facilities 0 and 1 are closed and each other's nearest, and each gives some rows away."""
    places = np.array([[0.0], [1], [10], [30]])
    instance = Consolidated(distances(places, places), np.array([6, 6, 9, 9]), 9, ALPHA)
    sent = np.zeros((4, 4), dtype=int)
    sent[:2, 3] = given
    assert check_way_back(instance, np.array([True, True, False, False]), sent) == sizes


def test_lemma_7_ends_a_cycle_of_equal_distances():
    instance = Consolidated(1 - np.eye(3), np.array([6, 6, 6]), 9, ALPHA)
    assert sum(check_way_back(instance, np.ones(3, dtype=bool), np.zeros((3, 3), dtype=int))) == 18


@pytest.mark.parametrize("seed", range(12))
def test_the_whole_reduction_is_within_its_factor(seed):
    X, k, min_size = tiny_rows(seed), 2 + seed % 2, 2 + seed % 3
    model = LowerBoundedKMedian(k, min_cluster_size=min_size, algorithm="reduction").fit(X)
    best = limited_site_optimum(distances(X, X), k, min_size)
    assert np.bincount(model.labels_).min() >= min_size
    assert model.lp_lower_bound_ / ROUNDING <= best <= model.objective_ * ROUNDING <= FACTOR * best
    assert model.approximation_factor_ == pytest.approx(FACTOR)
    table = distances(X, model.cluster_centers_)
    assert model.objective_ == pytest.approx(highs_cost(table, min_size, len(X), 0))


def test_the_reduction_fills_groups_that_are_a_little_too_small():
    X = np.repeat([[0.0], [100], [101]], [12, 9, 9], axis=0)
    model = LowerBoundedKMedian(3, min_cluster_size=10, algorithm="reduction", bound=None).fit(X)
    assert (sorted(np.bincount(model.labels_)), model.objective_) == ([12, 18], 9)


@pytest.mark.filterwarnings("ignore:With algorithm_params")
@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.75])
def test_theorem_2_bounds_the_cost_and_the_sizes_of_the_bicriteria_solution(alpha):
    params = {"alpha": alpha, "bicriteria": True}
    model = LowerBoundedKMedian(2, min_cluster_size=4, algorithm="reduction", bound=None)
    for seed, n_apart in enumerate([1, 2, 3, 4, 4]):
        X = np.random.default_rng(seed).normal(size=(8, 2))
        X[:n_apart] += 1000
        model.set_params(algorithm_params=params).fit(X)
        assert np.bincount(model.labels_).min() >= alpha * 4
        best = limited_site_optimum(distances(X, X), 2, 4)
        assert model.objective_ <= 3.25 * (1 + alpha) / (1 - alpha) * best


def short_groups():
    return np.repeat([[0.0], [100], [300]], [14, 7, 9], axis=0)


@pytest.mark.parametrize(("alpha", "sizes"), [(0.55, [10, 20]), (0.95, [30])])
def test_alpha_decides_which_groups_the_reduction_keeps(alpha, sizes):
    """At 0.95 no short group keeps its site. At 0.55 the 7 rows go, and the 9 get one more."""
    model = LowerBoundedKMedian(3, min_cluster_size=10, algorithm="reduction", bound=None)
    model.set_params(algorithm_params={"alpha": alpha}).fit(short_groups())
    assert sorted(np.bincount(model.labels_)) == sizes


def test_a_bicriteria_solution_warns_and_is_bounded_for_the_stated_sizes():
    X, params = short_groups(), {"alpha": 0.5, "bicriteria": True}
    model = LowerBoundedKMedian(3, min_cluster_size=10, algorithm="reduction", random_state=0)
    with pytest.warns(UserWarning, match="has 7 rows, fewer than min_cluster_size=10") as caught:
        model.set_params(algorithm_params=params).fit(X)
    assert caught[0].filename == __file__
    assert sorted(np.bincount(model.labels_)) == [7, 9, 14]
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert np.bincount(model.assign(X)).tolist() == [10, 10, 10]
    # Three rows move from the first group to the second, and one to the third.
    optimum = 3 * 100 + 300
    assert 0 == model.objective_ < model.lp_lower_bound_ <= optimum
    certificate = certify(model, X)
    assert certificate.lower_bound <= certificate.objective == optimum
    assert certificate.verify(X)


def test_a_bicriteria_solution_that_meets_the_minimum_does_not_warn():
    model = LowerBoundedKMedian(3, min_cluster_size=7, algorithm="reduction")
    assert model.set_params(algorithm_params={"bicriteria": True}).fit(short_groups()).inertia_ == 0


def test_fewer_clusters_than_were_asked_for_bring_a_warning():
    model = LowerBoundedKMedian(3, min_cluster_size=10, algorithm="reduction", bound=None)
    with pytest.warns(ConvergenceWarning, match=r"\(1\) is below .* closes small clusters"):
        model.set_params(algorithm_params={"alpha": 0.95}).fit(short_groups())


def test_sites_stay_open_that_do_not_earn_their_opening_cost():
    """Facility location alone opens one site here, since all rows are about equally far apart."""
    X = np.random.default_rng(0).normal(size=(100, 3))
    model = LowerBoundedKMedian(4, min_cluster_size=15, algorithm="reduction", random_state=0)
    assert model.set_params(bound=None).fit(X).n_clusters_ == 4


@pytest.mark.parametrize("params", [{"max_cluster_size": 5}, {"n_outliers": 1}], ids=str)
def test_the_reduction_refuses_what_the_paper_lacks(params):
    model = LowerBoundedKMedian(2, algorithm="reduction", **params)
    with pytest.raises(ValueError, match=f"{next(iter(params))}.*algorithm='auto'"):
        model.fit(np.arange(8)[:, None])
