"""The best labels for given centres, by the quickest method that the limits allow."""

from skrobust._assign import facilities, loads, sizes
from skrobust._model import Problem, Solution
from skrobust._typing import Centers

__all__ = ["assign"]


def assign(problem: Problem, centers: Centers, like: Solution | None = None) -> Solution:
    """Return the best solution with these centres, or a good one where that is NP-hard.

    Under limits on loads it may close some of the centres, and it costs `inf` if no labels are
    found. `like` is a solution with as many centres, each near its own. It saves work, and under
    limits on the loads of clusters the result is no worse than with its labels.
    """
    limits = problem.limits
    if limits.per is None:
        return problem.nearest(centers)
    if limits.per == "site":
        return facilities.assign(problem, centers, like)
    return (sizes if limits.sample_demand is None else loads).assign(problem, centers, like)
