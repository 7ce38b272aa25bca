"""The radius bound for many small groups, from each row's nearest neighbours.

With no opening cost, a minimum size alone gives each row a price, and only that many neighbours
decide it. A k-d tree finds them. It is slow in many dimensions, so the rows are first projected
on their principal directions, which can only shorten distances.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skrobust._kernels.proofs import radius as kernels
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._proofs.proof import (
    Proof,
    Strength,
    check_shape,
    check_square,
    price_bound,
    stop_if_late,
)
from skrobust._runtime import chunks, interruptibly, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Matrix

# The norm of a proof's directions must lie within this factor of 1. The norm of a subnormal matrix
# is so inexact that dividing by it could lengthen distances.
MAX_NORM = 1e100


@dataclass(frozen=True)
class Tuning:
    # Rows in a leaf of the tree, and rows in one threaded batch of queries. Both affect only speed.
    leaf_rows: int = 32
    batch_rows: int = 256


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class NeighborsProof(Proof):
    """The `directions` to project on, one in each row."""

    method = "neighbors"
    scope = Scope(Trait.MEANS | Trait.SIZE_LIMITS, Trait.OUTLIERS)
    strength = Strength.ROUGH
    directions: Floats

    def value(self, problem: Problem) -> float:
        check_shape(self.directions, len(self.directions), problem.geometry.X.shape[1])
        check_square(min(self.directions.shape))
        points, error = _project(problem.geometry.X, self.directions)
        tree = interruptibly(KDTree, points, leafsize=TUNING.leaf_rows)
        size, prices = max(problem.cluster_sizes[0], 1), np.empty(len(points))
        lightest = problem.weights.min()

        def price(piece: slice) -> None:
            stop_if_late()
            rows = tree.indices[piece]
            distances, nearest = tree.query(points[rows], np.arange(1, size + 1))
            # The padding stands for all other rows, which are at least as far away as the last
            # neighbour, and at least as heavy as the lightest row.
            padding = (0, 0), (0, size)
            costs = np.pad(np.maximum(distances - 2 * error, 0.0) ** 2, padding, mode="edge")
            weights = np.pad(problem.weights[nearest], padding, constant_values=lightest)
            found, masses = np.empty((2, len(rows)))
            kernels.sized_prices(costs, weights, 0.0, size, 2 * size, found, masses)
            prices[rows] = found

        thread_map(price, chunks(len(points), TUNING.batch_rows))
        return price_bound(problem, prices, 0.0)


def _project(X: Matrix, directions: Floats) -> tuple[Floats, float]:
    """Return the projected rows, and how far rounding may have moved one."""
    norm = interruptibly(np.linalg.norm, directions, 2) if directions.size > 0 else 0.0
    if not 1 / MAX_NORM < norm < MAX_NORM:
        raise ValueError("The directions are missing, or are far from unit length.")
    directions = directions / norm
    origin, points, longest = as_points(X[:1]), np.empty((X.shape[0], len(directions))), 0.0
    for rows in chunks(X.shape[0], BLOCK // X.shape[1]):
        stop_if_cancelled()
        offsets = as_points(X[rows]) - origin
        points[rows] = offsets @ directions.T
        longest = max(longest, np.linalg.norm(offsets, axis=1).max())
    return points, longest * (X.shape[1] + 2) * math.sqrt(len(directions)) * np.finfo(float).eps
