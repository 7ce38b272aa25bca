"""First centres for a search, and new places for centres that serve no row or little purpose."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skrobust._assign import assign
from skrobust._coresets import sizing
from skrobust._coresets.cells import spread_rows
from skrobust._model import Problem, Solution, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw, draw_distinct
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._typing import Centers, Floats

# Centres, or a function that picks them for the coreset on which the search runs.
Start: TypeAlias = Centers | Callable[[Problem, np.random.Generator], Centers]


@dataclass(frozen=True)
class Tuning:
    # Centres. Up to this many are added one by one. More are drawn in batches, which is quicker
    # and, once the search has run, no worse.
    max_greedy: int = 32
    # The dropped weight over the served, from which a search's own draws can miss a whole group.
    much_dropped: float = 0.5


TUNING = Tuning()


def random_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Put centres on rows drawn by weight."""
    return problem.geometry.at(draw_distinct(problem.weights, problem.n_clusters, rng))


def greedy_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Draw the first centre of k-means++, to which `completed` adds the others."""
    return problem.geometry.at(draw(problem.weights, 1, rng))


def default_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Seed by k-means++: greedily for few centres, and in batches for many."""
    if problem.n_clusters <= TUNING.max_greedy:
        return greedy_start(problem, rng)
    return problem.geometry.at(spread_rows(problem, problem.n_clusters, rng))


def completed(problem: Problem, start: Start, rng: np.random.Generator) -> Centers:
    """Return the centres of `start`, with more added by greedy k-means++ up to `n_clusters`."""
    geometry = problem.geometry
    centers = geometry.distinct(start(problem, rng) if callable(start) else start)
    n_wanted = min(problem.n_clusters, problem.n_rows, geometry.n_places)
    if len(centers) == 0:
        centers = greedy_start(problem, rng)
    if len(centers) >= n_wanted:
        return centers[:n_wanted]
    costs = geometry.nearest(centers)[1]
    while len(centers) < n_wanted:
        stop_if_cancelled()
        capped = problem.capped(costs)
        rows = draw(problem.weights * capped, 2 + int(math.log(n_wanted)), rng)
        candidates = geometry.unused(geometry.at(rows), centers)
        table = geometry.costs(candidates)
        best = np.argmin(np.minimum(table, capped) @ problem.weights)
        costs = np.minimum(costs, table[best])
        centers = np.concatenate([centers, candidates[[best]]])
    return centers


def without_idle_centers(
    problem: Problem,
    solution: Solution,
    descend: Callable[[Centers], Solution],
    rng: np.random.Generator,
) -> Solution:
    """Move the centres that serve no row to rows that cost most, for as long as that helps.

    Under a minimum size or opening costs fewer centres can be cheaper, and the search decides on
    their number. So it does for k-center.
    """
    n_wanted = min(problem.n_clusters, problem.n_rows)
    while problem.cluster_sizes[0] == 0 and not problem.traits & (Trait.FACILITIES | Trait.MINIMAX):
        used = solution.centers[solution.loads > 0]
        n_idle = n_wanted - problem.fixed.n_open(used)
        if n_idle <= 0:
            break
        rows = replace(problem.costliest_rows(solution, n_wanted), n_clusters=len(used) + n_idle)
        if len(used) > 0 and not rows.geometry.nearest(used)[1].any():
            break
        centers = completed(rows, used, rng)
        if len(centers) < problem.center_range[0]:
            break
        # A descent in float32 can lose light rows beside heavy ones, and so end above its start.
        if (found := descend(centers)).objective >= solution.objective:
            unmoved = problem.rounded(assign(problem, centers))
            found = min(found, unmoved, key=lambda one: one.objective)
        # More centres at the same cost are progress, unless no centre was worth opening at all.
        n_more = np.count_nonzero(found.loads) - len(used) if len(used) > 0 else 0
        if not (found.objective, -n_more) < (solution.objective, 0):
            break
        solution = found
    return solution


def with_missed_groups(
    problem: Problem,
    solution: Solution,
    descend: Callable[[Centers], Solution],
    rng: np.random.Generator,
) -> Solution:
    """Where many rows are dropped, move centres to groups among those, for as long as that helps.

    All dropped rows pay alike, so a draw by cost finds a group in much noise only by luck.
    """
    for _ in range(len(solution.centers)):
        dropped, served = problem.weights - solution.served, solution.served.sum()
        if not 0 < TUNING.much_dropped * served <= dropped.sum() or out_of_time():
            break
        # As many are tried as one block of costs holds, which finds a group all but surely.
        rows = np.unique(draw(dropped, BLOCK // sizing.ROUGH(problem.n_clusters) + 1, rng))
        centers = _best_swap(problem, solution, problem.geometry.at(rows), rng)
        if centers is None or (found := descend(centers)).objective >= solution.objective:
            break
        solution = found
    return solution


def _best_swap(
    problem: Problem, solution: Solution, candidates: Centers, rng: np.random.Generator
) -> Centers | None:
    """Put the candidate that gains most in place of the centre missed least, if that may pay."""
    rows, weights = np.arange(problem.n_rows), problem.weights
    if sizing.ROUGH.pays_for(problem):
        rows = np.sort(draw(weights, sizing.ROUGH(problem.n_clusters), rng))
        weights = np.ones(len(rows))
    priced = Problem.of(problem.geometry.take(rows), 1, weights, problem.caps(solution.costs)[rows])
    seen = priced.solution(solution.centers, solution.labels[rows], solution.costs[rows])
    paid = np.minimum(seen.costs, priced.penalties)
    gains = np.maximum(paid - priced.geometry.costs(candidates), 0.0) @ weights
    losses = closing_losses(priced, seen)
    if gains.max() <= losses.min():
        return None
    centers = solution.centers.copy()
    centers[losses.argmin()] = candidates[gains.argmax()]
    return problem.geometry.distinct(centers)


def closing_losses(problem: Problem, solution: Solution) -> Floats:
    """Return what it would cost to close each centre, if the others stayed where they are."""
    centers, labels, caps = solution.centers, solution.labels, problem.caps(solution.costs)
    rises = np.minimum(problem.geometry.nearest_other(centers, labels)[1], caps)
    rises -= np.minimum(solution.costs, caps)
    return np.bincount(labels, problem.weights * rises, len(centers)).astype(np.float64)
