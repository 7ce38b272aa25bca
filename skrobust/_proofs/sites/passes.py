"""Exact passes over the pairs of a site and a row, in blocks and with no table of all costs.

Where the triangle inequality holds, sites are grouped in cells around pivots, and a cell meets
only the rows that are near enough to add to the gain of one of its sites.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.proofs import gains as kernels
from skrobust._model import Problem, Sites
from skrobust._model.geometry.wide import Tile, WideCosts
from skrobust._proofs.sites.gains import Lists, Rules, TableOracle, table_gains
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")

# The triangle inequality is given this much relative slack, for the rounding of distances.
SLACK = 1e-6


@dataclass(frozen=True)
class Tuning:
    # Pairs in a block, which should stay in cache, and the fewest sites that share a read of its
    # rows.
    block_pairs: int = 2**18
    block_sites: int = 16
    # Nanoseconds in a block at most, so that Ctrl-C need not wait for a slow metric.
    block_work: float = 1e8
    # Sites in an average cell. Finding a cell's rows takes as long as `pivot_work` sites do, so a
    # cell must be much larger than that.
    cell_sites: int = 128
    pivot_work: int = 8
    # Cells from which the work of a pass is estimated.
    n_sampled: int = 16
    # Nanoseconds for a pair apart from its features: in general, for dense Euclidean rows, for a
    # Python callable, and what size limits add.
    pair_work: float = 8.0
    euclidean_work: float = 2.0
    callable_work: float = 10_000.0
    limits_work: float = 2.0
    # Features in a nanosecond: in general, and for dense Euclidean rows.
    feature_rate: int = 2
    euclidean_rate: int = 10
    # Features in a nanosecond for float32 matrix products, and the sites that share one.
    product_rate: int = 80
    product_sites: int = 96


TUNING = Tuning()


def pair_work(geometry: Sites) -> float:
    """Return the work of a pass for one cost. A unit is roughly a nanosecond."""
    if WideCosts.suits(geometry):
        return TUNING.euclidean_work + geometry.width / TUNING.product_rate
    return exact_pair_work(geometry)


def exact_pair_work(geometry: Sites) -> float:
    """Return the work of computing one cost in float64, and using it."""
    if geometry.metric.is_precomputed:
        return TUNING.pair_work
    if callable(geometry.metric.name):
        return TUNING.callable_work
    is_fast = geometry.metric.is_euclidean or geometry.metric.name == "cosine"
    if is_fast and not issparse(geometry.X):
        return TUNING.euclidean_work + geometry.width / TUNING.euclidean_rate
    return TUNING.pair_work + geometry.width / TUNING.feature_rate


def can_skip(geometry: Sites) -> bool:
    """Tell whether passes use the triangle inequality."""
    is_narrow = not (issparse(geometry.X) or WideCosts.suits(geometry))
    return is_narrow and not geometry.fits_table and geometry.metric.obeys_triangle


def least_work(problem: Problem[Sites]) -> float:
    """Return the least that it can cost to price the rows and to make one pass."""
    geometry = problem.geometry
    if geometry.fits_table or geometry.near_pairs is not None:
        return 0.0
    n_met = float(geometry.n_sites)
    if can_skip(geometry):
        n_met = geometry.n_sites / min(problem.n_clusters, TUNING.cell_sites / TUNING.pivot_work)
    return problem.n_rows * (n_met + TUNING.pivot_work * problem.n_clusters) * pair_work(geometry)


class Passes:
    """Passes over the pairs of a problem. `work` adds up what they have cost.

    Given the `cost` of a solution, they serve the search for a bound. They may then use costs that
    are too low by a small share of it, and raise TimeoutError once the time limit has passed.
    """

    def __init__(self, problem: Problem[Sites], cost: float = 0.0) -> None:
        self.problem, self._is_timed, geometry = problem, cost > 0, problem.geometry
        self.work, self._pair_work = 0.0, 1.0 if geometry.fits_table else pair_work(geometry)
        self.rules = Rules.of(problem)
        self._is_limited, self._n_needed = self.rules.limits_loads, self.rules.n_needed
        if self._is_limited:
            self._pair_work += TUNING.limits_work
        self._wide, self._listed = None, None
        if cost > 0 and not geometry.fits_table:
            self._wide = WideCosts.of(geometry, cost / problem.total_weight)
        if cost > 0 and (pairs := geometry.near_pairs) is not None and not self._is_limited:
            costs = pairs.costs * problem.weights[pairs.rows]
            self._listed = Lists(np.diff(pairs.starts), pairs.rows, costs)
            self._all_sites = TableOracle(problem, [self._listed], pairs.radii, self.rules)
        if geometry.fits_table:
            geometry.table()
        elif self._wide is None:
            self._pair_work += exact_pair_work(geometry) - pair_work(geometry)
        if can_skip(geometry):
            self._pivots = np.arange(0, geometry.n_sites, TUNING.cell_sites)
            among_sites = geometry.sites_as_rows()
            self._cells, costs = among_sites.nearest(self._pivots)
            self._offsets = np.sqrt(costs) if geometry.metric.squared else costs

    @property
    def ceilings(self) -> Floats | float:
        """The highest prices that passes take. They are finite while a search's lists serve."""
        return np.inf if self._listed is None else self._all_sites.ceilings

    def forget_lists(self) -> bool:
        """Go over all pairs from now on, which allows any prices. Tell whether that is a change."""
        had_lists, self._listed = self._listed is not None, None
        return had_lists

    def estimate(self, prices: Floats, rng: np.random.Generator) -> float:
        """Return about the work of a pass over all sites."""
        if self._listed is not None:
            return self._all_sites.n_pairs
        geometry, n_rows = self.problem.geometry, float(self.problem.n_rows)
        if can_skip(geometry):
            cells = self._cells[rng.integers(geometry.n_sites, size=TUNING.n_sampled)]
            near = [
                len(self._near_rows(np.flatnonzero(self._cells == cell), prices, prices))
                for cell in cells
            ]
            n_rows = float(np.mean(near)) + n_rows * TUNING.pivot_work / TUNING.cell_sites
        return geometry.n_sites * n_rows * self._pair_work

    def gains(self, prices: Floats, sites: Indices | None = None) -> Floats:
        """Return the gain of each of `sites`, by default all, less its opening cost."""
        if self._listed is not None and np.all(prices <= self.ceilings):
            self.work += self._all_sites.n_pairs
            return self._all_sites.gains(prices)[slice(None) if sites is None else sites]
        if self._wide is not None and sites is None and not self._is_limited:
            self.work += self.problem.geometry.n_sites * self.problem.n_rows * self._pair_work / 2
            gains = _wide_gains(self._wide, self.problem.weights, prices)
            return gains - self.rules.terms.opening_costs
        sites = np.arange(self.problem.geometry.n_sites) if sites is None else sites

        def measure(near: Problem, rows: Indices, block: Indices, costs: Floats) -> Floats:
            return table_gains(near, costs, prices[rows], self.rules.of_sites(block).of_rows(rows))

        order, blocks = self._map(measure, sites, prices, prices)
        gains = np.empty(len(sites))
        gains[order] = np.concatenate(blocks)
        return gains

    def oracle(
        self, sites: Indices, floors: Floats, ceilings: Floats, max_pairs: float = np.inf
    ) -> tuple[Indices, TableOracle]:
        """Return `sites` in a new order, and their oracle for prices within the two limits.

        A pass that would list more than `max_pairs` raises a MemoryError.
        """
        if self._listed is not None:
            ceilings = np.minimum(ceilings, self.ceilings)
            lists = self._listed.of_sites(sites, self.problem.weights * ceilings)
            self.work += 10 * len(lists.rows)
            return sites, TableOracle(self.problem, [lists], ceilings, self.rules.of_sites(sites))

        counts: list[int] = []

        def collect(near: Problem, rows: Indices, block: Indices, costs: Floats) -> Lists:
            lists = Lists.of(near, costs, floors[rows], ceilings[rows], self._n_needed)
            counts.append(len(lists.rows))
            if max_pairs < np.inf and sum(counts) > max_pairs:
                raise MemoryError("The prices make too many pairs count.")
            return lists._replace(rows=rows.astype(np.intc)[lists.rows])

        order, blocks = self._map(collect, sites, floors, ceilings)
        sites = sites[order]
        return sites, TableOracle(self.problem, blocks, ceilings, self.rules.of_sites(sites))

    def _map(
        self,
        function: Callable[[Problem, Indices, Indices, Floats], Result],
        sites: Indices,
        floors: Floats,
        ceilings: Floats,
    ) -> tuple[Indices, list[Result]]:
        """Call `function` on blocks of costs. Return the order of their sites, and the results."""
        problem, geometry = self.problem, self.problem.geometry
        order, cells = np.arange(len(sites)), [sites]
        n_pairs = min(TUNING.block_pairs, int(TUNING.block_work / self._pair_work))
        is_skipping = can_skip(geometry) and len(sites) > 2 * TUNING.pivot_work * len(self._pivots)
        if is_skipping:
            order = np.argsort(self._cells[sites], kind="stable")
            cells = np.split(sites[order], np.flatnonzero(np.diff(self._cells[sites[order]])) + 1)

        def visit(cell: Indices) -> tuple[int, list[Result]]:
            rows, near = np.arange(problem.n_rows), problem
            if is_skipping:
                rows = self._near_rows(cell, floors, ceilings)
                near = problem.take(rows)
                gathered = geometry.X[near.geometry.rows]
                near = near.with_geometry(replace(geometry, X=gathered, rows=np.arange(len(rows))))

            def call(block: slice) -> Result:
                if self._is_timed and out_of_time():
                    raise TimeoutError
                costs = (self._wide or near.geometry).costs(cell[block])
                return function(near, rows, cell[block], costs)

            fewest = TUNING.product_sites if WideCosts.suits(geometry) else TUNING.block_sites
            results = thread_map(call, chunks(len(cell), max(n_pairs // len(rows), fewest)))
            return len(cell) * len(rows) + is_skipping * TUNING.pivot_work * problem.n_rows, results

        counts, results = zip(*thread_map(visit, cells), strict=True)
        self.work += sum(counts) * self._pair_work
        return order, [result for of_cell in results for result in of_cell]

    def _near_rows(self, cell: Indices, floors: Floats, ceilings: Floats) -> Indices:
        """Return rows among which each site of the cell finds a best set, at all such prices."""
        geometry, weights = self.problem.geometry, self.problem.weights
        costs = geometry.costs(self._pivots[self._cells[cell[:1]]])[0]
        power = 2 if geometry.metric.squared else 1
        distances, radius = costs ** (1 / power), self._offsets[cell].max() * (1 + SLACK)
        most = ceilings - np.maximum(distances * (1 - SLACK) - radius, 0.0) ** power
        is_near = most > 0
        if (min_size := self._n_needed) > 0:
            # A site may also need rows of negative value to reach the minimum size. It takes none
            # whose greatest value is below the least values of `min_size` other rows.
            least = weights * (floors - (distances * (1 + SLACK) + radius) ** power)
            rank = max(len(least) - min_size, 0)
            is_near |= weights * most >= np.partition(least, rank)[rank]
        is_near[0] = True  # No block may be empty.
        return np.flatnonzero(is_near)


def _wide_gains(wide: WideCosts, weights: Floats, prices: Floats) -> Floats:
    """Return at least the gain of every site, with no size limits."""

    def add_up(tiles: Iterator[Tile]) -> Floats:
        gains = np.zeros(wide.n_sites)
        for table, sites, rows, is_mirrored in tiles:
            costs = table, wide.factor, wide.power
            kernels.add_row_gains(*costs, weights[rows], prices[rows], gains[sites])
            if is_mirrored:
                kernels.add_column_gains(*costs, weights[sites], prices[sites], gains[rows])
        return gains

    return sum(wide.map_stripes(add_up), np.zeros(wide.n_sites))
