"""Passes over the pairs of a site and a row, with the shortcuts that only a search may take."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._bounds.rounds import SECOND
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.screen import Screen
from skrobust._kernels.bounds import wide_gains
from skrobust._model import Problem, Sites
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.geometry.wide import Tile, WideCosts
from skrobust._proofs.sites.gains import best_sites
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.passes import CELL_SITES, PIVOT_WORK, ExactPasses, can_skip
from skrobust._runtime import CALL_WORK, out_of_time
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Nanoseconds for a pair apart from its features: in general, for dense rows that have a kernel,
    # for a Python callable, and what size limits add.
    pair_work: float = 8.0
    euclidean_work: float = 2.0
    callable_work: float = 10_000.0
    limits_work: float = 2.0
    # Features in a nanosecond: in general, and for dense rows that have a kernel.
    feature_rate: int = 2
    euclidean_rate: int = 10
    # Features in a nanosecond for float32 matrix products.
    product_rate: int = 80
    # How many times faster than exact costs the screen is.
    screen_speed: int = 3


TUNING = Tuning()


def pair_work(geometry: Sites) -> float:
    """Return the work of a pass for one cost. A unit is roughly a nanosecond."""
    if WideCosts.suits(geometry):
        return TUNING.euclidean_work + geometry.width / TUNING.product_rate
    return exact_pair_work(geometry)


def exact_pair_work(geometry: Sites) -> float:
    """Return the work of computing one cost in float64, and using it."""
    metric = geometry.metric
    if metric.is_precomputed:
        return TUNING.pair_work
    if callable(metric.name):
        return TUNING.callable_work
    is_fast = metric.is_euclidean or metric.is_manhattan or metric.name == "cosine"
    if is_fast and not issparse(geometry.X):
        return TUNING.euclidean_work + geometry.width / TUNING.euclidean_rate
    return TUNING.pair_work + geometry.width / TUNING.feature_rate


def probed_costs(problem: Problem[Sites], sites: Indices, rng: np.random.Generator) -> Floats:
    """Return the costs at a few of the sites, from which to estimate the lists of them all."""
    count = min(math.isqrt(len(sites)), BLOCK // problem.n_rows) + 1
    return problem.geometry.costs(rng.choice(sites, count))


def least_work(problem: Problem[Sites], n_centers: int) -> float:
    """Return the least work to price the rows by so many centres, and to make one pass."""
    geometry = problem.geometry
    if geometry.fits_table or geometry.is_sparse_table or geometry.near_pairs is not None:
        return 0.0
    n_met = float(geometry.n_sites)
    if can_skip(geometry):
        n_met = geometry.n_sites / min(n_centers, CELL_SITES / PIVOT_WORK)
    return problem.n_rows * (n_met + PIVOT_WORK * n_centers) * pair_work(geometry)


class Passes(ExactPasses):
    """Passes over the pairs of a problem. `take_work` tells what they have cost.

    Given the `cost` of a solution, they serve the search for a bound. They may then use costs that
    are too low by a small share of it, and raise TimeoutError once the time limit has passed.
    """

    def __init__(self, problem: Problem[Sites], cost: float = 0.0) -> None:
        super().__init__(problem)
        self._is_timed, geometry = cost > 0, problem.geometry
        self._other_work, self._pair_work = 0.0, 1.0 if geometry.fits_table else pair_work(geometry)
        self._is_limited = self.rules.limits_loads
        if self._is_limited:
            self._pair_work += TUNING.limits_work
        self._wide, self._listed = None, None
        if cost > 0 and not geometry.fits_table:
            self._wide = WideCosts.of(geometry, cost / problem.total_weight)
        if cost > 0 and (pairs := geometry.near_pairs) is not None and not self._is_limited:
            costs = pairs.costs * problem.weights[pairs.rows]
            self._listed = Lists(np.diff(pairs.starts), pairs.rows, costs)
            self._all_sites = TableOracle(problem, [self._listed], pairs.radii, self.rules)
        self._screen, self.speed = None, SECOND
        if cost > 0 and not self._is_limited and Screen.suits(geometry):
            self._screen, self._by_cell = Screen(problem), np.argsort(self._cells, kind="stable")
            # Equal sites can make a cell of any size, which Ctrl-C could not interrupt.
            is_first = np.diff(self._cells[self._by_cell], prepend=-1) > 0
            is_first[:: CELL_SITES**2] = True
            self._members = np.split(self._by_cell, np.flatnonzero(is_first)[1:])
        if not geometry.fits_table and self._wide is None:
            self._pair_work += exact_pair_work(geometry) - pair_work(geometry)
        self._block_pairs = min(self._block_pairs, int(CALL_WORK / self._pair_work))

    def take_work(self) -> float:
        """Return the work of the passes since the last call."""
        work = self._other_work + self.n_pairs * self._pair_work
        self._other_work, self.n_pairs = 0.0, 0
        return work

    @property
    def ceilings(self) -> Floats | float:
        """The highest prices that passes take. They are finite while a search's lists serve."""
        return np.inf if self._listed is None else self._all_sites.ceilings

    def forget_lists(self) -> bool:
        """Go over all pairs from now on, which allows any prices. Tell whether that is a change."""
        had_lists, self._listed = self._listed is not None, None
        return had_lists

    def estimate(self, prices: Floats, rng: np.random.Generator) -> float:
        """Return about the work of a pass. A screen also notes its `speed`, in work a second."""
        if self._listed is not None:
            return self._all_sites.n_pairs
        geometry, n_rows = self.problem.geometry, float(self.problem.n_rows)
        if geometry.is_sparse_table:
            return geometry.n_pairs * self._pair_work
        if self._screen is not None:
            chosen = rng.choice(len(self._members), math.isqrt(len(self._members)) // 2 + 1)
            some, started = [self._members[at] for at in chosen], time.perf_counter()
            work = self._screen.gains(prices, some)[1] * self._pair_work / TUNING.screen_speed
            self.speed = max(work / (time.perf_counter() - started + 1e-6), SECOND)
            return work * geometry.n_sites / sum(map(len, some))
        if can_skip(geometry):
            cells = rng.choice(self._cells, math.isqrt(len(self._pivots)) + 1)
            near = [
                len(self._near_rows(np.flatnonzero(self._cells == cell), prices, prices))
                for cell in cells
            ]
            n_rows = float(np.mean(near)) + n_rows * PIVOT_WORK / CELL_SITES
        return geometry.n_sites * n_rows * self._pair_work

    def gains(self, prices: Floats, sites: Indices | None = None) -> Floats:
        """Return the gain of each of `sites`, by default all, less its opening cost."""
        if self._listed is not None and np.all(prices <= self.ceilings):
            self._other_work += self._all_sites.n_pairs
            return self._all_sites.gains(prices)[slice(None) if sites is None else sites]
        if self._wide is not None and sites is None and not self._is_limited:
            self._other_work += (
                self.problem.geometry.n_sites * self.problem.n_rows * self._pair_work / 2
            )
            gains = _wide_gains(self._wide, self.problem.weights, prices)
            return gains - self.rules.terms.opening_costs
        if self._screen is not None and sites is None:
            return self._screened_gains(self._screen, prices)
        return super().gains(prices, sites)

    def _screened_gains(self, screen: Screen, prices: Floats) -> Floats:
        """Return the exact gain of each site that may be among the best, and more for the rest."""
        limits, n_pairs = screen.gains(prices, self._members)
        self._other_work += n_pairs * self._pair_work / TUNING.screen_speed
        gains = -self.rules.terms.opening_costs
        gains[self._by_cell] += limits
        is_exact = np.zeros(len(gains), dtype=bool)
        for n_rounds in itertools.count():
            # Many sites may tie within rounding, so ever more are taken at a time.
            best = self.rules.best(gains)[0]
            if is_exact[best].all():
                break
            more = best_sites(np.where(is_exact, 0.0, gains), len(best) * 4**n_rounds)
            sites = np.union1d(best[~is_exact[best]], more)
            gains[sites], is_exact[sites] = super().gains(prices, sites), True
        return gains

    def oracle(
        self, sites: Indices, floors: Floats, ceilings: Floats
    ) -> tuple[Indices, TableOracle]:
        """Return `sites` in a new order, and their oracle for prices within the two limits."""
        if self._listed is not None:
            ceilings = np.minimum(ceilings, self.ceilings)
            lists = self._listed.of_sites(sites, self.problem.weights * ceilings)
            self._other_work += 10 * len(lists.rows)
            return sites, TableOracle(self.problem, [lists], ceilings, self.rules.of_sites(sites))
        sites, blocks = self.lists(sites, floors, ceilings)
        return sites, TableOracle(self.problem, blocks, ceilings, self.rules.of_sites(sites))

    def _costs(self, geometry: Sites, sites: Indices) -> Floats:
        if self._is_timed and out_of_time():
            raise TimeoutError
        return (self._wide or geometry).costs(sites)


def _wide_gains(wide: WideCosts, weights: Floats, prices: Floats) -> Floats:
    """Return at least the gain of every site, with no size limits."""

    def add_up(tiles: Iterator[Tile]) -> Floats:
        gains = np.zeros(wide.n_sites)
        for table, sites, rows, is_mirrored in tiles:
            costs = table, wide.factor, wide.power
            wide_gains.add_row_gains(*costs, weights[rows], prices[rows], gains[sites])
            if is_mirrored:
                wide_gains.add_column_gains(*costs, weights[sites], prices[sites], gains[rows])
        return gains

    return sum(wide.map_stripes(add_up), np.zeros(wide.n_sites))
