"""The LowerBounded estimators with demands, and with limits for each cluster."""

import copy

import numpy as np
import pytest
import sklearn
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skrobust import Certificate, LowerBoundedKMeans, LowerBoundedKMedian, OutlierKMeans, certify
from skrobust._assign import highs
from skrobust._search.constrained import microaggregation, solver
from tests.reference.loads import meets_limits
from tests.support.demands import KINDS, limited, tiny_case, towns
from tests.support.problems import tune
from tests.support.tiny import distances

pytestmark = pytest.mark.filterwarnings("ignore:Number of distinct clusters")


def is_within_limits(model, labels, demands):
    k = model.n_clusters or model.n_clusters_
    upper = np.inf if model.max_cluster_size is None else model.max_cluster_size
    return meets_limits(labels, demands, k, model.min_cluster_size, upper, model.n_outliers)


@pytest.mark.parametrize("seed", range(4))
def test_cost_and_bound_against_brute_force(seed, either_path):
    model, X, arguments, best = tiny_case(seed)
    if best == np.inf:
        with pytest.raises(ValueError, match=r"proved infeasible|total demand|fits no cluster"):
            model.fit(X, **arguments)
        return
    model.fit(X, **arguments)
    assert is_within_limits(model, model.labels_, arguments["sample_demand"])
    assert model.lp_lower_bound_ <= best <= model.objective_ * (1 + 1e-6)
    assert either_path or model.objective_ <= best * (1 + 1e-3)


def highs_cost(costs, demands, lower, upper, k):
    """Return the optimum with at most k of the sites in `costs[site, row]`, or all if k is None."""
    m, n = costs.shape
    loads = np.kron(np.eye(m), demands)
    rows = [
        (np.c_[np.tile(np.eye(n), m), np.zeros((n, m))], 1, 1),
        (np.c_[loads, -np.eye(m) * lower], 0, np.inf),
        (np.c_[loads, -np.eye(m) * upper], -np.inf, 0),
        (np.c_[np.eye(m * n), -np.repeat(np.eye(m), n, axis=0)], -np.inf, 0),
        (np.r_[np.zeros(m * n), np.ones(m)], 0 if k else m, k or m),
    ]
    return milp(
        np.r_[costs.ravel(), np.zeros(m)],
        integrality=np.ones(m * n + m),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(*row) for row in rows],
        options={"mip_rel_gap": 0},
    ).fun


def test_sites_against_highs():
    X, demands = towns(20)
    lower, upper = 0.15 * demands.sum(), 0.27 * demands.sum()
    model = limited(LowerBoundedKMedian, 4, lower, upper, candidates=X[:7], bound="auto")
    model.set_params(max_no_improvement="auto").fit(X, sample_demand=demands)
    best = highs_cost(distances(X[:7], X), demands, lower, upper, 4)
    assert 0.9 * best <= model.lp_lower_bound_ <= best
    assert model.objective_ == pytest.approx(best)


def test_assign_against_highs():
    (X, demands), (batch, new_demands) = towns(30), towns(30, seed=1)
    lower, upper = np.array([10, 20, 60]), np.array([30, 60, 90])
    model = limited(LowerBoundedKMeans, 3, lower, upper).fit(X, sample_demand=demands)
    labels, costs = model.assign(batch, sample_demand=new_demands), model.transform(batch).T ** 2
    assert is_within_limits(model, labels, new_demands)
    best = highs_cost(costs, new_demands, lower, upper, None)
    assert costs[labels, np.arange(30)].sum() == pytest.approx(best)
    with pytest.raises(ValueError, match="total demand of n_samples=30 rows is 30, below the 90"):
        model.assign(batch)


@pytest.mark.parametrize("params", [{}, {"fixed_centers": [[5.0, 3, 1, 0]]}, {"n_outliers": 3}])
def test_each_label_has_its_own_size(params):
    X, sizes = load_iris().data, [70, 20, 60 - params.get("n_outliers", 0)]
    model = limited(LowerBoundedKMeans, 3, sizes, sizes, **params)
    labels = model.fit_predict(X)
    assert np.bincount(labels[labels >= 0]).tolist() == sizes
    costs = np.sum((X - model.cluster_centers_[labels])[labels >= 0] ** 2)
    assert model.inertia_ == pytest.approx(costs)
    again = clone(model).set_params(init=model.cluster_centers_).fit(X)
    assert is_within_limits(again, again.labels_, np.ones(150))
    assert again.objective_ <= model.objective_ * (1 + 1e-9)


def test_an_empty_cluster_keeps_its_number():
    X = np.arange(6.0)[:, None]
    model = limited(LowerBoundedKMedian, 3, [0, 0, 0], [1, 6, 6]).fit(X, sample_demand=[2] * 6)
    assert (np.bincount(model.labels_).tolist(), model.n_clusters_) == ([0, 3, 3], 3)


@pytest.mark.parametrize("demands", [[0.1] * 30, [0.1, 0.2, 0.3, 0.4, 0.0] * 3])
def test_fractions_that_fill_a_capacity_fit(demands):
    X = towns(len(demands))[0]
    labels = limited(LowerBoundedKMeans, 3, 1.0, 1.0).fit_predict(X, sample_demand=demands)
    np.testing.assert_allclose(np.bincount(labels, demands), [1, 1, 1])


def test_equal_demands_are_sizes():
    X = towns(40)[0]
    by_rows = limited(LowerBoundedKMeans, 3, 12, 14).fit_predict(X)
    model = limited(LowerBoundedKMeans, 3, 5.9, 7.2)
    by_demand = model.fit_predict(X, sample_demand=[0.5] * 40)
    np.testing.assert_array_equal(by_rows, by_demand)
    with pytest.raises(ValueError, match=r"is 30, above the capacity of 21\.6"):
        model.assign(X, sample_demand=[0.75] * 40)


def test_rows_of_weight_zero_have_no_demand():
    X, demands = towns(20)
    weights, demands[0] = np.arange(20) > 0, 1e6
    model = limited(LowerBoundedKMeans, 2, 0, 60).fit(X, None, weights, sample_demand=demands)
    assert is_within_limits(model, model.labels_[1:], demands[1:])


@pytest.mark.parametrize(("kind", "is_per_cluster"), [("medoids", False), ("means", True)])
def test_blocks_of_clusters_keep_the_limits(kind, is_per_cluster, monkeypatch):
    tune(monkeypatch, solver, block_size=3)
    (X, demands), (Estimator, params) = towns(60), KINDS[kind]
    share = demands.sum() * (np.arange(4, 11) / 49 if is_per_cluster else 1 / 7)
    params = params | {"n_outliers": 2, "fixed_centers": X[:1], "max_iter": 1}
    model = limited(Estimator, 7, 0.8 * share, 1.1 * share, **params, n_jobs=1)
    labels = model.fit_predict(X, sample_demand=demands)
    assert is_within_limits(model, labels, demands)
    np.testing.assert_array_equal(model.cluster_centers_[0], X[0])
    again = model.set_params(n_jobs=2).fit_predict(X, sample_demand=demands)
    np.testing.assert_array_equal(again, labels)


def test_many_small_groups_reach_a_minimum_demand(monkeypatch):
    X, demands = towns(100)
    model = limited(LowerBoundedKMeans, None, 20, None, max_no_improvement=0)
    together = model.fit(csr_array(X), sample_demand=demands).objective_
    assert is_within_limits(model, model.labels_, demands)
    tune(monkeypatch, microaggregation, max_pairs=0, block_rows=40)
    assert model.fit(X, sample_demand=demands).objective_ < 1.5 * together
    assert is_within_limits(model, model.labels_, demands)


@pytest.mark.parametrize(
    ("Estimator", "lower", "upper"),
    [
        (LowerBoundedKMeans, 0, 30.5),
        (LowerBoundedKMeans, [5, 25], [20, 45]),
        (LowerBoundedKMedian, [5, 25], [20, 45]),
    ],
)
def test_certificates_hold_the_demands(Estimator, lower, upper, tmp_path):
    X, demands = towns(10)
    demands *= 58 / demands.sum()
    model = limited(Estimator, 2, lower, upper).fit(X, sample_demand=demands)
    certify(model, X, sample_demand=demands, target_gap=0.9).save(tmp_path / "proof.npz")
    certificate = Certificate.load(tmp_path / "proof.npz")
    assert certificate.objective == pytest.approx(model.objective_)
    assert certificate.lower_bound > 0
    assert certificate.verify(X)
    assert np.all(certificate.problem["constraints"]["max_cluster_size"] == np.array(upper))
    forged = copy.deepcopy(certificate)
    forged._claim["constraint"]["demands"] *= 1.2
    assert not forged.verify(X)
    with pytest.raises(ValueError, match="sample_demand applies only"):
        certify(OutlierKMeans(2, bound=None).fit(X), X, sample_demand=demands)


def test_demands_are_routed():
    X, demands = towns(20)
    with sklearn.config_context(enable_metadata_routing=True):
        model = limited(LowerBoundedKMeans, 2, 0, 0.52 * demands.sum())
        pipeline = make_pipeline(FunctionTransformer(), model.set_fit_request(sample_demand=True))
        assert is_within_limits(model, pipeline.fit_predict(X, sample_demand=demands), demands)
        assert pipeline.fit_transform(X, sample_demand=demands).shape == (20, 2)


@pytest.mark.parametrize(
    ("lower", "upper", "demands", "message"),
    [
        (0, 10, [4, 4, 4, 4, 5], "total demand .* is 21, above the capacity of 20 that 2 clusters"),
        (0, 9, [4] * 5, "total demand .* is 20, above the capacity of 18"),
        (0, 11, [4] * 5, "proved infeasible.*total demand of 20"),
        (0, [9, 12], [1, 1, 1, 1, 13], "sample_demand of 13 fits no cluster.* more than 12"),
        ([8, 9], None, [3, 3, 3, 3, 4], "is 16, below the 17"),
        (0, 9, [4, 4, 4, 3, 3], "proved infeasible.*total demand of 18"),
        ([1, 1, 1], None, None, "min_cluster_size has 3 entries, but n_clusters=2"),
        (1, [[3, 3], [3, 3]], None, "max_cluster_size must be a number, or an array"),
        ([1, np.nan], None, None, "min_cluster_size must be finite"),
        ([1, 4], [3, 3], None, r"max_cluster_size must be at least min_cluster_size=\[1, 4\]"),
        (1, 3.5, None, "max_cluster_size must be .* unless sample_demand is given"),
        ([1, 1.5], None, None, "min_cluster_size must be .* unless sample_demand is given"),
        (1, None, [1, 1], r"sample_demand.shape == \(2,\), expected \(5,\)"),
        (1, None, [1, 1, 1, 1, -1], "sample_demand must not hold NaN or negative"),
        (1, None, [1, 1, 1, 1, np.inf], "sample_demand must not hold infinity"),
    ],
)
def test_errors_give_the_numbers(lower, upper, demands, message):
    with pytest.raises(ValueError, match=message):
        limited(LowerBoundedKMeans, 2, lower, upper).fit(towns(5)[0], sample_demand=demands)


def test_none_found_is_told_from_proved_infeasible(monkeypatch):
    # All three loads must be odd, but only one row is.
    model, demands = limited(LowerBoundedKMeans, 3, 0, [3, 3, 51]), [2] * 28 + [1]
    with pytest.raises(ValueError, match="proved infeasible"):
        model.fit(towns(29)[0], sample_demand=demands)
    tune(monkeypatch, highs, max_arcs=0)
    with pytest.raises(ValueError, match="No solution was found"):
        model.fit(towns(29)[0], sample_demand=demands)
