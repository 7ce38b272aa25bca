"""The search for free centres in any geometry, after Fritzke, "Breathing k-means".

A round opens some centres, descends, closes as many of the least useful, and descends again. Here
a descent alternates between the nearest centres and better places for them. So it needs only the
interface `Geometry`, and serves medians and every geometry that has no search of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skrobust._coresets import sizing
from skrobust._coresets.cells import cell_means
from skrobust._coresets.importance import importance_sample
from skrobust._model import Problem, Solution, Trait
from skrobust._model.sampling import draw_distinct
from skrobust._runtime import out_of_time
from skrobust._search import iterated, modes
from skrobust._search.alternation import LOOKAHEAD, alternate, descend
from skrobust._search.iterated import Settings, best_of_rounds, misjudged
from skrobust._search.starts import Start, closing_losses, completed
from skrobust._typing import Centers, Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The share of the centres that the first round opens. A round that fails halves their number.
    depth: float = 0.15
    # Multiples of `tol`. A descent within a round needs only to show whether the round paid.
    round_tol: float = 30.0
    # The most forced swaps that follow a round that fails. There are fewer where passes are dear.
    max_swaps: int = 4


TUNING = Tuning()


def solve(problem: Problem, start: Start, settings: Settings, rng: np.random.Generator) -> Solution:
    """Search on cells if the rows are narrow, then on the rows or a sample, and finish on all."""
    has_cells = Trait.MEDIANS in problem.traits and sizing.suits_cells(problem)
    if has_cells := has_cells and sizing.CELLS.pays_for(problem) and settings.patience != 0:
        centers = _search_cells(problem, start, settings, rng)
    else:
        centers = completed(problem, start, rng)
    searched = importance_sample(problem, centers, rng)
    n_swaps, patience = _n_swaps(searched), None if has_choice(problem) else 0
    if has_cells:
        # The means of cells lie nearer to the centres than their rows, and so misjudge which rows
        # are dropped. Otherwise rounds on the rows find nothing more.
        n_swaps, patience = 0, iterated.TUNING.second_patience * problem.can_drop
    found = best_of_rounds(_rounds(searched, centers, n_swaps, settings, rng), settings, patience)
    return polish(problem, found.centers, settings)


def _search_cells(
    problem: Problem, start: Start, settings: Settings, rng: np.random.Generator
) -> Centers:
    """Return the centres of a search on cells, or those of a given start if they cost less."""
    small = cell_means(problem, sizing.CELLS(problem.n_clusters), rng)[0]
    # Fine progress on cells says little about the rows, so they get half of the swaps.
    n_swaps = (_n_swaps(small) + 1) // 2
    rounds = _rounds(small, completed(small, start, rng), n_swaps, settings, rng)
    found = best_of_rounds(rounds, settings.for_dear_steps(), None if has_choice(problem) else 0)
    options = [found.centers] if callable(start) else [found.centers, start]
    options = [completed(problem, each, rng) for each in options]
    return min(options, key=lambda each: problem.nearest(each).objective)


def polish(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Descend from `centers` on all rows, and end with the best centre of each cluster."""
    rough = _settle(problem, centers, settings)
    return replace(alternate(problem, rough.centers, settings), n_iter=rough.n_iter)


def has_choice(problem: Problem) -> bool:
    """Tell whether a descent can end anywhere but at the optimum."""
    return problem.n_clusters > 1 or problem.can_drop


def depths(n_clusters: int) -> Iterator[int]:
    """Yield how many centres a round opens at first, and after each round that fails."""
    depth = first = max(int(TUNING.depth * n_clusters), 2)
    while True:
        yield depth
        depth = depth // 2 or first


def least_useful(losses: Floats, heirs: Indices, count: int) -> Indices:
    """Return the centres of the least losses, but if possible never one and its heir."""
    order = np.argsort(losses, kind="stable")
    closed: list[int] = []
    is_needed = np.zeros(len(losses), dtype=bool)
    for center in order.tolist():
        if len(closed) < count and not is_needed[center]:
            closed.append(center)
            is_needed[heirs[center]] = True
    return np.concatenate([closed, order[~np.isin(order, closed)]])[: max(count, 0)].astype(np.intp)


def _n_swaps(problem: Problem) -> int:
    return int(np.clip(sizing.spare_passes(problem) // (2 * LOOKAHEAD), 1, TUNING.max_swaps))


def _rounds(
    problem: Problem, centers: Centers, n_swaps: int, settings: Settings, rng: np.random.Generator
) -> Iterator[Solution]:
    """Breathe, and after each breath that fails, force `n_swaps` swaps of a single centre."""
    settings, next_depths = settings.coarser(TUNING.round_tol), depths(problem.n_clusters)
    solution, depth = _settle(problem, centers, settings), next(next_depths)
    while True:
        yield solution
        enough = solution.objective * (1 - settings.last_step)
        solution = _breath(problem, solution, depth, False, settings, rng)
        if solution.objective >= enough:
            depth = next(next_depths)
            for _ in range(n_swaps):
                if not out_of_time():
                    solution = _breath(problem, solution, 1, True, settings, rng)


def _breath(
    problem: Problem,
    before: Solution,
    count: int,
    is_forced: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Open centres on costly rows and close as many. Return the result if it costs less.

    If the change `is_forced`, those that close are old ones, and chance has a say in which.
    """
    geometry = problem.geometry
    rows = draw_distinct(problem.weights * problem.capped(before.costs), count, rng)
    brief = replace(settings, max_iter=min(settings.max_iter, LOOKAHEAD))
    opened = _descend(problem, np.concatenate([before.centers, geometry.at(rows)]), brief)
    centers = opened.centers
    losses = closing_losses(problem, opened)
    if is_forced:
        losses = misjudged(losses, rng)
        losses[len(before.centers) :] = np.inf
    among_centers = geometry.with_rows(geometry.points(centers))
    heirs = among_centers.nearest_other(centers, np.arange(len(centers)))[0]
    centers = np.delete(centers, least_useful(losses, heirs, len(rows)), axis=0)
    found = _settle(problem, centers, settings, before.objective)
    return found if found.objective < before.objective else before


def _settle(
    problem: Problem, centers: Centers, settings: Settings, target: float = np.inf
) -> Solution:
    """Descend, and for prototypes go on by changes of single categories."""

    def step(solution: Solution) -> Solution:
        changed = modes.changed(problem, solution)
        return solution if changed is None else _descend(problem, changed, settings)

    found = _descend(problem, centers, settings, target)
    return descend(found, step, settings, target) if modes.can_change(problem) else found


def _descend(
    problem: Problem, centers: Centers, settings: Settings, target: float = np.inf
) -> Solution:
    geometry = problem.geometry

    def step(solution: Solution) -> Solution:
        better = geometry.better_centers(solution.served, solution.labels, solution.centers)
        return problem.nearest(geometry.rounded(better))

    return descend(problem.nearest(geometry.rounded(centers)), step, settings, target)
