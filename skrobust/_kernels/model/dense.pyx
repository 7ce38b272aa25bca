"""Passes over dense rows in Euclidean space."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, sqrt

from ..common.tiles cimport TILE, Nearest, tile_costs, tile_nearest


cdef extern from *:
    """
    #include "vector.h"

    /* Two loops over one row, once for each type of row. */
    #define ROW_LOOPS(type)                                                                       \\
        VECTORISED static void add_##type(const type *restrict row, double weight,                \\
                                          const double *restrict center, ptrdiff_t length,        \\
                                          double *restrict sums)                                  \\
        {                                                                                         \\
            for (ptrdiff_t at = 0; at < length; at++)                                             \\
                sums[at] += weight * (row[at] - center[at]);                                      \\
        }                                                                                         \\
                                                                                                  \\
        /* Write the row times a factor, and return the sum of the squares of that. */            \\
        VECTORISED static double scale_##type(const type *row, double factor, ptrdiff_t length,   \\
                                              double *out)                                        \\
        {                                                                                         \\
            double sums[16] = {0}, total = 0;                                                     \\
            ptrdiff_t at;                                                                         \\
            for (at = 0; at < length; at++)                                                       \\
                out[at] = row[at] * factor;                                                       \\
            for (at = 0; at + 16 <= length; at += 16)                                             \\
                for (int lane = 0; lane < 16; lane++)                                             \\
                    sums[lane] += out[at + lane] * out[at + lane];                                \\
            for (; at < length; at++)                                                             \\
                total += out[at] * out[at];                                                       \\
            for (int lane = 0; lane < 16; lane++)                                                 \\
                total += sums[lane];                                                              \\
            return total;                                                                         \\
        }

    ROW_LOOPS(float)
    ROW_LOOPS(double)
    """
    void add_float(const float*, double, const double*, Py_ssize_t, double*) nogil
    void add_double(const double*, double, const double*, Py_ssize_t, double*) nogil
    double scale_float(const float*, double, Py_ssize_t, double*) nogil
    double scale_double(const double*, double, Py_ssize_t, double*) nogil


cdef inline Py_ssize_t load_tile(
    const floating[:, ::1] X, Py_ssize_t start, double* tile
) noexcept nogil:
    cdef Py_ssize_t lane, feature, n_lanes = min(<Py_ssize_t>TILE, X.shape[0] - start)
    for feature in range(X.shape[1]):
        for lane in range(n_lanes):
            tile[feature * TILE + lane] = X[start + lane, feature]
    return n_lanes


def squared_distances(
    const floating[:, ::1] X, const double[:, ::1] centers, double[:, :] out
):
    """Compute the squared distance from each row to each centre.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    out : (n_centers, n_rows) OUT. Each of its rows must be contiguous.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE)
    cdef Py_ssize_t start = 0, n_lanes, stride = out.strides[0] // sizeof(double)
    with nogil:
        while start < X.shape[0]:
            n_lanes = load_tile(X, start, &tile[0])
            tile_costs(
                &tile[0], X.shape[1], &centers[0, 0], centers.shape[0],
                n_lanes, &out[0, start], stride,
            )
            start += n_lanes


def nearest_centers(
    const floating[:, ::1] X,
    const double[:, ::1] centers,
    Py_ssize_t[::1] labels,
    double[::1] costs,
):
    """Find each row's nearest centre and its squared distance to it.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    labels, costs : (n_rows,) OUT.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE)
    cdef Py_ssize_t start = 0, n_lanes, lane
    cdef Nearest nearest
    with nogil:
        while start < X.shape[0]:
            n_lanes = load_tile(X, start, &tile[0])
            tile_nearest(&tile[0], X.shape[1], &centers[0, 0], centers.shape[0], &nearest)
            for lane in range(n_lanes):
                labels[start + lane] = nearest.label[lane]
                costs[start + lane] = nearest.cost[lane]
            start += n_lanes


def add_offsets(
    const floating[:, ::1] X,
    const double[::1] weights,
    const Py_ssize_t[::1] labels,
    const double[:, ::1] centers,
    double[:, ::1] sums,
    double[::1] totals,
):
    """Add each row's weighted offset from its centre to `sums`, and its weight to `totals`.

    X : (n_rows, n_features) IN.
    weights, labels : (n_rows,) IN.
    centers : (n_centers, n_features) IN.
    sums : (n_centers, n_features) IN and OUT.
    totals : (n_centers,) IN and OUT.
    """
    cdef Py_ssize_t row, feature, label, length = X.shape[1]
    cdef double weight
    with nogil:
        for row in range(X.shape[0]):
            label, weight = labels[row], weights[row]
            totals[label] += weight
            if length < 8:  # a call into vector code would cost more than it saves
                for feature in range(length):
                    sums[label, feature] += weight * (X[row, feature] - centers[label, feature])
            elif floating is float:
                add_float(&X[row, 0], weight, &centers[label, 0], length, &sums[label, 0])
            else:
                add_double(&X[row, 0], weight, &centers[label, 0], length, &sums[label, 0])


def unit_rows(const floating[:, ::1] X, double[:, ::1] out, unsigned char[::1] is_zero):
    """Scale each row to length 1, however short it is, unless it is zero.

    X : (n_rows, n_features) IN.
    out : (n_rows, n_features) OUT.
    is_zero : (n_rows,) OUT.
    """
    cdef Py_ssize_t row, feature, length = X.shape[1]
    cdef double square, largest
    with nogil:
        for row in range(X.shape[0]):
            if floating is float:
                square = scale_float(&X[row, 0], 1, length, &out[row, 0])
            else:
                square = scale_double(&X[row, 0], 1, length, &out[row, 0])
            if square < 1e-200:  # the squares may have lost digits, or vanished
                largest = 0
                for feature in range(length):
                    largest = max(largest, fabs(out[row, feature]))
                for feature in range(length if largest > 0 else 0):
                    out[row, feature] /= largest
                square = scale_double(&out[row, 0], 1, length, &out[row, 0])
            is_zero[row] = square == 0
            if square > 0:
                scale_double(&out[row, 0], 1 / sqrt(square), length, &out[row, 0])
