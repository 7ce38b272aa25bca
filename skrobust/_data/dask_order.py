"""Keep a fit from resting on the order in which Dask happens to give rows.

After a merge or another shuffle, a partition holds the same rows each time that it is computed,
but in another order. Such blocks are sorted when they are read. And since any graph may give
other rows the next time, each pass compares a block with what the first pass found.
"""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from skrobust._reader.containers import shuffles_in
from skrobust._runtime import warn
from skrobust._typing import Floats, Indices

# A prime, so that a row which moves adds its values to other sums than before.
N_SUMS = 509
PERSIST = "Call persist() on the frame before you take X and the weights from it."


def shuffles(collection: Any) -> frozenset[str]:
    """Return the names of the shuffles that leave the order of a collection's rows to chance."""
    found = shuffles_in(collection)
    return frozenset() if not found or _is_sorted(collection) else found


def _is_sorted(collection: Any) -> bool:
    """Tell whether a frame is in the order of an index without ties, as after `set_index`."""
    if not getattr(collection, "known_divisions", False):
        return False
    parts = collection.to_delayed(optimize_graph=False)
    return all(dask.compute(*map(dask.delayed(_rises), parts)))


def _rises(partition: Any) -> bool:
    return partition.index.is_monotonic_increasing and partition.index.is_unique


def warn_of_shuffle(result: str) -> None:
    warn(
        "X comes from a Dask merge or shuffle, which gives its rows in another order each time "
        f"that it is computed, so {result} cannot be matched with them. Call persist() on the "
        "frame first, or label its rows where they are, with predict inside map_partitions."
    )


def sorted_order(*arrays: np.ndarray) -> Indices:
    """Return an order of the rows that depends only on their values in all the arrays."""
    columns = [column for array in arrays for column in np.atleast_2d(array.T)]
    return np.lexsort(columns)


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """Sums that change if a block's rows change or move, by more than rounding can."""

    sums: list[Floats]
    tolerances: list[float]

    @classmethod
    def of(cls, *arrays: np.ndarray) -> "Fingerprint":
        precision = max(np.finfo(array.dtype).eps for array in arrays)
        terms = [(own.size // N_SUMS + 1) * np.abs(_finite(own)).max(initial=0.0) for own in arrays]
        return cls([_sums(own) for own in arrays], [16 * float(precision * own) for own in terms])

    def check(self, *arrays: np.ndarray) -> None:
        for array, sums, tolerance in zip(arrays, self.sums, self.tolerances, strict=True):
            if not np.abs(_sums(array) - sums).max() <= tolerance:
                raise ValueError(
                    "Dask gave other rows for X or its weights, or gave them in another order, "
                    f"when it computed them again. A fit reads them several times. {PERSIST}"
                )


def _finite(array: np.ndarray) -> np.ndarray:
    """Return a flat array. Only penalties may be infinite, and those are never negative."""
    return array.reshape(-1) if array.ndim == 2 else np.where(array == np.inf, -1.0, array)


def _sums(array: np.ndarray) -> Floats:
    whole, rest = np.split(_finite(array), [array.size - array.size % N_SUMS])
    sums = whole.reshape(-1, N_SUMS).sum(axis=0, dtype=np.float64)
    sums[: len(rest)] += rest
    return sums
