"""Checks of the arrays that users pass. Every error names the argument."""

import sys
from typing import Any

from skrobust._model.checks import (
    ROWS,
    SCALE,
    check_demands,
    check_fixed,
    check_not_tiny,
    check_per_row,
    check_places,
    check_points,
    check_rows,
    check_weights,
    is_rounding,
)

__all__ = [
    "ROWS",
    "SCALE",
    "check_demands",
    "check_fixed",
    "check_not_tiny",
    "check_per_row",
    "check_places",
    "check_points",
    "check_rows",
    "check_weights",
    "is_rounding",
]


def is_dask_array(X: Any) -> bool:
    """Tell it without importing Dask."""
    return isinstance(X, getattr(sys.modules.get("dask.array"), "Array", ()))


def is_dask(X: Any) -> bool:
    """Tell whether X is any of Dask's collections."""
    return is_dask_array(X) or type(X).__module__.partition(".")[0] in ("dask", "dask_expr")


def refuse_dask(X: Any, name: str = "X") -> None:
    """Keep scikit-learn from gathering a Dask collection in silence."""
    if is_dask(X):
        raise ValueError(
            f"{name} is a Dask {type(X).__name__}, which would be gathered here. Pass "
            f"{name}.compute() if that fits in memory."
        )


def is_empty(places: Any) -> bool:
    """Tell whether an argument that is yet to be checked names no place at all."""
    if isinstance(places, list | tuple | range):
        return len(places) == 0
    return places is None or getattr(places, "shape", ())[:1] == (0,)
