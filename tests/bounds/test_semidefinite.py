"""The semidefinite bound alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import random
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.preprocessing import scale

from skrobust._bounds.partition import Parts
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.semidefinite import relaxation as semidefinite
from skrobust._model import Means
from skrobust._runtime import running
from tests.bounds.test_free_bounds import OPTIONS, SEEDS, run, solved, tiny_case
from tests.reference.brute_force import limited_free_optimum
from tests.support.problems import problem_of
from tests.support.tiny import tiny_rows, tiny_weights


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("option", OPTIONS)
def test_bound_is_below_the_optimum_and_not_far(option, seed):
    problem, optimum = tiny_case(seed, option)
    if optimum > 1e-9:  # at no cost the gap is closed, and no method runs
        assert 0.45 * optimum <= run(semidefinite, problem, "tight") <= optimum


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("option", OPTIONS)
def test_any_parts_and_any_duals_give_a_valid_bound(option, seed):
    problem, optimum = tiny_case(seed, option)
    rng = np.random.default_rng(seed)
    parts = Parts([rng.permutation(7)[: rng.integers(5, 8)] for _ in range(2)], 7)
    poor = problem.evaluate(problem.geometry.at([0]) + 1)
    proof = semidefinite.on_parts(problem, poor, parts, 30).proof
    assert proof.value(problem) <= optimum
    for factor in (0.0, 0.9, -1.0):
        duals = [
            replace(one, prices=one.prices * 1.2, scale=one.scale * factor) for one in proof.duals
        ]
        assert replace(proof, duals=duals).value(problem) <= optimum


@pytest.mark.parametrize("seed", SEEDS)
def test_bound_holds_under_size_limits(seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    problem = problem_of(Means(X), 3, weights, budget=1, min_size=3, has_limits=True)
    value = run(semidefinite, problem, solution=problem.evaluate(problem.geometry.at([0, 1])))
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
