"""Malformed proofs are refused, and extreme numbers give no false bound, crash or hang."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_iris

from skrobust import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._model import Means, Metric, Sites
from skrobust._model.fixed_centers import FixedCenters
from skrobust._proofs.means.continuous import ContinuousProof
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.reductions.fixed_centers import FixedCentersProof
from tests.reference.brute_force import limited_site_optimum
from tests.support.problems import problem_of
from tests.support.tiny import distances, tiny_rows

X = tiny_rows(0)
LIMITED = problem_of(Means(X), 2, 10.0, min_size=2, max_size=4, has_limits=True)


def test_subnormal_directions_do_not_stretch_distances():
    """The norm of these directions rounds down by 29%, which would double the bound."""
    problem = problem_of(Means(np.array([[0.0, 0.0], [1.0, 1.0]])), 1, min_size=2, has_limits=True)
    assert 0.99 < NeighborsProof(np.ones((1, 2))).value(problem) <= 1
    for directions in (np.full((1, 2), 5e-324), np.zeros((1, 2)), np.zeros((0, 2))):
        with pytest.raises(ValueError, match="directions"):
            NeighborsProof(directions).value(problem)


@pytest.mark.parametrize(
    "changes",
    [
        {"gain": -1.0},
        {"work": -(2**30)},
        {"prices": np.array([1e308, -1e308, 1e308, 0, 1e308, 1e308, 1e308])},
        {"frame": Frame(np.zeros(2), 1e200 * np.eye(2))},
        {"frame": Frame(np.zeros(2), 1e308 * np.eye(2))},
        {"frame": Frame(np.zeros(2), np.eye(2), 5e-324)},
        {"frame": Frame(np.zeros(2), np.ones((2, 0)), 1.0)},
        {"frame": Frame(np.zeros(2), np.ones((2, 60)), 1.0)},
    ],
)
def test_the_box_search_is_given_only_what_it_can_take(changes):
    proof = ContinuousProof(Frame(np.zeros(2), np.eye(2)), np.ones(7), 1.0, 0)
    assert np.isfinite(proof.value(LIMITED))
    refused = pytest.raises((ValueError, OverflowError), match=r"negative|too large|axes")
    with np.errstate(all="ignore"), refused:
        replace(proof, **changes).value(LIMITED)


def test_the_largest_integer_is_no_maximum_size():
    model, rows = LowerBoundedKMeans(4, min_cluster_size=35, random_state=0), load_iris().data
    expected = model.fit(rows).lp_lower_bound_
    found = model.set_params(max_cluster_size=sys.maxsize).fit(rows).lp_lower_bound_
    assert found == pytest.approx(expected, rel=0.01)


def test_fixed_centers_allow_for_the_absolute_error_of_cosines():
    """A cosine distance near 1e-13 has only three correct digits."""
    for angle in np.linspace(3e-7, 6e-7, 10):
        rows = np.array([[1.0, 0.0], [1.0, angle]])
        problem = problem_of(Sites.of(rows, Metric("cosine")), 1)
        problem = replace(problem, fixed=FixedCenters(np.array([0])))
        assert FixedCentersProof(np.zeros(1), None).value(problem) <= angle**2 / 2


@pytest.mark.parametrize("seed", [34, 40])
def test_an_ascent_ends_when_its_steps_vanish(seed):
    """With weights 1e58 apart, rounding shortens each step until dividing by it overflows."""
    rows, weights = np.random.default_rng(seed).normal(size=(8, 2)), np.full(8, 1e-29)
    weights[:2] = 1e29
    model = LowerBoundedKMedian(2, min_cluster_size=2, n_outliers=2, random_state=0)
    model.fit(rows, sample_weight=weights)
    optimum = limited_site_optimum(distances(rows, rows), 2, 2, None, 2, weights)
    assert 0 <= model.lp_lower_bound_ <= optimum
