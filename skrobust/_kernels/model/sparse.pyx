"""Passes over CSR rows, with sorted and distinct columns, in Euclidean space."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

ctypedef fused index:
    int32_t
    int64_t

cdef extern from *:
    """
    #include "vector.h"
    VECTORISED static void add_scaled(double *restrict sums, const double *restrict values,
                                      double factor, ptrdiff_t length)
    {
        for (ptrdiff_t position = 0; position < length; position++)
            sums[position] += factor * values[position];
    }
    """
    void add_scaled(double* sums, const double* values, double factor, Py_ssize_t length) nogil

# Below this share of |x|² + |c|², the expanded square has lost too many digits to be trusted.
cdef double CANCELLATION = 1e-3


def squared_distances(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    const double[:, ::1] columns,
    const double[::1] norms,
    double[:, :] out,
):
    """Compute the squared distance from each row to each centre.

    data, indices : (n_stored,) IN.
    indptr : (n_rows + 1,) IN.
    columns : (n_features, n_centers) IN. The centres.
    norms : (n_centers,) IN. Their squared lengths.
    out : (n_centers, n_rows) OUT.
    """
    cdef Py_ssize_t n_centers = columns.shape[1], row, entry, center, feature
    cdef double[::1] products = np.empty(n_centers)
    cdef double norm, cost, step
    with nogil:
        for row in range(indptr.shape[0] - 1):
            norm = 0
            products[:] = 0
            for entry in range(indptr[row], indptr[row + 1]):
                norm += <double>data[entry] * data[entry]
                add_scaled(&products[0], &columns[indices[entry], 0], data[entry], n_centers)
            for center in range(n_centers):
                cost = norm + norms[center] - 2 * products[center]
                if cost < CANCELLATION * (norm + norms[center]):
                    cost = 0
                    entry = indptr[row]
                    for feature in range(columns.shape[0]):
                        step = columns[feature, center]
                        if entry < indptr[row + 1] and indices[entry] == feature:
                            step -= data[entry]
                            entry += 1
                        cost += step * step
                out[center, row] = cost


def add_rows(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    const double[::1] weights,
    const Py_ssize_t[::1] labels,
    double[:, ::1] sums,
):
    """Add each weighted row to the sum of its cluster.

    data, indices : (n_stored,) IN.
    indptr : (n_rows + 1,) IN.
    weights, labels : (n_rows,) IN.
    sums : (n_clusters, n_features) IN and OUT.
    """
    cdef Py_ssize_t row, entry
    with nogil:
        for row in range(indptr.shape[0] - 1):
            for entry in range(indptr[row], indptr[row + 1]):
                sums[labels[row], indices[entry]] += weights[row] * data[entry]
