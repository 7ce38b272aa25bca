"""The search for free centres: swaps and single-row moves on a summary, then Lloyd on all rows."""

from dataclasses import replace

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.extmath import randomized_svd

from skrobust._kernels.regions import Clustering
from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._problem.euclidean import as_points
from skrobust._problem.sampling import draw
from skrobust._problem.summary import merge_duplicates, split_clusters, summarise
from skrobust._runtime import chunks, interruptibly, stop_if_cancelled, thread_map
from skrobust._solvers.lloyd import lloyd
from skrobust._solvers.search import Settings, search
from skrobust._solvers.starts import Start, completed
from skrobust._typing import Floats

# The clusters around each end of a swap that take part in its descent.
REACH = 8
# The share of swaps that close the centre of the new centre's own cluster, and not a cheap one.
OWN = 0.2
# The rows of a summary for each centre.
ROWS_PER_CENTER = 120
# The cells of each cluster in the second summary.
CELLS = 10


class FreeMoves:
    """Swaps of a centre for a row, each followed by a descent on the clusters around it."""

    def __init__(self, problem: Problem[FreeSpace], spreads: Floats, settings: Settings) -> None:
        self.problem, self.spreads, self.settings = problem, spreads, settings
        self.points = as_points(problem.space.X)
        self.n_centers = min(problem.n_clusters, problem.n_rows)
        # A round has more trials with more centres, and then says more about the next.
        self.patience = int(np.clip(1000 // self.n_centers, 3, 8))
        if self.n_centers == 1 and not problem.can_drop:
            self.patience = 0
        self.clustering = Clustering(
            self.points, problem.weights, problem.penalties, spreads, problem.budget, self.n_centers
        )
        # Passes over all rows in one call of the kernel, which Ctrl-C cannot interrupt.
        self.passes = min(max(2**31 // (self.points.size * self.n_centers), 2), settings.max_iter)

    @property
    def objective(self) -> float:
        return self.clustering.objective

    @property
    def centers(self) -> Floats:
        return self.clustering.centers

    def settle(self, centers: Floats) -> None:
        self.clustering.place(centers)
        for _ in range(self.settings.max_iter // self.passes + 2):
            stop_if_cancelled()
            if not self.clustering.settle(self.passes):
                break

    def perturb(self, rng: np.random.Generator) -> None:
        n_trials, changed = 6 + self.n_centers // 2, False
        for batch in chunks(n_trials, int(np.clip(self.n_centers // 4, 64, 1024))):
            for slot, row in self._propose(batch.stop - batch.start, rng):
                stop_if_cancelled()
                changed |= self.clustering.try_swap(
                    slot, self.points[row], REACH, self.settings.max_iter
                )
        if changed and (self.n_centers > REACH or self.problem.budget > 0):
            self.clustering.settle(min(self.passes, 3))

    def _propose(self, count: int, rng: np.random.Generator) -> list[tuple[int, int]]:
        """Draw rows by cost, and pair each with a centre to close."""
        problem, (labels, costs) = self.problem, self.clustering.assignment
        caps: Floats | float = problem.penalties
        if problem.budget > 0:
            caps = problem.solution(self.centers, labels, costs).threshold
        scores = problem.weights * np.maximum(np.minimum(costs, caps) - self.spreads, 0.0)
        rows = draw(scores, count, rng)
        losses = self.clustering.price(self.points[rows])
        losses *= rng.lognormal(sigma=0.5, size=losses.shape)  # or the same would always be closed
        losses[np.arange(count), labels[rows]] = np.inf
        slots = np.where(rng.random(count) < OWN, labels[rows], losses.argmin(axis=1))
        return list(zip(slots.tolist(), rows.tolist(), strict=True))


def solve_free(
    problem: Problem[FreeSpace], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on a summary of the rows, and finish on all of them."""
    X, n_clusters = problem.space.X, problem.n_clusters
    distinct = merge_duplicates(problem) if X.shape[1] <= 8 or X.shape[0] <= 2**15 else problem
    small, basis = distinct, None
    if issparse(X) and X.shape[1] > (rank := int(np.clip(2 * n_clusters, 48, 256))) * 2:
        basis = _leading_directions(problem, rank, rng)
        blocks = thread_map(lambda rows: X[rows] @ basis, chunks(X.shape[0], 2**13))
        small = problem.in_space(FreeSpace(np.concatenate(blocks)))
    size = max(3000, min(ROWS_PER_CENTER * n_clusters, 2**15), 8 * n_clusters)
    spreads, rough = np.zeros(small.n_rows), settings
    if small.n_rows > 1.5 * size:
        small, spreads = summarise(small, size, rng)
        rough = replace(settings, tol=3 * settings.tol)  # finer gains do not carry over to all rows
    if isinstance(start, np.ndarray) and basis is not None:
        start = start @ basis
    centers = completed(small, start, rng)
    centers = search(FreeMoves(small, spreads, settings), centers, rough, rng)
    if basis is not None:
        centers = np.ascontiguousarray(centers @ basis.T)
    solution = polish_free(distinct, centers, settings)
    # In many dimensions noise can blur the summary, which shows in many steps on all rows.
    is_blurred = spreads.any() and X.shape[1] > 8 and solution.n_iter > 3
    if is_blurred and basis is None and settings.patience != 0:
        solution = _search_again(distinct, solution, rough, settings, rng)
    if distinct is problem:
        return solution
    return replace(problem.evaluate(solution.centers), n_iter=solution.n_iter)


def _search_again(
    problem: Problem[FreeSpace],
    solution: Solution,
    rough: Settings,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Search on cells within the clusters, which show groups that the first summary blurred."""
    small, spreads = split_clusters(problem, solution, CELLS, rng)
    if small.n_rows < len(solution.centers):
        return solution
    centers = search(FreeMoves(small, spreads, rough), solution.centers, rough, rng)
    found = polish_free(problem, centers, settings)
    return found if found.objective < solution.objective else solution


def polish_free(problem: Problem[FreeSpace], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, with single-row moves too if the rows are few."""
    X = problem.space.X
    if not issparse(X) and X.shape[0] <= 2**14:
        moves = FreeMoves(replace(problem, n_clusters=len(centers)), np.zeros(len(X)), settings)
        moves.settle(centers)
        centers = moves.centers
    return lloyd(problem, centers, settings)


def _leading_directions(problem: Problem[FreeSpace], rank: int, rng: np.random.Generator) -> Floats:
    """Return an orthonormal basis, as columns, that keeps most of a sample of the rows."""
    sample = problem.space.X[np.unique(draw(problem.weights, 2**14, rng))].astype(np.float64)
    seed = rng.integers(2**31)
    directions = interruptibly(randomized_svd, sample, rank, n_iter=3, random_state=seed)[2]
    return np.ascontiguousarray(directions.T)
