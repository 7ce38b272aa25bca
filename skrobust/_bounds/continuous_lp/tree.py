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
from skrobust._bounds.continuous_lp import pricing
from skrobust._bounds.continuous_lp.branching import Split, best_split
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.pool import Pool
from skrobust._bounds.proof import CLOSED, Bound, Incumbent
from skrobust._bounds.rounding import far_apart
from skrobust._proofs.means.continuous import ContinuousProof, Duals, RegionTreeProof
from skrobust._proofs.means.frame import Image
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import CALL_WORK, out_of_time
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The leaves hold at most this many numbers, as prices and as coordinates of sites.
    max_values: int = 2**24
    # A node is split once its smoothing loses less than this share of its gap, and less than the
    # split should add. More smoothing alone makes fractions. A proof gives away half that share.
    split_loss: float = 0.2
    # Fits at the same smoothing, in all, after a proof has found sites that the pool had missed.
    max_refits: int = 8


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
        n_rows = self.problem.n_rows
        self.coreset = RowCoreset.of(self.problem, np.zeros(n_rows, dtype=np.intp), n_rows)
        duals = Duals(proof.prices, np.empty(0), proof.gain, proof.work)
        value = image.bound(proof.prices, proof.gain)
        self.root = _Node(Regions.none(sites.shape[1]), value, duals, sites)
        # The least cost that rounding has given. The incumbent may be unable to follow it.
        self.least_cost = math.inf

    @property
    def goal(self) -> float:
        """The bound that is enough. It is just below the optimum, if the incumbent's is above."""
        return min(self.incumbent.goal, self.least_cost * (1 - CLOSED / 4))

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
        pool = Pool(self.coreset, self.cost, *start)
        # The first smoothing loses half of the gap. As much as the root's first would make the fit
        # forget the parent's prices.
        stages, n_refits = pricing.TUNING, 0
        smoothing = (self.goal - node.value) / self.cost / 2
        smoothing = min(smoothing, stages.first_smoothing / stages.stage_factor)
        while node.value < self.goal and not out_of_time():
            pool.fit(smoothing, math.inf, self.rng, self.goal + smoothing * self.cost)
            gap = self.goal - pricing.estimate(self.image, pool, pool.largest_gain())
            is_last = smoothing < stages.min_smoothing
            is_fine = is_last or smoothing * self.cost < TUNING.split_loss * gap
            if gap <= 0 or is_fine:
                has_missed = self._prove(node, pool, gap)
                if has_missed and n_refits < TUNING.max_refits:
                    n_refits += 1
                    continue
            if is_fine and node.value < self.goal and not out_of_time():
                self._round(pool)
                node.split = self._split(pool, smoothing)
            if node.split or is_last:
                break
            smoothing /= stages.stage_factor
        node.sites = pool.sites if node.split else np.empty(0)

    def _prove(self, node: _Node, pool: Pool, gap: float) -> bool:
        """Prove the pool's duals, and keep them if they are better than those of the node.

        Tell whether that found sites which the pool should have had.
        """
        loss = min(-gap if gap < 0 else TUNING.split_loss * gap, self.cost) / 2
        # A proof may be two stages finer than its parent's, and take that much more work.
        parents = max(pricing.VISIT_WORK * node.duals.work, CALL_WORK)
        max_work = pricing.TUNING.stage_factor**2 * parents
        proven = pricing.prove(self.image, pool, pool.largest_gain(), loss, node.value, max_work)
        if proven.value > node.value:
            node.value, node.duals = proven.value, proven.duals
        return proven.has_missed

    def _split(self, pool: Pool, smoothing: float) -> Split | None:
        """Return the best split, unless its fraction may be due to the smoothing."""
        radius = math.sqrt(self.cost / self.problem.total_weight)
        split = best_split(*pool.open_sites(), radius)
        return split if split and split.rise > smoothing * self.cost else None

    def _round(self, pool: Pool) -> None:
        """Round the fractional solution to centres, which may lower the goal."""
        problem = self.problem
        centers = far_apart(problem.geometry, *pool.open_sites()[:2], problem.n_clusters)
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
