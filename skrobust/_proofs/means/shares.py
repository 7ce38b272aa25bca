"""A bound on pairs of rows in which each share of the rows has a proof of its own."""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.parts import Parts, Priced, PricedProof
from skrobust._proofs.proof import Strength


@dataclass(frozen=True, eq=False)
class SharesProof(PricedProof):
    """A radius or a semidefinite proof for each of the `parts`, which may cut it up further.

    A part that has none gives its rows the price 0, at which no cluster gains.
    """

    scope = RadiusProof.scope
    strength = Strength.STRONG
    parts: Parts
    proofs: list[PricedProof | None]

    @property
    def method(self) -> str:
        names = (proof.method for proof in self.proofs if proof is not None)
        return "semidefinite" if "semidefinite" in names else "radius"

    def priced(self, problem: Problem) -> Priced:
        return self.parts.joined(self.parts.map(_priced, problem, 1, self.proofs))


def _priced(part: Problem, proof: PricedProof | None) -> Priced:
    return Priced(np.zeros(part.n_rows), 0.0) if proof is None else proof.priced(part)
