"""Lower limits on the squared distances among wide rows, from one matrix product.

The product |a|² + |b|² - 2 a·b is many times faster than adding up differences, above all in
float32, but it cancels digits. So the most that rounding can add is taken off beforehand.
"""

from typing import Any

import numpy as np

from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix


def relative_error(n_features: int, dtype: Any) -> float:
    """Return the most by which the product errs, as a share of |a|² + |b|².

    With u half an epsilon, rounding the rows and their norms costs under 7u, and a sum of
    `n_features + 2` terms of total size 2 (|a|² + |b|²) costs under 2u for each, in any order.
    Computing the norms in float64 costs a u of that type for each feature.
    """
    return 1.01 * (n_features + 8) * (float(np.finfo(dtype).eps) + float(np.finfo(float).eps))


class Products:
    """Dense rows, centred and scaled, each with two more columns that bring in the norms.

    Attributes
    ----------
    unit : the squared distance that the value 1 in a table stands for.
    errors : what a pair of near rows loses to rounding at most, for each row.
    mean_error : what an average pair loses to rounding at most, as a squared distance.
    """

    def __init__(self, X: Matrix, dtype: Any) -> None:
        n_rows, n_features = X.shape
        origin = np.median(X[:: n_rows // 64 + 1], axis=0).astype(np.float64)
        pieces = chunks(n_rows, 2**16 // n_features)
        # A power of two scales without rounding. This one leaves float32 room for the squares.
        widest = max(float(X.max()) - origin.min(), origin.max() - float(X.min()), 1e-100)
        scale, error = 2.0 ** (40 - np.frexp(widest)[1]), relative_error(n_features, dtype)
        self._rows, self._norms = np.empty((n_rows, n_features + 2), dtype), np.empty(n_rows)

        def fill(rows: slice) -> None:
            offsets = X[rows] - origin
            offsets *= scale
            self._rows[rows, :-2], self._norms[rows] = (
                offsets,
                np.einsum("ij,ij->i", offsets, offsets),
            )

        thread_map(fill, pieces)
        # The second term covers all products that underflow.
        self._rows[:, -2], self._rows[:, -1] = self._norms * (1 - error) - 1e-20, 1.0
        self.unit = scale**-2.0
        self.errors = 2 * (error * self._norms + 1e-20) * self.unit
        self.mean_error = 2 * (error * float(self._norms.mean()) + 1e-20) * self.unit

    def table(self, first: slice | Indices, second: slice = slice(None)) -> Floats:
        """Return, in units of `unit`, at most the squared distances between two sets of the rows.

        The result has the dtype of the products, and may be below zero.
        """
        left = self._rows[first]
        swapped = left * -2
        swapped[:, -2], swapped[:, -1] = 1.0, left[:, -2]
        return swapped @ self._rows[second].T
