"""8-bit products, against NumPy's sums in float64."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._kernels.model.coded import CodedPoints
from skrobust._model.geometry.euclidean import nearest_centers


def awkward_rows(kind, n_rows, n_features, dtype):
    rng = np.random.default_rng(n_features)
    X = rng.normal(size=(n_rows, n_features))
    if kind == "signs":  # equal and opposite rows bring the sums of 16 bits to their limits
        X = np.sign(X[:3])[rng.integers(3, size=n_rows)] * rng.choice([-1, 1], (n_rows, 1))
        X *= rng.uniform(1, 2, (n_rows, 1))
    elif kind == "heavy tails":
        X = rng.standard_cauchy(size=X.shape) ** 3
    elif kind == "far groups":
        X += 1e4 * rng.normal(size=(2, n_features))[rng.integers(2, size=n_rows)]
    elif kind == "one far row":
        X[1] *= 1e25
    elif kind == "tiny":
        X *= 1e-30
    return X.astype(dtype)


KINDS = ["normal", "signs", "heavy tails", "far groups", "one far row", "tiny"]


@pytest.mark.parametrize("n_features", [3, 37, 256, 777])
@pytest.mark.parametrize("kind", KINDS)
def test_every_processor_gives_the_same_distances_within_their_errors(kind, n_features):
    X = awkward_rows(kind, 70, n_features, np.float32)
    points = X[:35].astype(np.float64)
    portable, *others = (CodedPoints(points, X.dtype, level) for level in range(3))
    table, errors = portable.distances(X)
    for other in others:
        np.testing.assert_array_equal(other.distances(X)[0][:, :35], table[:, :35])
    allowed = np.asarray(errors)[:, None] + np.asarray(portable.errors)[:35]
    true = portable.scale * cdist(X, points)
    assert (np.abs(np.sqrt(table[:, :35]) - true) <= allowed).all()
    if kind == "normal":
        assert allowed.mean() < 0.04 * true.mean()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_the_nearest_of_many_wide_centers_is_exact(kind, dtype):
    X = awkward_rows(kind, 700, 50, dtype)
    centers = np.concatenate([X[:97], X[:3]]).astype(np.float64)
    labels, costs = nearest_centers(centers, X)
    table = cdist(X, centers, "sqeuclidean")
    np.testing.assert_allclose(costs, table.min(axis=1), rtol=1e-13)
    np.testing.assert_allclose(table[np.arange(700), labels], costs, rtol=1e-13)
    assert labels.max() < 97
