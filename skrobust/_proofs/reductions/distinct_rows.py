"""Equal rows may be merged into one of their joint weight, which changes no cost."""

from dataclasses import dataclass

from skrobust._model import Problem, Scope, Trait
from skrobust._model.reductions import DistinctRows, Reduction
from skrobust._proofs.proof import Proof, Strength
from skrobust._proofs.reductions.base import ReducedProof


@dataclass(frozen=True, eq=False)
class DistinctRowsProof(ReducedProof):
    """A proof for the distinct rows."""

    proof: Proof
    scope = Scope(
        Trait.NONE, Trait.MEANS | Trait.MEDIANS | Trait.PROTOTYPES | Trait.SITES | Trait.OUTLIERS
    )
    strength = Strength.EXACT

    def reduction(self, problem: Problem) -> Reduction:
        return DistinctRows.of(problem) or Reduction(problem, problem)
