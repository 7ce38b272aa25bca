"""The covering search: can so many sites reach all rows but the outliers, within a radius?

k-center asks that at ever smaller radii. Facility location asks it of the allowed pairs, for a
first solution and for the fewest sites.
"""

import math
from dataclasses import dataclass

import numpy as np

from skrobust._coresets import covering as cores
from skrobust._kernels.search.covering import RowWeighting
from skrobust._model import Problem, Sites, Solution
from skrobust._model.trimming import ROUNDING
from skrobust._runtime import CALL_WORK, out_of_time, stop_if_cancelled
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # An attempt ends after so many sweeps, each of a step for every row of the core, or when it
    # has read so many pairs. A small core gets two sweeps for each row.
    n_sweeps: int = 300
    work: float = 1.5e8
    # The sites that a step tries.
    n_tried: int = 8
    # A step that fails adds this share to its row's first weight. A sweep forgets the second share
    # of all that has been added.
    increment: float = 0.3
    forgotten: float = 0.05
    # The work of handing a pair to the kernel, in pairs that the kernel reads.
    pair_work: int = 3


TUNING = Tuning()


class Covering:
    """Attempts on a k-center problem, which share a core of rows and the weights of those.

    No radius may exceed an earlier `core.limit`. `work` counts the pairs that have been read.
    """

    def __init__(self, problem: Problem[Sites], limit: float, rng: np.random.Generator) -> None:
        self.problem, self.core, self.work = problem, cores.Core(problem, limit, rng), 0
        self._sizes = problem.weights if problem.budget > 0 else np.ones(problem.n_rows)
        self._rng, self._weights = rng, self._sizes.copy()
        self._ceiling = 1.0 if problem.budget > 0 else np.inf

    def attempt(self, start: Solution, radius: float, count: int, effort: float = 1.0) -> Solution:
        """Look for at most `count` centres with an objective below `radius`, from those of `start`.

        If none are found, return the last that were tried. `effort` multiplies the work allowed.
        """
        problem, found, work = self.problem, start, effort * TUNING.work
        if (n_free := count - len(problem.fixed)) <= 0:
            return problem.nearest(problem.fixed.centers)
        while found.objective >= radius or len(found.centers) > count:
            if self.core.grow(self._uncovered(found, radius)) == 0 and found is not start:
                break
            centers = found.centers[~problem.fixed.holds(found.centers)]
            centers, spent, is_cover = self._searched(centers, radius, n_free, effort, work)
            found, work = problem.nearest(problem.fixed.first(centers)[0]), work - spent
            self.work += spent + TUNING.pair_work * self.core.costs.nnz
            if not is_cover or out_of_time():
                break
        return found

    def _uncovered(self, solution: Solution, radius: float) -> Indices:
        """Return new rows beyond the radius: the outliers, and a few of each cluster.

        The first of a cluster is its farthest. Many more would lie side by side, and add little.
        """
        rows = np.setdiff1d(np.flatnonzero(solution.costs >= radius), self.core.rows)
        rows, n_centers = self._rng.permutation(rows), len(solution.centers) + 1
        labels, costs, farthest = solution.labels[rows], solution.costs[rows], np.zeros(n_centers)
        is_alone = solution.outliers[rows] | (costs == np.inf)
        np.maximum.at(farthest, labels[~is_alone], costs[~is_alone])
        order = np.lexsort((costs < farthest[labels], labels))
        order = order[~is_alone[order]]
        ranks = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
        is_first = ranks <= cores.TUNING.n_new(n_centers) // n_centers - 1
        return np.append(rows[order[is_first]], rows[is_alone])

    def _searched(
        self, centers: Indices, radius: float, count: int, effort: float, work: float
    ) -> tuple[Indices, int, bool]:
        """Return the best centres for the core, the work spent, and whether they cover it."""
        self.core.add_sites(centers)
        needed, by_row = self.core.within(radius)
        rows, has_site = self.core.rows[needed], np.diff(by_row.indptr) > 0
        budget = self.problem.budget * (1 + ROUNDING) - self._sizes[rows[~has_site]].sum()
        if budget < 0 or not has_site.any():
            return centers[:count], 0, budget >= 0
        if not has_site.all():
            by_row, rows = by_row[has_site], rows[has_site]
        by_site = by_row.tocsc()
        lists = (by_site.indptr, by_site.indices), (by_row.indptr, by_row.indices)
        sizes, weights = self._sizes[rows], self._weights[rows]
        search = RowWeighting(*lists, sizes, budget, weights, self._ceiling, centers, count)
        for _ in range(math.ceil(effort * min(TUNING.n_sweeps, 2 * len(rows)))):
            stop_if_cancelled()
            draws = self._rng.random((len(rows) + count, 2))
            search.sweep(draws, TUNING.n_tried, TUNING.increment, TUNING.forgotten, CALL_WORK)
            if search.least_uncovered <= budget or search.work >= work or out_of_time():
                break
        self._weights[rows], self._ceiling = weights, search.ceiling
        return search.centers, search.work, search.least_uncovered <= budget
