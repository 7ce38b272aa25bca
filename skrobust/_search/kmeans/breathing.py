"""The search for free centres on wide rows, where no distance can be skipped.

It follows Fritzke, "Breathing k-means": a round opens many centres at once, descends, closes as
many of the least useful, and descends again. Here the descents are Hartigan's, and each starts
warm, as in simulated annealing. All steps are matrix products or short lists.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._assign import assign
from skrobust._coresets.importance import importance_sample
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw_distinct
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.kmeans.hartigan import Rows, State
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The share of the centres that the first round opens, and the fewest. A round that fails
    # halves their number.
    depth: float = 0.15
    min_depth: int = 2
    # In shares of a row's mean cost: the temperatures of a descent's first passes.
    temperatures: tuple[float, ...] = (0.3, 0.08)
    # Multiples of `tol`. A descent within a round needs only to show whether the round paid.
    round_tol: float = 30.0
    # Multiples of `tol`. The last descent ends at a pass that gains this, which leaves about `tol`.
    final_tol: float = 0.3
    # Rows from which the first centres are drawn: at least so many, and so many for each centre.
    min_seeded: int = 1000
    seeded_per_center: int = 8
    # Rows of the sample on which the rounds run: at least so many, and so many for each centre.
    # With fewer, the centres fit the sample's noise. It is used if it has half of the rows at most.
    min_sampled: int = 8000
    sampled_per_center: int = 200
    # By default there are as many rounds as `default_work` multiply-adds pay for, within the two
    # limits. The first few gain most, and further ones are worth it only where they are cheap.
    default_work: float = 7e8
    min_rounds: int = 5
    max_rounds: int = 30
    # What a row costs in a pass besides its products, in columns and in centres.
    extra_columns: int = 50
    extra_centers: int = 100


TUNING = Tuning()


class BreathingMoves:
    """Rounds that open and close many centres. A round that does not lower the cost is undone."""

    def __init__(self, problem: Problem[Means], settings: Settings, is_seeded: bool) -> None:
        self.problem, self.settings, self.rows = problem, settings, Rows.of(problem)
        self.is_seeded = is_seeded
        self.depth = self.first_depth = max(
            int(TUNING.depth * problem.n_clusters), TUNING.min_depth
        )
        work = (problem.n_clusters + TUNING.extra_centers) * (
            problem.geometry.width + TUNING.extra_columns
        )
        affordable = TUNING.default_work // (work * problem.n_rows)
        self.default_rounds = int(np.clip(affordable, TUNING.min_rounds, TUNING.max_rounds))
        self.patience = self.default_rounds // 5 + 1
        if problem.n_clusters == 1 and not problem.can_drop:
            self.patience = 0

    @property
    def objective(self) -> float:
        return self.state.objective

    @property
    def centers(self) -> Floats:
        return self.rows.centers(self.state)

    def descend(self, centers: Floats) -> None:
        self.state = self.rows.state_from(centers, self.is_seeded)
        self.n_iter = self._descend(self.state, self.settings.max_iter, ())

    def perturb(self, rng: np.random.Generator) -> None:
        problem, rows, state = self.problem, self.rows, self.state
        n_missing = min(problem.n_clusters, problem.n_rows) - len(state.masses)
        new = draw_distinct(
            problem.weights * problem.capped(state.costs), self.depth + n_missing, rng
        )
        state = rows.with_singletons(state, new)
        self._descend(state, 1, TUNING.temperatures)
        state = rows.without(
            state, self._least_useful(state, len(state.masses) - problem.n_clusters)
        )
        self._descend(state, self.settings.max_iter, TUNING.temperatures)
        if state.objective < self.objective:
            self.state = state
        else:
            self.depth = self.depth // 2 or self.first_depth

    def _descend(self, state: State, max_iter: int, temperatures: tuple[float, ...]) -> int:
        return self.rows.descend(
            state, TUNING.round_tol * self.settings.tol, max_iter, temperatures
        )

    def _least_useful(self, state: State, count: int) -> Indices:
        """Return the clusters that are cheapest to close, but never one and its heir."""
        problem, is_in, n_clusters = self.problem, state.labels >= 0, len(state.masses)
        rises = problem.weights * (
            np.minimum(state.rivals, problem.caps(state.costs)) - state.costs
        )
        scattered = np.bincount(state.labels[is_in], rises[is_in], n_clusters)
        heirs, merged = self.rows.cheapest_merges(state)
        closed: list[int] = []
        is_needed = np.zeros(n_clusters, dtype=bool)
        order = np.argsort(np.minimum(scattered, merged), kind="stable")
        for cluster in order.tolist():
            if len(closed) < count and not is_needed[cluster]:
                closed.append(cluster)
                is_needed[heirs[cluster]] = True
        return np.concatenate([closed, order[~np.isin(order, closed)]])[: max(count, 0)].astype(
            np.intp
        )


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Breathe on all rows, or on a sample if they are many, and finish on all of them."""
    k = problem.n_clusters
    if not callable(start) and len(start) >= k:
        centers = start
    else:
        seeded = problem.sample(max(TUNING.min_seeded, TUNING.seeded_per_center * k), rng)
        centers = completed(_with_outliers_of(problem, seeded), start, rng)
    size = max(TUNING.min_sampled, TUNING.sampled_per_center * k)
    # Sparse rows share too few columns for a sample to stand in for them.
    if problem.n_rows >= 2 * size and not issparse(problem.geometry.X):
        sample = importance_sample(problem, centers, size, rng)
        centers = _breathe(sample, centers, callable(start), settings, rng).centers
        if settings.patience is None or settings.patience == 0:
            temperatures = TUNING.temperatures[-1:] if settings.patience is None else ()
            return polish(problem, centers, settings, temperatures)
    moves = _breathe(problem, centers, callable(start), settings, rng)
    return _finished(moves.rows, moves.state, centers, settings)


def _with_outliers_of(problem: Problem, sample: Problem) -> Problem:
    """Return the sample with a typical penalty and its share of the budget."""
    if not problem.can_drop:
        return sample
    share, penalty = sample.total_weight / problem.total_weight, np.median(problem.penalties)
    return Problem.of(
        sample.geometry, sample.n_clusters, sample.weights, penalty, share * problem.budget
    )


def _breathe(
    problem: Problem[Means],
    centers: Floats,
    is_seeded: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> BreathingMoves:
    moves = BreathingMoves(problem, settings, is_seeded)
    if settings.patience is None:
        settings = replace(settings, max_iter=min(settings.max_iter, moves.default_rounds))
    iterated_local_search(moves, centers, settings, rng)
    return moves


def polish(
    problem: Problem[Means],
    centers: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend from `centers` on all rows."""
    rows = Rows.of(problem)
    return _finished(rows, rows.state_from(centers), centers, settings, temperatures)


def _finished(
    rows: Rows,
    state: State,
    start: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend to the user's tolerance, and return the exact cost of the centres."""
    n_iter, problem = (
        rows.descend(state, TUNING.final_tol * settings.tol, settings.max_iter, temperatures),
        rows.problem,
    )
    solution = assign(problem, problem.geometry.rounded(rows.centers(state)))
    # Where float32 was too coarse for these rows, it may even have spoilt the start. So Lloyd's
    # steps in float64 go on from the better of the two.
    if abs(solution.objective - state.objective) > settings.tol * solution.objective:
        best = min(solution, assign(problem, start), key=lambda each: each.objective)
        return alternate(problem, best.centers, settings)
    return replace(solution, n_iter=n_iter)
