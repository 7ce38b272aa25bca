"""The rows in the coordinates of their leading principal axes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._problem.euclidean import BLOCK, as_points
from skrobust._problem.sampling import draw
from skrobust._runtime import chunks
from skrobust._typing import Floats

SAMPLE = 1024
EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Frame:
    """An origin, and axes as columns. Any frame gives a valid bound, as `restore` allows for it."""

    origin: Floats
    axes: Floats

    def leading(self, n_axes: int) -> Frame:
        """Return the frame of the first axes."""
        return replace(self, axes=self.axes[:, :n_axes].copy())

    def project(self, problem: Problem[FreeSpace]) -> tuple[Problem[FreeSpace], float]:
        """Return the problem in this frame, and the weighted norm of its rows' rounding errors."""
        X, scatter = problem.space.X, 0.0
        points = np.empty((problem.n_rows, self.axes.shape[1]))
        for rows in chunks(problem.n_rows, BLOCK // X.shape[1]):
            offsets = as_points(X[rows]) - self.origin
            points[rows] = offsets @ self.axes
            scatter += float(problem.weights[rows] @ np.einsum("ij,ij->i", offsets, offsets))
        rounding = (X.shape[1] + 2) * EPSILON * float(np.linalg.norm(self.axes))
        return problem.in_space(FreeSpace(points)), rounding * math.sqrt(scatter)

    def restore(self, bound: float, error: float) -> float:
        """Turn a bound on the projected problem into one on the original."""
        stretch = max(float(np.linalg.norm(self.axes, 2)), 1.0)
        return (max(math.sqrt(max(bound, 0.0)) - error, 0.0) / stretch) ** 2

    def into(self, centers: Floats) -> Floats:
        """Return the coordinates of some centres."""
        return (centers - self.origin) @ self.axes

    def out_of(self, sites: Floats) -> Floats:
        """Return the centres that have these coordinates."""
        return self.origin + sites @ self.axes.T


def principal_frame(
    problem: Problem[FreeSpace], solution: Solution, rng: np.random.Generator
) -> tuple[Frame, Floats, Floats]:
    """Return all principal axes, with the rows' scatter and the solution's cost along each.

    Both are in shares of the whole cost, and estimated from rows drawn by cost.
    """
    masses = np.bincount(solution.labels, solution.served, len(solution.centers))
    origin = masses @ solution.centers / masses.sum()
    between = (solution.centers - origin) * np.sqrt(masses / solution.objective)[:, None]
    caps = solution.threshold if problem.budget > 0 else problem.penalties
    rows = draw(problem.weights * np.minimum(solution.costs, caps), SAMPLE, rng)
    within = problem.space.at(rows) - solution.centers[solution.labels[rows]]
    lengths = np.linalg.norm(within, axis=1, keepdims=True) * math.sqrt(SAMPLE)
    within /= np.where(lengths > 0, lengths, 1.0)
    _, roots, axes = np.linalg.svd(np.concatenate([between, within]), full_matrices=False)
    return Frame(origin, axes.T), roots**2, ((within @ axes.T) ** 2).sum(axis=0)
