"""Euclidean k-means on sites costs no less than it does with free centres."""

from dataclasses import dataclass

from skrobust._model import Means, Problem, Scope, Sites, Trait
from skrobust._model.reductions import Reduction
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength
from skrobust._proofs.reductions.base import ReducedProof


@dataclass(frozen=True, eq=False)
class FreeCentersProof(ReducedProof):
    """A proof for the same rows with free centres, whose optimum is no higher."""

    proof: Proof
    scope = Scope(Trait.SITES, ANY_ROWS)
    strength = Strength.STRONG

    def reduction(self, problem: Problem) -> Reduction:
        if not is_kmeans(problem):
            raise ValueError("The proof is for the cost of Euclidean k-means.")
        return freed(problem)


def is_kmeans(problem: Problem[Sites]) -> bool:
    return problem.geometry.metric.is_euclidean and problem.geometry.metric.squared


def freed(problem: Problem[Sites]) -> Reduction:
    rows = Means(problem.geometry.X[problem.geometry.rows])
    return Reduction(problem, problem.with_geometry(rows))
