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

from skrobust._kernels.model.transport import Transport, shortlist
from skrobust._model.constraints.assignment import Arcs, finished
from skrobust._model.constraints.load_limits import LoadLimits
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a cluster. Up to this many, listing all is quicker than choosing some.
    all_arcs: int = 2**11
    # Arcs that a row starts with otherwise. It gets more when the multipliers show a need.
    first_arcs: int = 5
    # Rows for each cluster from which a cold start takes the multipliers of a sample.
    rows_to_sample: int = 256
    # Transport problems that the search for the outlier price may solve.
    price_steps: int = 12


TUNING = Tuning()
# Fractional demands are rounded down to whole units, of which all rows together have this many.
N_UNITS = min(2**48, np.iinfo(np.intp).max // 8)


class Costs:
    """The arcs of an assignment: those to clusters, to the penalty and to the outliers."""

    def __init__(self, costs: Floats | Arcs, limits: LoadLimits) -> None:
        self.limits, self.n_rows = limits, len(limits.demands)
        self.table: Floats | None = None
        demands, upper = limits.demands, limits.ranges[1][:-2]
        if isinstance(costs, Arcs):
            fits = demands[costs.rows] <= upper[costs.targets]
            self._given = costs.take(np.flatnonzero(fits & (costs.costs < np.inf)))
        elif demands.max() > upper.min(initial=np.inf):
            self.table = np.ascontiguousarray(np.where(demands > upper[:, None], np.inf, costs))
        else:
            self.table = np.ascontiguousarray(costs, dtype=np.float64)
        self._all: Arcs | None = None

    def lists_all(self, width: int) -> bool:
        """Tell whether `listed` leaves out no arc at this width."""
        return self.table is None or width >= len(self.table) or self.table.size <= TUNING.all_arcs

    def listed(self, multipliers: Floats, width: int) -> Arcs:
        """Return, by rows, at least the `width` arcs of each whose reduced costs are least."""
        if self.table is None or self.lists_all(width):
            return self.all()
        shape, demands = (self.n_rows, width), self.limits.demands
        targets = np.empty(shape, dtype=np.intp)
        per_unit = 1 / np.maximum(demands, 1e-30 * (demands.max() or 1.0))
        prices = multipliers[: len(self.table)]
        shortlist(self.table, per_unit, prices, targets, np.empty(shape), np.empty(self.n_rows))
        rows = np.repeat(np.arange(self.n_rows), width)
        return self._completed(Arcs(rows, targets.ravel(), self.table[targets.ravel(), rows]))

    def all(self) -> Arcs:
        """Return all arcs, by rows."""
        if self._all is None and self.table is None:
            self._all = self._completed(self._given.take(self._given.rows.argsort(kind="stable")))
        elif self._all is None:
            rows, targets = np.divmod(np.arange(self.table.size), max(len(self.table), 1))
            self._all = self._completed(Arcs(rows, targets, self.table.T.ravel()))
        return self._all

    def at(self, labels: Indices) -> Floats:
        """Return what each row pays under its label, which is `inf` if it has no such arc."""
        paid, limits = np.full(self.n_rows, np.inf), self.limits
        if self.table is None:
            used = self._given.take(self._given.targets == labels[self._given.rows])
            paid[used.rows] = used.costs
        else:
            rows = np.flatnonzero(labels < limits.n_clusters)
            paid[rows] = self.table[labels[rows], rows]
        if limits.penalties is not None:
            paid = np.where(labels == limits.n_clusters, limits.penalties, paid)
        return np.where(labels > limits.n_clusters, 0.0, paid)

    def _completed(self, arcs: Arcs) -> Arcs:
        limits, rows = self.limits, np.arange(self.n_rows)
        if limits.penalties is not None and limits.penalties.min() < np.inf:
            arcs = arcs.joined(Arcs(rows, np.full_like(rows, limits.n_clusters), limits.penalties))
        if limits.budget > 0:
            dropped = np.full_like(rows, limits.n_clusters + 1)
            arcs = arcs.joined(Arcs(rows, dropped, np.zeros(self.n_rows)))
        is_allowed = arcs.costs < np.inf
        return arcs if is_allowed.all() else arcs.take(is_allowed)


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
            found = relax(Costs(8 * costs.table[:, rows], sample))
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
    return unit, counts, lower, upper


def _transport(costs: Costs, arcs: Arcs, multipliers: Floats) -> Relaxation | None:
    """Solve the relaxation at the outlier price in `multipliers`, by column generation."""
    limits, width = costs.limits, TUNING.first_arcs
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
        if is_stuck:
            width *= 2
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
