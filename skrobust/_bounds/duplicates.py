"""Bound a problem with many equal rows by the equivalent one in which those are merged."""

from dataclasses import dataclass

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._coresets.duplicates import has_many_duplicates
from skrobust._model import Problem, Solution
from skrobust._model.duplicates import distinct_rows
from skrobust._model.geometry.base import Restriction
from skrobust._proofs.reductions.distinct_rows import DistinctRowsProof
from skrobust._typing import Centers


@dataclass(frozen=True)
class Tuning:
    # Rows. The bounds of fewer are quick and strong without merging.
    min_rows: int = 2000


TUNING = Tuning()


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
        return assign(merged, places.into(incumbent.solution.centers))

    def polish(centers: Centers, among: Restriction) -> Solution:
        incumbent.offer(places.out_of(centers), places.then(among))
        return current()

    inner = Incumbent(current(), polish if incumbent.polish else None, incumbent.target_gap)
    inner.report = incumbent.report
    found = find_bound(merged, inner, effort, rng)
    return found and Bound(found.value, DistinctRowsProof(found.proof))
