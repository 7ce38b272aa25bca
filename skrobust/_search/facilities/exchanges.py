"""Facility location without limits on loads or outliers, on lists of the pairs that can matter.

Its time and memory are in proportion to those pairs.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from skrobust._assign import assign
from skrobust._kernels.search.exchanges import SiteExchanges
from skrobust._model import Metric, Problem, Sites, Solution, Trait
from skrobust._model.geometry import sites as site_geometry
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._search.covering import Covering
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # A row is listed at the sites that are nearer than its open site of this rank.
    rank: int = 4
    # The pairs that a round reads, and the fewest and the most sweeps over all sites.
    work: float = 8e6
    n_sweeps: tuple[int, int] = (50, 500)
    # The first and the last temperature, in mean rises of the moves that a local optimum would
    # make most readily. Those are a few more than it has centres.
    temperatures: tuple[float, float] = (0.35, 0.015)
    n_more: int = 8
    # The sweeps of the descents before and after.
    n_descent: int = 3
    # The factors on a fine after a sweep that leaves its row unserved, and one that serves all.
    growth: float = 1.2
    decay: float = 0.95


TUNING = Tuning()
# A fine stays within these multiples of a row's mean cost.
FINES = 1e-2, 1e6


def suits(problem: Problem[Sites], centers: Indices) -> bool:
    """Tell whether rows simply go to their nearest site, and the lists will fit in memory."""
    if problem.traits & (Trait.LOADS | Trait.OUTLIER_BUDGET):
        return False
    if (geometry := problem.geometry).is_sparse_table:
        return True
    n_centers = max(len(centers), 1)
    n_listed = geometry.n_sites * min(TUNING.rank / n_centers, allowed_share(geometry))
    return max(n_listed, n_centers) * problem.n_rows <= site_geometry.MAX_TABLE // 4


def allowed_share(geometry: Sites) -> float:
    """Return about the share of the pairs that are not forbidden."""
    if not geometry.metric.is_rectangular and geometry.metric.max_distance is None:
        return 1.0
    probes = np.arange(0, geometry.n_sites, math.isqrt(geometry.n_sites))
    return len(geometry.keep_sites(probes).pairs(np.inf).costs) / (len(probes) * geometry.n_rows)


class Exchanges:
    """Rounds of annealing on one problem. `work` counts the pairs that they have read."""

    def __init__(self, problem: Problem[Sites]) -> None:
        self.problem, self.work, self._may_cover = problem, 0.0, True
        self._rest = problem.without_fixed() if len(problem.fixed) > 0 else problem
        self._opening = self._rest.site_terms().opening_costs
        self._radii, self._fines = np.full(problem.n_rows, -np.inf), np.zeros(problem.n_rows)

    def improved(self, solution: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        """Return a solution that costs no more. It is infeasible only if `solution` is."""
        if self._rest.n_clusters == 0:
            return solution
        self._list(centers := self._movable(solution))
        paid = self._opening[centers].sum()
        if rounds >= 1 and self._may_cover and 2 * paid > solution.objective:
            fewest = assign(self.problem, self._fewest(centers, rng))
            # If fewer sites cost more, their number is not what matters.
            is_fewer = len(fewest.centers) < len(solution.centers)
            self._may_cover = not is_fewer or fewest.objective < solution.objective
            solution = min(solution, fewest, key=lambda one: one.objective)
        # Where only the number of sites counts, every move ties, and annealing learns nothing.
        is_flat = not (self._floors.any() or self._may_pay.any()) and np.ptp(self._opening) == 0
        if is_flat and solution.objective < np.inf:
            return solution
        return self._annealed(solution, rounds, rng)

    def _movable(self, solution: Solution) -> Indices:
        return solution.centers[~self.problem.fixed.holds(solution.centers)]

    def _list(self, centers: Indices) -> None:
        """List the pairs that matter near these centres, unless they are listed."""
        problem, radii = self._rest, np.full(self._rest.n_rows, -1.0)
        near = problem.geometry.keep_sites(centers).pairs(np.inf)
        for _ in range(TUNING.rank):
            is_farther, radii = near.costs > radii[near.rows], np.full_like(radii, np.inf)
            np.minimum.at(radii, near.rows[is_farther], near.costs[is_farther])
        radii = np.minimum(radii, problem.penalties)
        if np.all(radii <= self._radii):
            return
        self._radii, pairs = radii, problem.geometry.pairs(radii)
        self._pairs = sites, rows, costs = pairs._replace(
            costs=pairs.costs * problem.weights[pairs.rows]
        )
        order = np.argsort(costs, kind="stable")
        self._by_site = _grouped(sites, problem.geometry.n_sites, rows, costs)
        self._by_row = _grouped(rows[order], problem.n_rows, sites[order], costs[order])
        # A row pays its penalty if that is all that the lists leave out. Any other must be served.
        self._may_pay = (radii == problem.penalties) & (radii < np.inf)
        self._floors = np.where(radii < np.inf, problem.weights * radii, 0.0)
        np.maximum.at(self._floors, rows, costs)
        self.work += problem.geometry.n_pairs + 30 * len(costs)

    def _annealed(self, start: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        problem, centers = self._rest, self._movable(start)
        self._list(centers)
        n_sites, n_pairs = len(self._opening), len(self._pairs.costs) + problem.n_rows
        paid = problem.weights * np.minimum(start.costs, problem.penalties)
        unit = (paid[paid < np.inf].sum() + self._opening[centers].sum()) / problem.n_rows or 1.0
        # A row's first fine is the cost of a cluster, which all but forbids leaving it out.
        fines = np.where(self._fines > 0, self._fines, unit * problem.n_rows / (len(centers) or 1))
        self._fines = fines = np.where(self._may_pay, 0.0, fines)
        search = SiteExchanges(
            self._by_site,
            self._by_row,
            self._opening,
            self._floors,
            fines,
            (unit * FINES[0], unit * FINES[1]),
            centers,
            problem.n_clusters,
        )
        order, rises = rng.permutation(n_sites), np.empty(n_sites)

        n_sweeps = rounds * np.clip(TUNING.work / n_pairs, *TUNING.n_sweeps)

        def sweep(temperature: float, count: int) -> None:
            stop_if_cancelled()
            allowances = temperature * rng.standard_exponential((count, n_sites))
            search.sweep(order, allowances, TUNING.growth, TUNING.decay, rises)

        sweep(0.0, TUNING.n_descent)
        least = np.sort(rises[(rises > 0) & (rises < np.inf)])[: len(centers) + TUNING.n_more]
        scale, (hot, cold) = least.mean() if len(least) > 0 else unit, TUNING.temperatures
        # It cools by the work done, since a sweep that makes many moves takes far longer.
        first, work = search.work, 2 * n_sweeps * (n_pairs + n_sites)
        while (done := (search.work - first) / work) < 1 and not out_of_time():
            sweep(scale * hot * (cold / hot) ** done, math.ceil(n_sweeps / TUNING.n_sweeps[0]))
        sweep(0.0, TUNING.n_descent)
        self.work += search.work
        return min(start, assign(self.problem, search.centers), key=lambda one: one.objective)

    def _fewest(self, centers: Indices, rng: np.random.Generator) -> Indices:
        """Return as few sites as can be found, where no row costs as much as a site does."""
        price, (sites, rows, costs) = self._opening[centers].mean(), self._pairs
        is_cheap = costs < price
        shape = self._rest.n_rows, len(self._opening)
        table = csr_array((np.ones(is_cheap.sum()), (rows[is_cheap], sites[is_cheap])), shape)
        is_needed = (~self._may_pay | (self._floors >= price)) & (np.diff(table.indptr) > 0)
        if not is_needed.any():
            return centers
        geometry = Sites.of(table[is_needed], Metric("precomputed", is_rectangular=True))
        problem = Problem.of(geometry, len(centers)).with_limits(is_minimax=True)
        covering, best = Covering(problem, np.inf, rng), problem.nearest(centers)
        count = len(centers) - (best.objective < np.inf)
        while count > 0 and not out_of_time():
            if (found := covering.attempt(best, np.inf, count)).objective == np.inf:
                break
            best, count = found, len(found.centers) - 1
        self.work += covering.work
        return best.centers


def _grouped(
    groups: Indices, n_groups: int, members: Indices, costs: Floats
) -> tuple[Matrix, Matrix, Floats]:
    """Return where each group starts, and its members and their costs in the order given."""
    places = np.arange(len(groups))
    table = csr_array((costs, (groups, places)), (n_groups, len(groups) + 1))
    return table.indptr.astype(np.intc), members[table.indices].astype(np.intc), table.data
