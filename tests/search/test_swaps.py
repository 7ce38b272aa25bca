"""The search for means of narrow rows, by swaps."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import OutlierKMeans
from skrobust._kernels.search.regions import Clustering


@pytest.mark.parametrize("n_features", [1, 2, 9])
def test_tiles_skip_no_centre_that_matters(n_features):
    rng = np.random.default_rng(0)
    X = rng.standard_cauchy((1000, n_features))
    X, weights = X[np.argsort(X[:, 0])], rng.random(1000)
    centers, candidate = X[rng.choice(1000, 70, replace=False)] + 0.01, X[[500]]
    clustering = Clustering(X, weights, np.full(1000, np.inf), np.zeros(1000), 0.0, 70)
    clustering.place(centers)
    table = cdist(X, np.vstack([centers, candidate]), "sqeuclidean")
    assert np.array_equal(clustering.assignment[0], table[:, :70].argmin(axis=1))
    rises = [np.delete(table, at, axis=1).min(axis=1) - table.min(axis=1) for at in range(70)]
    np.testing.assert_allclose(clustering.removal_losses(candidate)[0], rises @ weights, atol=1e-6)


@pytest.mark.parametrize("n_outliers", [0, 30])
def test_swaps_do_not_depend_on_the_threads_that_try_them(n_outliers):
    X = load_digits().data[:, 18:24]
    one, three = (
        OutlierKMeans(40, n_outliers=n_outliers, bound=None, n_jobs=n_jobs, random_state=0).fit(X)
        for n_jobs in (1, 3)
    )
    assert np.array_equal(one.cluster_centers_, three.cluster_centers_)
