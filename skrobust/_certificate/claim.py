"""What a certificate is about: a problem and a solution of it, with a digest in place of X."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.utils import check_array

from skrobust._model import Limits, Problem, Solution, Space, Trait, checks
from skrobust._model.geometry.euclidean import BLOCK, row_width
from skrobust._runtime import chunks
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Claim:
    """The terms of a problem as a user gives them, and a solution. All else is derived from these.

    Attributes
    ----------
    weights : of the rows of X, and 0 past their end. `constraint` and `labels` skip those of 0.
    n_clusters, max_centers : the centres that the bound is for, and that the solution may have.
    centers : free centres as points, or else the indices of rows or sites.
    labels : needed only where a row may have to pass over its nearest centre. -1 is an outlier.
    """

    digest: str
    is_sparse: bool
    space: Space
    weights: Floats
    constraint: Limits
    n_clusters: int
    max_centers: int
    centers: Matrix
    labels: Indices | None

    @classmethod
    def of(
        cls, X: Matrix, weights: Floats, space: Space, problem: Problem, solution: Solution
    ) -> "Claim":
        centers = problem.geometry.indices(solution.centers)
        if centers is None:
            centers = space.widen(solution.centers, X.shape[1])
        labels = None
        if not problem.limits.rows_are_divisible:
            labels = np.where(solution.outliers, -1, solution.labels)
        n_clusters = problem.n_clusters
        n_open = max(problem.fixed.n_open(solution.centers), n_clusters)
        terms = space, weights, problem.limits, n_clusters, n_open
        return cls(digest(X), issparse(X), *terms, centers, labels)

    def problem(self, X: Any) -> Problem:
        """Return the problem on `X`. Raise a ValueError unless it is the certified, and sound."""
        X = check_array(X, **checks.ROWS)
        if issparse(X) != self.is_sparse:
            X = csr_array(X) if self.is_sparse else X.toarray()
        X = checks.check_rows(X, self.space.metric)
        if digest(X) != self.digest:
            raise ValueError("X is not the data that were certified.")
        if getattr(self.space.fixed, "dtype", None) == np.float64:
            X = X.astype(np.float64, copy=False)  # since fixed centres are rounded as X is
        weights = np.pad(self.weights, (0, X.shape[0] - len(self.weights)))
        weights = checks.check_weights(weights, X.shape[0])
        self.constraint.check(int(np.count_nonzero(weights)))
        space = self._checked_space(X)
        problem = space.problem(X, weights, self.n_clusters, self.constraint)
        if not max(len(problem.fixed), 1) <= self.n_clusters <= self.max_centers:
            raise ValueError("The number of clusters makes no sense.")
        is_plain_kmeans = space.metric.squared and not self.constraint.traits
        if self.max_centers > self.n_clusters and not is_plain_kmeans:
            raise ValueError("Only plain k-means may open more centres than the bound is for.")
        return problem

    def _checked_space(self, X: Matrix) -> Space:
        space, metric = self.space, self.space.metric
        if Trait.FACILITIES in self.constraint.traits and space.is_free:
            raise ValueError("Facilities stand on sites.")
        if metric.is_rectangular:
            if not (metric.is_precomputed and Trait.FACILITIES in self.constraint.traits):
                raise ValueError("Only facilities have precomputed costs that are no distances.")
            space = replace(space, sites=np.arange(X.shape[1]))
        elif metric.is_precomputed and (X.shape[0] != X.shape[1] or space.sites is not None):
            raise ValueError("Precomputed distances must be square, and have no other sites.")
        elif space.sites is not None:
            space = replace(space, sites=checks.check_points(space.sites, X, metric, "sites"))
        if space.fixed is not None:
            space = replace(space, fixed=checks.check_fixed(space.fixed, X, space))
        if space.is_free and len(self.centers) > 0:
            checks.check_points(self.centers, X, metric, "centers")
        if space.columns is not None:
            points = self.centers if space.is_free else None
            needed = replace(space, columns=None).without_empty_columns(X, points).columns
            kept = np.flatnonzero(np.isin(np.arange(X.shape[1]), space.columns))
            if not np.array_equal(space.columns, kept):
                raise ValueError("The columns must be those of X, in order and each at most once.")
            if needed is None or not np.isin(needed, kept).all():
                raise ValueError("A column that is left out is not empty.")
        return space

    def solution(self, problem: Problem) -> Solution:
        """Return the solution, or raise a ValueError or a LookupError unless it is feasible."""
        if self.space.is_free:
            centers = self.space.centers(problem.geometry, self.centers, None)
        else:
            indices = self.centers.astype(np.intp, casting="safe")
            centers = self.space.centers(problem.geometry, None, indices)
        if len(problem.geometry.distinct(centers)) < len(centers):
            raise ValueError("Two centres stand on one site.")
        if self.labels is None:
            solution = problem.nearest(centers)
        elif Trait.PENALTIES in problem.traits and Trait.FACILITIES not in problem.traits:
            raise ValueError(
                "Labels cannot tell a row that pays from one that is dropped for free."
            )
        elif self.labels.shape == (problem.n_rows,) and self.labels.max() < len(centers):
            solution = problem.labelled(centers, self.labels)
        else:
            raise ValueError("The labels do not suit the rows and the centres.")
        if not replace(problem, n_clusters=self.max_centers).is_feasible(solution):
            raise ValueError("The solution has too many centres, or breaks the constraint.")
        return solution


def digest(X: Matrix) -> str:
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
        values.update(np.where(np.isnan(stored), np.nan, stored).astype("<f8").data)
    return places.hexdigest() + values.hexdigest()
