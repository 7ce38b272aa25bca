"""Equal rows may be merged into one of their joint weight, which changes no cost."""

from dataclasses import dataclass

from skrobust._model import Problem, Scope, Trait
from skrobust._model.duplicates import distinct_rows
from skrobust._proofs.proof import Proof, Strength, checked_value


@dataclass(frozen=True, eq=False)
class DistinctRowsProof(Proof):
    """A proof for the distinct rows."""

    proof: Proof
    scope = Scope(Trait.NONE, Trait.MEANS | Trait.MEDIANS | Trait.SITES | Trait.OUTLIERS)
    strength = Strength.EXACT

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        distinct = distinct_rows(problem)
        return checked_value(self.proof, problem if distinct is None else distinct.problem)
