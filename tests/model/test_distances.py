"""The distance kernels against NumPy, on inputs that defeat the usual dot-product shortcut."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from skrobust._coresets.means import Coreset
from skrobust._kernels.model.precomputed import read_costs
from skrobust._model import Means, Problem
from skrobust._model.geometry.euclidean import cluster_means, nearest_centers, squared_distances
from skrobust._model.sampling import draw_distinct
from skrobust._runtime import running

SHAPES = {
    "plain": lambda X: X,
    "offset": lambda X: X + 1e5,
    "tiny": lambda X: X * 1e-33,
    "huge": lambda X: X * 1e37,
    "ties": np.round,
    "a far centre": lambda X: X + 1e7 * (np.arange(len(X)) == 0)[:, None],
    "far rows": lambda X: X * np.where(np.arange(len(X)) > 2000, 1e6, 1)[:, None],
    "equal centres": lambda X: X * (np.arange(len(X)) > 50)[:, None],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n_features", "n_centers"), [(1, 3), (3, 50), (21, 9), (130, 1)])
def test_nearest_centers_are_exact(shape, dtype, n_features, n_centers):
    X = SHAPES[shape](np.random.default_rng(0).normal(size=(2500, n_features))).astype(dtype)
    centers = X[:n_centers].astype(float)
    table = cdist(centers, X, "sqeuclidean")
    with running(2):
        labels, costs = nearest_centers(centers, X)
        np.testing.assert_allclose(squared_distances(centers, X), table, rtol=1e-13)
    np.testing.assert_allclose(costs, table.min(axis=0), rtol=1e-13)
    np.testing.assert_array_equal(labels, table.argmin(axis=0))


def test_rows_a_hair_from_the_boundary_get_the_right_side():
    rng = np.random.default_rng(0)
    centers, X = rng.normal(size=(2, 100)), rng.normal(size=(4096, 100))
    normal = (centers[1] - centers[0]) / np.linalg.norm(centers[1] - centers[0])
    sides = rng.choice([-1, 1], len(X)) * 10.0 ** rng.uniform(-11, -2, len(X))
    X += np.outer(sides - (X - centers.mean(axis=0)) @ normal, normal)
    np.testing.assert_array_equal(nearest_centers(centers, X)[0], sides > 0)


@pytest.mark.parametrize("index_dtype", [np.int32, np.int64])
def test_sparse_rows_agree_with_dense(index_dtype):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40)) * (rng.random((300, 40)) < 0.2)
    X[:, 0] += 1e8
    rows, centers, weights = csr_array(X), X[:7] + 0.25, rng.random(300)
    rows.indices, rows.indptr = rows.indices.astype(index_dtype), rows.indptr.astype(index_dtype)
    labels, costs = nearest_centers(centers, rows)
    np.testing.assert_allclose(costs, cdist(centers, X, "sqeuclidean").min(axis=0), rtol=1e-9)
    means = [np.average(X[labels == c], axis=0, weights=weights[labels == c]) for c in range(7)]
    for data in (X, rows):
        np.testing.assert_allclose(cluster_means(data, weights, labels, centers), means, rtol=1e-9)


def test_distinct_draws_from_many_rows_follow_the_scores():
    scores = np.tile([0.0, 1.0, 3.0], 100_000)
    scores[-1] = 1e9
    rows = draw_distinct(scores, 2000, np.random.default_rng(0))
    assert len(np.unique(rows)) == 2000
    assert rows[-1] == len(scores) - 1
    np.testing.assert_allclose(np.bincount(rows % 3) / 2000, [0, 0.25, 0.75], atol=0.03)
    assert np.mean(rows) / len(scores) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("penalties", [np.inf, np.arange(500) % 3 * 50.0])
def test_a_coreset_keeps_the_cost_at_one_centre(penalties):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(500, 9)), rng.integers(1, 3, 500)
    problem = Problem.of(Means(X), 4, weights, penalties)
    small, variances = Coreset.whole(problem).reduced(60, rng).reduced(20, rng)
    assert small.n_rows <= 40
    assert small.weights.sum() == weights.sum()
    costs = ((small.geometry.X - 1) ** 2).sum(axis=1) + variances
    assert small.weights @ costs == pytest.approx(weights @ ((X - 1) ** 2).sum(axis=1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_precomputed_costs_are_those_of_numpy_indexing(dtype, order):
    random = np.random.default_rng(0)
    distances = random.normal(size=(90, 14)).astype(dtype, order=order)[::2]
    distances[3] = np.inf
    rows, sites = random.permutation(45)[::-1], random.integers(14, size=5)
    expected = np.maximum(distances[np.ix_(rows, sites)].T.astype(np.float64), 0)
    np.testing.assert_array_equal(read_costs(distances, rows, sites, False), expected)
    np.testing.assert_array_equal(read_costs(distances, rows, sites, True), expected**2)
    with pytest.raises(IndexError):
        read_costs(distances, rows + 1, sites, False)
