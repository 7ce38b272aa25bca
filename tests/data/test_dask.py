import pickle
from unittest import mock

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, futures_of, get_task_stream, wait
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skrobust import OutlierKMeans, OutlierKMedian, PenalizedKMeans, PrimalDualKMeans
from skrobust._data import dask_arrays
from skrobust._data.dask_tasks import DaskTasks
from skrobust.model_selection import cost_curve
from tests.support.estimators import each
from tests.support.problems import tune
from tests.support.tiny import distances, tiny_rows, tiny_weights

MODELS = [
    PrimalDualKMeans(5, random_state=0),
    PenalizedKMeans(5, penalty=20, random_state=0),
    OutlierKMeans(5, random_state=0),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def blobs(n_rows):
    rng = np.random.default_rng(0)
    X = 8 * np.eye(5)[rng.integers(5, size=n_rows)] + rng.normal(size=(n_rows, 5))
    X[::25] = rng.uniform(-20, 30, X[::25].shape)
    return X


def quick(model, **params):
    return clone(model).set_params(**{"bound": None, "max_no_improvement": 1, **params})


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Keep blocks of a few rows apart, which a fit would join."""
    tune(monkeypatch, dask_arrays, rows_per_center=0)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


class TestOnACluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        with (
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any port for its status
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client

    @pytest.fixture(autouse=True)
    def _on_the_cluster(self, client, _one_thread):
        with dask.config.set(scheduler=client), client.as_current():
            yield

    @each_model
    def test_fits_as_well_as_in_memory(self, client, model):
        X = blobs(20_000)
        with get_task_stream(client) as stream:
            ours = clone(model).fit(da.from_array(X, chunks=(10_000, 5)).persist())
        assert len({entry["worker"] for entry in stream.data}) == 2
        in_memory = quick(model).fit(X)
        assert ours.objective_ == pytest.approx(in_memory.objective_, rel=0.01)
        assert ours.objective_ == pytest.approx(-ours.score(X))
        assert 0.5 * ours.objective_ < ours.lp_lower_bound_ <= in_memory.objective_
        assert np.array_equal(ours.labels_.compute(), ours.predict(X))
        assert len(pickle.dumps(ours)) < 3000

    @pytest.mark.parametrize(
        "params", [{"n_init": 3, "bound": None}, {"bound": "auto"}], ids=["restarts", "bound"]
    )
    def test_joblib_sends_restarts_and_the_parts_of_a_bound(self, client, params):
        # In few columns the bound would not split the rows into parts.
        X = np.random.default_rng(0).normal(size=(30_000, 16))
        model = quick(MODELS[0], n_jobs=2, **params)
        with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
            ours = clone(model).fit(X)
        assert any("_run_task" in str(entry["key"]) for entry in stream.data)
        model.fit(X)
        assert (ours.objective_, ours.lp_lower_bound_) == (model.objective_, model.lp_lower_bound_)

    def test_survives_the_loss_of_a_worker(self, client, large_paths):
        """It comes last in its class, since the worker does not return."""
        X = blobs(120)
        lazy, model = da.from_array(X[X[:, 0].argsort()], chunks=(40, 5)), OutlierKMedian(3)
        model.set_params(random_state=0, max_no_improvement=0, max_iter=1, bound=None)
        expected, keep, lost = clone(model).fit(lazy), DaskTasks.keep, []

        def keep_and_lose(results):
            wait(kept := keep(results))
            if not lost:  # the worker holds results that the next tasks need
                lost.append(next(iter(client.who_has(futures_of(kept)).values()))[0])
                nannies = client.cluster.workers.values()
                client.cluster.sync(next(n for n in nannies if n.worker_address == lost[0]).close)
            return kept

        with mock.patch.object(DaskTasks, "keep", keep_and_lose):
            model.fit(lazy)
        assert len(client.nthreads()) == len(lost) == 1
        assert model.objective_ == expected.objective_
        assert np.array_equal(model.medoid_indices_, expected.medoid_indices_)
        assert np.array_equal(model.labels_.compute(), expected.labels_.compute())


def optimum(X, weights, penalty, budget):
    """The least cost with two centres, over all ways to label the rows, by whole weights."""
    X = np.repeat(X.astype(float) - X[0], weights, axis=0)
    labels = np.indices([3] * len(X)).reshape(len(X), -1).T
    dropped = (labels == 2).sum(axis=1)
    costs = np.where(dropped <= budget, 0.0, dropped * min(penalty, 1e30))
    for members in (labels == 0, labels == 1):
        costs += members @ (X**2).sum(axis=1)
        costs -= ((members @ X) ** 2).sum(axis=1) / np.maximum(members.sum(axis=1), 1)
    return costs.min()


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_below_the_optimum(seed, tiny_blocks):
    X, weights = tiny_rows(seed, 8), np.array([1, 2, 1, 1, 1, 1, 0, 2])
    for model, penalty, budget in [
        (PrimalDualKMeans(2), np.inf, 0),
        (PenalizedKMeans(2, penalty=3), 3, 0),
        (OutlierKMeans(2, n_outliers=1), np.inf, 1),
    ]:
        model.set_params(random_state=0).fit(da.from_array(X, chunks=4), sample_weight=weights)
        best = optimum(X, weights, penalty, budget)
        assert 0 <= model.lp_lower_bound_ <= best + 1e-9
        assert model.objective_ >= best - 1e-9


@pytest.mark.parametrize("seed", range(0, 18, 2))
def test_trims_exactly_the_budget(seed, tiny_blocks):
    X, weights = tiny_rows(seed, 30).round(), tiny_weights(seed, 30)
    model = quick(OutlierKMeans(2, n_outliers=9, random_state=0))
    model.fit(da.from_array(X, chunks=(11, 1)), sample_weight=da.from_array(weights, chunks=7))
    costs = distances(X, model.cluster_centers_).min(axis=1) ** 2
    order = np.argsort(-costs, kind="stable")
    served = np.clip(np.cumsum(weights[order]) - 9, 0, weights[order])
    assert model.inertia_ == pytest.approx(served @ costs[order])
    assert model.threshold_ == pytest.approx(costs[order][served > 0].max())
    assert np.array_equal(model.outlier_mask_.compute()[order], served == 0)


def test_ties_on_the_threshold_are_split_over_the_blocks(tiny_blocks):
    X = da.from_array(np.array([[5.0], [0], [-5], [0], [0], [5], [-5], [0]]), chunks=2)
    model = quick(OutlierKMeans(1, n_outliers=3, init=[[0]])).fit(X[[1, 3, 4, 7]].rechunk(2))
    assert model.outlier_mask_.sum().compute() == 3
    assert model.score(X, sample_weight=[2, 1, 2, 1, 1, 2, 2, 1]) == 0
    assert model.set_params(n_outliers=1).fit(X[[1, 3, 4, 7]]).score(X) == -50


@each_model
def test_weights_are_repeats_and_blocks_may_be_empty(model, tiny_blocks):
    X, weights = blobs(600), np.arange(600) % 3 * (np.arange(600) >= 200)
    lazy = da.from_array(X, chunks=((200, 0, 150, 250), 2))
    ours = quick(model).fit(lazy, sample_weight=weights)
    assert ours.objective_ == pytest.approx(-ours.score(np.repeat(X, weights, axis=0)))
    assert ours.objective_ == pytest.approx(-ours.score(lazy, sample_weight=weights))
    assert ours.objective_ < 1.01 * quick(model).fit(X, sample_weight=weights).objective_
    weights[:] = 0
    assert np.array_equal(ours.labels_.compute(), ours.predict(lazy).compute())


def test_penalties_by_row_and_by_rule():
    X, penalties = blobs(2000), np.where(np.arange(2000) < 1000, np.inf, 20)
    lazy, model = da.from_array(X, chunks=500), quick(MODELS[1], penalty="auto")
    labels = model.fit_predict(lazy, sample_penalty=da.from_array(penalties, chunks=300)).compute()
    assert labels[:1000].min() == 0
    assert labels[1000::25].max() == -1
    assert model.objective_ == pytest.approx(-model.score(X, sample_penalty=penalties))
    assert model.penalty_ == pytest.approx(clone(model).fit(X).penalty_, rel=0.2)


def test_no_task_returns_more_than_a_block():
    X, sizes = da.from_array(blobs(70_000).astype(np.float32), chunks=(7000, 5)), []

    def note(key, result, *state):
        sizes.append(len(pickle.dumps(result)))

    with dask.callbacks.Callback(posttask=note):
        model = quick(MODELS[2]).fit(X)
    assert 0 < max(sizes) < X.nbytes / 3
    assert model.cluster_centers_.dtype == np.float32
    assert model.objective_ < 1.01 * quick(MODELS[2]).fit(X.compute()).objective_


@each()
def test_predict_and_transform_are_lazy_and_outlive_a_refit(Estimator):
    X = blobs(100).astype(np.float32)
    model, lazy = quick(Estimator(3)).fit(X), da.from_array(X, chunks=(30, 2))
    expected = model.predict(X), model.transform(X)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        results = model.predict(lazy), model.transform(lazy)
    model.fit(X + 50)
    for result, array in zip(results, expected, strict=True):
        assert (result.shape, result.dtype) == (array.shape, array.dtype)
        assert np.array_equal(result.compute(), array)


def test_a_pickle_keeps_the_fit_but_not_the_lazy_labels():
    X = blobs(5000)
    model = quick(MODELS[2]).fit(da.from_array(X))
    saved = pickle.dumps(model)
    assert len(saved) < 3000
    assert not hasattr(pickle.loads(saved), "labels_")
    assert np.array_equal(pickle.loads(saved).predict(X), model.labels_.compute())


def test_takes_unknown_sizes_integers_and_warm_starts():
    X = da.arange(40, chunks=10).reshape(40, 1) % 4
    kept = X[X[:, 0] < 2]
    assert cost_curve(quick(MODELS[0]), kept, param_range=[1, 2]).objective.tolist() == [5, 0]
    assert np.isnan(kept.shape[0])
    with pytest.warns(ConvergenceWarning, match="distinct"):
        assert clone(MODELS[0]).fit(kept).n_clusters_ == 2


@pytest.mark.parametrize(
    ("X", "weights", "message"),
    [
        (da.ones(9), None, "2D"),
        (da.ones((9, 2)).map_blocks(csr_array), None, "dense"),
        (da.ones((9, 2), dtype=complex), None, "real"),
        (da.ones((0, 2)), None, "empty"),
        (da.ones((3, 2)), None, "n_samples=3"),
        (da.full((9, 2), np.nan), None, "NaN"),
        (da.full((9, 2), 1e-200), None, "rescale"),
        (da.ones((9, 2)), da.ones(8), "sample_weight.shape"),
        (da.ones((9, 2)), -da.ones(9), "sample_weight"),
        (da.ones((9, 2)), da.zeros(9), "sample_weight"),
    ],
)
def test_refuses_bad_input(X, weights, message):
    with pytest.raises(ValueError, match=message):
        clone(MODELS[0]).fit(X, sample_weight=weights)
