"""What all proofs share that rest on a proof for a simpler problem."""

from abc import abstractmethod

from skrobust._model import Problem
from skrobust._model.reductions import Reduction
from skrobust._proofs.proof import Proof, checked_value


class ReducedProof(Proof):
    """The terms of a reduction, and a `proof` for the problem that it leaves."""

    proof: Proof

    @abstractmethod
    def reduction(self, problem: Problem) -> Reduction:
        """Return the reduction, or raise a ValueError unless its terms suit the problem."""

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        reduction = self.reduction(problem)
        return reduction.bound(checked_value(self.proof, reduction.problem))
