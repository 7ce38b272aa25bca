"""Ward's agglomeration within small blocks of nearby points."""

import numpy as np

from libc.math cimport INFINITY

# The rows of a block among which the ends of its axis are sought.
cdef Py_ssize_t N_PROBES = 8


cdef extern from *:
    """
    #include "vector.h"
    VECTORISED static double wide_distance(const double *a, const double *b, ptrdiff_t length)
    {
        double sums[16] = {0}, total = 0;
        ptrdiff_t at;
        for (at = 0; at + 16 <= length; at += 16)
            for (int lane = 0; lane < 16; lane++)
                sums[lane] += (a[at + lane] - b[at + lane]) * (a[at + lane] - b[at + lane]);
        for (; at < length; at++)
            total += (a[at] - b[at]) * (a[at] - b[at]);
        for (int lane = 0; lane < 16; lane++)
            total += sums[lane];
        return total;
    }
    """
    double wide_distance(const double* a, const double* b, Py_ssize_t length) nogil


cdef inline double distance(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t feature
    cdef double total = 0
    if length >= 32:
        return wide_distance(a, b, length)
    for feature in range(length):
        total += (a[feature] - b[feature]) * (a[feature] - b[feature])
    return total


cdef const double* far_point(
    const double* points, Py_ssize_t width, const Py_ssize_t* rows, Py_ssize_t count,
    const double* origin,
) noexcept nogil:
    """Return the farthest from `origin` of a few of the rows."""
    cdef const double* best = origin
    cdef const double* point
    cdef double most = 0, cost
    cdef Py_ssize_t probe
    for probe in range(N_PROBES):
        point = points + rows[probe * count // N_PROBES] * width
        cost = distance(point, origin, width)
        if cost > most:
            best, most = point, cost
    return best


cdef Py_ssize_t split(
    const double* points, Py_ssize_t width, Py_ssize_t* rows, Py_ssize_t count, double* sides
) noexcept nogil:
    """Cut some rows at their mean along a long axis, and return how many now come first."""
    cdef const double* first = far_point(points, width, rows, count, points + rows[0] * width)
    cdef const double* second = far_point(points, width, rows, count, first)
    cdef const double* point
    cdef Py_ssize_t at, n_low = 0
    cdef double mean = 0
    for at in range(count):
        point = points + rows[at] * width
        sides[at] = distance(point, first, width) - distance(point, second, width)
        mean += sides[at]
    mean /= count
    for at in range(count):
        if sides[at] < mean:
            rows[at], rows[n_low] = rows[n_low], rows[at]
            n_low += 1
    return n_low if 0 < n_low < count else count // 2


cdef void agglomerate(
    const double* points, Py_ssize_t width, const double* weights, Py_ssize_t* rows,
    Py_ssize_t count, double* table, double* masses, Py_ssize_t* parents, double* rises,
) noexcept nogil:
    """Merge pairs that are each other's nearest, until one cluster is left of some rows."""
    cdef Py_ssize_t a, b, other, last, top = 0, stride = count
    cdef double least, cost
    for a in range(count):
        masses[a], table[a * stride + a] = weights[rows[a]], INFINITY
        for b in range(a):
            cost = distance(points + rows[a] * width, points + rows[b] * width, width)
            cost *= masses[a] * masses[b] / (masses[a] + masses[b])
            table[a * stride + b] = table[b * stride + a] = cost
    for last in range(count - 1, 0, -1):
        a, b, least = top, top, INFINITY
        while True:  # step to the nearest cluster, until that is no nearer than the one before
            top = -1
            for other in range(last + 1):
                if table[a * stride + other] < least:
                    top, least = other, table[a * stride + other]
            if top < 0:
                break
            a, b = top, a
        a, b = min(a, b), max(a, b)
        parents[rows[b]], rises[rows[b]] = rows[a], least
        for other in range(last + 1):  # the formula of Lance and Williams
            table[a * stride + other] = table[other * stride + a] = (
                (masses[a] + masses[other]) * table[a * stride + other]
                + (masses[b] + masses[other]) * table[b * stride + other]
                - masses[other] * least
            ) / (masses[a] + masses[b] + masses[other])
        masses[a] += masses[b]
        rows[b], masses[b] = rows[last], masses[last]
        for other in range(last):
            table[b * stride + other] = table[other * stride + b] = table[last * stride + other]
        table[a * stride + a] = table[b * stride + b] = INFINITY
        top = a


def ward_merges(
    const double[:, ::1] points,
    const double[::1] weights,
    const Py_ssize_t[::1] groups,
    const Py_ssize_t[::1] order,
    Py_ssize_t block_size,
    Py_ssize_t[::1] parents,
    double[::1] rises,
):
    """Cut each group into blocks of at most `block_size` points, and list Ward's merges in each.

    points : (n_points, n_features) IN.
    weights, groups : (n_points,) IN.
    order : (n_chosen,) IN. The points to merge, sorted by group.
    parents, rises : (n_points,) OUT. The cluster of each point joins that of its parent, which
        adds its rise to the scatter. The entries of one point in each block are left as they are.
    """
    cdef Py_ssize_t[::1] rows = np.array(order), ends = np.empty(order.shape[0] + 1, np.intp)
    cdef double[::1] sides = np.empty(order.shape[0])
    cdef double[::1] table = np.empty(block_size * block_size), masses = np.empty(block_size)
    cdef Py_ssize_t start = 0, depth = -1, count, width = points.shape[1]
    with nogil:
        while start < rows.shape[0]:
            if depth < 0:
                depth, ends[0] = 0, start + 1
                while ends[0] < rows.shape[0] and groups[rows[ends[0]]] == groups[rows[start]]:
                    ends[0] += 1
            count = ends[depth] - start
            if count > block_size:
                depth += 1
                ends[depth] = start + split(&points[0, 0], width, &rows[start], count, &sides[0])
            else:
                agglomerate(
                    &points[0, 0], width, &weights[0], &rows[start], count,
                    &table[0], &masses[0], &parents[0], &rises[0],
                )
                start, depth = ends[depth], depth - 1


def distances_at(
    const double[:, ::1] points,
    const double[:, ::1] centers,
    const Py_ssize_t[::1] labels,
    double[::1] out,
):
    """Compute the squared distance from each of the first points to the centre of its label.

    points : (n_points, n_features) IN.
    centers : (n_centers, n_features) IN.
    labels : (n_labelled,) IN.
    out : (n_labelled,) OUT.
    """
    cdef Py_ssize_t row
    with nogil:
        for row in range(labels.shape[0]):
            out[row] = distance(&points[row, 0], &centers[labels[row], 0], points.shape[1])
