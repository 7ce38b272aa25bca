"""`describe`, `match_clusters` and `stability_curve`, and their pictures."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skrobust import (
    KPrototypes,
    LowerBoundedKMeans,
    OutlierKMeans,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
)
from skrobust.inspection import describe
from skrobust.metrics import match_clusters
from skrobust.model_selection import stability_curve
from skrobust.plot import ProfileDisplay, StabilityCurveDisplay

WINE = load_wine(as_frame=True).data
QUICK = {"bound": None, "random_state": 0}
BLOBS = make_blobs(90, centers=[[0, 0], [12, 0], [6, 10.4]], random_state=0)[0]
SHOPS = pd.DataFrame(
    {
        "town": ["Ayr", "Ayr", "Ayr", "Ely", "Ely", None, "Ely"],
        "sales": [10, np.nan, 14, 50, 54, 52, 9000],
        "opened": pd.to_datetime(["2001-01-01"] * 3 + ["2021-01-03"] * 4),
        "code": [7, 7, 7, 3, 3, 3, 3],
    }
)


@pytest.mark.parametrize("last", [KMeans(3, random_state=0), OutlierKMeans(3, **QUICK)])
def test_profiles_agree_with_pandas_in_the_units_of_the_table(last):
    model = make_pipeline(StandardScaler(), last).fit(WINE)
    profiles, labels = describe(model, WINE, max_columns=None), last.labels_
    served, costs = WINE[labels >= 0], model.transform(WINE).min(axis=1) ** 2
    assert [own.label for own in profiles] == [0, 1, 2, -1][: len(set(labels))]
    for profile in profiles:
        own = labels == profile.label
        effects = (WINE[own].mean() - served.mean()) / served.std(ddof=0)
        found = pd.DataFrame(profile.contrasts).set_index("column")
        assert list(found.index) == list(effects.abs().sort_values(ascending=False).index)
        assert found.effect.to_dict() == pytest.approx(effects.to_dict())
        assert found.value.to_dict() == pytest.approx(WINE[own].mean().to_dict())
        assert (profile.size, profile.share) == (own.sum(), pytest.approx(own.mean()))
        assert profile.typical_row == WINE.iloc[profile.typical_index].to_dict()
        if profile.label >= 0:
            assert profile.cost_share == pytest.approx(costs[own].sum() / last.inertia_)
            assert costs[profile.typical_index] == costs[own].min()


def test_categories_dates_and_gaps_are_given_in_their_own_terms():
    model = KPrototypes(2, categorical_features=["code"], n_outliers=1, init=SHOPS.iloc[[0, 3]])
    first, _, outliers = describe(model.fit(SHOPS), SHOPS.iloc[:, ::-1])
    assert set(map(str, first.contrasts)) == {
        "town is Ayr: 100% (all clusters: 60%)",
        "code is 7: 100% (all clusters: 50%)",
        "sales: 12 (all clusters: 36)",
        "opened: 2001-01-01 (all clusters: 2011-01-02 12:00)",
    }
    assert first.typical_index in (0, 2)  # the row with a gap costs least
    assert str(outliers).splitlines()[:2] == [
        "Outliers: 1 row (14%), 0% of the cost",
        "  sales: 9,000 (all clusters: 36)",
    ]


def test_a_pipeline_is_described_by_the_columns_before_its_encoder():
    X = SHOPS[["town", "code"]].dropna()
    encoder = make_column_transformer((OneHotEncoder(), ["town"]))
    profiles = describe(make_pipeline(encoder, KMeans(2, random_state=0)).fit(X), X)
    assert {own.typical_row["town"] for own in profiles} == {"Ayr", "Ely"}
    assert {one.category for own in profiles for one in own.contrasts} == {"Ayr", "Ely", None}


@pytest.mark.parametrize("Estimator", [PenalizedKMeans, PenalizedKMedian])
def test_outliers_have_the_share_that_their_penalties_make(Estimator):
    model = Estimator(3, penalty=2, **QUICK).fit(BLOBS)
    shares = [own.cost_share for own in describe(model, BLOBS)]
    assert (sum(shares), shares[-1]) == pytest.approx((1, 1 - model.inertia_ / model.objective_))


def test_the_rows_of_a_fit_keep_labels_that_limits_gave_them():
    model = LowerBoundedKMeans(2, min_cluster_size=0.5, **QUICK).fit(BLOBS)
    assert [own.size for own in describe(model, BLOBS)] == [45, 45]
    sizes = np.bincount(model.predict(BLOBS + 3)).tolist()
    assert [own.size for own in describe(model, BLOBS + 3)] == sizes != [45, 45]


def test_weights_count_as_repeated_rows_and_sparse_rows_as_dense():
    weights, model = np.arange(90) % 3, PrimalDualKMeans(3, **QUICK).fit(BLOBS)

    def figures(X, **options):
        return np.array(
            [
                [own.share, own.cost_share, *(one.effect for one in own.contrasts)]
                for own in describe(model, X, **options)
            ]
        )

    expected = pytest.approx(figures(np.repeat(BLOBS, weights, axis=0)))
    assert figures(BLOBS, sample_weight=weights) == expected
    assert figures(csr_array(BLOBS), sample_weight=weights) == expected


@pytest.mark.parametrize("options", [{"max_columns": 0}, {"feature_names": ["one"]}])
def test_describe_names_a_bad_argument(options):
    with pytest.raises(ValueError, match=f"{min(options)} must be"):
        describe(KMeans(2).fit(BLOBS), BLOBS, **options)


def test_the_picture_of_profiles_has_a_bar_for_each_contrast():
    X = WINE.rename(columns={"proline": "$_^$"})  # which is no valid formula
    display = ProfileDisplay.from_estimator(OutlierKMeans(2, **QUICK).fit(X), X, max_columns=2)
    display.figure_.draw_without_rendering()
    ticks = {tick.get_position()[1]: tick.get_text() for tick in display.ax_.get_yticklabels()}
    assert len(ticks) == 9
    for profile, bars in zip(display.profiles, display.bars_, strict=True):
        drawn = [(ticks[round(bar.get_center()[1], 6)], bar.get_width()) for bar in bars]
        assert drawn == [(str(one), one.effect) for one in profile.contrasts]


def placed(*centers):
    model = PenalizedKMeans(len(centers), penalty=25)
    model.cluster_centers_ = np.array(centers, dtype=float)[:, None]
    return model


def test_a_match_tells_every_kind_of_change():
    X = np.array([0, 0, 100, 104, 200, 204, 300, 400, 500], dtype=float)[:, None]
    old, new = placed(0, 102, 200, 204, 300, 500), placed(0, 100, 104, 202, 500, 400)
    match = match_clusters(old, new, X)
    assert (match.stayed, match.split, match.merged) == ({0: 0, 5: 4}, {1: [1, 2]}, {3: [2, 3]})
    assert (match.came, match.went, match.same_label) == ([5], [4], pytest.approx(4 / 9))
    assert match.counts[4, -1] == match.counts[-1, 5] == 1
    assert "Renumbered: 5 as 4" in str(match)
    with pytest.raises(ValueError, match="deepcopy"):
        match_clusters(old, old, X)


def test_a_match_finds_the_clusters_of_kmeans_in_a_pipeline():
    old = make_pipeline(StandardScaler(), KMeans(3, random_state=0)).fit(BLOBS)
    new = PrimalDualKMedian(3, **QUICK).fit(BLOBS)
    pairs = zip(old[-1].labels_, new.labels_, strict=True)
    assert match_clusters(old, new, BLOBS).stayed == dict(pairs)


class Watched(KMeans):
    fits: list = []  # noqa: RUF012

    def fit(self, X, y=None, sample_weight=None):
        self.fits.append((sample_weight, super().fit(X, sample_weight=sample_weight).labels_))
        return self


def test_stability_is_the_agreement_of_the_fits_that_it_made(monkeypatch):
    monkeypatch.setattr(Watched, "fits", [])
    weights = np.arange(90) % 3.0
    options = {"n_resamples": 3, "subsample": 0.6, "random_state": 0, "sample_weight": weights}
    curve = stability_curve(Watched(), BLOBS, param_range=[5], **options)
    for own, _ in Watched.fits[1:]:
        assert np.count_nonzero(own) == 36
        assert np.array_equal(own[own > 0], weights[own > 0])
    whole, *parts = (labels[weights > 0] for _, labels in Watched.fits)
    indices = [adjusted_rand_score(*pair) for pair in combinations(parts, 2)]
    assert [*curve.stability, *curve.stability_std] == [np.mean(indices), np.std(indices)]

    def jaccard(own, labels):
        return max(np.sum(own & (labels == j)) / np.sum(own | (labels == j)) for j in range(5))

    expected = [np.mean([jaccard(whole == i, labels) for labels in parts]) for i in range(5)]
    assert curve.cluster_stability[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("estimator", "name", "X"),
    [
        (make_pipeline(StandardScaler(), KMeans(n_init=3)), "kmeans__n_clusters", BLOBS),
        (KPrototypes(), "n_clusters", pd.DataFrame(BLOBS).assign(kind="a").rename(columns=str)),
        (
            PrimalDualKMedian(metric="precomputed"),
            "n_clusters",
            np.linalg.norm(BLOBS[:, None] - BLOBS, axis=2),
        ),
    ],
)
def test_the_planted_number_of_clusters_is_the_last_that_is_stable(estimator, name, X):
    options = {"param_name": name, "param_range": [4, 2, 3], "n_resamples": 5, "random_state": 0}
    display = StabilityCurveDisplay.from_estimator(estimator, X, **options)
    assert display.line_.get_xydata()[1].tolist() == [3, 1]
    assert display.curve.stability[0] < 0.9
    assert len(display.clusters_.get_offsets()) == 9


def test_stability_does_not_depend_on_n_jobs():
    one, two = (
        stability_curve(KMeans(), BLOBS, param_range=[4, 5], n_jobs=n_jobs, random_state=0)
        for n_jobs in (1, 2)
    )
    assert np.array_equal(one.stability, two.stability)
    assert np.array_equal(one.cluster_stability[1], two.cluster_stability[1])


@pytest.mark.parametrize("options", [{"n_resamples": 1}, {"subsample": 1}, {"n_jobs": 0}])
def test_stability_names_a_bad_argument(options):
    with pytest.raises(ValueError, match=f"{min(options)} must be"):
        stability_curve(KMeans(), BLOBS, param_range=[2], **options)
