"""What goes in and comes out on Dask: frames, chunks and names, and what is refused unread."""

from contextlib import contextmanager

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone

import skrobust
from skrobust import (
    OutlierKMedian,
    PenalizedKMeans,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
    certify,
)
from skrobust.metrics import robust_scorer

CORNERS = np.array([[10.0, 10], [10, 0], [0, 10]])
X = CORNERS[np.arange(60) % 3] + np.random.default_rng(0).normal(size=(60, 2)) / 2
FRAME = pd.DataFrame(X, columns=["east", "north"], index=np.arange(60) * 7)
QUICK = {"bound": None, "max_no_improvement": 0, "random_state": 0}
each_model = pytest.mark.parametrize(
    "model",
    [
        PenalizedKMeans(3, penalty=50, **QUICK),
        OutlierKMedian(3, n_outliers=0, **QUICK),
        SphericalKMeans(3, **QUICK),
    ],
    ids=lambda model: type(model).__name__,
)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@contextmanager
def nothing_computed():
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        yield


@each_model
def test_a_frame_keeps_its_names_and_takes_its_labels(model):
    frame = dd.from_pandas(FRAME.assign(weight=2, quarter=np.arange(60) // 15), npartitions=4)
    frame = frame[frame["quarter"] != 1]  # which empties a partition
    rows = frame[["east", "north"]]
    model = clone(model).fit(rows, sample_weight=frame["weight"])
    assert model.feature_names_in_.tolist() == ["east", "north"]
    found = frame.assign(label=model.labels_, again=model.predict(rows)).compute()
    expected = model.predict(found[["east", "north"]])
    assert found["label"].tolist() == found["again"].tolist() == expected.tolist()
    assert model.objective_ == pytest.approx(-2 * model.score(rows))
    with nothing_computed(), pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["north", "weight"]])


@pytest.mark.parametrize("dtype", ["float32", "int64", "Float64", "int64[pyarrow]"])
def test_a_frame_is_read_as_pandas_would_be(dtype):
    frame = FRAME.round().astype(dtype)
    lazy, model = dd.from_pandas(frame, npartitions=2), PrimalDualKMeans(3, init=CORNERS, **QUICK)
    ours, expected = clone(model).fit_transform(lazy), model.fit_transform(frame)
    assert ours.dtype == ours.compute().dtype == expected.dtype
    np.testing.assert_allclose(ours.compute(), expected, rtol=1e-5)


def test_a_frame_from_files_takes_its_labels(tmp_path):
    dd.from_pandas(FRAME.assign(a=0, b=0, c=0, d=0), npartitions=6).to_parquet(tmp_path)
    frame, model = dd.read_parquet(tmp_path), PrimalDualKMeans(3, init=CORNERS, **QUICK)
    rows = frame[["east", "north"]]  # Dask reads several files at once if few columns are wanted
    found = frame.assign(label=model.fit(rows).labels_, again=model.predict(rows)).compute()
    distances = model.set_output(transform="pandas").transform(rows).compute()
    pd.testing.assert_frame_equal(distances, model.transform(FRAME))
    assert found["label"].tolist() == found["again"].tolist() == [0, 1, 2] * 20


@each_model
@pytest.mark.parametrize("order", [[2, 0, 1], [1, 2, 0]])
def test_label_i_belongs_to_row_i_of_init(model, order):
    model = clone(model).set_params(init=CORNERS[order], max_no_improvement=2)
    labels = model.fit_predict(da.from_array(X, chunks=20)).compute()
    assert np.array_equal(np.array(order)[labels], np.arange(60) % 3)


@pytest.mark.parametrize("sizes", [(6,) * 10, (0, 25, 0, 35, 0)])
def test_results_have_the_chunks_of_x(sizes):
    lazy = da.from_array(X, chunks=(sizes, 1))
    model = PrimalDualKMeans(3, **QUICK).fit(lazy)
    for result in (model.labels_, model.outlier_mask_, model.predict(lazy), model.transform(lazy)):
        assert result.chunks[0] == sizes
        assert [len(block.compute()) for block in result.blocks] == list(sizes)


@pytest.mark.parametrize(
    "lazy", [dd.from_pandas(FRAME, npartitions=3), da.from_array(X, chunks=20)]
)
def test_pandas_output_is_a_lazy_frame(lazy):
    model = PenalizedKMeans(3, penalty=50, **QUICK).set_output(transform="pandas")
    first = model.fit_transform(X=lazy)
    expected = model.transform(lazy.compute())
    with nothing_computed(), sklearn.config_context(transform_output="pandas"):
        del model._sklearn_output_config
        second = model.transform(lazy)
        with pytest.raises(ValueError, match="set_output"):
            model.set_output(transform="polars").fit_transform(lazy)
    for result in (first, second):
        assert isinstance(result, dd.DataFrame)
        pd.testing.assert_frame_equal(result.compute(), expected)


@each_model
@pytest.mark.parametrize("axis", [0, 1])
def test_all_methods_take_unknown_chunk_sizes(model, axis):
    lazy = da.from_array(X, chunks=(25, 1))
    lazy = lazy[lazy[:, 0] < 99] if axis == 0 else lazy[:, lazy[0] < 99]
    weights = da.ones(60, chunks=40)
    weights = weights[weights > 0]
    model = clone(model)
    np.testing.assert_allclose(model.fit_transform(lazy).compute(), model.transform(X))
    for labels in (model.fit_predict(lazy, sample_weight=weights), model.predict(lazy)):
        assert np.array_equal(labels.compute(), model.predict(X))
    assert model.score(lazy, sample_weight=weights) == pytest.approx(model.score(X))
    assert np.isnan(lazy.shape[axis])


@pytest.mark.parametrize("lazy", [dd.from_pandas(FRAME, npartitions=2), da.ones((20, 2))])
def test_what_is_not_supported_is_refused_before_any_pass(lazy):
    fitted = PrimalDualKMeans(2, **QUICK).fit(X)
    with nothing_computed():
        for name in ("BicriteriaKMeans", "LowerBoundedKMeans", "LowerBoundedKMedian"):
            with pytest.raises(ValueError, match=f"{name} cannot fit"):
                getattr(skrobust, name)(2).fit(lazy)
        for params in (
            {"metric": "precomputed"},
            {"metric": "mahalanobis"},
            {"candidates": lazy},
        ):
            with pytest.raises(ValueError, match=next(iter(params))) as error:
                PrimalDualKMedian(2, **params).fit(lazy)
            assert "Dask" in str(error.value)
        for function in (robust_scorer, certify):
            with pytest.raises(ValueError, match="Dask"):
                function(fitted, lazy)


def test_columns_that_are_not_numbers_are_named_and_gaps_are_refused():
    with nothing_computed(), pytest.raises(ValueError, match="town"):
        PrimalDualKMeans(2).fit(dd.from_pandas(FRAME.assign(town="Ely"), npartitions=2))
    gaps = FRAME.astype("Float64").mask(FRAME > 10)
    with pytest.raises(ValueError, match="NaN"):
        PrimalDualKMeans(2).fit(dd.from_pandas(gaps, npartitions=2))


def test_lazy_values_for_rows_in_memory_keep_their_labels_and_their_mask():
    rows = pd.DataFrame({"x": [0.0, 1, 10]}, index=list("abc"))
    weights = dd.from_pandas(pd.Series({"c": 8, "b": 1, "a": 1}), npartitions=2, sort=False)
    model = PrimalDualKMeans(1, **QUICK)
    assert model.fit(rows, sample_weight=weights).cluster_centers_[0, 0] == pytest.approx(8.1)
    with pytest.raises(ValueError, match="sample_weight must not hold NaN"):
        model.fit(rows, sample_weight=da.ma.masked_equal(da.arange(3), 1))
