"""The search for free medians.

It follows Fritzke, "Breathing k-means": a round opens some centres, descends, closes as many of the
least useful, and descends again. Here a descent alternates between the nearest centres and rough
medians.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._coresets.cells import cell_means
from skrobust._coresets.importance import importance_sample
from skrobust._model import Medians, Problem, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw_distinct
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The share of the centres that the first round opens, and the fewest. A round that fails
    # halves their number.
    depth: float = 0.2
    min_depth: int = 2
    # Steps of the descent with the extra centres, which needs only to show which are of use.
    open_steps: int = 3
    # Multiples of `tol`. A descent within a round needs only to show whether the round paid.
    round_tol: float = 30.0
    # Steps. A descent is given up when so many like its last would not reach the best cost.
    lookahead: int = 3
    # Cells whose means are searched first: at least so many, and so many for each centre. They are
    # used up to `max_features` columns, and if they are half of the rows at most.
    min_cells: int = 1000
    cells_per_center: int = 16
    max_features: int = 32
    # Multiples of `tol`. Less progress on cells says little about the rows.
    cell_tol: float = 10.0
    # Rows of the sample on which the rounds run: at least so many, and so many for each centre.
    # With fewer, the centres fit the sample's noise. It is used if it has half of the rows at most.
    min_sampled: int = 8000
    sampled_per_center: int = 200
    # Forced swaps that follow a round that fails: as many as `swap_work` multiply-adds pay for at
    # one assignment each, from 1 to `max_swaps`. A row costs `extra_work` besides its distances.
    swap_work: float = 1e7
    max_swaps: int = 8
    extra_work: int = 200
    # Their number on cells, where more seldom find anything.
    cell_swaps: int = 2
    # The standard deviation of the logarithm of the factor by which such a swap misjudges a loss.
    noise: float = 0.5
    # Rounds in a row without progress after which the search ends by default.
    patience: int = 6
    # The same on the rows, after the cells. Such rounds pay only if rows can be dropped, since the
    # means of cells lie nearer to the centres than their rows, and so misjudge which are.
    patience_after_cells: int = 2


TUNING = Tuning()


class MedianMoves:
    """Rounds that open and close several centres. A round that does not pay is undone."""

    def __init__(self, problem: Problem[Medians], settings: Settings) -> None:
        self.problem, self.settings = problem, settings.coarser(TUNING.round_tol)
        self.first_depth = max(int(TUNING.depth * problem.n_clusters), TUNING.min_depth)
        self.depth = self.first_depth
        work = problem.n_rows * (problem.n_clusters * problem.geometry.width + TUNING.extra_work)
        self.n_swaps = int(np.clip(TUNING.swap_work // work, 1, TUNING.max_swaps))
        self.patience = TUNING.patience if problem.n_clusters > 1 or problem.can_drop else 0

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def centers(self) -> Floats:
        return self.solution.centers.copy()

    def descend(self, centers: Floats) -> None:
        self.solution = _descend(self.problem, centers, self.settings)

    def perturb(self, rng: np.random.Generator) -> None:
        if self._try(self.depth, False, rng):
            return
        self.depth = self.depth // 2 or self.first_depth
        for _ in range(self.n_swaps):
            if not out_of_time():
                self._try(1, True, rng)

    def _try(self, count: int, is_forced: bool, rng: np.random.Generator) -> bool:
        """Open centres on costly rows, and close as many. Tell whether that was progress.

        If the change `is_forced`, those that close are old ones, and chance has a say in which.
        """
        problem, before = self.problem, self.solution
        rows = draw_distinct(problem.weights * problem.capped(before.costs), count, rng)
        centers = np.concatenate([before.centers, problem.geometry.at(rows)])
        brief = replace(self.settings, max_iter=min(self.settings.max_iter, TUNING.open_steps))
        opened = _descend(problem, centers, brief)
        losses = _losses(problem, opened)
        if is_forced:
            losses *= rng.lognormal(0, TUNING.noise, len(losses))
            losses[len(before.centers) :] = np.inf
        closed = _least_useful(problem.geometry, opened.centers, losses, len(rows))
        centers = np.delete(opened.centers, closed, axis=0)
        found = _descend(problem, centers, self.settings, before.objective)
        if found.objective < before.objective:
            self.solution = found
        return found.objective < before.objective * (1 - self.settings.last_step)


def solve(
    problem: Problem[Medians], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on cells if the rows are narrow, then on the rows or a sample, and finish on all."""
    size = max(TUNING.min_cells, TUNING.cells_per_center * problem.n_clusters)
    is_narrow = problem.geometry.width <= TUNING.max_features
    if has_cells := is_narrow and problem.n_rows >= 2 * size and settings.patience != 0:
        centers = _search_cells(problem, start, size, settings, rng)
    else:
        centers = completed(problem, start, rng)
    searched, size = (
        problem,
        max(TUNING.min_sampled, TUNING.sampled_per_center * problem.n_clusters),
    )
    if problem.n_rows >= 2 * size:
        searched = importance_sample(problem, centers, size, rng)
    moves = MedianMoves(searched, settings)
    if has_cells:
        moves.n_swaps, moves.patience = 0, TUNING.patience_after_cells * problem.can_drop
    return polish(problem, iterated_local_search(moves, centers, settings, rng), settings)


def _search_cells(
    problem: Problem[Medians], start: Start, size: int, settings: Settings, rng: np.random.Generator
) -> Floats:
    """Return the centres of a search on cells, or those of a given start if they cost less."""
    small, rough = cell_means(problem, size, rng)[0], settings.coarser(TUNING.cell_tol)
    moves = MedianMoves(small, settings)
    moves.n_swaps = TUNING.cell_swaps
    centers = iterated_local_search(moves, completed(small, start, rng), rough, rng)
    options = [centers] if callable(start) else [centers, start]
    options = [completed(problem, each, rng) for each in options]
    return min(options, key=lambda each: assign(problem, each).objective)


def polish(problem: Problem[Medians], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, and end with exact medians."""
    rough = _descend(problem, centers, settings)
    return replace(alternate(problem, rough.centers, settings), n_iter=rough.n_iter)


def _descend(
    problem: Problem[Medians], centers: Floats, settings: Settings, target: float = np.inf
) -> Solution:
    """Alternate with rough medians, until the steps are small or `target` is out of their reach."""
    geometry = problem.geometry
    solution = assign(problem, geometry.rounded(centers))
    for n_iter in range(1, settings.max_iter + 1):
        if out_of_time():
            break
        medians = geometry.medians(solution.served, solution.labels, solution.centers, True)
        moved = assign(problem, geometry.rounded(medians))
        gain = solution.objective - moved.objective
        solution = replace(moved if gain >= 0 else solution, n_iter=n_iter)
        is_small = gain <= settings.last_step * solution.objective
        if is_small or solution.objective - TUNING.lookahead * gain > target:
            break
    return solution


def _losses(problem: Problem[Medians], solution: Solution) -> Floats:
    """Return what it would cost to close each centre, if the others stayed where they are."""
    centers, labels, caps = solution.centers, solution.labels, problem.caps(solution.costs)
    rises = np.minimum(_rivals(problem.geometry, centers, labels)[1], caps)
    rises -= np.minimum(solution.costs, caps)
    return np.bincount(labels, problem.weights * rises, len(centers)).astype(np.float64)


def _least_useful(geometry: Medians, centers: Floats, losses: Floats, count: int) -> Indices:
    """Return the centres of the least losses, but if possible never one and its nearest."""
    order = np.argsort(losses, kind="stable")
    heirs = _rivals(geometry.with_rows(centers), centers, np.arange(len(centers)))[0]
    closed: list[int] = []
    is_needed = np.zeros(len(centers), dtype=bool)
    for center in order.tolist():
        if len(closed) < count and not is_needed[center]:
            closed.append(center)
            is_needed[heirs[center]] = True
    return np.concatenate([closed, order[~np.isin(order, closed)]])[:count].astype(np.intp)


def _rivals(geometry: Medians, centers: Floats, labels: Indices) -> tuple[Indices, Floats]:
    """Return each row's nearest centre but for that of its label, and its cost there."""
    rivals, costs = np.empty_like(labels), np.empty(len(labels))

    def fill(rows: slice) -> None:
        table = geometry.with_rows(geometry.X[rows]).costs(centers)
        table[labels[rows], np.arange(table.shape[1])] = np.inf
        rivals[rows], costs[rows] = table.argmin(axis=0), table.min(axis=0)

    thread_map(fill, chunks(len(labels), BLOCK // (16 * len(centers))))
    return rivals, costs
