"""One column is solved exactly, and proved so."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.cluster import KMeans

import skrobust
from skrobust import PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust._exact import programme
from skrobust._kernels.proofs.intervals import Intervals
from skrobust._model import Means, Metric, Sites
from skrobust._proofs.intervals import Line
from skrobust._proofs.line import LineProof, _gains
from skrobust._runtime import running
from tests.reference import brute_force
from tests.reference.intervals import interval_cost, interval_optimum
from tests.support.problems import problem_of, tune

# The family, its parameters, the power of the distance, and whether centres stand on values.
COSTS = [
    ("KMeans", {}, 2, False),
    ("KMeans", {"candidates": "data"}, 2, True),
    ("KMedian", {"metric": "manhattan"}, 1, True),
    ("KMedian", {"candidates": "free"}, 1, True),
]
SHAPES = ["normal", "grid", "repeats", "offset", "far groups", "doubling", "equal groups"]
each_cost = pytest.mark.parametrize("cost", COSTS, ids=["means", "medoids", "rows", "medians"])


def column(shape, n, rng):
    values = rng.normal(size=n)
    match shape:
        case "grid":
            return rng.permutation(n) * 1.0
        case "repeats":
            return rng.integers(n // 2, size=n) * 1.0
        case "offset":
            return values + 1e10
        case "far groups":
            return 1e-3 * values + 1e7 * rng.integers(-1, 2, size=n)
        case "doubling":
            return 2.0 ** rng.permutation(n)
        case "equal groups":
            return np.arange(n) // 3 * 100.0 + np.arange(n) % 3
    return values


def some_weights(n, rng):
    return [np.ones(n), rng.uniform(0.1, 3, n), 1e14 ** rng.integers(2, size=n)][rng.integers(3)]


def fitted(prefix, cost, x, k, weights=None, **params):
    model = getattr(skrobust, prefix + cost[0])(k, **cost[1], **params, n_jobs=1)
    return model.fit(x[:, None], sample_weight=weights)


def assert_optimal(model, optimum, rounding=0.0):
    assert model.bound_method_ == ("line" if optimum > 0 else "trivial")
    assert optimum * (1 - 1e-8) <= model.lp_lower_bound_ <= optimum
    assert optimum * (1 - 1e-11) <= model.objective_ <= optimum * (1 + 1e-11) + rounding


@each_cost
@pytest.mark.filterwarnings("ignore:Number of distinct clusters")
@pytest.mark.parametrize("shape", ["normal", "grid", "repeats"])
def test_no_labelling_beats_intervals(cost, shape, either_path):
    rng = np.random.default_rng(SHAPES.index(shape))
    x, weights, (_, _, power, on_values) = column(shape, 7, rng), rng.uniform(0.1, 3, 7), cost
    if on_values:
        table = np.abs(x[:, None] - x) ** power
        plain, limited = brute_force.site_optimum, brute_force.limited_site_optimum
    else:
        table = x[:, None]
        plain, limited = brute_force.free_optimum, brute_force.limited_free_optimum
    assert_optimal(fitted("PrimalDual", cost, x, 2, weights), plain(table, 2, weights))
    model = fitted("Penalized", cost, x, 2, weights, penalty=0.4)
    assert_optimal(model, plain(table, 2, weights, 0.4))
    for least, most in [(3, None), (1, 3), (2, 3)]:
        model = fitted("LowerBounded", cost, x, 3, min_cluster_size=least, max_cluster_size=most)
        assert_optimal(model, limited(table, 3, least, most))


def check_against_the_textbook(cost, shape, n, rng):
    x, weights, (_, _, power, on_values) = column(shape, n, rng), some_weights(n, rng), cost
    k = int(rng.integers(3, len(set(x))))
    match rng.integers(3):
        case 0:
            model, terms = fitted("PrimalDual", cost, x, k, weights), {}
        case 1:
            terms = {"penalty": rng.choice(np.diff(np.unique(x))) ** power * rng.choice([0.1, 1])}
            model = fitted("Penalized", cost, x, k, weights, **terms)
        case _:
            least = int(rng.integers(1, 5))
            most = -(-n // min(k, n // least)) + int(rng.choice([0, 1, n]))
            weights, terms = np.full(n, 0.3), {"sizes": (least, most)}
            limits = {"min_cluster_size": least, "max_cluster_size": most}
            model = fitted("LowerBounded", cost, x, k, weights, **limits)
            sizes = np.bincount(model.labels_)
            assert least <= sizes.min() <= sizes.max() <= most
    assert model.n_clusters_ == k or ("sizes" in terms and model.n_clusters_ < k)
    rounding = 0.0 if on_values else weights @ np.spacing(x) ** 2  # of the means
    assert_optimal(model, interval_optimum(x, weights, k, power, on_values, **terms), rounding)


@each_cost
@pytest.mark.filterwarnings("ignore:Number of distinct clusters")
@pytest.mark.parametrize("shape", SHAPES)
def test_against_the_textbook_programme(cost, shape, either_path):
    rng = np.random.default_rng([COSTS.index(cost), SHAPES.index(shape), either_path])
    check_against_the_textbook(cost, shape, 22, rng)


@pytest.mark.parametrize(("power", "on_values"), [(2, False), (2, True), (1, True)])
def test_the_error_of_a_cost_is_a_share_of_that_cost(power, on_values):
    rng, n = np.random.default_rng(power), 600
    values, weights = np.sort(column("far groups", n, rng)), 1e20 ** rng.integers(-1, 2, size=n)
    starts = rng.integers(n, size=400)
    stops = starts + np.ceil((n - starts) ** rng.random(400)).astype(np.intp)
    exact = map(interval_cost(values, weights, power, on_values), starts, stops)
    costs = Intervals(values, weights, power, on_values).clusters(starts, stops)[0]
    np.testing.assert_allclose(costs, [float(cost) for cost in exact], rtol=1e-14)


@pytest.mark.parametrize("k", [6, 7, 9, 10, 11, 14])
def test_a_number_of_clusters_that_no_opening_cost_singles_out(k):
    # Each of the five groups costs 2, 1/2 or 0, as one, two or three clusters.
    model = PrimalDualKMeans(k).fit(column("equal groups", 15, np.random.default_rng(0))[:, None])
    assert model.n_clusters_ == k
    assert_optimal(model, 10 - 1.5 * (k - 5) if k <= 10 else 0.5 * (15 - k))


@pytest.mark.parametrize("sizes", [(1, 40), (3, 4), (5, 40), (1, 14)])
@pytest.mark.parametrize("shape", ["repeats", "far groups"])
def test_the_gains_are_right_for_any_duals(shape, sizes):
    rng = np.random.default_rng(sizes)
    X = column(shape, 40, rng)[:, None]
    geometry = Means(X) if sizes[0] == 1 else Sites.of(X, Metric())
    problem = problem_of(geometry, 10, has_limits=True, min_size=sizes[0], max_size=sizes[1])
    line, best = Line.of(problem), programme.optimum(problem).totals
    cost = interval_cost(line.values, line.weights, line.power, sizes[0] > 1)
    cuts = list(enumerate(line.cuts.positions))
    table = np.full((len(cuts),) * 2, np.inf)
    for (i, start), (j, stop) in ((a, b) for a in cuts for b in cuts):
        if sizes[0] <= stop - start <= sizes[1]:
            table[i, j] = cost(start, stop)
    optimum = interval_optimum(X[:, 0], np.ones(40), 10, line.power, sizes[0] > 1, sizes=sizes)
    for scale in (0, 1e-12, 1e-3, 1, 1e9):
        totals = best + scale * best[-1] * rng.normal(size=len(best)).cumsum()
        exact = np.maximum((totals - totals[:, None] - table).max(axis=0), 0)
        excess = _gains(line, totals) - exact
        assert 0 <= excess.min() <= excess.max() <= 1e-10 * np.ptp(totals)
        assert LineProof(totals).value(problem) <= optimum


def test_prices_count_only_up_to_the_penalty():
    X = np.array([[0.0], [1], [50], [100]])
    free, penalized = (problem_of(Means(X), 1, penalties=penalty) for penalty in (np.inf, 2.0))
    assert LineProof(programme.optimum(free).totals).value(penalized) <= 0.5 + 2 * 2.0


X8 = np.array([[0.0], [1], [2], [3], [10], [11], [12], [30]])
UNEVEN = np.array([9.0, 1, 9, 9, 9, 1, 9, 9])


@pytest.mark.parametrize(
    ("name", "params", "arguments"),
    [
        ("LowerBoundedKMeans", {"min_cluster_size": 4}, {"sample_weight": UNEVEN}),
        ("LowerBoundedKMeans", {"n_outliers": 1}, {}),
        ("PenalizedKMeans", {}, {"sample_penalty": UNEVEN}),
        ("OutlierKMeans", {"n_outliers": 1}, {}),
        ("PrimalDualKMeans", {"fixed_centers": [[4.0]]}, {}),
        ("PrimalDualKMedian", {"metric": "canberra"}, {}),
        ("PrimalDualKMedian", {"metric": "minkowski", "metric_params": {"w": [0.01]}}, {}),
        ("PrimalDualKMedian", {"candidates": X8[:3] + 0.5}, {}),
    ],
)
def test_other_problems_go_to_other_methods(name, params, arguments):
    model = getattr(skrobust, name)(2, **params, random_state=0).fit(X8, **arguments)
    assert model.bound_method_ not in ("line", "trivial")


def test_the_proof_is_refused_where_intervals_are_not_optimal():
    # A light row passes over heavy ones to fill the far cluster.
    X, weights = np.array([[0.0], [1], [2], [100]]), np.array([0.01, 1, 1, 1])
    model = skrobust.LowerBoundedKMeans(2, min_cluster_size=2, random_state=0)
    labels = model.fit_predict(X, sample_weight=weights)
    assert labels[0] == labels[3] != labels[1] == labels[2]
    equal = problem_of(Means(X), 2, has_limits=True, min_size=2)
    with pytest.raises(ValueError, match="need not be intervals"):
        LineProof(programme.optimum(equal).totals).value(replace(equal, weights=weights))


@pytest.mark.parametrize("metric", ["euclidean", "l1", "chebyshev", "minkowski", "nan_euclidean"])
def test_metrics_that_agree_on_a_line(metric):
    weights = np.array([1.0, 0, 1, 1, 1, 1, 1, 1])
    model = PrimalDualKMedian(3, metric=metric).fit(X8, sample_weight=weights)
    assert_optimal(model, 5.0)
    assert list(model.medoid_indices_) == [2, 5, 7]


def test_sparse_rows_and_float32():
    for X in (csr_array(X8), X8.astype(np.float32)):
        assert_optimal(PrimalDualKMeans(3).fit(X), 7.0)


def test_the_true_excess_of_kmeans_is_certified():
    X = np.random.default_rng(0).lognormal(size=(500, 1))
    kmeans = KMeans(12, n_init=1, random_state=0).fit(X)
    certificate, best = certify(kmeans, X), PrimalDualKMeans(12).fit(X)
    assert certificate.method == "line"
    assert certificate.lower_bound == pytest.approx(best.objective_, rel=1e-8)
    assert certificate.gap > 0.001
    assert certificate.verify(X)
    assert not replace(certificate, lower_bound=best.objective_).verify(X)


@pytest.mark.parametrize("k", [5, 100, 1000])
def test_many_values_take_few_passes(k, monkeypatch):
    sizes, shortest_path = [], programme._shortest_path

    def counted(line, cuts, opening_cost):
        sizes.append(len(cuts.positions))
        return shortest_path(line, cuts, opening_cost)

    monkeypatch.setattr(programme, "_shortest_path", counted)
    model = PrimalDualKMeans(k, n_init=3, n_jobs=1)
    model.fit(np.random.default_rng(0).lognormal(size=(20_000, 1)))
    assert 0 < model.optimality_gap_ < 1e-8
    assert sum(sizes) < 15 * 20_000


def test_a_fit_that_runs_out_of_time_is_feasible(monkeypatch):
    tune(monkeypatch, programme, piece=4)
    monkeypatch.setattr(programme, "out_of_time", lambda: True)
    model = skrobust.LowerBoundedKMeans(3, min_cluster_size=2, max_cluster_size=4).fit(X8)
    assert sorted(np.bincount(model.labels_)) == [2, 3, 3]
    assert model.lp_lower_bound_ <= brute_force.limited_free_optimum(X8, 3, 2, 4)


def test_a_check_that_runs_out_of_time_claims_nothing():
    problem = problem_of(Means(X8), 3)
    proof = LineProof(programme.optimum(problem).totals)
    assert proof.value(problem) == pytest.approx(7.0)
    with running(time_limit=-1), pytest.raises(TimeoutError):
        proof.value(problem)
