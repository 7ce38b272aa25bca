"""Choose how many copies stand for each row's demand, and find a proof for the copies."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from skrobust._bounds.proof import Bound, ByEffort, Effort, Finder, Incumbent
from skrobust._bounds.reduced import bound_through
from skrobust._model import Limits, Problem, Solution, Trait
from skrobust._proofs.reductions.copies import Copies, CopiesProof
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # Copies of all rows together. Bounds on more than these would ignore the limits or be slow.
    n_copies: ByEffort[int] = field(default_factory=lambda: ByEffort(2**11, 2**13))
    # Copies of a row of average demand. More would tighten the knapsacks by a few percent only.
    copies_per_row: int = 8


TUNING = Tuning()


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return the better of what `find_bound` proves for copies, and for the rows as they are."""
    ones, best = np.ones(problem.n_rows, dtype=np.intp), None
    counts = counts_for(problem.limits, effort, TUNING.copies_per_row)
    for each in [ones] if np.array_equal(counts, ones) else [counts, ones]:
        inner = Incumbent(_copied_solution(problem, incumbent.solution, each))
        copies, wrap = Copies.of(problem, each), partial(CopiesProof, each)
        # The copies and the rows as they are share the time by their numbers.
        with time_share(1.0 if each is ones else each.sum() / (each + 1).sum()):
            found = bound_through(copies, wrap, inner, find_bound, incumbent, effort, rng)
        best = found if best is None or found.value > best.value else best
        if out_of_time() or best.value >= incumbent.goal:
            break
    return best


def typical_best(problem: Problem) -> float:
    """Over sites the LP heeds the loads itself. For free centres nothing is known beforehand."""
    return float(Trait.SITES not in problem.traits)


def counts_for(loads: Limits, effort: Effort, per_row: int) -> Indices:
    """Return the copies of each row. They are exact if the demands have a large common divisor."""
    demands = loads.demands
    n_copies = min(TUNING.n_copies[effort], per_row * len(demands))
    if n_copies < 2 * len(demands) or demands.min() == demands.max():
        return np.ones(len(demands), dtype=np.intp)
    unit = demands.sum() / n_copies
    if divisor := loads.load_step:
        is_affordable = demands.sum() / divisor <= min(2 * n_copies, TUNING.n_copies[effort])
        unit = divisor if is_affordable else unit
    return np.rint(demands / unit).astype(np.intp).clip(min=1)


def _copied_solution(problem: Problem, solution: Solution, counts: Indices) -> Solution:
    """Return the solution for the copies, without the centres that serve none."""
    rows, multipliers = np.repeat(np.arange(problem.n_rows), counts), solution.multipliers
    used, labels = np.unique(solution.labels, return_inverse=True)
    if multipliers is not None:
        multipliers = multipliers[used] * problem.limits.demands.sum() / len(rows)
    return replace(
        solution,
        centers=solution.centers[used],
        labels=labels[rows],
        costs=solution.costs[rows],
        served=(solution.served / counts)[rows],
        multipliers=multipliers,
    )
