"""The search for free centres: swaps and single-row moves on a coreset, then Lloyd on all rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.extmath import randomized_svd

from skrobust._coresets.means import Coreset, merge_duplicates, split_clusters
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw
from skrobust._runtime import chunks, interruptibly, thread_map
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.kmeans.swaps import SwapMoves
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Cells of a coreset: at least so many, so many for each centre up to the most, and never
    # fewer for each centre than the last. Finer coresets gave no cheaper centres.
    min_cells: int = 3000
    cells_per_center: int = 120
    max_cells: int = 2**15
    min_cells_per_center: int = 8
    # Cells of each cluster in the second coreset.
    second_cells: int = 10
    # Rows. Up to this many, single-row moves on all of them take no longer than the search.
    max_moved_rows: int = 2**14

    def coreset_size(self, n_clusters: int) -> int:
        wanted = min(self.cells_per_center * n_clusters, self.max_cells)
        return max(self.min_cells, wanted, self.min_cells_per_center * n_clusters)


TUNING = Tuning()


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on a coreset of the rows, and finish on all of them."""
    X, n_clusters = problem.geometry.X, problem.n_clusters
    distinct = merge_duplicates(problem) if X.shape[1] <= 8 or X.shape[0] <= 2**15 else problem
    small, basis = distinct, None
    if issparse(X) and X.shape[1] > (rank := int(np.clip(2 * n_clusters, 48, 256))) * 2:
        basis = _leading_directions(problem, rank, rng)
        blocks = thread_map(lambda rows: X[rows] @ basis, chunks(X.shape[0], 2**13))
        small = problem.with_geometry(Means(np.concatenate(blocks)))
    coreset = Coreset.whole(small).reduced(TUNING.coreset_size(n_clusters), rng)
    # Finer gains on a coreset do not carry over to all rows.
    rough = settings if coreset.problem is small else settings.coarser(3)
    if isinstance(start, np.ndarray) and basis is not None:
        start = start @ basis
    centers = search_coreset(coreset, start, rough, rng)
    if basis is not None:
        centers = np.ascontiguousarray(centers @ basis.T)
    solution = polish(distinct, centers, settings)
    # In many dimensions noise can hide groups from the coreset, which shows in many steps here.
    is_noisy = coreset.variances.any() and X.shape[1] > 8 and solution.n_iter > 3
    if is_noisy and basis is None and settings.patience != 0:
        cells = split_clusters(distinct, solution, TUNING.second_cells, rng)
        found = polish(distinct, search_coreset(cells, solution.centers, rough, rng), settings)
        solution = found if found.objective < solution.objective else solution
    if distinct is problem:
        return solution
    return replace(problem.evaluate(solution.centers), n_iter=solution.n_iter)


def search_coreset(
    coreset: Coreset, start: Start, settings: Settings, rng: np.random.Generator
) -> Floats:
    """Return the best centres that the swaps find for a coreset."""
    centers = completed(coreset.problem, start, rng)
    return iterated_local_search(SwapMoves(coreset, settings), centers, settings, rng)


def polish(problem: Problem[Means], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, with single-row moves too if the rows are few."""
    if not issparse(problem.geometry.X) and len(centers) <= problem.n_rows <= TUNING.max_moved_rows:
        moves = SwapMoves(Coreset.whole(replace(problem, n_clusters=len(centers))), settings)
        moves.descend(centers)
        centers = moves.centers
    return alternate(problem, centers, settings)


def _leading_directions(problem: Problem[Means], rank: int, rng: np.random.Generator) -> Floats:
    """Return an orthonormal basis, as columns, that keeps most of a sample of the rows."""
    sample = problem.geometry.X[np.unique(draw(problem.weights, 2**14, rng))].astype(np.float64)
    seed = rng.integers(2**31)
    directions = interruptibly(randomized_svd, sample, rank, n_iter=3, random_state=seed)[2]
    return np.ascontiguousarray(directions.T)
