"""Alternate between assigning all rows and moving each centre to the best place for its rows."""

from collections.abc import Callable
from dataclasses import replace

from skrobust._assign import assign
from skrobust._model import Problem, Solution
from skrobust._runtime import out_of_time, report
from skrobust._search.iterated import Settings
from skrobust._typing import Centers


def alternate(
    problem: Problem,
    centers: Centers,
    settings: Settings,
    step: Callable[[Solution], Centers] | None = None,
) -> Solution:
    """Repeat `step`, which proposes centres for a solution, while it lowers the cost enough.

    By default it proposes the best centre of each cluster, which for means is Lloyd's method.
    """
    step, rounded = step or problem.best_centers, problem.geometry.rounded
    solution = assign(problem, rounded(centers))
    for n_iter in range(1, settings.max_iter + 1):
        if out_of_time():
            break
        before = solution.objective
        moved = assign(problem, rounded(step(solution)), solution)
        solution = replace(moved if moved.objective <= before else solution, n_iter=n_iter)
        if solution.objective >= before * (1 - settings.last_step):
            break
        if n_iter % 10 == 1:
            report("all rows", solution.objective)
    return solution
