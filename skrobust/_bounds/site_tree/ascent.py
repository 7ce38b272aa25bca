"""Find good duals for a node, and with them a fractional solution of its LP.

Where rows simply go to their nearest site, the method of multipliers solves the LP to many digits
in a few hundred sweeps. Under a budget or limits on loads the volume algorithm takes its place.
Nothing here is part of a proof.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent, Choice, Rows
from skrobust._bounds.proof import CLOSED as CLOSED_GAP
from skrobust._kernels.bounds import proximal as kernels
from skrobust._model import Solution
from skrobust._proofs.sites.gains import best_sites
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.node import CLOSED, FREE, USED, Node, Relaxation
from skrobust._typing import Floats, Mask


@dataclass(frozen=True)
class Tuning:
    # Sweeps of the method of multipliers in a round, or steps of the volume algorithm.
    n_steps: int = 10
    # By how much a site opens if it gains one cluster's mean cost more than the others. The rate
    # follows the ratio of the changes in openings and gains, between two limits.
    min_rate: float = 2.0
    max_rate: float = 30.0
    # Closed sites that take part in a round, besides one for each centre. Each makes the sweeps'
    # steps shorter.
    n_new: int = 150
    # The volume algorithm aims above the cutoff, by this share of the way there, so as to get there
    # in finite time.
    overshoot: float = 0.3


TUNING = Tuning()


class Estimate(NamedTuple):
    """Duals with their bound, and by how much each site is open.

    `level` is the multiplier of the number of sites.
    """

    value: float
    duals: Floats
    opened: Floats
    level: float = 0.0


# Yields an estimate after each round on a node, without end. It takes a start with duals for that
# node, and the cutoff.
NodeRounds: TypeAlias = Callable[[Node, Estimate, float], Iterator[Estimate]]


class NearSites(NamedTuple):
    """The sites that each row may go to, from the cheapest on, with their weighted costs."""

    starts: NDArray[np.intp]
    sites: NDArray[np.intc]
    costs: Floats

    @classmethod
    def of(cls, lists: Lists, n_rows: int) -> NearSites:
        arrays = lists.costs, lists.rows, np.append(0, np.cumsum(lists.lengths))
        table = csc_array(arrays, shape=(n_rows, len(lists.lengths))).tocsr()
        starts, sites, costs = table.indptr.astype(np.intp), table.indices, table.data
        for own in map(slice, starts[:-1].tolist(), starts[1:].tolist()):
            order = np.argsort(costs[own], kind="stable")
            sites[own], costs[own] = sites[own][order], costs[own][order]
        return cls(starts, sites.astype(np.intc), costs)

    def shortened(self, is_kept: Mask, caps: Floats, is_open: Mask | None = None) -> NearSites:
        """Keep some sites, at costs below the caps. An open site lowers `caps` to its costs."""
        numbers = np.where(is_kept, np.arange(len(is_kept)), -1).astype(np.intc)
        if is_open is not None:
            numbers[is_open] = -2
        return NearSites(*kernels.shortened(*self, numbers, caps))

    def with_covers(self, node: Node) -> NearSites:
        """Append a row for each cover, which costs nothing at its sites and can use no others."""
        ends = self.starts[-1] + np.cumsum([len(sites) for sites in node.covers], dtype=np.intp)
        sites = np.concatenate([self.sites, *node.covers], dtype=np.intc, casting="same_kind")
        costs = np.pad(self.costs, (0, len(sites) - len(self.sites)))
        return NearSites(np.append(self.starts, ends), sites, costs)


class ProximalAscent:
    """The method of multipliers, for sites without limits and rows without a budget."""

    def __init__(self, relaxation: Relaxation, near: NearSites, solution: Solution) -> None:
        problem = relaxation.problem
        self._relaxation, self._near = relaxation, near
        self._rng = np.random.default_rng(0)
        self._n_centers = max(len(solution.centers), 1)
        self._cluster_cost = solution.objective / self._n_centers
        self._caps = problem.weights * np.minimum(relaxation.oracle.ceilings, problem.penalties)
        self._mean_costs = problem.weights * solution.objective / problem.total_weight

    def rounds(self, node: Node, start: Estimate, cutoff: float) -> Iterator[Estimate]:
        relaxation, n_covers = self._relaxation, len(node.covers)
        rules, n_left = relaxation.rules, relaxation.n_left(node)
        weights = np.append(relaxation.problem.weights, np.ones(n_covers))
        mean_costs = np.append(self._mean_costs, np.full(n_covers, self._cluster_cost))
        # No row pays more than its cost at a site that is open for certain.
        is_open = (node.status == USED) | (rules.is_fixed & (node.status == FREE))
        is_free = (node.status == FREE) & ~is_open
        caps = np.append(self._caps, np.full(n_covers, np.inf))
        near = self._near.with_covers(node).shortened(is_free, caps, is_open)
        opening_costs = np.where(is_free, rules.terms.opening_costs, np.inf)
        paid = rules.paid + rules.terms.opening_costs[is_open].sum()

        def gains_at(prices: Floats) -> Floats:
            gains = -opening_costs
            kernels.add_gains(*near, prices, gains)
            return gains

        prices, opened = np.minimum(weights * start.duals, caps), start.opened * is_free
        gains, level = gains_at(prices), start.level
        rate, n_new = (TUNING.min_rate * TUNING.max_rate) ** 0.5, self._n_centers + TUNING.n_new
        while True:
            pulls = opened + rate / self._cluster_cost * (gains - level)
            is_working = opened > 0
            closed = np.flatnonzero(is_free & ~is_working)
            is_working[closed[np.argsort(-pulls[closed], kind="stable")[:n_new]]] = True
            # The strongest may all be in a few places, so some others that would open come too.
            others = np.flatnonzero((pulls > 0) & ~is_working)
            is_working[self._rng.permutation(others)[:n_new]] = True
            highest = np.minimum(caps, prices + dual_ascent.TUNING.room * (prices + mean_costs / 2))
            short, working = near.shortened(is_working, highest), np.flatnonzero(is_working)
            opened_before, excess_before = opened.copy(), gains[working] - level
            state, step = (prices, opened, pulls), rate / self._cluster_cost
            starts, sites, costs = short
            level = kernels.sweep(
                starts, sites, costs, highest, working, *state, n_left, level, step, TUNING.n_steps
            )
            gains = gains_at(prices)
            value = prices.sum() + paid - gains[best_sites(gains, n_left)].sum()
            yield Estimate(value, prices / weights, opened + is_open, level)

            is_moving = (opened + opened_before)[working] > 0
            moved = np.linalg.norm((gains[working] - level - excess_before)[is_moving])
            if moved > 0:
                ratio = self._cluster_cost * np.linalg.norm(opened - opened_before) / moved
                rate = min(max((rate * ratio) ** 0.5, TUNING.min_rate), TUNING.max_rate)


def volume_rounds(
    relaxation: Relaxation, node: Node, start: Estimate, cutoff: float
) -> Iterator[Estimate]:
    """Yield the estimates of the volume algorithm, which takes any problem."""
    problem = relaxation.problem
    rows = Rows.of(problem).with_required(node.joined_rows, len(node.covers))
    units = np.append(np.ones(problem.n_rows), rows.weights[problem.n_rows :])
    floors = np.zeros(len(units))
    floors[: problem.n_rows] = -np.inf if relaxation.rules.n_needed > 0 else 0.0
    ascent, oracle = Ascent(rows, start.duals / units), _NodeOracle(relaxation, node, units)
    ascent.opened = start.opened * (node.status != CLOSED)
    # A node that starts a hair below the cutoff must also get past the margin for rounding.
    target = cutoff * (1 + CLOSED_GAP) + TUNING.overshoot * max(cutoff - start.value, 0.0)
    while True:
        ascent.climb(oracle, target, floors, TUNING.n_steps)
        yield Estimate(ascent.value, ascent.prices * units, ascent.opened.copy())


class _NodeOracle:
    """The pricing problem of a node, in which each cover counts as one more row.

    Prices times `units` are the node's duals.
    """

    def __init__(self, relaxation: Relaxation, node: Node, units: Floats) -> None:
        self._units = units
        self._relaxation, self._node, oracle = relaxation, node, relaxation.oracle
        self.n_sites, self.n_pairs = oracle.n_sites, oracle.n_pairs
        self.limits_loads = oracle.limits_loads
        self.ceilings = np.append(oracle.ceilings, np.full(len(node.covers), np.inf))
        self._members = np.zeros((oracle.n_sites, len(node.covers)))
        for number, sites in enumerate(node.covers):
            self._members[sites, number] = 1.0

    def choose(self, prices: Floats) -> Choice:
        relaxation, n_rows = self._relaxation, self._relaxation.problem.n_rows
        _, sites, gain = relaxation.priced(self._node, prices * self._units)
        cover = np.append(np.zeros(n_rows), self._members[sites].sum(axis=0))
        relaxation.oracle_of(self._node).gains(prices[:n_rows], sites, cover[:n_rows])
        return Choice(gain, sites, cover)
