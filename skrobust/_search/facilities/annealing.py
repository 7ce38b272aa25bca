"""Anneal the sites and labels of a facility location problem whose table of costs fits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._kernels.search.facilities import FacilitySearch
from skrobust._model import Problem, Sites, Solution
from skrobust._runtime import CALL_WORK, IN_CACHE, chunks, out_of_time, stop_if_cancelled
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The sites nearest to a centre, to which it may move in a descent.
    n_near: int = 16
    # Centres that may open besides those of the start, if `n_clusters` allows.
    n_spare: int = 3
    # The range of a trial's first fine, in mean costs of a row for a mean demand. The multipliers
    # of limits that bind lie in about this range.
    rates: tuple[float, float] = (0.15, 1.5)
    # The first and the last temperature, in mean costs of a row times the root of a cluster's
    # rows. That is the size of the differences between good solutions.
    temperatures: tuple[float, float] = (0.08, 0.015)
    # The trials of a whole round for each centre, and the most costs that they may read in all.
    n_trials: int = 80
    work: float = 2.5e8


TUNING = Tuning()
# The kernel's first two sites hold the rows that pay their penalty, and the free outliers.
N_UNSERVED = 2


def nearest_start(problem: Problem[Sites], centers: Indices) -> Solution:
    """Return the solution that ignores the limits. All the centres stay open in it."""
    relaxed = problem.nearest(problem.fixed.first(centers)[0])
    centers = np.concatenate([relaxed.centers, np.setdiff1d(centers, relaxed.centers)])
    return replace(relaxed, centers=centers)


def annealed(
    problem: Problem[Sites],
    start: Solution,
    rng: np.random.Generator,
    rounds: float,
    rows: float = 1.0,
) -> tuple[Solution, int]:
    """Return the best solution found, which like `start` may be infeasible, and the work spent.

    It makes the trials of so many `rounds`, on a problem that has this share of all `rows`.
    """
    search, unit = _search_from(problem, start, rng)
    n_centers = max(len(start.centers), 1)
    unit *= np.sqrt(problem.n_rows / n_centers)
    n_steps, first = math.ceil(rounds * TUNING.n_trials), search.work
    for step, temperature in enumerate(unit * np.geomspace(*TUNING.temperatures, n_steps), 1):
        n_left, end = n_centers, first + int(rounds * rows * TUNING.work * step / n_steps)
        while n_left > 0 and search.work < end and not out_of_time():
            stop_if_cancelled()
            n_left -= search.anneal(n_left, min(end - search.work, CALL_WORK // 4), temperature)
    labels = np.maximum(search.sites - N_UNSERVED, -1)
    found = problem.tidied(np.arange(problem.geometry.n_sites), labels)
    return found, search.work


def _search_from(
    problem: Problem[Sites], start: Solution, rng: np.random.Generator
) -> tuple[FacilitySearch, float]:
    """Return the kernel after its first descent, and the mean cost of a row in `start`."""
    limits, costs, weights = problem.limits, problem.geometry.table(), problem.weights
    opening_costs, min_loads, max_loads, demands = problem.site_terms()
    opening_costs[problem.fixed.centers] = 0.0

    table = np.empty((N_UNSERVED + len(costs), problem.n_rows))
    table[0], table[1] = weights * problem.penalties, 0.0
    np.multiply(costs, weights, out=table[N_UNSERVED:])
    if demands.max() > max_loads.min():
        table[N_UNSERVED:][demands > max_loads[:, None]] = np.inf
    dearest = np.max(table, axis=0, where=table < np.inf, initial=0.0)
    broken = 2 * float(dearest.sum() + opening_costs.sum()) or 1.0
    near = _nearest_sites(table[N_UNSERVED:]) + N_UNSERVED
    anchors = np.append([0] * N_UNSERVED, costs.argmin(axis=1))
    # A row that cannot be served should wait where it takes no capacity.
    np.minimum(table, 2 * broken, out=table)
    np.minimum(table[0], broken, out=table[0])

    # A power of two changes no sum by rounding.
    scale = 2.0 ** -np.round(np.log2(demands.mean() or 1.0))
    unserved = [[0.0, 0.0], [0.0, 0.0], [np.inf, problem.budget]]
    terms = np.hstack([unserved, [opening_costs, scale * min_loads, scale * max_loads]])

    centers, positions = problem.fixed.first(start.centers)
    n_spare = min(problem.n_clusters - len(centers), TUNING.n_spare)
    slots = np.concatenate([np.arange(N_UNSERVED), centers + N_UNSERVED, np.full(n_spare, -1)])
    labels = limits.free_rows(weights, start.outliers).astype(np.intp)
    labels[~start.outliers] = N_UNSERVED + positions[start.labels[~start.outliers]]

    paid = table[slots[labels], np.arange(problem.n_rows)]
    unit = float(paid[paid < broken].sum() + opening_costs[centers].sum()) / problem.n_rows
    unit = unit or float(dearest.mean()) or 1.0
    search = FacilitySearch(
        table,
        np.ascontiguousarray(terms),
        scale * demands,
        near,
        anchors,
        slots,
        len(problem.fixed),
        labels,
        (unit * TUNING.rates[0], unit * TUNING.rates[1]),
        broken,
        int(rng.integers(2**63)),
    )
    return search, unit


def _nearest_sites(table: Floats) -> Indices:
    """Return the nearest few sites of each row, the nearest first."""
    count = min(TUNING.n_near, len(table))
    near = np.empty((table.shape[1], count), dtype=np.intp)
    for rows in chunks(len(near), max(IN_CACHE // 2 // len(table), 8)):
        costs = np.ascontiguousarray(table[:, rows].T)
        sites = np.argpartition(costs, count - 1, axis=1)[:, :count]
        order = np.lexsort((sites, np.take_along_axis(costs, sites, axis=1)))
        near[rows] = np.take_along_axis(sites, order, axis=1)
    return near
