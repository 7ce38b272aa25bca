"""The best labels under limits on sizes, which a transport problem gives exactly."""

from dataclasses import replace

import numpy as np

from skrobust._assign.transport import Sizes, cheapest_labels
from skrobust._model import Problem, Solution
from skrobust._typing import Centers, Floats, Indices


def assign(problem: Problem, centers: Centers, like: Solution | None = None) -> Solution:
    """Return the best solution in which all centres are used, but for those that it closes.

    It closes all that no row is nearest to, if the limits then hold, or else the least used of
    those for which there are too few rows. Too few centres to hold the rows are an error.
    """
    geometry, weights = problem.geometry, problem.weights
    limits, multipliers = (
        Sizes.of(problem.limits, problem.n_rows),
        like.multipliers if like else None,
    )
    if multipliers is None or not multipliers[: len(centers)].any():
        plain = problem.nearest(centers)
        sizes = np.bincount(plain.labels[~plain.outliers], minlength=len(centers))
        if problem.obeys(plain):
            return plain if sizes.all() else assign(problem, centers[sizes > 0])
        if len(centers) > limits.most:
            centers = centers[np.sort(np.argsort(-sizes, kind="stable")[: limits.most])]
    labels, costs, multipliers = cheapest_labels(geometry, weights, centers, limits, multipliers)
    return assigned(problem, centers, labels, costs / weights, multipliers)


def assigned(
    problem: Problem, centers: Centers, labels: Indices, costs: Floats, multipliers: Floats | None
) -> Solution:
    """Return the solution of an assignment, in which rows past the last centre are dropped."""
    out = np.flatnonzero(labels >= len(centers))
    labels, costs, kept = labels.copy(), costs.copy(), problem.weights.copy()
    if len(out) > 0:
        labels[out], costs[out] = problem.geometry.take(out).nearest(centers)
        kept[out] = 0.0
    return replace(problem.solution(centers, labels, costs, kept), multipliers=multipliers)
