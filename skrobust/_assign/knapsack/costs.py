"""The costs of an assignment under load limits, as lists of arcs that are as short as asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skrobust._assign.knapsack.limits import LoadLimits
from skrobust._assign.transport import Arcs
from skrobust._kernels.model.transport import shortlist
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a cluster. Up to this many, listing all is quicker than choosing some.
    all_arcs: int = 2**11
    # Entries of a table that are read at a time, which then stay in the cache.
    block: int = 2**17


TUNING = Tuning()


class Table(NamedTuple):
    """Weighted costs that are computed on demand, for a table too large to keep.

    Attributes
    ----------
    columns : gives the costs of some rows at all clusters, of shape (n_clusters, n_rows).
    entries : gives the cost of each of some rows at a cluster of its own.
    """

    columns: Callable[[Indices], Floats]
    entries: Callable[[Indices, Indices], Floats]

    @classmethod
    def of(cls, table: Floats) -> Table:
        return cls(lambda rows: table.take(rows, axis=1), lambda rows, labels: table[labels, rows])


class Costs:
    """The arcs of an assignment: those to clusters, to the penalty and to the outliers.

    Arcs come sorted by rows, and without those that cost `inf` or whose row is too large to fit.
    """

    def __init__(self, costs: Floats | Table | Arcs, limits: LoadLimits) -> None:
        self.limits, self.n_rows = limits, len(limits.demands)
        self.table: Table | None = None
        if isinstance(costs, Arcs):
            self._given = costs.take(costs.rows.argsort(kind="stable"))
        else:
            self.table = costs if isinstance(costs, Table) else Table.of(costs)
        self._last: tuple[bytes, int, Arcs] | None = None

    def lists_all(self, width: int) -> bool:
        """Tell whether `listed` leaves out no arc at this width."""
        n_clusters = self.limits.n_clusters
        is_small = width >= n_clusters or n_clusters * self.n_rows <= TUNING.all_arcs
        return self.table is None or is_small

    def listed(self, multipliers: Floats, width: int) -> Arcs:
        """Return at least the `width` arcs of each row whose reduced costs are least."""
        if self.lists_all(width):
            return self.all
        prices = multipliers[: self.limits.n_clusters]
        if self._last is None or self._last[:2] != (prices.tobytes(), width):
            self._last = prices.tobytes(), width, self._shortlist(prices, width)
        return self._last[2]

    @cached_property
    def all(self) -> Arcs:
        if self.table is None:
            return self._completed(self._given)
        costs = self._columns(np.arange(self.n_rows)).T.ravel()
        rows, targets = np.divmod(np.arange(len(costs)), max(self.limits.n_clusters, 1))
        return self._completed(Arcs(rows, targets, costs))

    def at(self, rows: Indices, labels: Indices) -> Floats:
        """Return what each of the rows pays under its label, which is `inf` if it has no arc."""
        limits, paid = self.limits, np.full(len(rows), np.inf)
        if self.table is None:
            wanted, given = np.full(self.n_rows, -1), self._given
            wanted[rows] = labels
            used = given.take(given.targets == wanted[given.rows])
            by_row = np.full(self.n_rows, np.inf)
            by_row[used.rows] = used.costs
            paid = by_row[rows]
        elif (is_served := labels < limits.n_clusters).any():
            paid[is_served] = self.table.entries(rows[is_served], labels[is_served])
        if limits.penalties is not None:
            paid = np.where(labels == limits.n_clusters, limits.penalties[rows], paid)
        return np.where(labels > limits.n_clusters, 0.0, paid)

    def _columns(self, rows: Indices) -> Floats:
        assert self.table is not None
        table, demands = self.table.columns(rows), self.limits.demands[rows]
        upper = self.limits.ranges[1][:-2]
        if demands.max() > upper.min(initial=np.inf):
            table = np.where(demands > upper[:, None], np.inf, table)
        return np.ascontiguousarray(table, dtype=np.float64)

    def _shortlist(self, prices: Floats, width: int) -> Arcs:
        demands, rows = self.limits.demands, np.arange(self.n_rows)
        per_unit = 1 / np.maximum(demands, 1e-30 * (demands.max() or 1.0))
        costs = np.empty((self.n_rows, width))
        targets = np.empty_like(costs, dtype=np.intp)

        def fill(piece: slice) -> None:
            table = self._columns(rows[piece])
            rest = np.empty(table.shape[1])
            shortlist(table, per_unit[piece], prices, targets[piece], costs[piece], rest)
            costs[piece] = np.take_along_axis(table.T, targets[piece], axis=1)

        # An odd length keeps the entries of a table's column from sharing a cache set.
        thread_map(fill, chunks(self.n_rows, max(TUNING.block // len(prices), 64) | 9))
        return self._completed(Arcs(np.repeat(rows, width), targets.ravel(), costs.ravel()))

    def _completed(self, arcs: Arcs) -> Arcs:
        limits, rows = self.limits, np.arange(self.n_rows)
        if self.table is None:
            arcs = arcs.take(limits.demands[arcs.rows] <= limits.ranges[1][arcs.targets])
        if limits.penalties is not None and limits.penalties.min() < np.inf:
            arcs = arcs.joined(Arcs(rows, np.full_like(rows, limits.n_clusters), limits.penalties))
        if limits.budget > 0:
            dropped = np.full_like(rows, limits.n_clusters + 1)
            arcs = arcs.joined(Arcs(rows, dropped, np.zeros(self.n_rows)))
        is_allowed = arcs.costs < np.inf
        return arcs if is_allowed.all() else arcs.take(is_allowed)
