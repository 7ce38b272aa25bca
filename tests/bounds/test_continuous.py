"""The continuous LP bound alone, against enumeration and HiGHS."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_diabetes, load_iris, make_blobs

from skrobust import PrimalDualKMeans
from skrobust._assign import assign
from skrobust._bounds.continuous_lp import column_generation as continuous
from skrobust._bounds.continuous_lp import planning, pool, pricing, tree
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.rounds import Allowance
from skrobust._model import Means
from skrobust._proofs.means import boxes
from skrobust._proofs.means.boxes import largest_gain
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.grid import spread
from skrobust._runtime import running
from tests.reference.brute_force import free_optimum, limited_free_optimum
from tests.support.free_problems import lp_optimum, subsets
from tests.support.problems import best_step, problem_of, size_limits, tune
from tests.support.tiny import tiny_rows, tiny_weights

IRIS_OPTIMA = {3: 78.851441, 6: 39.039987}  # Aloise, Hansen and Liberti
OPTIONS = ["plain", "penalties", "budget", "limits"]


def tiny_problem(seed, option):
    """A problem and its optimum."""
    rng = np.random.default_rng([seed, 2])
    X, weights = tiny_rows(seed, n_features=1 + seed % 5), tiny_weights(seed)
    k = min(2 + seed % 2, len(np.unique(X, axis=0)) - 1)
    if option == "limits":
        sizes = [(2, None), (1, 4), (3, 4), (2, 4)][seed % 4]
        budget = int(rng.integers(3))
        limits = {"min_size": sizes[0], "max_size": sizes[1], "budget": budget, "has_limits": True}
        optimum = limited_free_optimum(X, k, *sizes, budget, weights)
        return problem_of(Means(X), k, weights, **limits), optimum
    options = {
        "plain": {},
        "penalties": {"penalties": rng.choice([0.0, 0.3, 2.0, np.inf], 7) if seed % 5 else 0.7},
        "budget": {"budget": rng.choice([0.5, 1.0, 2.3])},
    }[option]
    return problem_of(Means(X), k, weights, **options), free_optimum(X, k, weights, **options)


def bound_of(problem, centers, effort="auto", cost=None):
    solution = assign(problem, np.asarray(centers, dtype=float))
    incumbent = Incumbent(solution if cost is None else replace(solution, objective=cost))
    return best_step(continuous.steps, problem, incumbent, effort)


def kmeans(X, k):
    return KMeans(k, n_init=3, random_state=0).fit(X).cluster_centers_


def four_blobs(n_rows):
    centers = np.array([[0.0, 0.0], [5.0, 0.0], [0.0, 5.0], [6.0, 6.0]])
    return make_blobs(n_rows, centers=centers, random_state=0)[0], centers


def gain_case(seed, n_features=None):
    """Rows with prices of either sign, size limits, and the largest gain over all sets of rows."""
    rng = np.random.default_rng(seed)
    X = tiny_rows(seed, 11, n_features or 1 + seed % 5).astype(float)
    weights = tiny_weights(seed, 11)
    prices = rng.uniform(-0.2, 1, 11) * rng.choice([0.5, 4, 30])
    min_size, max_size = [(1, None), (4, None), (1, 3), (3, 5), (6, 6), (1, None), (11, 11)][
        seed % 7
    ]
    problem = problem_of(
        Means(X), 1, weights, min_size=min_size, max_size=max_size, has_limits=True
    )
    members, costs = subsets(X, weights, min_size, max_size)
    gains = members @ (weights * prices) - costs
    return problem, prices, gains.max() if min_size > 1 else max(gains.max(), 0.0)


@pytest.mark.parametrize("seed", range(35))
def test_box_search_finds_the_largest_gain(seed):
    problem, prices, gain = gain_case(seed)
    proven = largest_gain(problem, prices, -1e6, 1e-6, 1e8)
    assert gain <= proven.level <= gain + 1e-5 + 1e-9 * abs(gain)
    assert gain - 1e-5 - 1e-9 * abs(gain) <= proven.gains.max() <= gain + 1e-9 * (1 + abs(gain))


@pytest.mark.parametrize("n_features", [1, 2, 3, 5, 8, 12])
def test_no_box_is_closed_around_a_centre_just_above_the_level(n_features):
    for seed in range(28):
        problem, prices, gain = gain_case(seed, n_features)
        unit = 2.0 ** [0, -200, 200][seed % 3]
        problem = problem.with_geometry(Means(unit * problem.geometry.X))
        if boxes.can_lower(problem):  # Copies of the rows fill several blocks of the kernel.
            X, weights = problem.geometry.X.repeat(32, axis=0), problem.weights.repeat(32) / 32
            problem, prices = problem_of(Means(X), 1, weights), prices.repeat(32)
        level, slack = unit**2 * (gain - 1e-7 * abs(gain)), unit**2 * 1e-8 * (1 + abs(gain))
        assert largest_gain(problem, unit**2 * prices, level, slack, 1e8).level >= unit**2 * gain


@pytest.mark.parametrize("sizes", [(1, None), (1, 40), (150, None), (90, 110)])
def test_box_search_on_many_rows_agrees_with_a_fine_grid(sizes):
    rng = np.random.default_rng(0)
    X, prices, weights = rng.random((400, 2)), rng.uniform(0, 0.1, 400), rng.uniform(0.5, 2, 400)
    problem = problem_of(
        Means(X), 1, weights, min_size=sizes[0], max_size=sizes[1], has_limits=True
    )
    grid = np.array(list(itertools.product(np.linspace(0, 1, 101), repeat=2)))
    values = -np.sort(weights * (((grid[:, None] - X) ** 2).sum(axis=2) - prices), axis=1)
    gain = np.cumsum(values, axis=1)[:, sizes[0] - 1 : sizes[1]].max()
    # At an offset u from the best centre, its own rows lose their weight times |u|².
    assert gain <= largest_gain(problem, prices, -1e6, 1e-6, 1e8).level <= gain + 400 * 2 * 5e-5


def test_box_search_is_valid_wherever_it_stops():
    rng = np.random.default_rng(0)
    problem, prices = problem_of(Means(rng.random((300, 7))), 1), np.full(300, 0.4)
    done = largest_gain(problem, prices, 0.0, 1e-6, 1e9)
    for ceiling in (-np.inf, 3 * done.level):
        levels = [
            largest_gain(problem, prices, 0.0, 1e-6, done.work * share, ceiling).level
            for share in (1e-6, 0.1, 0.4)
        ]
        assert levels[0] > levels[2] > done.level
        assert levels[1] > done.level


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("seed", range(10))
def test_bound_is_below_the_optimum_and_reaches_the_lp(seed, option):
    problem, optimum = tiny_problem(seed, option)
    X, k = problem.geometry.X, problem.n_clusters
    found = bound_of(problem, X[:k], "tight", cost=optimum)
    if optimum < 1e-12:
        assert found is None or found.value <= optimum
        return
    assert 0.98 * lp_optimum(problem) <= found.value <= optimum
    assert found.proof.value(problem) == found.value


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("seed", range(18, 28))
def test_bound_is_valid_with_a_poor_solution_and_no_time(seed, option):
    problem, optimum = tiny_problem(seed, option)
    with running(n_jobs=1, time_limit=-1.0):
        found = bound_of(problem, problem.geometry.X[: problem.n_clusters] + 0.5)
    assert found is None or found.proof.value(problem) == found.value <= optimum


@pytest.mark.parametrize("seed", range(18))
def test_any_proof_is_valid(seed):
    problem, optimum = tiny_problem(seed, ["plain", "budget", "limits"][seed // 2 % 3])
    X, rng = problem.geometry.X, np.random.default_rng(seed)
    found = bound_of(problem, X[: problem.n_clusters] + 0.5, cost=optimum)
    frame = found.proof.frame
    for forged in (
        replace(found.proof, gain=found.proof.gain / 2),
        replace(found.proof, gain=0.0, work=0, prices=found.proof.prices * 1.5),
        replace(
            found.proof, frame=Frame(frame.origin, 3 * frame.axes), prices=9 * found.proof.prices
        ),
        replace(found.proof, frame=Frame(X[0] + 1e15, rng.normal(size=frame.axes.shape))),
    ):
        assert forged.value(problem) <= optimum


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("seed", [0, 2, 6, 7, 10, 11])
def test_bound_on_a_grid_is_below_the_optimum_of_the_rows(seed, option, monkeypatch):
    problem, optimum = tiny_problem(seed, option)
    X = problem.geometry.X
    spacing = [0.3, 1.0, 2.0][seed // 5 % 3] * np.sqrt(optimum / problem.weights.sum())
    frame = Frame(X[0].astype(float), np.eye(X.shape[1]), spacing)
    plan = planning.Plan(frame, Allowance(1e8), pricing.Forecast(1e3), 1000, 1e-3, False)
    monkeypatch.setattr(planning, "plan_for", lambda *_: plan)
    found = bound_of(problem, X[: problem.n_clusters] + 0.5, cost=optimum)
    assert found is None or found.proof.value(problem) == found.value <= optimum


@pytest.mark.parametrize("n_features", [1, 2, 3, 4])
def test_a_grid_adds_its_variance_to_the_cost_at_any_centre(n_features):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(500, n_features)), rng.uniform(0.1, 3, 500)
    nodes, variance = spread(problem_of(Means(X), 1, weights), 0.7)
    for center in 3 * rng.normal(size=(5, n_features)):
        on_nodes = nodes.weights @ ((nodes.geometry.X - center) ** 2).sum(axis=1)
        assert on_nodes - variance == pytest.approx(weights @ ((X - center) ** 2).sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"penalties": 5.0}, {"budget": 5000.0}])
def test_many_rows_are_proven_on_a_grid(options):
    X, centers = four_blobs(150_000)
    problem = problem_of(Means(X), 4, **options)
    found = bound_of(problem, centers)
    assert len(found.proof.prices) < len(X) / 4
    assert found.proof.value(problem) == found.value
    assert 0.95 <= found.value / assign(problem, centers).objective <= 1


@pytest.mark.parametrize("k", IRIS_OPTIMA)
def test_auto_is_tight_on_iris(k):
    X = load_iris().data
    found = bound_of(problem_of(Means(X), k), kmeans(X, k))
    assert 0.99 * IRIS_OPTIMA[k] <= found.value <= IRIS_OPTIMA[k]


@pytest.mark.parametrize("change", [lambda X: X * 1e-60, lambda X: X * 1e60, csr_array])
def test_units_and_sparse_rows_do_not_matter(change):
    X = load_iris().data
    scale = change(X).max() / X.max()
    found = bound_of(problem_of(Means(change(X)), 3), scale * kmeans(X, 3))
    assert 0.99 * IRIS_OPTIMA[3] <= found.value / scale**2 <= IRIS_OPTIMA[3]


def test_rows_near_a_plane_in_many_dimensions_are_projected():
    rng = np.random.default_rng(0)
    flat = make_blobs(300, centers=4, random_state=0)[0]
    X = flat @ np.linalg.qr(rng.normal(size=(40, 2)))[0].T + 1e-4 * rng.normal(size=(300, 40))
    problem, centers = problem_of(Means(X), 4), kmeans(X, 4)
    found = bound_of(problem, centers)
    assert found.proof.frame.axes.shape == (40, 2)
    assert 0.98 <= found.value / assign(problem, centers).objective <= 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalties": 5.0},
        {"budget": 500.0},
        {"min_size": 1500, "max_size": 3000, "budget": 100, "has_limits": True},
    ],
)
def test_prices_of_cells_are_proven_on_all_rows(options, monkeypatch):
    monkeypatch.setattr(planning, "grids", lambda *_: [])
    X, centers = four_blobs(10_000)
    problem = problem_of(Means(X), 4, **options)
    found, solution = bound_of(problem, centers), assign(problem, centers)
    assert problem.is_feasible(solution)
    assert len(found.proof.prices) == len(X)
    assert 0.9 <= found.value / solution.objective <= 1


def test_size_limits_raise_the_bound():
    X = load_iris().data
    problem = problem_of(Means(X), 3, min_size=50, max_size=50, has_limits=True)
    optimum = 81.2778  # Piccialli and Sudoso
    assert 0.99 * optimum <= bound_of(problem, kmeans(X, 3), cost=optimum).value <= optimum


@pytest.mark.parametrize("effort", ["auto", "tight"])
def test_sites_of_the_lp_replace_a_poor_solution(effort):
    X = load_iris().data
    problem = problem_of(Means(X), 3)
    incumbent = Incumbent(
        assign(problem, X[[0, 1, 100]]), lambda centers, _: problem.nearest(centers)
    )
    best_step(continuous.steps, problem, incumbent, effort)
    assert incumbent.solution.objective <= 1.01 * IRIS_OPTIMA[3]


@pytest.mark.parametrize(("shape", "k"), [((200, 30), 3), ((50, 100), 3), ((20_000, 6), 5000)])
def test_declines_many_dimensions_or_clusters(shape, k):
    X = np.random.default_rng(0).normal(size=shape)
    assert bound_of(problem_of(Means(X), k), X[:k]) is None


@pytest.fixture
def local_paths(monkeypatch):
    """Use tiles and a pool in pieces on a few rows."""
    tune(monkeypatch, boxes, tile_rows=1, tile_overlap=1.9, min_piece=1, usual_piece=10_000)
    tune(monkeypatch, pool, min_shared=0)


@pytest.mark.parametrize("seed", range(21))
def test_tiles_find_the_largest_gain(seed, local_paths):
    problem, prices, gain = gain_case(seed)
    level = largest_gain(problem, prices, -1e6, 1e-3, 1e8).level
    assert gain <= level <= gain + 2e-3 + 1e-9 * abs(gain)


@pytest.mark.parametrize("max_work", [1, 1e8])
@pytest.mark.parametrize("seed", range(21))
def test_no_cluster_gains_more_than_the_level_at_lowered_prices(seed, max_work, local_paths):
    problem, prices, gain = gain_case(seed)
    level = (0.2, 0.5, 0.9)[seed % 3] * gain
    proven = largest_gain(problem, prices, level, 0.01 * abs(level) + 1e-6, max_work, lowers=True)
    members, costs = subsets(problem.geometry.X, problem.weights, *size_limits(problem))
    assert np.all(proven.prices <= prices)
    assert (members @ (problem.weights * proven.prices) - costs).max() <= proven.level
    if boxes.can_lower(problem) and max_work > 1 and level > 1e-3:
        assert proven.level == level


def test_lowered_prices_on_many_rows_hold_on_a_fine_grid(monkeypatch):
    tune(monkeypatch, boxes, tile_rows=100)
    rng = np.random.default_rng(0)
    X, prices, weights = rng.random((600, 2)), rng.uniform(0, 0.02, 600), rng.uniform(0.5, 2, 600)
    proven = largest_gain(problem_of(Means(X), 1, weights), prices, 0.1, 1e-3, 1e9, lowers=True)
    grid = np.array(list(itertools.product(np.linspace(0, 1, 101), repeat=2)))
    gains = np.maximum(proven.prices - cdist(grid, X, "sqeuclidean"), 0) @ weights
    assert 0.095 < gains.max() <= proven.level == 0.1


@pytest.mark.parametrize("effort", ["auto", "open"])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("seed", [1, 7])
def test_local_paths_are_below_the_optimum(seed, option, effort, local_paths, monkeypatch):
    tune(monkeypatch, tree, max_values=0)
    tune(monkeypatch, pricing, min_smoothing=1e-3)
    problem, optimum = tiny_problem(seed, option)
    found = bound_of(problem, problem.geometry.X[: problem.n_clusters], effort, cost=optimum)
    assert 0.9 * lp_optimum(problem) <= found.proof.value(problem) == found.value <= optimum


def test_many_clusters_of_unlike_density():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 2)) * rng.lognormal(size=(1500, 1))
    problem, centers = problem_of(Means(X), 80), kmeans(X, 80)
    found = bound_of(problem, centers)
    assert found.proof.value(problem) == found.value
    assert 0.85 <= found.value / assign(problem, centers).objective <= 1


def test_open_effort_stops_at_the_goal():
    X = load_iris().data
    problem, values = problem_of(Means(X), 6), []
    solution = replace(assign(problem, kmeans(X, 6)), objective=IRIS_OPTIMA[6])
    for target in (0.2, 0.002):
        incumbent = Incumbent(solution, target_gap=target)
        values.append(best_step(continuous.steps, problem, incumbent, "open").value)
        assert incumbent.goal <= values[-1] <= IRIS_OPTIMA[6]
    assert values[0] < values[1]


def test_open_effort_declines_many_dimensions():
    X = np.random.default_rng(0).normal(size=(5000, 14))
    with running(time_limit=60):
        assert bound_of(problem_of(Means(X), 10), X[:10], "open") is None


@pytest.mark.parametrize("constant", [0.0, 7.3])
def test_constant_columns_are_no_dimensions(constant):
    X = np.pad(four_blobs(300)[0], ((0, 0), (60, 40)), constant_values=constant)
    problem, centers = problem_of(Means(X), 4), kmeans(X, 4)
    assert 0.98 <= bound_of(problem, centers).value / assign(problem, centers).objective <= 1


def test_size_limits_are_not_lost_to_a_grid(monkeypatch):
    tune(monkeypatch, planning, proof_share=0.03)
    X = np.random.default_rng(0).exponential(size=(3000, 1))
    problem = problem_of(Means(X), 3, max_size=1000, has_limits=True)
    centers = np.sort(X, axis=0).reshape(3, -1, 1).mean(axis=1)
    assert 0.97 <= bound_of(problem, centers).value / assign(problem, centers).objective <= 1


@pytest.mark.parametrize(("shape", "k"), [((600, 3), 5), ((2500, 2), 50)])
def test_threads_do_not_change_the_proof(shape, k):
    X = np.random.default_rng(0).random(shape)
    problem, centers, proofs = problem_of(Means(X), k), kmeans(X, k), []
    for n_jobs in (1, 2):
        with running(n_jobs):
            found = bound_of(problem, centers)
        assert found.value > 0
        proofs.append(pickle.dumps(found))
    assert proofs[0] == proofs[1]


def test_a_coarse_grid_is_used_where_it_beats_the_radius_bound():
    X = np.random.default_rng(0).normal(size=(30_000, 3))
    model = PrimalDualKMeans(32, random_state=0).fit(X)
    assert model.bound_method_ == "continuous"
    assert 0 < model.optimality_gap_ < 0.42  # the radius bound leaves 0.52


def test_cells_keep_to_their_clusters_and_are_nearly_as_tight_as_kmeans():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(2000, 3)), rng.uniform(0.5, 2, 2000)
    clusters = (X[:, 0] > 0).astype(np.intp)
    coreset = RowCoreset.of(problem_of(Means(X), 2, weights), clusters, 100)
    n_cells = coreset.cells.n_rows
    assert 70 <= n_cells <= 130
    assert set(coreset.means(clusters)) == {0.0, 1.0}
    best = KMeans(n_cells, random_state=0).fit(X, sample_weight=weights).inertia_
    assert weights @ coreset.offsets < 2 * best


def test_a_small_table_of_eight_columns_has_a_narrow_gap():
    model = PrimalDualKMeans(4, random_state=0).fit(load_diabetes().data[:150, :8])
    assert model.bound_method_ == "continuous"
    assert 0 < model.optimality_gap_ < 0.015
