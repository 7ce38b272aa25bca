"""Turn a problem into a simpler one, so that the methods below need not know what was taken out."""

from dataclasses import dataclass, replace
from typing import Self

from skrobust._model.geometry.base import Restriction
from skrobust._model.problem import Problem
from skrobust._model.solution import Solution
from skrobust._typing import Centers, Indices


@dataclass(frozen=True, eq=False)
class Reduction:
    """A `problem` that stands in for the `whole`, and the ways between the two.

    The methods here are right if both have the same centres, and `problem` costs no more.
    """

    whole: Problem
    problem: Problem

    def into(self, centers: Centers) -> Centers:
        """Return centres of the whole as centres of the simpler problem."""
        return centers

    def out_of(self, centers: Centers) -> Centers:
        """Return centres of the simpler problem as centres of the whole."""
        return centers

    def solution(self, found: Solution) -> Solution:
        """Return a solution of the simpler problem as one of the whole, if loads are unlimited."""
        return replace(self.whole.nearest(self.out_of(found.centers)), n_iter=found.n_iter)

    def bound(self, value: float) -> float:
        """Return a lower bound on the whole, given one on the simpler problem. It is affine."""
        return value


@dataclass(frozen=True, eq=False)
class OtherCenters(Reduction):
    """The centres that are not fixed, for rows that may pay their cost at a fixed one instead."""

    @classmethod
    def of(cls, whole: Problem) -> Self:
        return cls(whole, whole.mapped(Problem.without_fixed))

    def into(self, centers: Centers) -> Centers:
        centers = self.whole.geometry.distinct(centers)
        return centers[~self.whole.fixed.holds(centers)]

    def out_of(self, centers: Centers) -> Centers:
        fixed = self.whole.fixed
        return self.whole.geometry.distinct(
            fixed.first(centers)[0] if len(centers) else fixed.centers
        )


@dataclass(frozen=True, eq=False)
class DistinctRows(Reduction):
    """Equal rows as one of their joint weight, which changes no cost.

    `groups` says which distinct row each row is, and `places` which places are still needed.
    """

    groups: Indices
    places: Restriction

    @classmethod
    def of(cls, whole: Problem) -> Self | None:
        """Return None if no rows can be merged."""
        are_alike = whole.penalties.min() == whole.penalties.max()
        if not (are_alike and whole.limits.rows_are_divisible) or len(whole.fixed) > 0:
            return None
        found = whole.geometry.equal_rows()
        if found is None or len(found[0]) == whole.n_rows:
            return None
        firsts, groups = found
        places = whole.geometry.on_distinct_rows(firsts, groups)
        merged = whole.merged(groups, whole.geometry.take(firsts))
        return cls(whole, merged.restricted(places), groups, places)

    def into(self, centers: Centers) -> Centers:
        return self.places.into(centers)

    def out_of(self, centers: Centers) -> Centers:
        return self.places.out_of(centers)

    def solution(self, found: Solution) -> Solution:
        rows = found.labels[self.groups], found.costs[self.groups]
        return replace(self.whole.solution(self.out_of(found.centers), *rows), n_iter=found.n_iter)


def merge_duplicates(problem: Problem) -> Problem:
    """Return an equivalent problem in which equal rows are one, where the limits allow."""
    distinct = DistinctRows.of(problem)
    return problem if distinct is None else distinct.problem
