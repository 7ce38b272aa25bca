"""Choose the axes, and perhaps the grid, on which an allowance pays for a proof."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from skrobust._kernels.model.duplicates import group_equal_rows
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
    # Each axis that is as wide as the widest adds `growth` times as many boxes to a search. It adds
    # fewer if neighbouring centres are more than the root of that many radii of a cluster apart.
    growth: int = 6
    # The variance of the coarsest grid that is tried, as a share of the cost. It leaves a gap of up
    # to about a third, where other methods leave nearly a half. Each next has that share less.
    max_loss: float = 0.34
    # Rows that are sampled for each node that the grid may have, to count the nodes of a spacing.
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


def search_factor(shares: Floats, centers: Floats, mean_cost: float) -> float:
    """Estimate how many times as long a box search takes on all axes as on the widest alone."""
    gap = float(np.median(KDTree(centers).query(centers, k=2)[0][:, 1]))
    growth = float(
        np.clip(TUNING.growth**2 * mean_cost / (gap**2 + MARGIN * mean_cost), 2, TUNING.growth)
    )
    return float(np.prod(1 + growth * np.sort(shares)[:-1] / (shares.max() or 1.0)))


def with_few_rows(
    problem: Problem[Means],
    frame: Frame,
    mean_cost: float,
    max_rows: int,
    loss: float,
    rng: np.random.Generator,
) -> Frame | None:
    """Return the frame with about the finest grid that leaves `max_rows`, or None if none does.

    It has no grid if the distinct rows are few enough, and no finer one than loses the share `loss`
    of the cost.
    """
    n_sampled = min(problem.n_rows, TUNING.rows_per_node * max_rows)
    points = problem.geometry.at(np.sort(rng.choice(problem.n_rows, n_sampled, replace=False)))
    if problem.limits.rows_are_divisible and len(group_equal_rows(points)[0]) <= max_rows:
        return frame
    points, n_axes, finest, tried = frame.into(points), frame.axes.shape[1], None, TUNING.max_loss
    # The nodes are only counted, so a random linear hash of its coordinates can stand for each.
    strides = np.random.default_rng(0).integers(MAX_STRIDE, size=n_axes)
    steps = np.array(list(itertools.product([0, 1], repeat=n_axes))) @ strides
    while n_axes <= MAX_GRID_AXES and tried > loss:
        spacing = math.sqrt(6 * tried * mean_cost / n_axes)
        if not np.abs(points).max() < MAX_INDEX * spacing:
            break
        cells = _distinct(np.floor(points / spacing).astype(np.int64) @ strides)
        if len(cells) > max_rows or len(_distinct(cells[:, None] + steps)) > max_rows:
            break
        finest, tried = replace(frame, spacing=spacing), tried * (1 - TUNING.max_loss)
    return finest


def _distinct(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    keys = np.sort(keys, axis=None)
    return keys[np.append(True, keys[1:] != keys[:-1])]
