"""LowerBoundedKMeans and LowerBoundedKMedian."""

import warnings

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning

from skrobust import LowerBoundedKMeans, LowerBoundedKMedian, PrimalDualKMeans
from skrobust._search.constrained import microaggregation
from skrobust._search.constrained import solver as limited_search
from tests.assign.test_transport import highs_cost
from tests.reference.brute_force import limited_free_optimum, limited_site_optimum
from tests.support.estimators import each, power
from tests.support.problems import tune
from tests.support.tiny import distances, tiny_rows, tiny_weights

both = each("LowerBounded")
QUICK = {"bound": None, "random_state": 0, "max_no_improvement": 1}


@pytest.fixture
def small_blocks(monkeypatch):
    """Send a few hundred rows down the paths that are meant for many."""
    tune(monkeypatch, limited_search, n_cells=100)
    tune(monkeypatch, microaggregation, block_rows=60, max_pairs=0, n_sweeps=100, max_annealed=5)


def check_fit(model, X, weights=None):
    """The labels meet the limits, and the cost is that of the labels."""
    weights = np.ones(len(X)) if weights is None else weights
    labels = model.labels_[weights > 0]
    sizes = np.bincount(labels[labels >= 0])
    assert len(sizes) == model.n_clusters_ <= (model.n_clusters or len(X))
    assert model.min_cluster_size <= sizes.min()
    assert sizes.max() <= (model.max_cluster_size or len(X))
    assert np.sum(labels < 0) <= model.n_outliers
    costs = np.linalg.norm(X - model.cluster_centers_[model.labels_].astype(float), axis=1)
    expected = (weights * costs ** power(model))[model.labels_ >= 0].sum()
    assert model.objective_ == pytest.approx(expected, rel=1e-7, abs=1e-12)
    if hasattr(model, "medoid_indices_"):
        assert len(set(model.medoid_indices_)) == model.n_clusters_


def fit_quietly(model, X, weights=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X, sample_weight=weights)


def is_possible(n_rows, k, min_size, max_size, n_outliers):
    return any(
        count * min_size <= n_rows <= count * (max_size or n_rows) + n_outliers
        for count in range(1, (k or n_rows) + 1)
    )


@pytest.mark.usefixtures("small_blocks")
@both
@pytest.mark.parametrize("seed", range(48))
def test_labels_meet_the_limits_or_the_fit_is_refused(Estimator, seed):
    rng = np.random.default_rng(seed)
    n_rows, k = int(rng.integers(30, 300)), [1, 3, 8, 30, None, None][seed % 6]
    X = rng.normal(size=(n_rows, 2)) * rng.lognormal(size=(n_rows, 1))
    X = [X, X.round(), X.astype(np.float32)][rng.integers(3)]
    weights = rng.choice([0, 0.01, 1, 50], n_rows) if rng.integers(2) else np.ones(n_rows)
    n_present, n_outliers = np.count_nonzero(weights), int(rng.choice([0, 1, n_rows // 8]))
    min_size = int(rng.integers(1, 8 if k is None else n_present // k + 3))
    max_size = [None, max(min_size, n_present // (k or n_rows)) + int(rng.integers(3))][
        seed // 6 % 2
    ]
    model = Estimator(
        k, min_cluster_size=min_size, max_cluster_size=max_size, n_outliers=n_outliers, **QUICK
    )
    if rng.integers(4) == 0:
        model.set_params(candidates=rng.normal(size=(n_rows, 2)))
    if is_possible(n_present, k, min_size, max_size, n_outliers):
        check_fit(fit_quietly(model, X, weights), X, weights)
    else:
        with pytest.raises(ValueError, match=f"n_samples={n_present} "):
            model.fit(X, sample_weight=weights)


@both
@pytest.mark.parametrize("seed", range(36))
def test_optimum_lies_between_bound_and_objective(Estimator, seed):
    X, weights = tiny_rows(seed), tiny_weights(seed)
    k, *limits = [(3, 2, None, 0), (2, 3, 4, 0), (3, 1, 2, 1), (2, 3, 3, 2), (3, 2, 3, 1)][seed % 5]
    if Estimator is LowerBoundedKMeans:
        best = limited_free_optimum(X, k, *limits, weights)
    else:
        best = limited_site_optimum(distances(X, X), k, *limits, weights)
    options = dict(zip(["min_cluster_size", "max_cluster_size", "n_outliers"], limits, strict=True))
    model = fit_quietly(Estimator(k, random_state=seed, **options), X, weights)
    assert model.lp_lower_bound_ <= best * (1 + 1e-12)
    assert best * (1 - 1e-6) <= model.objective_ <= best * 1.0001 + 1e-12


@pytest.mark.parametrize(
    ("Estimator", "k", "min_size", "known"),
    [
        (LowerBoundedKMeans, 3, 50, 81.2778),
        (LowerBoundedKMedian, 3, 50, 99.456),
        (LowerBoundedKMedian, 5, 28, 86.422),
        (LowerBoundedKMedian, 8, 18, 70.758),
        (LowerBoundedKMedian, 10, 15, 64.201),
    ],
)
def test_iris_is_as_good_as_known(Estimator, k, min_size, known):
    model = Estimator(k, min_cluster_size=min_size, bound=None, random_state=0)
    assert model.fit(load_iris().data).objective_ <= known * 1.005


def test_limits_that_do_not_bind_change_nothing():
    X = make_blobs(600, centers=5, random_state=0)[0]
    model = LowerBoundedKMeans(7, min_cluster_size=5, max_cluster_size=400, **QUICK).fit(X)
    assert model.objective_ == pytest.approx(PrimalDualKMeans(7, **QUICK).fit(X).objective_)
    np.testing.assert_array_equal(model.labels_, model.predict(X))


@both
def test_a_centre_is_closed_where_that_pays(Estimator):
    X = np.r_[np.linspace(0, 1, 6), np.linspace(100, 101, 6)][:, None]
    model = Estimator(3, min_cluster_size=4, **QUICK).fit(X)
    assert np.bincount(model.labels_).tolist() == [6, 6]


@both
@pytest.mark.parametrize("n_outliers", [0, 4])
def test_assign_is_the_best_labelling_of_a_batch(Estimator, n_outliers):
    X = make_blobs(100, centers=3, random_state=0)[0]
    model = Estimator(3, min_cluster_size=15, max_cluster_size=40, n_outliers=n_outliers, **QUICK)
    batch = np.random.default_rng(0).normal(size=(60, 2))
    labels = model.fit(X).assign(batch)
    table = distances(batch, model.cluster_centers_) ** power(model)
    assert np.bincount(labels[labels >= 0], minlength=3).min() >= 15
    cost = table[np.arange(60), labels][labels >= 0].sum()
    assert cost == pytest.approx(highs_cost(table, 15, 40, n_outliers))
    for n_rows in 44, 125:
        with pytest.raises(ValueError, match=f"n_samples={n_rows} .*n_clusters_=3 "):
            model.assign(np.zeros((n_rows, 2)))


@both
def test_assign_repeats_the_labels_and_predict_takes_one_row(Estimator):
    X = make_blobs([70, 20, 10], random_state=0)[0]
    weights = np.random.default_rng(0).choice([0, 1, 2.5], 100, p=[0.1, 0.5, 0.4])
    model = Estimator(3, min_cluster_size=25, n_outliers=3, **QUICK).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(model.assign(X, weights), model.labels_)
    assert [model.predict(row[None])[0] for row in X] == model.predict(X).tolist()


def test_squared_costs_decide_the_assignment():
    model = LowerBoundedKMeans(
        2, min_cluster_size=1, max_cluster_size=1, candidates=[[0, 0], [4, 0]]
    )
    assert model.fit([[0, 0], [-1, 4]]).objective_ == 33


@pytest.mark.parametrize("n_clusters", [2, None])
def test_no_group_falls_below_the_minimum(n_clusters):
    model = LowerBoundedKMeans(n_clusters).fit([[2, 1], [3, 2], [3, 2], [20, 19], [21, 20]])
    assert sorted(np.bincount(model.labels_)) == [2, 3]
    assert model.objective_ == pytest.approx(7 / 3)


@both
def test_a_maximum_above_the_rows_is_accepted(Estimator):
    assert Estimator(1, max_cluster_size=3).fit([[0], [1]]).labels_.tolist() == [0, 0]


@both
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_cluster_size": 25}, "n_samples=120 .*n_clusters=3 .*max_cluster_size=25"),
        ({"min_cluster_size": 121}, "n_samples=120 .*min_cluster_size=121"),
        ({"min_cluster_size": 50, "max_cluster_size": 55}, "n_samples=120 .*=50.*=55"),
        ({"max_cluster_size": 40, "candidates": [[0], [1]]}, "n_samples=120 .*on 2 candidates"),
        ({"min_cluster_size": 5, "max_cluster_size": 4}, "max_cluster_size must be at least"),
        ({"min_cluster_size": 0}, "min_cluster_size must be"),
        ({"max_cluster_size": 1.5}, "max_cluster_size must be"),
        ({"n_outliers": 120}, "n_outliers=120"),
    ],
)
def test_impossible_limits_are_refused_with_their_numbers(Estimator, params, message):
    with pytest.raises(ValueError, match=message):
        Estimator(3, **params).fit(np.arange(120.0)[:, None])


@both
def test_too_little_room_gives_one_warning(Estimator):
    with pytest.warns(ConvergenceWarning, match="room for only 2") as caught:
        model = Estimator(4, min_cluster_size=5, **QUICK).fit(np.arange(12.0)[:, None])
    assert (len(caught), caught[0].filename, model.n_clusters_) == (1, __file__, 2)


@both
def test_equal_rows_are_split_under_a_maximum(Estimator):
    model = Estimator(3, max_cluster_size=4).fit(np.ones((12, 2)))
    assert np.bincount(model.labels_).tolist() == [4, 4, 4]


@both
@pytest.mark.parametrize("n_clusters", [4, None])
def test_units_do_not_change_the_labels(Estimator, n_clusters):
    X = make_blobs([70, 30, 15, 5], random_state=1)[0]
    model = Estimator(n_clusters, min_cluster_size=25 if n_clusters else 3, **QUICK)
    small, large = (model.fit(X * unit).labels_ for unit in (1e-6, 1e6))
    np.testing.assert_array_equal(small, large)


@pytest.mark.usefixtures("small_blocks")
@both
@pytest.mark.parametrize(("n_clusters", "min_size"), [(5, 50), (30, 9), (None, 3), (None, 8)])
def test_threads_and_formats_do_not_matter(Estimator, n_clusters, min_size):
    X = make_blobs(300, random_state=0)[0]
    model = Estimator(n_clusters, min_cluster_size=min_size, n_outliers=5, max_iter=3, **QUICK)
    labels, cost = model.set_params(n_jobs=1).fit_predict(X), model.objective_
    np.testing.assert_array_equal(model.set_params(n_jobs=2).fit_predict(X), labels)
    check_fit(model.fit(csr_array(X)), X)
    assert model.set_params(metric="precomputed").fit(distances(X, X)).objective_ < 2 * cost


def best_runs(values, min_size):
    """The least scatter of sorted numbers in runs, which is optimal in one dimension."""
    best = [0.0] + [np.inf] * len(values)
    for end in range(min_size, len(values) + 1):
        starts = range(max(end - 2 * min_size + 1, 0), end - min_size + 1)
        best[end] = min(best[start] + values[start:end].var() * (end - start) for start in starts)
    return best[-1]


@pytest.mark.parametrize("min_size", [2, 3, 5])
@pytest.mark.usefixtures("general_methods")
def test_microaggregation_is_near_the_optimum_on_a_line(min_size):
    values = np.sort(np.random.default_rng(0).random(200))
    model = LowerBoundedKMeans(None, min_cluster_size=min_size, **QUICK).fit(values[:, None])
    assert 1 - 1e-9 <= model.objective_ / best_runs(values, min_size) <= 1.05


@pytest.mark.usefixtures("small_blocks")
@both
def test_microaggregation_finds_planted_groups_across_blocks(Estimator):
    rng = np.random.default_rng(0)
    planted = np.repeat(np.arange(100), rng.integers(4, 8, 100))
    X = 100 * np.c_[planted // 10, planted % 10] + rng.normal(size=(len(planted), 2))
    model = Estimator(None, min_cluster_size=4, **QUICK).fit(X)
    assert len(set(zip(planted, model.labels_, strict=True))) == model.n_clusters_ == 100
