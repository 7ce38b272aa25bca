"""The reduction from free centres to a finite set of sites, and the way back."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from skrobust._assign import assign
from skrobust._model import Means, Problem
from skrobust._papers.makarychev import LPRounding, pipage
from skrobust._papers.subroutines.centroid_sets import FreeCenters, centroid_grid, project
from tests.reference.brute_force import free_optimum
from tests.support.tiny import tiny_rows, tiny_weights


def on_sites(problem, accuracy, rng):
    return FreeCenters.of(problem, LPRounding(pipage), accuracy, rng)


def worst_excess(points, weights, sites):
    """The least ε for which Definition 4 of Makarychev et al. holds, over all subsets."""
    mass = np.array(list(itertools.product([0, 1], repeat=len(points))))[1:] * weights
    at_mean = ((mass @ cdist(points, points) ** 2) * mass).sum(axis=1) / (2 * mass.sum(axis=1))
    at_site = (mass @ cdist(points, sites) ** 2).min(axis=1)
    assert np.all(at_site[at_mean == 0] == 0)
    return np.max(at_site[at_mean > 0] / at_mean[at_mean > 0]) - 1


@pytest.mark.parametrize(("n_features", "epsilon"), [(1, 0.01), (2, 0.1), (2, 0.25), (3, 0.5)])
def test_the_grid_serves_every_subset(n_features, epsilon):
    for seed in range(0, 18, 1 if n_features < 3 else 5):
        points = tiny_rows(seed, 8, n_features).astype(float)
        points -= points[0]
        sites = centroid_grid(points, epsilon, 10**5)
        assert worst_excess(points, tiny_weights(seed, 8), sites) <= epsilon
        assert worst_excess(points, 10.0 ** -np.arange(8), sites) <= epsilon
        assert worst_excess(points, np.ones(8), points) > epsilon


def test_the_grid_gives_up_where_it_does_not_fit():
    rng = np.random.default_rng(0)
    assert centroid_grid(rng.normal(size=(300, 3)), 0.25, 8192) is None
    assert len(centroid_grid(np.ones((5, 2)), 0.25, 8192)) == 1


@pytest.mark.parametrize(
    ("n_features", "accuracy", "epsilon"), [(2, None, 0.25), (9, None, 1.0), (1, 1e-3, 1e-3)]
)
def test_theorem_7_the_best_sites_are_nearly_as_good_as_free_centres(n_features, accuracy, epsilon):
    for seed in range(12):
        X, weights = tiny_rows(seed, 7, n_features), tiny_weights(seed)
        problem = Problem.of(Means(X), 2, weights)
        free = on_sites(problem, accuracy, np.random.default_rng(seed))
        reduced = free.problem
        assert free.loss == 1 + epsilon
        table = reduced.geometry.table()
        sides = np.array(list(itertools.product([0, 1], repeat=7)))
        left, right = (sides * weights) @ table.T, ((1 - sides) * weights) @ table.T
        split = np.argmin(left.min(axis=1) + right.min(axis=1))
        found = assign(reduced, np.array([left[split].argmin(), right[split].argmin()]))
        back = assign(problem, free.means(found)).objective
        optimum = free_optimum(X, 2, weights)
        assert optimum * (1 - 1e-6) <= back <= found.objective * (1 + 1e-6)
        assert found.objective <= (1 + epsilon) * optimum * (1 + 1e-9)


def test_sampled_centroids_serve_clusters_better_than_rows_do():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(4), 50)
    X = rng.normal(size=(200, 60)) + 5 * np.eye(60)[clusters]
    reduced = on_sites(Problem.of(Means(X), 4), None, rng).problem
    for cluster in range(4):
        rows = X[clusters == cluster]
        at_mean = ((rows - rows.mean(axis=0)) ** 2).sum()
        assert reduced.geometry.table()[:, clusters == cluster].sum(axis=1).min() < 1.05 * at_mean
        assert (cdist(X, rows) ** 2).sum(axis=1).min() > 1.4 * at_mean


@pytest.mark.parametrize("is_sparse", [False, True])
def test_projection_keeps_distances(is_sparse):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2000)) * (rng.random((30, 2000)) < 0.05)
    points, stretch = project(sparse.csr_matrix(X) if is_sparse else X + 1e9, rng)
    assert points.shape[1] < 500
    assert stretch == pytest.approx(4 / 3)
    np.testing.assert_allclose(pdist(points) ** 2, pdist(X) ** 2, rtol=1 / 3)
