"""The radius, neighbours' and spectral bounds, each alone."""

import itertools

import joblib
import numpy as np
import pytest
from scipy.sparse import csr_array, random
from sklearn.datasets import load_digits, make_blobs

from skrobust._assign import assign
from skrobust._bounds import neighbors, radius, spectral
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Incumbent
from skrobust._kernels.proofs import radius as kernels
from skrobust._model import Means
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.means.pairs import Pairs
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.means.spectral import SpectralProof
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import price_bound
from skrobust._runtime import running
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.reference.brute_force import free_optimum, limited_free_optimum
from tests.support.problems import problem_of, tune
from tests.support.tiny import distances, tiny_rows, tiny_weights

SEEDS = range(18)
OPTIONS = ["plain", "penalties", "budget"]


def solved(problem):
    return solve(problem.without_limits(), Settings(patience=2), np.random.default_rng(0))


def run(method, problem, effort="auto", solution=None):
    found = method.bound(
        problem, Incumbent(solution or solved(problem)), effort, np.random.default_rng(0)
    )
    if found is None:  # All prices are 0.
        return 0.0
    assert found.proof.value(problem) == pytest.approx(found.value, rel=3e-3)
    assert found.value <= found.proof.value(problem) + 1e-12 * abs(found.value)
    return found.value


def tiny_case(seed, option):
    """A tiny problem and its optimum."""
    X, weights, k = tiny_rows(seed), tiny_weights(seed), 1 + seed // 2 % 3
    options = {
        "plain": {},
        "penalties": {"penalties": np.random.default_rng(seed).choice([0, 1, 3, np.inf], len(X))},
        "budget": {"budget": 1.5},
    }[option]
    problem = problem_of(Means(X), k, weights, **options)
    return problem, free_optimum(X, k, weights, **options)


def least_price(costs, weights, opening_cost, sizes):
    sets = (
        list(rows) for size in sizes for rows in itertools.combinations(range(len(costs)), size)
    )
    return min((opening_cost + weights[S] @ costs[S] / 2) / weights[S].sum() for S in sets)


def balls(X, starts):
    starts = np.array(starts, dtype=np.intp)
    return starts, *kernels.enclose(X, starts)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("opening_cost", [0.0, 2.0])
def test_prices_are_the_least_over_all_sets(seed, opening_cost):
    X, weights = tiny_rows(seed).astype(float), tiny_weights(seed)
    costs, (prices, masses) = distances(X, X) ** 2, np.empty((2, 7))
    tolls = np.random.default_rng(seed).uniform(0, seed % 3, 7)
    expected = [least_price(row + tolls, weights, opening_cost, range(1, 8)) for row in costs]
    kernels.point_prices(
        X, weights, tolls, *balls(X, [0, 2, 3, 7]), opening_cost, 0, prices, masses
    )
    np.testing.assert_allclose(prices, expected, rtol=1e-12)
    kernels.table_prices(costs, weights, tolls, tolls, opening_cost, prices, masses)
    np.testing.assert_allclose(prices, expected, rtol=1e-12)
    kernels.sized_prices(costs, np.tile(weights, (7, 1)), opening_cost, 3, 4, prices, masses)
    expected = [least_price(row, weights, opening_cost, (3, 4)) for row in costs]
    np.testing.assert_allclose(prices, expected, rtol=1e-12)


def test_a_heavy_row_does_not_stall_the_prices():
    weights, (prices, masses) = np.array([1e-30, 1e-20, 0.3, 0.7]), np.empty((2, 1))
    for far in np.linspace(50, 51, 40):
        costs = np.array([[0, 1, far, far]])
        kernels.table_prices(costs, weights, np.zeros(4), np.zeros(1), 1e-22, prices, masses)
        assert prices[0] == pytest.approx(0.51)
        kernels.sized_prices(costs, weights[None], 1e-22, 1, 4, prices, masses)
        assert prices[0] == pytest.approx(0.51)


@pytest.mark.parametrize("opening_cost", [0.5, 50.0, 5e4])
@pytest.mark.parametrize("starts", [[0, 333], [0, 111, 222, 333], range(0, 334, 9), range(334)])
def test_prices_of_many_rows_pay_exactly_the_opening_cost(starts, opening_cost):
    X, labels = make_blobs(333, 3, random_state=0)
    X, weights = X[np.argsort(labels)], np.random.default_rng(0).uniform(0.1, 3, 333)
    (prices, masses), tolls = np.empty((2, 283)), 9 * (X[:, 0] - X[:, 0].min())
    kernels.point_prices(X, weights, tolls, *balls(X, starts), opening_cost, 50, prices, masses)
    surplus = prices[:, None] - (distances(X[50:], X) ** 2 + tolls) / 2
    np.testing.assert_allclose(np.maximum(surplus, 0) @ weights, opening_cost)
    np.testing.assert_allclose((surplus > 0) @ weights, masses)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("option", OPTIONS)
def test_radius_is_below_the_optimum_and_not_far(option, seed):
    problem, optimum = tiny_case(seed, option)
    assert 0.45 * optimum - 1e-6 <= run(radius, problem) <= optimum


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("option", OPTIONS)
def test_radius_holds_on_any_parts(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng = np.random.default_rng(seed)
    parts = Parts([rng.integers(7, size=rng.integers(4, 12)) for _ in range(3)], 7)
    labels = rng.integers(3, size=7)
    for opening_cost in np.geomspace(0.01, 100, 9):
        # The last tolls are so large that adding them to a distance loses its digits.
        for tolls in (None, rng.uniform(0, opening_cost, 7), np.full(7, 1e17 * rng.random())):
            assert RadiusProof(opening_cost, parts, labels, tolls=tolls).value(problem) <= optimum


def test_tolls_raise_the_radius_bound(monkeypatch):
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(600, 10))), 8)
    solution = solved(problem)
    with_tolls = run(radius, problem, solution=solution)
    tune(monkeypatch, radius, cost_toll=0)
    assert with_tolls > 1.05 * run(radius, problem, solution=solution)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("k", "min_size", "max_size", "n_outliers"),
    [(3, 2, None, 0), (3, 3, None, 1), (3, 1, 3, 0), (2, 3, 4, 0), (3, 2, 2, 1)],
)
def test_bounds_under_size_limits(seed, k, min_size, max_size, n_outliers):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    limits = {"min_size": min_size, "max_size": max_size, "has_limits": True}
    problem = problem_of(Means(X), k, weights, budget=n_outliers, **limits)
    optimum = limited_free_optimum(X, k, min_size, max_size, n_outliers, weights)
    assert run(radius, problem) <= optimum
    if min_size > 1:
        assert run(neighbors, problem) <= optimum
        assert NeighborsProof(np.array([[3.0, 4.0]])).value(problem) <= optimum


def test_size_limits_raise_the_radius_bound():
    X = np.array([[0.0], [0.0], [0.0], [10.0]])
    for limits in ({"min_size": 2}, {"max_size": 2}):
        problem = problem_of(Means(X), 2, has_limits=True, **limits)
        assert 24.9 <= run(radius, problem, solution=assign(problem, X[2:])) <= 50


def test_neighbors_bound_is_the_mean_over_the_nearest_rows():
    X = np.random.default_rng(0).normal(size=(600, 4)) + 1e6
    problem = problem_of(Means(X), 200, min_size=3, has_limits=True)
    expected = (np.sort(distances(X, X), axis=1)[:, :3] ** 2).mean(axis=1).sum() / 2
    value = run(neighbors, problem, solution=assign(problem, X[:200]))
    assert expected * (1 - 1e-6) <= value <= expected


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_spectral_bound(seed, k):
    X, weights = tiny_rows(seed, n_features=4), tiny_weights(seed)
    value, optimum = (
        run(spectral, problem_of(Means(X), k, weights)),
        free_optimum(X, k, weights),
    )
    assert value <= optimum
    if k == 1:
        assert value == pytest.approx(optimum, rel=1e-8)


def test_spectral_bound_survives_a_mean_that_cannot_be_stored():
    X = 2.0**52 + np.array([[0.0], [1.0]])
    assert 0.49 < SpectralProof().value(problem_of(Means(X), 1)) <= 0.5


@pytest.mark.parametrize("option", ["penalties", "budget"])
def test_spectral_bound_claims_nothing_when_rows_can_be_dropped(option):
    problem, _ = tiny_case(0, option)
    assert spectral.bound(problem, Incumbent(solved(problem)), "auto", None) is None
    assert SpectralProof().value(problem) == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_distances_are_close_and_never_too_large(dtype):
    X = random(60, 200, density=0.05, random_state=0).toarray()
    X[:, 0] += 1e5
    X[:2, 1] = 1e3, 1e3 + 0.01
    X[1, 2:], X[5] = X[0, 2:], 0
    X = X.astype(dtype)
    costs, expected = Pairs(csr_array(X)).costs(), distances(X, X) ** 2
    assert np.all(costs <= expected * (1 + 1e-13))
    np.testing.assert_allclose(costs, expected, atol=1e-6)


@pytest.mark.parametrize("method", [radius, spectral])
def test_sparse_rows_give_the_bound_of_dense_ones(method):
    X = random(150, 60, density=0.1, random_state=0, format="csr")
    dense, sparse = (problem_of(Means(rows), 3) for rows in (X.toarray(), X))
    solution = solved(dense)
    expected = run(method, dense, solution=solution)
    assert run(method, sparse, solution=solution) == pytest.approx(expected, rel=1e-4)


def test_radius_bound_on_digits():
    problem = problem_of(Means(load_digits().data.copy()), 10)
    solution = solved(problem)
    assert 0.8 <= run(radius, problem, solution=solution) / solution.objective <= 1


@pytest.fixture(scope="module")
def heavy_tails():
    return np.random.default_rng(0).lognormal(sigma=1.5, size=(10_000, 3))


def test_parts_share_out_every_row(heavy_tails):
    problem = problem_of(Means(heavy_tails), 5)
    parts = stratified_parts(problem, solved(problem), 500, np.random.default_rng(0))
    weights = np.concatenate([part.weights for part in parts.problems(problem)])
    np.testing.assert_allclose(np.bincount(np.concatenate(parts.rows), weights), 1.0)
    assert max(map(len, parts.rows)) <= 500
    assert len(weights) <= 2 * problem.n_rows


@pytest.mark.parametrize("options", [{}, {"budget": 100}, {"penalties": 500.0}])
def test_parts_lose_little_on_heavy_tails(heavy_tails, options):
    problem = problem_of(Means(heavy_tails), 5, **options)
    solution = solved(problem)
    whole = radius.on_parts(problem, solution, np.random.default_rng(0), problem.n_rows)[1]
    whole = price_bound(problem, *whole)
    assert 0.85 * whole <= run(radius, problem, solution=solution) <= solution.objective


def test_parts_give_one_bound_on_any_threads_and_in_processes(heavy_tails):
    problem = problem_of(Means(heavy_tails), 5)
    solution, values = solved(problem), set()
    for backend, n_jobs in [("threading", 1), ("threading", 2), ("loky", 2)]:
        with joblib.parallel_config(backend), running(n_jobs):
            values.add(run(radius, problem, solution=solution))
    assert len(values) == 1


def test_a_heavy_row_stands_once_in_every_part():
    rng = np.random.default_rng(0)
    problem = problem_of(Means(rng.normal(size=(2000, 3))), 2, np.r_[[1e4] * 10, np.ones(1990)])
    for rows in stratified_parts(problem, solved(problem), 200, rng).rows:
        assert sorted(rows[rows < 10]) == list(range(10))


def test_near_rows_go_to_different_parts():
    """Each of 64 tight groups in one cluster has a row for each part."""
    rng = np.random.default_rng(0)
    groups = rng.permutation(64 * 16) % 64
    X = rng.normal(size=(64, 12))[groups] + 1e-3 * rng.normal(size=(len(groups), 12))
    problem = problem_of(Means(X), 1)
    parts = stratified_parts(problem, solved(problem), 64, rng)
    assert np.array_equal(np.unique(np.concatenate(parts.rows)), np.arange(len(X)))
    shares = [len(np.unique(groups[rows])) / len(rows) for rows in parts.rows]
    assert np.mean(shares) > 0.85  # which would be 0.64 at random


def test_parts_of_many_rows_are_alike_although_the_rows_have_a_period():
    X = np.tile(np.arange(300.0), 1000)[:, None]
    problem = problem_of(Means(X), 2)
    solution = assign(problem, np.array([[75.0], [225.0]]))
    parts = stratified_parts(problem, solution, 1000, np.random.default_rng(0))
    weights = np.concatenate([part.weights for part in parts.problems(problem)])
    np.testing.assert_allclose(np.bincount(np.concatenate(parts.rows), weights), 1.0)
    for rows in parts.rows:
        assert abs(solution.labels[rows].mean() - 0.5) < 0.01  # random parts would stray by 0.05
        assert len(np.unique(X[rows])) > 250


def test_sparse_distances_with_unsorted_columns():
    X = random(60, 200, density=0.05, random_state=0, format="csr")[:, ::-1]
    X = csr_array(X)[:, np.random.default_rng(0).permutation(200)]
    expected = distances(X.toarray(), X.toarray()) ** 2
    np.testing.assert_allclose(Pairs(X).costs(), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_radius_bound_when_most_rows_are_outliers(monkeypatch, seed):
    tune(monkeypatch, radius, trial_rows=256)
    rng = np.random.default_rng(seed)
    centers = rng.uniform(-10, 10, (10, 10))
    blobs = np.tile(centers, (100, 1)) + 0.1 * rng.normal(size=(1000, 10))
    X = rng.permutation(np.vstack([blobs, rng.uniform(-10, 10, (4000, 10))]))
    problem = problem_of(Means(X), 10, budget=4000)
    solution = assign(problem, centers)
    assert 0.9 <= run(radius, problem, solution=solution) / solution.objective <= 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.usefixtures("large_paths")
def test_radius_records_the_parts_that_time_did_not_reach(monkeypatch, option, seed):
    problem, optimum = tiny_case(seed, option)
    incumbent, clock = Incumbent(solved(problem)), iter([1, 1])
    monkeypatch.setattr("skrobust._proofs.proof.time_left", lambda: next(clock, -1))
    found = radius.bound(problem, incumbent, "auto", np.random.default_rng(0))
    assert list(found.proof.unpriced) == list(range(1, len(found.proof.parts.rows))) != []
    assert found.value == pytest.approx(found.proof.value(problem), abs=3e-3 * optimum + 0.02)
    assert found.value <= found.proof.value(problem) <= optimum


@pytest.mark.parametrize("method", [radius, spectral, neighbors])
def test_a_bound_stops_after_the_time_limit_but_can_still_be_checked(method):
    X = tiny_rows(0, n_features=4)
    problem = problem_of(Means(X), 2, min_size=3, has_limits=True)
    arguments = problem, Incumbent(solved(problem)), "auto", np.random.default_rng(0)
    found = method.bound(*arguments)
    with running(time_limit=-1):
        assert method.bound(*arguments) is None
    assert found.proof.value(problem) == found.value > 0


def test_clusters_of_single_rows_do_not_mislead_the_sample_for_the_opening_cost(monkeypatch):
    X = np.random.default_rng(0).normal(size=(3000, 10))
    X[:40] *= 100
    problem = problem_of(Means(X), 45)
    incumbent = Incumbent(solve(problem, Settings(), np.random.default_rng(0)))

    def value(seed):
        return radius.bound(problem, incumbent, "auto", np.random.default_rng(seed)).value

    sampled = [value(seed) for seed in range(8)]
    tune(monkeypatch, radius, trial_rows=len(X))
    assert min(sampled) > 0.9 * value(0) > 0
