"""A bound that can be kept, sent to someone else, and checked again."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import IO, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skrobust._model.checks import check_n_jobs, check_time_limit
from skrobust._proofs.certificate import archive, format_1
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import check_known, from_record, to_record
from skrobust._proofs.certificate.statement import statement
from skrobust._proofs.proof import MARGIN, Proof, checked_value
from skrobust._runtime import aborting_after, running

# What a check raises when it refuses a record. Any other error is a mistake of ours, not a forgery.
REFUSALS = (ValueError, OverflowError, MemoryError)
# The public fields, which a file holds beside the two records.
_RESULTS = {"objective": float, "lower_bound": float, "method": str}

File: TypeAlias = str | os.PathLike[str] | IO[bytes]


@dataclass(eq=False, repr=False)
class Certificate:
    """The cost of a clustering, and a proof of how little any other can cost.

    `certify` makes one. It holds the duals of the bound and a digest of the data, but not the data.
    `save` and `load` keep it in a file that is safe to take from a stranger.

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
        The method that gave the bound, such as "lp" or "semidefinite".
    n_clusters : int
        The number of centres that the bound is for.
    max_centers : int
        The most centres that the solution may have. It exceeds `n_clusters` only for a fit that
        opened more on purpose, as `BicriteriaKMeans` does, and `repr` then shows both.
    problem : dict
        The problem that both numbers are for.

    Notes
    -----
    Read `problem` before you rely on someone else's certificate. Its keys are:

    - `"n_clusters"` and `"max_centers"`, as above.
    - `"objective"`: `"k-means"` if a row costs its squared distance, `"k-center"` if only
      the largest distance counts, or else `"k-median"`.
    - `"metric"` and `"metric_params"`.
    - `"candidates"`: `"free"`, `"data"` for the rows of X or its precomputed columns, or the
      array of sites.
    - `"n_samples"` and `"sample_weight"`. Any further rows of X have the weight 0.
    - `"constraint_kind"`: None, `"penalties"`, `"budget"` for outliers by weight,
      `"size limits"`, `"loads"` for limits on sums of demands, `"cluster loads"` if each
      cluster has its own, or `"facilities"`. Under the last four, outliers are whole rows.
    - `"constraints"`: a dict of the other terms, such as `"n_outliers"`, `"penalty"`,
      `"min_cluster_size"` or `"fixed_centers"`. Limits on loads are `"min_load"` and
      `"capacity"`. Infinite penalties and limits are left out.

    Equal weights, penalties or limits are given as one number. An array of penalties or
    demands has an entry for each row of positive weight.

    Examples
    --------
    >>> from skrobust import OutlierKMedian, certify
    >>> X = [[0, 0], [0, 1], [5, 5], [5, 6], [50, 0]]
    >>> certificate = certify(OutlierKMedian(2, n_outliers=1, random_state=0).fit(X), X)
    >>> certificate.objective, certificate.problem["constraints"], certificate.verify(X)
    (2.0, {'n_outliers': 1.0}, True)
    """

    objective: float
    lower_bound: float
    method: str
    # Records, which hold only arrays and numbers. `verify` trusts nothing in them.
    _claim: dict[str, Any] = field(kw_only=True)
    _proof: dict[str, Any] = field(kw_only=True)

    @property
    def gap(self) -> float:
        """`(objective - lower_bound) / objective`, the most that a better solution could save."""
        return (self.objective - self.lower_bound) / self.objective if self.objective > 0 else 0.0

    @property
    def n_clusters(self) -> int:
        """The number of centres that the bound is for."""
        return self._claim["n_clusters"]

    @property
    def max_centers(self) -> int:
        """The most centres that the solution may have, above `n_clusters` only if bi-criteria."""
        return self._claim["max_centers"]

    @property
    def problem(self) -> dict[str, Any]:
        """The terms of the problem that the cost and the bound are for, as a dict."""
        return statement(from_record(self._claim, Claim))

    def save(self, path: File) -> None:
        """Write the certificate as an `.npz` archive of plain arrays, with no pickles.

        Parameters
        ----------
        path : str, path-like or binary file
            Where to write. No suffix is added, and a file of that name is replaced.

        Raises
        ------
        ValueError
            If the metric is a callable, since a file holds no code.

        Examples
        --------
        >>> import io
        >>> import numpy as np
        >>> from skrobust import PrimalDualKMedian, certify
        >>> X, file = [[0, 0], [0, 1], [5, 5], [5, 6]], io.BytesIO()
        >>> certify(PrimalDualKMedian(2, random_state=0).fit(X), X).save(file)
        >>> np.load(io.BytesIO(file.getvalue()))["proof/prices"].shape
        (4,)
        """
        claim, proof = from_record(self._claim, Claim), from_record(self._proof, Proof)
        _check_metric(claim)
        results = {name: getattr(self, name) for name in _RESULTS}
        arrays = archive.to_arrays(results | to_record({"claim": claim, "proof": proof}))
        with _opened(path, "wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a certificate that `save` wrote. Only `verify` tells whether it holds.

        It runs no code from the file, and takes time and memory in proportion to the file's size.

        Parameters
        ----------
        path : str, path-like or binary file
            What to read.

        Returns
        -------
        certificate : Certificate

        Raises
        ------
        ValueError
            If the file is no certificate, is cut short or altered, or needs a newer release.

        Examples
        --------
        >>> import io
        >>> from skrobust import Certificate, PrimalDualKMeans, certify
        >>> X, file = [[0], [1], [5], [6]], io.BytesIO()
        >>> certify(PrimalDualKMeans(2).fit(X), X).save(file)
        >>> certificate = Certificate.load(file)
        >>> certificate.objective, certificate.problem["n_clusters"], certificate.verify(X)
        (1.0, 2, True)
        """
        with _opened(path, "rb") as file:
            try:
                return cls._of_record(archive.read(file))
            except (ValueError, OverflowError) as error:
                name = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "the file"
                raise ValueError(f"Cannot load a certificate from {name}. {error}") from error

    @classmethod
    def _of_record(cls, record: dict[str, Any]) -> Self:
        check_known(record)
        claim = from_record(record.get("claim"), Claim)
        proof = from_record(record.get("proof"), Proof)
        _check_metric(claim)
        results = {name: from_record(record.get(name), kind) for name, kind in _RESULTS.items()}
        return cls(**results, _claim=to_record(claim), _proof=to_record(proof))

    def verify(
        self, X: ArrayLike, *, n_jobs: int | None = None, time_limit: float | None = None
    ) -> bool:
        """Recompute the cost and the bound from the stored centres and duals, with no optimiser.

        It also checks that the solution is feasible, and that the proof is one for this kind of
        problem.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data that were certified: the same values in the same order, in any container.
            A Dask collection is gathered. Weights and penalties are stored in the certificate.
        n_jobs : int, default=None
            The number of threads.
        time_limit : float, default=None
            Seconds after which to give up. Set it for a stranger's file, which may ask for any
            amount of work. It never changes an answer that comes in time.

        Returns
        -------
        holds : bool
            False if `X` is anything else, or if it does not bear out `objective` and `lower_bound`.
            A check that runs out of memory proves nothing, and gives False too.

        Raises
        ------
        TimeoutError
            If `time_limit` passes first. The certificate is then neither proved nor refuted.
        """
        check_n_jobs(n_jobs)
        check_time_limit(time_limit)
        with running(n_jobs), aborting_after(time_limit), np.errstate(all="ignore"):
            try:
                return self._holds(X)
            except REFUSALS:
                return False

    def _holds(self, X: ArrayLike) -> bool:
        claim, proof = from_record(self._claim, Claim), from_record(self._proof, Proof)
        objective, bound, method = (
            from_record(getattr(self, name), kind) for name, kind in _RESULTS.items()
        )
        problem = claim.problem(claim.certified_rows(X))
        solution = claim.solution(problem)
        cost = solution.objective
        if not (abs(cost - objective) <= MARGIN * cost < np.inf and method == proof.method):
            return False
        # No proof is believed against a solution that shows it wrong.
        if bound > cost * (1 + MARGIN) and problem.is_feasible(solution):
            return False
        # Another processor may round differently. The proof's margin pays for this allowance.
        return bool(bound <= checked_value(proof, problem) * (1 + MARGIN / 2) < np.inf)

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


def _check_metric(claim: Claim) -> None:
    """Raise a ValueError unless a file may hold the metric."""
    metric = claim.space.metric
    if callable(metric.name):
        raise ValueError(
            "A certificate with a callable metric cannot be saved, since a file holds no code. "
            "Fit and certify its matrix of distances with metric='precomputed' instead."
        )
    # scikit-learn would start as many threads as a stranger asks for.
    if "n_jobs" in metric.params:
        raise ValueError("In a file, metric_params must not hold n_jobs.")


def _opened(path: File, mode: str) -> AbstractContextManager[IO[bytes]]:
    """Open a path. A file that is open already stays so."""
    if isinstance(path, str | os.PathLike):
        return open(path, mode)
    if not hasattr(path, "seek"):
        raise TypeError(f"path must be a str, a path or a binary file. Got {type(path).__name__}.")
    return nullcontext(path)
