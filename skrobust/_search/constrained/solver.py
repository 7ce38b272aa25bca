"""The search under size limits. It starts where the search without them ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skrobust._assign import assign
from skrobust._coresets.cells import tight_cells
from skrobust._coresets.neighborhoods import neighbor_blocks
from skrobust._model import FixedCenters, Limits, Problem, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import out_of_time, thread_map
from skrobust._search.alternation import alternate
from skrobust._search.constrained.moves import LimitedMoves, limits_of
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.starts import Start, completed
from skrobust._typing import Centers, Indices

Solver: TypeAlias = Callable[[Problem, Start, Settings, np.random.Generator], Solution]


@dataclass(frozen=True)
class Tuning:
    # Centres. Up to `max_together` are searched at once, and more in blocks of `block_size`
    # neighbours, since a trial assigns every row of the clusters that it searches.
    max_together: int = 24
    block_size: int = 12
    # Cells of a coreset. Up to half as many rows more are searched as they are.
    n_cells: int = 1500
    # Multiply-adds in one assignment of all rows, times the rounds on blocks. There are at least
    # `min_block_rounds` on narrow rows, and one on wide rows, where they gain little and take long.
    block_work: int = 2**31
    min_block_rounds: int = 4
    # Columns up to which the rest of an assignment takes longer than its costs.
    narrow: int = 16
    # Rounds on blocks without progress after which the search ends by default.
    block_patience: int = 2


TUNING = Tuning()


def solve(
    solve_relaxed: Solver,
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Solve without the limits, and if that breaks them, search on from there under them."""
    limits, weights = limits_of(problem), problem.weights
    problem = replace(problem, n_clusters=min(problem.n_clusters, limits.most + len(problem.fixed)))
    found = solve_relaxed(problem.without_limits(), start, settings, rng)
    starts = [found.centers[found.loads > 0]]
    if limits.budget > 0 and weights.min() < weights.max():
        # The relaxation above may drop many light rows in place of each heavy one. Here it is
        # taken that the heaviest rows are those to drop, so they pull no harder than others.
        light = np.minimum(weights, np.sort(weights)[-limits.budget - 1])
        budget = Limits(problem.penalties, limits.budget * float(light.mean()))
        lightened = replace(problem, weights=light, limits=budget)
        starts.append(solve_relaxed(lightened, start, settings, rng).centers)
    elif problem.is_feasible(problem.solution(found.centers, found.labels, found.costs)):
        return replace(assign(problem, found.centers), n_iter=found.n_iter)

    starts = [_assignable(problem, centers) for centers in starts]
    if problem.n_clusters <= TUNING.max_together:
        centers = search_few(problem, starts, settings, settings.max_iter, rng)
    else:
        width = max(problem.geometry.width, TUNING.narrow)
        affordable = TUNING.block_work // (problem.n_rows * problem.n_clusters * width)
        n_rounds = max(affordable, TUNING.min_block_rounds * TUNING.narrow // width, 1)
        n_rounds = n_rounds if settings.patience is None else settings.max_iter
        rounds = replace(settings.coarser(10), max_iter=min(n_rounds, settings.max_iter))
        centers = _cheapest(starts, lambda centers: assign(problem, centers).objective)
        centers = iterated_local_search(BlockMoves(problem, settings), centers, rounds, rng)
    return polish(problem, centers, settings)


def _cheapest(starts: list[Centers], cost: Callable[[Centers], float]) -> Centers:
    return min(starts, key=cost) if len(starts) > 1 else starts[0]


def polish(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Alternate between exact assignments of all rows and moves of the centres."""
    # A step among sites is much dearer than one of means, and gains less.
    settings = settings.coarser(10) if Trait.SITES in problem.traits else settings
    return alternate(problem, _assignable(problem, centers), settings)


def _assignable(problem: Problem, centers: Centers) -> Centers:
    """Return different centres, with more added or some left out until the rows fit them."""
    centers, limits = problem.geometry.distinct(centers), limits_of(problem)
    if len(centers) > limits.most:
        return assign(problem, centers).centers
    if len(centers) >= limits.fewest:
        return centers
    centers = np.concatenate([centers, problem.fixed.closed(centers)])
    relaxed = replace(problem.without_limits(), n_clusters=limits.fewest)
    return completed(relaxed, centers, np.random.default_rng(0))


def search_few(
    problem: Problem,
    starts: list[Centers],
    settings: Settings,
    n_rounds: int,
    rng: np.random.Generator,
) -> Centers:
    """Search from the best of `starts`, on all rows if they are few, and else on a coreset."""
    geometry, counts, places = problem.geometry, None, Restriction()
    if problem.n_rows * geometry.n_places > (1.5 * TUNING.n_cells) ** 2:
        cells = tight_cells(problem, TUNING.n_cells, rng)
        needed = np.concatenate([*starts, problem.fixed.closed(starts[0])])
        places = geometry.near(np.unique(cells.anchors), needed, TUNING.n_cells)
        problem, counts = cells.coreset(problem).restricted(places), np.bincount(cells.labels)
    moves = LimitedMoves(problem, settings, counts)

    def cost_after_descent(start: Centers) -> float:
        moves.descend(start)
        return moves.objective

    start = _cheapest([places.into(start) for start in starts], cost_after_descent)
    rounds = replace(settings, max_iter=n_rounds)
    return places.out_of(iterated_local_search(moves, start, rounds, rng))


class BlockMoves:
    """Searches on blocks of neighbouring clusters, each with its own rows and outliers."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.patience = problem, settings, TUNING.block_patience

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def centers(self) -> Centers:
        return self.solution.centers.copy()

    def descend(self, centers: Centers) -> None:
        brief = replace(self.settings, max_iter=min(self.settings.max_iter, 3))
        self.solution = polish(self.problem, centers, brief)

    def perturb(self, rng: np.random.Generator) -> None:
        problem, solution = self.problem, self.solution
        members = rows_by_label(solution.labels, len(solution.centers))
        central = np.array([rows[solution.costs[rows].argmin()] for rows in members])
        blocks = neighbor_blocks(problem.geometry, central, TUNING.block_size, rng)
        is_fixed = problem.fixed.holds(solution.centers)

        def improve(task: tuple[Indices, int, Restriction, np.random.Generator]) -> Centers:
            block, n_more, places, rng = task
            if out_of_time():
                return solution.centers[block]
            rows, start = np.concatenate([members[each] for each in block]), solution.centers[block]
            part = replace(
                problem.take(rows).with_budget(int(np.sum(solution.served[rows] == 0))),
                n_clusters=min(len(block) + n_more, TUNING.max_together),
                fixed=FixedCenters(start[is_fixed[block]]),
            )
            found = search_few(part.restricted(places), [places.into(start)], self.settings, 1, rng)
            return places.out_of(found)

        spare, places = self._spare(blocks, rng), problem.geometry.territories(solution, blocks)
        tasks = zip(blocks, spare, places, rng.spawn(len(blocks)), strict=True)
        self.descend(np.concatenate(thread_map(improve, tasks)))
        if self.objective >= solution.objective:
            self.solution = solution

    def _spare(self, blocks: list[Indices], rng: np.random.Generator) -> Indices:
        """Share the closed centres among the blocks that would gain most if they had room."""
        problem, solution, min_size = self.problem, self.solution, limits_of(self.problem).min_size
        sizes = np.bincount(solution.labels[~solution.outliers])
        costs = np.bincount(solution.labels, solution.served * solution.costs)
        needs = np.array([costs[block] @ (1 - min_size / sizes[block]) for block in blocks])
        needs += 1e-9 * solution.objective
        n_closed = problem.n_clusters - problem.fixed.n_open(solution.centers)
        return rng.multinomial(n_closed, needs / needs.sum())
