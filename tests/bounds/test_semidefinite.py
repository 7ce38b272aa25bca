"""The semidefinite bound alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import random
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.preprocessing import scale

from skrobust._assign import assign
from skrobust._bounds import radius
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.semidefinite import relaxation as semidefinite
from skrobust._coresets.sizing import Size
from skrobust._model import Means
from skrobust._proofs.certificate.records import from_record, to_record
from skrobust._proofs.means.semidefinite import Duals, _cut_matrix
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import Proof
from skrobust._runtime import running
from tests.bounds.test_free_bounds import OPTIONS, SEEDS, run, solved, tiny_case
from tests.reference.brute_force import free_optimum, limited_free_optimum
from tests.support.problems import problem_of, tune
from tests.support.tiny import tiny_rows, tiny_weights


@pytest.fixture(autouse=True)
def short_open_rounds(monkeypatch):
    tune(monkeypatch, semidefinite, cut_steps=10, growth=4, min_progress=1.0)


@pytest.mark.parametrize("seed", SEEDS[:12])
@pytest.mark.parametrize("option", OPTIONS)
def test_bound_is_below_the_optimum_and_not_far(option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum > 1e-9:  # at no cost the gap is closed, and no method runs
        assert 0.45 * optimum <= run(semidefinite, problem, "tight") <= optimum


@pytest.mark.parametrize("seed", SEEDS[:12])
@pytest.mark.parametrize("option", OPTIONS)
def test_any_parts_and_any_duals_give_a_valid_bound(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng = np.random.default_rng(seed)
    parts = Parts([rng.permutation(7)[: rng.integers(5, 8)] for _ in range(2)], 7)
    poor = assign(problem, problem.geometry.at([0]) + 1)
    proof = semidefinite.on_parts(problem, poor, parts, semidefinite.Course(30)).proof
    assert proof.value(problem) <= optimum
    for factor in (0.0, 0.9, -1.0):
        duals = [
            replace(one, prices=one.prices * 1.2, scale=one.scale * factor) for one in proof.duals
        ]
        assert replace(proof, duals=duals).value(problem) <= optimum


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_bound_holds_under_size_limits(seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    problem = problem_of(Means(X), 3, weights, budget=1, min_size=3, has_limits=True)
    value = run(semidefinite, problem, solution=assign(problem, problem.geometry.at([0, 1])))
    assert value <= limited_free_optimum(X, 3, 3, None, 1, weights)


def test_bound_nears_the_optimum_where_the_relaxation_is_exact():
    X, labels = make_blobs(200, 10, centers=4, random_state=0)
    optimum = sum(X[labels == label].var(axis=0).sum() * 50 for label in range(4))
    assert 0.999 * optimum <= run(semidefinite, problem_of(Means(X), 4), "tight") <= optimum


@pytest.mark.parametrize("unit", [1e-40, 1.0, 1e40])
def test_bound_on_iris_in_any_unit(unit):
    problem = problem_of(Means(load_iris().data * unit), 3, weights=unit)
    assert 0.95 <= run(semidefinite, problem) / unit**3 / 78.8514 <= 1


def test_weights_beyond_the_range_of_float32():
    X = scale(load_wine().data).copy(order="C")
    problem = problem_of(Means(X), 3, np.where(np.arange(len(X)) % 5, 1.0, 1e-90))
    assert 0.95 <= run(semidefinite, problem) / solved(problem).objective <= 1


def test_sparse_rows_give_the_bound_of_dense_ones():
    X = random(150, 60, density=0.1, random_state=0, format="csr")
    dense, sparse = (problem_of(Means(rows), 3) for rows in (X.toarray(), X))
    solution = solved(dense)
    expected = run(semidefinite, dense, solution=solution)
    assert run(semidefinite, sparse, solution=solution) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("n_rows", [450, 1500])
def test_threads_do_not_change_the_bound(n_rows):
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(n_rows, 8))), 3)
    solution, values = solved(problem), set()
    for n_jobs in (1, 2):
        with running(n_jobs):
            values.add(run(semidefinite, problem, solution=solution))
    assert len(values) == 1


def test_no_part_starts_after_the_time_limit():
    problem, _ = tiny_case(2, "plain")
    incumbent = Incumbent(solved(problem))
    with running(time_limit=-1):
        assert semidefinite.bound(problem, incumbent, "tight", np.random.default_rng(0)) is None


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("option", OPTIONS)
def test_open_bound_is_below_the_optimum(either_path, option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum > 1e-9:
        incumbent = Incumbent(solved(problem), target_gap=0.001)
        found = semidefinite.bound(problem, incumbent, "open", np.random.default_rng(0))
        stored = from_record(to_record(found.proof), Proof)
        assert stored.value(problem) == pytest.approx(found.value)
        assert (0 if either_path else 0.6) * optimum <= max(found.value, 0) <= optimum


@pytest.mark.parametrize("seed", range(4))
def test_open_bound_holds_under_size_limits(seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    problem = problem_of(Means(X), 3, weights, budget=1, min_size=3, has_limits=True)
    value = run(semidefinite, problem, "open", assign(problem, problem.geometry.at([0, 1])))
    assert value <= limited_free_optimum(X, 3, 3, None, 1, weights)


@pytest.mark.parametrize("options", [{}, {"budget": 1.5}, {"penalties": 1.0}])
def test_open_bound_merges_equal_rows(options):
    X = np.random.default_rng(0).normal(size=(5, 2))[[0, 1, 2, 3, 4, 0, 0]]
    problem = problem_of(Means(X), 2, tiny_weights(1), **options)
    found = semidefinite.bound(problem, Incumbent(solved(problem)), "open", None)
    optimum = free_optimum(X, 2, tiny_weights(1), **options)
    assert found.proof.parts.n_rows == 5
    assert 0.6 * optimum <= found.proof.value(problem) <= optimum


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("option", OPTIONS)
def test_any_cuts_give_a_valid_bound(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng, poor = np.random.default_rng(seed), assign(problem, problem.geometry.at([0]) + 1)
    plan, parts = semidefinite.Course(15, 20), Parts([np.arange(7)], 7)
    proof = semidefinite.on_parts(problem, poor, parts, plan).proof
    cuts = rng.integers(7, size=(9, 3), dtype=np.uint16)
    for size in (1e-4, 1e-2, 1e30):
        multipliers = (size * rng.normal(size=9)).astype(np.float32)
        duals = replace(proof.duals[0], cuts=cuts, multipliers=multipliers)
        assert replace(proof, duals=[duals]).value(problem) <= optimum
    for wrong in (cuts + 7, cuts[1:], cuts[:, :2]):
        with pytest.raises(ValueError, match=r"cut|shape"):
            replace(proof, duals=[replace(duals, cuts=wrong)]).value(problem)


def test_no_cut_is_negative_for_any_cluster():
    rng = np.random.default_rng(0)
    part = problem_of(Means(np.zeros((4, 1))), 1, rng.uniform(0.1, 10, 4))
    vectors = np.array(list(np.ndindex(2, 2, 2, 2))) * np.sqrt(part.weights)
    for cut in np.ndindex(4, 4, 4):
        duals = Duals(None, None, 1.0, np.array([cut]), np.ones(1))
        assert np.all(np.sum(vectors @ _cut_matrix(part, duals) * vectors, 1) >= 0)


def test_cuts_close_much_of_the_gap_on_uniform_rows(monkeypatch):
    tune(monkeypatch, semidefinite, cut_steps=40)
    rng = np.random.default_rng(0)
    problem = problem_of(Means(rng.random((60, 2))), 5, rng.uniform(0.5, 2, 60))
    solution = solved(problem)
    tight, cut = (run(semidefinite, problem, effort, solution) for effort in ("tight", "open"))
    assert 0 <= solution.objective - cut <= 0.5 * (solution.objective - tight)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("option", OPTIONS)
def test_radius_prices_stand_in_for_parts_that_are_not_reached(monkeypatch, option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum < 1e-9:
        return
    rng, solution = np.random.default_rng(seed), solved(problem)
    parts, clock = Parts([rng.permutation(7)[:6] for _ in range(3)], 7), iter([False])
    monkeypatch.setattr(semidefinite, "out_of_time", lambda: next(clock, True))
    stand_ins = radius.price_parts(problem, solution, parts, rng)
    found = semidefinite.on_parts(problem, solution, parts, semidefinite.Course(15), stand_ins)
    assert found.proof.duals[1:] == [None, None]
    stored = from_record(to_record(found.proof), Proof)
    assert found.value == pytest.approx(stored.value(problem))
    assert found.value <= optimum
    with pytest.raises(ValueError, match="negative"):
        replace(stored, opening_cost=-1.0).value(problem)


def test_threads_do_not_change_the_open_bound(monkeypatch):
    tune(monkeypatch, semidefinite, min_part=Size(40, 1), max_part=50)
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(150, 4))), 3)
    solution, values = solved(problem), set()
    for n_jobs in (1, 2):
        with running(n_jobs):
            values.add(run(semidefinite, problem, "open", solution))
    assert len(values) == 1


@pytest.mark.parametrize("light", [1e-6, 1e-15, 1e-90])
@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_cuts_with_extreme_weights(unit, light):
    X = np.random.default_rng(0).random((40, 2)) * unit
    problem = problem_of(Means(X), 4, np.where(np.arange(40) % 5, 1.0, light))
    assert 0.9 <= run(semidefinite, problem, "open") / solved(problem).objective <= 1
