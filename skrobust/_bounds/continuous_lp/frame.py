"""Estimate the principal axes of the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw
from skrobust._proofs.means.frame import Frame
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Rows from which the principal axes are estimated. Rough axes lose little of the bound.
    sample_rows: int = 1024
    # A column with less than this share of the cost as its scatter counts as constant.
    least_scatter: float = 1e-12


TUNING = Tuning()


def principal_frame(
    problem: Problem[Means], solution: Solution, rng: np.random.Generator
) -> tuple[Frame, Floats, Floats]:
    """Return all principal axes, with the rows' scatter and the solution's cost along each.

    Both are in shares of the whole cost, and estimated from rows drawn by cost.
    """
    masses = np.bincount(solution.labels, solution.served, len(solution.centers))
    origin = masses @ solution.centers / masses.sum()
    between = (solution.centers - origin) * np.sqrt(masses / solution.objective)[:, None]
    caps = problem.caps(solution.costs)
    rows = draw(problem.weights * np.minimum(solution.costs, caps), TUNING.sample_rows, rng)
    within = problem.geometry.at(rows) - solution.centers[solution.labels[rows]]
    lengths = np.linalg.norm(within, axis=1, keepdims=True) * math.sqrt(TUNING.sample_rows)
    within /= np.where(lengths > 0, lengths, 1.0)
    spans = np.concatenate([between, within])
    scatter = np.square(spans).sum(axis=0)
    is_used = scatter >= min(TUNING.least_scatter, scatter.max())
    _, roots, used_axes = np.linalg.svd(spans[:, is_used], full_matrices=False)
    axes = np.zeros((len(origin), len(roots)))
    axes[is_used] = used_axes.T
    return Frame(origin, axes), roots**2, ((within @ axes) ** 2).sum(axis=0)
