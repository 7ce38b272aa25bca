"""On Dask, a row stays with its weight and a column with its name, or a message says why not."""

import os
import subprocess
import sys
from itertools import count

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

from skrobust import OutlierKMedian, PrimalDualKMeans

i = np.arange(400)
ROWS = pd.DataFrame(
    {
        "id": i * 7 % 400,
        "x": np.array([0.0, 10, 100, 200])[i % 4],
        "y": i % 3 * 1.0,
        "w": np.where(i % 4 < 2, 1, 0.001),
    }
)
XY = ["x", "y"]
COST = PrimalDualKMeans(2, random_state=0).fit(ROWS[XY], sample_weight=ROWS.w).objective_


def merged():
    halves = (dd.from_pandas(ROWS[["id", *own]], npartitions=4) for own in (XY, ["w"]))
    return dd.merge(*halves, on="id")


@pytest.mark.parametrize(
    "model", [PrimalDualKMeans(2, random_state=0), OutlierKMedian(2, n_outliers=3, random_state=0)]
)
def test_weights_stay_with_their_rows_after_a_merge(model):
    frame, cost = merged(), model.fit(ROWS[XY], sample_weight=ROWS.w).objective_
    array = frame[[*XY, "w"]].to_dask_array(lengths=True)
    for X, weights in (frame[XY], frame.w), (array[:, :2], array[:, 2]):
        with pytest.warns(UserWarning, match="labels_ cannot be matched"):
            model.fit(X, sample_weight=weights)
        assert model.lp_lower_bound_ <= model.objective_ == pytest.approx(cost)
    assert model.score(X, sample_weight=weights) == pytest.approx(-cost)
    # One computation runs the merge once, so its labels are those of its rows.
    rows, labels = dask.compute(array[:, :2].to_delayed(False)[:, 0].tolist(), model.labels_)
    rows, is_served = np.concatenate(rows), labels >= 0
    assert np.array_equal(labels[is_served], model.predict(rows)[is_served])


def test_weights_from_another_run_of_a_merge_are_refused():
    frame = merged()
    # Before its query planner, Dask ran one merge for all the arrays that are taken from a frame.
    other = frame if hasattr(frame, "expr") else frame.shuffle("id")
    for X, weights in (
        (frame[XY].to_dask_array(lengths=True), other.w.to_dask_array(lengths=True)),
        (frame[XY], frame.w.compute()),
        (dd.from_pandas(ROWS[XY], npartitions=4), frame.w),
    ):
        with pytest.raises(ValueError, match=r"sample_weight.*persist"):
            PrimalDualKMeans(2).fit(X, sample_weight=weights)


def test_a_persisted_or_sorted_frame_needs_no_warning():
    frame = merged().persist()
    X, weights = frame[XY].to_dask_array(lengths=True), frame.w.to_dask_array(lengths=True)
    model = PrimalDualKMeans(2, random_state=0).fit(X, sample_weight=weights)
    assert model.objective_ == pytest.approx(COST)
    found = frame.assign(label=model.labels_).compute()
    assert np.array_equal(found.label, model.predict(found[XY].to_numpy()))
    frame = dd.from_pandas(ROWS, npartitions=4).set_index("id")
    for weights in frame.w, ROWS.set_index("id").w.sort_index().to_numpy():
        assert model.fit(frame[XY], sample_weight=weights).objective_ == pytest.approx(COST)


def test_results_on_a_merged_frame_keep_their_rows_or_warn():
    frame, model = merged(), PrimalDualKMeans(4, random_state=0).fit(ROWS[XY])
    with pytest.warns(UserWarning, match="map_partitions"):
        model.predict(frame[XY])
    frame = frame.map_partitions(lambda own: own.set_index("id")).clear_divisions()
    distances = model.set_output(transform="pandas").transform(frame[XY]).compute()
    expected = cdist(ROWS.set_index("id").loc[distances.index, XY], model.cluster_centers_)
    np.testing.assert_allclose(distances, expected, atol=1e-5)


def test_rows_that_change_between_passes_are_found_out():
    seeds = count()

    def permuted(block):
        return np.random.default_rng(next(seeds)).permutation(block)

    X = da.from_array(ROWS[XY].to_numpy(), chunks=200).map_blocks(permuted, dtype=float)
    with pytest.raises(ValueError, match="another order"):
        PrimalDualKMeans(2).fit(X, sample_weight=ROWS.w.to_numpy())


def test_partitions_are_read_by_name(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n0,100\n1,101\n")
    (tmp_path / "b.csv").write_text("y,x\n100,0\n101,1\n")
    frame = dd.read_csv(tmp_path / "*.csv")
    model = PrimalDualKMeans(1).fit(frame, sample_weight=pd.Series(np.ones(4)))
    assert model.cluster_centers_.tolist() == [[0.5, 100.5]]
    for X in frame, frame[["y", "x"]]:
        np.testing.assert_allclose(model.transform(X).compute(), 0.5**0.5)
        assert model.score(X) == -2
    (tmp_path / "b.csv").write_text("x\n0\n1\n")
    with pytest.raises(ValueError, match=r"partition of X lacks \['y'\]"):
        PrimalDualKMeans(1).fit(dd.read_csv(tmp_path / "*.csv"))


def test_weights_go_by_label_when_dask_has_sorted_the_rows():
    table = pd.DataFrame({"x": [0.0, 1, 10], "w": [1, 1, 8]}, index=list("cba"))
    X = dd.from_pandas(table[["x"]], npartitions=2)
    for weights in table.w, dd.from_pandas(table.w, npartitions=2, sort=False):
        model = PrimalDualKMeans(1).fit(X, sample_weight=weights)
        assert model.cluster_centers_.item() == pytest.approx(8.1)
    table.index = [2, 1, 0]
    with pytest.warns(UserWarning, match="index of sample_weight"):
        model.fit(dd.from_pandas(table[["x"]], npartitions=2), sample_weight=table.w)


def test_dask_is_seen_inside_xarray_and_in_a_subclass():
    class Frame(dd.DataFrame):
        pass

    table = ROWS.set_index(ROWS.id + 1)
    frame = dd.from_pandas(table[XY], npartitions=2, sort=False)
    frame.__class__ = Frame
    for X in xr.DataArray(table[XY]).chunk(200), frame:
        model = PrimalDualKMeans(2, random_state=0).fit(X, sample_weight=table.w[::-1])
        assert isinstance(model.labels_, da.Array)
        assert model.objective_ == pytest.approx(COST)
        assert isinstance(model.predict(X), da.Array)


def test_masked_blocks_have_gaps():
    masked = da.ma.masked_equal(da.from_array(ROWS[XY].to_numpy(), chunks=(50, 1)), 200)
    with pytest.raises(ValueError, match="NaN"):
        PrimalDualKMeans(2).fit(masked)
    with pytest.raises(ValueError, match=r"sample_weight.*NaN"):
        PrimalDualKMeans(2).fit(da.ones((400, 2), chunks=200), sample_weight=masked[:, 0])


def test_arrays_under_query_planning_get_a_clear_error():
    script = """
import dask.array as da, skrobust
try:
    print(skrobust.PrimalDualKMeans(2).fit(da.random.random((50, 2), chunks=25)).labels_.name)
except ValueError as error:
    assert "query-planning" in str(error)
"""
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.parametrize(
    ("index", "fixed"),
    [
        ([3, 2, 1], pd.Index([1])),
        (list("cba"), ["a"]),
        (list("cba"), pd.Series([False, False, True], list("cba"))),
    ],
)
def test_labels_name_the_rows_of_a_frame_as_they_do_in_memory(index, fixed):
    rows = pd.DataFrame({"x": [0.0, 1, 10]}, index)
    model = OutlierKMedian(1, n_outliers=0, fixed_centers=fixed)
    for X in rows, dd.from_pandas(rows, npartitions=2):
        assert model.fit(X).cluster_centers_.tolist() == [[10]]
    with pytest.raises(ValueError, match="labels cannot name its rows"):
        model.fit(merged()[XY])


def test_shuffled_weights_for_rows_in_memory_get_a_warning_unless_labels_match_them():
    frame, model = merged(), PrimalDualKMeans(2, random_state=0)
    with pytest.warns(UserWarning, match="sample_weight comes from a Dask merge"):
        model.fit(frame[XY].compute(), sample_weight=frame.w)
    frame = frame.assign(id=frame.id + 1).set_index("id")
    assert model.fit(frame[XY].compute(), sample_weight=frame.w).objective_ == pytest.approx(COST)
