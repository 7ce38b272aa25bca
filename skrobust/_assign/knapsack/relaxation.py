"""The transport relaxation of an assignment under limits on loads, in which a row may be split.

Each cluster has a Lagrangian multiplier for a unit of load, which is positive only at its minimum
and negative only at its maximum. The reduced cost of a row at a cluster is its cost less its demand
times that multiplier. The outlier budget counts rows and not demand, which no flow can express, so
it has a multiplier of its own, the outlier price, which is found by bisection.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._assign.knapsack.instance import N_UNITS, Instance
from skrobust._assign.transport import Arcs, Table, Transportation
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Clusters of least reduced cost that are listed for each row, for the rounding to choose from.
    row_arcs: int = 6
    # Transport problems that the search for the outlier price may solve.
    price_steps: int = 12


TUNING = Tuning()


class Relaxation(NamedTuple):
    """A solution of the relaxation.

    Attributes
    ----------
    bound : a lower bound on the cost of every assignment.
    multipliers : one for each label, for a unit of its load in `Instance.ranges`.
    labels : where most of each row goes. They may break the limits.
    n_dropped : the number of rows that it drops, in which parts of rows count.
    arcs : those of least reduced cost.
    """

    bound: float
    multipliers: Floats
    labels: Indices
    n_dropped: float
    arcs: Arcs


def relax(instance: Instance, multipliers: Floats | None = None) -> Relaxation | None:
    """Solve the relaxation, or return None if even it has no solution.

    `multipliers` of similar clusters save work. Entries past the last cluster are ignored.
    """
    start, is_cold = np.zeros(instance.n_clusters + 2), multipliers is None
    if multipliers is not None:
        start[:-2] = multipliers[: instance.n_clusters]
    if np.any(np.greater(*instance.ranges)):
        return None
    if instance.budget == 0:
        return _at_price(instance, start, 0.0, is_cold)

    best, low, high = None, 0.0, np.inf
    price = _outlier_price(instance, instance.listed(start, 1), start)
    for step in range(TUNING.price_steps):
        if (found := _at_price(instance, start, price, is_cold and step == 0)) is None:
            return None
        if best is None or found.bound > best.bound:
            best = found
        excess = found.n_dropped - instance.budget
        if abs(excess) < 0.5 or (excess < 0 and price == 0):
            return found
        low, high = (price, high) if excess > 0 else (low, price)
        start = found.multipliers
        price = _outlier_price(instance, found.arcs, start)
        if step % 2 == 1 or not (low < price < high or price == low == 0 > excess):
            price = (low + high) / 2 if high < np.inf else 3 * low or found.arcs.costs.mean()
    return best


def _outlier_price(instance: Instance, arcs: Arcs, multipliers: Floats) -> float:
    """Return the price at which the budget is just used up, if the other multipliers stay."""
    least = instance.reduced_costs(arcs, np.append(multipliers[:-1], -np.finfo(float).max))[1]
    edge = np.sort(least)[::-1][instance.budget - 1 : instance.budget + 1]
    edge = edge[edge < np.finfo(float).max]
    return max(float(edge.mean()), 0.0) if len(edge) > 0 else 0.0


def _in_units(instance: Instance, price: float) -> Transportation:
    """Return a transport problem that every assignment obeys, in which an outlier pays `price`."""
    total, n_rows, budget = float(instance.demands.sum()), instance.n_rows, instance.budget
    is_exact = instance.limits.load_step > 0 and total <= N_UNITS
    unit = 1.0 if is_exact else total / N_UNITS
    counts, slack = (instance.demands / unit).astype(np.intp), 0 if is_exact else n_rows + 1
    lower, upper = np.minimum(instance.ranges / unit, 2 * total / unit + 1)
    lower, upper = np.maximum(lower - slack, 0).astype(np.intp), (upper + slack).astype(np.intp)
    upper[-2] *= instance.penalties is not None
    if budget == 0:
        table = Table(instance.columns, instance.entries)
        return Transportation(table, 1 / instance.divisors, counts, lower[:-1], upper[:-1])
    # The last cluster of a transport costs nothing, so the others cost the price less.
    upper[-1] = np.sort(counts)[max(n_rows - budget, 0) :].sum()
    table = Table(
        lambda rows: instance.columns(rows) - price,
        lambda rows, labels: instance.entries(rows, labels) - price * (labels < len(upper) - 1),
    )
    return Transportation(table, 1 / instance.divisors, counts, lower, upper)


def _at_price(instance: Instance, start: Floats, price: float, is_cold: bool) -> Relaxation | None:
    """Solve the relaxation at one outlier price."""
    transportation, n_rows = _in_units(instance, price), instance.n_rows
    prices = np.append(start[:-2], [0.0, 0.0])[: len(transportation.lower)]
    flow = transportation.solved(transportation.sampled_prices(prices) if is_cold else prices)
    if flow is None:
        return None
    multipliers = np.append(flow.prices[: instance.n_clusters], [0.0, -price])
    if instance.budget > 0:
        multipliers[-1] += flow.prices[-1] * instance.divisors.mean()
    arcs = instance.listed(multipliers, TUNING.row_arcs)
    excess, least = instance.reduced_costs(arcs, multipliers)

    # A row without demand has no units, and takes its cheapest arc.
    labels, is_used = np.empty(n_rows, dtype=np.intp), flow.units > 0
    labels[arcs.rows[excess == 0]] = arcs.targets[excess == 0]
    used, units = flow.arcs.take(is_used), flow.units[is_used]
    largest = np.zeros(n_rows, dtype=np.intp)
    np.maximum.at(largest, used.rows, units)
    chosen = used.take(units == largest[used.rows])
    labels[chosen.rows] = chosen.targets
    is_dropped, counts = used.targets > instance.n_clusters, transportation.counts
    n_dropped = np.sum(units[is_dropped] / counts[used.rows[is_dropped]])
    n_dropped += np.count_nonzero((counts == 0) & (labels > instance.n_clusters))
    return Relaxation(_bound(instance, least, multipliers), multipliers, labels, n_dropped, arcs)


def _bound(instance: Instance, least: Floats, multipliers: Floats) -> float:
    """Return the bound that any multipliers give, from the least reduced cost of each row."""
    lower, upper = instance.ranges
    terms = multipliers * np.where(multipliers < 0, upper, lower)
    sizes = np.abs(least).sum() + np.abs(terms).sum()
    sizes += np.abs(multipliers[:-1]).max() * instance.demands.sum()
    return float(least.sum() + terms.sum() - 1e-13 * sizes)
