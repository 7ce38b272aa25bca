"""The search under limits on loads. It starts where the search without them ends.

Labels within the limits are hard to find, so every step hands its labels on to the next.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._assign import assign
from skrobust._assign.knapsack.limits import LoadLimits
from skrobust._assign.loads import arranged, improved, packing
from skrobust._assign.packing import cut
from skrobust._assign.sizes import assigned
from skrobust._coresets.cells import tight_cells
from skrobust._coresets.neighborhoods import neighbor_blocks
from skrobust._model import FixedCenters, Problem, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import out_of_time, report, thread_map
from skrobust._search.constrained.load_moves import SplitMoves, WholeMoves
from skrobust._search.constrained.solver import Solver
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.starts import Start, completed
from skrobust._typing import Centers, Indices

Improver = Callable[[Problem, Solution, np.random.Generator], Solution]


@dataclass(frozen=True)
class Tuning:
    # Centres. Up to `max_together` are searched at once, and more in blocks of `block_size`
    # neighbours, since a trial assigns every row of the clusters that it searches.
    max_together: int = 16
    block_size: int = 10
    # Rows up to which the search goes on even if the limits do not bind, since it is so quick.
    few_rows: int = 24
    # Cells of a coreset. Up to half as many rows more are searched as they are.
    n_cells: int = 1500
    # Rows of the largest demand in an average cluster, from which trials may split rows.
    fine_rows: int = 50
    # Centres times rounds on blocks, and rows times rounds, that a search gets by default.
    block_work: int = 2**12
    row_work: int = 2**18
    # Rounds on blocks without progress after which the search ends by default.
    block_patience: int = 4
    # Many small groups: the pairs of a row and a group from which no step sees all of them, and the
    # most rows of an average group. They alternate in so many rounds on blocks of `sweep_size`.
    max_pairs: int = 2**24
    group_rows: int = 32
    n_sweeps: int = 3
    sweep_size: int = 128


TUNING = Tuning()


def solve(
    solve_relaxed: Solver,
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Solve without the limits, and if that breaks them, search on from there under them."""
    most = problem.most_clusters + len(problem.fixed)
    problem = replace(problem, n_clusters=min(problem.n_clusters, most))
    count = _first_count(problem)
    if callable(start) and (groups := _small_groups(problem, count, settings, rng)) is not None:
        return _search_blocks(problem, groups, settings, rng)

    relaxed = replace(problem.without_limits(), n_clusters=max(count, len(problem.fixed)))
    found = solve_relaxed(relaxed, start if callable(start) else start[:count], settings, rng)
    solution = assign(problem, _assignable(problem, found.centers))
    is_relaxation = count == problem.n_clusters and (
        problem.budget == 0 or np.ptp(problem.weights) == 0
    )
    is_worth_more = problem.n_rows <= TUNING.few_rows
    if is_relaxation and not is_worth_more and solution.objective <= found.objective * (1 + 1e-12):
        return replace(solution, n_iter=found.n_iter)
    if not callable(start):
        given = polish(problem, start, settings)
        solution = min(given, solution, key=lambda solution: solution.objective)
    if solution.objective == np.inf:
        packed = packing(problem.limits, min(problem.n_clusters, problem.geometry.n_places))
        solution = assign(problem, _assignable(problem, found.centers, packed.n_clusters))
    if solution.objective == np.inf:
        return solution
    if problem.n_clusters > TUNING.max_together:
        solution = _search_blocks(problem, alternate(problem, solution, settings), settings, rng)
    else:
        solution = search_few(problem, solution, rng, settings, settings.max_iter)
    return _finished(problem, solution, settings)


def polish(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Alternate between assignments of all rows and moves of the centres."""
    loads, centers = problem.limits, problem.geometry.distinct(centers)
    fewest = loads.center_range(problem.n_rows)[0]
    starts = [_assignable(problem, centers)]
    is_usable = len(centers) >= fewest and problem.allows_order(centers)
    if is_usable and not np.array_equal(centers, starts[0]):
        starts.append(centers)
    solution = min(map(partial(assign, problem), starts), key=lambda solution: solution.objective)
    return alternate(problem, solution, settings) if solution.objective < np.inf else solution


def alternate(problem: Problem, solution: Solution, settings: Settings) -> Solution:
    """Move the centres and assign the rows again, while that lowers the cost enough."""
    for n_iter in range(1, settings.max_iter + 1):
        centers = problem.geometry.rounded(problem.best_centers(solution))
        if out_of_time() or np.array_equal(centers, solution.centers):
            break
        before = solution.objective
        moved = improved(problem, centers, solution, "quick")
        solution = replace(moved if moved.objective <= before else solution, n_iter=n_iter)
        if solution.objective >= before * (1 - settings.tol):
            break
    return solution


def _finished(problem: Problem, solution: Solution, settings: Settings) -> Solution:
    """Give the labels a longer search, and leave each centre at the best place for its rows."""
    solution = alternate(problem, solution, settings)
    if not out_of_time():
        found = improved(problem, solution.centers, solution)
        solution = replace(found, n_iter=solution.n_iter)
    moved = problem.moved(solution, problem.best_centers(solution))
    return (
        replace(moved, n_iter=solution.n_iter) if moved.objective < solution.objective else solution
    )


def _first_count(problem: Problem) -> int:
    """Return the centres to start with. Whole rows overshoot a minimum by about half a row."""
    loads = problem.limits
    lower, fewest = loads.load_range[0], loads.center_range(problem.n_rows)[0]
    if lower == 0:
        return problem.n_clusters
    count = math.ceil(loads.demands.sum() / (lower + loads.demands.mean() / 2))
    return min(max(count, fewest), problem.n_clusters)


def _assignable(problem: Problem, centers: Centers, count: int = 0) -> Centers:
    """Return different centres in a suitable order, with more added until the rows may fit."""
    loads, centers = problem.limits, problem.geometry.distinct(centers)
    count = max(count, loads.center_range(problem.n_rows)[0])
    if len(centers) < count or not problem.allows_order(centers):
        centers = problem.fixed.first(centers)[0][: problem.n_clusters]
    if len(centers) < count:
        relaxed = replace(problem.without_limits(), n_clusters=count)
        centers = completed(relaxed, centers, np.random.default_rng(0))
    while len(centers) < count:  # there are more clusters than rows, so some stay empty
        spare = problem.geometry.unused(centers[:1], centers)
        centers = np.concatenate([centers, spare])
    return arranged(problem, centers)


def search_few(
    problem: Problem,
    start: Solution,
    rng: np.random.Generator,
    settings: Settings,
    n_rounds: int,
) -> Solution:
    """Search on from a solution, on all rows if they are few, and else on a coreset."""
    geometry, loads, rounds = (
        problem.geometry,
        problem.limits,
        replace(settings, max_iter=n_rounds),
    )
    small, n_merged, places = problem, np.ones(problem.n_rows, dtype=np.intp), Restriction()
    if problem.n_rows * geometry.n_places > (1.5 * TUNING.n_cells) ** 2:
        cells = tight_cells(problem, TUNING.n_cells, rng)
        needed = np.concatenate([start.centers, problem.fixed.closed(start.centers)])
        places = geometry.near(np.unique(cells.anchors), needed, TUNING.n_cells)
        small, n_merged = cells.coreset(problem).restricted(places), np.bincount(cells.labels)
    elif loads.demands.max() * TUNING.fine_rows * problem.n_clusters > loads.demands.sum():
        whole = WholeMoves(problem, settings, start)
        centers = iterated_local_search(whole, start.centers, rounds, rng)
        labels = whole.labels
        costs, multipliers = geometry.costs_at(centers, labels), whole.multipliers(whole.state)
        return assigned(problem, centers, labels, costs, multipliers)
    split = SplitMoves(small, settings, loads, n_merged)
    centers = places.out_of(iterated_local_search(split, places.into(start.centers), rounds, rng))
    found = improved(problem, centers, effort="quick")
    if found.objective == np.inf:
        found = assign(problem, centers)
    if found.objective < np.inf:
        found = alternate(problem, found, replace(settings, max_iter=min(n_rounds, 3)))
    return min(found, start, key=lambda solution: solution.objective)


def _small_groups(
    problem: Problem, count: int, settings: Settings, rng: np.random.Generator
) -> Solution | None:
    """Return a solution made of runs of neighbouring rows, if the groups are many and small."""
    geometry, loads, n_rows = problem.geometry, problem.limits, problem.n_rows
    is_large = n_rows * count > TUNING.max_pairs and n_rows <= TUNING.group_rows * count
    if not (
        is_large and geometry.centers_fit_on_rows and len(problem.fixed) == problem.budget == 0
    ):
        return None
    order = np.concatenate(neighbor_blocks(geometry, np.arange(n_rows), TUNING.group_rows, rng))
    # Runs of neighbours overshoot the minimum by more than the best groups do.
    fewest = max(loads.center_range(n_rows)[0], count // 2)
    while (labels := cut(LoadLimits.of(loads, count), order)) is None and count > fewest:
        count = max(count * 49 // 50, fewest)
    if labels is None or len(firsts := np.unique(labels, return_index=True)[1]) < count:
        return None
    solution = problem.labelled(geometry.at(firsts), labels)

    def improve(part: Problem, start: Solution, rng: np.random.Generator) -> Solution:
        return alternate(part, start, settings.coarser(100))

    for _ in range(TUNING.n_sweeps):
        solution = _on_blocks(problem, solution, TUNING.sweep_size, improve, rng)
    return solution


def _search_blocks(
    problem: Problem, solution: Solution, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search blocks of neighbouring clusters, with other borders in each round."""
    n_rounds, patience = settings.max_iter, settings.patience
    if patience is None:
        by_rows = max(TUNING.row_work // problem.n_rows, 1)
        n_rounds = min(n_rounds, TUNING.block_work // len(solution.centers), by_rows)
        patience = TUNING.block_patience
    improve = partial(search_few, settings=replace(settings, patience=1), n_rounds=1)
    last_progress, n_failed = solution.objective, 0
    for _ in range(n_rounds):
        if n_failed >= patience or solution.objective == 0 or out_of_time():
            break
        solution, n_failed = (
            _on_blocks(problem, solution, TUNING.block_size, improve, rng),
            n_failed + 1,
        )
        if solution.objective < last_progress * (1 - 3 * settings.tol):
            last_progress, n_failed = solution.objective, 0
            report("search", solution.objective)
    return solution


def _on_blocks(
    problem: Problem, solution: Solution, size: int, improve: Improver, rng: np.random.Generator
) -> Solution:
    """Improve each block of `size` neighbouring clusters, with its own rows and outliers."""
    geometry, centers = problem.geometry, solution.centers
    members, is_fixed = rows_by_label(solution.labels, len(centers)), problem.fixed.holds(centers)
    central = [
        rows[solution.costs[rows].argmin()] if len(rows) else geometry.costs(center[None]).argmin()
        for rows, center in zip(members, centers, strict=True)
    ]
    blocks = [np.sort(block) for block in neighbor_blocks(geometry, np.array(central), size, rng)]
    labels = np.where(solution.outliers, -1, solution.labels)

    def run(
        task: tuple[Indices, int, Restriction, np.random.Generator],
    ) -> tuple[Indices, Centers, Indices]:
        block, n_more, places, rng = task
        rows = np.concatenate([members[cluster] for cluster in block])
        own = np.where(labels[rows] < 0, -1, np.searchsorted(block, labels[rows]))
        if out_of_time() or not np.any(own >= 0):
            return rows, centers[block], own
        part = problem.take(rows).with_budget(int(np.sum(own < 0)))
        terms = problem.terms_at(centers).of_sites(block)
        if problem.limits.per == "center":
            part = part.with_limits(min_loads=terms.min_loads, max_loads=terms.max_loads)
        part = replace(
            part,
            n_clusters=len(block) + min(n_more, size // 2),
            fixed=FixedCenters(centers[block[is_fixed[block]]]),
        ).restricted(places)
        found = improve(part, part.labelled(places.into(centers[block]), own), rng)
        return rows, places.out_of(found.centers), np.where(found.outliers, -1, found.labels)

    n_closed = problem.n_clusters - problem.fixed.n_open(centers)
    spare = rng.multinomial(n_closed, np.full(len(blocks), 1 / len(blocks)))
    places = geometry.territories(solution, blocks)
    results = thread_map(run, zip(blocks, spare, places, rng.spawn(len(blocks)), strict=True))
    # Centres take the places of their block, since limits may belong to those. New ones come last.
    found, slots, n_slots = [], [], len(centers)
    for block, (rows, new, own) in zip(blocks, results, strict=True):
        n_more = max(len(new) - len(block), 0)
        slots.append(np.append(block, n_slots + np.arange(n_more))[: len(new)])
        found.append(new)
        labels[rows], n_slots = np.where(own < 0, -1, slots[-1][own]), n_slots + n_more
    used, order = np.unique(np.concatenate(slots), return_index=True)
    centers = np.concatenate(found)[order]
    labels = np.where(labels < 0, len(centers), np.searchsorted(used, labels))
    return assigned(problem, centers, labels, geometry.costs_at(centers, labels), None)
