"""Solve a problem with fixed centres by any search that takes penalties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skrobust._model import Problem, Solution
from skrobust._search.starts import Start


def solve_rest(
    problem: Problem, start: Start, solve: Callable[[Problem, Start], Solution]
) -> Solution:
    """Let `solve` choose the other centres, for rows that may pay their cost at a fixed one."""
    fixed = problem.fixed
    if problem.n_clusters == len(fixed):
        return problem.evaluate(fixed.centers)
    rest = problem.mapped(fixed.as_penalties)
    found = solve(rest, start if callable(start) else start[~fixed.holds(start)])
    centers = problem.geometry.distinct(np.concatenate([fixed.centers, found.centers]))
    return replace(problem.evaluate(centers), n_iter=found.n_iter)
