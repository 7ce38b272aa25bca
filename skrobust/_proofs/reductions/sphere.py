"""Bound spherical k-means by Euclidean k-means on the unit rows. doc/bounds.rst has the proof.

For any ρ > 0, a cluster costs at least its k-means cost over 2ρ, plus an offset for each row.
That is exact if the cluster's mean has the length ρ.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Means, Metric, Problem, Scope, Trait
from skrobust._model.geometry.sphere import Sphere
from skrobust._proofs.proof import ANY_ROWS, MARGIN, Proof, Strength, checked_value
from skrobust._typing import Floats

# The least ρ. It keeps the rounding of the unit rows, which the bound divides by ρ, negligible.
MIN_LENGTH = 0.01


@dataclass(frozen=True, eq=False)
class SphereProof(Proof):
    """The length ρ of a typical cluster's mean, and a proof for k-means on the unit rows."""

    length: float
    proof: Proof
    scope = Scope(Trait.SPHERE, ANY_ROWS)
    strength = Strength.ROUGH

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        if not MIN_LENGTH <= self.length <= 1:
            raise ValueError("The length of a mean of unit rows is out of range.")
        return self.given(problem, checked_value(self.proof, on_unit_rows(problem, self.length)))

    def given(self, problem: Problem[Sphere], euclidean_bound: float) -> float:
        """Return the bound, given that of k-means."""
        offsets, scaled = _offsets(problem, self.length), euclidean_bound / (2 * self.length)
        # Dropping more never costs more, so the whole budget is spent unless size limits forbid it.
        least = offsets.min() if problem.limits.rows_are_divisible else 0.0
        savings = np.maximum(offsets - least, 0.0)
        dropped = problem.dropped(savings)
        dropped = dropped if problem.limits.rows_are_divisible else dropped * (savings > 0)
        size = abs(scaled) + float(problem.weights @ np.abs(offsets))
        value = scaled + float((problem.weights - dropped) @ offsets) - MARGIN * size
        return Metric("cosine").lowered(value, problem.total_weight)


def _offsets(problem: Problem[Sphere], length: float) -> Floats:
    """Return what each row costs at least, besides its k-means cost over 2ρ."""
    offsets = np.where(
        problem.geometry.is_zero, 1 - length / 2, -((1 - length) ** 2) / (2 * length)
    )
    return np.minimum(offsets, problem.penalties)


def on_unit_rows(problem: Problem[Sphere], length: float) -> Problem[Means]:
    """Return k-means on the unit rows, with the penalties in its units."""
    penalties = 2 * length * (problem.penalties - _offsets(problem, length))
    return problem.with_geometry(Means(problem.geometry.X)).with_limits(penalties=penalties)
