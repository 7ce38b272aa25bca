"""Bound spherical k-means by Euclidean k-means on the unit rows.

For a unit row x, a unit centre c and any ρ > 0, 1 - x·c = |x - ρc|² / 2ρ - (1 - ρ)² / 2ρ. So a
cluster costs at least its k-means cost over 2ρ, plus an offset for each row, which is 1 - ρ/2 for a
row of zeros. That is exact if the cluster's mean has the length ρ.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skrobust._model import Means, Metric, Problem, Scope, Trait
from skrobust._model.geometry.sphere import Sphere
from skrobust._model.reductions import Reduction
from skrobust._proofs.proof import ANY_ROWS, MARGIN, Proof, Strength
from skrobust._proofs.reductions.base import ReducedProof
from skrobust._typing import Floats

# The least ρ. It keeps the rounding of the unit rows, which the bound divides by ρ, negligible.
MIN_LENGTH = 0.01


@dataclass(frozen=True, eq=False)
class SphereProof(ReducedProof):
    """The length ρ of a typical cluster's mean, and a proof for k-means on the unit rows."""

    length: float
    proof: Proof
    scope = Scope(Trait.SPHERE, ANY_ROWS)
    strength = Strength.ROUGH

    def reduction(self, problem: Problem) -> Reduction:
        if not MIN_LENGTH <= self.length <= 1:
            raise ValueError("The length of a mean of unit rows is out of range.")
        return UnitRows.of(problem, self.length)


@dataclass(frozen=True, eq=False)
class UnitRows(Reduction):
    """k-means on the unit rows, with the penalties in its units.

    `offsets` are what each row costs at least, besides its k-means cost over 2ρ.
    """

    whole: Problem[Sphere]
    length: float
    offsets: Floats

    @classmethod
    def of(cls, whole: Problem[Sphere], length: float) -> Self:
        offset = -((1 - length) ** 2) / (2 * length)
        offsets = np.where(whole.geometry.is_zero, 1 - length / 2, offset)
        offsets = np.minimum(offsets, whole.penalties)
        means = whole.with_limits(penalties=2 * length * (whole.penalties - offsets))
        return cls(whole, means.with_geometry(Means(whole.geometry.X)), length, offsets)

    def out_of(self, centers: Floats) -> Floats:
        return self.whole.geometry.placed(centers)

    def bound(self, value: float) -> float:
        whole, offsets, scaled = self.whole, self.offsets, value / (2 * self.length)
        # Dropping more never costs more, so the whole budget is spent unless size limits forbid it.
        least = offsets.min() if whole.limits.rows_are_divisible else 0.0
        savings = np.maximum(offsets - least, 0.0)
        dropped = whole.dropped(savings)
        dropped = dropped if whole.limits.rows_are_divisible else dropped * (savings > 0)
        size = abs(scaled) + float(whole.weights @ np.abs(offsets))
        value = scaled + float((whole.weights - dropped) @ offsets) - MARGIN * size
        return Metric("cosine").lowered(value, whole.total_weight)
