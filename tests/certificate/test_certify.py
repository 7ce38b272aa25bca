"""certify and Certificate."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

import skrobust
from skrobust import certify
from tests.reference.brute_force import free_optimum, site_optimum
from tests.support.estimators import each, plain
from tests.support.tiny import distances, tiny_rows, tiny_weights

BLOBS = make_blobs(40, 2, centers=4, cluster_std=2.0, random_state=0)[0]
WINE = scale(load_wine().data)


@pytest.fixture(scope="module")
def wine_certificate():
    return certify(KMeans(3, n_init=10, random_state=0).fit(WINE), WINE)


@each()
def test_certificate_of_each_estimator(Estimator):
    weights = np.arange(40) % 3
    model = Estimator(3, random_state=0).fit(BLOBS, sample_weight=weights)
    before = pickle.dumps(model)
    certificate = pickle.loads(pickle.dumps(certify(model, BLOBS, sample_weight=weights)))
    assert pickle.dumps(model) == before
    assert certificate.objective == pytest.approx(model.objective_, rel=1e-12)
    assert certificate.lower_bound >= 0.99 * model.lp_lower_bound_
    assert (certificate.gap < 0) == (Estimator is skrobust.BicriteriaKMeans)
    assert certificate.verify(BLOBS) is True
    assert certificate.verify(BLOBS[::-1]) is False
    assert replace(certificate, lower_bound=certificate.lower_bound * 1.001).verify(BLOBS) is False
    assert replace(certificate, objective=certificate.objective * 0.999).verify(BLOBS) is False


@pytest.mark.parametrize("seed", range(6, 18))
def test_a_poor_fit_gets_its_own_cost_and_a_bound_on_the_optimum(seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    model = KMeans(2, random_state=0).fit(X)
    model.cluster_centers_ = X[:2] + 1
    certificate = certify(model, X, sample_weight=weights)
    cost = weights @ distances(model.cluster_centers_, X).min(axis=0) ** 2
    assert certificate.objective == pytest.approx(cost)
    assert 0.8 <= certificate.lower_bound / free_optimum(X, 2, weights) <= 1
    assert certificate.verify(X)


@pytest.mark.parametrize("Estimator", [KMeans, MiniBatchKMeans])
def test_scikit_learn_on_iris(Estimator):
    X = load_iris(as_frame=True).data
    model = Estimator(3, random_state=0).fit(X)
    certificate = certify(model, X)
    assert certificate.objective == pytest.approx(-model.score(X))
    assert 0.99 * 78.8514 <= certificate.lower_bound <= 78.85145
    assert certificate.verify(X)


def test_sample_penalty():
    X, penalties = tiny_rows(5), np.array([3.0, 1, 1, np.inf, 0, 2, 2])
    model = skrobust.PenalizedKMeans(2, random_state=0).fit(X, sample_penalty=penalties)
    certificate = certify(model, X, sample_penalty=penalties)
    penalties_used = penalties.copy()
    penalties[:] = 0
    assert certificate.objective == pytest.approx(model.objective_)
    assert 0.8 <= certificate.lower_bound / free_optimum(X, 2, 1.0, penalties_used) <= 1
    assert certificate.verify(X)


@pytest.mark.parametrize(
    ("X", "params"),
    [
        (distances(BLOBS, BLOBS), {"metric": "precomputed"}),
        (csr_array(BLOBS), {"metric": "manhattan"}),
        (BLOBS.astype(np.float32), {"candidates": BLOBS[::4] + 0.5}),
    ],
)
def test_other_sites_and_metrics(X, params):
    model = skrobust.PrimalDualKMedian(3, random_state=0, **params).fit(X)
    certificate = pickle.loads(pickle.dumps(certify(model, X)))
    assert certificate.objective == pytest.approx(model.objective_)
    assert 0 <= certificate.gap < 0.02
    assert certificate.verify(X)


def test_medoids_are_found_in_other_rows_or_refused():
    model = skrobust.PrimalDualKMedian(2, random_state=0).fit(BLOBS[:20])
    certificate = certify(model, BLOBS[::-1])
    cost = distances(model.cluster_centers_, BLOBS).min(axis=0).sum()
    assert certificate.objective == pytest.approx(cost)
    assert certificate.lower_bound <= site_optimum(distances(BLOBS, BLOBS), 2)
    with pytest.raises(ValueError, match="X must hold the estimator's centres"):
        certify(model, BLOBS[20:])


def test_size_limits_on_new_rows():
    limits = {"min_cluster_size": 8, "max_cluster_size": 12, "n_outliers": 1}
    model = skrobust.LowerBoundedKMeans(2, random_state=0, **limits).fit(BLOBS[:20])
    certificate, labels = certify(model, BLOBS[20:]), model.assign(BLOBS[20:])
    cost = ((BLOBS[20:] - model.cluster_centers_[labels])[labels >= 0] ** 2).sum()
    assert certificate.objective == pytest.approx(cost)
    assert certificate.verify(BLOBS[20:])
    with pytest.raises(ValueError, match="max_cluster_size=12"):
        certify(model, BLOBS)


def test_microaggregation():
    X = np.random.default_rng(0).normal(size=(200, 12))
    model = skrobust.LowerBoundedKMeans(None, min_cluster_size=3, random_state=0).fit(X)
    certificate = certify(model, X)
    assert certificate.objective == pytest.approx(model.objective_)
    assert 0 < certificate.gap < 0.3
    assert certificate.verify(X)


def test_verify_takes_the_same_values_in_any_container():
    X = np.round(np.random.default_rng(0).normal(size=(30, 12)))
    certificate = certify(KMeans(3, random_state=0).fit(X), X)
    for same in (X.astype(np.float32), X.astype(int), X.tolist(), csr_array(X), pd.DataFrame(X)):
        assert certificate.verify(same)
    assert certificate.verify(da.from_array(X, chunks=10))


@pytest.mark.parametrize(("first", "second"), [(np.array, csr_array), (csr_array, np.array)])
def test_verify_takes_duplicates_in_another_container(first, second):
    X = np.round(np.random.default_rng(0).normal(size=(60, 2)) * 2)
    certificate = certify(KMeans(3, random_state=0).fit(X), first(X))
    assert certificate.method == "continuous"
    assert certificate.verify(second(X))


def test_verify_accepts_a_tiny_cost_beside_a_far_row_under_limits():
    X = [[0.000735584622839438], [371.7101551052142], [-0.001845101778046767], [0.000106947844855]]
    model = skrobust.LowerBoundedKMeans(1, min_cluster_size=3, n_outliers=1, random_state=0)
    weights = [3, 3, 3, 2]
    assert certify(model.fit(X, sample_weight=weights), X, sample_weight=weights).verify(X)


@pytest.mark.parametrize(
    "other", [WINE[1:], WINE[:, 1:], WINE.T, WINE + 1e-12, WINE * np.nan, [["a"]], None]
)
def test_verify_rejects_other_data(wine_certificate, other):
    assert wine_certificate.verify(other) is False


def test_repr(wine_certificate):
    certificate = replace(wine_certificate, objective=200.0, lower_bound=199.0)
    assert repr(certificate) == (
        "Certificate(objective=200, lower_bound=199, gap=0.50%, method='semidefinite')"
    )


def test_no_cost_gives_no_gap():
    X = np.repeat([[0.0], [1.0]], 3, axis=0)
    certificate = certify(KMeans(2, random_state=0).fit(X), X)
    assert (certificate.objective, certificate.lower_bound, certificate.gap) == (0, 0, 0)
    assert certificate.verify(X)


def test_time_limit_leaves_a_weaker_bound_that_holds(wine_certificate, capsys):
    model = KMeans(3, n_init=10, random_state=0).fit(WINE)
    certificate = certify(model, WINE, time_limit=0, verbose=1)
    assert 0 < certificate.lower_bound < wine_certificate.lower_bound
    assert certificate.verify(WINE)
    assert certificate.method in capsys.readouterr().out


def test_threads_do_not_change_the_certificate():
    model = KMeans(3, n_init=10, random_state=0).fit(WINE)
    assert len({certify(model, WINE, n_jobs=n_jobs).lower_bound for n_jobs in (1, 2)}) == 1


@pytest.mark.parametrize(
    "bad",
    [
        {"time_limit": -1},
        {"time_limit": "1"},
        {"n_jobs": 0},
        {"verbose": -1},
        {"sample_weight": [1, 2]},
        {"sample_penalty": np.ones(40)},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        certify(KMeans(2, random_state=0).fit(BLOBS), BLOBS, **bad)


def test_bad_estimators_and_data():
    with pytest.raises(NotFittedError):
        certify(KMeans(), BLOBS)
    with pytest.raises(TypeError, match="last step"):
        certify(make_pipeline(KMeans()), BLOBS)
    with pytest.raises(ValueError, match="features"):
        certify(KMeans(2, random_state=0).fit(BLOBS), WINE)


@each()
def test_certify_refuses_more_centres_than_the_estimator_may_open(Estimator):
    X = np.arange(14.0).reshape(7, 2) ** 2
    model = plain(Estimator, 2, bound=None)
    model.fit(X).cluster_centers_ = X[:5]
    with pytest.raises(ValueError, match="n_clusters=2"):
        certify(model, X)
