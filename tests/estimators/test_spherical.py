"""Spherical k-means against brute force and scikit-learn."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import cosine_distances
from sklearn.preprocessing import normalize

from skrobust import (
    LowerBoundedKMedian,
    PenalizedKMedian,
    PrimalDualKMedian,
    SphericalKMeans,
    certify,
)
from skrobust._model.geometry import sphere
from tests.reference.brute_force import spherical_optimum

FREE = {"metric": "cosine", "candidates": "free"}
OPTIONS = ["plain", "weights", "penalties", "budget", "sizes", "sizes and budget", "fixed"]


def directions(seed, n_rows=8):
    """Rows of any length: spread out, in a narrow cone, with a row of zeros, or in float32."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 3)) + np.array([0, 0, 30 * (seed % 4 == 1)])
    X[0] *= seed % 4 != 2
    return (X * rng.lognormal(0, 3, (n_rows, 1))).astype(np.float32 if seed % 4 == 3 else float)


def case(option, seed):
    """Return an estimator, the arguments of its fit, and the same problem for brute force."""
    rng, pole = np.random.default_rng(seed), np.array([[0.0, 0.6, 0.8]])
    weights, penalties = rng.uniform(0.1, 3, 8), rng.uniform(0, 1.2, 8) ** 3
    limits = {"min_cluster_size": 3, "max_cluster_size": 4}
    return {
        "plain": (SphericalKMeans(2), {}, {}),
        "weights": (SphericalKMeans(2), {"sample_weight": weights}, {"weights": weights}),
        "penalties": (
            PenalizedKMedian(2, **FREE),
            {"sample_weight": weights, "sample_penalty": penalties},
            {"weights": weights, "penalties": penalties},
        ),
        "budget": (SphericalKMeans(2, n_outliers=2), {}, {"n_outliers": 2}),
        "sizes": (
            LowerBoundedKMedian(2, **limits, **FREE),
            {"sample_weight": weights},
            {"weights": weights, "sizes": (3, 4)},
        ),
        "sizes and budget": (
            LowerBoundedKMedian(2, n_outliers=1, **limits, **FREE),
            {},
            {"n_outliers": 1, "sizes": (3, 4)},
        ),
        "fixed": (SphericalKMeans(2, fixed_centers=5 * pole), {}, {"fixed": pole}),
    }[option]


@pytest.mark.parametrize("option", OPTIONS)
def test_bound_and_cost_enclose_the_optimum(option, either_path):
    ratios = []
    for seed in range(8):
        X, (model, arguments, same) = directions(seed), case(option, seed)
        rows = csr_array(X) if seed >= 6 else X
        model.set_params(random_state=seed)
        model.fit(rows, **arguments)
        best, rounding = spherical_optimum(X, 2, **same), 1e-5 if seed % 4 == 3 else 1e-12
        assert model.lp_lower_bound_ <= best + 1e-14 <= model.objective_ + rounding
        if seed in (2, 7):
            certificate = pickle.loads(pickle.dumps(certify(model, rows, **arguments)))
            assert certificate.lower_bound <= best + 1e-14
            assert certificate.verify(rows)
        ratios.append((model.lp_lower_bound_ / best, model.objective_ / best))
    bound, cost = np.median(ratios, axis=0)
    assert either_path or (bound > 0.6 and cost <= 1.0001)


@pytest.mark.parametrize("container", [np.asarray, np.float32, csr_array])
def test_costs_and_labels_are_those_of_scikit_learn(container):
    X = load_digits().data[:400]
    X[7] = 0
    model = SphericalKMeans(10, n_outliers=20, random_state=0).fit(container(X))
    costs, is_served = cosine_distances(X, model.cluster_centers_), model.labels_ >= 0
    np.testing.assert_allclose(np.linalg.norm(model.cluster_centers_, axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose(model.transform(container(X)), costs, atol=1e-6)
    np.testing.assert_array_equal(model.labels_[is_served], costs.argmin(axis=1)[is_served])
    np.testing.assert_array_equal(model.predict(container(X)), model.labels_)
    assert model.labels_[7] == -1
    assert model.inertia_ == pytest.approx(np.sort(costs.min(axis=1))[:-20].sum(), rel=1e-6)


def test_it_is_cheaper_than_kmeans_on_unit_rows():
    X = load_digits().data
    peer = KMeans(30, n_init=3, random_state=0).fit(normalize(X)).cluster_centers_
    model = SphericalKMeans(30, bound=None, random_state=0).fit(X)
    assert model.inertia_ < cosine_distances(X, peer).min(axis=1).sum()


def test_the_lengths_of_rows_and_the_estimator_do_not_matter():
    X = load_digits().data[:200]
    stretched = X * 2.0 ** np.random.default_rng(0).integers(-30, 30, (200, 1))
    model = SphericalKMeans(5, random_state=0).fit(X)
    other = PrimalDualKMedian(5, random_state=0, **FREE).fit(stretched)
    np.testing.assert_array_equal(model.labels_, other.labels_)


@pytest.mark.parametrize(
    ("dtype", "length", "width"), [(np.float32, 1, 64), (np.float32, 1e-30, 64), (float, 1, 32)]
)
def test_many_wide_rows_are_scaled_as_they_are_read(monkeypatch, dtype, length, width):
    X = (load_digits().data[:600, :width] * length).astype(dtype)
    X[5], X[7] = 0, 3 * X[6]
    copied = SphericalKMeans(12, n_outliers=9, random_state=0).fit(X)
    monkeypatch.setattr(sphere, "BLOCK", 1000)
    assert isinstance(sphere.Sphere.of(X).X, sphere.Directions)
    model = SphericalKMeans(12, n_outliers=9, random_state=0).fit(X)
    costs = cosine_distances(X.astype(float) / length, model.cluster_centers_.astype(float))
    inliers = model.labels_ >= 0
    assert np.array_equal(model.labels_[inliers], costs.argmin(axis=1)[inliers])
    assert model.objective_ == pytest.approx(np.sort(costs.min(axis=1))[:-9].sum(), rel=1e-12)
    assert model.objective_ <= 1.01 * copied.objective_
    certificate = certify(model, X)
    monkeypatch.undo()
    assert certificate.verify(X)
    assert certificate.lower_bound == pytest.approx(copied.lp_lower_bound_, rel=0.05)


def test_a_fit_makes_no_copy_of_wide_rows():
    X = np.random.default_rng(0).standard_normal((80_000, 256), dtype=np.float32)
    tracemalloc.start()
    SphericalKMeans(4, bound=None, max_no_improvement=0, max_iter=2, n_jobs=1).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * X.nbytes
