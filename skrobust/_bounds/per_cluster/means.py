"""The continuous LP in which each cluster has its own limits. Fixed centres count as free.

The search over boxes counts rows, so rows with unequal demands are first turned into copies.
"""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds import loads as copies
from skrobust._bounds.continuous_lp import proof as continuous
from skrobust._bounds.continuous_lp.boxes import GainBound, largest_gain
from skrobust._bounds.continuous_lp.frame import Frame, Image, principal_frame
from skrobust._bounds.per_cluster import ascent
from skrobust._bounds.per_cluster.ascent import Kinds
from skrobust._bounds.per_cluster.climbing import ClimbingOracle
from skrobust._bounds.proof import MARGIN, Bound, Effort, Incumbent, Proof, Strength, check_shape
from skrobust._model import ClusterLoads, FixedCenters, Means, Problem, Scope, SizeLimits, Trait
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Principal axes that are kept. The search over boxes is exponential in them.
    n_axes: int = 5
    # Copies of a row of average demand. Every step takes time in proportion to them.
    copies_per_row: int = 4
    # A share of the cost that the searches over boxes may give up together, and their share of the
    # ascent's work and of the time.
    slack: float = 0.002
    box_share: float = 0.25


TUNING = Tuning()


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
        if not isinstance(problem.constraint, ClusterLoads) or self.frame.spacing:
            raise ValueError("The proof is for limits on each cluster, and takes no grid.")
        copies.check_counts(self.counts, problem.n_rows)
        image, kinds = _image(problem, self.counts, self.frame), _kinds(problem, self.counts)
        check_shape(self.prices, image.problem.n_rows)
        check_shape(self.gains, len(kinds.ranges))
        tuning = continuous.TUNING
        slack = tuning.check_slack * float(np.abs(self.gains).max())
        max_work = tuning.check_factor * max(self.work, 0) + tuning.check_work
        found = _largest_gains(image.problem, kinds, self.prices, self.gains, slack, max_work)
        return _value(image, kinds, self.prices, found)


def bound(
    problem: Problem[Means], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound, or None if `effort` does not pay for it."""
    loads, solution = problem.constraint, incumbent.solution
    if not isinstance(loads, ClusterLoads):
        return None
    counts = copies.counts_for(loads, effort, TUNING.copies_per_row)
    kinds = _kinds(problem, counts)
    if (n_rounds := kinds.n_rounds(copies.copied(problem, counts), effort)) == 0:
        return None
    frame = principal_frame(problem, solution, rng)[0]
    frame = replace(frame, axes=frame.axes[:, : TUNING.n_axes].copy())
    image = _image(problem, counts, frame)
    flat = image.problem
    oracle = ClimbingOracle(flat, kinds, frame.into(solution.centers), rng)
    prices = np.repeat(ascent.first_prices(problem, solution, loads.demands), counts)
    volume, best = None, -np.inf
    with time_share(1 - TUNING.box_share):
        oracle.explore(prices, rng)
        for _ in range(n_rounds):
            volume = ascent.continued(volume, flat, oracle, prices, solution.objective)
            # The ascent has fitted its prices to the pool, so only new places show their worth.
            oracle.explore(volume.prices, rng)
            volume.switch(oracle)
            if volume.value > best:
                best, prices = volume.value, volume.prices
            if best >= incumbent.goal or out_of_time():
                break
    oracle.explore(prices, rng)
    slack = TUNING.slack * solution.objective / problem.n_clusters
    slack *= 1.0 if effort == "auto" else 0.1
    levels = kinds.gains(flat, oracle.costs, prices).max(axis=1) + slack
    max_work = TUNING.box_share * ascent.TUNING.work[effort] / len(levels)
    found = _largest_gains(flat, kinds, prices, levels, slack, max_work)
    gains, work = np.array([each.level for each in found]), max(each.work for each in found)
    proof = ClusterMeansProof(counts, frame, prices, gains, work)
    return Bound(_value(image, kinds, prices, found), proof)


def _kinds(problem: Problem, counts: Indices) -> Kinds:
    """Return the numbers of copies that the clusters may have. Each needs at least one, or none."""
    loads = problem.constraint
    assert isinstance(loads, ClusterLoads)
    ranges = np.column_stack(loads.load_ranges)
    ranges, of_cluster = np.unique(ranges, axis=0, return_inverse=True)
    sizes = np.array([loads.count_range(counts, each) for each in ranges], dtype=np.float64)
    fewest, most = sizes[of_cluster.ravel()].T
    return Kinds.of(
        np.ones(counts.sum()), np.where(fewest > 1, fewest, 0.0), np.maximum(most, fewest)
    )


def _image(problem: Problem, counts: Indices, frame: Frame) -> Image:
    copied = copies.copied(problem, counts)
    unlimited = SizeLimits(copied.penalties, copied.budget)
    return frame.image(replace(copied, constraint=unlimited, fixed=FixedCenters()))


def _largest_gains(
    problem: Problem, kinds: Kinds, prices: Floats, levels: Floats, slack: float, max_work: float
) -> list[GainBound]:
    found = []
    for kind, (fewest, most) in enumerate(kinds.ranges.astype(np.intp).tolist()):
        limits = SizeLimits(problem.penalties, problem.budget, max(fewest, 1), most)
        level = float(levels[kind] if fewest > 0 else max(levels[kind], 0.0))
        with time_share(1 / (len(levels) - kind)):
            found.append(
                largest_gain(replace(problem, constraint=limits), prices, level, slack, max_work)
            )
    return found


def _value(image: Image, kinds: Kinds, prices: Floats, found: list[GainBound]) -> float:
    levels = np.array([each.level for each in found])[kinds.of_cluster]
    total = float(levels.sum() + MARGIN * np.abs(levels).sum())
    # All clusters must open, so a negative gain counts too, as a bonus does.
    return copies.lowered(image.bound(prices, 0.0, -total))
