"""The search for means of wide rows, where no distance can be skipped.

Its rounds breathe, as in `_search.breathing`. Here the descents are Hartigan's, and each starts
warm, as in simulated annealing. Many clusters grow out of fewer, and a row is then compared only
with the neighbours of its own.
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
from skrobust._search.kmeans import neighbors
from skrobust._search.kmeans.hartigan import Float32Rows, Partition
from skrobust._search.starts import Start, completed, default_start
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # In multiples of a typical row's margin: the temperatures of a descent's first passes. Of
    # the two descents in a round, the one that has less to repair leaves one out.
    temperatures: tuple[float, ...] = (1.0, 0.7, 0.4)
    # Multiples of `tol`. The last descent ends at a pass that gains this, which leaves about `tol`.
    final_tol: float = 0.3
    # By default there are as many rounds as are cheap, up to this. The first few gain most.
    max_rounds: int = 30
    # Many clusters start from fewer, which are multiplied by this.
    growth: int = 8
    # With more centres than this, the cost is far below that of any restarts and each pass takes
    # long. So by default there are fewer rounds in proportion, and descents end sooner.
    many_centers: int = 256


TUNING = Tuning()


def solve(
    problem: Problem[Means], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Breathe on all rows, or on a sample if they are many, and finish on all of them."""
    if not callable(start) and len(start) >= problem.n_clusters:
        centers = start
    else:
        is_grown = start is default_start and _is_crowded(problem)
        first = replace(
            problem, n_clusters=problem.n_clusters // (TUNING.growth if is_grown else 1)
        )
        centers = completed(_rough_sample(first, rng), start, rng)
    final = last(problem, settings)
    # Sparse rows share too few columns for a sample to stand in for them.
    if sizing.SAMPLE.pays_for(problem) and not issparse(problem.geometry.X):
        sample = Float32Rows.of(importance_sample(problem, centers, rng))
        centers = sample.centers(_search(sample, centers, callable(start), settings, rng))
        if not settings.patience:
            temperatures = TUNING.temperatures[-1:] if settings.patience is None else ()
            return polish(problem, centers, final, temperatures)
    rows = Float32Rows.of(problem)
    return _finished(rows, _search(rows, centers, callable(start), settings, rng), centers, final)


def polish(
    problem: Problem[Means],
    centers: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend from `centers` on all rows."""
    rows = Float32Rows.of(problem)
    return _finished(rows, rows.around(centers), centers, settings, temperatures)


def _is_crowded(problem: Problem[Means]) -> bool:
    """Tell whether a pass compares a row with only some of the clusters."""
    k = problem.n_clusters
    return neighbors.n_neighbors(k) < k and not issparse(problem.geometry.X)


def _haste(problem: Problem) -> float:
    return max(problem.n_clusters / TUNING.many_centers, 1)


def _hastened(problem: Problem, settings: Settings) -> Settings:
    """Return settings under which a descent among thousands of clusters has one cold pass."""
    return settings.coarser(min(_haste(problem), 4) ** 3)


def last(problem: Problem, settings: Settings) -> Settings:
    """Return the settings of the last descent."""
    return settings if settings.patience else _hastened(problem, settings)


def round_tol(problem: Problem, settings: Settings) -> float:
    """Return the gain of a pass, as a share of the cost, at which a descent but the last ends."""
    return breathing.TUNING.round_tol * _hastened(problem, settings).tol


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
    partition = rows.around(centers, is_seeded)
    rounds = _rounds(rows, partition, settings, rng)
    fewest = iterated.TUNING.patience
    needed = max(round(fewest / _haste(rows.problem)), 1)
    n_rounds = int(np.clip(sizing.spare_passes(rows.problem), needed, TUNING.max_rounds))
    if settings.patience is None:
        n_left = n_rounds - _must_grow(rows.problem, partition)
        settings = replace(settings, max_iter=min(settings.max_iter, n_left))
    patience = n_rounds // fewest + 1 if breathing.has_choice(rows.problem) else 0
    return best_of_rounds(rounds, settings, patience)


def _rounds(
    rows: Float32Rows, partition: Partition, settings: Settings, rng: np.random.Generator
) -> Iterator[Partition]:
    """Open and close many clusters at once. A round that does not lower the cost is undone."""
    problem, warm = rows.problem, TUNING.temperatures
    tol = round_tol(problem, settings)

    def opened(partition: Partition, n_surplus: int) -> Partition:
        count = min(problem.n_clusters, problem.n_rows) + n_surplus - len(partition.masses)
        scores = problem.weights * problem.capped(partition.costs)
        return rows.with_singletons(partition, draw_distinct(scores, count, rng))

    def breath(
        partition: Partition, depth: int, opening: tuple[float, ...], closing: tuple[float, ...]
    ) -> Partition:
        found = opened(partition, depth)
        rows.descend(found, tol, 1, opening)
        found = _without_least_useful(rows, found)
        rows.descend(found, tol, settings.max_iter, closing)
        return found

    # Warm descents repair much, so a round can be twice as deep as with Lloyd's steps.
    depths = breathing.depths(2 * problem.n_clusters)
    depth = next(depths)
    if not _must_grow(problem, partition):
        rows.descend(partition, tol, settings.max_iter)
    elif settings.patience == 0:
        partition = opened(partition, 0)
        rows.descend(partition, tol, 0, warm[::2])
    else:  # a descent with just `n_clusters` would add little to the round that follows it
        rows.descend(partition, tol, 0, warm[:1])
        partition = breath(partition, depth, warm, warm[1:])
    while True:
        yield partition
        found = breath(partition, depth, warm[::2], warm)
        if found.objective < partition.objective:
            partition = found
        else:
            depth = next(depths)


def _must_grow(problem: Problem, partition: Partition) -> bool:
    """Tell whether the clusters are so few that the first descent includes a round."""
    return TUNING.growth * len(partition.masses) <= problem.n_clusters


def _without_least_useful(rows: Float32Rows, partition: Partition) -> Partition:
    """Close the surplus clusters that are cheapest to scatter or to merge."""
    problem, costs, is_in = rows.problem, partition.costs, partition.labels >= 0
    rises = problem.weights * (np.minimum(partition.rivals, problem.caps(costs)) - costs)
    heirs, merged = rows.cheapest_merges(partition)
    losses = np.minimum(np.bincount(partition.labels[is_in], rises[is_in], len(heirs)), merged)
    closed = breathing.least_useful(losses, heirs, len(heirs) - problem.n_clusters)
    return rows.without(partition, closed, heirs)


def _finished(
    rows: Float32Rows,
    partition: Partition,
    start: Floats,
    settings: Settings,
    temperatures: tuple[float, ...] = (),
) -> Solution:
    """Descend to the user's tolerance, and return the exact cost of the centres."""
    problem, tol = rows.problem, TUNING.final_tol * settings.tol
    if settings.patience == 0:  # among thousands of clusters, that leaves just one cold pass
        tol = TUNING.final_tol * _hastened(problem, settings).tol
    n_iter = rows.descend(partition, tol, settings.max_iter, temperatures)
    solution = problem.nearest(problem.geometry.rounded(rows.centers(partition)))
    # Where float32 was too coarse for these rows, it may even have spoilt the start. So Lloyd's
    # steps in float64 go on from the better of the two.
    # Among many clusters a lower cost means only that some rows have a centre beyond their lists.
    excess = solution.objective - partition.objective
    if (excess if _is_crowded(problem) else abs(excess)) > settings.tol * solution.objective:
        best = min(solution, problem.nearest(start), key=lambda each: each.objective)
        return alternate(problem, best.centers, settings)
    return replace(solution, n_iter=n_iter)
