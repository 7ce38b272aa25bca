"""Choose the spacing of the grid over which many rows are spread."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skrobust._proofs.means.grid import MAX_GRID_AXES, MAX_INDEX
from skrobust._typing import Floats

# The coefficients of the hash of a node are below this, so that they fit in an int64.
MAX_STRIDE = 2**62


@dataclass(frozen=True)
class Tuning:
    # The variance of the coarsest grid that is tried, as a share of the cost. It leaves a gap of up
    # to about a third, where other methods leave nearly a half.
    max_loss: float = 0.34
    # Each grid that is tried has this many times less variance than the one before.
    loss_factor: float = 1.5


TUNING = Tuning()


def finest_spacing(points: Floats, mean_cost: float, max_nodes: int, loss: float) -> float | None:
    """Return about the least spacing that gives `points` at most `max_nodes`, or None.

    It goes no finer than a grid whose variance is the share `loss` of the cost.
    """
    n_axes, finest, tried = points.shape[1], None, TUNING.max_loss
    # The nodes are only counted, so a random linear hash of its coordinates can stand for each.
    strides = np.random.default_rng(0).integers(MAX_STRIDE, size=n_axes)
    steps = np.array(list(itertools.product([0, 1], repeat=n_axes))) @ strides
    while n_axes <= MAX_GRID_AXES and tried > loss:
        spacing = math.sqrt(6 * tried * mean_cost / n_axes)
        if not np.abs(points).max() < MAX_INDEX * spacing:
            break
        cells = _distinct(np.floor(points / spacing).astype(np.int64) @ strides)
        if len(cells) > max_nodes or len(_distinct(cells[:, None] + steps)) > max_nodes:
            break
        finest, tried = spacing, tried / TUNING.loss_factor
    return finest


def _distinct(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    keys = np.sort(keys, axis=None)
    return keys[np.append(True, keys[1:] != keys[:-1])]
