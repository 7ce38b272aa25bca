"""Move the rows to a few principal axes, and carry a bound found there back.

A projection lengthens no distance by more than the norm of its axes, and what the rows cost along
the dropped axes is lost to the bound. The root of a cost is a weighted norm of distances, so errors
in the rows change it by at most their own weighted norm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._model import Means, Problem
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.reductions import merge_duplicates
from skrobust._proofs.means.grid import MAX_GRID_AXES, spread
from skrobust._proofs.proof import check_shape, price_bound
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats

EPSILON = float(np.finfo(np.float64).eps)
# The most axes that the kernel of the box search takes.
MAX_AXES = 12
# Coordinates must stay finite, also in units of the grid's spacing.
MAX_COORDINATE = 1e300


@dataclass(frozen=True)
class Tuning:
    # Values in a block of rows that is projected at once, which should stay in cache.
    block_values: int = 2**18


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Image:
    """A problem in the coordinates of a frame, and how its optimum can exceed the original's.

    `error` is the weighted norm of the rows' rounding errors. `variance` is the cost that a grid
    has added. `stretch` is the largest factor by which the axes lengthen a distance.
    """

    problem: Problem[Means]
    error: float
    variance: float
    stretch: float

    def bound(self, prices: Floats, gain: float, bonus: float = 0.0) -> float:
        """Return the bound on the original problem, if no centre here gains more than `gain`.

        Where gains include bonuses, those of all centres add up to at least `bonus`.
        """
        value = price_bound(self.problem, prices, self.problem.n_clusters * max(gain, 0.0)) + bonus
        root = math.sqrt(max(value - self.variance, 0.0)) - self.error
        return (max(root, 0.0) / self.stretch) ** 2


@dataclass(frozen=True, eq=False)
class Frame:
    """An origin, some axes as the columns of a matrix, and the spacing of a grid or 0 for none.

    Any frame gives a valid bound. The axes need not be orthonormal.
    """

    origin: Floats
    axes: Floats
    spacing: float = 0.0

    def image(self, problem: Problem[Means]) -> Image:
        """Return the distinct rows in this frame, or the nodes of its grid that they reach."""
        check_shape(self.origin, problem.geometry.X.shape[1])
        check_shape(self.axes, len(self.origin), self.axes.shape[-1])
        if not 0 < self.axes.shape[1] <= (MAX_GRID_AXES if self.spacing else MAX_AXES):
            raise ValueError("The frame has no axes, or too many.")
        problem = replace(problem, n_clusters=problem.most_clusters)
        if not self.spacing:
            problem = merge_duplicates(problem)
        X, points = problem.geometry.X, np.empty((problem.n_rows, self.axes.shape[1]))

        def project(rows: slice) -> float:
            offsets = as_points(X[rows]) - self.origin
            points[rows] = offsets @ self.axes
            return float((problem.weights[rows] @ np.square(offsets)).sum())

        scatter = sum(
            thread_map(project, chunks(problem.n_rows, TUNING.block_values // X.shape[1]))
        )
        error = (X.shape[1] + 2) * EPSILON * float(np.linalg.norm(self.axes)) * math.sqrt(scatter)
        if not np.abs(points).max() < MAX_COORDINATE * (min(abs(self.spacing), 1.0) or 1.0):
            raise ValueError("The frame's coordinates are too large.")
        problem, variance = problem.with_geometry(Means(points)), 0.0
        if self.spacing:
            # Each row's place within its cell is rounded too.
            places = (np.square(np.abs(points) + abs(self.spacing)).T @ problem.weights).sum()
            error += 2 * EPSILON * math.sqrt(places)
            problem, variance = spread(problem, self.spacing)
        return Image(problem, error, variance, max(float(np.linalg.norm(self.axes, 2)), 1.0))

    def into(self, centers: Floats) -> Floats:
        """Return the coordinates of some centres."""
        return (centers - self.origin) @ self.axes

    def out_of(self, sites: Floats) -> Floats:
        """Return the centres that have these coordinates."""
        return self.origin + sites @ self.axes.T
