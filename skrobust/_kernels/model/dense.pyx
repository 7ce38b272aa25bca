"""Passes over dense rows in Euclidean space."""

import numpy as np

from cython cimport floating

from ..common.tiles cimport TILE, Nearest, tile_costs, tile_nearest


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
    """Fill `out[center, row]`, whose rows must be contiguous."""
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
    """Fill in each row's nearest centre and its squared distance to it."""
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
    """Add each row's weighted offset from its centre to `sums`, and its weight to `totals`."""
    cdef Py_ssize_t row, feature, label
    cdef double weight
    with nogil:
        for row in range(X.shape[0]):
            label, weight = labels[row], weights[row]
            totals[label] += weight
            for feature in range(X.shape[1]):
                sums[label, feature] += weight * (X[row, feature] - centers[label, feature])
