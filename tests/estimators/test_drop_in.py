"""What works with KMeans and with scikit-learn's metrics must work here."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import cosine_similarity

from skrobust import OutlierKMedian, PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust.metrics import robust_scorer, silhouette_score
from tests.reference.fits import Reference
from tests.support.estimators import constrained, each, plain, power

IRIS = load_iris().data
CORNERS = np.array([[0.0, 0], [10, 0], [0, 10]])
BLOBS = CORNERS[np.arange(18) % 3] + np.random.default_rng(0).normal(size=(18, 2))


@pytest.mark.parametrize(
    ("metric", "factors", "cost"),
    [("cosine", 1e-17, 0.1722), ("mahalanobis", [1e9, 1, 1, 1], 217.2)],
)
def test_iris_in_other_units(metric, factors, cost):
    model = PrimalDualKMedian(3, metric=metric, random_state=0).fit(IRIS * factors)
    assert model.objective_ == pytest.approx(cost, rel=3e-4)
    assert 0.99 * cost < model.lp_lower_bound_ <= model.objective_


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
@pytest.mark.parametrize("weight", [1 / 30, 1e-9, 0.5])
def test_equal_weights_leave_a_fitted_metric_as_it_is(metric, weight):
    X, model = IRIS[::5], PrimalDualKMedian(3, metric=metric, bound=None, random_state=0)
    expected = weight * model.fit(X).objective_
    assert model.fit(X, sample_weight=np.full(30, weight)).objective_ == pytest.approx(expected)


@each("PrimalDualKMeans", "LowerBoundedKMeans")
def test_a_huge_constant_column_among_many_rows(Estimator):
    rng = np.random.default_rng(0)
    X, weights = np.c_[np.full(30_000, 1.7e18), 1e-3 * rng.normal(size=30_000)], rng.random(30_000)
    optimum = weights @ (X[:, 1] - np.average(X[:, 1], weights=weights)) ** 2
    model = Estimator(1, random_state=0).fit(X, sample_weight=weights)
    assert 0.99 * optimum < model.lp_lower_bound_ <= optimum
    assert model.objective_ == pytest.approx(optimum)


@each()
@pytest.mark.parametrize("is_fitted", [True, False])
@pytest.mark.parametrize("container", [np.asarray, csr_array])
def test_centres_set_by_hand(Estimator, is_fitted, container):
    model = plain(Estimator, 2, bound=None)
    if is_fitted:
        model.fit(container(BLOBS))
    model.cluster_centers_, table = CORNERS.astype(int).tolist(), cdist(BLOBS, CORNERS)
    np.testing.assert_array_equal(model.predict(container(BLOBS)), table.argmin(axis=1))
    np.testing.assert_allclose(model.transform(container(BLOBS)), table)
    cost = (table.min(axis=1) ** power(model)).sum()
    assert model.score(container(BLOBS)) == pytest.approx(-cost)
    assert len(model.get_feature_names_out()) == 3
    with pytest.raises(ValueError, match="features"):
        model.predict(IRIS)


@pytest.mark.parametrize("algorithm", ["lloyd", "elkan"])
def test_lloyd_keeps_the_shapes_of_kmeans(algorithm):
    X, params = np.repeat(CORNERS, 3, axis=0), {"algorithm": algorithm, "random_state": 0}
    with pytest.warns(ConvergenceWarning):
        ours, theirs = PrimalDualKMeans(5, **params).fit(X), KMeans(5, **params).fit(X)
    np.testing.assert_array_equal(ours.cluster_centers_, theirs.cluster_centers_)
    np.testing.assert_allclose(ours.cluster_centers_[ours.labels_], X, atol=1e-12)
    np.testing.assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-6)
    assert certify(ours, X).verify(X)


@pytest.mark.parametrize("metric", ["manhattan", "cosine", "euclidean"])
def test_wide_indices_in_every_argument(metric):
    def wide(X):
        X = csr_array(X)
        X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
        return X

    places = {"candidates": BLOBS[::2], "init": BLOBS[:3], "fixed_centers": BLOBS[[1]]}
    params, X = {"metric": metric, "random_state": 0}, wide(BLOBS)
    expected = OutlierKMedian(3, **params, **places).fit(BLOBS)
    model = OutlierKMedian(3, **params, **{name: wide(A) for name, A in places.items()}).fit(X)
    np.testing.assert_allclose(model.transform(X), expected.transform(BLOBS), atol=1e-6)
    assert robust_scorer(model, X) == pytest.approx(robust_scorer(expected, BLOBS), rel=1e-4)
    assert silhouette_score(X, model.labels_, metric=metric) > 0
    assert certify(model, X, time_limit=0).verify(X)
    assert X.indices.dtype == np.int64


def hashed(n_rows, n_features):
    """Return rows with few of many columns in use, and the same rows without the other columns."""
    rng = np.random.default_rng(0)
    narrow = rng.random((n_rows, 30)) * (rng.random((n_rows, 30)) < 0.3)
    rows, columns = np.nonzero(narrow)
    used = np.sort(rng.choice(n_features - 1, 30, replace=False))
    return csr_array((narrow[rows, columns], (rows, used[columns])), (n_rows, n_features)), narrow


@each()
def test_empty_columns_take_no_memory_but_that_of_the_centres(Estimator):
    X, narrow = hashed(12, 2**18)
    model = constrained(Estimator, 3, bound=None, max_no_improvement=1)
    expected = model.fit(csr_array(narrow)).objective_
    tracemalloc.start()
    try:
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * model.cluster_centers_.nbytes
    assert model.objective_ == pytest.approx(expected)


@each("PrimalDual", "LowerBoundedKMedian")
@pytest.mark.parametrize("name", ["init", "fixed_centers", "candidates", "cluster_centers_"])
def test_places_with_values_in_empty_columns(Estimator, name):
    X = hashed(7, 2000)[0]
    places = X[: 1 if name == "fixed_centers" else 4 if name == "candidates" else 2].toarray()
    places[:, -1] = 0.5
    model = constrained(Estimator, 2, **{} if name.endswith("_") else {name: places}).fit(X)
    Reference(model, X).check()
    if name == "cluster_centers_" and Estimator is PrimalDualKMeans:
        model.cluster_centers_ = places
    certificate = certify(model, X, time_limit=0)
    assert certificate.objective == pytest.approx(Reference(model, X).cost())
    assert certificate.verify(X)
    assert certificate.verify(X.toarray())


@each("PrimalDualKMeans", "LowerBoundedKMedian")
@pytest.mark.parametrize("dtypes", ["dd", "ff", "fd"])
def test_rounding_in_a_matrix(Estimator, dtypes):
    distances = (1 - cosine_similarity(IRIS[::5].astype(dtypes[0]))).astype(dtypes[1])
    assert distances.min() < 0
    model = plain(Estimator, 2, metric="precomputed").fit(distances)
    assert model.objective_ == pytest.approx(Reference(model, distances).cost())
    assert model.transform(distances).min() >= 0
    assert np.isfinite(robust_scorer(model, distances))
    assert silhouette_score(distances, model.labels_, metric="precomputed") > 0
    for unit in (1, 1e-20):
        with pytest.raises(ValueError, match="Negative values"):
            model.fit(unit * (distances - 1e-3))


@each()
def test_gaps(Estimator, either_path):
    is_callable = either_path == (power(Estimator) == 2)
    X = IRIS[::20].copy()
    X[[0, 3, 5], [1, 2, 1]] = np.nan
    metric = (
        (lambda a, b: np.sqrt(4 * np.nanmean((a - b) ** 2))) if is_callable else "nan_euclidean"
    )
    model = constrained(Estimator, 2, metric=metric, init=X[[0, 5]], max_no_improvement=1).fit(X)
    assert np.isfinite(model.transform(X)).all()
    assert np.isfinite(robust_scorer(model, X))
    reference = Reference(model.set_params(metric="nan_euclidean"), X)
    if is_callable:
        reference.open_sites = np.arange(len(X))
    reference.check(np.inf)
    with pytest.raises(ValueError, match="infinity"):
        model.fit(np.nan_to_num(X, nan=np.inf))


def test_gaps_only_in_new_rows_or_in_a_fixed_centre():
    X, gappy = IRIS[::20], np.array([[5.0, np.nan, 1.5, 0.2]])
    model = PrimalDualKMeans(2, metric="nan_euclidean", random_state=0).fit(X)
    expected = np.sqrt(4 * np.nanmean((gappy - model.cluster_centers_) ** 2, axis=1))
    np.testing.assert_allclose(model.transform(gappy), [expected])
    for Estimator, rows in [(PrimalDualKMedian, X), (PrimalDualKMeans, np.r_[X[1:], gappy])]:
        model = Estimator(2, metric="nan_euclidean", fixed_centers=gappy, random_state=0)
        Reference(model.fit(rows), rows).check()
        assert certify(model, rows, time_limit=0).verify(rows)


@each()
@pytest.mark.parametrize("kind", [np.int8, np.uint8])
def test_numpy_scalars_act_as_pythons(Estimator, kind):
    X = np.random.default_rng(0).random((260, 2))
    numbers = {"n_clusters": 3, "max_iter": 127, "max_no_improvement": 0, "n_jobs": 1, "beta": 50}
    numbers |= {"min_cluster_size": 80, "max_cluster_size": 127, "n_outliers": 9, "penalty": 1}
    numbers = {name: value for name, value in numbers.items() if name in Estimator().get_params()}
    small = {name: kind(value) for name, value in numbers.items()}
    model, expected = (Estimator(bound=None, random_state=0, **p).fit(X) for p in (small, numbers))
    assert (model.objective_, model.score(X)) == (expected.objective_, expected.score(X))
    assert all(model.get_params()[name] is value for name, value in small.items())
    if hasattr(model, "assign"):
        np.testing.assert_array_equal(model.assign(X), expected.assign(X))


OUTLIVE = """
import threading
import numpy as np
from skrobust import PrimalDualKMeans, PrimalDualKMedian

def fit():
    threading.main_thread().join()
    X = np.random.default_rng(0).random((600, 8))
    for Estimator in (PrimalDualKMeans, PrimalDualKMedian):
        for n_init in (1, 2):
            print(Estimator(2, n_init=n_init, n_jobs=2, max_no_improvement=0).fit(X).n_clusters_)

threading.Thread(target=fit).start()
"""


def test_a_fit_in_a_thread_that_outlives_the_main_one():
    command, root = [sys.executable, "-c", OUTLIVE], Path(__file__).parents[2]
    result = subprocess.run(command, capture_output=True, text=True, cwd=root, timeout=120)
    assert result.stdout.split() == ["2"] * 4, result.stderr
