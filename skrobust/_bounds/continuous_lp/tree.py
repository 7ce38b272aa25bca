"""Branch and price: close the gap of the continuous LP by branching on regions.

A node assumes that some boxes hold at most, or at least, so many centres. Its LP is fitted and
proven as the root's is, with one more multiplier for each box. The leaf of the lowest bound is
always split next, so the bound of the tree rises steadily and holds whenever the search stops.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.continuous_lp.branching import Split, best_split
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.node_pool import NodePool
from skrobust._bounds.proof import CLOSED, Bound, Incumbent
from skrobust._proofs.means.boxes import largest_gain
from skrobust._proofs.means.continuous import ContinuousProof, Duals, RegionTreeProof
from skrobust._proofs.means.frame import Image
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import out_of_time
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The leaves hold at most this many numbers, as prices and as coordinates of sites.
    max_values: int = 2**24
    # A node's first smoothing loses this share of the gap that its parent left. It is never above
    # `max_smoothing`, at which the prices of the parent would be forgotten.
    first_loss: float = 0.5
    max_smoothing: float = 0.01
    # Each stage divides the smoothing by `stage_factor`. Below `min_smoothing` it changes nothing.
    stage_factor: int = 4
    min_smoothing: float = 1e-10
    # A node is split once its smoothing loses less than the share `split_loss` of its gap, and
    # less than `split_rise` times what the split should add. More smoothing alone makes fractions.
    split_loss: float = 0.2
    split_rise: float = 1.0
    # Fits at the same smoothing, in all, after a proof has found sites that the pool had missed.
    max_refits: int = 8
    # A proof may give away this share of the way from its estimate to the goal, above it or below.
    closing_slack: float = 0.5
    open_slack: float = 0.1
    # A proof may take `overrun` times the work of its parent's, plus `least_work` visits of a row.
    overrun: int = 16
    least_work: int = 2**26
    # Where the goal is above the optimum, the tree ends this share of the cost below the optimum.
    closed: float = CLOSED / 4


TUNING = Tuning()


@dataclass(eq=False)
class _Node:
    """The solutions that meet `regions`. None costs less than `value`, as `duals` prove.

    A leaf keeps the `sites` from which its children start, and the `split` that makes them.
    """

    regions: Regions
    value: float
    duals: Duals
    sites: Floats
    split: Split | None = None
    children: list[_Node] = field(default_factory=list)

    def __lt__(self, other: _Node) -> bool:
        return self.value < other.value

    @property
    def n_values(self) -> int:
        return self.duals.prices.size + self.sites.size + self.regions.pieces.size


class Tree:
    """A search that starts from a bound at the root, and the sites that were found for it."""

    def __init__(
        self,
        image: Image,
        proof: ContinuousProof,
        sites: Floats,
        incumbent: Incumbent,
        rng: np.random.Generator,
    ) -> None:
        self.image, self.problem, self.frame = image, image.problem, proof.frame
        self.incumbent, self.rng, self.cost = incumbent, rng, incumbent.solution.objective
        self.coreset = RowCoreset.of(self.problem, self.problem.n_rows, rng)
        duals = Duals(proof.prices, np.empty(0), proof.gain, proof.work)
        value = image.bound(proof.prices, proof.gain)
        self.root = _Node(Regions.none(sites.shape[1]), value, duals, sites)
        # The least cost that rounding has given. The incumbent may be unable to follow it.
        self.least_cost = math.inf

    @property
    def goal(self) -> float:
        return min(self.incumbent.goal, self.least_cost * (1 - TUNING.closed))

    def run(self) -> Bound:
        """Split leaves until the goal is reached, or the time or the memory is used up."""
        self._solve(self.root)
        leaves, n_values = [self.root], self.root.n_values
        while n_values < TUNING.max_values and not out_of_time():
            lowest = leaves[0]
            if lowest.value >= self.goal or not self._branch(lowest):
                break
            heapq.heappop(leaves)
            for child in lowest.children:
                heapq.heappush(leaves, child)
            n_values += sum(child.n_values for child in lowest.children) - lowest.n_values
            lowest.sites, lowest.duals = np.empty(0), lowest.duals._replace(prices=np.empty(0))
            self.incumbent.report(f"{len(leaves)} leaves", leaves[0].value)
        return Bound(leaves[0].value, self._proof())

    def _branch(self, node: _Node) -> bool:
        """Make and solve the children of a leaf, or tell that it cannot be split."""
        if node.split is None:
            return False
        halves = node.regions.children(
            node.split.corners, node.split.count, self.problem.n_clusters
        )
        if halves[0].is_too_large:
            return False
        # With a multiplier of 0 for the new region, the duals of the parent prove the same bound.
        duals = node.duals._replace(multipliers=np.append(node.duals.multipliers, 0.0))
        node.children = [_Node(regions, node.value, duals, node.sites) for regions in halves]
        for child in node.children:
            self._solve(child)
        return True

    def _solve(self, node: _Node) -> None:
        """Raise the bound of a node to the goal, or else until a split is the better way on."""
        if out_of_time():
            return
        centers = self.frame.into(self.incumbent.solution.centers)
        start = node.duals.prices, node.sites, centers, node.regions, node.duals.multipliers
        pool = NodePool(self.coreset, self.cost, *start)
        smoothing = TUNING.first_loss * (self.goal - node.value) / self.cost
        smoothing, n_refits = min(smoothing, TUNING.max_smoothing), 0
        while node.value < self.goal and not out_of_time():
            pool.fit(smoothing, math.inf, self.rng, self.goal + smoothing * self.cost)
            gap = self.goal - self._estimate(pool)
            is_last = smoothing < TUNING.min_smoothing
            is_fine = is_last or smoothing * self.cost < TUNING.split_loss * gap
            if gap <= 0 or is_fine:
                has_missed = self._prove(node, pool)
                if has_missed and n_refits < TUNING.max_refits:
                    n_refits += 1
                    continue
            if is_fine and node.value < self.goal and not out_of_time():
                self._round(pool)
                node.split = self._split(pool, smoothing)
            if node.split or is_last:
                break
            smoothing /= TUNING.stage_factor
        node.sites = pool.sites if node.split else np.empty(0)

    def _estimate(self, pool: NodePool) -> float:
        """Return the bound of the pool's duals, if it lacks no site."""
        bonus = pool.regions.least_bonus(pool.region_multipliers)
        return self.image.bound(pool.prices(), pool.largest_gain(), bonus)

    def _prove(self, node: _Node, pool: NodePool) -> bool:
        """Prove the pool's duals, and keep them if they are better than those of the node.

        Tell whether that found sites which the pool should have had.
        """
        k, gain, estimate = self.problem.n_clusters, pool.largest_gain(), self._estimate(pool)
        share = TUNING.closing_slack if estimate > self.goal else TUNING.open_slack
        slack = share * min(abs(estimate - self.goal), self.cost) / k
        prices, multipliers = pool.prices(), pool.region_multipliers.copy()
        proven = largest_gain(
            self.problem,
            prices,
            gain + slack,
            slack,
            TUNING.overrun * node.duals.work + TUNING.least_work,
            ceiling=gain + (estimate - node.value) / k,
            pieces=(node.regions.pieces, node.regions.bonuses(multipliers)),
        )
        value = self.image.bound(prices, proven.level, node.regions.least_bonus(multipliers))
        if value > node.value:
            node.value, node.duals = value, Duals(prices, multipliers, proven.level, proven.work)
        pool.add(proven.sites[proven.gains > gain])
        return proven.level > gain + 2 * slack

    def _split(self, pool: NodePool, smoothing: float) -> Split | None:
        """Return the best split, unless its fraction may be due to the smoothing."""
        radius = math.sqrt(self.cost / self.problem.total_weight)
        split = best_split(pool.sites, *pool.openings(), radius)
        least = smoothing * self.cost / TUNING.split_rise
        return split if split and split.rise > least else None

    def _round(self, pool: NodePool) -> None:
        """Round the fractional solution to centres, which may lower the goal."""
        centers, problem = pool.centers(), self.problem
        self.incumbent.offer(self.frame.out_of(centers))
        if len(centers) >= problem.center_range[0]:
            moved = assign(problem, problem.best_centers(assign(problem, centers)))
            self.least_cost = min(self.least_cost, moved.objective)

    def _proof(self) -> ContinuousProof | RegionTreeProof:
        if not self.root.children:
            prices, _, gain, work = self.root.duals
            return ContinuousProof(self.frame, prices, gain, work)
        counts, corners, leaves, stack = [], [], [], [self.root]
        while stack:
            node = stack.pop()
            if node.split and node.children:
                counts.append(node.split.count)
                corners.append(node.split.corners)
                stack += reversed(node.children)
            else:
                counts.append(-1)
                leaves.append(node.duals)
        return RegionTreeProof.of(self.frame, counts, corners, leaves)
