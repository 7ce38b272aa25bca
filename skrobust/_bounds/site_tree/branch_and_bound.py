"""Grow the tree: always split the node of the lowest bound, until all reach the cutoff."""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.proof import CLOSED as CLOSED_GAP
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Patience
from skrobust._bounds.site_lp import all_sites
from skrobust._bounds.site_lp.master import MAX_LISTED, SiteMaster
from skrobust._bounds.site_lp.passes import Passes, probed_costs
from skrobust._bounds.site_tree import branching
from skrobust._bounds.site_tree.ascent import (
    Estimate,
    NearSites,
    NodeRounds,
    ProximalAscent,
    volume_rounds,
)
from skrobust._bounds.site_tree.solutions import Solutions, dived
from skrobust._bounds.site_tree.transport import transport_duals
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._proofs.proof import MARGIN
from skrobust._proofs.sites.node import CLOSED, MAX_DEPTH, Branch, Node, Relaxation, is_plain
from skrobust._proofs.sites.tree import SiteTreeProof, Tree, final_bound, has_whole_costs
from skrobust._runtime import IN_CACHE, out_of_time
from skrobust._typing import Floats

# The tree holds at most as many numbers as a table of costs. A node's objects count as so many.
MAX_NUMBERS, NODE_NUMBERS = MAX_TABLE, 250


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a site up to which the two limited efforts grow a tree, and its rounds.
    max_small_pairs: ByEffort[int] = field(default=ByEffort(auto=2**13, tight=2**20))
    max_rounds: ByEffort[int] = field(default=ByEffort(auto=100, tight=1000))
    # Unless all pairs stay in the cache, a price stays below the row's cost at its `n_nearest`-th
    # centre, or at a nearer one if that would list too many.
    n_nearest: int = 4
    # When the ascent ends at a node. At the root it has the patience of the tight effort.
    patience: Patience = field(default=Patience(2, 0.06))
    # Rounds of the tree for each round that is spent on looking for better solutions, and the
    # rounds that polishing one counts as.
    dive_interval: int = 6
    offer_rounds: int = 20


TUNING = Tuning()


class Leaf(NamedTuple):
    """A node with its bound, its place in the tree, and the best estimate of its LP."""

    bound: float
    node: Node | None
    tree: Tree
    estimate: Estimate


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound of a tree, or None if the effort or the memory does not allow one."""
    n_pairs, solution = problem.geometry.n_pairs, incumbent.solution
    if effort != "open" and n_pairs > TUNING.max_small_pairs[effort]:
        return None
    if not 1e-200 < solution.objective < 1e200 or not all_sites.can_pass(problem):
        return None
    passes = Passes(problem)
    if effort != "open" and not is_plain(passes):
        return None
    if (ceilings := _ceilings(passes, solution, rng)) is None:
        return None
    try:
        tree = BranchAndBound(Relaxation(passes, ceilings), incumbent)
    except MemoryError:  # The number of pairs was only estimated.
        return None
    max_rounds = math.inf if effort == "open" else TUNING.max_rounds[effort]
    return tree.run(SiteMaster(passes, solution, rng).first_prices, max_rounds)


def _ceilings(passes: Passes, solution: Solution, rng: np.random.Generator) -> Floats | None:
    """Return the highest prices whose pairs fit in memory, or None if those would be too low."""
    problem, geometry = passes.problem, passes.problem.geometry
    n_pairs = problem.n_rows * geometry.n_sites
    # Each step of the volume algorithm visits all pairs, so it gets fewer than memory allows.
    max_pairs = MAX_NUMBERS // 2 if is_plain(passes) else MAX_LISTED // 2
    if geometry.n_pairs <= IN_CACHE or passes.rules.n_needed > 0:
        return np.full(problem.n_rows, np.inf) if geometry.n_pairs <= max_pairs else None
    nearest = np.full((TUNING.n_nearest, problem.n_rows), np.inf)
    for center in solution.centers:
        costs = geometry.costs(center[None])[0]
        for kept in nearest:
            kept[:], costs = np.minimum(kept, costs), np.maximum(kept, costs)
    probes = probed_costs(problem, np.arange(geometry.n_sites), rng)
    room = solution.objective / problem.total_weight
    for costs in nearest[:0:-1]:
        ceilings = np.minimum(np.maximum(costs, 2 * solution.costs) + room / 4, problem.penalties)
        if np.mean(probes < ceilings) * n_pairs <= max_pairs:
            return ceilings
    return None


class BranchAndBound:
    """The state of one branch and bound."""

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self.relaxation, self.incumbent = relaxation, incumbent
        self.problem: Problem[Sites] = relaxation.problem
        self.near = NearSites.of(relaxation.oracle.lists, self.problem.n_rows)
        self.rounds = self._ascent()
        self.balls = branching.Balls(relaxation.oracle.n_sites)
        self.is_whole = has_whole_costs(self.problem)
        self.solutions = Solutions(relaxation, incumbent)
        self.n_rounds = self.n_splits = self.next_dive = 0
        # The lowest bound of the nodes that cannot be split.
        self.stuck = math.inf

    @property
    def cutoff(self) -> float:
        """The bound that is enough for a node."""
        cost, gap = self.incumbent.solution.objective, self.incumbent.target_gap
        enough = min(cost * (1 - max(gap, CLOSED_GAP)), self.solutions.lowest * (1 - CLOSED_GAP))
        enough += self.solutions.lowest * CLOSED_GAP / 100
        if self.is_whole:
            return min(enough, math.ceil(enough) - 1 + 2 * MARGIN * self.solutions.lowest)
        return enough

    def _ascent(self) -> NodeRounds:
        if self.relaxation.is_plain:
            return ProximalAscent(self.relaxation, self.near, self.incumbent.solution).rounds
        return partial(volume_rounds, self.relaxation)

    def run(self, prices: Floats, max_rounds: float) -> Bound:
        root = self._root(prices)
        numbers = itertools.count()
        heap, n_kept = [(root.bound, next(numbers), root)], 0
        while heap and heap[0][0] < self.cutoff and n_kept < MAX_NUMBERS:
            if self.n_rounds > max_rounds or out_of_time():
                break
            leaf = heapq.heappop(heap)[2]
            if self.n_rounds >= self.next_dive:
                self._dive(leaf)
                lowest = min(self.cutoff, self.stuck, leaf.bound)
                self.incumbent.report("tree", final_bound(self.problem, lowest, self.is_whole))
            for child in self._split(leaf):
                n_kept += len(child.tree.duals) + NODE_NUMBERS
                if child.bound < self.cutoff:
                    n_kept += len(child.estimate.opened) * 9 // 8
                    heapq.heappush(heap, (child.bound, next(numbers), child))
            n_kept -= len(leaf.estimate.opened) * 9 // 8
        lowest = min(self.cutoff, self.stuck, heap[0][0] if heap else math.inf)
        proof = SiteTreeProof.of(root.tree, self.cutoff, self.relaxation.sites)
        return Bound(final_bound(self.problem, lowest, self.is_whole), proof)

    def _root(self, prices: Floats) -> Leaf:
        relaxation, node = self.relaxation, Node.root(self.relaxation.oracle.n_sites)
        prices = np.minimum(prices, relaxation.oracle.ceilings)
        opened = np.isin(relaxation.sites, self.incumbent.solution.centers).astype(np.float64)
        gains, _, gain = relaxation.priced(node, prices)
        level = max(float(np.median(gains[opened > 0])), 0.0) if opened.any() else 0.0
        start = Estimate(relaxation.value(node, prices, gain), prices, opened, level)
        root = self._solved(node, start, 0.0, dual_ascent.TUNING.patience.tight)
        if root.bound < self.cutoff:
            self._dive(root)
        # Sites that are closed at the root stay closed, so no later node need look at them.
        status = relaxation.reduced(node, root.tree.duals, self.cutoff)[1].status
        self.near = self.near.shortened(status != CLOSED, np.full(len(prices), np.inf))
        self.rounds = self._ascent()
        return root

    def _solved(self, node: Node | None, start: Estimate, known: float, patience: Patience) -> Leaf:
        """Raise the bound of a node from the one that is `known`, while that goes well."""
        if node is None:
            return Leaf(math.inf, None, Tree(), start)
        n_duals = self.problem.n_rows + len(node.covers)
        best = start._replace(duals=np.pad(start.duals, (0, n_duals - len(start.duals))))
        if self.relaxation.priced(node, best.duals).gain > -np.inf:
            values: list[float] = []
            for estimate in self.rounds(node, best, self.cutoff):
                self.n_rounds += 1
                is_better = not values or estimate.value > best.value
                best = estimate if is_better else best._replace(opened=estimate.opened)
                values.append(best.value)
                enough = self.cutoff * (1 + 3 * MARGIN)
                if not best.value < enough or patience.is_over(values, enough) or out_of_time():
                    break
        value, node = self.relaxation.reduced(node, best.duals, self.cutoff)
        return Leaf(max(known, value), node, Tree(best.duals), best)

    def _split(self, leaf: Leaf) -> list[Leaf]:
        """Try some branches, and return the children of the one that raises both bounds most."""
        assert leaf.node is not None
        value, node = self.relaxation.reduced(leaf.node, leaf.tree.duals, self.cutoff)
        if max(value, leaf.bound) >= self.cutoff:
            return []
        if node.depth >= MAX_DEPTH:
            self.stuck = min(self.stuck, leaf.bound)
            return []
        opened = leaf.estimate.opened * (node.status != CLOSED)
        self.n_splits += 1
        # The best known ball is tried, and ever more seldom a new one beside it.
        branches = self.balls.known(node, opened)
        if self.n_splits % math.isqrt(self.n_splits) == 0 or not branches:
            branches += self.balls.new(node, opened, self.near)
        if not branches:
            self.solutions.offer_sites(opened)
            self.solutions.offer_labels(node, leaf.tree.duals)
            branches = branching.last_resorts(self.relaxation, node, leaf.estimate)
        if not branches:
            self._settle(leaf, node)
            return []
        best, best_score = None, -1.0
        for branch in branches:
            children = [
                self._solved(node.child(branch, answer), leaf.estimate, leaf.bound, TUNING.patience)
                for answer in (False, True)
            ]
            gap = max(self.cutoff - leaf.bound, 0.0)
            rises = np.clip([child.bound - leaf.bound for child in children], gap / 100, gap)
            self.balls.learn(branch, opened, rises)
            if (score := (rises / (gap or 1.0)).prod()) > best_score:
                best, best_score = (branch, children), score
            if rises.min() >= gap or out_of_time():
                break
        assert best is not None
        leaf.tree.branch, children = best
        leaf.tree.children = tuple(child.tree for child in children)
        return children

    def _settle(self, leaf: Leaf, node: Node) -> None:
        """Give the best duals to a leaf that is reduced to `node`, in which all is decided.

        They hold only after the reduction, so they go to the child of a question with one answer.
        """
        bound, duals = leaf.bound, transport_duals(self.relaxation, node, self.cutoff)
        if duals is not None:
            leaf.tree.branch = Branch(np.zeros(1, dtype=np.intp))
            is_used = node.status[0] != CLOSED
            leaf.tree.children = (Tree(), Tree(duals)) if is_used else (Tree(duals), Tree())
            bound = max(bound, self.relaxation.reduced(node, duals, self.cutoff)[0])
        self.stuck = min(self.stuck, bound)

    def _dive(self, leaf: Leaf) -> None:
        assert leaf.node is not None
        estimate, n_rounds = leaf.estimate, 0
        if self.relaxation.is_plain:
            estimate, n_rounds = dived(
                self.rounds, self.relaxation, leaf.node, estimate, TUNING.patience.n_rounds
            )
        self.solutions.offer_sites(estimate.opened)
        self.n_rounds += n_rounds
        self.next_dive = self.n_rounds + TUNING.dive_interval * (n_rounds + TUNING.offer_rounds)
