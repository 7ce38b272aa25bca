"""A node of the tree, which is a set of solutions, and the bound that duals prove for it.

A solution *uses* the sites that serve a row. The search and the proof's check both take every
bound and every reduction from here.

A solution of the node uses a site of each cover B, so for μ_B >= 0, adding μ_B (1 - its used sites
in B) does not raise its cost. Each site's gain thus grows by the μ of its covers, and the bound by
Σ μ_B. The gains of sites that must be used count even if they are negative.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrobust._model import Problem, Sites, Trait
from skrobust._proofs.proof import MARGIN, price_bound
from skrobust._proofs.sites.lists import ListedGains
from skrobust._proofs.sites.passes import ExactPasses
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices

FREE, CLOSED, USED = range(3)
# The most pairs that are listed (800 MB), and the most questions on the way to a node. Both limit
# what a stored tree can ask for.
MAX_PAIRS, MAX_DEPTH = 2**26, 2000


class Branch(NamedTuple):
    """A question that splits the solutions in two: is any of the `sites` used?

    With a `row` there is one site, and the question is whether that site serves that row.
    """

    sites: Indices
    row: int = -1


@dataclass(frozen=True, eq=False)
class Node:
    """The solutions that give certain answers.

    Attributes
    ----------
    status : whether each site is FREE, CLOSED or USED.
    covers : sets of sites, of each of which at least one is used.
    joined, parted : pairs of a site and a row that it must serve, or must not.
    depth : the number of answers.
    """

    status: NDArray[np.int8]
    covers: tuple[Indices, ...] = ()
    joined: tuple[tuple[int, int], ...] = ()
    parted: tuple[tuple[int, int], ...] = ()
    depth: int = 0

    @classmethod
    def root(cls, n_sites: int) -> Node:
        return cls(np.full(n_sites, FREE, dtype=np.int8))

    def child(self, branch: Branch, answer: bool) -> Node | None:
        """Return the solutions that give this answer too, or None if there can be none."""
        (sites, row), status = branch, self.status.copy()
        pair, child = (int(sites[0]), row), partial(replace, self, depth=self.depth + 1)
        if not answer and row >= 0:
            return None if pair in self.joined else child(parted=(*self.parted, pair))
        if not answer:
            status[sites] = CLOSED
            return None if np.any(self.status[sites] == USED) else child(status=status)
        if np.all(status[sites] == CLOSED):
            return None
        if len(sites) > 1:
            return child(covers=(*self.covers, sites))
        status[sites] = USED
        return child(status=status, joined=self.joined + (pair,) * (row >= 0))

    @property
    def has_closed_cover(self) -> bool:
        return any(np.all(self.status[sites] == CLOSED) for sites in self.covers)

    @property
    def joined_rows(self) -> Indices:
        return np.unique(np.array([row for _, row in self.joined], dtype=np.intp))


class Pricing(NamedTuple):
    """What each site gains at some duals, which sites gain the most, and their total."""

    gains: Floats
    sites: Indices
    gain: float


def is_plain(passes: ExactPasses) -> bool:
    """Tell whether each row simply goes to its nearest open site, or pays its penalty."""
    return not (passes.rules.limits_loads or Trait.OUTLIER_BUDGET in passes.problem.traits)


class Relaxation:
    """The Lagrangian bound of any node, for prices up to some ceilings.

    A node's *duals* are the prices of the rows, followed by a multiplier of at least 0 for each of
    its covers. Sites are numbered by their position in `sites`.
    """

    def __init__(self, passes: ExactPasses, ceilings: Floats) -> None:
        self.problem: Problem[Sites] = passes.problem
        everything = np.arange(self.problem.geometry.n_sites)
        floors = np.full_like(ceilings, -np.inf)
        self.sites, lists = passes.lists(everything, floors, ceilings, MAX_PAIRS)
        self.rules = passes.rules.of_sites(self.sites)
        self.oracle = ListedGains(self.problem, lists, ceilings, self.rules)
        self._last: tuple[object, ListedGains] = ((), ()), self.oracle
        self.is_plain = is_plain(passes)

    @property
    def has_demands(self) -> bool:
        """Whether the LP may split rows even when the sites are known."""
        return self.oracle.limits_loads and bool(np.any(self.rules.terms.demands != 1))

    def oracle_of(self, node: Node) -> ListedGains:
        """Return the oracle without the pairs that the node forbids."""
        if self._last[0] != (node.joined, node.parted):
            lists, oracle = self.oracle.lists, self.oracle
            owners, costs = np.repeat(np.arange(oracle.n_sites), lists.lengths), lists.costs.copy()
            for site, row in node.joined:
                stop_if_cancelled()
                costs[(lists.rows == row) & (owners != site)] = np.inf
            for site, row in node.parted:
                stop_if_cancelled()
                costs[(lists.rows == row) & (owners == site)] = np.inf
            blocks = [lists._replace(costs=costs)]
            oracle = ListedGains(self.problem, blocks, oracle.ceilings, self.rules)
            self._last = (node.joined, node.parted), oracle
        return self._last[1]

    def n_left(self, node: Node) -> int:
        """Return how many sites may be used besides the fixed ones and those that must be."""
        is_counted = (node.status == USED) & ~self.rules.is_fixed
        return self.rules.n_free - int(np.count_nonzero(is_counted))

    def _is_overloaded(self, node: Node) -> bool:
        """Tell whether a site must serve too much. Under a minimum load, prices may miss it."""
        terms, loads = self.rules.terms, defaultdict[int, float](float)
        for site, row in set(node.joined):
            loads[site] += terms.demands[row]
        return any(load > terms.max_loads[site] * (1 + MARGIN) for site, load in loads.items())

    def priced(self, node: Node, duals: Floats) -> Pricing:
        """Solve the node's pricing problem. Its gain is -inf if the node holds no solution."""
        n_rows, status, n_left = self.problem.n_rows, node.status, self.n_left(node)
        gains = self.oracle_of(node).gains(duals[:n_rows], np.flatnonzero(status != CLOSED))
        for sites, multiplier in zip(node.covers, duals[n_rows:], strict=True):
            gains[sites] += multiplier
        used, rules = np.flatnonzero(node.status == USED), replace(self.rules, n_free=n_left)
        if n_left < 0 or node.has_closed_cover or self._is_overloaded(node):
            return Pricing(gains, used, -np.inf)
        others, gain = rules.best(np.where(node.status == FREE, gains, 0.0))
        return Pricing(gains, np.append(used, others), gain + float(gains[used].sum()))

    def value(self, node: Node, duals: Floats, gain: float) -> float:
        """Return the bound of the duals, given the total gain of the best sites."""
        if gain == -np.inf:
            return np.inf
        problem, rows = self.problem, node.joined_rows
        prices, multipliers = duals[: problem.n_rows].copy(), duals[problem.n_rows :]
        # A row that must be served can neither pay its penalty nor be dropped by the budget.
        terms = np.append(multipliers, problem.weights[rows] * prices[rows])
        prices[rows] = 0.0
        return price_bound(problem, prices, gain) + float(
            terms.sum() - MARGIN * np.abs(terms).sum()
        )

    def reduced(self, node: Node, duals: Floats, cutoff: float) -> tuple[float, Node]:
        """Return the node's bound, and a smaller node with all its solutions below `cutoff`.

        This is reduced-cost fixing: a site is closed if using it would raise the bound to the
        cutoff, and must be used if closing it would. The bound is `inf` if that leaves no solution.
        """
        gains, sites, gain = self.priced(node, duals)
        value = self.value(node, duals, gain)
        if not value < cutoff:
            return value, node
        is_free, is_fixed = node.status == FREE, self.rules.is_fixed
        is_chosen = np.zeros(len(gains), dtype=bool)
        is_chosen[sites] = True
        inside, outside = (gains[is_free & ~is_fixed & side] for side in (is_chosen, ~is_chosen))
        # A fixed site neither displaces another, nor leaves room for one.
        displaced = inside.min(initial=np.inf) if len(inside) == self.n_left(node) else 0.0
        displaced = np.where(is_fixed, 0.0, displaced)
        replacement = np.where(is_fixed, 0.0, outside.max(initial=0.0))
        # The margin of `value` does not cover the rounding of a gain that is no part of it.
        status, gap = node.status.copy(), (cutoff - value) * (1 + MARGIN)
        status[is_free & ~is_chosen & (displaced - gains >= gap)] = CLOSED
        status[is_free & is_chosen & (gains - replacement >= gap)] = USED
        node = replace(node, status=status)
        return np.inf if node.has_closed_cover else value, node
