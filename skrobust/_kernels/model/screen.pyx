"""Nearest centres from float32 dot products, for the rows where rounding cannot have misled."""

import numpy as np

from cython cimport floating
from libc.float cimport FLT_EPSILON
from libc.math cimport sqrt


cdef extern from "screen.h" nogil:
    enum:
        TILE
        GROUP
    ctypedef struct Ranks:
        float lowest[TILE]
        float second[TILE]
        int label[TILE]
    void tile_ranks(
        const float*, Py_ssize_t, const float*, const float*, Py_ssize_t,
        const char*, Py_ssize_t, Ranks*,
    )
    void float_tile(const float*, Py_ssize_t, const float*, float, float*)
    void double_tile(const double*, Py_ssize_t, const double*, double, float*)
    void float_costs(const float*, Py_ssize_t, const double*, const int*, double*)
    void double_costs(const double*, Py_ssize_t, const double*, const int*, double*)


def frame(centers, dtype):
    """Return the arguments of `nearest_centers` that shift and scale the centres into a unit ball.

    There a row y is nearest to the centre u with the least |u|²/2 - y·u.
    """
    middle = centers.mean(axis=0).astype(dtype)
    radius = float(np.linalg.norm(centers - middle, axis=1).max())
    scale = float(np.float32(1 / max(radius, 1e-30)))
    n_padded = (len(centers) + GROUP - 1) // GROUP * GROUP
    directions = np.zeros((n_padded, centers.shape[1]), np.float32)
    offsets = np.full(len(directions), np.inf, np.float32)
    directions[:len(centers)] = shifts = (centers - middle) * scale
    offsets[:len(centers)] = np.einsum("ij,ij->i", shifts, shifts) / 2
    return middle, scale, directions, offsets


def nearest_centers(
    const floating[:, ::1] X,
    const double[:, ::1] centers,
    const floating[::1] middle,
    double scale,
    const float[:, ::1] directions,
    const float[::1] offsets,
    Py_ssize_t[::1] labels,
    double[::1] costs,
):
    """Find each row's nearest centre and its squared distance to it, or the label -1 if unsure.

    X : (n_rows, n_features) IN.
    centers : (n_centers, n_features) IN.
    middle, scale, directions, offsets : IN. What `frame` returns for the centres.
    labels, costs : (n_rows,) OUT.
    """
    cdef Py_ssize_t n_features = X.shape[1], start = 0, ahead, lane
    cdef float[::1] tile = np.empty(n_features * TILE, np.float32)
    # Each rank is off by at most (n_features + 6) (|y| + 1) roundings, of half an epsilon each.
    cdef double error = 2 * (n_features + 6) * FLT_EPSILON, length, lead
    cdef Ranks ranks
    with nogil:
        while start + TILE <= X.shape[0]:
            if floating is float:
                float_tile(&X[start, 0], n_features, &middle[0], <float>scale, &tile[0])
            else:
                double_tile(&X[start, 0], n_features, &middle[0], scale, &tile[0])
            ahead = min(start + TILE, X.shape[0] - TILE)
            tile_ranks(
                &tile[0], n_features, &directions[0, 0], &offsets[0], len(offsets),
                <const char*>&X[ahead, 0], TILE * n_features * sizeof(floating), &ranks,
            )
            if floating is float:
                float_costs(&X[start, 0], n_features, &centers[0, 0], ranks.label, &costs[start])
            else:
                double_costs(&X[start, 0], n_features, &centers[0, 0], ranks.label, &costs[start])
            for lane in range(TILE):
                length = 1 + scale * sqrt(costs[start + lane])  # at least |y|
                lead = ranks.second[lane] - ranks.lowest[lane]
                # Past 1e30 a float may have overflowed, before or after scaling.
                if lead > error * (length + 1) and length < 1e30 * min(scale, 1):
                    labels[start + lane] = ranks.label[lane]
                else:
                    labels[start + lane] = -1
            start += TILE
        labels[start:] = -1
