"""The search for means of narrow rows: swaps on a coreset, then a descent on all rows."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets import sizing
from skrobust._coresets.duplicates import without_many_duplicates
from skrobust._coresets.means import Coreset
from skrobust._model import Means, Problem, Solution
from skrobust._model.reductions import DistinctRows
from skrobust._proofs.reductions.sphere import UnitRows
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings
from skrobust._search.kmeans import breathing, swaps
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Values of X up to which swaps serve even wide rows, without outliers and with them. A swap
    # tries a centre among the dropped rows for long enough to see whether they form a cluster,
    # which breathing does not.
    max_values: int = 2**15
    max_values_with_outliers: int = 2**19
    # Cells of a coreset, and the most unless the centres are thousands. Finer coresets gave no
    # cheaper centres.
    min_cells: int = 3000
    cells_per_center: int = 120
    max_cells: int = 2**15


TUNING = Tuning()


def coreset_size(n_clusters: int) -> int:
    wanted = sizing.Size(TUNING.min_cells, TUNING.cells_per_center)(n_clusters)
    return min(wanted, max(TUNING.max_cells, sizing.CELLS(n_clusters) // 2))


def is_narrow(problem: Problem[Means]) -> bool:
    n_rows, n_features = problem.geometry.X.shape
    max_values = TUNING.max_values_with_outliers if problem.can_drop else TUNING.max_values
    return n_features <= sizing.TUNING.max_features or n_rows * n_features <= max_values


def distinct_rows(problem: Problem[Means]) -> DistinctRows | None:
    """Merge even a few equal rows if that is quick, since moves of single rows cannot part them."""
    is_small = problem.n_rows <= TUNING.max_cells
    return DistinctRows.of(problem) if is_small else without_many_duplicates(problem)


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on a coreset of the rows, and finish on all of them."""
    coreset = Coreset.whole(problem).reduced(coreset_size(problem.n_clusters), rng)
    # Finer gains on a coreset do not carry over to all rows.
    rough = settings if coreset.problem is problem else settings.coarser(3)
    centers = swaps.search(coreset, completed(coreset.problem, start, rng), rough, rng)
    return polish(problem, centers, settings)


def solve_on_sphere(
    problem: Problem, start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search for means of the unit rows, and go on from their directions."""
    units = UnitRows.of(problem, 1.0)
    first = units.solution(solve(units.problem, start, settings, rng))
    second = breathing.solve(problem, first.centers, settings, rng)
    return alternate(problem, min(second, first, key=lambda one: one.objective).centers, settings)


def polish(problem: Problem[Means], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows by moves of single rows, in float64 if they are few."""
    coreset = Coreset.whole(problem)
    if coreset.fits(TUNING.min_cells):
        if len(centers) <= problem.n_rows:
            centers = swaps.descended(coreset, centers, settings)
    elif not issparse(problem.geometry.X):
        return breathing.polish(problem, centers, settings)
    return alternate(problem, centers, settings)
