"""Manhattan distances and coordinate-wise medians of dense rows."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY

from ..common.tiles cimport TILE


cdef extern from *:
    """
    #include "vector.h"

    /* Write the distance from each row of a tile to each centre to out[centre * TILE + lane]. */
    VECTORISED static void tile_manhattan(const double *tile, ptrdiff_t n_features,
                                          const double *centers, ptrdiff_t n_centers, double *out)
    {
        for (ptrdiff_t center = 0; center < n_centers; center++) {
            const double *point = centers + center * n_features;
            double sums[TILE] = {0};
            for (ptrdiff_t feature = 0; feature < n_features; feature++)
                for (int lane = 0; lane < TILE; lane++)
                    sums[lane] += fabs(tile[feature * TILE + lane] - point[feature]);
            for (int lane = 0; lane < TILE; lane++)
                out[center * TILE + lane] = sums[lane];
        }
    }

    /* Find the least of those distances for each row. A tie goes to the lower number. */
    VECTORISED static void tile_least(const double *table, ptrdiff_t n_centers, Py_ssize_t *labels,
                                      double *costs)
    {
        double least[TILE];
        Py_ssize_t nearest[TILE] = {0};
        for (int lane = 0; lane < TILE; lane++)
            least[lane] = table[lane];
        for (ptrdiff_t center = 1; center < n_centers; center++)
            for (int lane = 0; lane < TILE; lane++) {
                double cost = table[center * TILE + lane];
                nearest[lane] = cost < least[lane] ? center : nearest[lane];
                least[lane] = cost < least[lane] ? cost : least[lane];
            }
        for (int lane = 0; lane < TILE; lane++) {
            labels[lane] = nearest[lane];
            costs[lane] = least[lane];
        }
    }
    """
    void tile_manhattan(const double*, Py_ssize_t, const double*, Py_ssize_t, double*) nogil
    void tile_least(const double*, Py_ssize_t, Py_ssize_t*, double*) nogil


cdef inline Py_ssize_t fill_table(
    const floating[:, ::1] X,
    Py_ssize_t start,
    const double[:, ::1] centers,
    double* tile,
    double* table,
) noexcept nogil:
    """Compute the distances of the tile of rows from `start` on, and return how many it has."""
    cdef Py_ssize_t lane, feature, n_lanes = min(<Py_ssize_t>TILE, X.shape[0] - start)
    for feature in range(X.shape[1]):
        for lane in range(n_lanes):
            tile[feature * TILE + lane] = X[start + lane, feature]
    tile_manhattan(tile, X.shape[1], &centers[0, 0], centers.shape[0], table)
    return n_lanes


def distances(const floating[:, ::1] X, const double[:, ::1] centers, double[:, :] out):
    """Compute the distance from each row to each centre.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    out : (n_centers, n_rows) OUT.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE), table = np.empty(len(centers) * TILE)
    cdef Py_ssize_t start = 0, n_lanes, center, lane
    with nogil:
        while start < X.shape[0]:
            n_lanes = fill_table(X, start, centers, &tile[0], &table[0])
            for center in range(centers.shape[0]):
                for lane in range(n_lanes):
                    out[center, start + lane] = table[center * TILE + lane]
            start += n_lanes


def nearest_centers(
    const floating[:, ::1] X,
    const double[:, ::1] centers,
    Py_ssize_t[::1] labels,
    double[::1] costs,
):
    """Find each row's nearest centre and its distance to it.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN. There must be at least one.
    labels, costs : (n_rows,) OUT.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE), table = np.empty(len(centers) * TILE)
    cdef Py_ssize_t start = 0, n_lanes, lane
    cdef Py_ssize_t[TILE] nearest
    cdef double[TILE] least
    with nogil:
        while start < X.shape[0]:
            n_lanes = fill_table(X, start, centers, &tile[0], &table[0])
            tile_least(&table[0], centers.shape[0], nearest, least)
            for lane in range(n_lanes):
                labels[start + lane], costs[start + lane] = nearest[lane], least[lane]
            start += n_lanes


def column_medians(
    const floating[:, :] X,
    const unsigned int[:, ::1] orders,
    const double[::1] weights,
    const Py_ssize_t[::1] labels,
    const double[::1] totals,
    double[:, :] centers,
):
    """Find each cluster's weighted median in each column, in one sweep over its sorted rows.

    If all values between two rows are medians, the middle one is taken.

    X : (n_rows, n_features) IN.
    orders : (n_features, n_rows) IN. The rows in the order of each column.
    weights, labels : (n_rows,) IN.
    totals : (n_centers,) IN. The weight of each cluster.
    centers : (n_centers, n_features) IN and OUT. That of a cluster of no weight stays.
    """
    # The weight that each cluster lacks to reach its half, and whether it has met that exactly.
    cdef double[::1] lacking = np.empty(totals.shape[0])
    cdef unsigned char[::1] is_tied = np.empty(totals.shape[0], dtype=np.uint8)
    cdef Py_ssize_t feature, position, row, label
    cdef double value
    with nogil:
        for feature in range(X.shape[1]):
            for label in range(totals.shape[0]):
                lacking[label], is_tied[label] = totals[label] / 2, False
            for position in range(X.shape[0]):
                row = orders[feature, position]
                label = labels[row]
                lacking[label] -= weights[row]
                if lacking[label] > 0 or weights[row] == 0:
                    continue
                value = X[row, feature]
                if is_tied[label]:
                    value = (value + centers[label, feature]) / 2
                centers[label, feature], is_tied[label] = value, lacking[label] == 0
                if not is_tied[label]:
                    lacking[label] = INFINITY
