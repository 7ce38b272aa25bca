"""Threads change no result, and leave the process as they found it."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from skrobust import _runtime
from skrobust._runtime import interruptibly, running, thread_map


class FakeBlas:
    """A library with four threads, whose limit holds for the process or for the calling thread."""

    user_api, prefix, filepath, internal_api = "blas", "libfake", "libfake.so", "fake"

    def __init__(self, is_per_thread):
        self.state = threading.local() if is_per_thread else self

    @property
    def num_threads(self):
        return getattr(self.state, "limit", 4)

    def set_num_threads(self, num_threads):
        self.state.limit = num_threads

    def info(self, **options):
        names = ("user_api", "prefix", "filepath", "internal_api", "num_threads")
        return {name: getattr(self, name) for name in names}


@pytest.fixture(params=["per process", "per thread"])
def blas(request, monkeypatch):
    library, controller = FakeBlas(request.param == "per thread"), ThreadpoolController()
    controller.lib_controllers = [library]
    monkeypatch.setattr(_runtime, "_libraries", lambda api: controller.select(user_api=api))
    return library


def overlapping_fits(count_threads):
    """Start two fits on two threads, end the first one first, and count the threads on the way."""
    fits = [running(1), running(1)]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(fits[0].__enter__).result()
        second.submit(fits[1].__enter__).result()
        first.submit(fits[0].__exit__, None, None, None).result()
        during = second.submit(count_threads).result()
        second.submit(fits[1].__exit__, None, None, None).result()
        return during, first.submit(count_threads).result(), second.submit(count_threads).result()


def test_every_thread_of_a_fit_has_a_serial_blas(blas):
    everyone = threading.Barrier(3, timeout=60)

    def count_threads(_):
        everyone.wait()
        return blas.num_threads

    with running(3):
        assert thread_map(count_threads, range(3)) == [1, 1, 1]
        assert interruptibly(lambda: blas.num_threads) == 1
    assert blas.num_threads == 4


def test_overlapping_fits_give_the_threads_back(blas):
    assert overlapping_fits(lambda: blas.num_threads) == (1, 4, 4)


def test_overlapping_fits_give_the_installed_blas_its_threads_back():
    blas = ThreadpoolController().select(user_api="blas")

    def count_threads():
        return {library.num_threads for library in blas.lib_controllers}

    # The thread that sets this limit ends, and so leaves the control of it to others.
    with ThreadPoolExecutor(1) as setter:
        limit = setter.submit(blas.limit, limits=2).result()
    try:
        during, *after = overlapping_fits(count_threads)
        assert during <= {1}
        assert after == [count_threads()] * 2
        shared = blas.select(threading_layer="pthreads").lib_controllers
        assert all(library.num_threads == 2 for library in shared)
    finally:
        with limit:
            pass


def test_thread_map_keeps_the_order():
    with running(4):
        assert thread_map(str, range(5000)) == [str(number) for number in range(5000)]


def test_python_does_not_exit_under_a_call_that_was_interrupted():
    script = """
import _thread, signal, threading, time
from skrobust._runtime import interruptibly

signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job ignores

def solve():
    _thread.interrupt_main()
    threading.main_thread().join()
    time.sleep(0.3)
    print("returned")

try:
    interruptibly(solve)
except KeyboardInterrupt:
    print("heard")
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["heard", "returned"]


def test_a_small_fit_starts_no_thread(blas, monkeypatch):
    with running(2):  # the first learns for which threads a limit holds
        pass
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("A thread started."))
    with running(2):
        assert thread_map(lambda _: blas.num_threads, [0]) == [1]
