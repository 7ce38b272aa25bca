import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrobust import (
    ClusterOutlierDetector,
    KPrototypes,
    OutlierKMeans,
    PenalizedKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)

BLOBS = make_blobs(300, n_features=3, random_state=0)[0]


def people(n_rows=600):
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 70, n_rows)
    return pd.DataFrame(
        {
            "age": age,
            "home": np.where(age < 40, "rents", "owns"),
            "income": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(3e4, 5e3, n_rows)),
            "joined": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(999, size=n_rows), "D"),
            "country": "Peru",
        }
    )


@parametrize_with_checks(
    [ClusterOutlierDetector(), ClusterOutlierDetector(KMeans(2), contamination=0.1)]
)
def test_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_a_score_is_the_mean_distance_to_the_nearest_inliers_at_their_centres(share):
    clusters = OutlierKMeans(12, n_outliers=20, bound=None)
    detector = ClusterOutlierDetector(clusters, share=share, random_state=0).fit(BLOBS)
    model = detector.estimator_
    moved = model.cluster_centers_[model.labels_[model.labels_ >= 0]]
    distances = np.sort(cdist(BLOBS + 1, moved), axis=1)[:, : round(280 * share)]
    assert detector.score_samples(BLOBS + 1) == pytest.approx(-distances.mean(axis=1))
    assert not hasattr(clusters, "labels_")


def test_a_dense_group_of_anomalies_is_found_although_it_has_a_centre():
    X = np.vstack([BLOBS, 20 + BLOBS[:15] / 100])
    assert KMeans(4, random_state=0).fit(X).transform(X[300:]).min(axis=1).max() < 1
    for estimator in None, KMeans(4):
        detector = ClusterOutlierDetector(estimator, contamination=15 / 315, random_state=0)
        assert np.flatnonzero(detector.fit_predict(X) < 0).tolist() == list(range(300, 315))


def test_a_row_that_breaks_a_relation_is_odd_although_each_cell_is_usual():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 10))
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    odd = X[:200] * [1, -1, *[1] * 8]
    both = np.vstack([X[:200], odd])
    whitened, plain = (
        roc_auc_score(np.arange(400) < 200, detector.fit(X[200:]).score_samples(both))
        for detector in (
            ClusterOutlierDetector(each, random_state=0) for each in (None, KMeans(32))
        )
    )
    assert whitened > plain + 0.05


def test_units_and_the_order_of_columns_do_not_matter():
    X = load_wine(as_frame=True).data
    detector = ClusterOutlierDetector(random_state=0)
    scores = detector.fit(X).score_samples(X)
    assert detector.score_samples(X.iloc[:, ::-1]) == pytest.approx(scores)
    other = X * np.logspace(-6, 6, 13) + 1e-3
    assert detector.fit(other).score_samples(other) == pytest.approx(scores, rel=1e-5)


@pytest.mark.parametrize(
    "estimator", [None, KPrototypes(bound=None), PrimalDualKMedian(metric="gower", bound=None)]
)
def test_the_odd_cell_of_a_mixed_row_gets_the_blame(estimator):
    X = people()
    has_medoids = isinstance(estimator, PrimalDualKMedian)  # which could lack the odd column
    detector = ClusterOutlierDetector(estimator, random_state=0)
    detector.fit(X.dropna() if has_medoids else X)
    odd = X.dropna().head(4).reset_index(drop=True)
    for row, value in enumerate([200.0, "squats", 2e5, pd.Timestamp("2040")]):
        odd.iloc[row, row] = value
    parts = detector.explain(odd)
    assert parts.sum(axis=1) == pytest.approx(-detector.score_samples(odd))
    assert detector.feature_names_in_[parts.argmax(axis=1)].tolist() == list(X)[:4]
    assert detector.predict(odd)[[0, 2, 3]].tolist() == [-1, -1, -1]
    assert np.mean(detector.predict(X[X.income.isna()]) < 0) < 0.05


@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        (make_pipeline(StandardScaler(), KMeans(3)), np.array),
        (PrimalDualKMedian(3, metric="manhattan", bound=None), csr_array),
    ],
)
def test_explains_the_distances_of_other_estimators(estimator, kind):
    detector = ClusterOutlierDetector(estimator, random_state=0).fit(kind(BLOBS))
    odd = kind(BLOBS[:3] + 50 * np.eye(3))
    assert detector.explain(odd).argmax(axis=1).tolist() == [0, 1, 2]
    assert detector.explain(odd).sum(axis=1) == pytest.approx(-detector.score_samples(odd))


def test_auto_takes_tukeys_fence_and_spares_equal_rows():
    detector = ClusterOutlierDetector(random_state=0).fit(BLOBS)
    lower, upper = np.percentile(detector.score_samples(BLOBS), [25, 75])
    assert detector.offset_ == pytest.approx(lower - 1.5 * (upper - lower))
    X = np.vstack([np.full((99, 2), 0.1), [[0.1, 5]]])
    assert detector.fit_predict(X).tolist() == [1] * 99 + [-1]
    assert detector.predict(X[:1]).tolist() == [1]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"contamination": 0.6}, "contamination must be"),
        ({"contamination": "most"}, "contamination must be"),
        ({"share": 0}, "share must be"),
        ({"estimator": StandardScaler()}, "estimator must be"),
        ({"estimator": PenalizedKMeans(1, penalty=0, fixed_centers=[[9, 9, 9]])}, "every row"),
        ({"estimator": SphericalKMeans(bound=None)}, "metric must be .* for explain"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        ClusterOutlierDetector(**params).fit(BLOBS).explain(BLOBS)
