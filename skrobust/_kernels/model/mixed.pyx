"""Costs and best centres for rows of numbers and codes of categories, in which NaN is a gap.

`terms` has three rows, each with an entry for every column: a factor, a cap and a weight. Two cells
differ by the factor times their difference, but by the cap at most.
"""

import numpy as np

from ..common.tiles cimport TILE


cdef extern from *:
    """
    #include "vector.h"

    /* Write the cost of each row of a tile at a centre: the weighted sum of the squared
     * differences, or else the weighted mean of the differences, which is 1 if there is none. */
    VECTORISED static void tile_mixed(const double *restrict tile, ptrdiff_t n_features,
                                      const double *restrict center, const double *restrict terms,
                                      int is_mean, double *restrict out)
    {
        double sums[TILE] = {0}, shared[TILE] = {0}, total = 0;
        for (ptrdiff_t feature = 0; feature < n_features; feature++) {
            const double *cells = tile + feature * TILE, own = center[feature];
            const double factor = terms[feature], cap = terms[n_features + feature];
            const double weight = terms[2 * n_features + feature];
            total += weight;
            if (is_mean)
                for (int lane = 0; lane < TILE; lane++) {
                    double step = fabs(cells[lane] - own) * factor;
                    step = step > cap ? cap : step;
                    sums[lane] += step == step ? weight * step : 0;
                    shared[lane] += step == step ? weight : 0;
                }
            else
                for (int lane = 0; lane < TILE; lane++) {
                    double step = fabs(cells[lane] - own) * factor;
                    step = step > cap ? cap : step;
                    sums[lane] += step == step ? weight * step * step : 0;
                }
        }
        if (is_mean && total > 0)
            for (int lane = 0; lane < TILE; lane++)
                sums[lane] = shared[lane] > 0 ? sums[lane] / shared[lane] : 1;
        for (int lane = 0; lane < TILE; lane++)
            out[lane] = sums[lane];
    }
    """
    void tile_mixed(const double*, Py_ssize_t, const double*, const double*, int, double*) nogil


cdef inline Py_ssize_t fill_tile(
    const double[:, ::1] X, Py_ssize_t start, double* tile
) noexcept nogil:
    """Copy the rows from `start` on to a tile, and return how many it holds."""
    cdef Py_ssize_t lane, feature, n_lanes = min(<Py_ssize_t>TILE, X.shape[0] - start)
    for lane in range(n_lanes):
        for feature in range(X.shape[1]):
            tile[feature * TILE + lane] = X[start + lane, feature]
    return n_lanes


def costs(
    const double[:, ::1] X,
    const double[:, ::1] centers,
    const double[:, ::1] terms,
    bint is_mean,
    double[:, :] out,
):
    """Compute the cost of each row at each centre: Gower's if `is_mean`, or else a prototype's.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    terms : (3, n_features) IN.
    out : (n_centers, n_rows) OUT.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE)
    cdef Py_ssize_t start = 0, n_lanes, center, lane
    cdef double[TILE] found
    with nogil:
        while start < X.shape[0]:
            n_lanes = fill_tile(X, start, &tile[0])
            for center in range(centers.shape[0]):
                tile_mixed(&tile[0], X.shape[1], &centers[center, 0], &terms[0, 0], is_mean, found)
                for lane in range(n_lanes):
                    out[center, start + lane] = found[lane]
            start += n_lanes


def nearest_prototypes(
    const double[:, ::1] X,
    const double[:, ::1] centers,
    const double[:, ::1] terms,
    Py_ssize_t[::1] labels,
    double[::1] least,
):
    """Find each row's nearest prototype and its cost there. A tie goes to the lower number.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN. There must be at least one.
    terms : (3, n_features) IN.
    labels, least : (n_rows,) OUT.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE)
    cdef Py_ssize_t start = 0, n_lanes, center, lane, row
    cdef double[TILE] found
    cdef bint is_less
    with nogil:
        while start < X.shape[0]:
            n_lanes = fill_tile(X, start, &tile[0])
            for center in range(centers.shape[0]):
                tile_mixed(&tile[0], X.shape[1], &centers[center, 0], &terms[0, 0], False, found)
                for lane in range(n_lanes):
                    row = start + lane
                    is_less = (center == 0) | (found[lane] < least[row])
                    labels[row] += is_less * (center - labels[row])
                    least[row] = found[lane] if center == 0 else min(found[lane], least[row])
            start += n_lanes


def means_and_modes(
    const double[:, ::1] X,
    const double[::1] weights,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] firsts,
    double[:, ::1] centers,
):
    """Find each cluster's weighted mean or mode in each column. A tie goes to the lower code.

    X : (n_rows, n_features) IN.
    weights : (n_rows,) IN.
    rows, starts : IN. Cluster i has `rows[starts[i]:starts[i + 1]]`, all of positive weight.
    firsts : (n_features + 1,) IN. Column j holds codes from 0 up to `firsts[j + 1] - firsts[j]`,
        or numbers if that is 0.
    centers : (n_centers, n_features) IN and OUT. An entry stays if its cluster has no cell there.
    """
    cdef Py_ssize_t n_features = X.shape[1], center, at, row, feature, slot
    cdef double[::1] tallies = np.zeros(firsts[n_features] + 1)
    # The weight of a column's cells, or of its mode, and the sum of their offsets from the first.
    cdef double[::1] masses = np.zeros(n_features), sums = np.zeros(n_features)
    cdef double cell, tally
    with nogil:
        for center in range(centers.shape[0]):
            for at in range(starts[center], starts[center + 1]):
                row = rows[at]
                for feature in range(n_features):
                    cell = X[row, feature]
                    if cell != cell:
                        continue
                    if firsts[feature] == firsts[feature + 1]:
                        if masses[feature] == 0:
                            centers[center, feature] = cell
                        masses[feature] += weights[row]
                        sums[feature] += weights[row] * (cell - centers[center, feature])
                        continue
                    slot = firsts[feature] + <Py_ssize_t>cell
                    tallies[slot] = tally = tallies[slot] + weights[row]
                    if tally > masses[feature] or (
                        tally == masses[feature] and cell < centers[center, feature]
                    ):
                        centers[center, feature], masses[feature] = cell, tally
            for feature in range(n_features):
                if sums[feature] != 0:
                    centers[center, feature] += sums[feature] / masses[feature]
                masses[feature] = sums[feature] = 0
            # The tallies are cleared by the shorter way: all at once, or cell by cell.
            if firsts[n_features] <= (starts[center + 1] - starts[center]) * n_features:
                tallies[:] = 0
                continue
            for at in range(starts[center], starts[center + 1]):
                for feature in range(n_features):
                    cell = X[rows[at], feature]
                    if cell == cell and firsts[feature] < firsts[feature + 1]:
                        tallies[firsts[feature] + <Py_ssize_t>cell] = 0
