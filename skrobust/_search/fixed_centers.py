"""Solve a problem with fixed centres by any search that takes penalties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skrobust._assign import assign
from skrobust._model import Problem, Solution
from skrobust._search.starts import Start, without_idle_centers
from skrobust._typing import Centers


def solve_rest(
    problem: Problem,
    start: Start,
    solve: Callable[[Problem, Start], Solution],
    rng: np.random.Generator,
) -> Solution:
    """Let `solve` choose the other centres, for rows that may pay their cost at a fixed one."""
    fixed = problem.fixed
    if problem.n_clusters == len(fixed):
        return assign(problem, fixed.centers)
    rest = problem.mapped(Problem.without_fixed)
    found = solve(rest, start if callable(start) else start[~fixed.holds(start)])

    def with_fixed(centers: Centers) -> Solution:
        centers = problem.geometry.distinct(fixed.first(centers)[0])
        return replace(assign(problem, centers), n_iter=found.n_iter)

    # A centre that serves its rows no better than a fixed one does is idle only now.
    return without_idle_centers(problem, with_fixed(found.centers), with_fixed, rng)
