"""Merge equal rows into one of their joint weight, which changes no cost."""

from typing import NamedTuple

from skrobust._model import Means, Problem
from skrobust._model.geometry.base import Restriction
from skrobust._typing import Indices


class Distinct(NamedTuple):
    """A problem of distinct rows, the one of those that each row is, and the places it kept."""

    problem: Problem
    groups: Indices
    places: Restriction


def distinct_rows(problem: Problem) -> Distinct | None:
    """Return the equivalent problem in which equal rows are one, or None if none can be merged."""
    are_alike = problem.penalties.min() == problem.penalties.max()
    if not (are_alike and problem.limits.rows_are_divisible) or len(problem.fixed) > 0:
        return None
    found = problem.geometry.equal_rows()
    if found is None or len(found[0]) == problem.n_rows:
        return None
    firsts, groups = found
    places = problem.geometry.on_distinct_rows(firsts, groups)
    merged = problem.merged(groups, problem.geometry.take(firsts))
    return Distinct(merged.restricted(places), groups, places)


def merge_duplicates(problem: Problem[Means]) -> Problem[Means]:
    """Return an equivalent problem in which equal rows are one, where the constraint allows."""
    distinct = distinct_rows(problem)
    return problem if distinct is None else distinct.problem
