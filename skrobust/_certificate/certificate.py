"""A bound that can be kept, sent to someone else, and checked again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skrobust._bounds.proof import MARGIN, Proof, checked_value
from skrobust._certificate import format_1
from skrobust._certificate.claim import Claim
from skrobust._certificate.records import from_record
from skrobust._estimators.parameters import check_running
from skrobust._runtime import running

# What checking a record that makes no sense can raise.
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(eq=False, repr=False)
class Certificate:
    """The cost of a clustering, and a proof of how little any other can cost.

    :func:`certify` makes one. It holds the duals of the bound and a digest of the data, but not
    the data, and can be pickled.

    Attributes
    ----------
    objective : float
        The cost of the estimator's centres on the data.
    lower_bound : float
        No solution of the same problem costs less.
    gap : float
        `(objective - lower_bound) / objective`, or 0 at zero cost: the largest share of the cost
        that a better solution could save.
    method : str
        The method that gave the bound. See :doc:`/bounds`.
    n_clusters : int
        The number of centres that the bound is for.
    max_centers : int
        The most centres that the solution may have. It exceeds `n_clusters` only for a fit that
        opened more on purpose, as :class:`BicriteriaKMeans` does, and `repr` then shows both.
    """

    objective: float
    lower_bound: float
    method: str
    # Records, which hold only arrays and numbers. `verify` trusts nothing in them.
    _claim: dict[str, Any] = field(kw_only=True)
    _proof: dict[str, Any] = field(kw_only=True)

    @property
    def gap(self) -> float:
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0

    @property
    def n_clusters(self) -> int:
        return self._claim["n_clusters"]

    @property
    def max_centers(self) -> int:
        return self._claim["max_centers"]

    def verify(self, X: ArrayLike, *, n_jobs: int | None = None) -> bool:
        """Recompute the cost and the bound from the stored centres and duals, with no optimiser.

        It also checks that the solution is feasible, and that the proof is one for this kind of
        problem.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data that were certified: the same values in the same order, in any container.
            Weights and penalties are stored in the certificate.
        n_jobs : int, default=None
            The number of threads.

        Returns
        -------
        holds : bool
            False if `X` is anything else, or if it does not bear out `objective` and `lower_bound`.
        """
        check_running(n_jobs, 0)
        with running(n_jobs), np.errstate(all="ignore"):
            try:
                return self._holds(X)
            except _MALFORMED:
                return False

    def _holds(self, X: ArrayLike) -> bool:
        claim, proof = from_record(self._claim, Claim), from_record(self._proof, Proof)
        problem = claim.problem(X)
        cost = claim.solution(problem).objective
        if not (
            abs(cost - self.objective) <= MARGIN * cost < np.inf and self.method == proof.method
        ):
            return False
        # Another processor may round differently. The proof's margin pays for this allowance.
        return bool(self.lower_bound <= checked_value(proof, problem) * (1 + MARGIN / 2) < np.inf)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(
            state if isinstance(state["_claim"], dict) else format_1.migrated(state)
        )

    def __repr__(self) -> str:
        more = f", n_clusters={self.n_clusters}, max_centers={self.max_centers}"
        return (
            f"Certificate(objective={self.objective:.7g}, lower_bound={self.lower_bound:.7g}, "
            f"gap={self.gap:.2%}, method={self.method!r}"
            f"{more if self.max_centers > self.n_clusters else ''})"
        )
