"""What users hand over: tables, read-only arrays, sparse matrices, and things that are wrong."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs

from tests.support.estimators import each

X = np.round(10 * make_blobs(60, 3, centers=3, random_state=0)[0])
NAMES = ["a", "b", "c"]


def with_split_entries(X):
    """A CSR matrix that stores each value as two halves, out of order."""
    n_rows, n_features = X.shape
    indices = np.tile(np.arange(n_features)[::-1], 2 * n_rows)
    data = np.tile(X[:, ::-1] / 2, 2).ravel()
    return sparse.csr_array((data, indices, np.arange(n_rows + 1) * 2 * n_features))


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "nullable": lambda X: pd.DataFrame(X, columns=NAMES).astype({"a": "Int64", "b": "Float32"}),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "split entries": with_split_entries,
}


@each()
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_act_as_arrays(Estimator, container):
    data, params = CONTAINERS[container](X), {"random_state": 0, "bound": None}
    model, expected = Estimator(3, **params).fit(data), Estimator(3, **params).fit(X)
    assert model.objective_ == pytest.approx(expected.objective_)
    np.testing.assert_array_equal(model.predict(data), expected.labels_)
    np.testing.assert_allclose(model.transform(data), expected.transform(X), atol=1e-9)
    assert model.score(data) == pytest.approx(-expected.objective_)


@each()
def test_tables_keep_their_names(Estimator):
    frame = pd.DataFrame(X, columns=NAMES, index=np.arange(len(X)) + 100)
    model = Estimator(2, bound=None).set_output(transform="pandas")
    result = model.fit_transform(frame)
    assert model.feature_names_in_.tolist() == NAMES
    assert result.index.equals(frame.index)
    assert result.columns[1] == f"{Estimator.__name__.lower()}1"
    with pytest.raises(ValueError, match="could not convert string"):
        model.fit(frame.assign(c="text"))


@each()
def test_read_only_input_and_model(Estimator, tmp_path):
    joblib.dump((X, np.ones(len(X)), X[:3] + 1), tmp_path / "input")
    rows, weights, init = joblib.load(tmp_path / "input", mmap_mode="r")
    joblib.dump(Estimator(3, init=init).fit(rows, sample_weight=weights), tmp_path / "model")
    model = joblib.load(tmp_path / "model", mmap_mode="r")
    np.testing.assert_array_equal(model.predict(rows), model.labels_)
    assert model.score(rows) == pytest.approx(-model.objective_)
    assert model.transform(rows).shape == (len(X), model.n_clusters_)


@each()
def test_sparse_input_is_not_changed(Estimator):
    rows = with_split_entries(X)
    before = [array.copy() for array in (rows.data, rows.indices, rows.indptr)]
    Estimator(3, bound=None).fit(rows).predict(rows)
    for old, new in zip(before, (rows.data, rows.indices, rows.indptr), strict=True):
        np.testing.assert_array_equal(old, new)


@each()
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_missing_values(Estimator, value):
    broken = X.copy()
    broken[7, 1] = value
    model = Estimator(2, bound=None).fit(X)
    for method in (model.predict, model.transform, model.score, model.fit):
        for data in (broken, sparse.csr_array(broken)):
            with pytest.raises(ValueError, match="X contains"):
                method(data)


@each()
@pytest.mark.parametrize(
    "weights", [[np.nan] + [1] * 59, [-1] + [1] * 59, [np.inf] * 60, [0] * 60, [1, 2], ["a"] * 60]
)
def test_bad_weights(Estimator, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        Estimator(2).fit(X, sample_weight=weights)


@each("Penalized")
@pytest.mark.parametrize("penalties", [[np.nan] + [1] * 59, [-1] + [1] * 59, [1, 2]])
def test_bad_penalties(Estimator, penalties):
    with pytest.raises(ValueError, match="sample_penalty"):
        Estimator(2).fit(X, sample_penalty=penalties)


BAD_PARAMETERS = {
    "n_clusters": [0, 2.5, "3", True],
    "init": ["best", None, X[:4], X[:3, :2], np.full((3, 3), np.nan)],
    "n_init": [0, "many"],
    "max_iter": [0, None],
    "tol": [-1, np.nan],
    "max_no_improvement": [-1, 0.5],
    "warm_start": ["yes", None],
    "algorithm": ["fast", None],
    "algorithm_params": [3, {"unknown": 1}],
    "fixed_centers": ["first", X[:4], X[:2, :2], X[[0, 0]], [0, 0], [-1], [[np.nan] * 3]],
    "metric": ["nearby", 3],
    "metric_params": [3, {"p": 1}],
    "candidates": ["rows", X[:, :2], [1, 2, 3]],
    "bound": ["loose", True],
    "target_gap": [-0.1, np.nan, "1%"],
    "time_limit": [-1, np.nan, "60"],
    "n_jobs": [0, 1.5],
    "verbose": [-1, "yes"],
    "random_state": ["seed", -1],
    "copy_x": ["no"],
    "penalty": [-1, np.nan, "high", np.ones(60)],
    "n_outliers": [-1, 1.0, 60, np.nan, "5%"],
    "swap_size": [0],
    "epsilon": [0, np.inf],
    "beta": [0.5, np.nan],
    "min_cluster_size": [0, 2.5],
    "max_cluster_size": [0, "big"],
}


@each()
def test_bad_parameters_are_named(Estimator):
    for name in Estimator().get_params():
        for value in BAD_PARAMETERS[name]:
            with pytest.raises(ValueError, match=name):
                Estimator(3).set_params(**{name: value}).fit(X)
