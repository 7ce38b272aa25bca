"""The search and the bound on blocks: each step hands a block or a summary to the usual code."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from skrobust._bounds.proof import MARGIN, Effort, Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._distributed.blocks import Blocks, Totals, each, task
from skrobust._problem import FreeSpace, Problem
from skrobust._problem.summary import summarise
from skrobust._runtime import chunks, report, task_map
from skrobust._solvers.free_search import FreeMoves
from skrobust._solvers.search import Settings, search
from skrobust._solvers.starts import Start, completed
from skrobust._typing import Floats

# A problem of cell means, and the variance within each cell.
Summary: TypeAlias = tuple[Problem[FreeSpace], Floats]

# The most summaries that one task merges.
FAN_IN = 8


def merged_summary(blocks: Blocks, n_clusters: int, rng: np.random.Generator) -> Summary:
    """Summarise each block, and merge the summaries in a tree, so that none grows with the rows."""
    size = max(4000, min(120 * n_clusters, 2**15), 8 * n_clusters)
    seeded = zip(blocks.problems, blocks.seeds(rng), strict=True)
    level = [task(_summary, block, size=size, seed=seed) for block, seed in seeded]
    while len(level) > 1:
        level = [
            task(_merged, *level[group], size=size, seed=int(rng.integers(2**63)))
            for group in chunks(len(level), FAN_IN)
        ]
    problem, spreads = level[0].compute()
    return replace(problem, budget=blocks.budget), spreads


def _summary(
    problem: Problem[FreeSpace], size: int, seed: int, spreads: Floats | float = 0.0
) -> Summary:
    if problem.n_rows <= 1.5 * size:
        return problem, np.zeros(problem.n_rows) + spreads
    return summarise(problem, size, np.random.default_rng(seed), spreads)


def _merged(*summaries: Summary, size: int, seed: int) -> Summary:
    columns = ((part.space.X, part.weights, part.penalties, own) for part, own in summaries)
    X, weights, penalties, spreads = map(np.concatenate, zip(*columns, strict=True))
    problem = Problem(FreeSpace(X), summaries[0][0].n_clusters, weights, penalties)
    return _summary(problem, size, seed, spreads)


def search_summary(
    summary: Summary, starts: Sequence[Start], settings: Settings, rng: np.random.Generator
) -> Floats:
    """Search from each start, and return the centres that serve the summary best."""
    runs = zip(starts, rng.spawn(len(starts)), strict=True)
    return min(task_map(partial(_run, summary, settings), runs), key=lambda run: run[0])[1]


def _run(
    summary: Summary, settings: Settings, run: tuple[Start, np.random.Generator]
) -> tuple[float, Floats]:
    (problem, spreads), (start, rng) = summary, run
    moves = FreeMoves(problem, spreads, settings)
    centers = search(moves, completed(problem, start, rng), settings, rng)
    labels, costs = problem.space.nearest(centers)
    return problem.solution(centers, labels, costs + spreads).objective, centers


def lloyd_passes(blocks: Blocks, centers: Floats, settings: Settings, dtype: np.dtype) -> Totals:
    """Run Lloyd's steps on all rows. Centres are rounded to `dtype`, in which they are stored."""
    totals = blocks.evaluate(centers.astype(dtype).astype(np.float64))
    for n_iter in range(1, settings.max_iter + 1):
        report("all blocks", totals.objective)
        before = totals.objective
        moved = blocks.evaluate(totals.means.astype(dtype).astype(np.float64))
        totals = replace(moved if moved.objective <= before else totals, n_iter=n_iter)
        # A pass is dear, so the steps stop earlier than they do in memory.
        if totals.objective >= before * (1 - settings.tol):
            break
    return totals


def block_bound(
    blocks: Blocks, totals: Totals, effort: Effort, rng: np.random.Generator
) -> tuple[float, str]:
    """Return the sum of the blocks' bounds, and the method that gave most of it.

    Each block may use all the centres. A budget does not split, so every row may instead pay one
    common penalty, and the sum gives up that penalty for the whole budget.
    """
    penalty = totals.threshold if blocks.budget > 0 else np.inf
    constants = {"centers": totals.centers, "penalty": penalty, "effort": effort}
    values, methods = zip(
        *each(_bound, blocks.problems, blocks.seeds(rng), **constants), strict=True
    )
    refund = penalty * blocks.budget if blocks.budget > 0 else 0.0
    value = sum(values) - refund - MARGIN * (sum(values) + refund)
    if value <= 0:
        return 0.0, "trivial"
    shares = dict.fromkeys(methods, 0.0)
    for method, own in zip(methods, values, strict=True):
        shares[method] += own
    return value, max(shares, key=shares.__getitem__)


def _bound(
    problem: Problem[FreeSpace], seed: int, centers: Floats, penalty: float, effort: Effort
) -> tuple[float, str]:
    if problem.n_rows <= problem.n_clusters:
        return 0.0, "trivial"
    problem = replace(problem, penalties=np.minimum(problem.penalties, penalty))
    incumbent = Incumbent(problem.evaluate(centers))
    found = find_bound(problem, incumbent, effort, np.random.default_rng(seed))
    return float(found.value), found.proof.method
