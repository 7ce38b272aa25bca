"""The search under limits on sizes or loads. It starts where the search without them ends.

Labels within limits on loads are hard to find, so every step hands its solution on to the next.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import TypeAlias

import numpy as np

from skrobust._assign import assign
from skrobust._assign.loads import arranged, improved, packing
from skrobust._assign.sizes import assigned
from skrobust._coresets.cells import tight_cells
from skrobust._model import Limits, Problem, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._runtime import out_of_time
from skrobust._search import iterated
from skrobust._search.alternation import descend
from skrobust._search.constrained import recutting
from skrobust._search.constrained.blocks import on_blocks
from skrobust._search.constrained.load_moves import SplitMoves, WholeMoves, may_split_rows
from skrobust._search.constrained.moves import Moves
from skrobust._search.iterated import Settings, best_of_rounds
from skrobust._search.starts import Start, completed
from skrobust._typing import Centers

Solver: TypeAlias = Callable[[Problem, Start, Settings, np.random.Generator], Solution]


@dataclass(frozen=True)
class Tuning:
    # Neighbouring centres in a block. Up to twice as many are searched at once, and more in blocks,
    # since a trial assigns every row of the clusters that it searches.
    block_size: int = 12
    # Cells of a coreset. Up to half as many rows more are searched as they are.
    n_cells: int = 1500
    # Multiply-adds in one assignment of all rows, times the rounds on blocks.
    block_work: int = 2**31
    # Centres times those rounds under loads, where a trial takes far longer than its costs.
    load_work: int = 2**12
    # Columns up to which the rest of an assignment takes longer than its costs.
    narrow: int = 16
    # Steps on all rows after a round on blocks, and the least rounds on narrow rows.
    n_steps: int = 3


TUNING = Tuning()
cheapest = partial(min, key=attrgetter("objective"))


def solve(
    solve_relaxed: Solver,
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Solve without the limits, and if that breaks them, search on from there under them."""
    most = problem.center_range[1] + len(problem.fixed)
    problem = replace(problem, n_clusters=min(problem.n_clusters, most))
    count, weights = first_count(problem), problem.weights
    relaxed = replace(problem.without_limits(), n_clusters=max(count, len(problem.fixed)))
    first = start if callable(start) else start[:count]
    found = solve_relaxed(relaxed, first, settings, rng)
    is_few, is_settled = problem.n_clusters <= 2 * TUNING.block_size, False
    if is_evened := not is_few and recutting.suits(problem, found):
        solution, is_settled = recutting.evened(problem, found, settings)
    else:
        solution = _started(problem, _assignable(problem, found.centers[found.loads > 0]))
    if weights.min() < weights.max() and (is_heavy := problem.dropped(weights) > 0).any():
        # The relaxation above may drop many light rows in place of each heavy one. Here it is
        # taken that the heaviest rows are those to drop, so they pull no harder than others.
        light = np.minimum(weights, weights[~is_heavy].max())
        limits = Limits(problem.penalties, float(is_heavy.sum() * light.mean()))
        other = solve_relaxed(replace(relaxed, weights=light, limits=limits), first, settings, rng)
        solution = cheapest(polish(problem, one.centers, settings) for one in (found, other))
    elif count == problem.n_clusters and solution.objective <= found.objective * (1 + 1e-12):
        return replace(solution, n_iter=found.n_iter)
    if not callable(start):
        solution = cheapest(polish(problem, start, settings), solution)
    if solution.objective == np.inf:
        packed = packing(problem.limits, min(problem.n_clusters, problem.geometry.n_places))
        solution = assign(problem, _assignable(problem, found.centers, packed.n_clusters))
    if solution.objective == np.inf:
        return solution
    if is_evened and not settings.patience and _work(problem) > TUNING.block_work:
        return solution if is_settled else settled(problem, solution, settings)
    if is_few:
        solution = search_few(problem, solution, rng, settings, settings.max_iter)
    else:
        brief = replace(settings, max_iter=min(settings.max_iter, TUNING.n_steps))
        solution = search_blocks(problem, solution, settings, partial(settled, settings=brief), rng)
    return _finished(problem, settled(problem, solution, settings))


def polish(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Alternate between assignments of all rows and moves of the centres."""
    return settled(problem, _started(problem, problem.geometry.rounded(centers)), settings)


def settled(problem: Problem, solution: Solution, settings: Settings) -> Solution:
    """Move the centres and assign the rows again, while that lowers the cost enough."""

    def step(solution: Solution) -> Solution:
        centers = problem.geometry.rounded(problem.best_centers(solution))
        return assign(problem, centers, solution)

    is_dear = problem.traits & (Trait.SITES | Trait.LOADS) or _work(problem) > TUNING.block_work
    settings = settings.for_dear_steps() if is_dear else settings
    return descend(solution, step, settings) if solution.objective < np.inf else solution


def _work(problem: Problem) -> int:
    """Return the multiply-adds in one table of all costs."""
    return problem.n_rows * problem.n_clusters * problem.geometry.width


def first_count(problem: Problem) -> int:
    """Return the centres to start with. Unequal rows overshoot a minimum by about half a row."""
    limits = problem.limits
    if limits.sample_demand is None or (lower := limits.load_range[0]) == 0:
        return problem.n_clusters
    count = math.ceil(limits.demands.sum() / (lower + limits.demands.mean() / 2))
    return min(max(count, problem.center_range[0]), problem.n_clusters)


def search_few(
    problem: Problem, start: Solution, rng: np.random.Generator, settings: Settings, n_rounds: int
) -> Solution:
    """Search on from a solution, on all rows if they are few, and else on a coreset."""
    geometry, limits = problem.geometry, problem.limits
    small, cells, places = problem, np.arange(problem.n_rows), Restriction()
    if problem.n_rows * geometry.n_places > (1.5 * TUNING.n_cells) ** 2:
        coreset = tight_cells(problem, TUNING.n_cells, rng)
        needed = np.concatenate([start.centers, problem.fixed.closed(start.centers)])
        places = geometry.near(np.unique(coreset.anchors), needed, TUNING.n_cells)
        small, cells = coreset.coreset(problem).restricted(places), coreset.labels
    if limits.sample_demand is None:
        moves = Moves(small, settings, limits, np.bincount(cells))
    elif small is not problem or may_split_rows(problem):
        moves = SplitMoves(small, settings, limits, np.bincount(cells))
    else:
        moves = WholeMoves(problem, settings, start)
    rounds = moves.rounds(places.into(start.centers), rng)
    best = best_of_rounds(rounds, replace(settings, max_iter=n_rounds))

    centers, labels = places.out_of(best.centers), best.flows.argmax(axis=1)[cells]
    costs = geometry.costs_at(centers, labels)
    found = assigned(problem, centers, labels, costs, best.multipliers * moves.scale)
    if small is not problem or not problem.obeys(found):
        found = assign(problem, centers, found)
    return cheapest(found if found.objective < np.inf else assign(problem, centers), start)


def search_blocks(
    problem: Problem,
    solution: Solution,
    settings: Settings,
    between: Callable[[Problem, Solution], Solution],
    rng: np.random.Generator,
) -> Solution:
    """Search blocks of neighbouring clusters, with other borders in each round.

    `between` improves the whole solution before each round.
    """

    improve = partial(search_few, settings=settings, n_rounds=1)

    def rounds(solution: Solution) -> Iterator[Solution]:
        while True:
            yield (solution := between(problem, solution))
            solution = on_blocks(problem, solution, TUNING.block_size, improve, rng)

    # On wide rows the rounds gain little and take long.
    width, n_rounds = max(problem.geometry.width, TUNING.narrow), settings.max_iter
    has_loads = Trait.LOADS in problem.traits
    if settings.patience is None:
        affordable = TUNING.block_work // (problem.n_rows * problem.n_clusters * width)
        n_rounds = min(n_rounds, max(affordable, (TUNING.n_steps + 1) * TUNING.narrow // width, 1))
        if has_loads:
            n_rounds = min(n_rounds, TUNING.load_work // len(solution.centers))
    # Labels under loads depend on luck too, so a round that gains little says less.
    settings = replace(settings.coarser(3 if has_loads else 10), max_iter=n_rounds)
    patience = None if has_loads else iterated.TUNING.second_patience
    return best_of_rounds(rounds(solution), settings, patience)


def _started(problem: Problem, centers: Centers) -> Solution:
    """Return the best assignment to the centres, in the order given or in one that suits."""
    centers = problem.geometry.distinct(centers)
    starts = [_assignable(problem, centers)]
    is_usable = len(centers) >= problem.center_range[0] and problem.allows_order(centers)
    if is_usable and not np.array_equal(centers, starts[0]):
        starts.append(centers)
    return cheapest(assign(problem, start) for start in starts)


def _assignable(problem: Problem, centers: Centers, count: int = 0) -> Centers:
    """Return different centres in a suitable order, with more added until the rows may fit."""
    centers, count = problem.geometry.distinct(centers), max(count, problem.center_range[0])
    if len(centers) < count or not problem.allows_order(centers):
        centers = problem.fixed.first(centers)[0][: problem.n_clusters]
    if len(centers) < count:
        relaxed = replace(problem.without_limits(), n_clusters=count)
        centers = completed(relaxed, centers, np.random.default_rng(0))
    while len(centers) < count:  # there are more clusters than rows, so some stay empty
        centers = np.concatenate([centers, problem.geometry.unused(centers[:1], centers)])
    return arranged(problem, centers)


def _finished(problem: Problem, solution: Solution) -> Solution:
    """Give labels that need not be the best a longer search, and then move the centres to them."""
    if Trait.LOADS not in problem.traits:
        return solution
    if not out_of_time():
        solution = replace(improved(problem, solution.centers, solution), n_iter=solution.n_iter)
    return cheapest(solution, problem.moved(solution, problem.best_centers(solution)))
