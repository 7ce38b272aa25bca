"""Prices for many rows, from the LP of coresets. Nothing here is part of a proof.

Where rows lie close together, the best prices vary smoothly from row to row. An ascent on single
rows against a pool of sites fits the pool's gaps instead. So the rows of a small cell share one
price, which is fitted against a site in every cell, on ever finer coresets. The clients of a
facility location problem share a cell if their costs are alike, and keep all sites.
"""

from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.proof import ByEffort, Effort
from skrobust._bounds.rounds import Allowance
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.passes import Passes
from skrobust._coresets import sizing
from skrobust._coresets.cells import tight_cells
from skrobust._coresets.profiles import merged_clients, profile_cells
from skrobust._model import Problem, Scope, Sites, Solution, Trait
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._proofs.proof import ANY_ROWS
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The factor from the cells of one coreset to those of the next.
    growth: int = 3
    # The most that rows may cost within the first cells, as a share of the solution's cost.
    max_coarseness: float = 0.15
    # Pairs that the finest coreset may list.
    max_pairs: ByEffort[float] = field(default=ByEffort(auto=4e6, tight=3e7))
    # Steps of the ascent on that many pairs, and the most on fewer.
    n_steps: int = 130
    max_steps: int = 500


TUNING = Tuning()


def fitted_prices(
    problem: Problem[Sites],
    solution: Solution,
    prices: Floats,
    effort: Effort,
    allowance: Allowance,
    rng: np.random.Generator,
) -> Floats | None:
    """Return the prices of the finest coreset that is paid for, or None if cells save no work."""
    size, n_before = sizing.ROUGH(len(solution.centers)), 0
    if not _suits(problem, size):
        return None
    # Within a cell, a row with more demand for its weight still pays more for capacity.
    has_sites = Trait.FACILITIES in problem.traits
    tolls, found = PriceRange.of(problem, solution).tolls if has_sites else 0.0, None
    with time_share(1 - dual_ascent.TUNING.proof_share):
        while not out_of_time():
            cells, small = (_clients if has_sites else _coreset)(problem, solution, size, rng)
            # Equal rows share a cell, so asking for more cells need not give more.
            if small is None or small.n_rows <= n_before:
                break
            start, mean_tolls = (
                np.bincount(cells, problem.weights * each) / small.weights
                for each in (prices, tolls)
            )
            before = allowance.spent
            shared, n_pairs = _climbed(small, start, solution.objective, effort, allowance)
            prices = found = np.minimum((shared - mean_tolls)[cells] + tolls, problem.penalties)
            # The pairs grow as the square of the cells. A coreset of hardly more is no use.
            growth = min(TUNING.growth, (TUNING.max_pairs[effort] / (n_pairs + 1)) ** 0.5)
            size, n_before = int(growth * small.n_rows), small.n_rows
            if has_sites or growth < TUNING.growth / 2 or size > problem.n_rows:
                break
            if not allowance.covers(growth * (allowance.spent - before)):
                break
    return found


def _suits(problem: Problem[Sites], size: int) -> bool:
    """Tell whether there are far more rows than cells, and a way to merge them."""
    geometry = problem.geometry
    if geometry.is_sparse_table:
        return False
    if Trait.FACILITIES in problem.traits:
        return problem.n_rows > TUNING.growth * size and size * geometry.n_sites <= MAX_TABLE
    is_plain = Scope(Trait.SITES, ANY_ROWS).covers(problem.traits) and not problem.limits_sizes
    is_large = problem.n_rows > TUNING.growth**2 * size and not geometry.fits_table
    return is_plain and is_large and geometry.metric.obeys_triangle


def _coreset(
    problem: Problem[Sites], solution: Solution, size: int, rng: np.random.Generator
) -> tuple[Indices, Problem[Sites] | None]:
    """Return each row's cell, and their problem with a site in each unless they are too wide."""
    problem = problem.without_limits()
    cells = tight_cells(problem, size, rng)
    within = solution.served @ cells.costs
    if within > TUNING.max_coarseness**problem.geometry.power * solution.inertia:
        return cells.labels, None
    small, sites = cells.coreset(problem), np.unique(problem.geometry.at(cells.seeds))
    return cells.labels, small.with_geometry(small.geometry.keep_sites(sites))


def _clients(
    problem: Problem[Sites], solution: Solution, size: int, rng: np.random.Generator
) -> tuple[Indices, Problem[Sites] | None]:
    """Return each client's cell, and their problem unless the time is up."""
    cells = profile_cells(problem, solution.centers, size, rng)
    return cells, merged_clients(problem, cells, rng)


def _climbed(
    small: Problem[Sites], prices: Floats, cost: float, effort: Effort, allowance: Allowance
) -> tuple[Floats, int]:
    """Return better prices for a coreset, and the pairs that its oracle lists."""
    passes, ascent = Passes(small), Ascent(Rows.of(small), prices, allowance)
    # The first prices of clients are rough, so those get new room in every round.
    n_rounds, n_steps = 1, TUNING.max_steps
    if Trait.FACILITIES in small.traits:
        n_rounds, n_steps = n_steps // dual_ascent.TUNING.n_steps, dual_ascent.TUNING.n_steps
    for _ in range(n_rounds):
        floors, ceilings = ascent.room(cost)
        oracle = passes.oracle(np.arange(small.geometry.n_sites), floors, ceilings)[1]
        paid = TUNING.n_steps * max(TUNING.max_pairs[effort] / (oracle.n_pairs + 1), 1.0)
        ascent.climb(oracle, cost, floors, int(min(paid, n_steps)))
    allowance.spent += passes.take_work()
    return ascent.prices, oracle.n_pairs
