"""Alternate between assigning all rows and moving each centre to the best place for its rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from skrobust._assign import assign
from skrobust._model import Problem, Solution
from skrobust._runtime import out_of_time, report
from skrobust._search.iterated import Settings
from skrobust._typing import Centers

# A solution in any form: a dataclass with an `objective` and an `n_iter`.
Found = TypeVar("Found", bound=Any)

# Steps. A descent is given up when so many like its last would not reach its target.
LOOKAHEAD = 3


def descend(
    found: Found, step: Callable[[Found], Found], settings: Settings, target: float = math.inf
) -> Found:
    """Repeat `step` while it lowers the cost enough, and `target` is within its reach."""
    for n_iter in range(1, settings.max_iter + 1):
        if out_of_time():
            break
        before, moved = found.objective, step(found)
        found = replace(moved if moved.objective <= before else found, n_iter=n_iter)
        if found.objective >= before * (1 - settings.last_step):
            break
        if found.objective - LOOKAHEAD * (before - found.objective) > target:
            break
    return found


def alternate(
    problem: Problem,
    centers: Centers,
    settings: Settings,
    propose: Callable[[Solution], Centers] | None = None,
) -> Solution:
    """Descend by assigning the rows to the centres that `propose` makes of a solution.

    By default it proposes the best centre of each cluster, which for means is Lloyd's method.
    """
    propose, rounded = propose or problem.best_centers, problem.geometry.rounded

    def step(solution: Solution) -> Solution:
        if solution.n_iter % 10 == 2:
            report("all rows", solution.objective)
        return assign(problem, rounded(propose(solution)), solution)

    return descend(assign(problem, rounded(centers)), step, settings)
