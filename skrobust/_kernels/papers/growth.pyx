"""The dual growth of Jain and Vazirani, and the rows that tight sites share.

At time t a row's price is max(floor, min(t, cap)). A site's gain is the weighted sum of what the
prices exceed its costs by. When the gain reaches the opening cost the site is tight, and it caps
each row at the moment when the row's price covers its cost there.
"""

import numpy as np

from libc.math cimport INFINITY


cdef extern from "growth.h" nogil:
    enum: LANES

    ctypedef struct Rows:
        Py_ssize_t count
        const double* weights
        const double* floors
        const double* caps
        double* starts
        double* rates

    double tight_time(const double* costs, Rows rows, double opening_cost, double now)


def grow(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] floors,
    double[::1] caps,
    const double[::1] opening_costs,
    double since,
    double until,
):
    """Let the prices grow from one time to another, and return the sites that become tight.

    A lower cap can only delay a site. So a site's time is computed again only when it is the
    earliest in the heap.

    Parameters
    ----------
    costs : ndarray of shape (n_sites, n_rows), IN
        The cost of each row at each site.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    floors : ndarray of shape (n_rows,), IN
        The least price of each row.
    caps : ndarray of shape (n_rows,), IN and OUT
        The greatest price of each row. It is lowered as sites become tight.
    opening_costs : ndarray of shape (n_sites,), IN
        The gain at which each site is tight.
    since, until : float, IN
        The times at which the growth starts and ends.

    Returns
    -------
    tight : ndarray of shape (n_tight,)
        The sites in the order in which they became tight.
    """
    cdef Py_ssize_t n_sites = costs.shape[0], n_rows = costs.shape[1]
    cdef Py_ssize_t[::1] tight = np.empty(n_sites, dtype=np.intp)
    cdef Py_ssize_t[::1] waiting = np.arange(n_sites, dtype=np.intp)
    cdef double[::1] times = np.full(n_sites, since)
    cdef double[::1] starts = np.zeros(n_rows + LANES), rates = np.zeros(n_rows + LANES)
    cdef Rows rows = Rows(n_rows, &weights[0], &floors[0], &caps[0], &starts[0], &rates[0])
    cdef Py_ssize_t site, row, n_tight = 0
    cdef double now
    with nogil:
        while times[waiting[0]] < until:
            site = waiting[0]
            now = times[site]
            times[site] = tight_time(&costs[site, 0], rows, opening_costs[site], now)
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
    """Mark the pairs of sites that some row pays both of.

    Parameters
    ----------
    pays : ndarray of shape (n_rows, n_sites), IN
        Whether each row pays towards each site.
    shared : ndarray of shape (n_sites, n_sites), IN and OUT
        The entries of such pairs are set, and the others are left as they are.
    """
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
