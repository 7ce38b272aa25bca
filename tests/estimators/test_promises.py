"""What every fit promises: no worse than `init`, k centres, and no parameter ignored in silence."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import (
    BicriteriaKMeans,
    LowerBoundedKMeans,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PrimalDualKMeans,
)
from tests.reference.fits import Reference
from tests.support.estimators import constrained, each, plain, power

CORNERS = np.array([[0.0, 0], [10, 0], [0, 10]])
HASTY = {"max_iter": 1, "max_no_improvement": 0, "bound": None}
each_for_dask = each("PrimalDualKMeans", "PenalizedKMeans", "OutlierKMeans")


def blobs(n_rows, seed=0):
    return CORNERS[np.arange(n_rows) % 3] + np.random.default_rng(seed).normal(size=(n_rows, 2))


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def good_start(Estimator, X, weights, **params):
    """Return an estimator that starts from the centres of a patient fit, and their cost."""
    first = constrained(Estimator, 3, bound=None, n_init=2, **params).fit(X, sample_weight=weights)
    params |= {"init": first.cluster_centers_, "random_state": 1, **HASTY}
    return constrained(Estimator, 3, **params), Reference(first, X, weights).cost()


@each()
@pytest.mark.parametrize("container", [np.asarray, csr_array])
def test_a_fit_never_costs_more_than_init(Estimator, container, request):
    rng = np.random.default_rng(0)
    X = rng.standard_cauchy((24, 2)) if container is np.asarray else rng.random((24, 120))
    weights = rng.lognormal(size=24)
    params = {"max_cluster_size": 9} if "Lower" in Estimator.__name__ else {}
    params |= {"penalty": 10.0} if "Penalized" in Estimator.__name__ else {}
    model, cost = good_start(Estimator, container(X), weights, **params)
    request.getfixturevalue("large_paths")
    assert model.fit(container(X), sample_weight=weights).objective_ <= cost * (1 + 1e-9)


@each_for_dask
def test_nor_on_blocks(Estimator, request):
    X = np.random.default_rng(0).standard_cauchy((24, 2))
    model, cost = good_start(Estimator, X, None)
    request.getfixturevalue("large_paths")
    assert model.fit(da.from_array(X, chunks=(12, 2))).objective_ <= cost * (1 + 1e-9)


@each("Penalized")
def test_a_coreset_keeps_unlike_penalties_apart(Estimator):
    X, rows = blobs(9000), np.arange(9000)
    penalties = np.where((rows % 3 == 2) & (rows // 3 % 50 > 0), 0.1, 1000.0)
    model = Estimator(2, penalty=1, random_state=0)
    model.set_params(bound=None, max_no_improvement=2).fit(X, sample_penalty=penalties)
    assert model.objective_ <= 1.01 * Reference(model, X, None, penalties).cost_at(CORNERS[:2])


@each("LowerBounded")
def test_a_coreset_keeps_heavy_rows_apart(Estimator):
    X, weights = blobs(6000), np.where(np.arange(6000) < 5, 1e5, 1.0)
    model = Estimator(3, min_cluster_size=10, n_outliers=5, bound=None, random_state=0)
    model.set_params(max_no_improvement=1).fit(X, sample_weight=weights)
    assert model.objective_ <= 1.01 * (cdist(CORNERS, X[5:]).min(axis=0) ** power(model)).sum()


def test_a_trimmed_search_is_not_stuck():
    X = np.array([[-42, 21], [-5, 5], [-5, -2], [-4, -15], [3, -6], [-2, -1], [2, -2]])
    for Estimator in (OutlierKMeans, OutlierKMedian):
        for seed in range(4):
            model = Estimator(3, n_outliers=1, bound=None, random_state=seed).fit(X)
            Reference(model, X).check()


@each("Outlier", "Penalized")
@pytest.mark.parametrize(("n_rows", "n_features"), [(300, 2), (5000, 10)])
def test_most_rows_are_noise(Estimator, n_rows, n_features):
    rng = np.random.default_rng(3)
    X, centers = rng.uniform(0, 100, (n_rows, n_features)), rng.uniform(0, 100, (10, n_features))
    X[::5] = centers[np.arange(n_rows // 5) % 10] + 0.5 * rng.normal(size=X[::5].shape)
    params = {"n_outliers": 0.8} if "Outlier" in Estimator.__name__ else {"penalty": 4.0}
    model = Estimator(10, bound=None, max_no_improvement=1, random_state=3, **params).fit(X)
    if hasattr(model, "medoid_indices_"):
        centers = X[cdist(centers, X).argmin(axis=1)]
    assert model.objective_ <= 1.01 * Reference(model, X).cost_at(centers)


def test_idle_centres_move_as_in_kmeans():
    X = load_digits().data[:600]
    model = PrimalDualKMeans(50, init=X[:50] * 3, max_iter=10, bound=None, random_state=0).fit(X)
    assert len(set(model.labels_)) == 50


@each()
@pytest.mark.parametrize("kind", ["one far", "all far", "equal", "duplicates", "sites", "fixed"])
def test_k_distinct_rows_get_k_centres(Estimator, kind, either_path):
    X, init, params = blobs(15), 1e3 + np.arange(8.0).reshape(4, 2), {}
    match kind:
        case "one far":
            init[:3] = CORNERS
        case "equal":
            init[:] = X[0]
        case "duplicates":
            X = X[np.r_[[0] * 9, 1, 1, 2, 2, 3, 3]]
        case "sites":
            params = {"candidates": np.r_[X[:6] + 0.1, init]}
        case "fixed":
            params = {"fixed_centers": CORNERS[:1]}
    if "Lower" in Estimator.__name__:
        params |= {"min_cluster_size": 1, "max_cluster_size": None}
    params |= {"beta": 1} if Estimator is BicriteriaKMeans else {}
    model = constrained(Estimator, 4, init=init, **HASTY, **params).fit(X)
    assert model.n_clusters_ == len(set(model.labels_) - {-1}) == 4
    assert model.objective_ == pytest.approx(Reference(model, X).cost())


@each_for_dask
@pytest.mark.parametrize("n_far", [1, 4])
def test_and_on_blocks(Estimator, n_far, large_paths):
    X = blobs(15)
    init = X[:4] + 1e3 * (np.arange(4) < n_far)[:, None]
    model = constrained(Estimator, 4, init=init, **HASTY).fit(da.from_array(X, chunks=(8, 2)))
    assert model.n_clusters_ == len(set(model.labels_.compute()) - {-1}) == 4


def test_a_budget_that_outlasts_all_costs_empties_no_cluster_of_blocks(large_paths):
    X = da.from_array(CORNERS[[0, 1, 2, 2, 2, 2, 2, 2]], chunks=(4, 2))
    model = OutlierKMeans(3, n_outliers=2, random_state=0).fit(X)
    assert (model.n_clusters_, model.objective_, model.outlier_mask_.sum().compute()) == (3, 0, 2)


@each("LowerBounded")
def test_an_init_whose_points_share_a_site_under_a_maximum(Estimator):
    model = constrained(Estimator, 3, init=np.zeros((3, 2)), candidates="data", **HASTY)
    assert np.bincount(model.fit(blobs(12)).labels_ + 1).max() == 4


@pytest.mark.parametrize(
    ("Estimator", "params"),
    [
        (OutlierKMeans, {"epsilon": 0.5}),
        (OutlierKMedian, {"swap_size": 2}),
        (PenalizedKMeans, {"swap_size": 2, "algorithm": "primal-dual"}),
        (BicriteriaKMeans, {"swap_size": 2}),
        (BicriteriaKMeans, {"tol": 0.1, "algorithm": "local-search"}),
        (PrimalDualKMeans, {"max_no_improvement": 2, "algorithm": "lloyd"}),
        (PrimalDualKMeans, {"max_iter": 2, "algorithm": "primal-dual"}),
    ],
)
def test_an_unused_parameter_warns(Estimator, params):
    with pytest.warns(UserWarning, match=f"{next(iter(params))}=.* has no effect") as caught:
        Estimator(3, bound=None, random_state=0, **params).fit(blobs(9))
    assert [warning.filename for warning in caught] == [__file__]


@each()
@pytest.mark.parametrize("kind", ["rows", "sites", "precomputed", "absent row"])
def test_init_as_indices(Estimator, kind):
    X, weights, params = blobs(12), np.ones(12), {"candidates": "data"}
    if kind == "sites":
        params = {"candidates": blobs(9, seed=1)}
    elif kind == "precomputed":
        X, params = cdist(X, X), {"metric": kind}
    weights[5] = kind != "absent row"
    init = np.array([5, 0, 7], dtype=np.uint8)
    model = plain(Estimator, 3, init=init, **HASTY, **params).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(model.medoid_indices_ % 3, init % 3)
    assert model.objective_ == pytest.approx(Reference(model, X, weights).cost())


@pytest.mark.parametrize("init", [[0, 1], [0, 1, 1], [0, 1, 12], [-1, 0, 1], [0.0, 1.0, 2.0]])
def test_bad_indices_are_named(init):
    with pytest.raises(ValueError, match="init"):
        OutlierKMedian(3, init=init).fit(blobs(12))


def test_free_centres_have_no_indices():
    with pytest.raises(ValueError, match="init holds indices"):
        LowerBoundedKMeans(3, init=[0, 1, 2]).fit(blobs(12))


@each()
def test_a_generator_as_random_state(Estimator):
    X, shared = np.random.default_rng(0).random((40, 5)), np.random.default_rng(1)

    def centers(random_state):
        model = plain(Estimator, 12, init="random", n_init=1, random_state=random_state, **HASTY)
        return model.fit(X).cluster_centers_

    first = centers(shared)
    np.testing.assert_array_equal(first, centers(np.random.default_rng(1)))
    assert not np.array_equal(first, centers(shared))
