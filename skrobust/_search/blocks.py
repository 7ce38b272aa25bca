"""What the searches on blocks share: a search on a sample in memory, and steps over all blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrobust._coresets import sizing
from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.pieces import Piece, joined, on_own_rows
from skrobust._model import Problem, Solution
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._runtime import chunks, out_of_time, report, time_share
from skrobust._search import alternation
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start, completed, default_start
from skrobust._typing import Centers


@dataclass(frozen=True)
class Tuning:
    # By default the sample is searched up to so many times, as far as passes over it are cheap.
    # Steps over the blocks cannot leave a local optimum.
    max_runs: int = 3
    # Results that one task merges. More would make a task's input grow with the rows.
    fan_in: int = 8
    # The share of the time left that the search on the sample may take.
    sample_share: float = 0.6


TUNING = Tuning()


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
    n_runs = min(sizing.spare_passes(sample), TUNING.max_runs)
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
    size, plain = sizing.SAMPLE(problem.n_clusters), problem.mapped(_without_budget)
    if problem.n_rows <= size:
        return joined(*problem.map(_all_rows)).problem(problem.outline)
    drawn = problem.draw(sizing.ROUGH(problem.n_clusters), rng)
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


def merged_in_a_tree(level: list, merge: Callable[[list], Any]) -> Any:
    """Merge deferred results, a few at a time, until one is left. None at all are merged too."""
    while len(level) != 1:
        level = [merge(level[group]) for group in chunks(len(level) or 1, TUNING.fan_in)]
    return level[0]


def descend(
    problem: BlockProblem,
    centers: Centers,
    settings: Settings,
    step: Callable[[Totals], Centers],
    extra: Callable[[Problem, Solution], Any] | None = None,
) -> Totals:
    """Repeat `step` while it lowers the cost enough. Each pass also finds its `extra`."""
    rounded = problem.geometry.rounded

    def moved(totals: Totals) -> Totals:
        report("all blocks", totals.objective)
        centers = rounded(step(totals))
        return (
            totals if np.array_equal(centers, totals.centers) else problem.nearest(centers, extra)
        )

    first = problem.nearest(rounded(centers), extra)
    return alternation.descend(first, moved, settings.for_dear_steps())
