"""The transport problem: the cheapest flow of rows to clusters, each of which holds so many units.

Each cluster has a Lagrangian multiplier, its price, and a flow is optimal when every unit sits
where its cost less the price is least. Only a few arcs of each row are listed at first. More are
added where the prices show a need, which is column generation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._kernels.model.transport import Transport, shortlist
from skrobust._model.geometry.base import Screen
from skrobust._runtime import CALL_WORK, IN_CACHE, chunks, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Tuning:
    # Arcs of each row that are listed at first, or more if all still fit in the cache.
    row_arcs: int = 3
    # Rows for each cluster from which a cold start takes the prices of an eighth of them.
    rows_to_sample: int = 128


TUNING = Tuning()


class Arcs(NamedTuple):
    """Clusters to which rows may go, and their costs there, sorted by rows."""

    rows: Indices
    targets: Indices
    costs: Floats

    def joined(self, other: Arcs) -> Arcs:
        both = Arcs._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        return both.take(np.argsort(both.rows, kind="stable"))

    def take(self, arcs: Indices | Mask) -> Arcs:
        return Arcs(self.rows[arcs], self.targets[arcs], self.costs[arcs])

    def allowed(self) -> Arcs:
        return self if self.costs.max(initial=0.0) < np.inf else self.take(self.costs < np.inf)

    def starts(self, n_rows: int) -> Indices:
        """Return where the arcs of each row start, and where the last row's end."""
        return np.append(0, np.cumsum(np.bincount(self.rows, minlength=n_rows)))


class Table(NamedTuple):
    """Costs that may be computed on demand. A pair that costs `inf` is forbidden.

    Attributes
    ----------
    columns : gives the costs of some rows at all clusters, of shape (n_clusters, n_rows).
    entries : gives the cost of each of some rows at a cluster of its own.
    screen : if given, it is a quicker way to a row's best costs than `columns`.
    """

    columns: Callable[[Indices], Floats]
    entries: Callable[[Indices, Indices], Floats]
    screen: Screen | None = None

    @classmethod
    def of(cls, table: Floats) -> Table:
        return cls(lambda rows: table.take(rows, axis=1), lambda rows, labels: table[labels, rows])

    def take(self, rows: Indices) -> Table:
        columns, entries, screen = self
        return Table(
            lambda some: columns(rows[some]),
            lambda some, labels: entries(rows[some], labels),
            screen and (lambda some, *terms: screen(rows[some], *terms)),
        )


class Flow(NamedTuple):
    """The units on each of some arcs, and the prices that prove them optimal."""

    arcs: Arcs
    units: Indices
    prices: Floats


def finished(transport: Transport) -> Transport:
    """Run a transport to its end, in steps between which Ctrl-C is heard."""
    while not transport.advance(CALL_WORK // 64):  # a step of its heaps is dearer than a product
        stop_if_cancelled()
    return transport


def shortlists(
    table: Table, scales: Floats, prices: Floats, rows: Indices, width: int
) -> tuple[Arcs, Floats]:
    """Return the `width` best arcs of each of `rows`, and the least reduced cost of its others."""
    shape = len(rows), min(width, len(prices))
    targets, costs, rest = np.empty(shape, dtype=np.intp), np.empty(shape), np.empty(len(rows))

    def fill(piece: slice) -> None:
        own = rows[piece]
        terms = scales[own], prices
        found = table.screen(own, *terms, width + 1) if table.screen else table.columns(own)
        shortlist(found, *terms, targets[piece], costs[piece], rest[piece])

    # An odd length keeps the entries of a table's column from sharing a cache set.
    thread_map(fill, chunks(len(rows), max(IN_CACHE // 2 // len(prices), 64) | 9))
    return Arcs(np.repeat(rows, shape[1]), targets.ravel(), costs.ravel()).allowed(), rest


class Transportation(NamedTuple):
    """Row j has `counts[j]` units, each of which pays `scales[j]` times its entry of the table.

    Cluster i holds from `lower[i]` to `upper[i]` units. One past the table's last costs nothing.
    """

    table: Table
    scales: Floats
    counts: Indices
    lower: Indices
    upper: Indices

    def solved(self, prices: Floats) -> Flow | None:
        """Return the cheapest flow, or None if there is none. Prices near its own save work."""
        table, scales, n_rows = self.table, self.scales, len(self.counts)
        least_width = width = max(
            TUNING.row_arcs, IN_CACHE // (8 * n_rows)
        )  # an arc takes 8 numbers
        listed, may_escape = prices, True
        arcs, rest = shortlists(table, scales, listed, np.arange(n_rows), width)
        if np.any(self.lower > self.upper) or not np.diff(arcs.starts(n_rows)).all():
            return None
        while True:
            starts = arcs.starts(n_rows)
            found = finished(Transport(starts, arcs.targets, arcs.costs, *self[2:], prices))
            flow, prices, is_stuck = (
                Flow(arcs, found.flows, found.prices),
                found.prices,
                found.is_stuck,
            )
            del found
            if is_stuck and rest.min() == np.inf:
                return None
            if is_stuck and may_escape:
                arcs, may_escape = arcs.joined(self._escapes(flow)), False
                continue
            if is_stuck:  # forbidden pairs bar the way
                least_width, listed, may_escape = 2 * least_width, prices, True
                arcs, rest = shortlists(table, scales, listed, np.arange(n_rows), least_width)
                continue
            paid = np.minimum.reduceat(arcs.costs - prices[arcs.targets], starts[:-1])
            paid -= 1e-13 * (np.abs(paid) + np.abs(prices).max())
            suspects = np.flatnonzero(rest - np.max(prices - listed) < paid)
            if len(suspects) == 0:
                return flow
            more = shortlists(table, scales, prices, suspects, width)[0]
            is_better = more.costs - prices[more.targets] < paid[more.rows]
            if not is_better.any():
                return flow
            arcs = arcs.joined(more.take(is_better))
            width = min(2 * width, max(16 * IN_CACHE // len(suspects), TUNING.row_arcs), 64)

    def sampled_prices(self, prices: Floats) -> Floats:
        """Return better prices to start from than a guess, if the rows are many."""
        n_rows = len(self.counts)
        if n_rows < TUNING.rows_to_sample * max(len(prices), 32):
            return prices
        rows = np.sort(np.random.default_rng(0).choice(n_rows, n_rows // 8, replace=False))
        share = self.counts[rows].sum() / max(self.counts.sum(), 1)
        sample = Transportation(
            self.table.take(rows),
            self.scales[rows],
            self.counts[rows],
            np.floor(share * self.lower).astype(np.intp),
            np.ceil(share * self.upper).astype(np.intp),
        )
        found = sample.solved(sample.sampled_prices(prices))
        return prices if found is None else found.prices

    def _escapes(self, flow: Flow) -> Arcs:
        """Return arcs along which units can move so that all clusters fit, if none is forbidden."""
        arcs, units, lower, upper = flow.arcs, flow.units, self.lower, self.upper
        used = np.flatnonzero(units)
        used = used[np.argsort(arcs.targets[used], kind="stable")]
        loads = np.bincount(arcs.targets[used], units[used], len(lower))
        wanted = np.clip(loads, lower, upper)
        missing = loads.sum() - wanted.sum()
        room = upper - wanted if missing > 0 else wanted - lower
        wanted += np.sign(missing) * np.diff(np.minimum(np.cumsum(room), abs(missing)), prepend=0)

        # The units that must leave are laid end to end, and so is the room that they must fill.
        beyond = np.cumsum(units[used]) - (np.cumsum(loads) - loads + wanted)[arcs.targets[used]]
        leaving = np.cumsum(np.clip(beyond, 0, units[used]))
        arriving = np.cumsum(np.maximum(wanted - loads, 0))
        ends = np.union1d(leaving, arriving)
        ends = ends[(ends > 0) & (ends <= min(leaving.max(initial=0), arriving[-1]))]
        rows = arcs.rows[used[np.searchsorted(leaving, ends)]]
        targets = np.searchsorted(arriving, ends)
        return Arcs(rows, targets, self.scales[rows] * self.table.entries(rows, targets)).allowed()
