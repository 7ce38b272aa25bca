"""Labelled arguments are matched by label, or a message says why they are not."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.cluster import KMeans

from skrobust import (
    FacilityLocation,
    LowerBoundedKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PrimalDualKMeans,
    PrimalDualKMedian,
    certify,
)
from skrobust.metrics import robust_scorer, silhouette_score
from skrobust.model_selection import cost_curve
from skrobust.plot import AssignmentDisplay, ClusterDisplay

LINE = np.array([[0.0], [1], [2], [10], [11], [12]])
SQUARE = pd.DataFrame(cdist(LINE, LINE), list("abcdef"), list("abcdef"))
COSTS = pd.DataFrame({"north": [1, 2, 3], "south": [5, 4, 3.5]}, index=list("abc"))
POINTS = pd.DataFrame({"x": [0.0, 1, 10, 11], "y": [10.0, 11, 0, 1]})
SITES = pd.DataFrame({"y": [10.0, 0], "x": [0.0, 10]})
ROWS = pd.DataFrame({"x": [0.0, 1, 10]}, index=list("abc"))

VECTORS = {
    "series": pd.Series,
    "dict": dict,
    "nullable": lambda values: pd.Series(values, dtype="Int64"),
    "xarray": lambda values: xr.DataArray(pd.Series(values)),
}
TABLES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "xarray": xr.DataArray,
}
each_vector = pytest.mark.parametrize("vector", VECTORS.values(), ids=VECTORS)
each_table = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)


def facilities(n_clusters=None, **params):
    return FacilityLocation(n_clusters, metric="precomputed", random_state=0, **params)


@each_vector
@pytest.mark.parametrize("table", ["pandas", "arrow", "xarray"])
def test_values_for_rows_and_sites_go_by_label(vector, table):
    costs, rows = TABLES[table](COSTS), TABLES[table](ROWS)
    capacity = vector({"south": 3, "north": 1})
    model = facilities(2, capacity=capacity).fit(costs)
    assert model.objective_ == certify(model, costs).objective == 8.5
    assert model.capacity is capacity
    model = facilities(opening_cost=vector({"south": 100, "north": 1})).fit(costs)
    assert (model.medoid_indices_.tolist(), model.objective_) == ([0], 7)
    demands = vector({"c": 1, "b": 1, "a": 5})
    assert facilities(2, capacity=[2, 9]).fit(costs, sample_demand=demands).objective_ == 10
    for method in "fit", "partial_fit":
        fit = getattr(PrimalDualKMeans(1), method)
        model = fit(rows, sample_weight=vector({"c": 8, "b": 1, "a": 1}))
        assert model.cluster_centers_.item() == pytest.approx(8.1)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda index: index.map({"north": 10, "south": 2}),
        lambda index: pd.MultiIndex.from_product([["minutes"], index]),
        pd.CategoricalIndex,
        lambda index: index.map({"north": pd.Timestamp(0), "south": pd.Timestamp("2024")}),
    ],
)
def test_labels_of_any_type_are_matched(relabel):
    costs = COSTS.set_axis(relabel(COSTS.columns), axis=1)
    labels = costs.columns.get_level_values(-1)[::-1]
    for index in labels, *([labels.astype(str), labels * 1.0] if labels.dtype.kind == "i" else []):
        assert facilities(2, capacity=pd.Series([3, 1], index)).fit(costs).objective_ == 8.5


@pytest.mark.parametrize(
    ("rows", "index"),
    [([2, 1, 0], [0, 1, 2]), ([0, 1, 2], [2, 1, 0]), ("abc", "cbz"), ("aab", "baa")],
)
def test_doubtful_labels_go_by_position_with_a_warning(rows, index):
    X, weights = ROWS.set_axis(list(rows)), pd.Series([8, 1, 1], list(index))
    with pytest.warns(UserWarning, match="index of sample_weight"):
        model = PrimalDualKMeans(1).fit(X, sample_weight=weights)
    assert model.cluster_centers_.item() == pytest.approx(1.1)


@pytest.mark.parametrize(("rows", "index"), [("abc", range(3)), ("aab", "aab"), ("abc", "xyz")])
def test_equal_or_unrelated_labels_go_by_position_in_silence(rows, index):
    X, weights = ROWS.set_axis(list(rows)), pd.Series([8, 1, 1], list(index))
    model = PrimalDualKMeans(1).fit(X, sample_weight=weights)
    assert model.cluster_centers_.item() == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("params", "arguments", "message"),
    [
        ({"capacity": pd.Series({"north": 3})}, {}, "capacity.*lacks.*south"),
        ({"capacity": {"north": 3, "east": 3}}, {}, "capacity.*south.*east"),
        ({"opening_cost": pd.Series({"south": np.nan, "north": 1})}, {}, "opening_cost.*south"),
        ({"capacity": [3, 1], "min_load": [0, 2]}, {}, "min_load.*south"),
        ({"capacity": 2}, {"sample_demand": [1, 3, 1]}, "'b'"),
        ({}, {"sample_weight": pd.Series({"c": -1, "b": 1, "a": 1})}, "sample_weight.*'c'"),
        ({"fixed_centers": ["west"]}, {}, "fixed_centers.*west"),
        ({"fixed_centers": [True]}, {}, "fixed_centers.*mask"),
    ],
)
def test_errors_name_the_label(params, arguments, message):
    with pytest.raises(ValueError, match=message):
        facilities(2, **params).fit(COSTS, **arguments)


@each_table
def test_points_go_by_the_names_of_their_columns(table):
    points, sites = table(POINTS), table(SITES)
    for model in FacilityLocation(2, candidates=sites), PrimalDualKMeans(2, init=sites):
        assert model.fit(points).labels_.tolist() == [0, 0, 1, 1]
        assert model.predict(table(POINTS[["y", "x"]])).tolist() == [0, 0, 1, 1]
        assert certify(model, points).objective == pytest.approx(model.objective_)
    for method in "fit", "partial_fit":
        model = getattr(PrimalDualKMeans(2, fixed_centers=table(SITES[:1])), method)(points)
        assert model.cluster_centers_[0].tolist() == [0, 10]
    model = PrimalDualKMeans(2, init=lambda X, k, random_state: sites, n_init=1, algorithm="lloyd")
    assert model.fit(points).labels_.tolist() == [0, 0, 1, 1]
    model.cluster_centers_ = sites
    assert model.predict(points).tolist() == [0, 0, 1, 1]
    with pytest.raises(ValueError, match=r"init lacks \['y'\] and has the unknown \['z'\]"):
        PrimalDualKMeans(2, init=table(SITES.rename(columns={"y": "z"}))).fit(points)


def test_rows_that_are_series_and_later_batches_go_by_name():
    init = [POINTS.iloc[0][::-1], POINTS.iloc[2]]
    model = PrimalDualKMeans(2, init=init).partial_fit(POINTS).partial_fit(POINTS[["y", "x"]])
    assert model.cluster_centers_.tolist() == [[0.5, 10.5], [10.5, 0.5]]


def test_columns_without_names_go_by_position():
    for init in pd.DataFrame([[0, 10], [10, 0]]), pl.DataFrame(np.array([[0, 10], [10, 0]])):
        assert PrimalDualKMeans(2, init=init).fit(POINTS).labels_.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("names", [[11, 22], [0, 1], [1, 0]])
def test_columns_that_are_numbers_go_by_name(names):
    costs = pd.DataFrame([[1, 9], [9, 1]], columns=names)
    model = facilities(2).fit(costs)
    assert model.predict(costs[names[::-1]]).tolist() == [0, 1]
    assert model.fit(costs.to_numpy()).predict(costs[names[::-1]]).tolist() == [1, 0]


def test_a_metric_takes_its_parameters_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((20, 3)) * [1, 5, 50], columns=list("abc"))
    inverse = pd.DataFrame(np.linalg.inv(frame.cov()), list("abc"), list("abc"))
    for metric, key, value, moved in (
        ("seuclidean", "V", frame.var(), frame.var()[::-1]),
        ("mahalanobis", "VI", inverse, inverse.loc[list("cab"), list("bca")]),
    ):
        model = PrimalDualKMedian(3, metric=metric, metric_params={key: moved}).fit(frame)
        costs = cdist(frame, model.cluster_centers_, metric, **{key: value.to_numpy()})
        assert model.objective_ == pytest.approx(costs.min(axis=1).sum())


@pytest.mark.parametrize("index", ["abcdef", range(6), range(10, 16)])
def test_a_square_table_is_matched_by_label(index):
    square = SQUARE.set_axis(list(index)).set_axis(list(index), axis=1)
    table = square.iloc[:, ::-1]
    model = PrimalDualKMedian(2, metric="precomputed").fit(table)
    assert model.medoid_indices_[model.labels_].tolist() == [1, 1, 1, 4, 4, 4]
    assert np.array_equal(model.predict(square), model.labels_)
    assert np.array_equal(model.predict(table), model.labels_)
    certificate = certify(model, table)
    assert certificate.objective == 4
    assert certificate.verify(table)
    assert certificate.verify(square)
    score = silhouette_score(table, model.labels_, metric="precomputed")
    assert score == pytest.approx(silhouette_score(LINE, model.labels_))


def test_default_columns_stay_beside_a_shuffled_index():
    table = pd.DataFrame(SQUARE.to_numpy(), index=[3, 5, 0, 1, 4, 2])
    assert PrimalDualKMedian(2, metric="precomputed").fit(table).objective_ == 4
    with pytest.warns(UserWarning, match="index and the columns"):
        PrimalDualKMedian(2, metric="precomputed").fit(SQUARE.rename(columns={"a": "z"}))


@pytest.mark.parametrize(
    "sites",
    [
        [False, True],
        ["south"],
        {"south"},
        pd.Index(["south"]),
        pd.Series({"south": True, "north": False}),
        pl.Series([False, True]),
    ],
)
@pytest.mark.parametrize("name", ["fixed_centers", "init"])
def test_sites_may_be_a_mask_or_names(name, sites):
    model = facilities(1, **{name: sites}).fit(COSTS[["north", "south"]] * [9, 1])
    assert model.medoid_indices_.tolist() == [1]
    if name == "fixed_centers":
        assert certify(model.fit(COSTS), COSTS).objective == 12.5


def test_integers_are_positions_unless_they_can_only_be_names():
    costs = COSTS.set_axis([11, 22], axis=1)
    for sites in [1], [22]:
        assert facilities(1, fixed_centers=sites).fit(costs).medoid_indices_.tolist() == [1]
    costs = COSTS.set_axis([1, 2], axis=1)
    assert facilities(1, fixed_centers=pd.Index([1])).fit(costs).medoid_indices_.tolist() == [0]
    with pytest.warns(UserWarning, match="positions or names"):
        assert facilities(1, fixed_centers=[1]).fit(costs).medoid_indices_.tolist() == [1]


def test_limits_for_each_cluster_go_by_the_names_of_its_centres():
    centers = pd.DataFrame({"x": [0.0, 12]}, index=["west", "east"])
    sizes, X = pd.Series({"east": 4, "west": 2}), pd.DataFrame(LINE, columns=["x"])
    for name in "fixed_centers", "init":
        model = LowerBoundedKMeans(2, min_cluster_size=sizes, **{name: centers}).fit(X)
        assert np.bincount(model.labels_).tolist() == [2, 4]
        assert np.bincount(model.assign(X)).tolist() == [2, 4]


def test_certify_refuses_columns_that_a_certificate_would_misstate():
    for model in PrimalDualKMeans(2).fit(POINTS), KMeans(2).fit(POINTS):
        with pytest.raises(ValueError, match="order"):
            certify(model, POINTS[["y", "x"]])


def test_scores_and_plots_go_by_label():
    frame = POINTS.set_axis(list("pqrs"))
    model, weights = PrimalDualKMeans(2).fit(frame), pd.Series([1.0, 2, 3, 9], list("pqrs"))
    labels = pd.Series(model.labels_, frame.index).iloc[[2, 0, 3, 1]]
    assert robust_scorer(model, frame[["y", "x"]], sample_weight=weights[::-1]) == pytest.approx(
        robust_scorer(model, frame, sample_weight=weights.to_numpy())
    )
    assert silhouette_score(frame, labels) == silhouette_score(frame, model.labels_)
    curve = cost_curve(model, frame, param_range=[1, 2], sample_weight=weights[::-1])
    assert curve.objective[1] == pytest.approx(-curve.estimators[1].score(frame, None, weights))
    display = ClusterDisplay.from_predictions(frame, labels, centers=SITES)
    assert display.centers.tolist() == [[0, 10], [10, 0]]
    assert np.array_equal(display.labels, model.labels_)
    display = ClusterDisplay.from_estimator(model, frame[["y", "x"]])
    assert np.array_equal(display.points, frame)
    assert display.axis_names == ("x", "y")

    clients = pd.DataFrame({"x": [3.0, 2, 1], "y": 0.0}, index=list("cba"))
    sites = pd.DataFrame({"y": [5.0, 1], "x": [6.0, 2]}, index=["south", "north"])
    model = facilities(1).fit(COSTS)
    display = AssignmentDisplay.from_estimator(model, COSTS, clients=clients, sites=sites)
    assert display.clients[:, 0].tolist() == [1, 2, 3]
    assert display.open_sites_.get_offsets().tolist() == [[2, 1]]


def labelled_problems(rng):
    """Yield an estimator, its labelled parameters, and the labelled arguments of its fit."""
    rows, sites = [f"r{at}" for at in range(9)], rng.permutation(5) * 10 + 100
    X = pd.DataFrame(rng.normal(size=(9, 3)) * [1, 4, 9], rows, list("uvw"))
    places = pd.DataFrame(rng.normal(size=(5, 3)) * [1, 4, 9], sites, list("uvw"))
    weights, demands, penalties = (pd.Series(rng.uniform(1, 9, 9), rows) for _ in range(3))
    terms = {
        "opening_cost": pd.Series(rng.uniform(0, 30, 5), sites),
        "capacity": pd.Series(rng.uniform(12, 30, 5), sites),
        "min_load": pd.Series(rng.uniform(0, 9, 5), sites),
        "fixed_centers": pd.Series(np.arange(5) == 3, sites),
    }
    own = {"sample_weight": weights, "sample_demand": demands, "sample_penalty": 3 * penalties}
    yield FacilityLocation(), terms | {"candidates": places}, own | {"X": X}
    yield facilities(), terms, own | {"X": pd.DataFrame(cdist(X, places), rows, sites)}
    square = {"X": pd.DataFrame(cdist(X, X), rows, rows), "sample_weight": weights}
    yield OutlierKMedian(3, n_outliers=2, metric="precomputed"), {}, square
    own = {"X": X, "sample_weight": weights, "sample_penalty": 9 * penalties}
    yield PenalizedKMeans(2, penalty=1, candidates="data"), {"fixed_centers": X[:1]}, own


def costs_by_label(model, params, arguments):
    model = clone(model).set_params(**params, target_gap=0, random_state=0).fit(**arguments)
    X = arguments["X"]
    costs = model.transform(X)[np.arange(len(X)), model.labels_]
    return model.objective_, pd.Series(np.where(model.labels_ < 0, -1, costs), X.index).sort_index()


@pytest.mark.parametrize("seed", range(3))
def test_reordering_any_one_argument_changes_nothing_by_label(seed):
    rng = np.random.default_rng(seed)
    for model, *given in labelled_problems(rng):
        expected = costs_by_label(model, *given)
        for side, arguments in enumerate(given):
            for name, value in arguments.items():
                for axis in range(value.ndim):
                    moved = list(given)
                    order = rng.permutation(value.shape[axis])
                    moved[side] = arguments | {name: value.take(order, axis=axis)}
                    objective, costs = costs_by_label(model, *moved)
                    assert objective == pytest.approx(expected[0]), (name, axis)
                    pd.testing.assert_series_equal(costs, expected[1], atol=1e-6)


@each_table
def test_the_header_of_a_square_table_names_rows_that_have_no_names(table):
    weights = pd.Series([9, 1, 1, 1, 1, 1], list("fedcba"))
    model, X = PrimalDualKMedian(1, metric="precomputed"), table(SQUARE.reset_index(drop=True))
    assert model.fit(X, sample_weight=weights).medoid_indices_.tolist() == [5]
    assert model.fit(X, sample_weight=weights.reset_index(drop=True)).medoid_indices_ == [0]


@pytest.mark.parametrize(
    ("index", "respelt"),
    [
        (list("abc"), ["A", "B ", "C"]),
        ([7, 8, 9], ["007", "008", "009"]),
        ([("a", 1), ("a", 2), ("b", 1)], [(1, "a"), (2, "a"), (1, "b")]),
    ],
)
def test_labels_that_are_spelt_otherwise_get_a_warning_if_their_order_differs(index, respelt):
    X, weights = ROWS.set_axis(pd.Index(index)), pd.Series([1, 1, 8], pd.Index(respelt))
    model = PrimalDualKMeans(1)
    assert model.fit(X, sample_weight=weights).cluster_centers_[0, 0] == pytest.approx(8.1)
    with pytest.warns(UserWarning, match="index of sample_weight does not match"):
        model.fit(X, sample_weight=weights.iloc[::-1])


def test_durations_are_the_same_labels_in_any_unit():
    index = pd.to_timedelta([1, 2, 3], unit="s")
    weights = pd.Series([8, 1, 1], index.as_unit("ns")[::-1])
    model = PrimalDualKMeans(1).fit(ROWS.set_axis(index.as_unit("s")), sample_weight=weights)
    assert model.cluster_centers_[0, 0] == pytest.approx(8.1)


def test_a_series_of_numbers_is_not_taken_for_indices_against_its_index():
    X = pd.DataFrame({"x": [0, 1, 2, 3], "y": [1, 3, 5, 6]})
    with pytest.raises(ValueError, match="fixed_centers is one point"):
        PrimalDualKMedian(2, fixed_centers=X.loc[1]).fit(X)
    model = FacilityLocation(2, metric="precomputed")
    for flags in pd.Series([0, 1], COSTS.columns), pd.Series([None, 1], COSTS.columns, "boolean"):
        with pytest.raises(ValueError, match="only True and False"):
            model.set_params(fixed_centers=flags).fit(COSTS)
    for south in pd.Series({"south": 1}), "south":
        assert model.set_params(n_clusters=1, fixed_centers=south).fit(COSTS).objective_ == 12.5


@pytest.mark.parametrize("sizes", [pd.Series([1, 3]), {1: 3, 0: 1}, pd.Series({1: 3, 3: 1})])
def test_limits_may_number_the_clusters_whatever_the_index_of_init(sizes):
    model = LowerBoundedKMeans(2, init=POINTS.loc[[3, 1]], min_cluster_size=1)
    labels = model.set_params(max_cluster_size=sizes).fit(POINTS).labels_
    assert np.bincount(labels).tolist() == [1, 3]


def test_metric_params_go_by_the_columns_of_centres_that_are_set_without_a_fit():
    model = PrimalDualKMedian(metric="seuclidean", metric_params={"V": pd.Series({"y": 4, "x": 1})})
    model.cluster_centers_ = POINTS[:2]
    expected = cdist(POINTS, POINTS[:2], "seuclidean", V=[1.0, 4])
    np.testing.assert_allclose(model.transform(POINTS), expected)
