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
from skrobust._bounds.semidefinite import stages
from skrobust._coresets.sizing import Size
from skrobust._model import Means
from skrobust._proofs.certificate.records import from_record, to_record
from skrobust._proofs.means.semidefinite import Duals, _cut_matrix
from skrobust._proofs.proof import Proof
from skrobust._runtime import running
from tests.bounds.test_free_bounds import OPTIONS, SEEDS, run, solved, tiny_case
from tests.reference.brute_force import limited_free_optimum
from tests.support.problems import best_step, problem_of, tune
from tests.support.tiny import tiny_rows, tiny_weights


@pytest.fixture(autouse=True)
def short_open_rounds(monkeypatch):
    tune(monkeypatch, stages, tight_steps=20, min_progress=0.3)


def staged(problem, effort="tight", solution=None):
    found = best_step(stages.steps, problem, Incumbent(solution or solved(problem)), effort)
    assert found.proof.value(problem) == pytest.approx(found.value)
    return found.value


def check(problem, found, optimum):
    """A proof has the value that was claimed for it, also once stored, and that is a bound."""
    value = from_record(to_record(found.proof), Proof).value(problem)
    assert found.value - 1e-9 * optimum <= value <= optimum


@pytest.mark.parametrize("seed", SEEDS[:12])
@pytest.mark.parametrize("option", OPTIONS)
def test_bound_is_below_the_optimum_and_not_far(option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum > 1e-9:  # at no cost the gap is closed, and no method runs
        assert 0.45 * optimum <= run(semidefinite, problem) <= optimum


@pytest.mark.parametrize("seed", SEEDS[:12])
@pytest.mark.parametrize("option", OPTIONS)
def test_any_parts_and_any_duals_give_a_valid_bound(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng = np.random.default_rng(seed)
    poor = assign(problem, problem.geometry.at([0]) + 1)
    proof = semidefinite.Course(rng.integers(4, 8), 30).proven(problem, poor, rng)[0]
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
    assert 0.999 * optimum <= staged(problem_of(Means(X), 4)) <= optimum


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
        assert semidefinite.bound(problem, incumbent, "auto", np.random.default_rng(0)) is None


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("option", OPTIONS)
def test_every_step_is_below_the_optimum(either_path, option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum > 1e-9:
        # Aiming above the optimum lets a false bound show.
        solution = replace(solved(problem), objective=1.2 * optimum)
        found = list(stages.steps(problem, Incumbent(solution), "open", np.random.default_rng(0)))
        for step in found:
            check(problem, step, optimum)
        assert either_path or max(step.value for step in found) >= 0.6 * optimum


def test_each_share_that_is_done_raises_the_bound(monkeypatch):
    tune(monkeypatch, semidefinite, min_part=Size(100, 1), max_part=200)
    tune(monkeypatch, radius, min_part=Size(50, 1), work_share=0)
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(800, 10))), 3)
    incumbent = Incumbent(solved(problem))
    found = list(stages.steps(problem, incumbent, "tight", np.random.default_rng(0)))
    rises = np.diff([step.value for step in found]) / incumbent.solution.objective
    assert rises.min() >= 0
    assert np.all(rises[:11] > 0.002)  # three stages of four shares
    assert [found[at].proof.method for at in (0, -1)] == ["radius", "semidefinite"]


@pytest.mark.parametrize("seed", range(4))
def test_open_bound_holds_under_size_limits(seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    problem = problem_of(Means(X), 3, weights, budget=1, min_size=3, has_limits=True)
    value = staged(problem, "open", assign(problem, problem.geometry.at([0, 1])))
    assert value <= limited_free_optimum(X, 3, 3, None, 1, weights)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("option", OPTIONS)
def test_any_cuts_give_a_valid_bound(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng, poor = np.random.default_rng(seed), assign(problem, problem.geometry.at([0]) + 1)
    proof = semidefinite.Course(7, 15, 20).proven(problem, poor, rng)[0]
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
    tune(monkeypatch, stages, min_progress=0.1)
    rng = np.random.default_rng(0)
    problem = problem_of(Means(rng.random((60, 2))), 5, rng.uniform(0.5, 2, 60))
    solution = solved(problem)
    plain, cut = run(semidefinite, problem, solution=solution), staged(problem, "open", solution)
    assert 0 <= solution.objective - cut <= 0.5 * (solution.objective - plain)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("option", OPTIONS)
def test_duals_on_a_share_of_the_rows_give_a_bound(monkeypatch, option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum < 1e-9:
        return
    tune(monkeypatch, semidefinite, min_part=Size(4, 1), work_factor=1)
    work = semidefinite.Course(4, semidefinite.TUNING.n_steps).work(problem)
    monkeypatch.setattr(semidefinite, "default_work", lambda _: work / 2)
    solution = replace(solved(problem), objective=1.2 * optimum)
    found = semidefinite.bound(problem, Incumbent(solution), "auto", np.random.default_rng(seed))
    assert [proof.method for proof in found.proof.proofs] == ["semidefinite", "radius"]
    check(problem, found, optimum)


def test_the_default_bound_fades_without_a_jump(monkeypatch):
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(2000, 10))), 4)
    solution, tuning = solved(problem), semidefinite.TUNING
    needed = semidefinite.Course(tuning.min_part(4), tuning.n_steps).work(problem)
    tune(monkeypatch, semidefinite, work_factor=1, min_share=0)
    values = [run(radius, problem, solution=solution)]
    for excess in np.geomspace(tuning.fading, 1, 5)[1:]:
        monkeypatch.setattr(semidefinite, "default_work", lambda _, work=needed / excess: work)
        values.append(run(semidefinite, problem, solution=solution))
    assert 0 < np.diff(values).min() <= np.diff(values).max() < 0.4 * (values[-1] - values[0])


def test_threads_do_not_change_the_open_bound(monkeypatch):
    tune(monkeypatch, semidefinite, min_part=Size(20, 1), max_part=50)
    tune(monkeypatch, radius, min_part=Size(10, 1), work_share=0)
    tune(monkeypatch, stages, n_pieces=1)
    problem = problem_of(Means(np.random.default_rng(0).normal(size=(150, 4))), 3)
    solution, values = solved(problem), set()
    for n_jobs in (1, 2):
        with running(n_jobs):
            values.add(staged(problem, "open", solution))
    assert len(values) == 1


@pytest.mark.parametrize("light", [1e-6, 1e-15, 1e-90])
@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_cuts_with_extreme_weights(unit, light):
    X = np.random.default_rng(0).random((40, 2)) * unit
    problem = problem_of(Means(X), 4, np.where(np.arange(40) % 5, 1.0, light))
    assert 0.9 <= staged(problem, "open") / solved(problem).objective <= 1
