"""Exact passes over the pairs of a site and a row, in blocks and with no table of all costs.

Where the triangle inequality holds, sites are grouped in cells around pivots, and a cell meets
only the rows that are near enough to add to the gain of one of its sites.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import issparse

from skrobust._model import Problem, Sites
from skrobust._model.geometry.wide import WideCosts
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._proofs.sites.lists import ListedGains, Lists
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")

# The triangle inequality is given this much relative slack, for the rounding of distances.
SLACK = 1e-6
# Sites in an average cell. Finding a cell's rows takes as long as `PIVOT_WORK` sites do, so a cell
# must be much larger than that.
CELL_SITES, PIVOT_WORK = 128, 8
# Pairs in a block, which should stay in cache. Then the fewest sites that share a read of the rows,
# and that share a matrix product of wide ones.
BLOCK_PAIRS, BLOCK_SITES, PRODUCT_SITES = 2**18, 16, 96


def can_skip(geometry: Sites) -> bool:
    """Tell whether passes use the triangle inequality."""
    is_narrow = not (issparse(geometry.X) or WideCosts.suits(geometry))
    return is_narrow and not geometry.fits_table and geometry.metric.obeys_triangle


class SiteCells(NamedTuple):
    """Every `CELL_SITES`-th site is a pivot. Each site has its nearest, and the distance to it."""

    pivots: Indices
    offsets: Floats

    @classmethod
    def of(cls, geometry: Sites) -> "SiteCells":
        pivots = np.arange(0, geometry.n_sites, CELL_SITES)
        labels, costs = geometry.sites_as_rows().nearest(pivots)
        return cls(pivots[labels], np.sqrt(costs) if geometry.metric.squared else costs)


class ExactPasses:
    """Passes over the pairs of a problem, in float64. `n_pairs` counts those that they have met."""

    def __init__(self, problem: Problem[Sites]) -> None:
        self.problem, self.rules, geometry = problem, Rules.of(problem), problem.geometry
        self.n_pairs, self._n_needed = 0, self.rules.n_needed
        self._block_pairs = BLOCK_PAIRS
        if geometry.fits_table:
            geometry.table()
        self._stored = None
        if geometry.is_sparse_table and not geometry.fits_table:
            self._stored = Lists.of_pairs(problem, geometry.pairs(np.inf))
        # The cells are found when a pass first needs them.
        self._cells = cache(partial(SiteCells.of, geometry))

    def gains(self, prices: Floats, sites: Indices | None = None) -> Floats:
        """Return the gain of each of `sites`, by default all, less its opening cost."""
        sites = np.arange(self.problem.geometry.n_sites) if sites is None else sites
        if self._stored is not None:
            self.n_pairs += self._stored.lengths[sites].sum()
            oracle = ListedGains(self.problem, [self._stored], prices, self.rules)
            return oracle.gains(prices, sites)[sites]

        def measure(near: Problem, rows: Indices, block: Indices, costs: Floats) -> Floats:
            return table_gains(near, costs, prices[rows], self.rules.of_sites(block).of_rows(rows))

        order, blocks = self._map(measure, sites, prices, prices)
        gains = np.empty(len(sites))
        gains[order] = np.concatenate(blocks)
        return gains

    def lists(
        self, sites: Indices, floors: Floats, ceilings: Floats, max_pairs: float = np.inf
    ) -> tuple[Indices, list[Lists]]:
        """Return `sites` in a new order, and their lists for prices within the two limits.

        A pass that would list more than `max_pairs` raises a MemoryError.
        """
        if self._stored is not None:
            # Under a minimum load a site may need rows that cost more than their price.
            limits = self.problem.weights * ceilings + (np.inf if self._n_needed > 0 else 0.0)
            self.n_pairs += self._stored.lengths[sites].sum()
            return sites, [self._stored.of_sites(sites, limits)]
        counts: list[int] = []

        def collect(near: Problem, rows: Indices, block: Indices, costs: Floats) -> Lists:
            lists = Lists.of(near, costs, floors[rows], ceilings[rows], self._n_needed)
            counts.append(len(lists.rows))
            if max_pairs < np.inf and sum(counts) > max_pairs:
                raise MemoryError("The prices make too many pairs count.")
            return lists._replace(rows=rows.astype(np.intc)[lists.rows])

        order, blocks = self._map(collect, sites, floors, ceilings)
        return sites[order], blocks

    def _costs(self, geometry: Sites, sites: Indices) -> Floats:
        return geometry.costs(sites)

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
        fewest = PRODUCT_SITES if WideCosts.suits(geometry) else BLOCK_SITES
        n_cells = -(-geometry.n_sites // CELL_SITES)
        is_skipping = can_skip(geometry) and len(sites) > 2 * PIVOT_WORK * n_cells
        if is_skipping:
            pivots = self._cells().pivots[sites]
            order = np.argsort(pivots, kind="stable")
            cells = np.split(sites[order], np.flatnonzero(np.diff(pivots[order])) + 1)

        def visit(cell: Indices) -> tuple[int, list[Result]]:
            rows, near = np.arange(problem.n_rows), problem
            if is_skipping:
                rows = self._near_rows(cell, floors, ceilings)
                near = problem.take(rows)
                gathered = geometry.X[near.geometry.rows]
                near = near.with_geometry(replace(geometry, X=gathered, rows=np.arange(len(rows))))

            def call(block: slice) -> Result:
                return function(near, rows, cell[block], self._costs(near.geometry, cell[block]))

            blocks = chunks(len(cell), max(self._block_pairs // len(rows), fewest))
            n_pairs = len(cell) * len(rows) + is_skipping * PIVOT_WORK * problem.n_rows
            return n_pairs, thread_map(call, blocks)

        counts, results = zip(*thread_map(visit, cells), strict=True)
        self.n_pairs += sum(counts)
        return order, [result for of_cell in results for result in of_cell]

    def _near_rows(self, cell: Indices, floors: Floats, ceilings: Floats) -> Indices:
        """Return rows among which each site of the cell finds a best set, at all such prices."""
        geometry, weights = self.problem.geometry, self.problem.weights
        pivots, offsets = self._cells()
        costs = geometry.costs(pivots[cell[:1]])[0]
        power = 2 if geometry.metric.squared else 1
        distances, radius = costs ** (1 / power), offsets[cell].max() * (1 + SLACK)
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
