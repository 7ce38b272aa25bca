"""Bound a problem with limits on loads by one with limits on sizes, which other bounds take.

Each row becomes a number of copies in proportion to its demand, which share its weight. A cluster
within the limits on loads then has a number of copies between the values of two knapsacks. So every
solution is one of the copies too, at the same cost. More copies follow the demands more closely.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skrobust._model import Limits, Problem, Scope, Trait
from skrobust._model.reductions import Reduction
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape
from skrobust._proofs.reductions.base import ReducedProof
from skrobust._typing import Indices

# A proof may ask for at most so many more copies than there are rows.
MAX_COPIES = 2**16


@dataclass(frozen=True, eq=False)
class CopiesProof(ReducedProof):
    """The number of copies of each row, and a proof for the copies under limits on sizes."""

    counts: Indices
    proof: Proof
    scope = Scope(
        Trait.LOADS,
        Trait.MEANS
        | Trait.SPHERE
        | Trait.MEDIANS
        | Trait.PROTOTYPES
        | Trait.SITES
        | Trait.OUTLIER_BUDGET
        | Trait.FIXED_CENTERS,
    )
    strength = Strength.ROUGH

    def reduction(self, problem: Problem) -> Reduction:
        check_counts(self.counts, problem.n_rows)
        return Copies.of(problem, self.counts)


class Copies(Reduction):
    """The copies, without limits that ask nothing, since more bounds then apply."""

    @classmethod
    def of(cls, whole: Problem, counts: Indices) -> Self:
        copies = copied(whole, counts)
        is_free = not copies.limits_sizes and (copies.budget == 0 or np.ptp(copies.weights) == 0)
        return cls(whole, copies.without_limits() if is_free else copies)

    def bound(self, value: float) -> float:
        return lowered(value)


def check_counts(counts: Indices, n_rows: int) -> None:
    check_shape(counts, n_rows)
    if counts.min() < 1 or counts.sum(dtype=float) > n_rows + MAX_COPIES:
        raise ValueError("The numbers of copies make no sense.")


def lowered(value: float) -> float:
    """Allow for the rounding of the copies' weights."""
    return value - MARGIN * abs(value)


def copied(problem: Problem, counts: Indices) -> Problem:
    """Return the problem of the copies, whose budget covers the rows that have the most."""
    loads, rows = problem.limits, np.repeat(np.arange(problem.n_rows), counts)
    budget = float(np.sort(counts)[problem.n_rows - int(loads.budget) :].sum())
    fewest, most = loads.count_range(counts, loads.load_range)
    geometry, fixed = problem.geometry, problem.fixed
    if len(rows) > problem.n_rows:
        geometry = geometry.take(rows)
        fixed = replace(fixed, others=fixed.others and fixed.others.take(rows))
    limits = Limits.of_sizes(loads.penalties[rows], budget, fewest, max(most, fewest))
    copies = problem.with_rows(geometry, (problem.weights / counts)[rows], limits)
    return replace(copies, fixed=fixed)
