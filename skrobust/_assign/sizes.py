"""The best labels under limits on sizes, which a transport problem gives exactly.

The outliers are one more cluster, which comes last and costs nothing.
"""

from dataclasses import replace

import numpy as np

from skrobust._assign.transport import Table, Transportation
from skrobust._model import Geometry, Limits, Problem, Solution
from skrobust._typing import Centers, Floats, Indices


def assign(problem: Problem, centers: Centers, like: Solution | None = None) -> Solution:
    """Return the best solution in which all centres are used, but for those that it closes.

    It closes all that no row is nearest to, if the limits then hold, or else the least used of
    those for which there are too few rows. Too few centres to hold the rows are an error.
    """
    if like is None or like.multipliers is None or not like.multipliers[: len(centers)].any():
        plain, most = problem.nearest(centers), problem.center_range[1]
        sizes = np.bincount(plain.labels[~plain.outliers], minlength=len(centers))
        if problem.obeys(plain):
            return plain if sizes.all() else assign(problem, centers[sizes > 0])
        if len(centers) > most:
            centers = centers[np.sort(np.argsort(-sizes, kind="stable")[:most])]
        like = plain if like is None or like.multipliers is None else like
    return filled(problem, centers, like)


def filled(problem: Problem, centers: Centers, like: Solution) -> Solution:
    """Return the best solution in which every centre has a size within the limits."""
    weights, (fewest, most) = problem.weights, problem.center_range
    if not fewest <= len(centers) <= most:
        raise ValueError(f"{len(centers)} centres cannot meet limits for {fewest} to {most}.")
    table, ones = costs_of(problem.geometry, centers), np.ones(problem.n_rows, dtype=np.intp)
    lower, upper = size_ranges(problem.limits, problem.n_rows, len(centers))
    transportation, prices = Transportation(table, weights, ones, lower, upper), like.multipliers
    if prices is None:
        prices = np.zeros(len(lower))
        prices[len(centers) :] = -np.max(like.served * like.costs)
        prices = transportation.sampled_prices(prices)
    flow = transportation.solved(prices)
    assert flow is not None
    used = flow.arcs.take(flow.units > 0)
    return assigned(problem, centers, used.targets, used.costs / weights, flow.prices)


def size_ranges(limits: Limits, n_rows: int, n_centers: int) -> tuple[Indices, Indices]:
    """Return the least and the greatest size of each cluster, and of the outliers if any."""
    fewest, most = limits.cluster_sizes(n_rows)
    lower, upper = np.zeros((2, n_centers + (limits.budget > 0)), dtype=np.intp)
    lower[:n_centers], upper[:n_centers] = max(fewest, 1), min(most, n_rows)
    upper[n_centers:] = limits.budget
    return lower, upper


def costs_of(geometry: Geometry, centers: Centers) -> Table:
    return Table(
        lambda rows: geometry.take(rows).costs(centers),
        lambda rows, labels: geometry.take(rows).costs_at(centers, labels),
        geometry.screened(centers),
    )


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
