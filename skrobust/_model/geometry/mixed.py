"""The two costs for mixed tables: Gower's distance, and that of k-prototypes.

Rows hold numbers, times in microseconds and the codes of categories, and NaN for a missing cell.
The parameters of both metrics have an entry for each column in "kinds", "weights" and "scales". A
scale is a range or a standard deviation, and is 0 for a column that counts for nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skrobust._kernels.model import mixed as kernels
from skrobust._model.geometry.euclidean import PIECE, as_points
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Mask, Matrix

TIMES = ("date", "duration")
KINDS = ("number", *TIMES, "category", "ordered")
# Microseconds. Times that are not scaled count in days.
DAY = 86_400e6
# Within this factor of 1, scales and weights leave every cost within the range of float64.
SPAN = 1e50
# The factor by which any difference between two codes reaches the cap.
_STEEP = 1e300


@dataclass(frozen=True, eq=False)
class Columns:
    """What each column adds to a cost. `terms` are the kernels' factors, caps and weights."""

    is_gower: bool
    is_category: Mask
    terms: Floats

    @classmethod
    def of(cls, is_gower: bool, params: dict[str, Any]) -> Columns:
        kinds, scales = np.array(params["kinds"]), params["scales"]
        is_category = kinds == "category"
        factors = np.where(is_category, _STEEP, 1 / np.where(scales > 0, scales, 1.0))
        caps = np.where(is_category | (kinds == "ordered"), 1.0, np.inf)
        weights = (
            params["weights"] * (scales > 0) * np.where(is_category, params.get("gamma", 1), 1)
        )
        return cls(is_gower, is_category, np.array([factors, caps, weights]))

    @property
    def weights(self) -> Floats:
        return self.terms[2]

    def pieces(self, n_rows: int, n_centers: int) -> list[slice]:
        """Cut rows into pieces of threaded work."""
        return chunks(n_rows, 32 * (PIECE // (32 * (n_centers + 8) * len(self.weights)) + 1))

    def costs(self, centers: Matrix, X: Matrix) -> Floats:
        """Return Gower's distances or the costs at prototypes, of shape (n_centers, n_rows)."""
        centers, X = self._checked(centers), self._checked(X)
        out = np.empty((len(centers), len(X)))

        def fill(rows: slice) -> None:
            kernels.costs(X[rows], centers, self.terms, self.is_gower, out, rows.start)

        thread_map(fill, self.pieces(len(X), len(centers)))
        return out

    def shares(self, centers: Floats, X: Floats) -> Floats:
        """Return what each cell adds to its row's entry of `costs`, given a centre for each row.

        A row that shares no column with its centre has Gower's distance 1, which falls to no cell.
        """
        factors, caps, weights = self.terms
        with np.errstate(over="ignore"):
            steps = np.minimum(np.abs(X - centers) * factors, caps)
        parts = weights * np.nan_to_num(steps if self.is_gower else steps**2)
        if not self.is_gower:
            return parts
        shared = ~np.isnan(steps) @ weights
        return parts / np.where(shared > 0, shared, 1.0)[:, None]

    def _checked(self, X: Matrix) -> Floats:
        if X.shape[1] != len(self.weights):
            raise ValueError("The metric has another number of columns than the rows.")
        return as_points(X)


def column_scales(is_gower: bool, params: dict[str, Any], X: Floats, weights: Floats) -> Floats:
    """Return the scale of each column, from the cells that are there in rows of positive weight."""
    scales, is_present = np.zeros(X.shape[1]), weights > 0
    for at, kind in enumerate(params["kinds"]):
        cells = np.ascontiguousarray(X[:, at])
        counts = is_present & ~np.isnan(cells)
        cells, own = cells[counts], weights[counts]
        if len(cells) == 0 or (extent := np.ptp(cells)) == 0:
            continue
        if kind == "category" or not params.get("scale", True):
            scales[at] = DAY if kind in TIMES else 1.0
        elif is_gower:
            scales[at] = extent
        else:
            shares, cells = own / own.sum(), (cells - cells[own.argmax()]) / extent
            scales[at] = extent * np.sqrt(shares @ (cells - shares @ cells) ** 2)
        if scales[at] < 1 / SPAN:
            raise ValueError(f"Column {at} of X varies by less than {1 / SPAN:g}: rescale it.")
    return scales
