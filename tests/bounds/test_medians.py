"""Each bound for free medians alone, against brute force."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from skrobust._assign import assign
from skrobust._bounds import dual_ascent, selection
from skrobust._bounds.medians import all_points, grid, on_rows, single
from skrobust._bounds.proof import ByEffort, Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._model import Limits, Problem
from skrobust._model.geometry.medians import CoordinateMedians, GeometricMedians
from skrobust._proofs.medians import boxes
from skrobust._proofs.medians.single import SingleProof
from skrobust._proofs.proof import Proof, checked_value
from tests.reference.medians import least_costs, median_optimum
from tests.support.problems import best_step, tune

GEOMETRIES = {"euclidean": GeometricMedians, "cityblock": CoordinateMedians}
OPTIONS = ["weights", "penalties", "budget", "minimum", "maximum", "sizes and budget"]
each_metric = pytest.mark.parametrize("metric", GEOMETRIES)


def rows(seed, n_rows=7):
    """Plain rows, rows with ties or far from the origin, or a far row and a constant column."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 2))
    far = np.column_stack([X * np.append(1e4, np.ones(n_rows - 1))[:, None], np.ones(n_rows)])
    return [X, rng.integers(3, size=(n_rows, 3)) * 1.0, X + 1e6, far][seed % 4]


@cache
def case(metric, option, seed):
    """Return a problem and its optimum."""
    rng, X, k = np.random.default_rng(seed), rows(seed), 2 + (seed % 3 == 2)
    weights, penalties, never = rng.lognormal(size=7), rng.uniform(0, 2, 7), np.full(7, np.inf)
    weights = np.ones(7) if option == "budget" else weights
    constraint, same = {
        "weights": (Limits(never), {}),
        "penalties": (Limits(penalties), {"penalties": penalties}),
        "budget": (Limits(never, 2), {"n_outliers": 2}),
        "minimum": (Limits.of_sizes(never, 0, 3), {"sizes": (3, None)}),
        "maximum": (Limits.of_sizes(never, 0, 1, 4), {"sizes": (1, 4)}),
        "sizes and budget": (Limits.of_sizes(never, 1, 3, 3), {"sizes": (3, 3), "n_outliers": 1}),
    }[option]
    problem = Problem(GEOMETRIES[metric](X), k, weights, constraint)
    return problem, median_optimum(X, k, metric, weights, **same)


def share_proved(find, problem, optimum):
    """Run a method that is told of a cost above the optimum, and check its bound and its proof."""
    solution = assign(problem, problem.geometry.at(np.arange(problem.n_clusters)))
    incumbent = Incumbent(replace(solution, objective=1.2 * optimum))
    found = best_step(selection.Method(Proof, find).steps, problem, incumbent, "auto")
    assert found.value <= optimum
    assert found.value - 1e-7 * optimum <= checked_value(found.proof, problem) <= optimum
    return found.value / optimum if optimum else 1.0


@each_metric
@pytest.mark.parametrize("option", OPTIONS)
def test_the_bound_over_all_points(metric, option, either_path, monkeypatch):
    tune(monkeypatch, all_points, work=ByEffort(6e6, 6e6))
    tune(monkeypatch, dual_ascent, n_steps=15)
    seeds = [1, 3] if either_path else [0, 2]
    assert max(share_proved(all_points.steps, *case(metric, option, seed)) for seed in seeds) > 0.7


@each_metric
@pytest.mark.parametrize("option", OPTIONS)
def test_the_bound_from_centers_on_rows(metric, option, either_path):
    share = share_proved(on_rows.steps, *case(metric, option, int(either_path)))
    assert either_path or share > 0.45


@pytest.mark.parametrize("option", OPTIONS)
def test_the_bound_on_the_grid(option):
    find = partial(grid.bound, find_bound)
    assert share_proved(find, *case("cityblock", option, 0)) > 0.8


def test_two_full_clusters_may_share_a_point_of_the_grid():
    X = np.array([[0.0, 0]] * 5 + [[1, 1]])
    constraint = Limits.of_sizes(np.full(6, np.inf), 0, 1, 3)
    problem = Problem(CoordinateMedians(X), 2, np.ones(6), constraint)
    assert share_proved(partial(grid.bound, find_bound), problem, 2.0) > 0.9


def test_the_factor_is_needed_in_full():
    """The origin serves these rows at 1 each, and the best row at nearly the factor."""
    X = np.concatenate([np.eye(20), -np.eye(20)])
    for geometry in GEOMETRIES.values():
        assert share_proved(on_rows.steps, Problem.of(geometry(X), 1), 40.0) > 0.95


@each_metric
@pytest.mark.parametrize("sizes", [(1, 7), (3, 7), (1, 2), (4, 5)])
def test_no_cluster_gains_more_than_the_boxes_prove(metric, sizes):
    members = np.arange(1, 2**7)[:, None] & 2 ** np.arange(7) > 0
    members = members[(sizes[0] <= members.sum(axis=1)) & (members.sum(axis=1) <= sizes[1])]
    for seed in range(4):
        rng, X = np.random.default_rng(seed), rows(seed)
        weights, prices = rng.lognormal(size=7), rng.uniform(-0.5, 4, 7)
        constraint = Limits.of_sizes(np.full(7, np.inf), 0, *sizes)
        problem = Problem(GEOMETRIES[metric](X), 2, weights, constraint)
        costs = least_costs(X, members * weights, metric)
        most = max(np.max(members @ (weights * prices) - costs), 0.0)
        # The last search runs out of work at once, and must widen its tolerance.
        for level, n_pairs in [(most, 1e7), (most / 2, 1e7), (most / 2, 10)]:
            proof = boxes.repaired(problem, prices, level, 0.01, n_pairs).proof
            assert np.max(members @ (weights * proof.prices) - costs) <= proof.gain
            assert n_pairs == 10 or proof.gain < level + 0.011


@each_metric
@pytest.mark.parametrize("option", ["penalties", "maximum", "sizes and budget"])
def test_a_gain_that_is_too_low_is_not_believed(metric, option, monkeypatch):
    """With no tolerance, the search would follow the edge of the points that gain more for ever."""
    tune(monkeypatch, boxes, check_pairs=1e4)
    problem, optimum = case(metric, option, 1)
    for price, gain in [(0, 0), (-1, 0), (1, 0), (optimum, optimum), (1e150, 0)]:
        assert boxes.BoxesProof(np.full(7, price * 1.0), gain, 0).value(problem) <= optimum
    for prices, gain in [(np.ones(6), 1), (np.full(7, 1e300), 1), (np.ones(7), -1)]:
        with pytest.raises(ValueError, match=r"shape|out of range"):
            boxes.BoxesProof(prices, gain, 0).value(problem)


@each_metric
def test_one_median_is_bounded_from_any_point(metric):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, weights = rng.integers(4, size=(9, 12)) * 1.0, rng.lognormal(0, seed / 2, 9)
        problem = Problem.of(GEOMETRIES[metric](X), 1, weights)
        optimum = least_costs(X, weights[None], metric)[0]
        assert share_proved(single.bound, problem, optimum) > 1 - 1e-6
        for point in [*X, X.mean(axis=0), np.full(12, 1e300)]:
            assert SingleProof(point).value(problem) <= optimum
    with pytest.raises(ValueError, match="single centre"):
        SingleProof(X[0]).value(replace(problem, n_clusters=2))
