"""Cut many rows into blocks of neighbours, in any metric and in about n log n distances."""

from dataclasses import replace

import numpy as np

from skrobust._problem.spaces import SiteSpace, Space
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices

N_PIVOTS = 5


def among(space: Space, rows: Indices) -> Space:
    """Return the space of some rows, in which a centre may stand on each of them."""
    if isinstance(space, SiteSpace):
        return replace(space, site_data=space.X, rows=space.rows[rows], sites=space.rows[rows])
    return space.take(rows)


def neighbour_blocks(
    space: Space, rows: Indices, size: int, rng: np.random.Generator, cuts: Indices | None = None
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
        block[:] = block[np.argsort(_widest_axis(among(space, rows[block]), rng), kind="stable")]
        middle = first + max(round((last - first) * rng.uniform(0.35, 0.65)), 1)
        pending += [(middle, last), (first, middle)]
    return blocks


def _widest_axis(space: Space, rng: np.random.Generator) -> Floats:
    """Project the rows on the line through two of a few random rows that spreads them most."""
    pivots = rng.integers(space.n_rows, size=N_PIVOTS)
    squares = space.costs(space.at(pivots))
    if isinstance(space, SiteSpace) and not space.metric.squared:
        squares = squares**2
    first, second = np.triu_indices(N_PIVOTS, 1)
    sample = squares[:, rng.integers(space.n_rows, size=128)]
    spreads = np.abs(np.diff(sample[first] - sample[second])).sum(axis=1)
    lengths = np.sqrt(squares[first, pivots[second]])
    best = np.argmax(spreads / np.where(lengths > 0, lengths, np.inf))
    return squares[first[best]] - squares[second[best]]
