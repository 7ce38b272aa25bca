"""Masks, times and categories, and tables that are not what their metric takes them for."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.neighbors import kneighbors_graph

from skrobust import FacilityLocation, PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust.metrics import silhouette_score
from tests.data.test_labels import COSTS, LINE, POINTS, each_table

D = cdist(LINE, LINE)
DAYS = pd.DataFrame({"t": pd.to_datetime(["2024-01-01", "2024-01-02", "2024-06-01", "2024-06-02"])})
CELLS = [[0.0, 0], [1, 1], [10, 10], [11, 11], [12, -9999]]
MASKED = np.ma.masked_equal(CELLS, -9999)
GAPS = {
    "mask": MASKED,
    "masked rows": list(MASKED),
    "masked integers": MASKED.astype(int),
    "None": MASKED.tolist(),
    "NA": np.where(MASKED.mask, np.array(pd.NA), MASKED.data.astype(object)),
    "objects": pd.DataFrame(MASKED.tolist(), dtype=object).fillna(pd.NA),
    "nullable": pd.DataFrame(MASKED.tolist()).astype("Int64"),
    "pyarrow": pd.DataFrame(MASKED.tolist()).astype("double[pyarrow]"),
    "polars": pl.DataFrame(MASKED.tolist(), orient="row"),
    "arrow": pa.table(dict(zip("ab", MASKED.T.tolist(), strict=True))),
}


@pytest.mark.parametrize("X", GAPS.values(), ids=GAPS)
def test_every_spelling_of_a_gap_is_nan(X):
    with pytest.raises(ValueError, match=r"(?s)X contains NaN.*row 4, column"):
        PrimalDualKMeans(2).fit(X)
    model = PrimalDualKMedian(2, metric="nan_euclidean").fit(X)
    expected = PrimalDualKMedian(2, metric="nan_euclidean").fit(MASKED.filled(np.nan))
    assert model.objective_ == pytest.approx(expected.objective_)
    assert certify(model, X).verify(MASKED.filled(np.nan))


def test_a_mask_is_dropped_from_no_argument():
    one = np.ma.masked_equal([1.0, 2], 2)
    for params, arguments in (
        ({"capacity": one}, {}),
        ({}, {"sample_weight": np.ma.masked_equal([1.0, 2, 3], 2)}),
        ({}, {"sample_demand": pl.Series([1, None, 3])}),
        ({}, {"sample_penalty": pa.array([1, None, 3])}),
    ):
        with pytest.raises(ValueError, match=f"{next(iter(params | arguments))}.*NaN"):
            FacilityLocation(2, metric="precomputed", **params).fit(COSTS, **arguments)
    for name in "init", "fixed_centers", "candidates":
        with pytest.raises(ValueError, match=f"{name} contains NaN"):
            PrimalDualKMeans(2, **{name: MASKED[3:]}).fit(CELLS)
    with pytest.raises(ValueError, match="NaN"):
        silhouette_score(MASKED, [0, 0, 1, 1, 1])
    assert not certify(PrimalDualKMeans(2).fit(CELLS), CELLS).verify(MASKED)


@each_table
def test_times_keep_the_unit_of_the_fit(table):
    model = PrimalDualKMeans(2, init=table(DAYS[::2].astype("datetime64[ms]")))
    model = pickle.loads(pickle.dumps(model.fit(table(DAYS.astype("datetime64[ns]")))))
    for unit in "ms", "us", "ns":
        assert model.predict(table(DAYS.astype(f"datetime64[{unit}]"))).tolist() == [0, 0, 1, 1]
    with pytest.raises(ValueError, match="NaN"):
        model.fit(table(DAYS.reindex(range(5))))


def test_other_forms_of_times_are_converted():
    days = DAYS.to_numpy("datetime64[D]")
    model = PrimalDualKMeans(2, init=days[::2]).fit(days)
    for times in days.astype("datetime64[M]"), days.astype("datetime64[s]"), list(days):
        assert model.predict(times).tolist() == [0, 0, 1, 1]
    with pytest.raises(ValueError, match="timedelta"):
        model.predict(days - days[0])
    model.fit(DAYS.assign(t=DAYS.t.dt.tz_localize("UTC")))
    elsewhere = DAYS.assign(t=DAYS.t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    assert model.score(elsewhere) == pytest.approx(-model.objective_)

    seconds = (COSTS * 60).astype(int).astype("timedelta64[s]")
    costs = pd.Series({"south": 1, "north": 100}).astype("timedelta64[s]").astype("m8[ns]") * 60
    model = FacilityLocation(opening_cost=costs, metric="precomputed").fit(seconds)
    assert model.objective_ == 13.5 * 60


@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    "column", [list("pqrs"), pd.Categorical(list("1212")), DAYS.t, DAYS.t - DAYS.t[0]]
)
def test_a_column_that_is_no_quantity_is_named(table, column):
    with pytest.raises(ValueError, match="'odd'"):
        PrimalDualKMeans(2).fit(table(POINTS.assign(odd=column)))


def test_codes_do_not_pass_for_quantities_in_silence():
    with pytest.raises(ValueError, match=r"categories.*shop"):
        PrimalDualKMeans(2).fit(POINTS.assign(shop=pd.Categorical([101, 905, 101, 905])))
    with pytest.warns(UserWarning, match=r"text.*zip"):
        PrimalDualKMeans(2).fit(POINTS.assign(zip=["01", "02", "03", "04"]))


@pytest.mark.parametrize(
    ("X", "advice"),
    [
        (np.tril(D), r"X \+ X.T"),
        (np.triu(D), r"X \+ X.T"),
        (pdist(LINE), "squareform"),
        (kneighbors_graph(LINE, 2, mode="distance"), "absent"),
    ],
)
def test_other_forms_of_distances_get_the_right_advice(X, advice):
    with pytest.raises(ValueError, match=advice):
        PrimalDualKMedian(2, metric="precomputed").fit(X)


@pytest.mark.parametrize("Estimator", [PrimalDualKMedian, FacilityLocation])
def test_similarities_and_distances_as_rows_get_a_warning(Estimator):
    for similarities in np.exp(-D / 5), (LINE + 1) @ (LINE + 1).T:
        with pytest.warns(UserWarning, match="similarities"):
            Estimator(1, metric="precomputed").fit(similarities)
    with pytest.warns(UserWarning, match="precomputed"):
        Estimator(2).fit(D)
    assert Estimator(2, metric="precomputed").fit(D + np.eye(6) / 2).objective_ == 5


@pytest.mark.parametrize(
    "names",
    [
        ("lon", "lat"),
        ("pickupLongitude", "y"),
        ("a", "LAT_deg"),
        ("lons", "lats"),
        ("startlongitude", "startlatitude"),
        ("lat_lon__lon", "lat_lon__lat"),
    ],
)
def test_a_longitude_in_first_place_is_refused(names):
    places = np.radians(pd.DataFrame([[0, 70], [20, 70], [0, 55], [20, 55]], columns=names))
    model = PrimalDualKMedian(2, metric="haversine")
    with pytest.raises(ValueError, match="latitude and then longitude"):
        model.fit(places)
    assert model.fit(places.iloc[:, ::-1]).objective_ == pytest.approx(0.3184, abs=1e-4)


@pytest.mark.parametrize("is_first", [False, True])
def test_a_batch_without_weight_changes_nothing(is_first):
    model = PrimalDualKMeans(2, random_state=0)
    if is_first:
        assert model.partial_fit(LINE[:0]).labels_.shape == (0,)
        assert model.partial_fit(LINE, sample_weight=np.zeros(6)).labels_.tolist() == [-1] * 6
    labels = model.partial_fit(LINE).labels_
    assert model.partial_fit(LINE[:0], sample_weight=[]).labels_.shape == (0,)
    assert np.array_equal(model.partial_fit(LINE + 1, sample_weight=np.zeros(6)).labels_, labels)
    assert model.objective_ == 4
    assert model.partial_fit(LINE).objective_ == 8
    assert model.fit(LINE).partial_fit(LINE[:0]).partial_fit(LINE).objective_ == 8
    with pytest.raises(ValueError, match="features"):
        model.partial_fit(np.zeros((0, 2)))


@pytest.mark.parametrize(
    "span", [np.timedelta64(2, "m"), np.timedelta64(120 * 10**9, "ns"), pd.Timedelta("2min")]
)
def test_a_single_duration_is_put_in_the_unit_of_the_table(span):
    X = (60 * COSTS.to_numpy()).astype("timedelta64[s]")
    model = FacilityLocation(1, metric="precomputed")
    assert model.fit(X, sample_penalty=span).objective_ == 60 + 120 + 120
    assert model.set_params(opening_cost=span).fit(X).objective_ == 360 + 120
    with pytest.raises(ValueError, match="penalty must be"):
        model.set_params(penalty=span).fit(X)


@pytest.mark.parametrize("make", [list, np.array, pd.DataFrame, pl.DataFrame])
def test_a_batch_that_is_made_from_an_empty_list_changes_nothing(make):
    model = PrimalDualKMeans(2, random_state=0).partial_fit(POINTS).partial_fit(make([]))
    assert (model.objective_, len(model.labels_)) == (2, 0)


def test_errors_say_what_to_pass_instead():
    with pytest.raises(ValueError, match=r"one row, pass \[X\]"):
        PrimalDualKMedian(2, metric="precomputed").fit(D).predict(D[0])
    with pytest.raises(ValueError, match=r"Pass X\.collect"):
        PrimalDualKMeans(2).fit(pl.from_pandas(POINTS).lazy())
    with pytest.raises(ValueError, match="rename them, or pass a plain array"):
        FacilityLocation(2, candidates=POINTS.add_prefix("site_")).fit(POINTS)


def test_masked_labels_are_refused():
    with pytest.raises(ValueError, match="labels has masked entries"):
        silhouette_score(LINE, np.ma.masked_equal([0, 0, 9, 1, 1, 9], 9))
