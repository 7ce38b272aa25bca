"""The generalised assignment problem of some centres, and lists of its arcs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrobust._assign.transport import Arcs, Table, shortlists
from skrobust._model import Limits, Problem
from skrobust._model.geometry import sites
from skrobust._runtime import IN_CACHE, chunks
from skrobust._typing import Centers, Floats, Indices

# Fractional demands are rounded down to whole units, of which all rows together have this many.
N_UNITS = min(2**48, np.iinfo(np.intp).max // 8)


@dataclass(frozen=True, eq=False)
class Instance:
    """Whole rows go to k clusters, all of which must meet their limits.

    A row's label is its cluster, or k if it pays its penalty, or k + 1 if it is dropped for free.

    Attributes
    ----------
    limits : the demands, the budget, and limits on loads with one entry or k.
    table : the weighted cost of each whole row at each cluster.
    penalties : what each whole row pays if it is not served. `inf` forbids that, as None does.
    """

    limits: Limits
    n_clusters: int
    table: Table
    penalties: Floats | None = None

    @classmethod
    def at(cls, problem: Problem, centers: Centers) -> Instance:
        """Return the assignment of a problem's rows to these centres."""
        geometry, weights, penalties = problem.geometry, problem.weights, None
        table = Table(
            lambda rows: geometry.take(rows).costs(centers) * weights[rows],
            lambda rows, labels: geometry.take(rows).costs_at(centers, labels) * weights[rows],
        )
        if len(centers) * problem.n_rows <= sites.MAX_TABLE:
            table = Table.of(geometry.costs(centers) * weights)
        if problem.limits.per == "site":
            terms = problem.terms_at(centers)
            problem = problem.with_limits(min_loads=terms.min_loads, max_loads=terms.max_loads)
            penalties = weights * problem.penalties if problem.penalties.min() < np.inf else None
        return cls(problem.limits, len(centers), table, penalties)

    @property
    def demands(self) -> Floats:
        return self.limits.demands

    @property
    def n_rows(self) -> int:
        return len(self.demands)

    @cached_property
    def budget(self) -> int:
        return int(self.limits.budget)

    @cached_property
    def ranges(self) -> Floats:
        """The least and the greatest load of each label. That of the last label counts rows."""
        limits, ranges = self.limits, np.zeros((2, self.n_clusters + 2))
        ranges[0, :-2], ranges[1, :-2] = limits.attainable(limits.min_loads, limits.max_loads)
        ranges[1, -2:] = np.inf, self.budget
        return ranges

    @cached_property
    def divisors(self) -> Floats:
        """The demands, with the least amount that counts in place of 0."""
        return np.maximum(self.demands, self.demands.sum() / N_UNITS or 1.0)

    def sizes(self, rows: Indices | slice, labels: Indices) -> Floats:
        """Return what each of the rows adds to the load of its entry of `labels`."""
        return np.where(labels > self.n_clusters, 1.0, self.demands[rows])

    def admits(self, labels: Indices) -> bool:
        """Tell whether the loads and the number of dropped rows are within their limits."""
        lower, upper = self.ranges
        loads = np.bincount(labels, self.sizes(slice(None), labels), len(lower))
        return bool(np.all((lower <= loads) & (loads <= upper)))

    def columns(self, rows: Indices) -> Floats:
        """Return what some rows pay under each label but the last, or `inf` if they do not fit."""
        table, demands = np.empty((self.n_clusters + 1, len(rows))), self.demands[rows]
        table[:-1] = self.table.columns(rows)
        table[-1] = np.inf if self.penalties is None else self.penalties[rows]
        if demands.max() > (upper := self.ranges[1, :-1]).min():
            table[demands > upper[:, None]] = np.inf
        return table

    def entries(self, rows: Indices, labels: Indices) -> Floats:
        """Return what each of the rows pays under its label, or `inf` if it does not fit."""
        paid = np.where(labels > self.n_clusters, 0.0, np.inf)
        is_served = (labels < self.n_clusters) & (self.demands[rows] <= self.ranges[1, labels])
        if is_served.any():
            paid[is_served] = self.table.entries(rows[is_served], labels[is_served])
        if self.penalties is None:
            return paid
        return np.where(labels == self.n_clusters, self.penalties[rows], paid)

    def listed(self, multipliers: Floats, width: int) -> Arcs:
        """Return each row's arcs to the `width` clusters of least reduced cost, and to none."""
        rows, table = np.arange(self.n_rows), Table(self.columns, self.entries)
        arcs = shortlists(table, 1 / self.divisors, multipliers[:-2], rows, width)[0]
        arcs = arcs._replace(costs=arcs.costs * self.divisors[arcs.rows])
        if self.penalties is not None:
            pays = Arcs(rows, np.full_like(rows, self.n_clusters), self.penalties)
            arcs = arcs.joined(pays.allowed())
        if self.budget > 0:
            dropped = np.full_like(rows, self.n_clusters + 1)
            arcs = arcs.joined(Arcs(rows, dropped, np.zeros(self.n_rows)))
        return arcs

    def reduced_costs(self, arcs: Arcs, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return how far each arc's reduced cost exceeds the least of its row, and those least."""
        values = arcs.costs - self.sizes(arcs.rows, arcs.targets) * multipliers[arcs.targets]
        least = np.minimum.reduceat(values, arcs.starts(self.n_rows)[:-1])
        return values - least[arcs.rows], least

    def within(self, multipliers: Floats, gap: float, most: int) -> Arcs | None:
        """Return all arcs whose reduced cost is within `gap` of the least, unless they are more."""
        found, count = [], 0
        for piece in chunks(self.n_rows, IN_CACHE // len(multipliers)):
            rows = np.arange(piece.start, piece.stop)
            dropped = np.full(len(rows), 0.0 if self.budget > 0 else np.inf)
            costs = np.vstack([self.columns(rows), dropped]).T
            values = costs - self.sizes(rows[:, None], np.arange(len(multipliers))) * multipliers
            is_kept = (costs < np.inf) & (values <= values.min(axis=1, keepdims=True) + gap)
            own, targets = np.nonzero(is_kept)
            if (count := count + len(own)) > most:
                return None
            found.append((rows[own], targets, costs[is_kept]))
        return Arcs._make(map(np.concatenate, zip(*found, strict=True)))
