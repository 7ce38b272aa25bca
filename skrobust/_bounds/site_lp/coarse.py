"""Prices for many rows in few dimensions, from the LP of ever finer coresets.

There the best prices vary smoothly from row to row. An ascent on single rows against a pool of
sites fits the pool's gaps instead. So the rows of a small cell share one price, which is fitted
against a site in every cell. Nothing here is part of a proof.
"""

from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds.proof import ByEffort, Effort
from skrobust._bounds.site_lp.passes import Passes
from skrobust._bounds.site_lp.volume import Rows, Volume
from skrobust._coresets.cells import Cells, tight_cells
from skrobust._model import Problem, Scope, Sites, Solution, Trait
from skrobust._proofs.proof import ANY_ROWS
from skrobust._runtime import out_of_time
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Cells for each centre in the first coreset, the fewest in all, and the factor to the next.
    cells_per_center: int = 40
    min_cells: int = 2000
    growth: int = 3
    # A coreset is the last if the next could not be this many times as large.
    least_growth: float = 1.5
    # Rows of an average first cell. With fewer, single rows are no harder to price than cells.
    min_cell_rows: int = 8
    # The most that rows may cost within the first cells, as a share of the solution's cost.
    max_coarseness: float = 0.3
    # Pairs of a cell and a site that one coreset may list.
    max_pairs: ByEffort[float] = field(default=ByEffort(auto=4e6, tight=3e7))
    # Pairs that the ascent on one coreset visits, and the fewest and most steps that makes.
    ascent_pairs: ByEffort[float] = field(default=ByEffort(auto=6e8, tight=6e9))
    min_steps: int = 100
    max_steps: ByEffort[int] = field(default=ByEffort(auto=500, tight=3000))
    # Prices may rise to `room` times those of the last coreset, plus a share of the mean cost.
    room: float = 1.3
    least_room: float = 0.1


TUNING = Tuning()


def first_cells(
    problem: Problem[Sites], solution: Solution, rng: np.random.Generator
) -> Cells | None:
    """Return the cells of the first coreset, or None if the rows do not lie so close together."""
    size = max(TUNING.cells_per_center * problem.n_clusters, TUNING.min_cells)
    geometry = problem.geometry
    is_plain = Scope(Trait.SITES, ANY_ROWS).covers(problem.traits) and not problem.limits_sizes
    is_suited = is_plain and geometry.metric.obeys_triangle and not geometry.fits_table
    if not is_suited or problem.n_rows < TUNING.min_cell_rows * size:
        return None
    cells, power = tight_cells(problem.without_limits(), size, rng), geometry.power
    within = solution.served @ cells.costs
    return cells if within <= TUNING.max_coarseness**power * solution.inertia else None


def fitted_prices(
    problem: Problem[Sites],
    cells: Cells,
    prices: Floats,
    cost: float,
    effort: Effort,
    rng: np.random.Generator,
) -> Floats:
    """Return each row's price in the finest coreset that the effort and the time limit allow."""
    problem, n_before = problem.without_limits(), 0
    while True:
        sites = np.unique(problem.geometry.at(cells.seeds))
        small = cells.coreset(problem)
        small = small.with_geometry(small.geometry.keep_sites(sites))
        start = np.bincount(cells.labels, problem.weights * prices) / small.weights
        ceilings = TUNING.room * start + TUNING.least_room * cost / problem.total_weight
        _, oracle = Passes(small).oracle(np.arange(len(sites)), 0 * start, ceilings)

        # The pairs grow as the square of the cells.
        growth = min(TUNING.growth, (TUNING.max_pairs[effort] / (oracle.n_pairs + 1)) ** 0.5)
        size = int(growth * small.n_rows)
        # Equal rows share a cell, so asking for more cells need not give more.
        is_last = growth < TUNING.least_growth or size > problem.n_rows or small.n_rows <= n_before
        paid: Effort = effort if is_last else "auto"
        n_steps = TUNING.ascent_pairs[paid] / (oracle.n_pairs + 1)
        volume = Volume(Rows.of(small), oracle, start)
        volume.run(int(np.clip(n_steps, TUNING.min_steps, TUNING.max_steps[paid])), cost)
        prices = np.minimum(volume.prices[cells.labels], problem.penalties)
        if is_last or out_of_time():
            return prices
        cells, n_before = tight_cells(problem, size, rng), small.n_rows
