"""Choose the question that splits a node.

Closing one site hardly raises a bound, since its neighbour takes its place. So the first choice is
a *ball*, the sites nearest to some row, that the fractional solution opens by about a half.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._bounds.site_tree.ascent import Estimate, NearSites
from skrobust._proofs.sites.node import CLOSED, FREE, USED, Branch, Node, Relaxation
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # A site or a ball that is open by less than this, or closed by less, counts as decided.
    min_share: float = 0.05
    # Balls whose effect is remembered. The oldest are forgotten first.
    max_known: int = 500


TUNING = Tuning()


class Balls:
    """Propose balls, and remember by how much branching on each has raised the bound."""

    def __init__(self, n_sites: int) -> None:
        self._members = np.zeros((0, n_sites), dtype=bool)
        # For the answers no and yes, the rise of the bound for each unit of opening that moved.
        self._rises = np.zeros((0, 2))

    def known(self, node: Node, opened: Floats) -> list[Branch]:
        """Return the most promising of the remembered balls that split the node, if any does."""
        support = np.flatnonzero(opened)
        shares = self._members[:, support] @ opened[support]
        scores = self._rises.prod(axis=1) * shares * (1 - shares) * is_fractional(shares)
        for ball in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]:
            sites = np.flatnonzero(self._members[ball] & (node.status != CLOSED))
            if _is_open_question(node, sites):
                return [Branch(sites)]
        return []

    def learn(self, branch: Branch, opened: Floats, rises: Floats) -> None:
        share = opened[branch.sites].sum()
        if branch.row >= 0 or not is_fractional(share):
            return
        members, support = np.zeros((1, len(opened)), dtype=bool), np.flatnonzero(opened)
        members[0, branch.sites] = True
        rises = rises / [share, 1 - share]
        same = np.flatnonzero(np.all(self._members[:, support] == members[:, support], axis=1))
        if len(same) > 0:
            self._rises[same] = (self._rises[same] + rises) / 2
            return
        self._members = np.vstack([self._members[-TUNING.max_known :], members])
        self._rises = np.vstack([self._rises[-TUNING.max_known :], rises])

    def new(self, node: Node, opened: Floats, near: NearSites) -> list[Branch]:
        """Return a ball that splits the node and is not remembered, if there is one.

        A row's list of open sites has a step in cost after each ball. Many rows have a ball of the
        same open sites, and the sum of their steps says how much that ball matters.
        """
        n_rows, is_open = len(near.starts) - 1, opened > TUNING.min_share / 10
        starts, sites, costs = near.shortened(is_open, np.full(n_rows, np.inf))
        rows = np.repeat(np.arange(n_rows), np.diff(starts))
        keys = np.random.default_rng(0).integers(2**40, size=len(opened)) * is_open
        shares, names = (np.append(0, np.cumsum(values[sites])) for values in (opened, keys))
        shares, names = (sums[1:] - sums[starts[rows]] for sums in (shares, names))
        ends = np.flatnonzero(is_fractional(shares[:-1]) & (rows[1:] == rows[:-1]))
        steps = costs[ends + 1] - costs[ends]
        ends, steps = ends[steps < np.inf], steps[steps < np.inf]
        scores = steps * shares[ends] * (1 - shares[ends])
        names, groups = np.unique(names[ends], return_inverse=True)
        totals = np.bincount(groups, scores, len(names))
        totals[np.isin(names, self._members[:, is_open] @ keys[is_open])] = 0.0
        if not totals.any():
            return []
        end = ends[np.argmax(scores * (groups == np.argmax(totals)))]
        own = slice(near.starts[rows[end]], near.starts[rows[end] + 1])
        ball = near.sites[own][near.costs[own] <= (costs[end] + costs[end + 1]) / 2]
        ball = np.sort(ball[node.status[ball] != CLOSED]).astype(np.intp)
        return [Branch(ball)] if _is_open_question(node, ball) else []


def is_fractional(shares: Floats) -> np.ndarray:
    return (shares > TUNING.min_share) & (shares < 1 - TUNING.min_share)


def _is_open_question(node: Node, sites: np.ndarray) -> bool:
    """Tell whether the node allows both answers, as far as is plain to see."""
    is_outside = node.status != CLOSED
    is_outside[sites] = False
    is_implied = any(not is_outside[cover].any() for cover in node.covers)
    return len(sites) > 0 and not (is_implied or np.any(node.status[sites] == USED))


def last_resorts(relaxation: Relaxation, node: Node, estimate: Estimate) -> list[Branch]:
    """Return branches for a node without a fractional ball, or none if all is decided."""
    free = np.flatnonzero(node.status == FREE)
    on_site = [Branch(free[np.argmax(estimate.opened[free], keepdims=True)])] if len(free) else []
    demands = relaxation.rules.terms.demands
    if not relaxation.has_demands:
        return on_site
    prices, oracle = estimate.duals[: len(demands)], relaxation.oracle_of(node)
    sites, cover = relaxation.priced(node, estimate.duals).sites, np.zeros(len(demands))
    oracle.gains(prices, sites, cover)
    lengths, rows, costs = oracle.lists
    owners = np.repeat(np.arange(len(lengths)), lengths)
    pairs = np.flatnonzero(np.isin(owners, sites) & ~np.isin(rows, node.joined_rows))
    pairs = pairs[costs[pairs] < np.inf]
    # The row of the largest demand that is not served exactly once, at its cheapest site.
    urgency = ((cover != 1) * demands)[rows[pairs]]
    pairs = pairs[np.lexsort((costs[pairs], -urgency))[:1]]
    on_pair = [Branch(owners[[pair]], int(rows[pair])) for pair in pairs]
    return on_site + on_pair
