"""Euclidean k-means on sites costs no less than it does with free centres."""

from dataclasses import dataclass

from skrobust._model import Means, Problem, Scope, Sites, Trait
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, checked_value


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
        if not is_kmeans(problem):
            raise ValueError("The proof is for the cost of Euclidean k-means.")
        return checked_value(self.proof, freed(problem))


def is_kmeans(problem: Problem[Sites]) -> bool:
    return problem.geometry.metric.is_euclidean and problem.geometry.metric.squared


def freed(problem: Problem[Sites]) -> Problem[Means]:
    return problem.with_geometry(Means(problem.geometry.X[problem.geometry.rows]))
