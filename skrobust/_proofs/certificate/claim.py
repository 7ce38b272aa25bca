"""What a certificate is about: a problem and a solution of it, with a digest in place of X."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from skrobust._model import Limits, Metric, Problem, Solution, Space, Trait, checks
from skrobust._model.geometry.euclidean import BLOCK, row_width
from skrobust._model.geometry.metric import missing_param
from skrobust._model.space import FREE_GEOMETRIES
from skrobust._proofs.certificate.archive import NUMERIC
from skrobust._reader import mistakes, mixed_params
from skrobust._reader.containers import is_dask
from skrobust._reader.tables import read_table, squared_up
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
        if space.metric.is_mixed:
            space = replace(space, metric=mixed_params.stated(space.metric, X, weights))
        n_clusters = problem.n_clusters
        n_open = max(problem.fixed.n_open(solution.centers), n_clusters)
        terms = space, weights, problem.limits, n_clusters, n_open
        return cls(digest(X, space.metric), issparse(X), *terms, centers, labels)

    def certified_rows(self, X: Any) -> Matrix:
        """Return the user's `X` as a matrix, or raise a ValueError unless it has the digest.

        This is the only place where the user's data enter a check.
        """
        X = X.compute() if is_dask(X) else X  # a check needs all rows in memory
        metric = self.space.metric
        if metric.is_rectangular:
            mistakes.check_form(X, metric)
        try:
            if metric.is_mixed:
                X = mixed_params.read_stated(X, metric)
            else:
                X = squared_up(read_table(X), metric).values
        except TypeError as error:
            raise ValueError(f"X is no table of numbers: {error}") from error
        if issparse(X) != self.is_sparse and self.space.metric.is_rectangular:
            X = _in_other_form(X)
        elif issparse(X) != self.is_sparse:
            X = csr_array(X) if self.is_sparse else X.toarray()
        X = checks.check_rows(X, self.space.metric)
        if digest(X, self.space.metric) != self.digest:
            raise ValueError("X is not the data that were certified.")
        return X

    def problem(self, X: Matrix) -> Problem:
        """Return the problem on the certified rows, or raise a ValueError unless it is sound."""
        if getattr(self.space.fixed, "dtype", None) == np.float64:
            X = X.astype(np.float64, copy=False)  # since fixed centres are rounded as X is
        if self.weights.ndim != 1:
            raise ValueError("The weights must be a flat array.")
        weights = np.pad(self.weights, (0, X.shape[0] - len(self.weights)))
        weights = checks.check_weights(weights, X.shape[0])
        self.constraint.check(int(np.count_nonzero(weights)))
        if self.space.metric.is_mixed:
            mixed_params.check_stated(self.space, X, weights)
        space = self._checked_space(X)
        problem = space.problem(X, weights, self.n_clusters, self.constraint)
        if not max(len(problem.fixed), 1) <= self.n_clusters <= self.max_centers:
            raise ValueError("The number of clusters makes no sense.")
        limits = self.constraint
        lengths = {len(limits.opening_costs), len(limits.min_loads), len(limits.max_loads)} - {1}
        if limits.per == "site" and lengths and min(lengths) <= problem.geometry.sites.max():
            raise ValueError("There must be one opening cost and limit, or one for each site.")
        is_plain_kmeans = space.metric.squared and not self.constraint.traits
        if self.max_centers > self.n_clusters and not is_plain_kmeans:
            raise ValueError("Only plain k-means may open more centres than the bound is for.")
        return problem.without_closed_sites()

    def _checked_space(self, X: Matrix) -> Space:
        space, metric = self.space, self.space.metric
        _check_distances(metric, X)
        if space.is_free and (metric.name, metric.squared) not in FREE_GEOMETRIES:
            raise ValueError("This metric has no free centres.")
        has_clients = bool(self.constraint.traits & (Trait.FACILITIES | Trait.MINIMAX))
        if has_clients and space.is_free:
            raise ValueError("Facilities stand on sites.")
        if self.constraint.is_minimax and metric.squared:
            raise ValueError("The costs of k-center are not squared.")
        if metric.max_distance is not None and Trait.FACILITIES not in self.constraint.traits:
            raise ValueError("Only facilities have a largest distance.")
        if metric.is_rectangular != (metric.is_precomputed and has_clients):
            raise ValueError("Precomputed costs lead to sites if, and only if, rows are clients.")
        if metric.is_rectangular:
            columns, stated = np.arange(X.shape[1]), space.sites
            if stated is not None and (issparse(stated) or not np.array_equal(stated, columns)):
                raise ValueError("The sites of precomputed costs must be all their columns.")
            space = replace(space, sites=columns)
        elif metric.is_precomputed and (X.shape[0] != X.shape[1] or space.sites is not None):
            raise ValueError("Precomputed distances must be square, and have no other sites.")
        elif space.sites is not None:
            space = replace(space, sites=checks.check_points(space.sites, X, metric, "sites"))
        if space.fixed is not None:
            space = replace(space, fixed=checks.check_fixed(space.fixed, X, space))
        if issparse(self.centers) or self.centers.ndim != (2 if space.is_free else 1):
            raise ValueError("The centres must be dense points if they are free, or else indices.")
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
        """Return the solution, or raise a ValueError unless it is feasible."""
        if self.space.is_free:
            centers = self.space.centers(problem.geometry, self.centers, None)
        elif self.centers.dtype.kind == "i" and np.isin(self.centers, problem.geometry.sites).all():
            centers = self.space.centers(problem.geometry, None, self.centers.astype(np.intp))
        else:
            raise ValueError("A centre stands on no site.")
        if self.constraint.per == "center" and not problem.allows_order(centers):
            raise ValueError("The centres are not those that the limits name.")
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


def _check_distances(metric: Metric, X: Matrix) -> None:
    """Raise a ValueError unless a metric of SciPy's or scikit-learn's has the right parameters."""
    if callable(metric.name) or metric.is_precomputed or metric.is_mixed:
        return
    if any(
        np.asarray(each).dtype.kind not in NUMERIC
        for each in metric.params.values()
        if each is not None
    ):
        raise ValueError("A parameter of the metric is no number.")
    if missing_param(metric) is not None:  # SciPy would estimate it anew for each block
        raise ValueError("The metric lacks a parameter.")
    try:
        # A ValueError may be due to this row alone, whose weight may be 0.
        with suppress(ValueError):
            metric.costs(X[:1], X[:1])
    except TypeError as error:
        raise ValueError(f"The metric does not take these parameters or rows: {error}") from error


def _in_other_form(costs: Matrix) -> Matrix:
    """Return a sparse table of costs with `inf` for the pairs that it lacks, or the reverse."""
    if not issparse(costs):
        return csr_array((costs[costs != np.inf], np.nonzero(costs != np.inf)), costs.shape)
    dense, pairs = np.full(costs.shape, np.inf), costs.tocoo()
    dense[pairs.row, pairs.col] = pairs.data
    return dense


def digest(X: Matrix, metric: Metric) -> str:
    """Hash the shape and the values other than zero, so that dtype and sparsity do not matter.

    Of a sparse table of costs it hashes the values other than `inf`, and says so.
    """
    absent = np.inf if metric.is_rectangular and issparse(X) else 0
    shape = b"%d %d" % X.shape
    places, values = hashlib.sha256(b"pairs " + shape if absent else shape), hashlib.sha256()
    for rows in chunks(X.shape[0], BLOCK // row_width(X)):
        if issparse(X):
            block = X[rows].tocoo()
            is_stored = block.data != absent
            flat = (block.row.astype(np.int64) * X.shape[1] + block.col)[is_stored]
            stored: Any = block.data[is_stored]
        else:
            flat = np.flatnonzero(X[rows])
            stored = X[rows].reshape(-1)[flat]
        places.update((flat + rows.start * X.shape[1]).astype("<i8"))
        values.update(np.where(np.isnan(stored), np.nan, stored).astype("<f8").data)
    return places.hexdigest() + values.hexdigest()
