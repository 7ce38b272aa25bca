"""Passes over the pairs of a site and a row, with the shortcuts that only a search may take."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.screen import Screen
from skrobust._kernels.bounds import wide_gains
from skrobust._kernels.bounds.screen import CHUNK_ROWS
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.geometry.wide import Tile, WideCosts
from skrobust._proofs.sites.gains import Rules, best_sites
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
    # Features in a nanosecond for float32 matrix products, and for the screen.
    product_rate: int = 80
    screen_rate: int = 30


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
    if metric.is_mixed:
        return TUNING.euclidean_work + geometry.width / TUNING.feature_rate
    is_fast = metric.is_euclidean or metric.is_manhattan or metric.name == "cosine"
    if is_fast and not issparse(geometry.X):
        return TUNING.euclidean_work + geometry.width / TUNING.euclidean_rate
    return TUNING.pair_work + geometry.width / TUNING.feature_rate


def probed_costs(problem: Problem[Sites], sites: Indices, rng: np.random.Generator) -> Floats:
    """Return the costs at a few of the sites, from which to estimate the lists of them all."""
    count = min(math.isqrt(len(sites)), BLOCK // problem.n_rows) + 1
    return problem.geometry.costs(rng.choice(sites, count))


def is_quadratic(geometry: Sites) -> bool:
    """Tell whether a pass must compute its costs, for want of a table or of lists."""
    is_stored = geometry.fits_table or geometry.metric.is_precomputed
    return not is_stored and geometry.near_pairs is None


def least_work(problem: Problem[Sites], solution: Solution) -> float:
    """Return about the least work of a pass, or 0 if it computes no costs."""
    geometry = problem.geometry
    if not is_quadratic(geometry):
        return 0.0
    n_met, work = float(geometry.n_sites), pair_work(geometry)
    if is_screened := Screen.suits(geometry):
        work = geometry.width / TUNING.screen_rate + 1 / TUNING.feature_rate
    if is_screened or can_skip(geometry):
        n_met /= np.clip(len(solution.centers), 1, CELL_SITES / PIVOT_WORK)
    return problem.n_rows * n_met * work


class Passes(ExactPasses):
    """Passes over the pairs of a problem. `take_work` tells what they have cost.

    Given the `cost` of a solution, they serve the search for a bound. They may then use costs that
    are too low by a small share of it, and raise TimeoutError once the time limit has passed.
    """

    def __init__(self, problem: Problem[Sites], cost: float = 0.0) -> None:
        super().__init__(problem)
        self._mean_cost, geometry = cost / problem.total_weight, problem.geometry
        self._other_work, self._pair_work = 0.0, 1.0 if geometry.fits_table else pair_work(geometry)
        self._is_limited = self.rules.limits_loads
        if self._is_limited:
            self._pair_work += TUNING.limits_work
        self._wide, self._listed = None, None
        if cost > 0 and not geometry.fits_table:
            self._wide = WideCosts.of(geometry, self._mean_cost)
        if cost > 0 and (pairs := geometry.near_pairs) is not None and not self._is_limited:
            costs = pairs.costs * problem.weights[pairs.rows]
            self._listed = Lists(np.diff(pairs.starts), pairs.rows, costs)
            self._all_sites = TableOracle(problem, [self._listed], pairs.radii, self.rules)
        self._screen = None
        if cost > 0 and not self._is_limited and Screen.suits(geometry):
            self._screen = Screen(geometry)
        if not geometry.fits_table and self._wide is None:
            self._pair_work += exact_pair_work(geometry) - pair_work(geometry)
        self._block_pairs = min(self._block_pairs, int(CALL_WORK / self._pair_work))

    def of_rows(self, part: Problem[Sites], rules: Rules) -> "Passes":
        """Return passes for some of the rows, which share what is known of the sites.

        The problem must have no limits on loads. `rules` may have other opening costs.
        """
        passes = copy.copy(self)
        passes.problem, passes.rules, passes._stored, passes._listed = part, rules, None, None
        passes._wide = self._wide and WideCosts.of(part.geometry, self._mean_cost)
        passes.take_work()
        return passes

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
        """Return about the work of a pass."""
        if self._listed is not None:
            return self._all_sites.n_pairs
        geometry, n_rows = self.problem.geometry, float(self.problem.n_rows)
        if geometry.is_sparse_table:
            return geometry.n_pairs * self._pair_work
        if self._screen is not None:
            rows = rng.integers(len(prices), size=CHUNK_ROWS)
            n_terms = self._screen.gains(self.problem.take(rows), prices[rows])[1]
            return n_terms / TUNING.screen_rate * n_rows / CHUNK_ROWS
        if can_skip(geometry):
            pivots = self._cells().pivots
            near = [
                len(self._near_rows(np.flatnonzero(pivots == pivot), prices, prices))
                for pivot in rng.choice(pivots, math.isqrt(len(pivots) // CELL_SITES) + 1)
            ]
            n_rows = float(np.mean(near)) + n_rows * PIVOT_WORK / CELL_SITES
        return geometry.n_sites * n_rows * self._pair_work

    def gains(self, prices: Floats, sites: Indices | None = None) -> Floats:
        """Return the gain of each of `sites`, by default all, less its opening cost."""
        if self._listed is not None and np.all(prices <= self.ceilings):
            self._other_work += self._all_sites.n_pairs
            return self._all_sites.gains(prices)[slice(None) if sites is None else sites]
        if self._wide is not None and sites is None and not self._is_limited:
            geometry = self.problem.geometry
            self._other_work += (
                geometry.n_pairs * self._pair_work / (1 + geometry.centers_fit_on_rows)
            )
            gains = _wide_gains(self._wide, self.problem.weights, prices)
            return gains - self.rules.terms.opening_costs
        if self._screen is not None and sites is None:
            return self._screened_gains(self._screen, prices)
        return super().gains(prices, sites)

    def _screened_gains(self, screen: Screen, prices: Floats) -> Floats:
        """Return the exact gain of each site that may be among the best, and more for the rest."""
        limits, n_terms = screen.gains(self.problem, prices)
        self._other_work += n_terms / TUNING.screen_rate
        gains = limits - self.rules.terms.opening_costs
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
        if self._mean_cost > 0 and out_of_time():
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
