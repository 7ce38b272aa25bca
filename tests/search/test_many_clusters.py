"""The search among neighbouring clusters, against NumPy and scikit-learn."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs
from sklearn.preprocessing import normalize

from skrobust import OutlierKMeans, PrimalDualKMeans, SphericalKMeans
from skrobust._model import Means, Problem
from skrobust._search.kmeans import hartigan, neighbors
from tests.reference.fits import Reference

DIGITS = np.ascontiguousarray(load_digits().data)
FAST = {"bound": None, "random_state": 0}


@pytest.mark.parametrize("estimator", [PrimalDualKMeans, OutlierKMeans])
def test_hundreds_of_clusters_cost_less_than_those_of_kmeans(estimator):
    X = np.tile(DIGITS, 5)  # which is too large for the search of narrow rows
    model, peer = estimator(200, **FAST).fit(X), KMeans(200, random_state=0).fit(X)
    reference = Reference(model, X)
    assert model.n_clusters_ == 200
    assert model.objective_ == pytest.approx(reference.cost_at(model.cluster_centers_), rel=1e-9)
    assert model.objective_ < 0.97 * reference.cost_at(peer.cluster_centers_)


def test_hundreds_of_directions_cost_less_than_those_of_kmeans():
    model = SphericalKMeans(200, **FAST).fit(DIGITS)
    peer = KMeans(200, random_state=0).fit(normalize(DIGITS))
    ours, theirs = (cdist(DIGITS, each.cluster_centers_, "cosine") for each in (model, peer))
    assert model.inertia_ == pytest.approx(ours.min(axis=1).sum(), rel=1e-9)
    assert model.inertia_ < 0.97 * theirs.min(axis=1).sum()


def test_far_groups_of_many_clusters_are_each_split_as_well_as_alone():
    alone = PrimalDualKMeans(100, **FAST).fit(DIGITS).inertia_
    both = PrimalDualKMeans(200, **FAST).fit(np.r_[DIGITS, DIGITS + 150])
    assert both.inertia_ < 2.03 * alone


def test_every_blob_gets_its_centre():
    X, truth = make_blobs(4000, 40, centers=200, random_state=0)
    labels = PrimalDualKMeans(200, **FAST).fit_predict(X)
    assert len(set(zip(labels, truth, strict=True))) == 200


def test_neither_threads_nor_instructions_change_the_centers(monkeypatch):
    X = np.random.default_rng(0).normal(size=(9000, 500)).astype(np.float32)
    fit = partial(PrimalDualKMeans, 80, max_no_improvement=0, **FAST)
    quickest = fit(n_jobs=1).fit(X)
    monkeypatch.setattr(hartigan, "DensePartition", partial(hartigan.DensePartition, level=0))
    monkeypatch.setattr(neighbors, "CodedPoints", partial(neighbors.CodedPoints, level=0))
    np.testing.assert_array_equal(fit(n_jobs=3).fit(X).cluster_centers_, quickest.cluster_centers_)


def test_a_descent_ends_where_no_move_of_a_row_pays():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(DIGITS))
    rows = hartigan.Float32Rows.of(Problem.of(Means(DIGITS), 40, weights))
    partition = rows.around(DIGITS[:40])
    rows.descend(partition, 0.0, 100, (1.0, 0.4))
    labels, everyone = partition.labels, np.arange(len(DIGITS))
    members = np.eye(40)[labels] * weights[:, None]
    masses = members.sum(axis=0)
    means = members.T @ DIGITS / masses[:, None]
    np.testing.assert_allclose(partition.means, means, atol=1e-3)

    table = cdist(DIGITS, means, "sqeuclidean")
    assert partition.objective == pytest.approx(weights @ table[everyone, labels], rel=1e-5)
    saved = table[everyone, labels] / (1 - weights / masses[labels])
    table[everyone, labels] = np.inf
    added = (table / (1 + weights[:, None] / masses)).min(axis=1)
    assert (added > 0.98 * saved).all()


def test_the_neighbours_of_tight_clusters_hold_the_nearest_within_two_turns():
    means = np.random.default_rng(0).normal(size=(500, 4))
    turns = [neighbors.nearest_clusters(means, np.ones(500), np.zeros(500), at) for at in (0, 1)]
    for found in turns:
        assert found.shape == (500, neighbors.n_neighbors(500))
        assert np.all((found == np.arange(500)[:, None]).sum(axis=1) == 1)
    found = np.hstack(turns)
    nearest = cdist(means, means).argsort(axis=1)[:, :4]
    assert all(set(near) <= set(listed) for near, listed in zip(nearest, found, strict=True))
