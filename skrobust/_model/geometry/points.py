"""What all geometries of free centres share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skrobust._model.geometry import euclidean
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.euclidean import as_points, take_rows
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Points(Geometry):
    """A centre is any point. Centres are float64 arrays of shape (n_centers, n_features)."""

    X: Matrix

    @classmethod
    def of(cls, X: Matrix) -> Self:
        return cls(X)

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    @property
    def n_places(self) -> int:
        return self.n_rows

    @property
    def width(self) -> int:
        return euclidean.row_width(self.X)

    def at(self, rows: Indices) -> Floats:
        return as_points(self.X[rows])

    def rounded(self, centers: Floats) -> Floats:
        return centers.astype(self.X.dtype).astype(np.float64)

    def centers_from(self, places: Matrix | Indices) -> Floats:
        return as_points(places).copy()

    def points(self, centers: Floats) -> Matrix:
        return centers.astype(self.X.dtype)

    def take(self, rows: Indices) -> Self:
        return replace(self, X=take_rows(self.X, rows))

    def among(self, rows: Indices | slice) -> Self:
        return self if isinstance(rows, slice) else self.take(rows)

    def with_rows(self, X: Matrix) -> Self:
        return replace(self, X=X)

    def equal_rows(self) -> tuple[Indices, Indices] | None:
        return euclidean.equal_rows(self.X)
