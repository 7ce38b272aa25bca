"""Threads, Ctrl-C and memory."""

import pickle
import signal
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs

from skrobust import FacilityLocation, PrimalDualKMeans
from skrobust._bounds.site_tree.branch_and_bound import BranchAndBound
from tests.support.estimators import each


def blobs(n_rows, n_features):
    return make_blobs(n_rows, n_features, centers=8, cluster_std=3, random_state=0)[0]


def peak_bytes(function, *args):
    tracemalloc.start()
    try:
        function(*args)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@each("KMeans", "OutlierKMedian", "LowerBoundedKMedian")
@pytest.mark.parametrize(("shape", "n_init"), [((300, 2), 3), ((20_000, 20), 1)])
def test_threads_change_nothing(Estimator, shape, n_init):
    X = blobs(*shape)
    one, two = (Estimator(6, n_init=n_init, n_jobs=n, random_state=0).fit(X) for n in (1, 2))
    np.testing.assert_array_equal(one.cluster_centers_, two.cluster_centers_)
    np.testing.assert_array_equal(one.labels_, two.labels_)
    assert (one.objective_, one.lp_lower_bound_) == (two.objective_, two.lp_lower_bound_)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Give a function that presses Ctrl-C after some seconds."""
    if sys.platform == "win32":
        pytest.skip("needs pthread_kill")
    thread, timers, hook = threading.get_ident(), [], sys.unraisablehook

    def press(seconds):
        timers.append(threading.Timer(seconds, signal.pthread_kill, [thread, signal.SIGINT]))
        timers[-1].start()

    def press_again(dropped):
        """Python drops an interrupt that arrives while a finaliser runs."""
        return press(0.1) if dropped.exc_type is KeyboardInterrupt else hook(dropped)

    monkeypatch.setattr(sys, "unraisablehook", press_again)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press
    for timer in timers:
        timer.cancel()
    signal.signal(signal.SIGINT, handler)


def test_ctrl_c_ends_a_tree(ctrl_c, monkeypatch):
    def first_split(*args):
        monkeypatch.setattr(BranchAndBound, "_split", split)
        ctrl_c(0.1)
        return split(*args)

    split = BranchAndBound._split
    monkeypatch.setattr(BranchAndBound, "_split", first_split)
    model = FacilityLocation(10, metric="precomputed", target_gap=0, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        model.fit(np.random.default_rng(0).random((200, 200)))
    assert not hasattr(model, "labels_")


@each("PrimalDual", "LowerBounded")
@pytest.mark.parametrize("long_work", [{"n_init": 10_000}, {"bound": "tight"}])
def test_ctrl_c_ends_a_fit_and_keeps_the_last(ctrl_c, Estimator, long_work):
    model = Estimator(3, bound=None, n_jobs=2).fit(blobs(30, 2))
    model.set_params(n_clusters=20, max_no_improvement=0, **long_work)
    before, n_threads = pickle.dumps(model), threading.active_count()
    X = np.random.default_rng(0).normal(size=(8000, 5))
    ctrl_c(0.7)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X)
    assert pickle.dumps(model) == before
    for _ in range(600):  # the fit's threads must end too, however slow this machine is
        if threading.active_count() <= n_threads:
            break
        time.sleep(0.05)
    assert threading.active_count() <= n_threads


@each("OutlierKMedian", "LowerBoundedKMedian")
def test_no_table_of_all_distances(Estimator):
    assert peak_bytes(Estimator(5, random_state=0).fit, blobs(75_000, 2)) < 500e6


@each("PrimalDual", "Outlier", "LowerBounded")
def test_sparse_rows_are_never_made_dense(Estimator):
    rng = np.random.default_rng(0)
    entries = rng.random(25_000), (np.arange(25_000) // 5, rng.zipf(1.2, 25_000) % 40_000)
    X = sparse.csr_array(entries, shape=(5000, 40_000))
    model = Estimator(3, random_state=0, max_no_improvement=0)
    assert peak_bytes(model.fit, X) < 8 * X.shape[0] * X.shape[1] / 4


def test_more_than_two_billion_pairs_of_rows_and_centres():
    n_centers, n_rows = 4096, 2**19 + 1000
    grid = np.arange(n_centers, dtype=float)[:, None]
    model = PrimalDualKMeans(n_centers, init=grid, max_no_improvement=0, bound=None).fit(grid)
    X = (np.arange(n_rows) % n_centers + 0.25)[:, None]
    np.testing.assert_array_equal(model.predict(X), np.arange(n_rows) % n_centers)


@each()
def test_a_fit_keeps_no_copy_of_the_rows(Estimator):
    X = blobs(1000, 50)
    assert len(pickle.dumps(Estimator(3, bound=None).fit(X))) < X.nbytes / 20
