"""Good labels for given sites, each with its own limits, and with pairs that are forbidden."""

from dataclasses import replace

import numpy as np

from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.relaxation import relax
from skrobust._assign.knapsack.solver import Depth, assign_loads
from skrobust._model import Problem, Solution, Trait
from skrobust._typing import Centers, Floats, Indices


def assign(
    problem: Problem, centers: Centers, like: Solution | None = None, depth: Depth = "normal"
) -> Solution:
    """Return a good solution with the fixed sites and those of `centers` that it uses.

    Without limits on loads its labels are the best. With them, that is NP-hard.
    """
    centers = problem.fixed.first(centers)[0]
    nearest = problem.nearest(centers)
    if nearest.objective == np.inf or problem.obeys(nearest):
        return nearest
    found = [_within_limits(problem, centers, like.multipliers if like else None, depth)]
    served = np.flatnonzero(~nearest.outliers)
    sites = nearest.centers[nearest.labels[served]]
    loads = np.bincount(sites, problem.limits.demands[served], centers.max() + 1)[centers]
    is_short = loads < problem.terms_at(centers).min_loads
    if is_short.any() and not is_short.all():
        found.append(_within_limits(problem, centers[~is_short], None, depth))
    failed = replace(nearest, objective=np.inf)
    return min(filter(None, found), key=lambda one: one.objective, default=failed)


def split(problem: Problem, centers: Centers, multipliers: Floats | None = None) -> Solution:
    """Return the transport relaxation, in which all of `centers` meet their limits.

    It is far quicker than `assign`, and nearly the same where centres have many rows. A row that
    is split has the label of its largest part, so the labels may break the limits.
    """
    if Trait.LOADS not in problem.traits or len(centers) == 0:
        return assign(problem, centers)
    found = relax(Instance.at(problem, centers), multipliers)
    if found is None:
        return replace(problem.nearest(problem.fixed.first(centers)[0]), objective=np.inf)
    solution = _assigned(problem, centers, found.labels, found.multipliers[:-2])
    paid = problem.terms_at(solution.centers).opening_costs.sum()
    return replace(solution, objective=found.bound + float(paid))


def _within_limits(
    problem: Problem, centers: Centers, multipliers: Floats | None, depth: Depth
) -> Solution | None:
    """Return a solution in which all the centres meet their limits, if one is found."""
    if multipliers is not None and len(multipliers) != len(centers):
        multipliers = None
    found = assign_loads(Instance.at(problem, centers), multipliers=multipliers, depth=depth)
    if found.labels is None:
        return None
    return _assigned(problem, centers, found.labels, found.multipliers)


def _assigned(problem: Problem, centers: Centers, labels: Indices, multipliers: Floats) -> Solution:
    """Return the solution of labels as `Instance` numbers them."""
    solution = problem.tidied(centers, np.where(labels < len(centers), labels, -1))
    is_same = np.array_equal(solution.centers, centers)
    return replace(solution, multipliers=multipliers if is_same else None)
