"""Find prices for free centres when each cluster has its own limits."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds import loads as copies
from skrobust._bounds.continuous_lp.frame import principal_frame
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.per_cluster.climbing import ClimbingOracle
from skrobust._bounds.per_cluster.pool import allowance_for, first_prices, pool_size
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._model import Means, Problem
from skrobust._proofs.means.per_cluster import (
    ClusterMeansProof,
    copies_image,
    copy_kinds,
    largest_gains,
    levels_bound,
)
from skrobust._runtime import time_share


@dataclass(frozen=True)
class Tuning:
    # Principal axes that are kept. The search over boxes is exponential in them.
    n_axes: int = 5
    # Copies of a row of average demand. Every step takes time in proportion to them.
    copies_per_row: int = 4
    # A share of the cost that the searches over boxes may give up together.
    slack: float = 0.002


TUNING = Tuning()


def bound(
    problem: Problem[Means], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound, or None if `effort` does not pay for it."""
    loads, solution = problem.limits, incumbent.solution
    if loads.per != "center":
        return None
    counts = copies.counts_for(loads, effort, TUNING.copies_per_row)
    kinds = copy_kinds(problem, counts)
    if not (allowance := allowance_for(kinds, effort, pool_size(problem))):
        return None
    frame = principal_frame(problem, solution, rng)[0]
    frame = replace(frame, axes=frame.axes[:, : TUNING.n_axes].copy())
    image = copies_image(problem, counts, frame)
    flat = image.problem
    oracle = ClimbingOracle(flat, kinds, frame.into(solution.centers), rng)
    prices = np.repeat(first_prices(problem, solution, loads.demands), counts)
    ascent, values = Ascent(Rows.of(flat), prices, allowance), [-np.inf]
    tuning = dual_ascent.TUNING
    # A round's value depends on which places it happens to find, so any effort needs patience.
    patience, share = tuning.patience.tight, tuning.proof_share
    with time_share(1 - share):
        oracle.explore(prices, rng)
        while allowance.spent < allowance.granted and values[-1] < incumbent.goal:
            before = allowance.spent
            # Long steps or rounds would leave the places behind that the pool has climbed to.
            ascent.step_size = min(ascent.step_size, tuning.first_step_size)
            ascent.climb(oracle, solution.objective, n_steps=tuning.n_steps // 2)
            # The ascent has fitted its prices to the pool, so only new places show their worth.
            oracle.explore(ascent.prices, rng)
            ascent.switch(oracle)
            prices = ascent.prices if ascent.value > values[-1] else prices
            values.append(max(ascent.value, values[-1]))
            if allowance.spent == before or patience.is_over(values, solution.objective):
                break
    oracle.explore(prices, rng)
    slack = TUNING.slack * solution.objective / problem.n_clusters
    slack *= 1.0 if effort == "auto" else 0.1
    levels = kinds.gains(flat, oracle.costs, prices).max(axis=1) + slack
    max_work = share * allowance.granted / len(levels)
    found = largest_gains(flat, kinds, prices, levels, slack, max_work)
    gains, work = np.array([each.level for each in found]), max(each.work for each in found)
    proof = ClusterMeansProof(counts, frame, prices, gains, work)
    return Bound(levels_bound(image, kinds, prices, found), proof)
