"""Bound a problem with limits on loads by one with limits on sizes, which other bounds take.

Each row becomes a number of copies in proportion to its demand, which share its weight. A cluster
within the limits on loads then has a number of copies between the values of two knapsacks. So every
solution is one of the copies too, at the same cost. More copies follow the demands more closely.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from skrobust._bounds.proof import (
    MARGIN,
    Bound,
    ByEffort,
    Effort,
    Finder,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    checked_value,
)
from skrobust._model import Loads, Problem, Scope, SizeLimits, Solution, Trait
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # Copies of all rows together. Bounds on more than these would ignore the limits or be slow.
    n_copies: ByEffort[int] = field(default_factory=lambda: ByEffort(2**11, 2**13))
    # Copies of a row of average demand. More would tighten the knapsacks by a few percent only.
    copies_per_row: int = 8
    # The share of the time for the copies, if the rows as they are must follow.
    copies_share: float = 0.7


TUNING = Tuning()
# A proof may ask for at most so many more copies than there are rows.
MAX_COPIES = 2**16


@dataclass(frozen=True, eq=False)
class CopiesProof(Proof):
    """The number of copies of each row, and a proof for the copies under limits on sizes."""

    counts: Indices
    proof: Proof
    scope = Scope(
        Trait.LOADS,
        Trait.MEANS
        | Trait.SPHERE
        | Trait.MEDIANS
        | Trait.SITES
        | Trait.OUTLIER_BUDGET
        | Trait.FIXED_CENTERS,
    )
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        check_counts(self.counts, problem.n_rows)
        return lowered(checked_value(self.proof, _relaxed(problem, self.counts)))


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return the better of what `find_bound` proves for copies, and for the rows as they are."""
    assert isinstance(problem.constraint, Loads)
    ones, best = np.ones(problem.n_rows, dtype=np.intp), None
    counts = counts_for(problem.constraint, effort, TUNING.copies_per_row)
    for each in [ones] if np.array_equal(counts, ones) else [counts, ones]:
        start = Incumbent(
            _copied_solution(problem, incumbent.solution, each), None, incumbent.target_gap
        )
        start.report = lambda stage, value: incumbent.report(stage, lowered(value))
        with time_share(1.0 if each is ones else TUNING.copies_share):
            found = find_bound(_relaxed(problem, each), start, effort, rng)
        if found is not None and (best is None or lowered(found.value) > best.value):
            best = Bound(lowered(found.value), CopiesProof(each, found.proof))
        if out_of_time() or (best is not None and best.value >= incumbent.goal):
            break
    return best


def typical_best(problem: Problem) -> float:
    """Over sites the LP heeds the loads itself. For free centres nothing is known beforehand."""
    return float(Trait.SITES not in problem.traits)


def check_counts(counts: Indices, n_rows: int) -> None:
    check_shape(counts, n_rows)
    if counts.min() < 1 or counts.sum(dtype=float) > n_rows + MAX_COPIES:
        raise ValueError("The numbers of copies make no sense.")


def lowered(value: float) -> float:
    """Allow for the rounding of the copies' weights."""
    return value - MARGIN * abs(value)


def counts_for(loads: Loads, effort: Effort, per_row: int) -> Indices:
    """Return the copies of each row. They are exact if the demands have a large common divisor."""
    demands = loads.demands
    n_copies = min(TUNING.n_copies[effort], per_row * len(demands))
    if n_copies < 2 * len(demands) or demands.min() == demands.max():
        return np.ones(len(demands), dtype=np.intp)
    unit = demands.sum() / n_copies
    if loads.limits(1).are_whole:
        divisor = np.gcd.reduce(demands.astype(np.int64))
        is_affordable = demands.sum() / divisor <= min(2 * n_copies, TUNING.n_copies[effort])
        unit = divisor if is_affordable else unit
    return np.rint(demands / unit).astype(np.intp).clip(min=1)


def copied(problem: Problem, counts: Indices) -> Problem:
    """Return the problem of the copies, whose budget covers the rows that have the most."""
    loads, rows = problem.constraint, np.repeat(np.arange(problem.n_rows), counts)
    assert isinstance(loads, Loads)
    budget = float(np.sort(counts)[problem.n_rows - int(loads.budget) :].sum())
    fewest, most = loads.count_range(counts, loads.load_range)
    geometry, fixed = problem.geometry, problem.fixed
    if len(rows) > problem.n_rows:
        geometry = geometry.take(rows)
        fixed = replace(fixed, others=fixed.others and fixed.others.take(rows))
    limits = SizeLimits(loads.penalties[rows], budget, fewest, max(most, fewest))
    return Problem(geometry, problem.n_clusters, (problem.weights / counts)[rows], limits, fixed)


def _relaxed(problem: Problem, counts: Indices) -> Problem:
    """Do as `copied`, but leave out limits that ask nothing, since more bounds then apply."""
    copies = copied(problem, counts)
    is_free = not copies.limits_sizes and (copies.budget == 0 or np.ptp(copies.weights) == 0)
    return copies.without_limits() if is_free else copies


def _copied_solution(problem: Problem, solution: Solution, counts: Indices) -> Solution:
    """Return the solution for the copies, without the centres that serve none."""
    assert isinstance(problem.constraint, Loads)
    rows, multipliers = np.repeat(np.arange(problem.n_rows), counts), solution.multipliers
    used, labels = np.unique(solution.labels, return_inverse=True)
    if multipliers is not None:
        multipliers = multipliers[used] * problem.constraint.demands.sum() / len(rows)
    return replace(
        solution,
        centers=solution.centers[used],
        labels=labels[rows],
        costs=solution.costs[rows],
        served=(solution.served / counts)[rows],
        multipliers=multipliers,
    )
