"""Local search that swaps several sites at once, with penalties or outliers.

It follows Algorithms 1 and 2 of Wang, Möhring, Wu, Xu and Zhang, "Outliers detection is not so
hard". Every function needs a problem whose table of costs fits.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from skrobust._bounds.site_lp.oracle import table_gains
from skrobust._model import Problem, Sites, Solution
from skrobust._runtime import report, stop_if_cancelled
from skrobust._search.kmedoids.fasterpam import SiteMoves
from skrobust._typing import Floats, Indices

# A swap must save this share of the cost, so that rounding cannot make the search cycle.
LEAST_GAIN = 1e-12
# Pricing a list of sites takes at least as long as reading this many costs.
CALL_WORK = 2**16


def scan_fits(n_rows: int, n_sites: int, n_centers: int, swap_size: int, max_work: float) -> bool:
    """Tell whether a look at all swaps reads at most `max_work` costs, even if it skips none."""
    n_closed = n_sites - n_centers
    works = (
        math.comb(n_centers, size)
        * (math.comb(n_closed, size) * n_rows + math.comb(n_closed, size - 1) * CALL_WORK)
        for size in range(1, min(swap_size, n_centers, n_closed) + 1)
    )
    return all(work <= max_work for work in itertools.accumulate(works))


def local_search(problem: Problem[Sites], centers: Indices, swap_size: int) -> Solution:
    """Swap until no exchange of up to `swap_size` sites lowers the cost (Algorithm 1).

    Single swaps are taken as they are found, and the best larger swap only when none is left. A
    budget is kept exactly: each set of centres drops its own costliest rows.
    """
    moves, previous = SiteMoves(problem), math.inf
    for n_iter in itertools.count(1):
        moves.descend(centers)
        solution = replace(problem.evaluate(moves.centers), n_iter=n_iter)
        report("local-search", solution.objective)
        sizes = range(2, min(swap_size, len(centers)) + 1)
        swapped = best_swap(problem, solution.centers, sizes, solution.objective)
        if swapped is None or solution.objective >= previous:  # the latter only by rounding
            break
        centers, previous = swapped, solution.objective
    return solution


def outlier_search(
    problem: Problem[Sites], centers: Indices, swap_size: int, epsilon: float
) -> Solution:
    """Swap and drop another budget of rows, while that saves ε/q of the cost (Algorithm 2).

    Rows that are dropped stay so. q is the least for which Theorem 4.6 allows every ε below one.
    """
    k = len(centers)
    shrink = 1 - epsilon / (k + 1 if swap_size == 1 else k * k - k + 1)
    sizes = range(1, min(swap_size, k) + 1)

    def trimmed(centers: Indices, kept: Floats) -> Solution:
        labels, costs = problem.geometry.nearest(centers)
        rows, served = np.flatnonzero(kept), kept.copy()
        if len(rows) > 0:
            served[rows] -= replace(problem.take(rows), weights=kept[rows]).dropped(costs[rows])
        return problem.solution(centers, labels, costs, served)

    solution, previous, n_iter = trimmed(centers, problem.weights), math.inf, 0
    while 0 < solution.objective < previous:
        previous, n_iter = solution.objective, n_iter + 1
        more = trimmed(solution.centers, solution.served)
        if more.objective < shrink * solution.objective:
            solution = more
        _check_half_is_left(problem, solution, epsilon)
        rest = replace(problem, weights=solution.served)
        swapped = best_swap(rest, solution.centers, sizes, shrink * solution.objective)
        if swapped is not None:
            solution = trimmed(swapped, solution.served)
        _check_half_is_left(problem, solution, epsilon)
        report("local-search", solution.objective)
    return replace(solution, n_iter=max(n_iter, 1))


def _check_half_is_left(problem: Problem[Sites], solution: Solution, epsilon: float) -> None:
    total = problem.weights.sum()
    if total - solution.served.sum() > max(total / 2, problem.budget) * (1 + 1e-9):
        raise ValueError(
            f"With epsilon={epsilon:g}, the local search drops more than half of the rows: each of "
            f"its steps drops another {problem.budget:g}. Raise epsilon, lower n_outliers, or set "
            "epsilon=None to keep to n_outliers."
        )


def best_swap(
    problem: Problem[Sites], centers: Indices, sizes: range, to_beat: float
) -> Indices | None:
    """Return the centres after the best swap of one of the `sizes`, if it costs under `to_beat`.

    Rows may have no weight here.
    """
    if len(sizes) == 0 or to_beat == 0:
        return None
    scan = _Scan(problem, centers, to_beat * (1 - LEAST_GAIN))
    closed = np.setdiff1d(np.arange(problem.geometry.n_sites), centers)
    for size in sizes:
        for kept in itertools.combinations(centers.tolist(), len(centers) - size):
            costs = scan.table[list(kept)].min(axis=0, initial=np.inf)
            scan.add(kept, np.minimum(costs, scan.dearest), closed, size)
    return scan.best


class _Scan:
    """Branch and bound over the sites to add to some that stay open.

    Sites together gain no more than the sum of what each gains alone. A budget is priced as a
    penalty at the present threshold, which never overstates a cost.
    """

    def __init__(self, problem: Problem[Sites], centers: Indices, to_beat: float) -> None:
        self.table, self.lowest = problem.geometry.table(), to_beat
        self.best: Indices | None = None
        self.dearest = self.table.max(axis=0)
        self._problem, self._caps, self._refund = problem, problem.penalties, 0.0
        self._rows = np.flatnonzero(problem.weights)
        self._weighty = replace(problem.take(self._rows), weights=problem.weights[self._rows])
        if problem.budget > 0:
            price = problem.constraint.outlier_price(
                problem.weights, self.table[centers].min(axis=0)
            )
            self._caps, self._refund = np.minimum(self._caps, price), price * problem.budget

    def add(self, opened: tuple[int, ...], costs: Floats, sites: Indices, count: int) -> None:
        """Try each set of `count` more `sites`, given the rows' `costs` at those `opened`."""
        stop_if_cancelled()
        capped = np.minimum(costs, self._caps)
        total = float(self._problem.weights @ capped) - self._refund
        gains = table_gains(self._problem, self.table[sites], capped)
        order = np.argsort(-gains, kind="stable")
        sites, gains = sites[order], gains[order]
        # The subtraction below can lose this much to rounding.
        total -= 1e-13 * (total + self._refund)
        for first in range(len(sites) - count + 1):
            hoped = total - gains[first : first + count].sum()
            if hoped >= self.lowest:
                return
            chosen, lowered = (*opened, sites[first]), np.minimum(costs, self.table[sites[first]])
            if count > 1:
                # With a later site in the place of the last, the hope must still hold.
                can_help = hoped + gains[first + count - 1] - gains[first + 1 :] < self.lowest
                self.add(chosen, lowered, sites[first + 1 :][can_help], count - 1)
            elif (cost := self._solution(lowered).objective) < self.lowest:
                self.best, self.lowest = np.array(chosen, dtype=np.intp), cost

    def _solution(self, costs: Floats) -> Solution:
        """Return what the rows pay at these costs. Centres and labels play no part in that."""
        return self._weighty.solution(self._rows[:0], self._rows, costs[self._rows])
