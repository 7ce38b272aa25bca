"""The radius bound for many small groups, from each row's nearest neighbours.

With no opening cost, a minimum size alone gives each row a price, and only that many neighbours
decide it. A k-d tree finds them. It is slow in many dimensions, so the rows are first projected
on their principal directions, which can only shorten distances.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.proof import (
    Bound,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._kernels.bounds import radius as kernels
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._runtime import chunks, interruptibly, thread_map
from skrobust._typing import Floats, Matrix

MAX_NEIGHBORS = {"auto": 128, "tight": 1024}
# The most coordinates that a query may read. It visits about 16 × 2^directions rows at worst.
WORK_PER_ROW = {"auto": 5e4, "tight": 1e6}


@dataclass(frozen=True, eq=False)
class NeighborsProof(Proof):
    """The `directions` to project on, one in each row."""

    method = "neighbors"
    scope = Scope(Trait.MEANS | Trait.SIZE_LIMITS, Trait.OUTLIERS)
    strength = Strength.ROUGH
    directions: Floats

    def value(self, problem: Problem) -> float:
        check_shape(self.directions, len(self.directions), problem.geometry.X.shape[1])
        points, error = _project(problem.geometry.X, self.directions)
        tree = interruptibly(KDTree, points, leafsize=32)
        size, prices = max(problem.cluster_sizes[0], 1), np.empty(len(points))
        lightest = problem.weights.min()

        def price(piece: slice) -> None:
            rows = tree.indices[piece]
            distances, nearest = tree.query(points[rows], np.arange(1, size + 1))
            # Other rows are at least as far as the last neighbour, and as heavy as the lightest.
            padding = (0, 0), (0, size)
            costs = np.pad(np.maximum(distances - 2 * error, 0.0) ** 2, padding, mode="edge")
            weights = np.pad(problem.weights[nearest], padding, constant_values=lightest)
            found, masses = np.empty((2, len(rows)))
            kernels.sized_prices(costs, weights, 0.0, size, 2 * size, found, masses)
            prices[rows] = found

        thread_map(price, chunks(len(points), 256))
        return price_bound(problem, np.minimum(prices, problem.penalties), 0.0)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the neighbours' bound if the groups are small and near their minimum size."""
    X, size = problem.geometry.X, problem.cluster_sizes[0]
    if not 1 < size <= MAX_NEIGHBORS[effort]:
        return None
    if 4 * size * len(incumbent.solution.centers) < problem.n_rows:
        return None
    work = WORK_PER_ROW[effort]
    n_directions = max(int(work / problem.n_rows), int(math.log2(work / 160)))
    sample = as_points(X[rng.permutation(problem.n_rows)[: min(BLOCK // X.shape[1] + 2, 512)]])
    directions = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2]
    proof = NeighborsProof(directions[:n_directions].copy())
    return Bound(proof.value(problem), proof)


def _project(X: Matrix, directions: Floats) -> tuple[Floats, float]:
    """Return the projected rows, and how far rounding may have moved one."""
    directions = directions / np.linalg.norm(directions, 2)
    origin, points, longest = as_points(X[:1]), np.empty((X.shape[0], len(directions))), 0.0
    for rows in chunks(X.shape[0], BLOCK // X.shape[1]):
        offsets = as_points(X[rows]) - origin
        points[rows] = offsets @ directions.T
        longest = max(longest, np.linalg.norm(offsets, axis=1).max())
    return points, longest * (X.shape[1] + 2) * math.sqrt(len(directions)) * np.finfo(float).eps
