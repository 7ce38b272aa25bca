"""The search for means of wide rows, where no distance can be skipped.

Its rounds breathe, as in `_search.breathing`. Here the descents are Hartigan's, and each starts
warm, as in simulated annealing. All steps are matrix products or short lists.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets import sizing
from skrobust._coresets.importance import importance_sample
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw_distinct
from skrobust._search import breathing, iterated
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, best_of_rounds
from skrobust._search.kmeans.hartigan import Float32Rows, Partition
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # In shares of a row's mean cost: the temperatures of a descent's first passes.
    temperatures: tuple[float, ...] = (0.3, 0.08)
    # Multiples of `tol`. The last descent ends at a pass that gains this, which leaves about `tol`.
    final_tol: float = 0.3
    # By default there are as many rounds as are cheap, up to this. The first few gain most.
    max_rounds: int = 30


TUNING = Tuning()


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Breathe on all rows, or on a sample if they are many, and finish on all of them."""
    if not callable(start) and len(start) >= problem.n_clusters:
        centers = start
    else:
        centers = completed(_rough_sample(problem, rng), start, rng)
    # Sparse rows share too few columns for a sample to stand in for them.
    if sizing.SAMPLE.pays_for(problem) and not issparse(problem.geometry.X):
        sample = Float32Rows.of(importance_sample(problem, centers, rng))
        centers = sample.centers(_search(sample, centers, callable(start), settings, rng))
        if not settings.patience:
            temperatures = TUNING.temperatures[-1:] if settings.patience is None else ()
            return polish(problem, centers, settings, temperatures)
    rows = Float32Rows.of(problem)
    return _finished(
        rows, _search(rows, centers, callable(start), settings, rng), centers, settings
    )


def polish(
    problem: Problem[Means],
    centers: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend from `centers` on all rows."""
    rows = Float32Rows.of(problem)
    return _finished(rows, rows.around(centers), centers, settings, temperatures)


def _rough_sample(problem: Problem, rng: np.random.Generator) -> Problem:
    """Return rows for the first centres, with a typical penalty and their share of the budget."""
    sample = problem.sample(sizing.ROUGH(problem.n_clusters), rng)
    if not problem.can_drop:
        return sample
    penalties = np.full(sample.n_rows, np.median(problem.penalties))
    return sample.with_limits(penalties=penalties).with_budget_share(problem.budget_share)


def _search(
    rows: Float32Rows,
    centers: Floats,
    is_seeded: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> Partition:
    rounds = _rounds(rows, rows.around(centers, is_seeded), settings, rng)
    fewest = iterated.TUNING.patience
    n_rounds = int(np.clip(sizing.spare_passes(rows.problem), fewest, TUNING.max_rounds))
    if settings.patience is None:
        settings = replace(settings, max_iter=min(settings.max_iter, n_rounds))
    patience = n_rounds // fewest + 1 if breathing.has_choice(rows.problem) else 0
    return best_of_rounds(rounds, settings, patience)


def _rounds(
    rows: Float32Rows, partition: Partition, settings: Settings, rng: np.random.Generator
) -> Iterator[Partition]:
    """Open and close many clusters at once. A round that does not lower the cost is undone."""
    problem, tol = rows.problem, breathing.TUNING.round_tol * settings.tol
    rows.descend(partition, tol, settings.max_iter)
    for depth in breathing.depths(problem.n_clusters):
        while True:
            yield partition
            n_missing = min(problem.n_clusters, problem.n_rows) - len(partition.masses)
            scores = problem.weights * problem.capped(partition.costs)
            found = rows.with_singletons(partition, draw_distinct(scores, depth + n_missing, rng))
            rows.descend(found, tol, 1, TUNING.temperatures)
            found = rows.without(found, _least_useful(rows, found))
            rows.descend(found, tol, settings.max_iter, TUNING.temperatures)
            if not found.objective < partition.objective:
                break
            partition = found


def _least_useful(rows: Float32Rows, partition: Partition) -> Indices:
    """Return the surplus clusters that are cheapest to scatter or to merge."""
    problem, costs, is_in = rows.problem, partition.costs, partition.labels >= 0
    rises = problem.weights * (np.minimum(partition.rivals, problem.caps(costs)) - costs)
    heirs, merged = rows.cheapest_merges(partition)
    losses = np.minimum(np.bincount(partition.labels[is_in], rises[is_in], len(heirs)), merged)
    return breathing.least_useful(losses, heirs, len(heirs) - problem.n_clusters)


def _finished(
    rows: Float32Rows,
    partition: Partition,
    start: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend to the user's tolerance, and return the exact cost of the centres."""
    problem, tol = rows.problem, TUNING.final_tol * settings.tol
    n_iter = rows.descend(partition, tol, settings.max_iter, temperatures)
    solution = problem.nearest(problem.geometry.rounded(rows.centers(partition)))
    # Where float32 was too coarse for these rows, it may even have spoilt the start. So Lloyd's
    # steps in float64 go on from the better of the two.
    if abs(solution.objective - partition.objective) > settings.tol * solution.objective:
        best = min(solution, problem.nearest(start), key=lambda each: each.objective)
        return alternate(problem, best.centers, settings)
    return replace(solution, n_iter=n_iter)
