"""Time calls, measure costs and print results."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from skrobust._typing import Floats, Matrix

Result = TypeVar("Result")


@dataclass
class Table:
    """A result. `name` is its file in doc/results, and each row maps headings to their cells."""

    name: str
    rows: list[dict[str, str]]

    def __str__(self) -> str:
        lines = [list(self.rows[0]), *(list(row.values()) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def timed(function: Callable[..., Result], *args: Any, **kwargs: Any) -> tuple[Result, float]:
    """Return what the call returns, and the seconds that it took."""
    started = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - started


def row_costs(X: Matrix, centers: Matrix) -> Floats:
    """Return each row's squared distance to its nearest centre, by scikit-learn and in float64."""
    return pairwise_distances_argmin_min(X.astype(np.float64), centers.astype(np.float64))[1] ** 2
