"""Bound a problem with many equal rows by the equivalent one in which those are merged."""

from dataclasses import dataclass

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent, Proof, Strength, checked_value
from skrobust._coresets.duplicates import distinct_rows, has_many_duplicates
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._typing import Centers


@dataclass(frozen=True)
class Tuning:
    # Rows. The bounds of fewer are quick and strong without merging.
    min_rows: int = 2000


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class DistinctRowsProof(Proof):
    """A proof for the distinct rows."""

    proof: Proof
    scope = Scope(Trait.NONE, Trait.MEANS | Trait.MEDIANS | Trait.SITES | Trait.OUTLIERS)
    strength = Strength.EXACT

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        distinct = distinct_rows(problem)
        return checked_value(self.proof, problem if distinct is None else distinct.problem)


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves for the distinct rows, or None if most rows are distinct."""
    if problem.n_rows < TUNING.min_rows or not has_many_duplicates(problem):
        return None
    if (distinct := distinct_rows(problem)) is None:
        return None
    merged, _, places = distinct

    def current() -> Solution:
        return merged.evaluate(places.into(incumbent.solution.centers))

    def polish(centers: Centers, among: Restriction) -> Solution:
        incumbent.offer(places.out_of(centers), places.then(among))
        return current()

    inner = Incumbent(current(), polish if incumbent.polish else None, incumbent.target_gap)
    inner.report = incumbent.report
    found = find_bound(merged, inner, effort, rng)
    return found and Bound(found.value, DistinctRowsProof(found.proof))
