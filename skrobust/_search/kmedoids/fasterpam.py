"""Swaps among sites, after Schubert and Rousseeuw, "Fast and eager k-medoids clustering".

One pass over the rows prices the exchange of a closed site for each of the open ones.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._kernels.search.swaps import Swaps
from skrobust._model import Problem, Sites
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Centres. A region holds so many around each of two random ones. A kick within it costs
    # little, and can still carry a centre from one end of the data to the other.
    n_neighbors: int = 16
    # Kicks in a round, for each centre of a region or of a problem with few centres.
    kicks_per_center: int = 4
    # Costs read. No further kick of a round starts after so many, which keeps rounds short.
    kick_work: int = 3 * 10**7
    # Costs read in one call of the kernel, which Ctrl-C cannot interrupt.
    call_work: int = 2**19
    # Rounds in a row without progress after which the search ends by default.
    patience: int = 5


TUNING = Tuning()


class SiteMoves:
    """Swaps of an open site for a closed one. The problem's table of costs must fit in memory.

    `opening` is what each site adds to the objective while it is open.
    """

    def __init__(self, problem: Problem[Sites], opening: Floats | None = None) -> None:
        self.problem, self.table = problem, problem.geometry.table()
        self.opening = np.zeros(len(self.table)) if opening is None else opening
        self.anchors: Indices | None = None
        self.patience = TUNING.patience

    @property
    def objective(self) -> float:
        return self.swaps.objective

    @property
    def centers(self) -> Indices:
        return self.swaps.centers

    def descend(self, centers: Indices) -> None:
        """Swap until no single swap lowers the cost."""
        problem = self.problem
        self.swaps = Swaps(
            self.table, problem.weights, problem.penalties, problem.budget, self.opening, centers
        )
        self._sweep()

    def _sweep(self) -> None:
        problem, n_sites = self.problem, len(self.table)
        # A fixed shuffle: in sorted data, centres would otherwise creep from row to row.
        order = np.random.default_rng(0).permutation(n_sites)
        blocks = [order[block] for block in chunks(n_sites, TUNING.call_work // problem.n_rows)]
        n_quiet = position = 0
        while n_quiet < len(blocks) and not out_of_time():
            stop_if_cancelled()
            n_quiet = 0 if self.swaps.sweep(blocks[position % len(blocks)]) else n_quiet + 1
            position += 1

    def perturb(self, rng: np.random.Generator) -> None:
        """Force random swaps and keep those that pay once their neighbours have adjusted."""
        n_centers = len(self.centers)
        if n_centers in (1, len(self.table)):
            return
        if self.anchors is None:
            self.anchors = self.table.argmin(axis=1)
        if n_centers <= 3 * TUNING.n_neighbors:
            _kick(self.swaps, self.anchors, self.problem.n_rows, rng)
        else:
            for _ in range(0, n_centers, 2 * TUNING.n_neighbors):
                self._kick_region(self.anchors, rng)
        self._sweep()

    def _kick_region(self, anchors: Indices, rng: np.random.Generator) -> None:
        """Improve some centres for their own rows, which keep their part of the budget."""
        problem, centers, (labels, costs) = self.problem, self.centers, self.swaps.nearest
        is_inside = np.zeros(len(centers), dtype=bool)
        for row in anchors[rng.choice(centers, 2)]:
            is_inside[np.argsort(self.table[centers, row], kind="stable")[: TUNING.n_neighbors]] = (
                True
            )
        is_site = is_inside[labels[anchors]]
        is_site[centers] = is_inside
        slots, rows, sites = map(np.flatnonzero, (is_inside, is_inside[labels], is_site))
        if len(rows) == 0 or out_of_time():
            return
        table, old = self.table[np.ix_(sites, rows)], centers[slots]
        own_anchors = table.argmin(axis=1)
        np.minimum(table, self.table[np.ix_(centers[~is_inside], rows)].min(axis=0), out=table)
        weights, penalties = problem.weights[rows], problem.penalties[rows]
        budget, start = (
            problem.dropped(np.minimum(costs, problem.penalties))[rows].sum(),
            np.searchsorted(sites, old),
        )
        swaps = Swaps(table, weights, penalties, budget, self.opening[sites], start)
        _kick(swaps, own_anchors, len(rows), rng)
        new = sites[swaps.centers]
        for slot, site in zip(slots[~np.isin(old, new)], np.setdiff1d(new, old), strict=True):
            self.swaps.swap(slot, site)


def _kick(swaps: Swaps, anchors: Indices, n_rows: int, rng: np.random.Generator) -> None:
    stop_if_cancelled()
    n_centers = len(swaps.centers)
    slots, sites = rng.integers(
        [[n_centers], [len(anchors)]], size=(2, TUNING.kicks_per_center * n_centers)
    )
    swaps.kick(slots, sites, anchors, TUNING.kick_work // n_rows + 1)
