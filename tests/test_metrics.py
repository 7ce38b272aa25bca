import numpy as np
import pandas as pd
import pytest
import sklearn.metrics
from scipy.sparse import csr_array
from sklearn.cluster import DBSCAN, KMeans, MiniBatchKMeans
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import (
    FacilityLocation,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PrimalDualKMeans,
)
from skrobust.metrics import robust_scorer, silhouette_score
from tests.support.estimators import each, plain

QUICK = {"bound": None, "random_state": 0}


def blobs(n_noise=0, seed=0):
    """Three blobs of 60 rows in three dimensions, of which the first rows become noise."""
    rng = np.random.default_rng(seed)
    X = np.tile(12 * np.eye(3), (60, 1)) + rng.normal(size=(180, 3))
    X[:n_noise] = rng.uniform(-20, 30, (n_noise, 3))
    return X


def search(model, X, **grid):
    folds = KFold(2, shuffle=True, random_state=0)
    return GridSearchCV(model, grid, scoring=robust_scorer, cv=folds, error_score="raise").fit(X)


@each()
def test_picks_the_true_k(Estimator):
    found = search(plain(Estimator, 2, bound=None), blobs(), n_clusters=[1, 2, 3, 4, 6])
    assert found.best_params_ == {"n_clusters": 3}


@pytest.mark.parametrize("Estimator", [KMeans, MiniBatchKMeans])
def test_picks_the_true_k_for_kmeans(Estimator):
    found = search(Estimator(n_init=3, random_state=0), blobs(), n_clusters=[2, 3, 4])
    assert found.best_params_ == {"n_clusters": 3}


@pytest.mark.parametrize("n_noise", [0, 18])
def test_picks_the_true_share_of_noise(n_noise):
    grid = {"n_clusters": [2, 3, 4], "n_outliers": [0, 0.1, 0.3]}
    found = search(OutlierKMeans(**QUICK), blobs(n_noise), **grid)
    assert found.best_params_ == {"n_clusters": 3, "n_outliers": n_noise / 180}


def test_picks_a_penalty_between_the_clusters_and_the_noise():
    found = search(PenalizedKMeans(3, **QUICK), blobs(18), penalty=[2, 25, 5000])
    assert found.best_params_ == {"penalty": 25}


@pytest.mark.parametrize("metric", ["manhattan", "cosine", "haversine", "precomputed"])
def test_other_metrics(metric):
    X = blobs(18)
    X = {"haversine": X[:, :2] / 50, "precomputed": pairwise_distances(X)}.get(metric, X)
    model = OutlierKMedian(n_outliers=0.1, metric=metric, **QUICK)
    assert search(model, X, n_clusters=[2, 3, 4, 5]).best_params_ == {"n_clusters": 3}


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X * 1e-6,
        lambda X: X + 1e6,
        lambda X: np.column_stack([X, np.full((len(X), 20), 7.0)]),
        lambda X: np.tile(X, 5),
        csr_array,
        lambda X: pd.DataFrame(X, columns=list("abc")),
    ],
    ids=["unit", "offset", "constant columns", "repeated columns", "sparse", "frame"],
)
def test_only_the_shape_of_the_data_counts(change):
    train, test, model = blobs(18), blobs(18, seed=1), OutlierKMeans(3, n_outliers=18, **QUICK)
    expected = robust_scorer(model.fit(train), test)
    assert robust_scorer(model.fit(change(train)), change(test)) == pytest.approx(expected)


def test_is_near_the_true_log_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    disc = np.pi * pairwise_distances(X).max() ** 2
    expected = np.log(disc / (2 * np.pi * np.e))
    assert robust_scorer(KMeans(1).fit(X), X) == pytest.approx(expected, abs=0.3)


def test_reaches_through_pipelines_and_searches():
    X, model = blobs(18), OutlierKMeans(3, **QUICK)
    scaled = StandardScaler().fit_transform(X)
    expected = robust_scorer(model.fit(scaled), scaled)
    nested = make_pipeline(StandardScaler(), "passthrough", make_pipeline(model))
    found = search(nested.set_output(transform="pandas"), X, standardscaler__with_std=[True])
    assert robust_scorer(found, X) == pytest.approx(expected)


def test_a_row_of_weight_zero_is_absent_and_only_ratios_count():
    X = blobs(18)
    model, weights = PrimalDualKMeans(3, **QUICK).fit(X), 0.01 * (np.arange(180) >= 18)
    expected = robust_scorer(model, X[18:])
    assert robust_scorer(model, X, sample_weight=weights) == pytest.approx(expected)
    assert robust_scorer(model, X, sample_weight=weights + 1e-9) > robust_scorer(model, X)


def test_is_finite_without_spread_or_inliers():
    X = np.repeat([[0.0], [1.0]], 10, axis=0)
    exact, merged = (PenalizedKMeans(k, penalty=2, **QUICK).fit(X) for k in (2, 1))
    assert robust_scorer(merged, X) < robust_scorer(exact, X) < np.inf
    for rows in (X[:1], X[:5], X + 100):
        assert np.isfinite(robust_scorer(exact, rows))


def test_refuses_what_it_cannot_score():
    with pytest.raises(NotFittedError):
        robust_scorer(OutlierKMeans(), blobs())
    with pytest.raises(ValueError, match="estimator must be"):
        robust_scorer(DBSCAN().fit(blobs()), blobs())


def test_silhouette_leaves_out_the_outliers():
    X, labels = blobs(18), np.where(np.arange(180) < 18, -1, np.arange(180) % 3)
    expected = pytest.approx(sklearn.metrics.silhouette_score(X[18:], labels[18:], metric="l1"))
    assert silhouette_score(X, labels, metric="l1") == expected
    assert silhouette_score(csr_array(X), labels, metric="l1") == expected
    distances = pairwise_distances(X, metric="l1")
    assert silhouette_score(distances, labels, metric="precomputed") == expected


@pytest.mark.parametrize("labels", [[0, 1], [0, 0, -1], [-1, -1, -1]])
def test_silhouette_refuses_bad_labels(labels):
    with pytest.raises(ValueError, match="labels"):
        silhouette_score([[0], [1], [2]], labels)


def test_scorer_counts_the_groups_of_a_table_with_forbidden_pairs():
    rng, middles = np.random.default_rng(0), np.array([[0, 0], [12, 0], [0, 12]])
    clients, sites = (np.tile(middles, (n, 1)) + rng.normal(size=(3 * n, 2)) for n in (60, 10))
    table = pairwise_distances(clients, sites)
    table[table > 17] = np.inf
    table[-1] = np.inf
    model = FacilityLocation(metric="precomputed", bound=None, random_state=0)
    fits = (model.set_params(n_clusters=k).fit(table[:90]) for k in (2, 3, 6))
    scores = [robust_scorer(fitted, table[90:]) for fitted in fits]
    assert np.isfinite(scores).all()
    assert np.argmax(scores) == 1
