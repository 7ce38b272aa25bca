"""Bound Euclidean k-means on sites by letting its centres stand anywhere, which costs no more."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.proof import (
    ANY_ROWS,
    Bound,
    Effort,
    Finder,
    Incumbent,
    Proof,
    Strength,
    checked_value,
)
from skrobust._model import Means, Problem, Scope, Sites, Trait
from skrobust._model.geometry.euclidean import as_points


@dataclass(frozen=True, eq=False)
class FreeCentersProof(Proof):
    """A proof for the same rows with free centres, whose optimum is no higher."""

    proof: Proof
    scope = Scope(Trait.SITES, ANY_ROWS)
    strength = Strength.STRONG

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        if not _is_kmeans(problem):
            raise ValueError("The proof is for the cost of Euclidean k-means.")
        return checked_value(self.proof, _freed(problem))


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves for free centres, or None if the cost is not k-means'."""
    if not _is_kmeans(problem):
        return None
    points = as_points(problem.geometry.points(incumbent.solution.centers))
    start = Incumbent(replace(incumbent.solution, centers=points), None, incumbent.target_gap)
    start.report = incumbent.report
    found = find_bound(_freed(problem), start, effort, rng)
    return found and Bound(found.value, FreeCentersProof(found.proof))


def _is_kmeans(problem: Problem[Sites]) -> bool:
    return problem.geometry.metric.is_euclidean and problem.geometry.metric.squared


def _freed(problem: Problem[Sites]) -> Problem[Means]:
    return problem.with_geometry(Means(problem.geometry.X[problem.geometry.rows]))
