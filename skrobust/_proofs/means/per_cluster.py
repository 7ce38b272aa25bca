"""The continuous LP in which each cluster has its own limits. Fixed centres count as free.

The search over boxes counts rows, so rows with unequal demands are first turned into copies.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._model import FixedCenters, Problem, Scope, Trait
from skrobust._proofs.means import continuous
from skrobust._proofs.means.boxes import GainBound, largest_gain
from skrobust._proofs.means.frame import Frame, Image
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape
from skrobust._proofs.reductions.copies import check_counts, copied, lowered
from skrobust._proofs.sites.per_cluster import Kinds
from skrobust._runtime import time_share
from skrobust._typing import Floats, Indices


@dataclass(frozen=True, eq=False)
class ClusterMeansProof(Proof):
    """Copies of the rows, their prices, and the most that each kind of cluster gains."""

    counts: Indices
    frame: Frame
    prices: Floats
    gains: Floats
    work: int
    method = "continuous"
    scope = Scope(Trait.MEANS | Trait.LOADS, Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        """Search the boxes again, at the level of each gain. It rises if that is too low."""
        if problem.limits.per != "center" or self.frame.spacing:
            raise ValueError("The proof is for limits on each cluster, and takes no grid.")
        check_counts(self.counts, problem.n_rows)
        image, kinds = (
            copies_image(problem, self.counts, self.frame),
            copy_kinds(problem, self.counts),
        )
        check_shape(self.prices, image.problem.n_rows)
        check_shape(self.gains, len(kinds.ranges))
        tuning = continuous.TUNING
        slack = tuning.check_slack * float(np.abs(self.gains).max())
        max_work = tuning.check_factor * max(self.work, 0) + tuning.check_work
        found = largest_gains(image.problem, kinds, self.prices, self.gains, slack, max_work)
        return levels_bound(image, kinds, self.prices, found)


def copy_kinds(problem: Problem, counts: Indices) -> Kinds:
    """Return the numbers of copies that the clusters may have. Each needs at least one, or none."""
    loads = problem.limits
    assert loads.per == "center"
    ranges = np.column_stack(loads.load_ranges)
    ranges, of_cluster = np.unique(ranges, axis=0, return_inverse=True)
    sizes = np.array([loads.count_range(counts, each) for each in ranges], dtype=np.float64)
    fewest, most = sizes[of_cluster.ravel()].T
    return Kinds.of(
        np.ones(counts.sum()), np.where(fewest > 1, fewest, 0.0), np.maximum(most, fewest)
    )


def copies_image(problem: Problem, counts: Indices, frame: Frame) -> Image:
    return frame.image(replace(copied(problem, counts).with_sizes(), fixed=FixedCenters()))


def largest_gains(
    problem: Problem, kinds: Kinds, prices: Floats, levels: Floats, slack: float, max_work: float
) -> list[GainBound]:
    found = []
    for kind, (fewest, most) in enumerate(kinds.ranges.astype(np.intp).tolist()):
        sized = problem.with_sizes(max(fewest, 1), most)
        level = float(levels[kind] if fewest > 0 else max(levels[kind], 0.0))
        with time_share(1 / (len(levels) - kind)):
            found.append(largest_gain(sized, prices, level, slack, max_work))
    return found


def levels_bound(image: Image, kinds: Kinds, prices: Floats, found: list[GainBound]) -> float:
    levels = np.array([each.level for each in found])[kinds.of_cluster]
    total = float(levels.sum() + MARGIN * np.abs(levels).sum())
    # All clusters must open, so a negative gain counts too, as a bonus does.
    return lowered(image.bound(prices, 0.0, -total))
