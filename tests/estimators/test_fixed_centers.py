"""Centres that must stay open."""

import copy

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.base import clone

import skrobust
from skrobust import certify
from skrobust.model_selection import cost_curve
from tests.reference.fits import Reference
from tests.support.estimators import ESTIMATORS, constrained, each, plain

pytestmark = pytest.mark.filterwarnings("ignore:Number of distinct clusters")

KINDS = ["points", "on rows", "far", "all fixed", "indices", "precomputed", "sites", "site indices"]
KINDS += ["sparse", "float32", "absent row", "absent index", "init", "init without", "init beside"]


def rows(seed, n_rows=7):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, 2)) + 3 * rng.integers(2, size=(n_rows, 2))


def blobs(n_rows, n_blobs, seed=0):
    rng = np.random.default_rng(seed)
    centers = 10.0 * np.c_[np.arange(n_blobs) % 6, np.arange(n_blobs) // 6]
    return centers[np.arange(n_rows) % n_blobs] + rng.normal(size=(n_rows, 2)), centers


def posed(kind, seed):
    """Return rows, weights and parameters."""
    rng = np.random.default_rng(seed)
    X, weights = rows(seed), [np.ones(7), rng.integers(1, 4, 7) * 1.0, rng.uniform(0.3, 3, 7)]
    weights, points = weights[seed % 3], rows(seed + 1000, 1 + seed % 2)
    params = {"fixed_centers": points}
    indices = np.array([5, 2][: len(points)])
    match kind:
        case "on rows":
            params = {"fixed_centers": X[indices]}
        case "far":
            points[0] += 50
        case "all fixed":
            params = {"fixed_centers": rows(seed + 1000, 3)}
        case "indices":
            params = {"fixed_centers": indices, "candidates": "data"}
        case "precomputed":
            X, params = cdist(X, X, "cityblock"), {"fixed_centers": indices, "metric": kind}
        case "sites":
            params["candidates"] = np.r_[rows(seed + 2000, 4), points[1:]]
        case "site indices":
            params = {"fixed_centers": indices, "candidates": rows(seed + 2000, 6)}
        case "sparse":
            X = csr_array(np.c_[X, np.zeros((7, 20))])
            params = {"fixed_centers": np.c_[points, np.eye(20)[-len(points) :]]}
        case "float32":
            X, params = X.astype(np.float32), {"fixed_centers": points.astype(np.float32)}
        case "absent row":
            weights[5], params = 0, {"fixed_centers": X[indices]}
        case "absent index":
            weights[5], params = 0, {"fixed_centers": indices, "candidates": "data"}
        case "init":
            params["init"] = np.r_[X[: 3 - len(points)], points]
        case "init without":
            params["init"] = X[: 3 - len(points)]
        case "init beside":
            params["init"] = points[0] + 1e-3 * rng.normal(size=(3, 2))
    return X, weights, params


@each()
@pytest.mark.parametrize("kind", KINDS)
def test_against_brute_force(Estimator, kind, request):
    seed = KINDS.index(kind) + ESTIMATORS.index(Estimator)
    if is_forced := seed % 4 == 3:
        request.getfixturevalue("large_paths")
    X, weights, params = posed(kind, seed)
    before = copy.deepcopy(params)
    model = constrained(Estimator, 3, **params).fit(X, sample_weight=weights)
    Reference(model, X, weights).check(np.inf if is_forced else 1.0, rel=1e-6)

    np.testing.assert_equal(params, before)
    fixed = params["fixed_centers"]
    first = model.medoid_indices_ if fixed.ndim == 1 else model.cluster_centers_
    np.testing.assert_array_equal(first[: len(fixed)], fixed)
    assert not np.shares_memory(first, fixed)
    if fixed.ndim == 2 and hasattr(model, "medoid_indices_"):
        sites = Reference(model, X).sites
        for index, center in zip(model.medoid_indices_, model.cluster_centers_, strict=True):
            equal = np.flatnonzero((sites == center).all(axis=1))
            assert index == (equal[0] if len(equal) else -1)
    if not hasattr(model, "min_cluster_size"):
        assert model.score(X, sample_weight=weights) == pytest.approx(-model.objective_)
        served = model.labels_ >= 0
        np.testing.assert_array_equal(model.predict(X)[served], model.labels_[served])


@each("PrimalDualKMeans", "OutlierKMedian", "PenalizedKMedian", "Bicriteria", "LowerBoundedKMeans")
@pytest.mark.parametrize("kind", ["points", "far", "all fixed", "precomputed", "sparse"])
def test_certify(Estimator, kind):
    X, weights, params = posed(kind, ESTIMATORS.index(Estimator))
    model = constrained(Estimator, 3, bound=None, **params).fit(X, sample_weight=weights)
    certificate = certify(model, X, sample_weight=weights, time_limit=0)
    assert certificate.objective == pytest.approx(model.objective_)
    assert 0 < certificate.lower_bound <= Reference(model, X, weights).optimum()
    assert certificate.verify(X)


@each("PrimalDual")
def test_a_certificate_holds_for_the_same_values_in_float32(Estimator):
    X = rows(0).astype(np.float32)
    model = Estimator(2, fixed_centers=[[0.1, 0.2]], random_state=0).fit(X.astype(float))
    assert certify(model, X.astype(float), time_limit=0).verify(X)


@each("Penalized")
def test_a_penalty_for_each_row(Estimator):
    X, weights, params = posed("points", 4)
    penalties = np.array([0.0, np.inf, 0.5, 9, np.inf, 1, 2])
    model = constrained(Estimator, 3, **params).fit(X, None, weights, sample_penalty=penalties)
    Reference(model, X, weights, penalties).check()


@each("Penalized")
def test_the_default_penalty(Estimator, either_path):
    X, weights, params = posed("points", 2)
    model = Estimator(3, random_state=0, **params).fit(X, sample_weight=weights)
    Reference(model, X, weights).check(np.inf)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("PrimalDualKMeans", "primal-dual"),
        ("PenalizedKMedian", "primal-dual"),
        ("OutlierKMedian", "local-search"),
        ("BicriteriaKMeans", "local-search"),
    ],
)
def test_the_papers_methods(name, algorithm):
    X, _, params = posed("points", 0)
    model = constrained(getattr(skrobust, name), 3, algorithm=algorithm, **params)
    Reference(model.fit(X), X).check(slack=3)


@each("LowerBounded")
@pytest.mark.parametrize("seed", range(3))
def test_any_number_of_clusters(Estimator, seed):
    X, weights, params = posed("points", 2 * seed)
    model = Estimator(None, min_cluster_size=3, random_state=0, **params)
    Reference(model.fit(X, sample_weight=weights), X, weights).check(k=3)
    np.testing.assert_array_equal(model.cluster_centers_[:1], params["fixed_centers"])


def test_a_fixed_centre_opens_or_closes_where_others_must_then_move_far():
    X, weights, params = posed("init without", 74)
    model = constrained(skrobust.LowerBoundedKMeans, 3, **params)
    Reference(model.fit(X, sample_weight=weights), X, weights).check()


@each("LowerBounded")
@pytest.mark.parametrize("n_clusters", [None, 30])
def test_many_groups(Estimator, n_clusters):
    X, centers = blobs(150, 30)
    fixed = np.r_[centers[[7, 3]], [[500.0, 500.0]]]
    limits = {"min_cluster_size": 5, "max_no_improvement": 0, "bound": None}
    model = Estimator(n_clusters and n_clusters + 1, fixed_centers=fixed, random_state=0, **limits)
    reference = Reference(model.fit(X), X)
    np.testing.assert_array_equal(model.cluster_centers_[:3], fixed)
    assert model.objective_ == pytest.approx(reference.cost())
    assert model.objective_ <= 1.1 * reference.cost_at(centers)
    assert not np.any(model.labels_ == 2)


@each("PrimalDual", "Outlier")
def test_many_centres(Estimator):
    X, centers = blobs(400, 40)
    model = plain(Estimator, 40, fixed_centers=centers[::2], bound=None).fit(X)
    np.testing.assert_array_equal(model.cluster_centers_[:20], centers[::2])
    assert model.objective_ <= 1.05 * Reference(model, X).cost_at(centers)


@each("LowerBounded")
def test_assign_leaves_an_idle_fixed_centre_empty(Estimator):
    X = blobs(12, 2)[0]
    model = Estimator(3, min_cluster_size=4, fixed_centers=[[90.0, 90.0]], random_state=0).fit(X)
    assert sorted(np.bincount(model.labels_)) == [0, 6, 6]
    np.testing.assert_array_equal(model.assign(X), model.labels_)
    assert model.predict([[80.0, 80.0]]) == [0]


@each("PrimalDualKMeans", "PenalizedKMeans", "OutlierKMeans")
@pytest.mark.parametrize("kind", ["points", "far", "all fixed", "init"])
def test_dask(Estimator, kind, large_paths):
    X, weights, params = posed(kind, 1 + KINDS.index(kind))
    with dask.config.set(scheduler="synchronous"):
        model = constrained(Estimator, 3, **params)
        model.fit(da.from_array(X, chunks=(4, 2)), sample_weight=weights)
        labels = model.labels_.compute()
    Reference(model, X, weights).check(np.inf)
    fixed = params["fixed_centers"]
    np.testing.assert_array_equal(model.cluster_centers_[: len(fixed)], fixed)
    np.testing.assert_array_equal(labels[labels >= 0], model.predict(X)[labels >= 0])


@each()
def test_cost_curve(Estimator):
    X, _, params = posed("points", 1)
    model = plain(Estimator, 2, bound=None, **params)
    for fit in cost_curve(model, X, param_range=[4, 2, 3]).estimators:
        Reference(fit, X).check()
        np.testing.assert_array_equal(fit.cluster_centers_[:2], params["fixed_centers"])


@each()
def test_fewer_rows_than_centres(Estimator):
    X, fixed = rows(0, 2), rows(1, 3)
    model = plain(Estimator, 4, fixed_centers=fixed).fit(X)
    Reference(model, X).check()
    assert model.n_clusters_ == 4


@each()
def test_none_fixed(Estimator):
    model = plain(Estimator, 2, bound=None)
    other = clone(model).set_params(fixed_centers=[])
    assert other.fit(rows(0)).objective_ == model.fit(rows(0)).objective_


@each("PrimalDualKMedian", "LowerBoundedKMeans")
@pytest.mark.parametrize(
    "fixed",
    [
        *(
            np.zeros((1, 3)),
            np.eye(4, 2) + np.arange(4)[:, None],
            [[0, 1], [-0.0, 1]],
            [[1], [1, 2]],
        ),
        *(
            [[np.nan, 0]],
            [[np.inf, 0]],
            [7],
            [-1],
            [1, 1],
            [0.5, 1.5],
            [True],
            "a",
            3,
            [["a", "b"]],
        ),
    ],
)
def test_bad_input_is_named(Estimator, fixed):
    with pytest.raises(ValueError, match="fixed_centers"):
        plain(Estimator, 3, fixed_centers=fixed).fit(rows(0))


@pytest.mark.parametrize(
    "params",
    [{"algorithm": "lloyd"}, {"metric": "precomputed"}],
    ids=["an algorithm that moves all centres", "points without coordinates"],
)
def test_what_cannot_take_them_says_so(params):
    X = cdist(rows(0), rows(0)) if "metric" in params else rows(0)
    with pytest.raises(ValueError, match="fixed_centers"):
        skrobust.PrimalDualKMeans(3, fixed_centers=X[:1], **params).fit(X)
