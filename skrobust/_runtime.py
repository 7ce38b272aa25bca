"""What surrounds a computation without deciding its result: threads, progress and deadlines.

`running` sets these up for everything called inside it. Work is always cut into the same pieces
and combined in the same order, whatever the number of threads.
"""

import inspect
import math
import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import joblib
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Multiply-adds in one call of a kernel, which Ctrl-C cannot interrupt.
CALL_WORK = 2**27
# Entries in a temporary array that should stay in the processor's cache.
IN_CACHE = 2**18


@dataclass
class _Runtime:
    n_threads: int = 1
    pool: ThreadPoolExecutor | None = None
    verbose: int = 0
    started: float = 0.0
    deadline: float = math.inf
    cancelled: bool = False
    aborts_at: float = math.inf
    labels: dict[str, Any] = field(default_factory=dict)


_runtime: ContextVar[_Runtime] = ContextVar("runtime")


def _current() -> _Runtime:
    return _runtime.get(None) or _Runtime()


@contextmanager
def _using(runtime: _Runtime) -> Iterator[None]:
    token = _runtime.set(runtime)
    try:
        yield
    finally:
        _runtime.reset(token)


@cache
def _libraries(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)


def _threaded_blas() -> list[LibController]:
    """Return each BLAS that has several threads, as far as the calling thread can see."""
    return [each for each in _libraries("blas").lib_controllers if (each.num_threads or 1) > 1]


def _limit(libraries: list[LibController]) -> AbstractContextManager[object]:
    """Hold the libraries to one thread from now on, until the result's `__exit__`."""
    paths = [each.filepath for each in libraries]
    return _libraries("blas").select(filepath=paths).limit(limits=1) if paths else nullcontext()


def _limit_blas() -> AbstractContextManager[object]:
    return _limit(_threaded_blas())


@cache
def _has_one_limit(library: LibController) -> bool:
    """Tell whether a limit on the library holds for all threads, by asking another one."""
    # Once the main thread has ended, some versions of Python start no other.
    with _limit([library]), suppress(RuntimeError), ThreadPoolExecutor(1) as other:
        return other.submit(lambda: library.num_threads).result() == 1
    return False


class _SharedBlasLimit:
    """Keep BLAS's limit for the whole process, from the first fit's start to the last one's end.

    Those two fits may run on different threads. threadpoolctl heeds only the thread that last set
    a limit, until that thread leaves a limit's block. So the first fit leaves one at once.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: AbstractContextManager[object] = nullcontext()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                shared = list(filter(_has_one_limit, _threaded_blas()))
                self._limit = _limit(shared)
                with _limit(shared[:1]):
                    pass
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                with self._limit:
                    pass


_shared_blas_limit = _SharedBlasLimit()


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, since its sums depend on the thread count.

    OpenBLAS mostly has one limit for the process. MKL has one for each thread that calls it.
    """
    with _shared_blas_limit, _limit_blas():
        yield


def serial_openmp() -> AbstractContextManager[object]:
    """Hold scikit-learn's own loops to one thread, since their sums depend on the thread count."""
    return _libraries("openmp").limit(limits=1)


@cache
def _cores() -> int:
    return joblib.cpu_count(only_physical_cores=True)


def _thread_count(n_jobs: int | None) -> int:
    if n_jobs is not None:
        return int(n_jobs) if n_jobs > 0 else max(joblib.cpu_count() + 1 + int(n_jobs), 1)
    limits = [library.num_threads for library in _libraries("openmp").lib_controllers]
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdigit() and int(setting) > 0:
        limits.append(int(setting))
    return min([_cores(), *limits])


@contextmanager
def running(
    n_jobs: int | None = None, verbose: int = 0, time_limit: float | None = None
) -> Iterator[None]:
    """Give the enclosed work its threads, its verbosity and its deadline."""
    count, now = _thread_count(n_jobs), time.time()
    deadline = math.inf if time_limit is None else now + float(time_limit)
    with (
        _serial_blas(),
        ThreadPoolExecutor(count, initializer=_limit_blas) as pool,
        _using(_Runtime(count, pool, verbose, now, deadline)),
    ):
        yield


def n_threads() -> int:
    """Return the threads of `thread_map`, for work whose result is the same however it is cut."""
    return _current().n_threads


def chunks(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def calls(length: int, work_each: int) -> list[slice]:
    """Cut a loop whose items take so many multiply-adds into calls of a kernel."""
    return chunks(length, CALL_WORK // max(work_each, 1))


def stop_if_cancelled() -> None:
    """End a thread whose caller has gone, as after Ctrl-C. Long loops call this."""
    runtime = _current()
    if runtime.cancelled:
        raise CancelledError
    if time.time() >= runtime.aborts_at:
        raise TimeoutError("The work did not end within time_limit.")


@contextmanager
def aborting_after(seconds: float | None) -> Iterator[None]:
    """Raise a TimeoutError after so many seconds, wherever the enclosed work would hear Ctrl-C.

    Unlike a deadline, this is hidden from the work, and so never changes a result.
    """
    aborts_at = math.inf if seconds is None else time.time() + float(seconds)
    with _using(replace(_current(), aborts_at=aborts_at)):
        yield
        stop_if_cancelled()


def _unless_cancelled(function: Callable[[Item], Result], item: Item) -> Result:
    stop_if_cancelled()
    return function(item)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to short pieces of work on this machine's threads, keeping the order.

    Calls nested inside `function` run serially.
    """
    runtime, pieces = _current(), list(items)
    if runtime.pool is None or runtime.n_threads == 1 or len(pieces) < 2:
        return [_unless_cancelled(function, piece) for piece in pieces]

    inner = _Runtime(deadline=runtime.deadline, aborts_at=runtime.aborts_at)
    # A deque may be shared by threads even without the GIL, which an iterator may not.
    queue, results = deque(enumerate(pieces)), {}

    def work() -> None:
        with _using(inner):
            while not inner.cancelled:
                try:
                    position, piece = queue.popleft()
                except IndexError:
                    return
                results[position] = _unless_cancelled(function, piece)

    helpers = []
    try:
        # Once the main thread has ended, the pool refuses work, and this thread does all of it.
        with suppress(RuntimeError):
            for _ in range(min(runtime.n_threads, len(pieces)) - 1):
                helpers.append(runtime.pool.submit(work))
        work()
        for helper in helpers:
            helper.result()
    finally:
        inner.cancelled = True
    return [results[position] for position in range(len(pieces))]


def interruptibly(function: Callable[..., Result], *args: Any, **kwargs: Any) -> Result:
    """Make a long call into compiled code on another thread, so that Ctrl-C is heard meanwhile.

    Nothing can stop the call itself. After Ctrl-C it runs to its end, and its result is dropped.
    Python waits for that before it exits, since HiGHS aborts a process that ends under it.
    """
    outcome: Future[Result] = Future()

    def call() -> None:
        try:
            with _limit_blas():
                result = function(*args, **kwargs)
            outcome.set_result(result)
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=call, daemon=False).start()
    except RuntimeError:  # some versions of Python start no thread after the main one has ended
        call()
    while not wait([outcome], timeout=0.1).done:
        stop_if_cancelled()
    return outcome.result()


def _run_task(runtime: _Runtime, function: Callable[[Item], Result], item: Item) -> Result:
    with _serial_blas(), _using(runtime):
        return function(item)


def task_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to long, independent pieces of work as joblib tasks, keeping the order.

    They run on threads unless the user chose another joblib backend, so `function` and the items
    must pickle.
    """
    runtime, pieces = _current(), list(items)
    if runtime.pool is None or len(pieces) < 2:
        return [function(piece) for piece in pieces]
    inner = replace(runtime, n_threads=1, pool=None, verbose=0, labels={})
    task = partial(_run_task, inner, function)
    try:
        # joblib's own threads would add 10 ms to each call, since it polls for their results.
        if isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend):
            return thread_map(task, pieces)
        return joblib.Parallel(runtime.n_threads)(map(joblib.delayed(task), pieces))
    finally:
        # This tells the tasks that still run on other threads to stop, as after Ctrl-C.
        inner.cancelled = True


def out_of_time() -> bool:
    """Tell whether the user's time limit has passed. Without one, the clock decides nothing."""
    return time.time() > _current().deadline


def time_left() -> float:
    """Return the seconds until the user's time limit, which are infinite without one."""
    return _current().deadline - time.time()


def at_least(seconds: float) -> AbstractContextManager[None]:
    """Give the enclosed work so many seconds, even if the time limit leaves fewer."""
    return _within(max(seconds, time_left()))


def time_share(share: float) -> AbstractContextManager[None]:
    """Let the enclosed work use only a share of the time that is left."""
    return _within(share * time_left())


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    """Set another deadline for the enclosed work. Threads inherit it."""
    runtime = _current()
    deadline, runtime.deadline = runtime.deadline, time.time() + seconds
    try:
        yield
    finally:
        runtime.deadline = deadline


def report(stage: str, cost: float, bound: float | None = None) -> None:
    """Print one line of progress if the user asked for it."""
    runtime = _current()
    if runtime.verbose:
        line = f"[{time.time() - runtime.started:7.2f} s] {stage:<16} cost {cost:.8g}"
        if bound is not None:
            line += f"  bound {bound:.8g}  gap {(cost - bound) / cost if cost else 0.0:.2%}"
        print(line, flush=True)


class Progress(NamedTuple):
    """The cost and a bound so many seconds into a fit. The bound is None before its proof began."""

    seconds: float
    cost: float
    bound: float | None


_history: ContextVar[list[Progress]] = ContextVar("history")


@contextmanager
def recording() -> Iterator[list[Progress]]:
    """Collect what the enclosed fits `record`. The estimators themselves keep no times."""
    history: list[Progress] = []
    token = _history.set(history)
    try:
        yield history
    finally:
        _history.reset(token)


def record(stage: str, cost: float, bound: float | None = None) -> None:
    """Report figures that hold for the user's own problem, not for a coreset or a reduction."""
    report(stage, cost, bound)
    _history.get([]).append(Progress(time.time() - _current().started, cost, bound))


def use_labels(**labels: Any) -> None:
    """Give the user's labels of each kind of thing, or None, to the messages of this fit."""
    _current().labels = labels


def name_of(kind: str, position: Any) -> str:
    """Return what a message calls the "row" or "site" at a position of the user's table."""
    labels = _current().labels.get(kind)
    return repr(int(position) if labels is None or position >= len(labels) else labels[position])


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, however deep the call."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skrobust."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
