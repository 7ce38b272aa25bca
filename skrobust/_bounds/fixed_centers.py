"""Find the surcharges of fixed centres, and a proof for the other centres."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._bounds import rounds
from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._bounds.reduced import bound_through
from skrobust._model import Problem, Solution
from skrobust._proofs.reductions.fixed_centers import FixedCentersProof, Surcharged
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Scales of the surcharges that are tried besides 0 and 1. Each takes one bound at the "auto"
    # effort, and four reach down to a sixteenth.
    n_scales: int = 4


TUNING = Tuning()


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves for the other centres, at the best surcharges found.

    The multipliers of the solution's assignment are the best surcharges only if the other centres
    stay where they are. Those can move to take rows off a full centre, so the best surcharges are
    often much lower. They are sought among the multiples of the multipliers, from 0 to 1.
    """
    solution = incumbent.solution
    multipliers = _multipliers(problem, solution)
    relaxed_bound = partial(_relaxed_bound, find_bound, problem, incumbent)
    with time_share(0.5 if multipliers.any() else 1.0):
        plain = relaxed_bound(np.zeros_like(multipliers), effort, rng)
    if not multipliers.any() or out_of_time():
        return plain
    # All scales get the same random numbers, so that their bounds can be compared.
    seed = rng.integers(np.iinfo(np.int64).max)

    def scaled_bound(scale: float, effort: Effort = "auto") -> Bound:
        return relaxed_bound(scale * multipliers, effort, np.random.default_rng(seed))

    at_zero = plain if effort == "auto" else scaled_bound(0.0)
    scale, best = _best_scale(scaled_bound, at_zero, solution.objective)
    found = [plain, best]
    if effort != "auto" and scale > 0 and not out_of_time():
        found.append(scaled_bound(scale, effort))
    return max(found, key=lambda one: one.value)


def _best_scale(
    scaled_bound: Callable[[float], Bound], at_zero: Bound, cost: float
) -> tuple[float, Bound]:
    """Return the scale from 0 to 1 that gives the highest bound, and that bound.

    The relaxed optimum is concave in the scale, so its maximum lies between the two neighbours of
    the best scale so far. Each step halves the wider of those two intervals.
    """
    bounds = {0.0: at_zero, 1.0: scaled_bound(1.0)}
    for n_tried in range(TUNING.n_scales + 1):
        best = max(bounds, key=lambda scale: bounds[scale].value)
        is_close = bounds[best].value >= (1 - rounds.TUNING.small_gap) * cost
        if n_tried == TUNING.n_scales or is_close or out_of_time():
            break
        below = max((scale for scale in bounds if scale < best), default=best)
        above = min((scale for scale in bounds if scale > best), default=best)
        # Of two intervals that are equally wide, the one whose end has the higher bound is taken.
        end = max(below, above, key=lambda scale: (abs(scale - best), bounds[scale].value))
        bounds[(best + end) / 2] = scaled_bound((best + end) / 2)
    return best, bounds[best]


def _relaxed_bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    surcharges: Floats,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound:
    """Return the bound at these surcharges."""
    if problem.n_clusters == len(problem.fixed):
        proof = FixedCentersProof(surcharges, None)
        return Bound(proof.value(problem), proof)
    solution, reduction = incumbent.solution, Surcharged.at(problem, surcharges)
    rest, others = reduction.problem, reduction.into(solution.centers)
    if len(others) == 0:
        others = rest.geometry.at(np.argmax(solution.costs, keepdims=True))
    start = rest.without_limits().nearest(others)
    inner = Incumbent(replace(start, objective=solution.objective + reduction.refund))
    wrap = partial(FixedCentersProof, surcharges)
    return bound_through(reduction, wrap, inner, find_bound, incumbent, effort, rng)


def _multipliers(problem: Problem, solution: Solution) -> Floats:
    """Return the multiplier of each fixed centre's maximum size in the solution's assignment."""
    centers, places = problem.fixed.first(solution.centers)
    multipliers = np.zeros(len(centers))
    if solution.multipliers is not None:
        multipliers[places] = np.maximum(-solution.multipliers[: len(places)], 0.0)
    return multipliers[: len(problem.fixed)]
