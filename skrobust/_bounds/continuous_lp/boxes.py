"""The pricing problem for free centres: branch and bound over boxes, on the largest gain."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._kernels.bounds.boxes import Search
from skrobust._model import Means, Problem
from skrobust._runtime import out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats

# The search adds up multiples of the rows' values. Their total size must stay below this, since an
# overflow would make it compare NaN.
MAX_TOTAL = 1e300


@dataclass(frozen=True)
class Tuning:
    # Open boxes that are searched side by side. It is fixed, so that the result does not depend on
    # the number of threads.
    batch_boxes: int = 8
    # The work is cut into about this many batches, so that the most promising boxes are chosen anew
    # often enough.
    min_batches: int = 16
    # Visits of a row in one search of a box. The least hides the overhead of a call, and the most
    # is what Ctrl-C must wait for.
    min_piece: int = 2**16
    max_piece: int = 2**25
    # Visits of each row in one search of a box at the least, since every search starts from all
    # rows.
    min_visits: int = 32
    # Batches that may still run after the time limit, so that the bound becomes finite and useful.
    late_batches: int = 4
    # When the share s of the work is spent, the level has risen by s to this power of the way to
    # the ceiling. A high power leaves the level low until the work is nearly gone.
    level_exponent: int = 6


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class GainBound:
    """The result of a search, which proves that no cluster gains more than `level`.

    `sites` are centres that the search met, `gains` is what they gain, and `work` is what it spent.
    """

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
) -> GainBound:
    """Prove that no centre gains more than `level`, or else find a higher level that holds.

    A higher level is at most `slack` above the largest gain, if the work suffices. Work is counted
    in visits of a row. When it runs short, the level rises gradually towards `ceiling`, which
    closes boxes sooner. When it runs out, the level is the highest bound of an open box. The rows
    must be dense and float64.
    """
    X = problem.geometry.X
    rows = np.column_stack([X, prices, problem.weights])
    share = max_work / (TUNING.min_batches * TUNING.batch_boxes)
    piece = min(max(share, TUNING.min_piece, TUNING.min_visits * len(X)), TUNING.max_piece)

    def search(level: float, box: tuple[float, Floats]) -> Search:
        stop_if_cancelled()
        found = Search(rows, box[1], *problem.cluster_sizes)
        found.run(level, slack, int(piece))
        return found

    # The best centre of a cluster is its mean, which lies in the box of the rows.
    corners = np.array([[column.min(), column.max()] for column in X.T]).T.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(prices) + np.square(corners[1] - corners[0]).sum()
        if not max(problem.weights @ sizes, sizes.max()) < MAX_TOTAL:
            raise OverflowError("The prices or the coordinates are too large.")
    boxes = [(math.inf, corners)]
    sites, gains, work, first = [], [], 0, level
    while boxes and work < max_work:
        if out_of_time():
            max_work = min(max_work, work + TUNING.late_batches * TUNING.batch_boxes * piece)
        if ceiling > first:
            level = max(
                level, first + (ceiling - first) * (work / max_work) ** TUNING.level_exponent
            )
        batch, boxes = boxes[: TUNING.batch_boxes], boxes[TUNING.batch_boxes :]
        for found in thread_map(partial(search, level), batch):
            level, work = max(level, found.level), work + found.work
            boxes += found.open_boxes()
            sites.append(found.sites)
            gains.append(found.gains)
        boxes = sorted((box for box in boxes if box[0] > level), key=lambda box: -box[0])
    level = boxes[0][0] if boxes else level
    return GainBound(level, np.concatenate(sites), np.concatenate(gains), work)
