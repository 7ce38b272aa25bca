"""The search for free medians.

It follows Fritzke, "Breathing k-means": a round opens some centres, descends, closes as many of the
least useful, and descends again. Here a descent alternates between the nearest centres and rough
medians.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._coresets.importance import importance_sample
from skrobust._model import Medians, Problem, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw_distinct
from skrobust._runtime import chunks, thread_map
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
    # Rows of the sample on which the rounds run: at least so many, and so many for each centre.
    # With fewer, the centres fit the sample's noise. It is used if it has half of the rows at most.
    min_sampled: int = 8000
    sampled_per_center: int = 200
    # Rounds in a row without progress after which the search ends by default.
    patience: int = 5


TUNING = Tuning()


class MedianMoves:
    """Rounds that open and close several centres. A round that does not pay is undone."""

    def __init__(self, problem: Problem[Medians], settings: Settings) -> None:
        self.problem, self.settings = problem, settings.coarser(TUNING.round_tol)
        self.first_depth = max(int(TUNING.depth * problem.n_clusters), TUNING.min_depth)
        self.depth = self.first_depth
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
        problem, solution = self.problem, self.solution
        rows = draw_distinct(problem.weights * problem.capped(solution.costs), self.depth, rng)
        centers = np.concatenate([solution.centers, problem.geometry.at(rows)])
        brief = replace(self.settings, max_iter=min(self.settings.max_iter, TUNING.open_steps))
        closed = _least_useful(problem, opened := _descend(problem, centers, brief), len(rows))
        found = _descend(problem, np.delete(opened.centers, closed, axis=0), self.settings)
        if found.objective < solution.objective:
            self.solution = found
        if found.objective >= solution.objective * (1 - self.settings.last_step):
            self.depth = self.depth // 2 or self.first_depth


def solve(
    problem: Problem[Medians], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on all rows, or on a sample if they are many, and finish on all of them."""
    centers, searched = completed(problem, start, rng), problem
    size = max(TUNING.min_sampled, TUNING.sampled_per_center * problem.n_clusters)
    if problem.n_rows >= 2 * size:
        searched = importance_sample(problem, centers, size, rng)
    centers = iterated_local_search(MedianMoves(searched, settings), centers, settings, rng)
    return polish(problem, centers, settings)


def polish(problem: Problem[Medians], centers: Floats, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, and end with exact medians."""
    rough = _descend(problem, centers, settings)
    return replace(alternate(problem, rough.centers, settings), n_iter=rough.n_iter)


def _descend(problem: Problem[Medians], centers: Floats, settings: Settings) -> Solution:
    def step(solution: Solution) -> Floats:
        clusters = solution.served, solution.labels, solution.centers
        return problem.geometry.medians(*clusters, is_rough=True)

    return alternate(problem, centers, settings, step)


def _least_useful(problem: Problem[Medians], solution: Solution, count: int) -> Indices:
    """Return the centres that are cheapest to close, but if possible no two that are neighbours."""
    centers, caps = solution.centers, problem.caps(solution.costs)
    rises = np.minimum(_rivals(problem.geometry, centers, solution.labels)[1], caps)
    rises -= np.minimum(solution.costs, caps)
    order = np.argsort(np.bincount(solution.labels, problem.weights * rises, len(centers)))
    heirs = _rivals(problem.geometry.with_rows(centers), centers, np.arange(len(centers)))[0]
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
