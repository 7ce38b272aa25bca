"""`approximation_factor_` against brute force and the papers, on small inputs and on summaries."""

import pickle
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits, load_iris

from skrobust import (
    BicriteriaKMeans,
    FacilityLocation,
    LowerBoundedKMedian,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
)
from skrobust._assign import assign
from skrobust._papers import ahmadian, makarychev, pipeline, summary, wang, wu
from tests.reference.brute_force import free_optimum, limited_site_optimum, site_optimum
from tests.support.tiny import distances, tiny_rows, tiny_weights

pytestmark = pytest.mark.filterwarnings("ignore:Number of distinct clusters|With epsilon")

DUAL, SWAPS = {"algorithm": "primal-dual"}, {"algorithm": "local-search"}
ON_ROWS, TRIMMED = {"candidates": "data"}, {"n_outliers": 1, "epsilon": 0.3, **SWAPS}
# Each method, with the factor that its paper prints or its formula gives. Free centres get a grid
# of ε = 1/4 here.
METHODS = {
    "Ahmadian, means": (PrimalDualKMeans(2, **DUAL), 6.357 * 1.25),
    "Ahmadian, rows": (PrimalDualKMeans(2, **DUAL, **ON_ROWS), 6.357),
    "Ahmadian, any metric": (PrimalDualKMeans(2, **DUAL, metric="cityblock"), 9),
    "Ahmadian, medians": (PrimalDualKMedian(2, **DUAL), 2.633),
    "Jain": (FacilityLocation(2, **DUAL, opening_cost=0.5, metric="cityblock"), 3),
    "Ren, means": (PenalizedKMeans(2, **DUAL, penalty=1e4), 6.357 * 1.25),
    "Ren, medians": (PenalizedKMedian(2, **DUAL, penalty=200), 2.633),
    "Wang 1, means": (PenalizedKMeans(2, **SWAPS, **ON_ROWS, penalty=1e4), 25),
    "Wang 1, any metric": (PrimalDualKMeans(2, **SWAPS, metric="cityblock"), 81),
    "Wang 1, medians": (PenalizedKMedian(2, **SWAPS, penalty=200, swap_size=2), 4),
    "Wang 1, min_gain": (PrimalDualKMedian(2, **SWAPS, algorithm_params={"min_gain": 0.1}), 6.25),
    "Wang 2, means": (OutlierKMeans(2, **TRIMMED), None),
    "Wang 2, medians": (OutlierKMedian(2, **TRIMMED), None),
    "Makarychev, draws": (BicriteriaKMeans(2, algorithm="lp-rounding"), 2.585 * 1.25),
    "Makarychev, pipage": (BicriteriaKMeans(2, algorithm="pipage", **ON_ROWS), 2.585),
    "Makarychev, swaps": (BicriteriaKMeans(2, **SWAPS, **ON_ROWS), 9),
    "Wu": (LowerBoundedKMedian(2, algorithm="reduction"), 223.25),
    "init": (PrimalDualKMedian(2, init="primal-dual"), 2.633),
}
each_method = pytest.mark.parametrize("name", METHODS)


def model_of(name, **params):
    return clone(METHODS[name][0]).set_params(**{"bound": None, "random_state": 0, **params})


def optimum(model, X, weights=1.0):
    """The least cost of two centres under the model's terms."""
    params, X = model.get_params(), np.asarray(X, dtype=float)
    terms = weights, params.get("penalty") or np.inf, params.get("n_outliers", 0)
    if model._squared and model.metric == "euclidean" and model.candidates is None:
        return free_optimum(X, 2, *terms)
    sites = model.candidates if isinstance(model.candidates, np.ndarray) else X
    costs = cdist(sites, X, model.metric) ** (1 + model._squared)
    if "min_cluster_size" in params:
        return limited_site_optimum(costs, 2, model.min_cluster_size, weights=weights)
    opening = params.get("opening_cost", 0)
    return min(site_optimum(costs, k, *terms) + k * opening for k in (1, 2))


def keeps_its_promise(model, X, weights=1.0):
    return model.objective_ <= model.approximation_factor_ * optimum(model, X, weights) * (1 + 1e-9)


def far_groups():
    """Two tight groups, of which the first holds the first six rows."""
    X = np.random.default_rng(0).normal(size=(9, 2)) / 10
    X[6:] += 1000
    return X


@each_method
def test_the_factor_holds_against_brute_force(name, either_path):
    n_finite = 0
    for seed in (1, 9, 10, 17):
        X, weights = tiny_rows(seed, 8), tiny_weights(seed, 8)
        model = model_of(name, random_state=seed).fit(X, sample_weight=weights)
        assert keeps_its_promise(model, X, weights)
        n_finite += 1 <= model.approximation_factor_ < np.inf
    # On parts of five rows, the bound that a summary's factor needs can be 0.
    assert n_finite >= (3 if either_path else 4)


@each_method
def test_the_factor_is_that_of_the_paper_and_larger_on_a_summary(name, request):
    X, expected = far_groups(), METHODS[name][1]
    whole = model_of(name).fit(X).approximation_factor_
    assert expected is None or whole == pytest.approx(expected, rel=1e-3)
    assert model_of(name, bound="auto").fit(X).approximation_factor_ == whole
    request.getfixturevalue("large_paths")
    assert model_of(name).fit(X).approximation_factor_ > (expected or 5)


@pytest.mark.parametrize("name", ["Wang 2, means", "Wang 2, medians"])
def test_algorithm_2_keeps_its_factor_where_it_ends_by_itself(name, either_path, monkeypatch):
    """On eight rows of weight 1 it would drop most, so the test above is of the priced search."""
    monkeypatch.delattr(wang, "multi_swap_priced")
    for seed in (0, 5, 9, 17):
        X, weights = tiny_rows(seed, 8), 30 * tiny_weights(seed, 8)
        model = model_of(name, random_state=seed).fit(X, sample_weight=weights)
        assert model.approximation_factor_ < np.inf
        assert keeps_its_promise(model, X, weights)


def break_methods(monkeypatch):
    """Let every method miss the far group, and keep its checks from noticing."""

    def near_origin(problem, count=2):
        points = problem.geometry.points(np.arange(problem.geometry.n_sites))
        return np.argsort(np.abs(points).sum(axis=1))[:count]

    def first_sites(problem, centers, *_):
        return assign(problem, near_origin(problem))

    def open_first(self):
        return replace(self.first_opening(), sites=near_origin(self.problem))

    monkeypatch.setattr(ahmadian.JV, "open_exactly_k", open_first)
    monkeypatch.setattr(wang, "multi_swap", first_sites)
    monkeypatch.setattr(wang, "multi_swap_outlier", first_sites)
    monkeypatch.setattr(makarychev, "completed", lambda problem, *_: near_origin(problem))
    monkeypatch.setattr(wu, "covered", lambda problem, *_: near_origin(problem, 1))
    # The means of the clusters, and new places for idle centres, would mend much.
    monkeypatch.setattr(pipeline, "without_idle_centers", lambda problem, found, *_: found)
    monkeypatch.setattr("skrobust._model.Means.best_centers", lambda self, found: found.centers)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "init"])
def test_a_broken_method_is_caught(name, either_path, monkeypatch):
    """Its duals raise the factor if it has any. Without them, brute force refutes the factor."""
    X = far_groups()
    assert keeps_its_promise(model_of(name).fit(X), X)
    break_methods(monkeypatch)
    if not name.startswith(("Wang", "Makarychev, swaps")):
        assert keeps_its_promise(model_of(name).fit(X), X)
        for module in (ahmadian, makarychev, wu):
            monkeypatch.setattr(module, "checked_factor", lambda *terms: terms[-1])
    assert not keeps_its_promise(model_of(name).fit(X), X)


@pytest.mark.parametrize("name", ["Ahmadian, means", "Ren, medians", "Wang 1, any metric"])
def test_the_loss_of_a_bad_summary_is_counted(name, large_paths, monkeypatch):
    def mixed_cells(problem, size, rng):
        """Put the far rows into cells of near ones."""
        labels, anchors = np.arange(problem.n_rows) % 3, np.arange(3)
        costs = problem.geometry.costs_at(problem.geometry.at(anchors), labels)
        return replace(
            tight_cells(problem, size, rng),
            labels=labels,
            seeds=anchors,
            anchors=anchors,
            costs=costs,
        )

    X, tight_cells = far_groups(), summary.tight_cells
    monkeypatch.setattr(summary, "tight_cells", mixed_cells)
    model = model_of(name).fit(X)
    assert model.objective_ > 4 * METHODS[name][1] * optimum(model, X)
    assert model.approximation_factor_ < np.inf
    assert keeps_its_promise(model, X)


@each_method
def test_sparse_rows_and_given_sites(name, either_path):
    X, weights = tiny_rows(12, 8), tiny_weights(12, 8)
    model = model_of(name).fit(sparse.csr_array(X), sample_weight=weights)
    assert model.approximation_factor_ < np.inf
    assert keeps_its_promise(model, X, weights)
    model = model_of(name, candidates=tiny_rows(0, 14)).fit(X)
    assert model.approximation_factor_ < np.inf
    assert keeps_its_promise(model, X)


@pytest.mark.parametrize("name", [name for name in METHODS if METHODS[name][0]._takes_dask])
def test_rows_in_blocks(name, either_path):
    X, weights = tiny_rows(12, 9), tiny_weights(12, 9)
    for params in [{}, {"candidates": tiny_rows(0, 14)}][: 1 + name.startswith("Ren")]:
        model = model_of(name, **params)
        model.fit(da.from_array(X, chunks=((7, 1, 1), 2)), sample_weight=weights)
        assert model.approximation_factor_ < np.inf
        assert keeps_its_promise(model, X, weights)
        costs = cdist(model.cluster_centers_, X, model.metric).min(axis=0) ** (1 + model._squared)
        if "epsilon" not in METHODS[name][0].get_params():
            assert model.objective_ == pytest.approx(weights @ costs)


def test_more_outliers_show_on_blocks():
    X = da.from_array(load_iris().data, chunks=(50, 4))
    with pytest.warns(UserWarning, match="dropped 14 rows"):
        model = OutlierKMeans(3, **SWAPS, epsilon=0.1, random_state=0).fit(X)
    assert model.outlier_mask_.sum().compute() == 14
    assert model.score(X) == pytest.approx(-model.objective_)
    assert model.objective_ < model.lp_lower_bound_


@pytest.mark.parametrize("name", ["Ahmadian, medians", "Ren, medians", "Wang 1, medians", "init"])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_fixed_centers(name, in_blocks, either_path):
    X = tiny_rows(6, 9)
    model = model_of(name, n_clusters=3, fixed_centers=[4])
    model.fit(da.from_array(X, chunks=(7, 2)) if in_blocks else X)
    best = site_optimum(distances(X, X), 2, penalties=distances(X[[4]], X)[0])
    assert model.medoid_indices_[0] == 4
    assert best <= model.objective_ * (1 + 1e-9) <= model.approximation_factor_ * best < np.inf


def test_equal_rows_lose_nothing():
    X = np.repeat(load_iris().data, 50, axis=0)
    model = PrimalDualKMedian(3, **DUAL, bound=None).fit(X)
    assert model.approximation_factor_ == pytest.approx(2.633, rel=1e-3)
    np.testing.assert_array_equal(X[model.medoid_indices_], model.cluster_centers_)


@pytest.mark.parametrize(
    ("Estimator", "delta", "factor"),
    [
        (PrimalDualKMeans, 3, (1 + 3**0.5) ** 2),
        (PrimalDualKMeans, 2.1, 20),
        (PrimalDualKMeans, 2, np.inf),
        (PrimalDualKMeans, np.inf, 9),
        (PrimalDualKMedian, 1.5, 4),
        (PrimalDualKMedian, 1.4, np.inf),
        (PrimalDualKMedian, 100, 3),
    ],
)
def test_delta_sets_the_factor(Estimator, delta, factor):
    model = Estimator(5, **DUAL, **ON_ROWS, algorithm_params={"delta": delta}, bound=None)
    assert model.fit(load_iris().data).approximation_factor_ == pytest.approx(factor)


def test_delta_reaches_the_method():
    model, X = PrimalDualKMedian(10, **DUAL, bound=None), load_iris().data
    costs = {model.set_params(algorithm_params={"delta": d}).fit(X).objective_ for d in (1, 2)}
    assert len(costs) == 2


def test_q_trades_outliers_for_the_factor():
    X = np.random.default_rng(0).standard_t(3, size=(300, 2))
    model = OutlierKMedian(2, n_outliers=1, epsilon=0.3, **SWAPS, bound=None, random_state=0)
    fits = [clone(model).set_params(algorithm_params={"q": q}).fit(X) for q in (0.5, 3, 20)]
    factors = [fit.approximation_factor_ for fit in fits]
    assert factors == pytest.approx([np.inf, 5 / (1 - 0.3), 5 / (1 - 0.9 / 20)])
    assert fits[0].outlier_mask_.sum() < fits[2].outlier_mask_.sum()


@pytest.mark.parametrize(
    "model",
    [
        PrimalDualKMeans(3),
        PrimalDualKMeans(3, algorithm="lloyd"),
        PrimalDualKMedian(3, **DUAL, metric="cosine"),
        PrimalDualKMedian(3, **SWAPS, metric="sqeuclidean"),
        PrimalDualKMedian(3, **SWAPS, time_limit=1e-9),
        PrimalDualKMedian(3, **SWAPS, algorithm_params={"min_gain": 0.4}),
        OutlierKMedian(3, **SWAPS),
        BicriteriaKMeans(3, beta=1, algorithm="pipage", **ON_ROWS),
    ],
    ids=str,
)
def test_no_factor_is_claimed_without_a_theorem(model):
    model = clone(model).set_params(bound=None, random_state=0)
    assert model.fit(load_iris().data).approximation_factor_ == np.inf


def test_own_distances_get_the_factor_only_if_a_bound_confirms_it():
    model = PrimalDualKMedian(2, **SWAPS, metric="precomputed", init=[0, 1], bound=None)
    assert model.fit(distances(X := tiny_rows(0), X)).approximation_factor_ == 5
    # Sites 0 and 1 serve half of the rows each, and so do 2 and 3, but crosswise and far cheaper.
    D = np.full((8, 8), 1000.0)
    D[0, [2, 4, 5]] = D[1, [3, 6, 7]] = 10
    D[2, [0, 4, 6]] = D[3, [1, 5, 7]] = 0.1
    D = np.minimum(D, D.T) * (1 - np.eye(8))
    assert model.fit(D).objective_ > 5 * site_optimum(D, 2)
    assert model.approximation_factor_ == np.inf


def test_a_projection_counts():
    X = np.random.default_rng(0).normal(size=(8, 1000))
    model = model_of("Ahmadian, means").fit(X)
    assert model.approximation_factor_ == pytest.approx(6.357 * 2 * 4 / 3, rel=1e-3)
    assert keeps_its_promise(model, X)


@pytest.mark.parametrize("algorithm", ["auto", "lloyd", "local-search"])
def test_init_keeps_the_factor_of_the_primal_dual_method_and_lowers_its_cost(algorithm):
    X, shared = load_digits().data[:300], {"bound": None, "random_state": 0}
    alone = PrimalDualKMeans(10, **DUAL, **shared).fit(X)
    model = PrimalDualKMeans(10, init="primal-dual", algorithm=algorithm, **shared).fit(X)
    assert model.init == "primal-dual"
    assert model.approximation_factor_ == alone.approximation_factor_
    assert model.objective_ < alone.objective_


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (OutlierKMeans(2), "init must be 'auto', 'k-means.*random', an array"),
        (FacilityLocation(2, capacity=100), "init must be another .* limits on loads"),
    ],
)
def test_init_is_refused_where_the_algorithm_is(model, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(init="primal-dual").fit(load_iris().data)


def test_a_stream_has_no_factor():
    X, model = load_iris().data, PrimalDualKMeans(3, init="primal-dual", random_state=0)
    assert clone(model).partial_fit(X[:0]).approximation_factor_ == np.inf
    assert clone(model).partial_fit(X).approximation_factor_ == np.inf
    assert model.fit(X).partial_fit(X[:0]).approximation_factor_ < np.inf
    assert model.partial_fit(X[:1]).approximation_factor_ == np.inf


def test_pickles_keep_the_factor_and_old_ones_have_none():
    stored = Path(__file__).parents[1] / "pickles/2/terms/local-search.pickle"
    assert pickle.loads(stored.read_bytes()).approximation_factor_ == np.inf
    model = model_of("Jain")
    assert not hasattr(pickle.loads(pickle.dumps(model)), "approximation_factor_")
    assert pickle.loads(pickle.dumps(model.fit(far_groups()))).approximation_factor_ == 3


@pytest.mark.parametrize("params", [None, {"min_gain": 0.01}])
def test_a_far_row_hides_no_swap(params):
    """What closing the near centre would cost is too large for a swap's saving to show in it."""
    for far in np.geomspace(1e9, 1e30, 22):
        X = np.array([[0], [1], [far]])
        model = PrimalDualKMeans(2, **SWAPS, **ON_ROWS, algorithm_params=params, init=X[1:])
        assert model.set_params(bound=None).fit(X, sample_weight=[1000, 1, 1]).objective_ == 1


@pytest.mark.parametrize("method", [DUAL, SWAPS])
def test_a_far_first_row_takes_no_digits_from_the_others(method):
    """Seen from the first row, the others would be rounded to 0, 0, 128, 256 and 384."""
    X = np.array([[1e18], [0], [63.9], [64.1], [319.9], [320.1]])
    model = PrimalDualKMeans(4, **method, bound=None, random_state=0).fit(X)
    assert model.objective_ <= model.approximation_factor_ * free_optimum(X, 4) < np.inf
