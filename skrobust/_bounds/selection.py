"""The table of bounding methods. Those that suit a problem run in turn, and the best bound wins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skrobust._bounds import blocks, fixed_centers, free_centers, neighbors, radius, spectral
from skrobust._bounds.continuous_lp import column_generation
from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent, Proof, TrivialProof
from skrobust._bounds.semidefinite import relaxation
from skrobust._bounds.site_lp import all_sites, own_rows
from skrobust._model import Problem
from skrobust._runtime import out_of_time, report


@dataclass(frozen=True)
class Tuning:
    # A share of the cost. A smaller gap is due to rounding, and no method can improve on it.
    closed_gap: float = 1e-6


TUNING = Tuning()


@dataclass(frozen=True)
class Method:
    """A way to find a `proof`, whose class says which problems it is for and how strong it is.

    `find` returns None at once if the effort does not pay for it. `typical_best` gives the share of
    the cost that the method seldom exceeds. The method is skipped once a stronger kind of proof has
    reached that share.
    """

    proof: type[Proof]
    find: Finder
    typical_best: Callable[[Problem], float] = lambda problem: 0.0

    def is_promising(self, problem: Problem, best: Bound, cost: float) -> bool:
        if not self.proof.scope.covers(problem.traits):
            return False
        return (
            best.proof.strength <= self.proof.strength
            or best.value < self.typical_best(problem) * cost
        )


def find_bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound:
    """Return the best bound that `effort` pays for. "tight" starts with all that "auto" does."""
    best = Bound(0.0, TrivialProof())
    stages: list[Effort] = ["auto"] if effort == "auto" else ["auto", "tight"]
    for stage in stages:
        for method in METHODS:
            cost = incumbent.solution.objective
            if best.value >= cost * (1 - TUNING.closed_gap) or (best.value > 0 and out_of_time()):
                return best
            if not method.is_promising(problem, best, cost):
                continue
            found = method.find(problem, incumbent, stage, rng)
            if found is not None:
                report(found.proof.method, incumbent.solution.objective, found.value)
                best = found if found.value > best.value else best
    return best


# The methods run in this order. Some reduce the problem to another, and call `find_bound` on that.
METHODS = [
    Method(blocks.BlocksProof, partial(blocks.bound, find_bound)),
    Method(fixed_centers.FixedCentersProof, partial(fixed_centers.bound, find_bound)),
    Method(all_sites.SiteProof, all_sites.bound),
    Method(free_centers.FreeCentersProof, partial(free_centers.bound, find_bound)),
    Method(own_rows.OwnRowsProof, own_rows.bound),
    Method(spectral.SpectralProof, spectral.bound, lambda problem: 1.0),
    Method(radius.RadiusProof, radius.bound, radius.typical_best),
    Method(neighbors.NeighborsProof, neighbors.bound, lambda problem: 1.0),
    Method(column_generation.ContinuousProof, column_generation.bound),
    Method(relaxation.SemidefiniteProof, relaxation.bound, relaxation.typical_best),
]
