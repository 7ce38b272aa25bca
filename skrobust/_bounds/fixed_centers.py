"""Bound a problem with fixed centres by one in which they are penalties. doc/bounds.rst has why."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.proof import (
    MARGIN,
    Bound,
    Effort,
    Finder,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    checked_value,
    price_bound,
)
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class FixedCentersProof(Proof):
    """A multiplier of each fixed centre's maximum size, and a proof for any other centres."""

    surcharges: Floats
    proof: Proof | None
    scope = Scope(
        Trait.FIXED_CENTERS, Trait.MEANS | Trait.SITES | Trait.OUTLIERS | Trait.SIZE_LIMITS
    )
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return "lp" if self.proof is None else self.proof.method

    def value(self, problem: Problem) -> float:
        check_shape(self.surcharges, len(problem.fixed))
        if self.surcharges.min() < 0:
            raise ValueError("A surcharge is negative.")
        rest, refund = _relaxed(problem, self.surcharges)
        if rest.n_clusters == 0:
            return _less(price_bound(rest, rest.penalties, 0.0), refund)
        return 0.0 if self.proof is None else _less(checked_value(self.proof, rest), refund)


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves for the other centres."""
    solution = incumbent.solution
    surcharges = _surcharges(problem, solution)
    if problem.n_clusters == len(problem.fixed):
        proof = FixedCentersProof(surcharges, None)
        return Bound(proof.value(problem), proof)
    rest, refund = _relaxed(problem, surcharges)
    others = solution.centers[~problem.fixed.holds(solution.centers)]
    if len(others) == 0:
        others = rest.geometry.at(np.argmax(solution.costs, keepdims=True))
    start = replace(rest.without_limits().evaluate(others), objective=solution.objective + refund)
    found = find_bound(rest, Incumbent(start), effort, rng)
    return found and Bound(_less(found.value, refund), FixedCentersProof(surcharges, found.proof))


def _surcharges(problem: Problem, solution: Solution) -> Floats:
    """Return what the solution's assignment charges a row for joining each full fixed centre."""
    centers, places = problem.fixed.first(solution.centers)
    surcharges = np.zeros(len(centers))
    if solution.multipliers is not None:
        surcharges[places] = np.maximum(-solution.multipliers[: len(places)], 0.0)
    return surcharges[: len(problem.fixed)]


def _relaxed(problem: Problem, surcharges: Floats) -> tuple[Problem, float]:
    """Return the problem of the other centres, and the most that its rows pay in surcharges."""
    rest = problem.fixed.as_penalties(problem, surcharges if surcharges.any() else None)
    return rest, float(surcharges.sum()) * problem.cluster_sizes[1]


def _less(value: float, refund: float) -> float:
    return value - refund - MARGIN * refund
