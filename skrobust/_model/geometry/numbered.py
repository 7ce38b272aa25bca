"""The geometry of k-medoids for some of the rows, whose centres may stand on any of all rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skrobust._model.geometry import euclidean
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.metric import Metric
from skrobust._model.geometry.sites import Sites
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class NumberedRows(Geometry):
    """Dense rows, each with its position among all rows.

    A centre may be a row that is not at hand, so it carries its coordinates: centres are float64
    arrays of shape (n_centers, n_features + 1), whose last column is the position. That is -1 for
    a fixed centre that is no row. Searches and bounds run on `Sites`, which `on_sites` makes.
    """

    X: Matrix
    numbers: Indices
    metric: Metric
    trait = Trait.SITES

    @property
    def n_rows(self) -> int:
        return len(self.X)

    @property
    def n_places(self) -> int:
        return np.iinfo(np.intp).max

    @property
    def power(self) -> int:
        return 2 if self.metric.squared else 1

    @property
    def width(self) -> int:
        return self.X.shape[1]

    def on_sites(self, centers: Floats | None = None) -> Sites:
        """Return the geometry whose sites are `centers`, by default these rows."""
        return Sites.of(self.X, self.metric, None if centers is None else self.points(centers))

    def costs(self, centers: Floats) -> Floats:
        return self.on_sites(centers).costs(np.arange(len(centers)))

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        return self.on_sites(centers).nearest(np.arange(len(centers)))

    def at(self, rows: Indices) -> Floats:
        return np.column_stack([self.X[rows].astype(np.float64), self.numbers[rows]])

    def best_centers(self, solution: Solution) -> Floats:
        return solution.centers.copy()

    def distinct(self, centers: Floats) -> Floats:
        firsts = np.unique(centers[:, -1], return_index=True)[1]
        return centers[np.union1d(firsts, np.flatnonzero(centers[:, -1] < 0))]

    def centers_from(self, places: Matrix | Indices) -> Floats:
        """Return those of these rows that are nearest to some points."""
        return self.at(self.on_sites().centers_from(places))

    def points(self, centers: Floats) -> Matrix:
        return np.ascontiguousarray(centers[:, :-1], dtype=self.X.dtype)

    def indices(self, centers: Floats) -> Indices:
        return centers[:, -1].astype(np.intp)

    def take(self, rows: Indices | slice) -> NumberedRows:
        return NumberedRows(self.X[rows], self.numbers[rows], self.metric)

    among = take

    def with_rows(self, X: Matrix) -> NumberedRows:
        """Return the geometry of other points, which have no position."""
        dense = X if isinstance(X, np.ndarray) else euclidean.as_points(X)
        return NumberedRows(dense, np.full(len(dense), -1), self.metric)

    def equal_rows(self) -> tuple[Indices, Indices] | None:
        return self.on_sites().equal_rows()
