"""Searches and bounds on blocks, for every kind of centre and in any row order."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits

from skrobust import (
    OutlierKMedian,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)
from skrobust._assign import assign
from skrobust._data import dask_arrays, dask_tasks, parts
from tests.reference.fits import Reference
from tests.support.estimators import constrained
from tests.support.problems import resize, tune

SITES = np.random.default_rng(9).normal(size=(5, 2)) * 3
KINDS = {
    "rows": (PrimalDualKMedian, {}),
    "budget": (OutlierKMedian, {"metric": "manhattan"}),
    "penalty": (PenalizedKMedian, {"metric": "chebyshev"}),
    "cosine": (PrimalDualKMedian, {"metric": "cosine"}),
    "squared": (PenalizedKMeans, {"candidates": "data"}),
    "sites": (OutlierKMedian, {"candidates": SITES}),
    "fixed off the sites": (PrimalDualKMedian, {"candidates": SITES, "fixed_centers": [[1.0, 1]]}),
    "fixed row": (OutlierKMedian, {"fixed_centers": [5]}),
    "fixed point": (PenalizedKMedian, {"fixed_centers": [[1.0, 1]]}),
    "all fixed": (OutlierKMedian, {"fixed_centers": [6, 2]}),
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_over_sites_is_below_the_optimum(kind, either_path):
    rng, (Estimator, params) = np.random.default_rng(list(KINDS).index(kind)), KINDS[kind]
    X, weights = rng.normal(size=(9, 2)) * 3, np.array([1, 2, 0, 1, 1, 3, 1, 1, 2])
    model = constrained(Estimator, 2, **params)
    model.fit(da.from_array(X, chunks=(3, 2)), sample_weight=weights)
    reference = Reference(model, X, weights)
    reference.check(np.inf if either_path else 1.0)
    is_site = model.medoid_indices_ >= 0
    assert is_site.sum() == 2 - (np.ndim(params.get("fixed_centers")) == 2)
    sites = reference.sites[model.medoid_indices_[is_site]]
    assert np.array_equal(sites, model.cluster_centers_[is_site])
    assert either_path or model.optimality_gap_ < 0.1


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev", "cosine"])
def test_a_part_may_be_served_by_a_site_outside_it(metric, large_paths, monkeypatch):
    """A light hub serves the spokes for less than any of them could, but is in one part only."""
    tune(monkeypatch, parts, max_importance=np.inf)
    X = np.vstack([np.eye(12), np.full(12, 0.5 if metric == "chebyshev" else 1 / 12)])
    weights = np.append(np.ones(12), 1e-3)
    model = PrimalDualKMedian(1, metric=metric, init=[12], random_state=0)
    model.fit(da.from_array(X, chunks=((6, 7), 12)), sample_weight=weights)
    assert model.medoid_indices_.tolist() == [12]
    assert 0 < model.lp_lower_bound_ <= (cdist(X, X, metric) @ weights).min()


def test_the_spherical_bound_is_below_the_optimum(either_path):
    X = np.random.default_rng(0).normal(size=(10, 3)) * (np.arange(10) != 4)[:, None]
    units = X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1e-300)
    labels = np.indices([3] * 10).reshape(10, -1).T
    labels = labels[(labels == 2).sum(axis=1) == 1]
    best = 9 - sum(np.linalg.norm((labels == at) @ units, axis=1) for at in (0, 1)).max()
    model = SphericalKMeans(2, n_outliers=1, random_state=0).fit(da.from_array(X, chunks=(5, 3)))
    assert model.lp_lower_bound_ <= best <= model.objective_ + 1e-12
    costs = 1 - (units @ model.cluster_centers_.T).max(axis=1)
    assert model.objective_ == pytest.approx(np.sort(costs)[:-1].sum())


@pytest.mark.parametrize(
    "model",
    [
        PrimalDualKMeans(4),
        SphericalKMeans(4),
        PrimalDualKMedian(4),
        PrimalDualKMedian(4, metric="manhattan", candidates="free"),
        OutlierKMedian(4, candidates="free"),
    ],
    ids=["means", "sphere", "rows", "manhattan", "medians"],
)
def test_sorted_blocks_fit_as_well_as_memory(model, monkeypatch):
    """The search sees half of the rows, and each block holds one digit."""
    resize(monkeypatch, SAMPLE=(360, 1))
    tune(monkeypatch, dask_arrays, rows_per_center=0)
    tune(monkeypatch, parts, rows_per_center=80, min_values=0)
    X, digits = load_digits(n_class=4, return_X_y=True)
    model = clone(model).set_params(random_state=0, max_no_improvement=2)
    ours = clone(model).fit(da.from_array(X[np.argsort(digits)], chunks=(180, 64)))
    assert ours.objective_ == pytest.approx(-ours.score(X))
    assert ours.lp_lower_bound_ <= model.fit(X).objective_
    assert ours.objective_ < 1.01 * model.objective_
    assert ours.optimality_gap_ < model.optimality_gap_ + 0.05


def test_parts_share_out_all_weight_however_little_room_there_is(monkeypatch):
    tune(monkeypatch, parts, min_values=0, min_group=4, group_per_center=0)
    X = np.append(np.linspace(0, 1, 2399), 30)[:, None] * [1, 1]
    model, found = PrimalDualKMeans(1, bound=None), []
    source = model._read(da.from_array(X, chunks=(300, 2)), None, None, 1, reset=True)
    problem = model._problem(source, model._space(source.X))
    for room, n_rounds in [(1e9, 2), (1, 8)]:
        tune(monkeypatch, dask_tasks, default_room=room)
        own = parts.Parts(problem, assign(problem, X[:1]), np.random.default_rng(0))
        rounds = [dask.compute(*pieces) for pieces in own.rounds()]
        assert len(rounds) == n_rounds
        found.append([piece for pieces in rounds for piece in pieces])
    for piece, again in zip(*found, strict=True):
        assert np.array_equal(piece.X, again.X)
        assert np.median(piece.X) == pytest.approx(0.5, abs=0.15)
        assert piece.weights[piece.X[:, 0] == 30].tolist() == [1 / 8]
    rows = np.concatenate([np.searchsorted(X[:, 0], piece.X[:, 0]) for piece in found[0]])
    assert np.all(np.bincount(rows, np.concatenate([piece.weights for piece in found[0]])) == 1)


def test_places_are_looked_up_in_all_blocks(monkeypatch):
    tune(monkeypatch, dask_arrays, rows_per_center=0)
    X = np.array([[0.0], [1], [2], [50], [51], [52], [1], [90], [91], [92]])
    lazy, terms = da.from_array(X, chunks=3), {"bound": None, "max_no_improvement": 0}
    for params, expected in [
        ({"init": [8, 6, 4]}, [8, 1, 4]),  # of two equal rows, the first is named, as in memory
        ({"init": [[50.9], [91.2]], "fixed_centers": [[2.0]]}, [2, 4, 8]),
    ]:
        model = PrimalDualKMedian(3, random_state=0, **terms, **params).fit(lazy)
        assert model.medoid_indices_.tolist() == expected
    model = PenalizedKMedian(3, fixed_centers=[9], random_state=0, **terms).fit(lazy)
    assert (model.medoid_indices_[0], model.objective_) == (9, pytest.approx(-model.score(X)))
    with pytest.raises(ValueError, match="from 0 to 9"):
        PrimalDualKMedian(1, init=[10]).fit(lazy)
