"""The dual growth of Jain and Vazirani, and the rows that tight sites share.

At time t a row's price is max(floor, min(t, cap)). A site's gain is the weighted sum of what the
prices exceed its costs by. When the gain reaches the opening cost the site is tight, and it caps
each row at the moment when the row's price covers its cost there.
"""

import numpy as np

from libc.math cimport INFINITY


cdef struct Rows:
    Py_ssize_t count
    const double* weights
    const double* floors
    double* caps
    Py_ssize_t* rising
    double* starts


cdef double tight_time(const double* costs, Rows* rows, double owed, double now) noexcept nogil:
    """Return a time before which the site is not tight. It is `now` only if it is tight now."""
    cdef Py_ssize_t row, position, n_near = 0, n_rising = 0, n_kept
    cdef double start, weight, inside, time, room = 0, rate = 0, moment = 0
    for row in range(rows.count):
        rows.rising[n_near] = row
        n_near += costs[row] < max(rows.caps[row], rows.floors[row])
    for position in range(n_near):
        row = rows.rising[position]
        start, weight = max(costs[row], rows.floors[row]), rows.weights[row]
        if rows.caps[row] <= max(now, start):
            owed -= weight * (max(rows.caps[row], start) - costs[row])
        else:
            owed -= weight * (start - costs[row])
            room += weight * (rows.caps[row] - start)
            rate += weight
            moment += weight * start
            rows.rising[n_rising], rows.starts[n_rising] = row, start
            n_rising += 1
    if n_rising == 0 or room < owed:
        return INFINITY
    # Newton's method from above (Michelot) finds where the rising rows pay the rest, with no sort.
    while True:
        time = (owed + moment) / rate
        n_kept, rate, moment = 0, 0, 0
        for position in range(n_rising):
            row, start = rows.rising[position], rows.starts[position]
            rows.rising[n_kept], rows.starts[n_kept] = row, start
            n_kept += start <= time
            inside = start <= time
            weight = inside * rows.weights[row]
            rate += weight
            moment += weight * start
        if n_kept == n_rising or n_kept == 0:
            return max(time, now)
        n_rising = n_kept


def grow(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] floors,
    double[::1] caps,
    double opening_cost,
    double since,
    double until,
):
    """Lower `caps` as sites become tight from `since` to `until`, and return those in order.

    Caps only delay a site, so its time is recomputed only when it is the earliest in the heap.
    """
    cdef Py_ssize_t n_sites = costs.shape[0], n_rows = costs.shape[1]
    cdef Py_ssize_t[::1] tight = np.empty(n_sites, dtype=np.intp)
    cdef Py_ssize_t[::1] waiting = np.arange(n_sites, dtype=np.intp)
    cdef double[::1] times = np.full(n_sites, since)
    cdef Py_ssize_t[::1] rising = np.empty(n_rows, dtype=np.intp)
    cdef double[::1] starts = np.empty(n_rows)
    cdef Rows rows = Rows(n_rows, &weights[0], &floors[0], &caps[0], &rising[0], &starts[0])
    cdef Py_ssize_t site, row, n_tight = 0
    cdef double now
    with nogil:
        while times[waiting[0]] < until:
            site = waiting[0]
            now = times[site]
            times[site] = tight_time(&costs[site, 0], &rows, opening_cost, now)
            if times[site] == now:
                tight[n_tight], times[site] = site, INFINITY
                n_tight += 1
                for row in range(n_rows):
                    caps[row] = min(caps[row], max(now, costs[site, row]))
            sift_down(&waiting[0], n_sites, &times[0])
    return np.asarray(tight[:n_tight])


cdef inline bint is_earlier(Py_ssize_t site, Py_ssize_t other, const double* times) noexcept nogil:
    return times[site] < times[other] or (times[site] == times[other] and site < other)


cdef void sift_down(Py_ssize_t* heap, Py_ssize_t size, const double* times) noexcept nogil:
    cdef Py_ssize_t site = heap[0], parent = 0, child = 1
    while child < size:
        child += child + 1 < size and is_earlier(heap[child + 1], heap[child], times)
        if not is_earlier(heap[child], site, times):
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = site


def mark_shared(const unsigned char[:, ::1] pays, unsigned char[:, ::1] shared):
    """Set `shared[site, other]` where some row pays both. `pays` is of shape (n_rows, n_sites)."""
    cdef Py_ssize_t row, site, other, n_sites = pays.shape[1]
    cdef const unsigned char* paid
    cdef unsigned char* marks
    with nogil:
        for row in range(pays.shape[0]):
            paid = &pays[row, 0]
            for site in range(n_sites):
                if paid[site]:
                    marks = &shared[site, 0]
                    for other in range(n_sites):
                        marks[other] |= paid[other]
