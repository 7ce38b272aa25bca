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
            else if (cap == 1) /* A prototype's only columns with a cap are those of categories. */
                for (int lane = 0; lane < TILE; lane++)
                    sums[lane] += fabs(cells[lane] - own) > 0 ? weight : 0;
            else
                for (int lane = 0; lane < TILE; lane++) {
                    double step = (cells[lane] - own) * factor, cost = weight * step * step;
                    sums[lane] += cost > 0 ? cost : 0;
                }
        }
        if (is_mean && total > 0)
            for (int lane = 0; lane < TILE; lane++)
                sums[lane] = shared[lane] > 0 ? sums[lane] / shared[lane] : 1;
        for (int lane = 0; lane < TILE; lane++)
            out[lane] = sums[lane];
    }

    /* Give a centre's label to the rows that cost less there than they have so far. */
    VECTORISED static void tile_improve(const double *restrict costs, Py_ssize_t center,
                                        Py_ssize_t n_lanes, Py_ssize_t *restrict labels,
                                        double *restrict least)
    {
        for (Py_ssize_t lane = 0; lane < n_lanes; lane++) {
            labels[lane] = costs[lane] < least[lane] ? center : labels[lane];
            least[lane] = costs[lane] < least[lane] ? costs[lane] : least[lane];
        }
    }
    """
    void tile_mixed(const double*, Py_ssize_t, const double*, const double*, int, double*) nogil
    void tile_improve(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t*, double*) nogil
    void PREFETCH(const double*) nogil

cdef enum:
    # Rows. Those of a cluster lie apart, so each is fetched so many turns before it is read.
    AHEAD = 8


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
    double[:, ::1] out,
    Py_ssize_t first,
):
    """Compute the cost of each row at each centre: Gower's if `is_mean`, or else a prototype's.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    terms : (3, n_features) IN.
    out : (n_centers, n_all_rows) OUT, from the column `first` on.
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
                    out[center, first + start + lane] = found[lane]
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
    labels, least : (n_rows,) IN and OUT. They change where a centre costs less than `least`.
    """
    cdef double[::1] tile = np.zeros(X.shape[1] * TILE)
    cdef Py_ssize_t start = 0, n_lanes, center
    cdef double[TILE] found
    with nogil:
        while start < X.shape[0]:
            n_lanes = fill_tile(X, start, &tile[0])
            for center in range(centers.shape[0]):
                tile_mixed(&tile[0], X.shape[1], &centers[center, 0], &terms[0, 0], False, found)
                tile_improve(found, center, n_lanes, &labels[start], &least[start])
            start += n_lanes


cdef inline void take_tally(
    double* tallies, Py_ssize_t code, double* most, double* mode
) noexcept nogil:
    """Make a code the mode if its tally beats the most so far, and clear that tally."""
    if tallies[code] > most[0] or (tallies[code] == most[0] > 0 and code < mode[0]):
        most[0], mode[0] = tallies[code], code
    tallies[code] = 0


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
    cdef Py_ssize_t n_features = X.shape[1], center, at, feature, n_codes
    cdef double[::1] tallies = np.zeros(firsts[n_features] + 1)
    # The weight of a column's numbers, or of its mode, and the sum of their offsets from the first.
    cdef double[::1] masses = np.zeros(n_features), sums = np.zeros(n_features)
    cdef const double* cells
    cdef double* point
    cdef double* own
    cdef double cell, weight
    with nogil:
        for center in range(centers.shape[0]):
            point = &centers[center, 0]
            for at in range(starts[center], starts[center + 1]):
                cells, weight = &X[rows[at], 0], weights[rows[at]]
                PREFETCH(&X[rows[min(at + AHEAD, starts[center + 1] - 1)], 0])
                for feature in range(n_features):
                    cell = cells[feature]
                    if cell != cell:
                        continue
                    if firsts[feature] < firsts[feature + 1]:
                        tallies[firsts[feature] + <Py_ssize_t>cell] += weight
                        continue
                    if masses[feature] == 0:
                        point[feature] = cell
                    masses[feature] += weight
                    sums[feature] += weight * (cell - point[feature])
            for feature in range(n_features):
                if sums[feature] != 0:
                    point[feature] += sums[feature] / masses[feature]
                # The tallies are read and cleared by the shorter way: by code, or by row.
                own, n_codes = &tallies[firsts[feature]], firsts[feature + 1] - firsts[feature]
                if n_codes <= starts[center + 1] - starts[center]:
                    for at in range(n_codes):
                        take_tally(own, at, &masses[feature], &point[feature])
                else:
                    for at in range(starts[center], starts[center + 1]):
                        cell = X[rows[at], feature]
                        if cell == cell:
                            take_tally(own, <Py_ssize_t>cell, &masses[feature], &point[feature])
                masses[feature] = sums[feature] = 0
