"""The search for free centres on narrow rows: swaps on a coreset, then a descent on all rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._assign import assign
from skrobust._coresets.duplicates import has_many_duplicates
from skrobust._coresets.means import Coreset
from skrobust._model import Means, Problem, Solution
from skrobust._model.duplicates import merge_duplicates
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.kmeans import breathing, swaps
from skrobust._search.kmeans.swaps import SwapMoves
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Columns. With more, a trial swap is too dear and cells hide too much, so breathing is better,
    # unless all of X has at most `max_values`.
    max_features: int = 32
    max_values: int = 2**15
    # With outliers, X may have this many times the values. A swap tries a centre among the dropped
    # rows for long enough to see whether they form a cluster, which breathing does not.
    outlier_factor: int = 16
    # Cells of a coreset: at least so many, so many for each centre up to the most, and never
    # fewer for each centre than the last. Finer coresets gave no cheaper centres.
    min_cells: int = 3000
    cells_per_center: int = 120
    max_cells: int = 2**15
    min_cells_per_center: int = 8
    # Rows. Up to this many, single-row moves in float64 on all of them are quick enough.
    max_moved_rows: int = 2**12

    def coreset_size(self, n_clusters: int) -> int:
        wanted = min(self.cells_per_center * n_clusters, self.max_cells)
        return max(self.min_cells, wanted, self.min_cells_per_center * n_clusters)


TUNING = Tuning()


def is_narrow(problem: Problem[Means]) -> bool:
    n_rows, n_features = problem.geometry.X.shape
    max_values = TUNING.max_values * (TUNING.outlier_factor if problem.can_drop else 1)
    return n_features <= TUNING.max_features or n_rows * n_features <= max_values


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on a coreset of the rows, and finish on all of them."""
    is_small = problem.n_rows <= TUNING.max_cells
    distinct = merge_duplicates(problem) if is_small or has_many_duplicates(problem) else problem
    coreset = Coreset.whole(distinct).reduced(TUNING.coreset_size(problem.n_clusters), rng)
    # Finer gains on a coreset do not carry over to all rows.
    rough = settings if coreset.problem is distinct else settings.coarser(3)
    solution = polish(distinct, search_coreset(coreset, start, rough, rng), settings)
    if distinct is problem:
        return solution
    return replace(assign(problem, solution.centers), n_iter=solution.n_iter)


def solve_on_sphere(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search for means of the unit rows, and go on from their directions."""
    euclidean = problem.with_geometry(Means(problem.geometry.X)).with_limits(
        penalties=2 * problem.penalties
    )
    directions = problem.geometry.placed(solve(euclidean, start, settings, rng).centers)
    options = breathing.solve(problem, directions, settings, rng), assign(problem, directions)
    return alternate(problem, min(options, key=lambda each: each.objective).centers, settings)


def search_coreset(
    coreset: Coreset, start: Start, settings: Settings, rng: np.random.Generator
) -> Floats:
    """Return the best centres that the swaps find for a coreset."""
    centers, moves = completed(coreset.problem, start, rng), SwapMoves(coreset, settings)
    if settings.patience is None:
        settings = settings.coarser(max(len(centers) / swaps.TUNING.many_centers, 1) ** 2)
    return iterated_local_search(moves, centers, settings, rng)


def polish(problem: Problem[Means], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, by single-row moves."""
    if problem.n_rows > TUNING.max_moved_rows and not issparse(problem.geometry.X):
        return breathing.polish(problem, centers, settings)
    if len(centers) <= problem.n_rows <= TUNING.max_moved_rows:
        moves = SwapMoves(Coreset.whole(replace(problem, n_clusters=len(centers))), settings)
        moves.descend(centers)
        centers = moves.centers
    return alternate(problem, centers, settings)
