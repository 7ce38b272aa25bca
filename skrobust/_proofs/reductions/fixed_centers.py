"""Bound a problem with fixed centres by one in which they are penalties.

A fixed centre's maximum size is relaxed with a Lagrangian multiplier, its surcharge. A row pays
that on top of its cost to join the centre, and the surcharge times the maximum size is subtracted
from the bound.

Remove the fixed centres from any solution, and let their rows pay those penalties. That is a
solution for the other centres, and its cost is higher by at most the surcharges of those rows. A
fixed centre may be empty, so a multiplier for its minimum size could not raise the bound.
"""

from dataclasses import dataclass
from typing import Self

from skrobust._model import Problem, Scope, Trait
from skrobust._model.reductions import OtherCenters
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape, checked_value, price_bound
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class FixedCentersProof(Proof):
    """The surcharge of each fixed centre, and a proof for the other centres if there are any."""

    surcharges: Floats
    proof: Proof | None
    scope = Scope(
        Trait.FIXED_CENTERS,
        Trait.MEANS
        | Trait.SPHERE
        | Trait.MEDIANS
        | Trait.PROTOTYPES
        | Trait.SITES
        | Trait.OUTLIERS
        | Trait.SIZE_LIMITS,
    )
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return "lp" if self.proof is None else self.proof.method

    def value(self, problem: Problem) -> float:
        check_shape(self.surcharges, len(problem.fixed))
        if self.surcharges.min() < 0:
            raise ValueError("A surcharge is negative.")
        reduction = Surcharged.at(problem, self.surcharges)
        if (rest := reduction.problem).n_clusters > 0:
            return 0.0 if self.proof is None else reduction.bound(checked_value(self.proof, rest))
        # Every row pays its penalty, or is dropped by the budget.
        value = price_bound(rest, rest.penalties, 0.0)
        if Trait.SITES in rest.traits:
            value = rest.geometry.metric.lowered(value, rest.total_weight)
        return reduction.bound(value)


@dataclass(frozen=True, eq=False)
class Surcharged(OtherCenters):
    """The other centres, and the `refund`: the most that the rows pay in surcharges."""

    refund: float = 0.0

    @classmethod
    def at(cls, whole: Problem, surcharges: Floats) -> Self:
        rest = whole.without_fixed(surcharges if surcharges.any() else None)
        return cls(whole, rest, float(surcharges.sum()) * whole.cluster_sizes[1])

    def bound(self, value: float) -> float:
        """Subtract the refund, and a margin for its rounding. `value` has its own margin."""
        return value - self.refund - MARGIN * self.refund
