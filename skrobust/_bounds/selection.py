"""Pick the bounding methods that suit a problem, run them, and keep the best bound."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from skrobust._bounds import (
    continuous,
    free_centers,
    neighbors,
    own_rows,
    radius,
    semidefinite,
    sites,
    spectral,
)
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._problem import FreeSpace, Problem
from skrobust._runtime import out_of_time, report

Method: TypeAlias = Callable[[Problem, Incumbent, Effort, np.random.Generator], Bound | None]


def _over_sites(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the LP bound, or a weaker one in linear time if the sites are too many for it."""
    return (
        sites.bound(problem, incumbent, effort, rng)
        or free_centers.bound(find_bound, problem, incumbent, effort, rng)
        or own_rows.bound(problem, incumbent, effort, rng)
    )


# In the order in which they run. Each returns None at once where it does not apply.
FREE_METHODS: list[Method] = [
    spectral.bound,
    radius.bound,
    neighbors.bound,
    continuous.bound,
    semidefinite.bound,
]
SITE_METHODS: list[Method] = [_over_sites]

# A gap below this share of the cost is rounding, and no method can improve on it.
CLOSED = 1e-6


@dataclass(frozen=True)
class TrivialProof:
    """No cost is negative."""

    method = "trivial"

    def value(self, problem: Problem) -> float:
        return 0.0


def find_bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Return the best bound that `effort` pays for. "tight" starts with all that "auto" does."""
    best = Bound(0.0, TrivialProof())
    stages: list[Effort] = ["auto"] if effort == "auto" else ["auto", "tight"]
    for stage in stages:
        for method in FREE_METHODS if isinstance(problem.space, FreeSpace) else SITE_METHODS:
            is_closed = best.value >= incumbent.solution.objective * (1 - CLOSED)
            if is_closed or (best.value > 0 and out_of_time()):
                return best
            if _is_outclassed(method, problem, best, incumbent.solution.objective):
                continue
            found = method(problem, incumbent, stage, rng)
            if found is not None:
                report(found.proof.method, incumbent.solution.objective, found.value)
                best = found if found.value > best.value else best
    return best


def _is_outclassed(method: Method, problem: Problem, best: Bound, cost: float) -> bool:
    """Tell whether a stronger method has already done better than `method` is likely to."""
    if method is radius.bound:  # it is still useful where it alone heeds size limits
        return best.proof.method in ("continuous", "semidefinite") and not problem.counts_rows
    if method is semidefinite.bound and best.proof.method == "continuous":
        return best.value >= cost * (0.9 if problem.space.X.shape[1] <= 4 else 0.98)
    return False
