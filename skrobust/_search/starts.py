"""First centres for a search, and new places for centres that serve no row."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skrobust._coresets.cells import spread_rows
from skrobust._model import Problem, Solution
from skrobust._model.sampling import draw, draw_distinct
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Centers

# Centres, or a function that picks them for the coreset on which the search runs.
Start: TypeAlias = Centers | Callable[[Problem, np.random.Generator], Centers]


@dataclass(frozen=True)
class Tuning:
    # Centres. Up to this many are added one by one. More are drawn in batches, which is quicker
    # and, once the search has run, no worse.
    max_greedy: int = 32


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
        costs, centers = (
            np.minimum(costs, table[best]),
            np.concatenate([centers, candidates[[best]]]),
        )
    return centers


def without_idle_centers(
    problem: Problem,
    solution: Solution,
    descend: Callable[[Centers], Solution],
    rng: np.random.Generator,
) -> Solution:
    """Move the centres that serve no row to rows that cost most, for as long as that helps.

    Under a minimum size fewer centres can be cheaper, and the search decides on their number.
    """
    n_wanted = min(problem.n_clusters, problem.n_rows)
    while problem.cluster_sizes[0] == 0:
        used = solution.centers[solution.loads > 0]
        n_idle = n_wanted - problem.fixed.n_open(used)
        if n_idle <= 0 or len(used) == 0:
            break
        rows = replace(problem.costliest_rows(solution, n_wanted), n_clusters=len(used) + n_idle)
        if not rows.geometry.nearest(used)[1].any():
            break
        centers = completed(rows, used, rng)
        if len(centers) < problem.constraint.center_range(problem.n_rows)[0]:
            break
        found = descend(centers)
        n_more = np.count_nonzero(found.loads) - len(used)
        if not (found.objective, -n_more) < (solution.objective, 0):
            break
        solution = found
    return solution
