"""Squared distances among the rows of one part. Cancellation never makes one too large."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, issparse

from skrobust._kernels.proofs.radius import add_sparse_squares
from skrobust._model.geometry.euclidean import as_points, squared_distances
from skrobust._model.geometry.means import Means
from skrobust._model.geometry.prototypes import Prototypes
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # A share of the rows. A sparse column in which so many store a value is faster as a dense one.
    dense_share: float = 0.2


TUNING = Tuning()


class Pairs:
    """The rows of a part, as dense `points` and, if there are any, the sparse columns `rest`.

    Distances in the sparse columns are computed from inner products. That can cancel digits, so the
    largest possible error is subtracted. A column with a large offset has a value in every row, and
    so is among the dense ones, where nothing cancels.
    """

    def __init__(self, X: Matrix) -> None:
        self.rest = None
        if issparse(X):
            columns, positions, counts = np.unique(
                X.indices, return_inverse=True, return_counts=True
            )
            values = X.data.astype(np.float64), positions, X.indptr
            X = csr_array(values, shape=(X.shape[0], len(columns)))
            is_filled = counts >= TUNING.dense_share * X.shape[0]
            if not is_filled.all():
                self.rest = X[:, ~is_filled]
                self.rest.sum_duplicates()  # else `power` would reorder the data under `_by_row`
                self._by_row, self._by_column = _arrays(self.rest), _arrays(self.rest.tocsc())
                error = 4 * np.finfo(float).eps * (np.diff(X.indptr).max() + 2)
                self._norms = self.rest.power(2).sum(axis=1) * (1 - error)
            X = X[:, is_filled] if is_filled.any() else np.zeros((X.shape[0], 1))
        self.points = as_points(X)

    def costs(self, rows: slice | Indices = slice(None)) -> Floats:
        """Return the squared distances from some of the rows to all of them."""
        costs = squared_distances(self.points[rows], self.points)
        if self.rest is not None:
            chosen = np.arange(len(self.points))[rows].copy()
            add_sparse_squares(*self._by_row, chosen, *self._by_column, self._norms, costs)
        return costs


def pair_costs(geometry: Means | Prototypes) -> Floats:
    """Return a table D for which a cluster of weight W costs at least Σ w_a w_b D_ab / 2W."""
    return geometry.pair_costs() if isinstance(geometry, Prototypes) else Pairs(geometry.X).costs()


def _arrays(X: Matrix) -> tuple[Floats, Indices, Indices]:
    return X.data, X.indices.astype(np.intp), X.indptr.astype(np.intp)
