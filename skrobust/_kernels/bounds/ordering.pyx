"""Put near rows next to each other, as the leaves of a tree of principal axes would be."""

import numpy as np

from cython cimport floating


cdef extern from *:
    """
    #include "vector.h"

    /* The product of a row's offset from an origin with a direction. */
    #define ALONG(type)                                                                        \\
        VECTORISED static type type##_along(const type *row, const type *origin,               \\
                                            const type *direction, ptrdiff_t length)           \\
        {                                                                                      \\
            type sums[8] = {0}, total = 0;                                                     \\
            ptrdiff_t at = 0;                                                                  \\
            for (; at + 8 <= length; at += 8)                                                  \\
                UNROLL(1) for (int lane = 0; lane < 8; lane++)                                 \\
                    sums[lane] += (row[at + lane] - origin[at + lane]) * direction[at + lane]; \\
            for (; at < length; at++)                                                          \\
                total += (row[at] - origin[at]) * direction[at];                               \\
            for (int lane = 0; lane < 4; lane++)                                               \\
                sums[lane] += sums[lane + 4];                                                  \\
            return total + (sums[0] + sums[2]) + (sums[1] + sums[3]);                          \\
        }
    ALONG(float)
    ALONG(double)
    """
    float float_along(const float*, const float*, const float*, Py_ssize_t) nogil
    double double_along(const double*, const double*, const double*, Py_ssize_t) nogil

# The rows of a cell that decide where it is cut. And the most cuts above a cell, so that a row
# costs a bounded time whatever the others are.
cdef enum:
    N_SAMPLED = 12
    MAX_DEPTH = 24


cdef inline bint is_beyond(
    const floating* row, const floating* origin, const floating* direction, Py_ssize_t length
) noexcept nogil:
    if floating is float:
        return float_along(row, origin, direction, length) > 0
    else:
        return double_along(row, origin, direction, length) > 0


cdef void cut(
    const floating[:, ::1] X, Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t size, int depth,
    floating* origin, floating* first, floating* second,
) noexcept nogil:
    """Cut a cell through the mean of a sample, between the means of that sample's two sides."""
    cdef Py_ssize_t length = X.shape[1], n_sampled = min(count, <Py_ssize_t>N_SAMPLED)
    cdef Py_ssize_t stride = count // max(n_sampled, 1), n_before = 0, at, feature, row
    cdef const floating* point
    cdef floating share
    if count <= size or depth == MAX_DEPTH:
        return
    share = <floating>(1.0 / n_sampled)
    for feature in range(length):
        origin[feature], second[feature] = 0, 0
    for at in range(n_sampled):
        point = &X[rows[at * stride], 0]
        for feature in range(length):
            origin[feature] += share * point[feature]
    for feature in range(length):
        first[feature] = X[rows[0], feature] - origin[feature]
    for at in range(n_sampled):
        point = &X[rows[at * stride], 0]
        if is_beyond(point, origin, first, length):
            for feature in range(length):
                second[feature] += point[feature] - origin[feature]
    for at in range(count):
        row = rows[at]
        rows[at] = rows[n_before]
        rows[n_before] = row
        n_before += is_beyond(&X[row, 0], origin, second, length)
    if 0 < n_before < count:
        cut(X, rows, n_before, size, depth + 1, origin, first, second)
        cut(X, rows + n_before, count - n_before, size, depth + 1, origin, first, second)


def order_by_cells(
    const floating[:, ::1] X, const Py_ssize_t[::1] starts, Py_ssize_t size, Py_ssize_t[::1] order
):
    """Reorder each run of a list of rows, so that it goes from one tight cell to the next.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_features), IN
        The rows, in float32 or float64.
    starts : ndarray of shape (n_runs + 1,), IN
        Where each run starts in `order`, and where the last one ends.
    size : int, IN
        The most rows of a cell, which is at least 1.
    order : ndarray of shape (n_listed,), IN and OUT
        The list.
    """
    cdef floating[:, ::1] room = np.empty((3, X.shape[1]), "f" if floating is float else "d")
    cdef Py_ssize_t run
    with nogil:
        for run in range(starts.shape[0] - 1):
            cut(
                X, &order[0] + starts[run], starts[run + 1] - starts[run], size, 0,
                &room[0, 0], &room[1, 0], &room[2, 0],
            )
