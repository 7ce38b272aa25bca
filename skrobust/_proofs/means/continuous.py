"""The proofs of the continuous LP, and how they are checked.

If no centre in the box of the rows gains more than g >= 0, the formula on prices holds with k g.
The best prices give the value of the LP that has a column for every possible cluster (Aloise,
Hansen and Liberti, "An improved column generation algorithm for minimum sum-of-squares
clustering"). Branching on regions, and not on pairs of rows, leaves the search on boxes as it is.

A leaf of the tree assumes that region r holds from p_r to q_r centres, and has a multiplier λ_r of
either sign for it. The bonuses of a solution's centres then add up to at least
B = Σ min(λ_r p_r, λ_r q_r). If g limits gain plus bonus, the formula holds with k g - B. Take an
optimal solution with every centre at the mean of some rows: the leaf that holds it bounds it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._model import Problem, Scope, Trait
from skrobust._proofs.means.boxes import MAX_TOTAL, largest_gain
from skrobust._proofs.means.frame import Frame, Image
from skrobust._proofs.means.regions import MAX_REGIONS, Regions
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, check_shape
from skrobust._runtime import stop_if_cancelled
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Checking a proof may take `check_factor` times its work plus `check_work`, since it visits
    # boxes in another order. If the stored gain proves too low, the level rises by the share
    # `check_slack` more than it must.
    check_factor: int = 4
    check_work: int = 2**24
    check_slack: float = 1e-3


TUNING = Tuning()


class Duals(NamedTuple):
    """A price for each row, a multiplier for each region, and the most that a centre gains.

    `work` is what it took to prove that gain.
    """

    prices: Floats
    multipliers: Floats
    gain: float
    work: int

    def value(self, image: Image, regions: Regions) -> float:
        """Search the boxes again, at the level of `gain`. The level rises if that is too low."""
        check_shape(self.prices, image.problem.n_rows)
        check_shape(self.multipliers, len(regions))
        if not (self.gain >= 0 and self.work >= 0):
            raise ValueError("The gain or the work is negative.")
        if np.any(np.abs(self.multipliers) > MAX_TOTAL / MAX_REGIONS / image.problem.n_clusters):
            raise ValueError("The multipliers are too large.")
        slack = TUNING.check_slack * (self.gain + float(np.abs(self.multipliers).sum()))
        max_work = TUNING.check_factor * self.work + TUNING.check_work
        pieces = regions.pieces, regions.bonuses(self.multipliers)
        proven = largest_gain(image.problem, self.prices, self.gain, slack, max_work, pieces=pieces)
        return image.bound(self.prices, proven.level, regions.least_bonus(self.multipliers))


@dataclass(frozen=True, eq=False)
class ContinuousProof(Proof):
    """A price for each distinct row, and the most that a centre gains at them, in a frame."""

    frame: Frame
    prices: Floats
    gain: float
    work: int
    method = "continuous"
    scope = Scope(Trait.MEANS, ANY_ROWS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        duals = Duals(self.prices, np.empty(0), self.gain, self.work)
        return duals.value(self.frame.image(problem), Regions.none(self.frame.axes.shape[1]))


@dataclass(frozen=True, eq=False)
class RegionTreeProof(Proof):
    """A binary tree whose leaves cover all solutions, and the duals of a bound for each leaf.

    Nodes are listed depth first. The first child of a node has at most so many centres in a box,
    and the second has more.

    Attributes
    ----------
    counts : that number of centres for each node, or -1 for a leaf.
    corners : the box of each node that is no leaf, of shape (n_leaves - 1, 2, n_axes).
    prices : of shape (n_leaves, n_distinct_rows).
    multipliers : for one leaf after another, one for each box on the way from the root.
    gains, works : for each leaf, the most that a centre gains, and what it took to prove that.
    """

    frame: Frame
    counts: Indices
    corners: Floats
    prices: Floats
    multipliers: Floats
    gains: Floats
    works: Indices
    method = ContinuousProof.method
    scope = ContinuousProof.scope
    strength = ContinuousProof.strength

    @classmethod
    def of(
        cls, frame: Frame, counts: list[int], corners: list[Floats], leaves: list[Duals]
    ) -> RegionTreeProof:
        prices, multipliers, gains, works = zip(*leaves, strict=True)
        tree = np.array(counts, dtype=np.intp), np.array(corners)
        duals = np.array(prices), np.concatenate(multipliers), np.array(gains, dtype=np.float64)
        return cls(frame, *tree, *duals, np.array(works, dtype=np.intp))

    def value(self, problem: Problem) -> float:
        """Return the least bound of a leaf."""
        image = self.frame.image(problem)
        self._check(image.problem)
        values, stop = [], 0
        for leaf, regions in enumerate(self._leaves(image.problem.n_clusters)):
            start, stop = stop, stop + len(regions)
            gain, work = float(self.gains[leaf]), int(self.works[leaf])
            duals = Duals(self.prices[leaf], self.multipliers[start:stop], gain, work)
            values.append(duals.value(image, regions))
        return float(np.min(values))

    def _check(self, problem: Problem) -> None:
        """Raise a ValueError unless the arrays are those of one whole tree."""
        n_leaves = self.gains.size
        check_shape(self.counts, 2 * n_leaves - 1)
        check_shape(self.corners, n_leaves - 1, 2, self.frame.axes.shape[1])
        check_shape(self.prices, n_leaves, problem.n_rows)
        check_shape(self.gains, n_leaves)
        check_shape(self.works, n_leaves)
        if not -1 <= self.counts.min() <= self.counts.max() < problem.n_clusters:
            raise ValueError("A branch of the tree has an impossible number of centres.")
        check_shape(self.multipliers, self._total_depth())

    def _total_depth(self) -> int:
        """Return the sum of the depths of the leaves. Raise a ValueError if some are missing."""
        total, stack = 0, [0]
        for count in self.counts.tolist():
            if not stack:
                raise ValueError("The tree has nodes without a parent.")
            depth = stack.pop()
            if depth > MAX_REGIONS:
                raise ValueError("The tree is too deep.")
            if count < 0:
                total += depth
            else:
                stack += [depth + 1, depth + 1]
        if stack:
            raise ValueError("The tree lacks some leaves.")
        return total

    def _leaves(self, n_clusters: int) -> Iterator[Regions]:
        """Yield what each leaf assumes."""
        stack, boxes = [Regions.none(self.corners.shape[2])], iter(self.corners)
        for count in self.counts:
            stop_if_cancelled()
            regions = stack.pop()
            if regions.is_too_large:
                raise ValueError("The tree cuts space into too many pieces.")
            if count < 0:
                yield regions
            else:
                stack += reversed(regions.children(next(boxes), int(count), n_clusters))
