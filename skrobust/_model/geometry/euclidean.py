"""Squared Euclidean distances and means for dense and CSR rows, in float64 and on threads."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.model import dense, screen, sparse
from skrobust._kernels.model.coded import CodedPoints
from skrobust._kernels.model.duplicates import group_equal_rows
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices, Mask, Matrix

# Multiply-adds in one piece of threaded work: enough to hide the cost of handing it over.
PIECE = 2**23
# The most entries in a temporary block of costs or of densified rows.
BLOCK = 2**21


def as_points(X: Matrix) -> Floats:
    """Return a few rows as a dense, C-ordered float64 array."""
    return np.ascontiguousarray(X.toarray() if issparse(X) else X, dtype=np.float64)


def take_rows(X: Matrix, rows: Indices) -> Matrix:
    """Return `X[rows]`. For dense rows `take` is faster than indexing."""
    return X[rows] if issparse(X) else X.take(rows, axis=0)


def unit_rows(X: Matrix) -> tuple[Matrix, Mask]:
    """Return the rows scaled to length 1, in float64, and which of them are zero and stay so."""
    if issparse(X):
        counts, data = np.diff(X.indptr), X.data.astype(np.float64)
        rows, largest = np.repeat(np.arange(X.shape[0]), counts), np.zeros(X.shape[0])
        np.maximum.at(largest, rows, np.abs(data))
        data /= np.where(largest > 0, largest, 1.0)[rows]  # so that no square vanishes
        data /= np.sqrt(np.maximum(np.bincount(rows, data**2, len(counts)), 1.0))[rows]
        return type(X)((data, X.indices, X.indptr), shape=X.shape), largest == 0
    X, units, is_zero = np.ascontiguousarray(X), np.empty(X.shape), np.empty(len(X), dtype=bool)
    thread_map(
        lambda rows: dense.unit_rows(X[rows], units[rows], is_zero[rows].view(np.uint8)),
        chunks(len(X), IN_CACHE // X.shape[1]),
    )
    return units, is_zero


def equal_rows(X: Matrix) -> tuple[Indices, Indices] | None:
    """Return the first of each set of equal dense rows, and the set of each row."""
    return None if issparse(X) else group_equal_rows(np.asarray(X))


def row_width(X: Matrix) -> int:
    """Return the number of stored values in an average row."""
    return X.nnz // max(X.shape[0], 1) + 1 if issparse(X) else X.shape[1]


def _pieces(X: Matrix, n_centers: int) -> list[slice]:
    n_rows = PIECE // ((n_centers + 8) * (row_width(X) + 2))
    return chunks(X.shape[0], 256 * (n_rows // 256 + 1))


def squared_distances(centers: Matrix, X: Matrix) -> Floats:
    """Return the squared distances, of shape (n_centers, n_rows)."""
    out = np.empty((centers.shape[0], X.shape[0]))
    for block in chunks(centers.shape[0], BLOCK // X.shape[1]):
        _fill_distances(as_points(centers[block]), X, out[block])
    return out


def _fill_distances(centers: Floats, X: Matrix, out: Floats) -> None:
    if issparse(X):
        columns, norms = np.ascontiguousarray(centers.T), np.einsum("ij,ij->i", centers, centers)

    def fill(rows: slice) -> None:
        if issparse(X):
            indptr = X.indptr[rows.start : rows.stop + 1]
            sparse.squared_distances(X.data, X.indices, indptr, columns, norms, out[:, rows])
        else:
            dense.squared_distances(X[rows], centers, out[:, rows])

    thread_map(fill, _pieces(X, len(centers)))


def suits_codes(n_points: int, n_features: int) -> bool:
    """Tell whether 8-bit products with so many points repay the rounding of a row."""
    return min(n_points, n_features) >= 32


def nearest_centers(centers: Floats, X: Matrix) -> tuple[Indices, Floats]:
    """Return each row's nearest centre and its squared distance to it."""
    labels, costs = np.empty(X.shape[0], dtype=np.intp), np.empty(X.shape[0])

    if issparse(X):
        method = _sparse_nearest
    elif X.shape[0] >= (2048 if centers.size < 2**12 else 256) and centers.size >= 128:
        method = _coded_nearest if suits_codes(*centers.shape) else _screened_nearest
    else:
        method = _dense_nearest
    thread_map(method(centers, X, labels, costs), _pieces(X, len(centers)))
    return labels, costs


def _dense_nearest(
    centers: Floats, X: Matrix, labels: Indices, costs: Floats
) -> Callable[[slice], None]:
    return lambda rows: dense.nearest_centers(X[rows], centers, labels[rows], costs[rows])


def _sparse_nearest(
    centers: Floats, X: Matrix, labels: Indices, costs: Floats
) -> Callable[[slice], None]:
    columns, norms = np.ascontiguousarray(centers.T), np.einsum("ij,ij->i", centers, centers)

    def fill(rows: slice) -> None:
        block = np.empty((rows.stop - rows.start, len(centers)))
        indptr = X.indptr[rows.start : rows.stop + 1]
        sparse.squared_distances(X.data, X.indices, indptr, columns, norms, block.T)
        labels[rows] = block.argmin(axis=1)
        costs[rows] = block[np.arange(len(block)), labels[rows]]

    return fill


def _screened_nearest(
    centers: Floats, X: Matrix, labels: Indices, costs: Floats
) -> Callable[[slice], None]:
    with np.errstate(all="ignore"):  # if float32 cannot hold the centres, every row is unsure
        frame = screen.frame(centers, X.dtype)

    def fill(rows: slice) -> None:
        screen.nearest_centers(X[rows], centers, *frame, labels[rows], costs[rows])
        _measure(centers, X, rows.start + np.flatnonzero(labels[rows] < 0), labels, costs)

    return fill


def _coded_nearest(
    centers: Floats, X: Matrix, labels: Indices, costs: Floats
) -> Callable[[slice], None]:
    with np.errstate(all="ignore"):
        coded = CodedPoints(centers, X.dtype)
    screened = cache(partial(_screened_nearest, centers, X, labels, costs))

    def fill(rows: slice) -> None:
        # Where a byte is too coarse for the gaps between centres, float32 is quicker.
        for block in chunks(rows.stop - rows.start, max(IN_CACHE // 4 // len(centers), 32)):
            own = slice(rows.start + block.start, rows.start + block.stop)
            coded.nearest(X[own], len(centers) // 4, labels[own], costs[own])
            unsure = own.start + np.flatnonzero(labels[own] < 0)
            if 4 * len(unsure) > own.stop - own.start:
                screened()(slice(own.start, rows.stop))
                break
            _measure(centers, X, unsure, labels, costs)

    return fill


def _measure(centers: Floats, X: Matrix, rows: Indices, labels: Indices, costs: Floats) -> None:
    if len(rows) > 0:
        exact = labels[rows], costs[rows]
        dense.nearest_centers(X[rows], centers, *exact)
        labels[rows], costs[rows] = exact


def cluster_means(X: Matrix, weights: Floats, labels: Indices, centers: Floats) -> Floats:
    """Return the weighted mean of each cluster. One of no weight keeps its entry of `centers`."""
    if issparse(X):
        sums, totals = np.zeros_like(centers), np.bincount(labels, weights, len(centers))[:, None]
        sparse.add_rows(X.data, X.indices, X.indptr, weights, labels, sums)
        return np.divide(sums, totals, out=centers.copy(), where=totals > 0)

    step = IN_CACHE // X.shape[1] + 1

    def add(rows: slice) -> tuple[Floats, Floats]:
        sums, totals = np.zeros_like(centers), np.zeros(len(centers))
        for start in range(rows.start, rows.stop, step):
            own = slice(start, min(start + step, rows.stop))
            dense.add_offsets(X[own], weights[own], labels[own], centers, sums, totals)
        return sums, totals[:, None]

    parts = thread_map(add, chunks(X.shape[0], max(2**19 // X.shape[1], 32 * len(centers))))
    sums, totals = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    return centers + sums / np.where(totals > 0, totals, 1.0)
