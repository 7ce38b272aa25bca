"""Cut many rows into blocks of neighbours, in any metric and in about n log n distances."""

import numpy as np

from skrobust._model import Geometry
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices

# The random rows among which the ends of an axis are chosen.
N_PIVOTS = 5


def neighbor_blocks(
    geometry: Geometry,
    rows: Indices,
    size: int,
    rng: np.random.Generator,
    cuts: Indices | None = None,
) -> list[Indices]:
    """Return blocks of at most `size` positions in `rows`. Their borders differ from call to call.

    If `cuts` rises from 0 to `len(rows)`, the blocks laid end to end meet only at those positions,
    and `size` counts the steps between them.
    """
    cuts = np.arange(len(rows) + 1) if cuts is None else cuts
    order, pending, blocks = np.arange(len(rows)), [(0, len(cuts) - 1)], []
    while pending:
        stop_if_cancelled()
        first, last = pending.pop()
        block = order[cuts[first] : cuts[last]]
        if last - first <= size:
            blocks.append(block)
            continue
        block[:] = block[np.argsort(_widest_axis(geometry.among(rows[block]), rng), kind="stable")]
        middle = first + max(round((last - first) * rng.uniform(0.35, 0.65)), 1)
        pending += [(middle, last), (first, middle)]
    return blocks


def _widest_axis(geometry: Geometry, rng: np.random.Generator) -> Floats:
    """Project the rows on the line through two of a few random rows that spreads them most."""
    pivots = rng.integers(geometry.n_rows, size=N_PIVOTS)
    squares = geometry.costs(geometry.at(pivots)) ** (2 // geometry.power)
    first, second = np.triu_indices(N_PIVOTS, 1)
    sample = squares[:, rng.integers(geometry.n_rows, size=128)]
    spreads = np.abs(np.diff(sample[first] - sample[second])).sum(axis=1)
    lengths = np.sqrt(squares[first, pivots[second]])
    best = np.argmax(spreads / np.where(lengths > 0, lengths, np.inf))
    return squares[first[best]] - squares[second[best]]
