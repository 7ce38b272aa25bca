"""Each paper's method through the estimators, and what is particular to BicriteriaKMeans."""

import itertools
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

# The factors that the papers prove for single swaps, β = 2 and a grid of ε = 1/4. That of
# "lp-rounding" is for the expected cost.
FACTORS = {
    (PrimalDualKMeans, "primal-dual"): 6.3575 * 1.25,
    (PrimalDualKMedian, "primal-dual"): 2.633,
    (PenalizedKMeans, "primal-dual"): 6.3575 * 1.25,
    (PenalizedKMedian, "primal-dual"): 2.633,
    (PenalizedKMeans, "local-search"): 5.25**2,
    (PenalizedKMedian, "local-search"): 5,
    (BicriteriaKMeans, "lp-rounding"): 2.59 * 1.25,
    (BicriteriaKMeans, "pipage"): 2.59 * 1.25,
    (BicriteriaKMeans, "local-search"): 9 * 1.25,
}
# A search that keeps to a budget of outliers has no factor. It is held to being a local optimum.
METHODS = [*FACTORS, (OutlierKMeans, "local-search"), (OutlierKMedian, "local-search")]
each_method = pytest.mark.parametrize(("Estimator", "algorithm"), METHODS)
each_bicriteria = pytest.mark.parametrize(
    "algorithm", ["auto", "lp-rounding", "pipage", "local-search"]
)


def blobs(n_rows=60):
    return make_blobs(n_rows, centers=12 * np.eye(6)[:3], random_state=0)


def robust_options(Estimator, penalty):
    """The options of a family that let it drop rows, and the penalty and budget that they give."""
    own = Estimator().get_params()
    options = {"penalty": penalty, "n_outliers": 1}
    options = {name: value for name, value in options.items() if name in own}
    return options, options.get("penalty", np.inf), options.get("n_outliers", 0)


@each_method
def test_cost_and_bound_against_brute_force(Estimator, algorithm):
    options, penalty, budget = robust_options(Estimator, 4.0)
    for seed in (0, 1, 8, 9, 16, 17):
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
        assert Estimator is BicriteriaKMeans or model.objective_ >= optimum * (1 - 1e-6)


@pytest.mark.parametrize(("Estimator", "algorithm"), FACTORS)
def test_the_factor_holds_where_a_bad_start_exceeds_it(Estimator, algorithm):
    options, penalty, _ = robust_options(Estimator, 1e4)
    X = np.random.default_rng(0).normal(size=(8, 2))
    X[6:] += 1000
    if power(Estimator) == 2:
        optimum = free_optimum(X, 2, penalties=penalty)
    else:
        optimum = site_optimum(distances(X, X), 2, penalties=penalty)
    start = X[: 4 if Estimator is BicriteriaKMeans else 2]
    model = Estimator(2, algorithm=algorithm, init=start, bound=None, random_state=0, **options)
    at_start = (distances(start, X).min(axis=0) ** power(Estimator)).clip(0, penalty).sum()
    assert model.fit(X).objective_ <= FACTORS[Estimator, algorithm] * optimum < at_start


@pytest.mark.parametrize("Estimator", [PenalizedKMeans, OutlierKMeans, OutlierKMedian])
@pytest.mark.parametrize("n_fixed", [0, 1])
def test_local_search_ends_where_no_swap_helps(Estimator, n_fixed):
    options, penalty, budget = robust_options(Estimator, 4.0)
    options |= {"algorithm": "local-search", "candidates": "data", "bound": None}
    for seed in range(6):
        X = np.random.default_rng(seed).normal(size=(14, 2))
        costs = (distances(X, X) ** power(Estimator)).clip(0, penalty)
        model = Estimator(3, init=np.arange(3), fixed_centers=[0][:n_fixed], **options).fit(X)
        for slot, site in itertools.product(range(n_fixed, 3), range(14)):
            sites = np.append(np.delete(model.medoid_indices_, slot), site)
            after = trimmed(costs[sites].min(axis=0), np.ones(14), budget)
            assert after >= model.objective_ * (1 - 1e-9)


each_with_fixed = pytest.mark.parametrize(
    ("Estimator", "algorithm"), [each for each in METHODS if each[0] is not BicriteriaKMeans]
)


@each_with_fixed
def test_fixed_centers_among_rows_against_brute_force(Estimator, algorithm):
    options, penalty, budget = robust_options(Estimator, 6.0)
    # Swapping both of the other centres at once reaches the optimum.
    options |= {"swap_size": 2} if algorithm == "local-search" else {}
    factor = 1 + 1e-9 if algorithm == "local-search" else {1: 2.633, 2: 6.3575}[power(Estimator)]
    for seed in (0, 2, 5, 6, 14, 17):
        X, weights = tiny_rows(seed, 10), tiny_weights(seed, 10)
        costs = (distances(X, X) ** power(Estimator)).clip(0, penalty)
        optimum = site_optimum(costs, 2, weights, costs[4], budget)
        model = Estimator(3, algorithm=algorithm, candidates="data", fixed_centers=[4], **options)
        model.set_params(random_state=seed).fit(X, sample_weight=weights)
        assert (model.medoid_indices_[0], model.n_clusters_) == (4, 3)
        paid = costs[model.medoid_indices_].min(axis=0)
        assert model.objective_ == pytest.approx(trimmed(paid, weights, budget))
        assert model.lp_lower_bound_ <= optimum <= model.objective_ * (1 + 1e-9)
        assert model.objective_ <= factor * optimum


@each_with_fixed
def test_a_fixed_point_spares_the_other_centre_a_heavy_group(Estimator, algorithm):
    options, penalty, budget = robust_options(Estimator, 1e4)
    X = np.array([[-1.0], [1], [-1], [1], [-1], [1], [49], [50], [51], [-8]])
    model = Estimator(2, algorithm=algorithm, fixed_centers=[[0.5]], random_state=0, **options)
    assert model.fit(X).cluster_centers_.ravel() == pytest.approx([0.5, 50])
    paid = (np.abs(X - [0.5, 50]).min(axis=1) ** power(Estimator)).clip(0, penalty)
    assert model.lp_lower_bound_ <= model.objective_
    assert model.objective_ == pytest.approx(trimmed(paid, np.ones(10), budget))


@pytest.mark.parametrize("Estimator", [OutlierKMeans, OutlierKMedian])
def test_epsilon_is_refused_with_fixed_centers(Estimator):
    X, _ = blobs()
    with pytest.raises(ValueError, match="epsilon must be None with fixed_centers"):
        Estimator(3, algorithm="local-search", epsilon=0.5, fixed_centers=X[:1]).fit(X)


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
    X, _ = blobs(150)
    one, two = (
        plain(Estimator, 5, algorithm=algorithm, bound=None, n_jobs=n_jobs).fit(X)
        for n_jobs in (1, 2)
    )
    np.testing.assert_array_equal(one.cluster_centers_, two.cluster_centers_)


@pytest.mark.parametrize("Estimator", [PenalizedKMedian, OutlierKMeans, BicriteriaKMeans])
def test_too_many_swaps(Estimator):
    X = np.random.default_rng(0).normal(size=(1000, 2))
    with pytest.raises(ValueError, match=r"too many swaps .* swap_size=6 .*'auto'"):
        Estimator(30, algorithm="local-search", swap_size=6).fit(X)


@pytest.mark.parametrize("Estimator", [PenalizedKMedian, OutlierKMedian, BicriteriaKMeans])
def test_swapping_all_centres_finds_the_optimum(Estimator):
    n_missed = 0
    for seed in range(20):
        X = np.random.default_rng(seed).normal(size=(14, 3))
        make = partial(plain, Estimator, 3, algorithm="local-search", candidates="data", bound=None)
        costs = distances(X, X) ** power(Estimator)
        optimum = costs[list(itertools.combinations(range(14), 3))].min(axis=1).sum(axis=1).min()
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
    with pytest.warns(UserWarning, match=r"dropped \d rows, more than n_outliers=1 allows"):
        model = make(epsilon=0.9).fit(X)
    assert exact.outlier_mask_.sum() == 1 < model.outlier_mask_.sum()
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    costs = distances(model.cluster_centers_, X).min(axis=0) ** power(model)
    assert model.inertia_ == pytest.approx(costs[~model.outlier_mask_].sum())
    assert model.objective_ < model.lp_lower_bound_ <= exact.objective_


@pytest.mark.parametrize("Estimator", [OutlierKMeans, OutlierKMedian])
def test_epsilon_at_the_default_budget_drops_twice_that(Estimator):
    X, model = load_iris().data, Estimator(3, algorithm="local-search", epsilon=0.1, random_state=0)
    with pytest.warns(UserWarning, match="dropped 14 rows"):
        model.fit(X)
    assert model.outlier_mask_.sum() == 14
    assert model.objective_ <= 1.05 * Estimator(3, n_outliers=14, random_state=0).fit(X).objective_
    assert model.approximation_factor_ < {1: 6, 2: 30}[power(model)]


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
