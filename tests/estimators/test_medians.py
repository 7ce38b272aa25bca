"""k-median with free centres against brute force, HiGHS, NumPy and scikit-learn's checks."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrobust import (
    Certificate,
    LowerBoundedKMedian,
    OutlierKMedian,
    PenalizedKMedian,
    PrimalDualKMedian,
    certify,
)
from tests.estimators.test_sklearn_checks import expected_failures
from tests.reference.loads import optimum
from tests.reference.medians import grid_optimum, least_costs, median_optimum
from tests.support.problems import resize

OPTIONS = ["weights", "penalties", "budget", "sizes", "fixed", "fixed and sizes"]
each_metric = pytest.mark.parametrize("metric", ["euclidean", "cityblock"])


def free(n_clusters, metric, Estimator=PrimalDualKMedian, **params):
    return Estimator(n_clusters, metric=metric, candidates="free", **{"random_state": 0, **params})


def case(option, metric, seed):
    """Return rows, an estimator, the arguments of its fit, and the same terms for brute force."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(8, 2)) if seed % 2 else rng.integers(4, size=(8, 10)).astype(np.float32)
    weights, penalties = rng.uniform(0.2, 3, 8), rng.uniform(0.3, 1.5, 8) * X.shape[1] ** 0.7
    fixed, limits = np.ones((1, X.shape[1])), {"min_cluster_size": 3, "max_cluster_size": 4}
    Estimator, params, same = {
        "weights": (PrimalDualKMedian, {}, {}),
        "penalties": (PenalizedKMedian, {}, {"penalties": penalties}),
        "budget": (OutlierKMedian, {"n_outliers": 2}, {"n_outliers": 2}),
        "sizes": (
            LowerBoundedKMedian,
            {"n_outliers": 1, **limits},
            {"n_outliers": 1, "sizes": (3, 4)},
        ),
        "fixed": (PrimalDualKMedian, {"fixed_centers": fixed}, {"fixed": fixed}),
        "fixed and sizes": (
            LowerBoundedKMedian,
            {"fixed_centers": fixed, **limits},
            {"fixed": fixed, "sizes": (3, 4)},
        ),
    }[option]
    same["weights"] = np.ones(8) if option == "budget" else weights
    arguments = {"sample_weight": same["weights"]}
    arguments |= {"sample_penalty": penalties} if option == "penalties" else {}
    return X, free(2, metric, Estimator, max_no_improvement=2, **params), arguments, same


@each_metric
@pytest.mark.parametrize("option", OPTIONS)
def test_bound_and_cost_enclose_the_optimum(option, metric, either_path):
    X, model, arguments, same = case(option, metric, OPTIONS.index(option) + either_path)
    best = median_optimum(X, 2, metric, **same)
    model.fit(X, **arguments)
    assert model.lp_lower_bound_ <= best <= model.objective_ * (1 + 1e-7)
    assert either_path or model.lp_lower_bound_ > 0.45 * best
    assert model.objective_ <= best * (1.2 if either_path else 1.02)
    costs = cdist(X, model.cluster_centers_, metric)[np.arange(8), model.labels_]
    assert model.inertia_ == pytest.approx(same["weights"] @ (costs * (model.labels_ >= 0)))


@pytest.mark.parametrize("budget", [0, 2])
def test_a_target_gap_of_zero_proves_the_optimum_of_highs(budget):
    rng = np.random.default_rng(budget)
    X, weights = rng.integers(6, size=(16, 2)) * 1.0, rng.uniform(0.5, 2, 16)
    model = free(3, "manhattan", OutlierKMedian, n_outliers=budget, target_gap=0)
    best = grid_optimum(X, 3, weights, budget)
    assert model.fit(X, sample_weight=weights).objective_ == pytest.approx(best)
    assert best * (1 - 1e-6) <= model.lp_lower_bound_ <= best


@pytest.mark.parametrize(
    ("metric", "k", "n_features", "gap", "method"),
    [
        ("l2", 2, 2, 1e-3, "continuous"),
        ("l1", 2, 2, 0.01, "lp"),
        ("l2", 3, 12, 0.3, "lp-rows"),
        ("l1", 1, 12, 0, "convex"),
    ],
)
def test_certificates(metric, k, n_features, gap, method, tmp_path):
    X = np.random.default_rng(0).normal(size=(12, n_features))
    model = free(k, metric, bound=None).fit(X)
    certify(model, X, target_gap=gap).save(tmp_path / "proof.npz")
    certificate = Certificate.load(tmp_path / "proof.npz")
    assert 0 <= certificate.gap <= max(gap, 1e-6)
    assert method in certificate.method
    assert certificate.verify(X)
    assert not certificate.verify(X[::-1])


def test_one_coordinate_wise_median_is_numpys():
    X, weights = np.random.default_rng(0).normal(size=(40, 5)), np.arange(40) % 4
    model = free(1, "manhattan", bound=None).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(model.cluster_centers_[0], np.median(X.repeat(weights, 0), 0))


@pytest.mark.parametrize("weight", [1.415, 3.0])
def test_a_geometric_median_on_a_row_is_met_exactly(weight):
    """The two other rows pull with a force of √2, which the first row's copies together hold."""
    X = np.array([[0.1, 0.3], [0.1, 0.3], [1.1, 0.3], [0.1, 5.3]])
    model = free(1, "euclidean", init=X[3:], bound=None)
    model.fit(X, sample_weight=[weight / 2, weight / 2, 1, 1])
    np.testing.assert_array_equal(model.cluster_centers_, X[:1])


@pytest.mark.parametrize("apart", [0, 1e-17, 1e-100])
def test_a_geometric_median_leaves_rows_that_cannot_hold_it(apart):
    X = np.array([[0, 1], [apart, 1], [-1, 5], [1, 5], [0.5, 6], [0, 7]])
    model = free(1, "euclidean", init=X[:1], bound=None).fit(X)
    assert model.inertia_ == pytest.approx(least_costs(X, np.ones((1, 6)), "euclidean")[0], 1e-9)


@each_metric
def test_a_far_row_does_not_move_the_median(metric):
    X = np.random.default_rng(0).normal(size=(30, 3))
    near, far = (free(1, metric, bound=None).fit([*X, [size, 0, 0]]) for size in (1e6, 1e15))
    np.testing.assert_allclose(near.cluster_centers_, far.cluster_centers_, atol=1e-5)


@each_metric
def test_it_is_cheaper_than_medoids_with_any_threads(metric):
    X, quick = load_digits().data[:150], {"bound": None, "max_no_improvement": 1}
    one, two = (free(8, metric, **quick, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.cluster_centers_, two.cluster_centers_)
    np.testing.assert_array_equal(one.labels_, one.predict(X))
    np.testing.assert_allclose(one.transform(X), cdist(X, one.cluster_centers_, metric))
    medoids = PrimalDualKMedian(8, metric=metric, bound=None, random_state=0).fit(X)
    assert one.inertia_ < 0.95 * medoids.inertia_
    assert not hasattr(one, "medoid_indices_")


@each_metric
def test_a_search_on_cells_does_not_spoil_a_given_start(metric, monkeypatch):
    X = np.random.default_rng(0).random((60, 2))
    best = free(4, metric, bound=None, max_no_improvement=1).fit(X)
    resize(monkeypatch, CELLS=(4, 1))
    again = free(4, metric, bound=None, init=best.cluster_centers_).fit(X)
    assert again.objective_ <= best.objective_ * (1 + 1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_target_gap_of_zero_proves_the_optimum_under_demands(seed):
    rng = np.random.default_rng(seed)
    X, demands = rng.integers(4, size=(7, 2)) * 1.0, rng.integers(1, 6, 7) * 1.0
    limits = {"min_cluster_size": 0, "max_cluster_size": 0.55 * demands.sum()}
    model = free(2, "manhattan", LowerBoundedKMedian, **limits, target_gap=0)
    best = optimum(X, np.ones(7), demands, 2, *limits.values(), 0, "medians")
    assert model.fit(X, sample_demand=demands).objective_ == pytest.approx(best)
    assert best * (1 - 1e-6) <= model.lp_lower_bound_ <= best


@each_metric
def test_what_is_refused(metric):
    with pytest.raises(ValueError, match=r"candidates='free'.*sparse X"):
        free(2, metric).fit(csr_array(np.eye(4)))
    with pytest.raises(ValueError, match=r"algorithm.*candidates='free'"):
        free(2, metric, algorithm="primal-dual").fit(np.eye(4))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        free(3, "euclidean", bound=None, max_no_improvement=0),
        free(3, "manhattan", OutlierKMedian, bound=None, max_no_improvement=0),
    ],
    expected_failed_checks=expected_failures,
)
def test_check(estimator, check):
    check(estimator)
