"""Geometric medians, by a form of Weiszfeld's method that is right at the rows themselves.

Weiszfeld's step minimises a quadratic that lies above the cost and touches it at the centre. On a
row there is no such quadratic, and near one it is so steep that the steps vanish. Here the nearest
row, the anchor, keeps its exact distance, and only the others are replaced. The minimum still has a
closed form. On a row it is the step of Vardi and Zhang, "The multivariate L1-median and associated
data depth", and a median that is a row is reached exactly.

For an anchor z of weight h, let u_j = w_j / d_j and F = Σ u_j (x_j - z) over the other rows. The
minimum of h |c - z| + Σ u_j |x_j - c|² / 2 is at c = z + max(1 - h / |F|, 0) F / Σ u_j.
"""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt


cdef extern from *:
    """
    #include "vector.h"

    /* Two loops over the rows of a cluster, which are stored feature by feature. */

    VECTORISED static void fill_distances(const double *columns, ptrdiff_t n_rows,
                                          ptrdiff_t n_features, const double *origin,
                                          const double *shift, double *out)
    {
        for (ptrdiff_t row = 0; row < n_rows; row++)
            out[row] = 0;
        for (ptrdiff_t feature = 0; feature < n_features; feature++) {
            const double *column = columns + feature * n_rows;
            double from = origin[feature], by = shift[feature];
            for (ptrdiff_t row = 0; row < n_rows; row++)
                out[row] += (column[row] - from - by) * (column[row] - from - by);
        }
        for (ptrdiff_t row = 0; row < n_rows; row++)
            out[row] = sqrt(out[row]);
    }

    VECTORISED static double weighted_offset(const double *column, ptrdiff_t n_rows, double from,
                                             const double *weights)
    {
        double sums[8] = {0}, total = 0;
        ptrdiff_t row = 0;
        for (; row + 8 <= n_rows; row += 8)
            for (int lane = 0; lane < 8; lane++)
                sums[lane] += weights[row + lane] * (column[row + lane] - from);
        for (; row < n_rows; row++)
            total += weights[row] * (column[row] - from);
        for (int lane = 0; lane < 8; lane++)
            total += sums[lane];
        return total;
    }
    """
    void fill_distances(
        const double*, Py_ssize_t, Py_ssize_t, const double*, const double*, double*
    ) nogil
    double weighted_offset(const double*, Py_ssize_t, double, const double*) nogil


cdef struct Cluster:
    Py_ssize_t n_rows
    Py_ssize_t n_features
    double* columns
    double* weights
    # The centre is a row plus a shift, so that a step far below the rounding of X is not lost.
    double* origin
    double* shift
    # Room for a number for each row, and for each feature.
    double* pulls
    double* force


cdef inline bint are_equal(Cluster* cluster, Py_ssize_t row, Py_ssize_t other) noexcept nogil:
    cdef Py_ssize_t feature
    cdef double* column
    for feature in range(cluster.n_features):
        column = cluster.columns + feature * cluster.n_rows
        if column[row] != column[other]:
            return False
    return True


cdef double step(Cluster* cluster) noexcept nogil:
    """Move the centre, and return the slope of the cost that the move has answered."""
    cdef Py_ssize_t row, feature, anchor = 0, n_rows = cluster.n_rows
    cdef double* pulls = cluster.pulls
    cdef double* column
    cdef double least, held = 0, stiffness = 0, strength = 0, share = 0, moved = 0, shift, change
    fill_distances(
        cluster.columns, n_rows, cluster.n_features, cluster.origin, cluster.shift, pulls
    )
    least = pulls[0]
    for row in range(n_rows):
        if pulls[row] < least:
            anchor, least = row, pulls[row]
    for row in range(n_rows):
        if pulls[row] == least and (least == 0 or are_equal(cluster, row, anchor)):
            held += cluster.weights[row]
            pulls[row] = 0
        else:
            pulls[row] = cluster.weights[row] / pulls[row]
            stiffness += pulls[row]
    for feature in range(cluster.n_features):
        column = cluster.columns + feature * n_rows
        cluster.force[feature] = weighted_offset(column, n_rows, column[anchor], pulls)
        strength += cluster.force[feature] * cluster.force[feature]
    # The anchor holds the centre unless the other rows pull harder than it weighs.
    if sqrt(strength) > held:
        share = (1 - held / sqrt(strength)) / stiffness
    for feature in range(cluster.n_features):
        column, shift = cluster.columns + feature * n_rows, share * cluster.force[feature]
        change = column[anchor] - cluster.origin[feature] + shift - cluster.shift[feature]
        moved += (stiffness * change) * (stiffness * change)
        cluster.origin[feature], cluster.shift[feature] = column[anchor], shift
    return sqrt(moved)


def improve(
    const floating[:, ::1] X,
    const double[::1] weights,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] starts,
    double[:, ::1] origins,
    double[:, ::1] shifts,
    unsigned char[::1] is_done,
    Py_ssize_t n_steps,
    double tolerance,
):
    """Move each centre towards the geometric median of its cluster. No step raises the cost.

    X : (n_rows, n_features) IN.
    weights : (n_rows,) IN. Those of `rows` must be positive.
    rows, starts : IN. Cluster i is `rows[starts[i]:starts[i + 1]]`.
    origins, shifts : (n_centers, n_features) IN and OUT. A centre is the sum of the two.
    is_done : (n_centers,) IN and OUT. Set once the slope is at most `tolerance` times the weight.
    """
    cdef Py_ssize_t center, position, row, feature, _step, most = np.diff(starts).max(initial=1)
    cdef double[::1] columns = np.empty(most * X.shape[1]), force = np.empty(X.shape[1])
    cdef double[::1] own_weights = np.empty(most), pulls = np.empty(most)
    cdef Cluster cluster = Cluster(
        0, X.shape[1], &columns[0], &own_weights[0], NULL, NULL, &pulls[0], &force[0]
    )
    cdef double total
    with nogil:
        for center in range(origins.shape[0]):
            cluster.n_rows, total = starts[center + 1] - starts[center], 0
            if is_done[center] or cluster.n_rows == 0:
                is_done[center] = True
                continue
            cluster.origin, cluster.shift = &origins[center, 0], &shifts[center, 0]
            for position in range(cluster.n_rows):
                row = rows[starts[center] + position]
                own_weights[position] = weights[row]
                total += weights[row]
                for feature in range(X.shape[1]):
                    columns[feature * cluster.n_rows + position] = X[row, feature]
            for _step in range(n_steps):
                if step(&cluster) <= tolerance * total:
                    is_done[center] = True
                    break
