"""The exact assignment of rows to given centres under size limits and an outlier budget.

The outliers are one more cluster, which comes last and costs nothing. Each cluster has a Lagrangian
multiplier, and an assignment is optimal when every row sits where its weighted cost less the
multiplier is least.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._kernels.model.transport import Transport, shortlist
from skrobust._model import Limits
from skrobust._model.geometry.base import Geometry
from skrobust._runtime import chunks, stop_if_cancelled, thread_map
from skrobust._typing import Centers, Floats, Indices, Mask


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a cluster. Up to this many, listing all is quicker than choosing some.
    all_arcs: int = 2**15
    # Arcs that a row starts with otherwise. It gets more when the multipliers show a need.
    first_arcs: int = 3


TUNING = Tuning()


@dataclass(frozen=True)
class Sizes:
    """Each cluster holds `min_size` to `max_size` of `n_rows` rows, of which `budget` may go."""

    n_rows: int
    min_size: int
    max_size: int
    budget: int

    @classmethod
    def of(cls, limits: Limits, n_rows: int) -> "Sizes":
        fewest, most = limits.cluster_sizes(n_rows)
        return cls(n_rows, max(fewest, 1), min(most, n_rows), int(limits.budget))

    @property
    def fewest(self) -> int:
        """The fewest clusters that can hold the rows."""
        return max(-((self.budget - self.n_rows) // self.max_size), 1)

    @property
    def most(self) -> int:
        """The most clusters that the rows can fill."""
        return self.n_rows // self.min_size

    def sizes(self, n_centers: int) -> tuple[Indices, Indices]:
        """Return the least and the greatest size of each cluster, and of the outliers if any."""
        lower, upper = np.full((2, n_centers + (self.budget > 0)), 0, dtype=np.intp)
        lower[:n_centers], upper[:n_centers] = self.min_size, self.max_size
        upper[n_centers:] = self.budget
        return lower, upper


class Arcs(NamedTuple):
    """Clusters to which rows may go, and their weighted costs there."""

    rows: Indices
    targets: Indices
    costs: Floats

    def joined(self, other: "Arcs") -> "Arcs":
        both = Arcs._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        return both.take(np.argsort(both.rows, kind="stable"))

    def take(self, arcs: Indices | Mask) -> "Arcs":
        return Arcs(self.rows[arcs], self.targets[arcs], self.costs[arcs])


def finished(transport: Transport) -> Transport:
    """Run a transport to its end, in steps between which Ctrl-C is heard."""
    while not transport.advance(2**21):
        stop_if_cancelled()
    return transport


def cheapest_labels(
    geometry: Geometry,
    weights: Floats,
    centers: Centers,
    limits: Sizes,
    multipliers: Floats | None = None,
) -> tuple[Indices, Floats, Floats]:
    """Return the cheapest labels that keep every centre within the limits.

    The rows' weighted costs and the multipliers come with them. Outliers get the label
    `len(centers)`. `multipliers` from similar centres save work.
    """
    if not limits.fewest <= len(centers) <= limits.most:
        raise ValueError(f"{len(centers)} centres cannot meet {limits}.")
    lower, upper = limits.sizes(len(centers))
    if multipliers is None:
        multipliers = _first_multipliers(geometry, weights, centers, limits)
    everyone, counts, listed = (
        np.arange(geometry.n_rows),
        np.ones(geometry.n_rows, np.intp),
        multipliers,
    )
    width = (
        len(multipliers)
        if geometry.n_rows * len(multipliers) <= TUNING.all_arcs
        else TUNING.first_arcs
    )
    arcs, rest = _best_arcs(geometry, weights, centers, multipliers, everyone, width)
    while True:
        starts = np.concatenate([[0], np.cumsum(np.bincount(arcs.rows))])
        transport = finished(
            Transport(starts, arcs.targets, arcs.costs, counts, lower, upper, multipliers)
        )
        used, multipliers, is_stuck = (
            np.flatnonzero(transport.flows),
            transport.prices,
            transport.is_stuck,
        )
        del transport
        labels = arcs.targets[used]
        if is_stuck:
            arcs = arcs.joined(_escapes(geometry, weights, centers, labels, lower, upper))
            continue
        paid = np.minimum.reduceat(arcs.costs - multipliers[arcs.targets], starts[:-1])
        paid -= 1e-13 * (np.abs(paid) + arcs.costs[used])
        suspects = np.flatnonzero(rest - np.max(multipliers - listed) < paid)
        found = _best_arcs(geometry, weights, centers, multipliers, suspects, width)[0]
        is_better = found.costs - multipliers[found.targets] < paid[found.rows]
        if not is_better.any():
            return labels, arcs.costs[used], multipliers
        arcs = arcs.joined(found.take(is_better))
        width = min(2 * width, max(2**22 // len(suspects), TUNING.first_arcs), 64)


def _first_multipliers(
    geometry: Geometry, weights: Floats, centers: Centers, limits: Sizes
) -> Floats:
    """Return the multipliers of a sample of many rows, or else those that ignore the sizes."""
    n_rows, n_sample = geometry.n_rows, geometry.n_rows // 8
    if n_sample >= max(500, 16 * len(centers)):
        rows = np.sort(np.random.default_rng(0).choice(n_rows, n_sample, replace=False))
        min_size = limits.min_size * n_sample // n_rows
        if min_size > 0 or limits.max_size < n_rows:
            max_size, budget = (
                -(-count * n_sample // n_rows) for count in (limits.max_size, limits.budget)
            )
            scaled = Sizes(n_sample, max(min_size, 1), max_size, budget)
            return cheapest_labels(geometry.take(rows), weights[rows], centers, scaled)[2]
    multipliers = np.zeros(len(centers))
    if limits.budget == 0:
        return multipliers
    n_kept = max(n_rows - limits.budget, 1)
    costs = weights * geometry.nearest(centers)[1]
    return np.append(multipliers, -np.partition(costs, n_kept - 1)[n_kept - 1])


def _best_arcs(
    geometry: Geometry,
    weights: Floats,
    centers: Centers,
    multipliers: Floats,
    rows: Indices,
    width: int,
) -> tuple[Arcs, Floats]:
    """Return the `width` best arcs of each of `rows`, and the least value of its others."""
    shape = len(rows), min(width, len(multipliers))
    targets, costs, rest = np.empty(shape, dtype=np.intp), np.empty(shape), np.empty(len(rows))

    def fill(piece: slice) -> None:
        table = geometry.take(rows[piece]).costs(centers)
        shortlist(
            table, weights[rows[piece]], multipliers, targets[piece], costs[piece], rest[piece]
        )

    # An odd length keeps the entries of a table's column from sharing a cache set.
    thread_map(fill, chunks(len(rows), max(2**17 // len(centers), 64) | 9))
    return Arcs(np.repeat(rows, shape[1]), targets.ravel(), costs.ravel()), rest


def _escapes(
    geometry: Geometry,
    weights: Floats,
    centers: Centers,
    labels: Indices,
    lower: Indices,
    upper: Indices,
) -> Arcs:
    """Return arcs along which some rows can leave `labels`, so that all sizes fit."""
    sizes = np.bincount(labels, minlength=len(lower))
    wanted = np.clip(sizes, lower, upper)
    missing = len(labels) - wanted.sum()
    room = upper - wanted if missing > 0 else wanted - lower
    wanted += np.sign(missing) * np.diff(np.minimum(np.cumsum(room), abs(missing)), prepend=0)

    order = np.argsort(labels, kind="stable")
    ranks = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = order[ranks >= wanted[labels[order]]]
    targets = np.repeat(np.arange(len(lower)), np.maximum(wanted - sizes, 0))
    return Arcs(rows, targets, weights[rows] * geometry.take(rows).costs_at(centers, targets))
