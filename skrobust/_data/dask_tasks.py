"""Run functions on blocks as Dask tasks, on whichever scheduler is current."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask
from dask.base import get_scheduler

from skrobust._runtime import running, time_left


@dataclass(frozen=True)
class Tuning:
    # The share of the workers' memory limits that rows on their way to other tasks may take. They
    # are held about twice while they move, and the workers need the rest to read blocks.
    memory_share: float = 0.12
    # The bytes that they may take where no limit is known, as on local threads.
    default_room: int = 2**29


TUNING = Tuning()


class DaskTasks:
    """See `Tasks` for the methods. Each task runs on one thread."""

    @staticmethod
    def defer(function: Callable[..., Any], *inputs: Any, **constants: Any) -> Any:
        call = partial(_on_one_thread, function, constants, time.time() + time_left())
        name = getattr(function, "func", function).__name__
        key = f"{name}-{uuid4().hex}"  # which names the task on Dask's dashboard
        return dask.delayed(call)(*inputs, dask_key_name=key)

    @staticmethod
    def fetch(results: Sequence[Any]) -> list[Any]:
        return list(dask.compute(*results))

    @staticmethod
    def keep(results: Sequence[Any]) -> list[Any]:
        return list(dask.persist(*results))

    @staticmethod
    def room() -> float:
        client: Any = getattr(get_scheduler(), "__self__", None)
        if not hasattr(client, "nthreads"):
            return TUNING.default_room
        # The scheduler describes only some of its workers, so those stand for all.
        limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
        if not (limits and all(limits)):
            return TUNING.default_room
        return TUNING.memory_share * min(limits) * len(client.nthreads())


def _on_one_thread(
    function: Callable[..., Any], constants: dict[str, Any], deadline: float, *inputs: Any
) -> Any:
    with running(1, time_limit=deadline - time.time()):
        return function(*inputs, **constants)
