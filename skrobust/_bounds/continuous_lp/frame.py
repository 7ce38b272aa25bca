"""The principal axes of the rows, and the grids on which they could be spread."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skrobust._model import Means, Problem, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.grid import MAX_GRID_AXES, MAX_INDEX
from skrobust._proofs.proof import MARGIN
from skrobust._typing import Floats

# The coefficients of the hash of a node are below this, so that they fit in an int64.
MAX_STRIDE = 2**62


@dataclass(frozen=True)
class Tuning:
    # Rows from which the principal axes are estimated. Rough axes lose little of the bound.
    sample_rows: int = 1024
    # Rows with more varying columns seldom lie near a few axes, so those are not even computed.
    max_features: int = 64
    # Rows that are sampled for each node of a grid at the least, to count its nodes.
    rows_per_node: int = 4


TUNING = Tuning()


def is_wide(problem: Problem[Means]) -> bool:
    """Tell whether too many columns vary, or a sample of the rows would take too much memory."""
    n_columns = problem.geometry.X.shape[1]
    if n_columns * TUNING.sample_rows > BLOCK:
        return True
    rows = np.arange(0, problem.n_rows, max(problem.n_rows // TUNING.max_features, 1))
    points = problem.geometry.at(rows)
    return int((points != points[0]).any(axis=0).sum()) > TUNING.max_features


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
    varies = scatter >= min(MARGIN, scatter.max())
    _, roots, directions = np.linalg.svd(spans[:, varies], full_matrices=False)
    axes = np.zeros((len(origin), len(roots)))
    axes[varies] = directions.T
    costs = np.square(within @ axes).sum(axis=0)
    return (
        Frame(origin, axes),
        roots**2,
        costs / costs.sum() if costs.any() else np.ones(len(costs)),
    )


def grids(
    problem: Problem[Means],
    frame: Frame,
    mean_cost: float,
    variance: float,
    least: float,
    n_nodes: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Frame, float, int]]:
    """Yield ever finer grids, each with its variance and about its number of nodes.

    Variances are shares of the cost, and are halved from `variance` on while they exceed `least`.
    `n_nodes` is a guess for the first grid.
    """
    n_axes = frame.axes.shape[1]
    if n_axes > MAX_GRID_AXES:
        return
    # The nodes are only counted, so a random linear hash of its coordinates can stand for each.
    strides = np.random.default_rng(0).integers(MAX_STRIDE, size=n_axes)
    steps = np.array(list(itertools.product([0, 1], repeat=n_axes))) @ strides
    while variance > least:
        spacing = math.sqrt(6 * variance * mean_cost / n_axes)
        n_sampled = min(problem.n_rows, 3 * TUNING.rows_per_node * n_nodes)
        rows = np.sort(rng.choice(problem.n_rows, n_sampled, replace=False, shuffle=False))
        points = frame.into(problem.geometry.at(rows))
        if not np.abs(points).max() < MAX_INDEX * spacing:
            return
        cells = _distinct(np.floor(points / spacing).astype(np.int64) @ strides)
        n_nodes = len(_distinct(cells[:, None] + steps))
        # A sample that is small beside the nodes which it reaches has missed many others.
        if n_sampled >= min(problem.n_rows, TUNING.rows_per_node * n_nodes):
            yield replace(frame, spacing=spacing), variance, n_nodes
            variance /= 2


def _distinct(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    keys = np.sort(keys, axis=None)
    return keys[np.append(True, keys[1:] != keys[:-1])]
