"""The geometry of spherical k-means: free centres, at which a row costs 1 - cos."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.model.coded import CodedPoints
from skrobust._model.geometry.euclidean import BLOCK, as_points, suits_codes, take_rows, unit_rows
from skrobust._model.geometry.means import Means
from skrobust._model.traits import Trait
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Directions:
    """A matrix that holds what `unit_rows` makes of some dense `rows`, without a copy of them.

    Its rows are computed when they are indexed or taken. Passes over wide rows read them a block at
    a time, so only a conversion to an array computes all at once.
    """

    rows: Matrix
    dtype = np.dtype(np.float64)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    @property
    def size(self) -> int:
        return self.rows.size

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice | Indices) -> Floats:
        return unit_rows(self.rows[rows, :])[0]

    def take(self, rows: Indices, axis: Literal[0]) -> Floats:
        return self[rows]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)


@dataclass(frozen=True, eq=False)
class Sphere(Means):
    """Rows and centres have length 1, and 1 - cos is then half of their squared distance.

    `X` holds the rows in float64, scaled to length 1 unless they are zero. Many wide ones are held
    as `Directions`. A row of zeros costs 1 at every centre. `dtype` is that of the user's rows, in
    which centres are stored.
    """

    is_zero: Mask
    dtype: Any
    trait = Trait.SPHERE

    @classmethod
    def of(cls, X: Matrix) -> Self:
        if issparse(X) or X.size <= BLOCK or not suits_codes(*X.shape):
            return cls(*unit_rows(X), X.dtype)
        pieces = chunks(len(X), IN_CACHE // X.shape[1])
        is_zero = np.concatenate(thread_map(lambda rows: ~X[rows].any(axis=1), pieces))
        return cls(Directions(np.ascontiguousarray(X)), is_zero, X.dtype)

    @property
    def power(self) -> int:
        return 1

    @property
    def resolution(self) -> float:
        """Storing a direction moves it by under an epsilon, and its length adds up more."""
        computed = 16 * np.sqrt(self.X.shape[1]) * np.finfo(np.float64).eps
        return float(max(np.finfo(self.dtype).eps, computed)) ** 2

    def costs(self, centers: Floats) -> Floats:
        costs = self.from_squares(super().costs(self.placed(centers)))
        costs[:, self.is_zero] = 1.0
        return costs

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        labels, costs = super().nearest(self.placed(centers))
        costs = self.from_squares(costs)
        return np.where(self.is_zero, 0, labels), np.where(self.is_zero, 1.0, costs)

    def _screened(self, coded: CodedPoints, weights: Floats, prices: Floats, count: int) -> Floats:
        costs = self.from_squares(super()._screened(coded, weights / 2, prices, count))
        costs[:, self.is_zero] = 1.0
        return costs

    def from_squares(self, squares: Floats) -> Floats:
        squares /= 2
        squares[squares <= self.resolution] = 0.0
        return squares

    def placed(self, points: Floats) -> Floats:
        """Return the directions of the points. One at the origin has none, so any will do."""
        directions, is_zero = unit_rows(points)
        directions[is_zero, 0] = 1.0
        return directions

    def rounded(self, centers: Floats) -> Floats:
        return centers.astype(self.dtype).astype(np.float64)

    def centers_from(self, places: Matrix | Indices) -> Floats:
        """Return the points' directions. Those of length 1 but for rounding stay as they are."""
        points = as_points(places)
        is_unit = np.abs(np.linalg.norm(points, axis=1) - 1) <= 4 * np.finfo(self.dtype).eps
        return np.where(is_unit[:, None], points, self.placed(points))

    def points(self, centers: Floats) -> Matrix:
        return centers.astype(self.dtype)

    def take(self, rows: Indices) -> Self:
        if isinstance(self.X, Directions):
            return self.with_rows(take_rows(self.X.rows, rows))
        return replace(self, X=take_rows(self.X, rows), is_zero=self.is_zero[rows])

    def with_rows(self, X: Matrix) -> Self:
        return replace(self.of(X), dtype=self.dtype)
