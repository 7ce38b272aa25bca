"""The transport relaxation of an assignment under load limits, in which a row may be split.

Each cluster has a Lagrangian multiplier for a unit of load, which is positive only at its minimum
and negative only at its maximum. The reduced cost of a row at a cluster is its cost less its demand
times that multiplier. The outlier budget counts rows and not demand, which no flow can express, so
it has a multiplier of its own, the outlier price, which is found by bisection.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skrobust._assign.knapsack.costs import Costs, Table
from skrobust._assign.knapsack.limits import LoadLimits
from skrobust._assign.transport import Arcs, finished
from skrobust._kernels.model.transport import Transport
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Arcs that a row starts with. It gets more when the multipliers show a need.
    first_arcs: int = 6
    # Arcs up to which all lists double if they allow no solution. Then only some rows get more.
    doubled_arcs: int = 24
    # Rows for each cluster from which a cold start takes the multipliers of a sample.
    rows_to_sample: int = 256
    # Transport problems that the search for the outlier price may solve.
    price_steps: int = 12


TUNING = Tuning()
# Fractional demands are rounded down to whole units, of which all rows together have this many.
N_UNITS = min(2**48, np.iinfo(np.intp).max // 8)


class Relaxation(NamedTuple):
    """A solution of the relaxation.

    Attributes
    ----------
    bound : a lower bound on the cost of every assignment.
    multipliers : one for each label, for a unit of its load in `LoadLimits.ranges`.
    labels : where most of each row goes. They may break the limits.
    n_dropped : the number of rows that it drops, in which parts of rows count.
    """

    bound: float
    multipliers: Floats
    labels: Indices
    n_dropped: float


def first_arcs(arcs: Arcs, n_rows: int) -> Indices:
    """Return where the arcs of each row start, and where the last row's end."""
    return np.searchsorted(arcs.rows, np.arange(n_rows + 1))


def reduced_costs(arcs: Arcs, limits: LoadLimits, multipliers: Floats) -> tuple[Floats, Floats]:
    """Return how far each arc's reduced cost exceeds the least of its row, and those least."""
    values = arcs.costs - limits.sizes(arcs.rows, arcs.targets) * multipliers[arcs.targets]
    least = np.minimum.reduceat(values, first_arcs(arcs, len(limits.demands))[:-1])
    return values - least[arcs.rows], least


def lagrangian(least: Floats, limits: LoadLimits, multipliers: Floats) -> float:
    """Return the bound that any multipliers give, from the least reduced cost of each row."""
    lower, upper = limits.ranges
    terms = multipliers * np.where(multipliers < 0, upper, lower)
    sizes = np.abs(least).sum() + np.abs(terms).sum()
    sizes += np.abs(multipliers[:-1]).max() * limits.demands.sum()
    return float(least.sum() + terms.sum() - 1e-13 * sizes)


def relax(costs: Costs, multipliers: Floats | None = None) -> Relaxation | None:
    """Solve the relaxation, or return None if even it has no solution.

    `multipliers` of similar clusters save work. Entries past the last cluster are ignored.
    """
    limits = costs.limits
    start = np.zeros(limits.n_clusters + 2)
    start[:-2] = _first_multipliers(costs) if multipliers is None else multipliers[: len(start) - 2]
    arcs = costs.listed(start, TUNING.first_arcs)
    if np.any(np.greater(*limits.ranges)) or not np.diff(first_arcs(arcs, costs.n_rows)).all():
        return None
    if limits.budget == 0:
        return _transport(costs, arcs, start)

    best, low, high = None, 0.0, np.inf
    price = _outlier_price(arcs, limits, start)
    for step in range(TUNING.price_steps):
        found = _transport(costs, arcs, np.append(start[:-1], -price))
        if found is None:
            return None
        if best is None or found.bound > best.bound:
            best = found
        excess = found.n_dropped - limits.budget
        if abs(excess) < 0.5 or (excess < 0 and price == 0):
            return found
        low, high = (price, high) if excess > 0 else (low, price)
        start = found.multipliers
        arcs = costs.listed(start, TUNING.first_arcs)
        price = _outlier_price(arcs, limits, start)
        if step % 2 == 1 or not (low < price < high or price == low == 0 > excess):
            price = (low + high) / 2 if high < np.inf else 3 * low or float(arcs.costs.mean())
    return best


def _outlier_price(arcs: Arcs, limits: LoadLimits, multipliers: Floats) -> float:
    """Return the price at which the budget is just used up, if the other multipliers stay."""
    values = arcs.costs - limits.demands[arcs.rows] * multipliers[arcs.targets]
    values[arcs.targets > limits.n_clusters] = np.inf
    least = np.minimum.reduceat(values, first_arcs(arcs, len(limits.demands))[:-1])
    edge = np.sort(least)[::-1][limits.budget - 1 : limits.budget + 1]
    edge = edge[edge < np.inf]
    return max(float(edge.mean()), 0.0) if len(edge) > 0 else 0.0


def _first_multipliers(costs: Costs) -> Floats:
    """Return the multipliers of a sample of many rows, or else zeros."""
    limits, n_rows = costs.limits, costs.n_rows
    if costs.table is not None and n_rows >= TUNING.rows_to_sample * max(limits.n_clusters, 8):
        rows = np.sort(np.random.default_rng(0).choice(n_rows, n_rows // 8, replace=False))
        if limits.demands[rows].any():
            demands = limits.demands[rows] * (limits.demands.sum() / limits.demands[rows].sum())
            penalties = None if limits.penalties is None else 8 * limits.penalties[rows]
            sample = replace(
                limits, demands=demands, penalties=penalties, budget=-(-limits.budget // 8)
            )
            columns, entries = costs.table
            table = Table(
                lambda some: 8 * columns(rows[some]),
                lambda some, labels: 8 * entries(rows[some], labels),
            )
            found = relax(Costs(table, sample))
            if found is not None:
                return found.multipliers[:-2]
    return np.zeros(limits.n_clusters)


def _in_units(limits: LoadLimits) -> tuple[float, Indices, Indices, Indices]:
    """Return a unit, and in it the demands and limits that every feasible assignment meets."""
    total, n_rows = float(limits.demands.sum()), len(limits.demands)
    is_exact = limits.are_whole and total <= N_UNITS
    unit = 1.0 if is_exact else total / N_UNITS
    counts, slack = (limits.demands / unit).astype(np.intp), 0 if is_exact else n_rows + 1
    lower, upper = (np.minimum(side / unit, 2 * total / unit + 1) for side in limits.ranges)
    lower, upper = np.maximum(lower - slack, 0).astype(np.intp), (upper + slack).astype(np.intp)
    upper[-1] = np.sort(counts)[max(n_rows - limits.budget, 0) :].sum() if limits.budget else 0
    upper[-2] *= limits.penalties is not None
    return unit, counts, lower, upper


def _escapes(costs: Costs, arcs: Arcs, flows: Indices, lower: Indices, upper: Indices) -> Arcs:
    """Return arcs along which some of `flows` can move so that all loads fit, if none is barred."""
    used = np.flatnonzero(flows)
    used = used[np.argsort(arcs.targets[used], kind="stable")]
    loads = np.bincount(arcs.targets[used], flows[used], len(lower))
    wanted = np.clip(loads, lower, upper)
    missing = loads.sum() - wanted.sum()
    room = upper - wanted if missing > 0 else wanted - lower
    wanted += np.sign(missing) * np.diff(np.minimum(np.cumsum(room), abs(missing)), prepend=0)

    # The units that must leave are laid end to end, and so is the room that they must fill.
    beyond = np.cumsum(flows[used]) - (np.cumsum(loads) - loads + wanted)[arcs.targets[used]]
    leaving = np.cumsum(np.clip(beyond, 0, flows[used]))
    arriving = np.cumsum(np.maximum(wanted - loads, 0))
    ends = np.union1d(leaving, arriving)
    ends = ends[(ends > 0) & (ends <= min(leaving[-1], arriving[-1]))]
    rows, targets = arcs.rows[used[np.searchsorted(leaving, ends)]], np.searchsorted(arriving, ends)
    is_cluster = targets < costs.limits.n_clusters
    rows, targets = rows[is_cluster], targets[is_cluster]
    found = Arcs(rows, targets, costs.at(rows, targets))
    fits = costs.limits.demands[rows] <= costs.limits.ranges[1][targets]
    return found.take(fits & (found.costs < np.inf))


def _transport(costs: Costs, arcs: Arcs, multipliers: Floats) -> Relaxation | None:
    """Solve the relaxation at the outlier price in `multipliers`, by column generation."""
    limits, width, may_escape = costs.limits, TUNING.first_arcs, True
    unit, counts, lower, upper = _in_units(limits)
    divisors, outlier_price = np.maximum(limits.demands, unit), -multipliers[-1]
    prices = np.append(multipliers[:-1], 0.0)
    while True:
        starts = first_arcs(arcs, costs.n_rows)
        paid = np.where(arcs.targets > limits.n_clusters, outlier_price, arcs.costs)
        per_unit = paid / divisors[arcs.rows]
        transport = finished(
            Transport(starts, arcs.targets, per_unit, counts, lower, upper, prices)
        )
        flows, prices, is_stuck = transport.flows, transport.prices, transport.is_stuck
        del transport
        if is_stuck and costs.lists_all(width):
            return None
        if is_stuck and width >= TUNING.doubled_arcs and may_escape:
            arcs, may_escape = arcs.joined(_escapes(costs, arcs, flows, lower, upper)), False
            continue
        if is_stuck:
            width, may_escape = 2 * width, True
            arcs = costs.listed(prices, width)
            continue
        # A label without a maximum has a stand-in for one here, whose multiplier means nothing.
        prices = np.where(limits.ranges[1] < np.inf, prices, np.maximum(prices, 0.0))
        multipliers = np.append(prices[:-1], prices[-1] * divisors.mean() - outlier_price)
        excess, least = reduced_costs(arcs, limits, multipliers)
        if costs.lists_all(width):
            break
        listed, known = costs.listed(prices, width), least
        above, least = reduced_costs(listed, limits, multipliers)
        margins = 1e-12 * (np.abs(known) + divisors * np.abs(prices).max())
        is_better = above < (known - least - margins)[listed.rows]
        if not is_better.any():
            break
        arcs = arcs.joined(listed.take(is_better))

    keys = np.where(flows > 0, -flows, excess)
    chosen = np.flatnonzero(keys == np.minimum.reduceat(keys, starts[:-1])[arcs.rows])
    labels = np.empty(costs.n_rows, dtype=np.intp)
    labels[arcs.rows[chosen]] = arcs.targets[chosen]
    n_dropped = 0.0
    if limits.budget > 0:
        shares = flows[arcs.targets > limits.n_clusters] / np.maximum(counts, 1)
        n_dropped = float(np.where(counts > 0, shares, labels > limits.n_clusters).sum())
    return Relaxation(lagrangian(least, limits, multipliers), multipliers, labels, n_dropped)
