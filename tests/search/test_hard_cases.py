"""Inputs on which rounding or gaps could mislead a search."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import nan_euclidean_distances

from skrobust import PrimalDualKMeans, SphericalKMeans, certify
from tests.reference.brute_force import spherical_optimum


@pytest.mark.parametrize("n_copies", [1, 3000])
def test_heavy_equal_directions_leave_no_centre_unused(n_copies):
    X = np.tile([[7, 8, 2], [7, 8, 2], [1, 5, 8], [8, 7, 3], [5, 3, 1]], n_copies)
    model = SphericalKMeans(4, random_state=0).fit(X, sample_weight=[1e4, 1e4, 0.01, 0.01, 0.01])
    assert (model.n_clusters_, model.objective_) == (4, 0.0)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_found_in_a_cone_too_narrow_for_float32(seed):
    rng = np.random.default_rng(seed)
    X, weights = 1 + 1e-3 * rng.normal(size=(7, 3)), rng.choice([1.0, 100.0], 7)
    model = SphericalKMeans(3, bound=None, random_state=0).fit(X, sample_weight=weights)
    assert model.objective_ == pytest.approx(spherical_optimum(X, 3, weights=weights), rel=1e-3)


@pytest.mark.parametrize("form", [np.float64, np.float32, csr_array])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_perfect_fit_costs_nothing(method, form):
    rng = np.random.default_rng(0)
    X = form(rng.random((3, 5))[np.arange(30) % 3] * rng.uniform(1, 2, (30, 1)))
    model = getattr(SphericalKMeans(3, random_state=0), method)(X)
    assert (model.objective_, model.optimality_gap_) == (0.0, 0.0)


def test_a_tiny_angle_still_costs_something():
    model = SphericalKMeans(1).fit([[1, 1e-12], [1, -1e-12]])
    assert model.objective_ == pytest.approx(1e-24, rel=1e-6, abs=0)


def with_gaps(share):
    X, groups = make_blobs(150, centers=8 * np.eye(3, 4), random_state=0)
    X[np.random.default_rng(0).random(X.shape) < share] = np.nan
    is_kept = ~np.isnan(X).all(axis=1)
    return X[is_kept], groups[is_kept]


def test_centres_with_gaps_are_reported():
    X = np.array([[0, 9.0, np.nan], [0, np.nan, 1], [50, 0, np.nan], [90, 0, 0]])
    with pytest.warns(UserWarning, match="Some centres hold NaN.*candidates="):
        model = PrimalDualKMeans(3, metric="nan_euclidean", random_state=0).fit(X)
    assert certify(model, X, time_limit=0).verify(X)


@pytest.mark.parametrize("share", [0.02, 0.25])
def test_centres_stand_on_complete_rows(share, either_path):
    X, groups = with_gaps(share)
    model = PrimalDualKMeans(3, metric="nan_euclidean", random_state=0).fit(X)
    np.testing.assert_array_equal(model.cluster_centers_, X[model.medoid_indices_])
    assert np.isfinite(model.cluster_centers_).all()
    costs = nan_euclidean_distances(X, model.cluster_centers_, squared=True).min(axis=1)
    assert model.lp_lower_bound_ <= model.objective_ == pytest.approx(costs.sum())
    assert adjusted_rand_score(groups, model.labels_) > 0.75
    assert certify(model, X, time_limit=0).verify(X)
