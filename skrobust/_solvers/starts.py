"""First centres for the search."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from skrobust._problem import FreeSpace, Problem, SiteSpace
from skrobust._problem.sampling import draw, draw_distinct, spread_rows
from skrobust._problem.spaces import MAX_TABLE
from skrobust._problem.summary import micro_clusters
from skrobust._solvers.primal_dual import primal_dual_start
from skrobust._typing import Centers, Floats

# Centres, or a function that picks them for the summary on which the search runs.
Start: TypeAlias = Centers | Callable[[Problem, np.random.Generator], Centers]


def random_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Put centres on rows drawn by weight."""
    return problem.space.at(draw_distinct(problem.weights, problem.n_clusters, rng))


def greedy_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Draw the first centre of k-means++, to which `completed` adds the others."""
    return problem.space.at(draw(problem.weights, 1, rng))


def paper_start(problem: Problem, rng: np.random.Generator) -> Centers:
    """Run the primal-dual method on a summary with a few rows for each centre."""
    size, space = max(200, 3 * problem.n_clusters), problem.space
    if size**2 > MAX_TABLE // 8:
        return space.at(spread_rows(problem, problem.n_clusters, rng))
    small, rows = problem, np.arange(problem.n_rows)
    if problem.n_rows > size:
        cells = micro_clusters(problem, size, rng)
        small, rows = cells.collapse(problem), cells.seeds
    if problem.budget > 0:  # the method knows only penalties
        threshold = problem.evaluate(random_start(problem, rng)).threshold
        small = replace(small, penalties=np.full(small.n_rows, threshold), budget=0.0)
    if isinstance(space, FreeSpace):
        return space.at(rows[primal_dual_start(small.in_space(small.space.on_sites()))])
    sites = np.unique(space.at(rows))
    return sites[primal_dual_start(small.in_space(small.space.keep_sites(sites)))]


def completed(problem: Problem, start: Start, rng: np.random.Generator) -> Centers:
    """Return the centres of `start`, with more added by greedy k-means++ up to `n_clusters`."""
    space, centers = problem.space, start(problem, rng) if callable(start) else start
    n_wanted = min(problem.n_clusters, problem.n_rows)
    if isinstance(space, SiteSpace):
        n_wanted = min(n_wanted, space.n_sites)
        centers = centers[np.sort(np.unique(centers, return_index=True)[1])]
    if len(centers) == 0:
        centers = greedy_start(problem, rng)
    if len(centers) >= n_wanted:
        return centers[:n_wanted]
    costs, added = space.nearest(centers)[1], [centers]
    for _ in range(n_wanted - len(centers)):
        capped = np.minimum(costs, _caps(problem, costs))
        candidates = space.at(draw(problem.weights * capped, 2 + int(math.log(n_wanted)), rng))
        if isinstance(space, SiteSpace):
            taken = np.concatenate(added)
            candidates = candidates[~np.isin(candidates, taken)]
            if len(candidates) == 0:
                candidates = np.setdiff1d(np.arange(len(taken) + 1), taken)[:1]
        table = space.costs(candidates)
        best = np.argmin(np.minimum(table, capped) @ problem.weights)
        costs = np.minimum(costs, table[best])
        added.append(candidates[[best]])
    return np.concatenate(added)


def _caps(problem: Problem, costs: Floats) -> Floats:
    """Return the most that each row can be made to pay, so that far rows attract no centre."""
    if problem.budget == 0:
        return problem.penalties
    return np.full(len(costs), np.max(costs, where=problem.dropped(costs) == 0, initial=0.0))
