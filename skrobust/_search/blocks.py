"""What the searches on blocks share: a search on a sample in memory, and steps over all blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.pieces import Piece, joined, on_own_rows
from skrobust._model import Problem, Solution
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._runtime import out_of_time, report, time_share
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start, completed, default_start
from skrobust._typing import Centers


@dataclass(frozen=True)
class Tuning:
    # Rows of the sample: at least so many, and so many for each centre. With fewer, the centres
    # fit the sample's noise, which steps over the blocks mend only in part.
    min_rows: int = 16_000
    rows_per_center: int = 300
    # The share of that many rows from which the rough centres are drawn.
    rough_share: float = 0.1
    # By default the sample is searched up to `max_runs` times, as far as one pass of each run adds
    # up to `run_work` multiply-adds. Steps over the blocks cannot leave a local optimum.
    max_runs: int = 3
    run_work: int = 500_000_000
    # The share of the time left that the search on the sample may take.
    sample_share: float = 0.6


TUNING = Tuning()


def sample_size(n_clusters: int) -> int:
    return max(TUNING.min_rows, TUNING.rows_per_center * n_clusters)


def solve(
    solve_in_memory: Callable[[Problem, Start, Settings, np.random.Generator], Solution],
    polish: Callable[[Any, Centers, Settings], Any],
    problem: Any,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
) -> Any:
    """Search on a sample of a `BlockProblem`, and polish the centres on all its rows."""
    sample, rows = importance_sample(problem, rng), None
    if isinstance(sample.geometry, NumberedRows):
        given = sample.geometry.at(np.arange(0)) if callable(start) else start
        sample, sites, rows = on_own_rows(sample, given)
        start = start if callable(start) else sites
    work = sample.n_rows * sample.n_clusters * sample.geometry.width
    n_runs = min(TUNING.run_work // work, TUNING.max_runs)
    with time_share(TUNING.sample_share):
        best = solve_in_memory(sample, start, settings, rng)
        for _ in range(1, n_runs if callable(start) and settings.patience is None else 1):
            if not out_of_time():
                found = solve_in_memory(sample, start, settings, rng)
                best = min(best, found, key=lambda solution: solution.objective)
    return polish(problem, best.centers if rows is None else rows.at(best.centers), settings)


def importance_sample(problem: BlockProblem, rng: np.random.Generator) -> Problem:
    """Keep each row by its importance at rough centres, and divide its weight by that chance.

    So far rows and small groups are kept whichever block they are in.
    """
    size, plain = sample_size(problem.n_clusters), problem.mapped(_without_budget)
    if problem.n_rows <= size:
        return joined(*problem.map(_all_rows)).problem(problem.outline)
    drawn = problem.draw(max(int(TUNING.rough_share * size), problem.n_clusters), rng)
    rough = plain.nearest(completed(drawn.problem(plain.outline), default_start, rng))
    kept = plain.map(_kept, rough.cuts, problem.seeds(rng), totals=rough.summary(), size=size)
    sample = joined(*kept) if any(kept) else drawn
    # The weights are right only on average, and the budget must leave some of them.
    most = sample.weights.sum() - (problem.total_weight - problem.budget) / 2
    return sample.problem(problem.outline).with_budget(float(np.clip(most, 0, problem.budget)))


def _without_budget(problem: Problem) -> Problem:
    return problem.with_budget(0)


def _all_rows(problem: Problem) -> Piece:
    return Piece.of(problem, np.arange(problem.n_rows))


def _kept(problem: Problem, cut: Cut | None, seed: int, totals: Totals, size: int) -> Piece:
    shares = totals.importance(problem, block_solution(problem, cut, totals.centers))
    chances = np.minimum(size * shares, 1.0)
    rows = np.flatnonzero(np.random.default_rng(seed).random(problem.n_rows) < chances)
    return replace(Piece.of(problem, rows), weights=problem.weights[rows] / chances[rows])


def descend(
    problem: BlockProblem,
    centers: Centers,
    settings: Settings,
    step: Callable[[Totals], Centers],
    extra: Callable[[Problem, Solution], Any] | None = None,
) -> Totals:
    """Repeat `step` while it lowers the cost enough. Each pass also finds its `extra`."""
    rounded = problem.geometry.rounded
    totals = problem.nearest(rounded(centers), extra)
    for n_iter in range(1, settings.max_iter + 1):
        report("all blocks", before := totals.objective)
        if out_of_time() or np.array_equal(centers := rounded(step(totals)), totals.centers):
            break
        moved = problem.nearest(centers, extra)
        totals = replace(moved if moved.objective <= before else totals, n_iter=n_iter)
        # A pass is dear, so the steps stop earlier than they do in memory.
        if totals.objective >= before * (1 - settings.tol):
            break
    return totals
