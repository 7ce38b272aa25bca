"""Prove how much a free centre can gain at given prices, by branch and bound over boxes."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._kernels.bounds.boxes import Search
from skrobust._model import Means, Problem
from skrobust._runtime import out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats

# The open boxes with the highest bounds are searched side by side, this many at a time.
WAVE = 8
# The least and the most work in one search of a box. The most is what Ctrl-C must wait for.
MIN_PIECE, MAX_PIECE = 2**16, 2**25
# The level has come this power of the share of the work spent on its way to the caller's ceiling.
HASTE = 6


@dataclass(frozen=True, eq=False)
class Peak:
    """No cluster gains more than `level`. `sites` were met on the way, and gain `gains`."""

    level: float
    sites: Floats
    gains: Floats
    work: int


def largest_gain(
    problem: Problem[Means],
    prices: Floats,
    level: float,
    slack: float,
    max_work: float,
    ceiling: float = -math.inf,
) -> Peak:
    """Prove `level`, or at most `slack` more than the largest gain if that is higher.

    Work is counted in visits of a row. When it runs short, the level rises by degrees to `ceiling`,
    which closes boxes sooner. When it runs out, the level is the highest bound of an open box.
    The rows must be dense and float64.
    """
    X = problem.geometry.X
    rows = np.column_stack([X, prices, problem.weights])
    piece = min(max(max_work / (16 * WAVE), MIN_PIECE, 32 * len(X)), MAX_PIECE)

    def search(level: float, box: tuple[float, Floats]) -> Search:
        stop_if_cancelled()
        found = Search(rows, box[1], *problem.cluster_sizes)
        found.run(level, slack, int(piece))
        return found

    # The best centre of a cluster is its mean, which lies in the box of the rows.
    boxes = [(math.inf, np.array([[column.min(), column.max()] for column in X.T]).T.copy())]
    sites, gains, work, first = [], [], 0, level
    while boxes and work < max_work:
        if out_of_time():
            max_work = min(max_work, work + 4 * WAVE * piece)
        if ceiling > first:
            level = max(level, first + (ceiling - first) * (work / max_work) ** HASTE)
        wave, boxes = boxes[:WAVE], boxes[WAVE:]
        for found in thread_map(partial(search, level), wave):
            level, work = max(level, found.level), work + found.work
            boxes += found.open_boxes()
            sites.append(found.sites)
            gains.append(found.gains)
        boxes = sorted((box for box in boxes if box[0] > level), key=lambda box: -box[0])
    level = boxes[0][0] if boxes else level
    return Peak(level, np.concatenate(sites), np.concatenate(gains), work)
