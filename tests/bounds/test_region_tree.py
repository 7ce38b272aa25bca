"""The tree over regions of space, against enumeration, on problems whose LP has a real gap."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust import Certificate, PrimalDualKMeans, certify
from skrobust._assign import assign
from skrobust._bounds.continuous_lp import column_generation, tree
from skrobust._bounds.proof import Incumbent
from skrobust._model import Means
from skrobust._proofs.means import boxes, regions
from skrobust._proofs.means import continuous as proof
from skrobust._proofs.means.boxes import largest_gain
from skrobust._proofs.means.continuous import RegionTreeProof
from skrobust._proofs.means.regions import Regions
from tests.reference.brute_force import free_optimum, optimum_with_fixed
from tests.support.free_problems import fractional_problem, lp_optimum, pentagon_rows, subsets
from tests.support.problems import problem_of, tune


def tree_bound(problem, optimum, target_gap=0.0):
    """The incumbent claims more than the optimum, so that a wrong bound can show."""
    solution = assign(problem, problem.geometry.X[: problem.n_clusters])
    incumbent = Incumbent(replace(solution, objective=1.05 * optimum), target_gap=target_gap)
    *_, found = column_generation.steps(problem, incumbent, "open", np.random.default_rng(0))
    assert found.proof.value(problem) == pytest.approx(found.value, rel=1e-12)
    return found


@pytest.fixture(scope="module")
def solved():
    problem, optimum = fractional_problem(1, "plain")
    found = tree_bound(problem, optimum).proof
    assert len(found.gains) > 2
    return problem, optimum, found


@pytest.mark.parametrize("option", ["plain", "penalties", "budget", "limits"])
@pytest.mark.parametrize("seed", [0, 5])
def test_the_tree_ends_at_the_optimum(seed, option, monkeypatch):
    if seed % 2:
        tune(monkeypatch, boxes, tile_rows=1, tile_overlap=1.9)
    problem, optimum = fractional_problem(seed, option)
    assert lp_optimum(problem) < 0.99 * optimum
    assert optimum * (1 - 1e-6) <= tree_bound(problem, optimum).value <= optimum


def test_a_budget_that_splits_a_row_is_approached_from_below():
    problem, optimum = fractional_problem(0, "split row")
    assert lp_optimum(problem) < 0.85 * optimum
    assert 0.9 * optimum <= tree_bound(problem, optimum, 1 - 0.9 / 1.05).value <= optimum


def test_a_fit_with_a_fixed_centre_is_proved_optimal():
    (X, weights), fixed = pentagon_rows(0), np.array([[4.0, 1.2]])
    optimum = optimum_with_fixed(cdist(fixed, X, "sqeuclidean"), 3, weights, X=X)
    model = PrimalDualKMeans(4, fixed_centers=fixed, bound="tight", random_state=0)
    assert model.fit(X, sample_weight=weights).lp_lower_bound_ < 0.99 * optimum
    model.set_params(bound="auto", target_gap=0).fit(X, sample_weight=weights)
    assert optimum * (1 - 1e-6) <= model.lp_lower_bound_ <= optimum


def test_the_certificate_of_an_optimum_verifies_from_a_file():
    X, file = pentagon_rows(2)[0], io.BytesIO()
    model, optimum = PrimalDualKMeans(4, random_state=0).fit(X), free_optimum(X, 4)
    assert model.lp_lower_bound_ < 0.95 * optimum
    certify(model, X, target_gap=0).save(file)
    file.seek(0)
    certificate = Certificate.load(file)
    assert optimum * (1 - 1e-6) <= certificate.lower_bound <= optimum
    assert certificate.verify(X)
    certificate._proof["counts"][0] += 1
    assert not certificate.verify(X)


def random_regions(rng, n_axes, depth):
    """Boxes with whole corners, which share faces and may be empty or inside out."""
    found = Regions.none(n_axes)
    for _ in range(depth):
        corners = rng.integers(-3, 1, n_axes) + np.outer([0, 1], rng.integers(-1, 5, n_axes))
        found = found.children(corners.astype(float), 0, 3)[0]
    return found


@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_each_point_lies_in_one_piece_and_gets_its_bonus(n_axes):
    rng = np.random.default_rng(n_axes)
    found, multipliers = random_regions(rng, n_axes, 8), rng.normal(size=8)
    points = rng.integers(-8, 9, (400, 1, n_axes)) / 2
    in_piece, in_region = (
        ((corners[:, 0] <= points) & (points < corners[:, 1])).all(axis=2)
        for corners in (found.pieces, found.corners)
    )
    assert np.all(in_piece.sum(axis=1) == 1)
    assert in_region.any()
    np.testing.assert_allclose(
        in_piece @ found.bonuses(multipliers), in_region @ multipliers, atol=1e-7
    )


@pytest.mark.parametrize("seed", range(24))
def test_box_search_finds_the_largest_gain_with_its_bonus(seed, monkeypatch):
    tune(monkeypatch, boxes, tile_rows=[1, 100][seed % 2], tile_overlap=1.9)
    rng, (least, most) = np.random.default_rng(seed), [(1, None), (3, 5), (1, 2)][seed % 3]
    X, weights, prices = rng.uniform(-3, 3, (7, 2)), rng.uniform(0.5, 2, 7), rng.uniform(-1, 6, 7)
    found = random_regions(rng, 2, 4)
    pieces, bonuses = found.pieces, found.bonuses(5 * rng.normal(size=4))
    # A set of rows gains most in a piece at the point of the piece that is nearest to its mean.
    lower, upper = np.maximum(pieces[:, 0], X.min(axis=0)), np.minimum(pieces[:, 1], X.max(axis=0))
    members, costs = subsets(X, weights, least, most)
    masses = members @ weights
    means = ((members * weights) @ X / masses[:, None])[:, None]
    moves = masses[:, None] * np.square(means - means.clip(lower, upper)).sum(axis=2)
    gains = ((members @ (weights * prices) - costs)[:, None] - moves).max(axis=0)
    gain = ((gains if least > 1 else gains.clip(0)) + bonuses)[(lower <= upper).all(axis=1)].max()
    problem = problem_of(Means(X), 1, weights, min_size=least, max_size=most, has_limits=True)
    for start in (-1e6, gain - 1e-4):  # A level just too low closes boxes soonest.
        level = largest_gain(problem, prices, start, 1e-6, 1e8, pieces=(pieces, bonuses)).level
        assert gain <= level <= gain + 1e-5


def test_a_tree_that_is_not_whole_is_refused(solved):
    problem, _, found = solved
    without_last = {name: getattr(found, name)[:-1] for name in ("prices", "gains", "works")}
    forgeries = [
        without_last,
        without_last | {"counts": found.counts[:-2], "corners": found.corners[:-1]},
        {"counts": found.counts[::-1]},
        {"counts": 0 * found.counts},
        {"counts": np.where(found.counts < 0, -1, 2**62)},
        {"corners": found.corners * np.inf},
        {"multipliers": np.append(found.multipliers, 0.0)},
        {"multipliers": found.multipliers + 1e305},
        {"gains": -1 - found.gains},
        {name: getattr(found, name)[:0] for name in ("counts", "corners", *without_last)},
    ]
    for changes in forgeries:
        with pytest.raises(ValueError, match=r"tree|duals|multipliers|gain"):
            replace(found, **changes).value(problem)


def test_a_tree_of_absurd_size_is_refused(solved, monkeypatch):
    problem, _, found = solved
    depth, leaf = 10_000, proof.Duals(found.prices[0], np.zeros(0), 0.0, 0)
    counts, corners = [0] * depth + [-1] * (depth + 1), [found.corners[0]] * depth
    with pytest.raises(ValueError, match="too deep"):
        RegionTreeProof.of(found.frame, counts, corners, [leaf] * (depth + 1)).value(problem)
    monkeypatch.setattr(regions, "MAX_PIECES", 2)
    with pytest.raises(ValueError, match="too many pieces"):
        found.value(problem)


@pytest.mark.parametrize("limit", ["time", "memory", "depth"])
def test_a_tree_that_is_stopped_keeps_the_bound_of_its_leaves(solved, monkeypatch, limit):
    problem, optimum, whole = solved
    nodes, solve = [], tree.Tree._solve
    monkeypatch.setattr(tree.Tree, "_solve", lambda *both: solve(*both) or nodes.append(both[1]))
    if limit == "time":  # It runs out between two children.
        monkeypatch.setattr(tree, "out_of_time", lambda: len(nodes) > 1)
    elif limit == "memory":
        monkeypatch.setattr(tree._Node, "n_values", tree.TUNING.max_values // 2)
    else:
        monkeypatch.setattr(regions, "MAX_REGIONS", 1)
    found = tree_bound(problem, optimum)
    assert 2 == len(found.proof.gains) < len(whole.gains)
    assert 0.99 * lp_optimum(problem) < found.value < 0.9999 * optimum
