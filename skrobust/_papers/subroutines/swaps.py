"""Find a swap of sites that saves enough, as a step of the local search of Arya et al. must.

Every function needs a problem whose table of costs fits in memory.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._kernels.search.swaps import Swaps
from skrobust._model import Problem, Sites, Solution
from skrobust._model.trimming import ROUNDING
from skrobust._proofs.sites.gains import table_gains
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Costs read. Pricing a list of sites takes at least as long as reading so many.
    call_work: int = 2**16


TUNING = Tuning()


def scan_fits(n_rows: int, n_sites: int, n_centers: int, swap_size: int, max_work: float) -> bool:
    """Tell whether a look at all swaps reads at most `max_work` costs, even if it skips none."""
    n_closed = n_sites - n_centers
    works = (
        math.comb(n_centers, size)
        * (math.comb(n_closed, size) * n_rows + math.comb(n_closed, size - 1) * TUNING.call_work)
        for size in range(1, min(swap_size, n_centers, n_closed) + 1)
    )
    return all(work <= max_work for work in itertools.accumulate(works))


def swap_singly(problem: Problem[Sites], centers: Indices, min_gain: float) -> Indices:
    """Take single swaps as they are found, while one saves more than this share of the cost."""
    table, weights, penalties = problem.geometry.table(), problem.weights, problem.penalties

    def swaps_from(centers: Indices) -> Swaps:
        # The kernel takes any swap that saves more than the opening cost of the new site.
        opening = np.full(len(table), min_gain * assign(problem, centers).objective)
        opening[centers] = 0.0
        return Swaps(table, weights, penalties, problem.budget, opening, centers)

    # The order is a fixed shuffle. In sorted data, centres would otherwise creep from row to row.
    sites = itertools.cycle(np.random.default_rng(0).permutation(len(table))[:, None])
    swaps, n_tried = swaps_from(centers), 0
    while n_tried < len(table):
        stop_if_cancelled()
        n_tried += 1
        if swaps.sweep(next(sites)):
            swaps, n_tried = swaps_from(swaps.centers), 0
    return swaps.centers


def best_swap(
    problem: Problem[Sites], centers: Indices, sizes: range, to_beat: float
) -> Indices | None:
    """Return the centres after the best swap of one of the `sizes`, if it costs under `to_beat`.

    Rows may have no weight here.
    """
    if len(sizes) == 0 or to_beat == 0:
        return None
    # A swap must save more than rounding can, or the search might cycle.
    scan = _Scan(problem, centers, to_beat * (1 - ROUNDING))
    closed = np.setdiff1d(np.arange(problem.geometry.n_sites), centers)
    for size in sizes:
        for kept in itertools.combinations(centers.tolist(), len(centers) - size):
            costs = scan.table[list(kept)].min(axis=0, initial=np.inf)
            scan.add(kept, np.minimum(costs, scan.costliest), closed, size)
    return scan.best


class _Scan:
    """Branch and bound over the sites to add to some that stay open.

    Sites together gain no more than the sum of what each gains alone. A budget is priced as a
    penalty at the present threshold, which never overstates a cost.
    """

    def __init__(self, problem: Problem[Sites], centers: Indices, to_beat: float) -> None:
        self.table, self.lowest = problem.geometry.table(), to_beat
        self.best: Indices | None = None
        self.costliest = self.table.max(axis=0)
        self._problem, self._caps, self._refund = problem, problem.penalties, 0.0
        self._rows = np.flatnonzero(problem.weights)
        self._weighted = replace(problem.take(self._rows), weights=problem.weights[self._rows])
        if problem.budget > 0:
            price = problem.limits.outlier_price(problem.weights, self.table[centers].min(axis=0))
            self._caps, self._refund = np.minimum(self._caps, price), price * problem.budget

    def add(self, opened: tuple[int, ...], costs: Floats, sites: Indices, count: int) -> None:
        """Try each set of `count` more `sites`, given the rows' `costs` at those `opened`."""
        stop_if_cancelled()
        capped = np.minimum(costs, self._caps)
        total = float(self._problem.weights @ capped) - self._refund
        if 2 * len(sites) > len(self.table):  # a copy of their costs would take longer
            gains = table_gains(self._problem, self.table, capped)[sites]
        else:
            gains = table_gains(self._problem, self.table[sites], capped)
        order = np.argsort(-gains, kind="stable")
        sites, gains = sites[order], gains[order]
        # The sums over the rows can lose this much to rounding, which their difference keeps.
        total -= 2 * len(costs) * np.finfo(np.float64).eps * (total + self._refund)
        for first in range(len(sites) - count + 1):
            bound = total - gains[first : first + count].sum()
            if bound >= self.lowest:
                return
            chosen, lowered = (*opened, sites[first]), np.minimum(costs, self.table[sites[first]])
            if count > 1:
                # A later site can help only if the bound holds with it in the place of the last.
                can_help = bound + gains[first + count - 1] - gains[first + 1 :] < self.lowest
                self.add(chosen, lowered, sites[first + 1 :][can_help], count - 1)
            elif (cost := self._solution(lowered).objective) < self.lowest:
                self.best, self.lowest = np.array(chosen, dtype=np.intp), cost

    def _solution(self, costs: Floats) -> Solution:
        """Return what the rows pay at these costs. Centres and labels play no part in that."""
        return self._weighted.solution(self._rows[:0], self._rows, costs[self._rows])
