"""Prices for the many clients of a facility location problem, from the LP of cells of them.

The clients of a cell have similar costs, and share one price. Nothing here is part of a proof.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.passes import Passes
from skrobust._bounds.site_lp.volume import Rows, Volume
from skrobust._coresets.profiles import merged_clients, profile_cells
from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Cells for each centre, and the fewest in all.
    cells_per_center: int = 100
    min_cells: int = 2000
    # Rows of an average cell. With fewer, single rows are no harder to price than cells.
    min_cell_rows: int = 4
    # Rounds of the ascent, and the steps in each. A round changes no price by more than the share
    # `room` of itself and the mean price, which keeps the lists of pairs short.
    n_rounds: int = 5
    n_steps: int = 100
    room: float = 0.2


TUNING = Tuning()


def fitted_prices(
    problem: Problem[Sites], solution: Solution, prices: Floats, rng: np.random.Generator
) -> Floats | None:
    """Improve on `prices` cell by cell, or return None if cells would not save work."""
    size = max(TUNING.cells_per_center * len(solution.centers), TUNING.min_cells)
    is_suited = Trait.FACILITIES in problem.traits and size * problem.geometry.n_sites <= MAX_TABLE
    if not is_suited or problem.n_rows < TUNING.min_cell_rows * size:
        return None
    cells = profile_cells(problem, solution.centers, size, rng)
    if (small := merged_clients(problem, cells, rng)) is None:
        return None

    def means(values: Floats | float) -> Floats:
        return np.bincount(cells, problem.weights * values) / small.weights

    passes, sites = Passes(small), np.arange(problem.geometry.n_sites)
    shared, volume = means(prices), None
    for _ in range(TUNING.n_rounds):
        room = TUNING.room * (np.abs(shared) + solution.objective / problem.total_weight)
        oracle = passes.oracle(sites, shared - room, shared + room)[1]
        volume = volume or Volume(Rows.of(small), oracle, shared)
        volume.switch(oracle)
        volume.run(TUNING.n_steps, solution.objective, shared - room)
        shared = volume.prices
    # Within a cell, a row with more demand for its weight still pays more for capacity.
    tolls = PriceRange.of(problem, solution).tolls
    return np.minimum((shared - means(tolls))[cells] + tolls, problem.penalties)
