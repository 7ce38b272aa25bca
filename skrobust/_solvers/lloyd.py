"""Alternate between assigning all rows and moving each centre to the best place for its rows."""

from collections.abc import Callable
from dataclasses import replace

from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._problem.euclidean import cluster_means
from skrobust._runtime import report
from skrobust._solvers.search import Settings
from skrobust._typing import Centers

# Steps shrink slowly, so one that gains this share of `tol` leaves about `tol` to gain.
LAST_STEP = 0.1


def alternate(
    problem: Problem, centers: Centers, step: Callable[[Solution], Centers], settings: Settings
) -> Solution:
    """Repeat `step`, which proposes centres for a solution, while it lowers the cost enough."""
    solution = problem.evaluate(centers)
    for n_iter in range(1, settings.max_iter + 1):
        before, moved = solution.objective, problem.evaluate(step(solution), solution.prices)
        solution = replace(moved if moved.objective <= before else solution, n_iter=n_iter)
        if solution.objective >= before * (1 - LAST_STEP * settings.tol):
            break
        if n_iter % 10 == 1:
            report("all rows", solution.objective)
    return solution


def lloyd(problem: Problem[FreeSpace], centers: Centers, settings: Settings) -> Solution:
    """Run Lloyd's steps, in which dropped rows pull on no centre."""

    def means(solution: Solution) -> Centers:
        return cluster_means(problem.space.X, solution.served, solution.labels, solution.centers)

    return alternate(problem, centers, means, settings)
