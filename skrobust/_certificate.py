"""A bound that can be kept, sent to someone else, and checked again."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.utils import check_array

from skrobust._bounds.proof import MARGIN, Proof
from skrobust._estimators import validation
from skrobust._problem import FreeSpace, Metric, Problem, Solution
from skrobust._problem.assignment import costs_at
from skrobust._problem.euclidean import BLOCK, row_width
from skrobust._runtime import chunks, running
from skrobust._typing import Centers, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Claim:
    """A problem and a solution of it, with a digest in place of the data.

    `present` lists the rows of positive weight. `labels` are needed only under size limits.
    """

    digest: str
    is_sparse: bool
    outline: Problem
    present: Indices
    centers: Centers
    labels: Indices | None

    @classmethod
    def of(cls, X: Matrix, problem: Problem, present: Indices, solution: Solution) -> "Claim":
        space = problem.space
        if isinstance(space, FreeSpace):
            space = FreeSpace(None)
        else:
            sites = None if space.site_data is space.X else space.site_data.copy()
            space = replace(space, X=None, site_data=sites)
        labels = np.where(solution.outliers, -1, solution.labels) if problem.counts_rows else None
        outline, centers = problem.in_space(space), solution.centers.copy()
        return cls(_digest(X), issparse(X), outline, present, centers, labels)

    def problem(self, X: Matrix) -> Problem:
        """Return the problem with its data put back, dense or sparse as it was certified."""
        if issparse(X) != self.is_sparse:
            X = csr_array(X) if self.is_sparse else X.toarray()
        space = self.outline.space
        if isinstance(space, FreeSpace):
            rows = X if len(self.present) == X.shape[0] else X[self.present]
            return self.outline.in_space(FreeSpace(rows))
        sites = X if space.site_data is None else space.site_data
        return self.outline.in_space(replace(space, X=X, site_data=sites))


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
    """

    objective: float
    lower_bound: float
    method: str
    _claim: Claim = field(kw_only=True)
    _proof: Proof = field(kw_only=True)

    @property
    def gap(self) -> float:
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0

    def verify(self, X: ArrayLike, *, n_jobs: int | None = None) -> bool:
        """Recompute the cost and the bound from the stored centres and duals, with no optimiser.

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
        validation.check_running(n_jobs, 0)
        claim = self._claim
        with running(n_jobs):
            try:
                rows = validation.check_rows(check_array(X, **validation.ROWS), Metric())
            except (TypeError, ValueError):
                return False
            if _digest(rows) != claim.digest:
                return False
            problem = claim.problem(rows)
            if claim.labels is None:
                solution: Solution | None = problem.evaluate(claim.centers)
            else:
                solution = labelled(problem, claim.centers, claim.labels)
            if solution is None or not is_same_cost(solution.objective, self.objective):
                return False
            # Another processor may round differently. The proof's margin pays for this allowance.
            return bool(self.lower_bound <= self._proof.value(problem) * (1 + MARGIN / 2))

    def __repr__(self) -> str:
        return (
            f"Certificate(objective={self.objective:.7g}, lower_bound={self.lower_bound:.7g}, "
            f"gap={self.gap:.2%}, method={self.method!r})"
        )


def labelled(problem: Problem, centers: Centers, labels: Indices) -> Solution | None:
    """Return the solution with these labels, or None if they break the limits or the budget."""
    is_out, nearest = labels < 0, np.maximum(labels, 0).astype(np.intp)
    costs = costs_at(problem.space, centers, nearest)
    solution = problem.solution(centers, nearest, costs, np.where(is_out, 0.0, problem.weights))
    return solution if is_out.sum() <= problem.budget and problem.meets_limits(solution) else None


def is_same_cost(first: float, second: float) -> bool:
    return abs(first - second) <= MARGIN * first


def _digest(X: Matrix) -> str:
    """Hash the shape and the values other than zero, so that dtype and sparsity do not matter."""
    places, values = hashlib.sha256(b"%d %d" % X.shape), hashlib.sha256()
    for rows in chunks(X.shape[0], BLOCK // row_width(X)):
        if issparse(X):
            block = X[rows].tocoo()
            is_stored = block.data != 0
            flat = (block.row.astype(np.int64) * X.shape[1] + block.col)[is_stored]
            stored: Any = block.data[is_stored]
        else:
            flat = np.flatnonzero(X[rows])
            stored = X[rows].reshape(-1)[flat]
        places.update((flat + rows.start * X.shape[1]).astype("<i8"))
        values.update(stored.astype("<f8"))
    return places.hexdigest() + values.hexdigest()
