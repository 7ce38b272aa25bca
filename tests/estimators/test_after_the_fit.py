"""`score_samples`, `warm_start`, and limits on sizes that are shares."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs

from skrobust import (
    FacilityLocation,
    KPrototypes,
    LowerBoundedKMeans,
    OutlierKMeans,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)
from tests.support.estimators import ESTIMATORS, each, plain, power

CORNERS = np.array([[1.0, 30], [30, 1], [-30, 1], [1, -30], [30, 30]])
OLD, NEW = (make_blobs(100, centers=CORNERS, random_state=seed)[0] for seed in (0, 1))
WARM = {"warm_start": True, "bound": None, "random_state": 0}


@each()
def test_scores_are_minus_the_cost_at_the_nearest_centre(Estimator):
    model = Estimator(3, bound=None, random_state=0).fit(OLD)
    costs = cdist(NEW, model.cluster_centers_).min(axis=1) ** power(model)
    assert model.score_samples(NEW) == pytest.approx(-costs)


def test_a_client_that_reaches_no_site_scores_lowest():
    model = FacilityLocation(2, metric="precomputed").fit([[1, 9], [9, 1]])
    assert model.score_samples([[3, 2], [np.inf, np.inf]]).tolist() == [-2, -np.inf]


def test_scores_of_a_dask_array_are_lazy():
    rows = pytest.importorskip("dask.array").from_array(NEW, chunks=(30, 2))
    model = OutlierKMeans(3, bound=None).fit(OLD)
    assert model.score_samples(rows).compute() == pytest.approx(model.score_samples(NEW))


@pytest.mark.parametrize(
    "model",
    [
        *(plain(Estimator, 5) for Estimator in ESTIMATORS),
        SphericalKMeans(5),
        FacilityLocation(opening_cost=50.0, capacity=30),
        LowerBoundedKMeans(5, min_cluster_size=[20] * 5),
        PrimalDualKMeans(5, algorithm="lloyd"),
        PrimalDualKMeans(5, fixed_centers=CORNERS[3:]),
        PrimalDualKMedian(5, algorithm="primal-dual"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_refit_moves_the_centres_and_keeps_their_labels(model):
    model = clone(model).set_params(**WARM).fit(OLD)
    before, centers, params = model.predict(NEW), model.cluster_centers_, model.get_params()
    model.set_params(random_state=1).fit(NEW)
    assert np.array_equal(model.labels_, before)
    assert not np.array_equal(model.cluster_centers_, centers)
    assert (model.init, model.n_init) == (params["init"], params["n_init"])


def test_a_refit_only_descends_and_its_bound_holds():
    # Lloyd's steps cannot leave these centres, although others cost far less.
    X = np.array([[0.0, 0], [1, 0], [100, 0], [101, 0], [200, 0], [201, 1]])
    model = PrimalDualKMeans(3, warm_start=True, bound="tight", random_state=0)
    model.cluster_centers_ = start = np.array([[1.0, 0], [150, 0], [0, 0]])
    assert model.fit(X).inertia_ == pytest.approx(KMeans(3, init=start).fit(X).inertia_)
    assert 0 < model.lp_lower_bound_ <= clone(model).fit(X).inertia_ == 2


@pytest.mark.parametrize("Estimator", [PrimalDualKMeans, PrimalDualKMedian])
def test_neither_a_swap_nor_the_exact_method_moves_a_centre_from_its_rows(Estimator):
    model = Estimator(3, **WARM)
    model.cluster_centers_ = np.array([[1.0], [101], [0]])
    assert model.fit([[0], [1], [100], [101], [200]]).labels_.tolist() == [2, 0, 1, 1, 1]


def test_most_digits_keep_their_label():
    old, new = np.array_split(np.random.default_rng(0).permutation(load_digits().data), [1600])
    model = PrimalDualKMeans(30, **WARM).fit(old)
    before = model.labels_
    assert np.mean(model.fit(np.vstack([old, new])).labels_[:1600] == before) > 0.95


@pytest.mark.parametrize("algorithm", ["auto", "lloyd"])
def test_more_clusters_add_labels_and_fewer_take_the_last(algorithm):
    model = PrimalDualKMeans(5, algorithm=algorithm, **WARM).fit(OLD)
    centers = model.cluster_centers_
    model.set_params(n_clusters=6).fit(np.vstack([NEW, NEW[:9] / 30 + 200]))
    assert model.predict([*centers, [200, 200]]).tolist() == [0, 1, 2, 3, 4, 5]
    assert model.set_params(n_clusters=5).fit(OLD).cluster_centers_ == pytest.approx(centers)


def test_the_last_label_fills_a_gap_with_a_warning():
    model = FacilityLocation(opening_cost=1.0, candidates=CORNERS, **WARM).fit(OLD)
    centers, rest = model.cluster_centers_, OLD[model.labels_ != 1]
    with pytest.warns(UserWarning, match="cluster 4 is now 1"):
        model.fit(rest)
    assert np.array_equal(model.cluster_centers_, centers[[0, 4, 2, 3]])


def test_a_refit_matches_columns_by_name_and_takes_sparse_rows():
    old, new = (pd.DataFrame(X, columns=["a", "b"]) for X in (OLD, NEW))
    model = PrimalDualKMeans(5, **WARM).fit(old)
    before = model.predict(new)
    with pytest.raises(ValueError, match=r"warm_start .* unknown \['b'\]"):
        model.fit(new.rename(columns={"b": "c"}))
    assert np.array_equal(model.fit(new[["b", "a"]]).labels_, before)
    model = PrimalDualKMedian(5, metric="manhattan", **WARM).fit(csr_array(OLD))
    assert np.array_equal(model.predict(NEW), model.fit(csr_array(NEW)).labels_)


@pytest.mark.parametrize("model", [KPrototypes(5), PrimalDualKMedian(5, metric="gower")])
def test_a_refit_follows_categories_whose_codes_change(model):
    old, new = (pd.DataFrame(X, columns=["a", "b"]) for X in (OLD, NEW))
    old, new = (X.assign(side=np.where(X.a > 15, "east", "west")) for X in (old, new))
    new.loc[0, "side"] = "abroad"
    model = clone(model).set_params(**WARM).fit(old)
    before = model.predict(new)
    assert np.array_equal(model.fit(new[["side", "b", "a"]]).labels_, before)


def test_precomputed_sites_go_by_name_or_else_by_position():
    costs = pd.DataFrame(cdist(OLD, CORNERS), columns=list("abcde"))
    model = FacilityLocation(5, metric="precomputed", **WARM)
    before = model.fit(costs).labels_
    assert np.array_equal(model.fit(costs[list("edcba")].assign(f=99.0)).labels_, before)
    model = PrimalDualKMedian(5, metric="precomputed", **WARM)
    before = model.fit(cdist(OLD, OLD)).labels_
    assert np.array_equal(model.set_params(random_state=1).fit(cdist(OLD, OLD)).labels_, before)
    with pytest.raises(ValueError, match=r"warm_start .* 100 columns"):
        model.fit(cdist(OLD[1:], OLD[1:]))


def test_warm_start_is_a_flag():
    with pytest.raises(ValueError, match="warm_start must be True or False"):
        PrimalDualKMeans(warm_start="yes").fit(OLD)


@each("LowerBounded")
@pytest.mark.parametrize(
    ("shares", "counts"),
    [
        ((0.29, None), (29, None)),
        ((0.305, 0.389), (31, 38)),
        ((2, 0.35), (2, 35)),
        (([0.5, 10, 0], [None, 0.1, 0.07]), ([50, 10, 0], [None, 10, 7])),
    ],
)
def test_shares_of_the_rows_are_rounded_so_that_they_hold(Estimator, shares, counts):
    first, second = (
        Estimator(3, min_cluster_size=least, max_cluster_size=most, bound=None, random_state=0)
        for least, most in (shares, counts)
    )
    assert np.array_equal(first.fit(OLD).labels_, second.fit(OLD).labels_)


def test_shares_follow_the_batch_and_are_amounts_under_demands():
    model = LowerBoundedKMeans(2, min_cluster_size=0.5, bound=None, random_state=0)
    assert np.bincount(model.fit(OLD).assign(NEW[:10])).tolist() == [5, 5]
    labels = model.fit_predict([[0], [1], [2], [9]], sample_demand=[1, 1, 1, 1])
    assert sorted(np.bincount(labels)) == [1, 3]
    with pytest.raises(ValueError, match=r"max_cluster_size .* out of n_samples=100"):
        model.set_params(min_cluster_size=0.331, max_cluster_size=0.339).fit(OLD)
