"""Distances other than the Euclidean one, computed so that the unit of X does not matter."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.metrics import pairwise_distances

from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._runtime import chunks
from skrobust._typing import Floats, Matrix

BOOLEAN = ("dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule")
WITHOUT_GAPS = (
    "Impute the gaps, or keep the centres on complete rows: candidates=X[~np.isnan(X).any(axis=1)]."
)


def distances(
    metric: str | Callable[..., float], params: dict[str, Any], X: Matrix, centers: Matrix
) -> Floats:
    """Return the distance from each row to each centre, of shape (n_rows, n_centers)."""
    dtype = bool if metric in BOOLEAN else np.float64
    # The copy keeps scikit-learn from taking a callable for symmetric when X is centers.
    X, centers = X.astype(dtype, copy=False), centers.astype(dtype)
    if metric == "nan_euclidean":
        return _nan_euclidean(as_points(X), as_points(centers), **params)
    if metric == "correlation" and not issparse(X):
        X, centers = (_largest_entry_one(rows - rows[:, :1]) for rows in (X, centers))
    if callable(metric):
        params = {**params, "ensure_all_finite": "allow-nan"}
    found = pairwise_distances(narrow_indices(X), narrow_indices(centers), metric, **params)
    if metric == "minkowski":
        _mend_minkowski(found, X, centers, **params)
    return found


def narrow_indices(X: Matrix) -> Matrix:
    """Return CSR rows with 32-bit indices if those suffice, since scikit-learn needs them."""
    if not issparse(X) or X.indices.dtype == X.indptr.dtype == np.int32:
        return X
    dtype = np.int32 if max(X.nnz, *X.shape) < 2**31 else np.int64
    return type(X)((X.data, X.indices.astype(dtype), X.indptr.astype(dtype)), shape=X.shape)


def _largest_entry_one(X: Floats) -> Floats:
    """Rescale each row, so that the powers of its entries stay within the range of floats."""
    largest = np.abs(X).max(axis=1, keepdims=True)
    return X / np.where(largest > 0, largest, 1.0)


def _nan_euclidean(X: Floats, centers: Floats, is_lenient: bool = False) -> Floats:
    """Add up differences, where scikit-learn expands the square and loses digits to an offset.

    A pair without a shared column has no distance. If `is_lenient`, it gets the largest of all.
    """
    shared = (X == X).astype(np.float64) @ (centers == centers).T
    if not (is_lenient or shared.all()):
        raise ValueError(
            "With metric='nan_euclidean', each row of X must have a column in which neither it nor "
            f"a possible centre is NaN. Drop any row that is all NaN. {WITHOUT_GAPS}"
        )
    squares = np.zeros(shared.shape)
    for column, center_column in zip(X.T, centers.T, strict=True):
        squares += np.fmax(np.subtract.outer(column, center_column) ** 2, 0.0)
    found = np.sqrt(squares * (X.shape[1] / np.maximum(shared, 1.0)))
    return np.where(shared > 0, found, found.max(initial=0.0))


def _mend_minkowski(
    found: Floats, X: Floats, centers: Floats, p: float = 2.0, w: Any = None
) -> None:
    """Compute again, in a unit of their own, the distances whose powers left the float range."""
    if not 1 < p < np.inf:
        return
    rows, columns = np.nonzero((found < 1e-290 ** (1 / p)) | (found == np.inf))
    factors = 1.0 if w is None else np.asarray(w, dtype=np.float64) ** (1 / p)
    for pairs in chunks(len(rows), BLOCK // X.shape[1]):
        steps = np.abs(X[rows[pairs]] - centers[columns[pairs]]) * factors
        sums = (_largest_entry_one(steps) ** p).sum(axis=1)
        found[rows[pairs], columns[pairs]] = steps.max(axis=1) * sums ** (1 / p)
