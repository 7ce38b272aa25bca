"""The pricing problem for free centres: branch and bound over boxes, on the largest gain.

At a centre y, row j has the value v_j = w_j (a_j - |x_j - y|²), and the gain is Σ max(v_j, 0). On a
box, v_j lies between some l_j and h_j. A row with h_j < 0 adds nothing, and one with l_j > 0 adds
its value. For the others, max(v, 0) lies below its chord h_j (v - l_j) / (h_j - l_j). The sum is a
concave quadratic in y, the majorant, whose maximum on the box has a closed form. A box is closed if
that is at most the level, and otherwise shrinks to where the majorant is higher.

What is left of the box is cut into a lattice of cells. The centre y that gains most is the mean of
its rows, so at any point m those rows have the values Σ v_j(m) = Σ v_j(y) - |y - m|² Σ w_j. If y
lies in a cell with middle m and squared half-diagonal H, the largest gain is therefore at most
Σ max(v_j(m) + w_j H, 0), over the rows that reach the box. The box shrinks to the cells where that
exceeds the level, and is halved. This bounds only the best centre, which is all that matters. If
centres must lie in a piece of space, the best may be on a face of the piece and no mean. A box
that touches such a face has the majorant alone.

When prices are lowered, the best centre may move into a box that is closed. Its rows then reached
the box at the higher prices too, and no term of a cell's sum is negative. So that sum still holds.

A cluster of L to U rows gains at most max(μ L, μ U) + Σ max(v_j - μ, 0), for any μ. So both bounds
serve with their corner at μ, and each box takes the μ that is exact at its middle.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._kernels.proofs.boxes import BoxSearch
from skrobust._model import Means, Problem
from skrobust._proofs.means.regions import Regions
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import out_of_time, stop_if_cancelled, thread_map, time_left
from skrobust._typing import Floats, Indices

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
    # Visits of a row in one search of a box. The least hides the overhead of a call. The usual
    # most lets the level follow the work, and the very most is what Ctrl-C must wait for.
    min_piece: int = 2**16
    usual_piece: int = 2**22
    max_piece: int = 2**25
    # Visits of each row in one search of a box at the least, since every search starts from all
    # rows of its tile.
    min_visits: int = 32
    # A tile of more than `tile_rows` rows is halved if the halves together are reached by at most
    # `tile_overlap` times as many. All tiles list at most `max_listed` times the rows.
    tile_rows: int = 512
    tile_overlap: float = 1.5
    max_listed: int = 16
    # Visits of a row that may follow the time limit, so that a small problem gets a useful bound.
    late_work: int = 2**22
    # When the share s of the work or the time is spent, the level has risen by s to this power of
    # the way to the ceiling. A high power leaves the level low until nearly the end.
    level_exponent: int = 6


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class GainBound:
    """The result of a search, which proves that no cluster gains more than `level`.

    That holds at `prices`. `sites` are centres that the search met, `gains` is what they
    gained, and `work` is what it spent.
    """

    level: float
    prices: Floats
    sites: Floats
    gains: Floats
    work: int


class _Box(NamedTuple):
    """A box, the most that the best centre gains if it is in it, and the rows that reach it.

    `bound` includes the `bonus` that every centre gets in the `piece` that holds the box.
    """

    bound: float
    corners: Floats
    rows: Indices
    piece: Floats
    bonus: float


def can_lower(problem: Problem) -> bool:
    """Tell whether the search can lower prices. Under size limits, other rows would step in."""
    fewest, most = problem.cluster_sizes
    return fewest == 0 and most >= problem.n_rows


def largest_gain(
    problem: Problem[Means],
    prices: Floats,
    level: float,
    slack: float,
    max_work: float,
    ceiling: float = -math.inf,
    lowers: bool = False,
    pieces: tuple[Floats, Floats] | None = None,
) -> GainBound:
    """Prove that no centre gains more than `level`, or else find a higher level that holds.

    A higher level is at most `slack` above the largest gain, if the work suffices. Work is counted
    in visits of a row. When it runs short, the level rises gradually towards `ceiling`, which
    closes boxes sooner. When it runs out, the level is the highest bound of an open box. The rows
    must be dense and float64.

    With `lowers`, a centre that gains too much does not raise the level. The prices of its rows
    fall instead, which costs the bound that excess once, and not once for each centre.

    `pieces` are the corners of boxes that cover space, and a bonus that is added to the gains in
    each. They are not for use with `lowers`.
    """
    X, (fewest, most) = problem.geometry.X, problem.cluster_sizes
    rows = np.column_stack([X, prices, problem.weights])
    share = min(max_work / (TUNING.min_batches * TUNING.batch_boxes), TUNING.usual_piece)
    seconds = time_left()
    lowers = lowers and can_lower(problem) and 0 < slack < level

    def search(level: float, box: _Box) -> tuple[BoxSearch, Floats]:
        stop_if_cancelled()
        own = rows.take(box.rows, axis=0)
        found = BoxSearch(own, box.corners, box.piece, fewest, most)
        least = max(TUNING.min_piece, TUNING.min_visits * len(box.rows))
        piece = min(max(share if work < max_work else 0, least), TUNING.max_piece)
        if out_of_time():
            piece = min(least, TUNING.late_work / TUNING.batch_boxes)
        found.run(level - box.bonus, slack, int(piece), lowers)
        return found, own[:, -2]

    # The best centre of a cluster is its mean, which lies in the box of the rows.
    corners = np.array([[column.min(), column.max()] for column in X.T]).T.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(prices) + np.square(corners[1] - corners[0]).sum()
        if not max(problem.weights @ sizes, sizes.max()) < MAX_TOTAL:
            raise OverflowError("The prices or the coordinates are too large.")
    boxes = _first_boxes(corners, len(X), pieces or (Regions.none(X.shape[1]).pieces, np.zeros(1)))
    # Under a minimum size, a centre may need any row. Otherwise it gains 0 where none reaches.
    if fewest == 0:
        level = max(level, *(box.bonus for box in boxes))
        boxes = _tiles(X, prices, boxes)
    sites, gains, work, first, in_time = [X[:0]], [np.empty(0)], 0, level, 0
    while boxes and (boxes[0].bound == math.inf or work < max_work):
        in_time = in_time if out_of_time() else work
        if work >= in_time + TUNING.late_work:
            break
        if ceiling > first:
            spent = max(work / max_work, 1 - time_left() / seconds if 0 < seconds < math.inf else 0)
            level = max(level, first + (ceiling - first) * min(spent, 1) ** TUNING.level_exponent)
        batch, boxes = boxes[: TUNING.batch_boxes], boxes[TUNING.batch_boxes :]
        results, searched_at = thread_map(partial(search, level), batch), level
        for box, (found, lowered) in zip(batch, results, strict=True):
            work += found.work
            if found.level > searched_at - box.bonus:
                level = max(level, found.level + box.bonus)
            # No gain rises when prices fall, so every box keeps its bound.
            rows[box.rows, -2] = np.minimum(rows[box.rows, -2], lowered)
            boxes += [
                box._replace(bound=bound + box.bonus, corners=part)
                for bound, part in found.open_boxes()
            ]
            sites.append(found.sites[found.gains > -math.inf])
            gains.append(found.gains[found.gains > -math.inf] + box.bonus)
        boxes = sorted((box for box in boxes if box.bound > level), key=lambda box: -box.bound)
    # No centre gains more than if all its rows cost nothing.
    values = problem.weights * np.maximum(prices, 0.0) * (1 + MARGIN)
    for box in boxes:
        is_searched = box.bound < math.inf
        level = max(level, box.bound if is_searched else float(values[box.rows].sum()) + box.bonus)
    return GainBound(level, rows[:, -2].copy(), np.concatenate(sites), np.concatenate(gains), work)


def _first_boxes(whole: Floats, n_rows: int, pieces: tuple[Floats, Floats]) -> list[_Box]:
    """Return the parts of the box `whole` that lie in each piece, with all rows."""
    rows = np.arange(n_rows)
    return [
        _Box(math.inf, corners.clip(*whole), rows, corners.copy(), float(bonus))
        for corners, bonus in zip(*pieces, strict=True)
        if np.all((corners[0] <= whole[1]) & (whole[0] <= corners[1]))
    ]


def _tiles(X: Floats, prices: Floats, boxes: list[_Box]) -> list[_Box]:
    """Cut boxes into tiles, each with the rows whose price reaches it. The others are left out."""
    columns = X.T.copy()

    def reached(box: _Box, corners: Floats) -> _Box:
        stop_if_cancelled()
        rows, costs = box.rows, np.zeros(len(box.rows))
        for column, lower, upper in zip(columns, *corners, strict=True):
            values = column[rows]
            costs += np.square(values - np.clip(values, lower, upper))
        return box._replace(corners=corners, rows=rows[costs * (1 - MARGIN) <= prices[rows]])

    if len(boxes) > 1:
        boxes = [box if out_of_time() else reached(box, box.corners) for box in boxes]
    tiles, queue = [], deque(box for box in boxes if len(box.rows))
    n_listed = sum(len(box.rows) for box in queue)
    while queue:
        box = queue.popleft()
        has_room = n_listed < TUNING.max_listed * len(X)
        if len(box.rows) > TUNING.tile_rows and has_room and not out_of_time():
            axis = np.argmax(box.corners[1] - box.corners[0])
            below, above = box.corners.copy(), box.corners.copy()
            below[1, axis] = above[0, axis] = cut = box.corners[:, axis].mean()
            halves = reached(box, below), reached(box, above)
            count = sum(len(half.rows) for half in halves)
            is_inside = box.corners[0, axis] < cut < box.corners[1, axis]
            if is_inside and 0 < count <= TUNING.tile_overlap * len(box.rows):
                queue.extend(half for half in halves if len(half.rows))
                n_listed += count - len(box.rows)
                continue
        tiles.append(box)
    return tiles
