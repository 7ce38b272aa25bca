"""Spread many rows over the nodes of a grid, which raises the optimum by at most a known amount.

Each row gives its weight to the corners of its cell, in shares whose mean is the row. At any
centre, those shares cost what the row costs plus their variance.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._kernels.model.duplicates import group_equal_rows
from skrobust._model import Means, Problem
from skrobust._model.reductions import merge_duplicates
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats

# The most axes of a grid. Each axis doubles the corners of a cell.
MAX_GRID_AXES = 4
# A node's coordinate is its index times the spacing. Within these limits that product is exact.
SPACING_BITS, MAX_INDEX = 4, 2**40


@dataclass(frozen=True)
class Tuning:
    # Rows that one thread spreads at a time, which limits the memory for their corners.
    block_rows: int = 2**16


TUNING = Tuning()


def spread(problem: Problem[Means], spacing: float) -> tuple[Problem[Means], float]:
    """Return the problem of the nodes, and the most by which its optimum exceeds the rows'.

    The nodes have no size limits, and all have the least of the penalties.
    """
    fraction, exponent = math.frexp(spacing)
    # A spacing of only a few significant bits has exact multiples.
    spacing = math.ldexp(round(2**SPACING_BITS * fraction), exponent - SPACING_BITS)
    problem = problem.without_limits()
    X, weights = problem.geometry.X, problem.weights
    parts = thread_map(
        lambda rows: _shares(X[rows] / spacing, weights[rows]), chunks(len(X), TUNING.block_rows)
    )
    nodes, masses, variances = (np.concatenate(values) for values in zip(*parts, strict=True))
    geometry, penalty = Means(spacing * nodes[masses > 0]), problem.penalties.min()
    limits = replace(problem.limits, penalties=np.full(geometry.n_rows, penalty))
    grid = problem.with_rows(geometry, masses[masses > 0], limits)
    return merge_duplicates(grid), float(variances.sum()) * spacing**2 * (1 + MARGIN)


def _shares(points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the corners of the unit cells, their weights, and the variance along each axis."""
    lowest = np.floor(points)
    cells, labels = group_equal_rows(lowest)
    uppers = (points - lowest).T.copy()
    shares = [weights]
    for upper in uppers:
        shares = [share * side for share in shares for side in (1 - upper, upper)]
    steps = np.array(list(itertools.product([0.0, 1.0], repeat=len(uppers))))
    corners = (steps[:, None] + lowest[cells]).reshape(-1, len(uppers))
    masses = np.concatenate([np.bincount(labels, share) for share in shares])
    return corners, masses.astype(float, copy=False), (uppers * (1 - uppers)) @ weights
