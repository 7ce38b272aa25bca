"""Each paper's method through the estimators, and what is particular to BicriteriaKMeans."""

import time
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning

from skrobust import (
    BicriteriaKMeans,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
)
from tests.reference.brute_force import free_optimum, site_optimum, trimmed
from tests.support.estimators import plain, power
from tests.support.tiny import distances, tiny_rows, tiny_weights

# The factors that the papers prove for single swaps and a grid of ε = 1/4, where there is one.
METHODS = {
    (PrimalDualKMeans, "primal-dual"): 6.3575 * 1.25,
    (PrimalDualKMedian, "primal-dual"): 2.633,
    (PenalizedKMeans, "primal-dual"): 6.3575 * 1.25,
    (PenalizedKMedian, "primal-dual"): 2.633,
    (PenalizedKMeans, "local-search"): 5.25**2,
    (PenalizedKMedian, "local-search"): 5,
    (OutlierKMeans, "local-search"): np.inf,
    (OutlierKMedian, "local-search"): np.inf,
    (BicriteriaKMeans, "lp-rounding"): np.inf,
    (BicriteriaKMeans, "pipage"): np.inf,
    (BicriteriaKMeans, "local-search"): 9 * 1.25,
}
each_method = pytest.mark.parametrize(("Estimator", "algorithm"), METHODS)
each_bicriteria = pytest.mark.parametrize(
    "algorithm", ["auto", "lp-rounding", "pipage", "local-search"]
)


def blobs(n_rows=60):
    return make_blobs(n_rows, centers=12 * np.eye(6)[:3], random_state=0)


@each_method
def test_cost_and_bound_against_brute_force(Estimator, algorithm):
    own = Estimator().get_params()
    penalty, budget = 4.0 if "penalty" in own else np.inf, int("n_outliers" in own)
    options = {"penalty": penalty, "n_outliers": budget}
    options = {name: value for name, value in options.items() if name in own}
    for seed in range(0, 18, 2 if "beta" in own else 1):
        X, weights = tiny_rows(seed), tiny_weights(seed)
        model = Estimator(2, algorithm=algorithm, random_state=seed, **options)
        model.fit(X, sample_weight=weights)
        costs = distances(model.cluster_centers_, X).min(axis=0) ** power(model)
        assert model.objective_ == pytest.approx(trimmed(costs.clip(0, penalty), weights, budget))
        if power(model) == 2:
            optimum = free_optimum(X, 2, weights, penalty, budget)
        else:
            optimum = site_optimum(distances(X, X), 2, weights, penalty, budget)
        assert model.lp_lower_bound_ <= optimum
        assert model.objective_ <= METHODS[Estimator, algorithm] * optimum
        assert "beta" in own or model.objective_ >= optimum * (1 - 1e-6)


@each_method
def test_every_kind_of_input_gives_the_blobs(Estimator, algorithm):
    X, truth = blobs()
    make = partial(plain, Estimator, 3, algorithm=algorithm, bound=None)
    wide = sparse.csr_matrix(np.hstack([X, np.random.default_rng(0).random((60, 700)) / 100]))
    fits = [
        make().fit(X.astype(np.float32)),
        make().fit(X * 1e-6),
        make().fit(X * 1e6 + 1e12),
        make().fit(wide),
        make(init=X[:3]).fit(X),
        make(candidates=X[::2] + 0.1).fit(X),
        make(metric="precomputed").fit(cdist(X, X, "cityblock")),
        make(metric="cosine").fit(X, sample_weight=np.arange(60) % 3),
    ]
    for model in fits:
        assert model.n_clusters_ == len(set(zip(model.labels_, truth, strict=True))) == 3


@each_method
def test_few_distinct_rows(Estimator, algorithm):
    for X in ([[0], [0], [0], [1], [1], [1]], np.zeros((4, 7))):
        with pytest.warns(ConvergenceWarning):
            model = plain(Estimator, 3, algorithm=algorithm).fit(X)
        assert model.objective_ == model.lp_lower_bound_ == 0


@each_method
def test_threads_change_nothing(Estimator, algorithm):
    X, _ = blobs(300)
    one, two = (
        plain(Estimator, 5, algorithm=algorithm, bound=None, n_jobs=n_jobs).fit(X)
        for n_jobs in (1, 2)
    )
    np.testing.assert_array_equal(one.cluster_centers_, two.cluster_centers_)


@each_method
def test_too_large_for_a_method(Estimator, algorithm):
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    limit = "2,000" if algorithm in ("lp-rounding", "pipage") else "5,792"
    started = time.process_time()
    with pytest.raises(ValueError, match=f"at most {limit} rows, but X has 100,000.*'auto'"):
        Estimator(algorithm=algorithm).fit(X)
    assert time.process_time() - started < 5


@pytest.mark.parametrize("Estimator", [PenalizedKMedian, OutlierKMeans, BicriteriaKMeans])
@pytest.mark.parametrize("n_rows", [1000, 100_000])
def test_too_many_swaps(Estimator, n_rows):
    X = np.random.default_rng(0).normal(size=(n_rows, 2))
    with pytest.raises(ValueError, match=r"swap_size=3 .* at most \d+ rows.*'auto'"):
        Estimator(algorithm="local-search", swap_size=3).fit(X)


@pytest.mark.parametrize("Estimator", [PenalizedKMedian, OutlierKMedian, BicriteriaKMeans])
def test_swapping_all_centres_finds_the_optimum(Estimator):
    n_missed = 0
    for seed in range(20):
        X = np.random.default_rng(seed).normal(size=(14, 3))
        make = partial(plain, Estimator, 3, algorithm="local-search", candidates="data", bound=None)
        optimum = site_optimum(distances(X, X) ** power(Estimator), 3)
        assert make(swap_size=5, init=X[:3]).fit(X).objective_ == pytest.approx(optimum)
        n_missed += make(init=X[:3]).fit(X).objective_ > optimum * (1 + 1e-6)
    assert n_missed > 0


@pytest.mark.parametrize("Estimator", [PrimalDualKMeans, PenalizedKMeans, PrimalDualKMedian])
def test_primal_dual_opens_exactly_k_on_symmetric_rows(Estimator):
    X = [[100.0 * pair, side] for pair in range(6) for side in (0, 1)]
    for k in range(1, 13):
        assert plain(Estimator, k, algorithm="primal-dual", bound=None).fit(X).n_clusters_ == k


@pytest.mark.parametrize("Estimator", [PenalizedKMeans, PenalizedKMedian])
def test_primal_dual_may_open_nothing(Estimator):
    with pytest.warns(ConvergenceWarning):
        model = Estimator(2, penalty=0, algorithm="primal-dual").fit(blobs()[0])
    assert model.objective_ == model.n_clusters_ == 0
    assert model.outlier_mask_.all()


@pytest.mark.parametrize("Estimator", [OutlierKMeans, OutlierKMedian])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_epsilon_drops_more_than_the_budget_and_says_so(Estimator, dtype):
    X = blobs()[0].astype(dtype)
    X[:4] *= [[1000], [-300], [100], [-30]]
    make = partial(Estimator, 3, n_outliers=1, algorithm="local-search", random_state=0)
    exact = make().fit(X)
    with pytest.warns(UserWarning, match=r"dropped \d rows, more than the 1 of n_outliers"):
        model = make(epsilon=0.9).fit(X)
    assert exact.outlier_mask_.sum() == 1 < model.outlier_mask_.sum()
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    costs = distances(model.cluster_centers_, X).min(axis=0) ** power(model)
    assert model.inertia_ == pytest.approx(costs[~model.outlier_mask_].sum())
    assert model.objective_ < model.lp_lower_bound_ <= exact.objective_


def test_epsilon_fails_past_half_of_the_rows():
    model = OutlierKMeans(3, algorithm="local-search", epsilon=0.1, random_state=0)
    with pytest.raises(ValueError, match=r"more than half of the rows.*epsilon=None"):
        model.fit(load_iris().data)


@each_bicriteria
@pytest.mark.parametrize(("k", "beta", "n_open"), [(3, 1, 3), (3, 1.5, 4), (25, 1.16, 29)])
def test_bicriteria_opens_the_floor_of_beta_k(algorithm, k, beta, n_open):
    X = np.random.default_rng(0).normal(size=(80, 5))
    model = BicriteriaKMeans(k, beta=beta, algorithm=algorithm, bound=None, random_state=0).fit(X)
    assert model.n_clusters_ == len(set(model.labels_)) == model.transform(X).shape[1] == n_open


@each_bicriteria
def test_bicriteria_opens_no_more_than_there_are_rows_or_sites(algorithm):
    X, _ = blobs(9)
    make = partial(BicriteriaKMeans, 3, beta=1e300, algorithm=algorithm, random_state=0)
    assert 6 < make().fit(X).n_clusters_ <= make(candidates="data").fit(X).n_clusters_ == 9
    assert make(candidates=X[:4]).fit(X).n_clusters_ == 4


@each_bicriteria
def test_bicriteria_bounds_the_optimum_for_k(algorithm):
    X = np.array([[0], [1], [10], [11], [30], [31]])
    model = BicriteriaKMeans(2, beta=1.5, algorithm=algorithm, random_state=0).fit(X)
    assert 0.9 * free_optimum(X, 2) < model.lp_lower_bound_ <= free_optimum(X, 2)
    assert model.optimality_gap_ == pytest.approx(1 - model.lp_lower_bound_ / model.objective_)
    assert model.optimality_gap_ < 0


def test_bicriteria_auto_takes_many_rows():
    X, _ = make_blobs(50_000, centers=50 * np.eye(6), random_state=0)
    model = BicriteriaKMeans(3, bound=None, random_state=0).fit(X)
    assert model.inertia_ == pytest.approx(X.size, rel=0.01)


def test_bicriteria_takes_k_or_all_first_centres():
    X = np.arange(6.0)[:, None] ** 2
    for init in (X[:2], X[:4], lambda X, k, random_state: X[:k]):
        assert BicriteriaKMeans(2, init=init, n_init=1, random_state=0).fit(X).n_clusters_ == 4
    with pytest.raises(ValueError, match="init has 3 rows"):
        BicriteriaKMeans(2, init=X[:3]).fit(X)


@pytest.mark.parametrize("beta", [0.9, np.inf, np.nan, "2", True])
def test_bicriteria_checks_beta(beta):
    with pytest.raises(ValueError, match="beta"):
        BicriteriaKMeans(2, beta=beta).fit(blobs()[0])
