"""The geometry of k-prototypes: means of numbers and modes of categories, skipping any gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skrobust._kernels.model import mixed as kernels
from skrobust._model.geometry import euclidean
from skrobust._model.geometry.mixed import Columns
from skrobust._model.geometry.points import Points
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._runtime import thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Prototypes(Points):
    """A centre has a value in every column, and a row costs as `Columns` says.

    Attributes
    ----------
    firsts : where the categories of each column begin in a list of all, and where the last end.
    typical : the table's mean or mode in each column, or NaN if it has no cell there. A centre
        takes it where its own rows have none.
    """

    columns: Columns
    firsts: Indices
    typical: Floats
    trait = Trait.PROTOTYPES

    @classmethod
    def with_columns(cls, X: Floats, weights: Floats, columns: Columns) -> Self:
        counts = np.where(columns.is_category, np.fmax.reduce(X, axis=0, initial=0.0) + 1, 0)
        firsts = np.append(0, np.cumsum(counts)).astype(np.intp)
        typical, rows = np.full((1, X.shape[1]), np.nan), np.arange(len(X))
        kernels.means_and_modes(X, weights, rows, np.array([0, len(X)]), firsts, typical)
        return cls(X, columns, firsts, typical[0])

    @property
    def power(self) -> int:
        return 2

    def costs(self, centers: Floats) -> Floats:
        return self.columns.costs(centers, self.X)

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        labels, costs = np.zeros(self.n_rows, dtype=np.intp), np.full(self.n_rows, np.inf)
        centers, terms = euclidean.as_points(centers), self.columns.terms
        thread_map(
            lambda rows: kernels.nearest_prototypes(
                self.X[rows], centers, terms, labels[rows], costs[rows]
            ),
            self.columns.pieces(self.n_rows, len(centers)),
        )
        return labels, costs

    def pair_costs(self, rows: Indices | slice = slice(None)) -> Floats:
        """Return the table D from some rows to all, in which a category that differs counts fully.

        A cluster of weight W costs at least the sum of w_a w_b D_ab / 2W over its pairs of rows,
        as a cluster of k-means does with squared distances.

        That holds in each column, where the rows that have a cell weigh V <= W. For numbers the
        sum over 2V is the cost at the mean. For categories with the shares p_v it is
        V (1 - Σ p_v²) / 2, which is at most V (1 - max p_v), the cost at the mode.
        """
        return self.columns.costs(self.X[rows], self.X)

    def at(self, rows: Indices) -> Floats:
        return self.centers_from(self.X[rows])

    def centers_from(self, places: Matrix | Indices) -> Floats:
        return np.where(np.isnan(places), np.nan_to_num(self.typical), places)

    def points(self, centers: Floats) -> Matrix:
        """Return the centres, with a gap in each column that has no cell and counts for nothing."""
        return np.where(np.isnan(self.typical) & (self.columns.weights == 0), np.nan, centers)

    def best_centers(self, solution: Solution) -> Floats:
        return self.better_centers(solution.served, solution.labels, solution.centers)

    def better_centers(self, weights: Floats, labels: Indices, centers: Floats) -> Floats:
        rows = np.flatnonzero(weights)
        own = labels[rows].astype(np.min_scalar_type(len(centers)))  # which NumPy sorts by radix
        counts = np.bincount(own, minlength=len(centers))
        best = np.where(counts[:, None] > 0, np.nan_to_num(self.typical), centers)
        rows, starts = rows[np.argsort(own, kind="stable")], np.append(0, np.cumsum(counts))
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        kernels.means_and_modes(self.X, weights, rows, starts, self.firsts, best)
        return best

    def with_rows(self, X: Matrix) -> Self:
        highest = np.fmax.reduce(X, axis=0, initial=0.0)
        counts = np.maximum(
            np.where(self.columns.is_category, highest + 1, 0), np.diff(self.firsts)
        )
        return replace(self, X=X, firsts=np.append(0, np.cumsum(counts)).astype(np.intp))

    def equal_rows(self) -> tuple[Indices, Indices] | None:
        # Columns that count for nothing tell no rows apart, and a gap must equal a gap.
        cells = self.X.compress(self.columns.weights > 0, axis=1)
        return euclidean.equal_rows(np.nan_to_num(cells, copy=False, nan=np.inf))
