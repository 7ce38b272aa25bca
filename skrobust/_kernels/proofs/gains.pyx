"""What sites gain at given prices, from a table of costs or from each site's list of rows.

A row's value at a site is its weight times its price less its cost. A site gains the largest sum of
values over a set of rows whose load it allows. The list of site i is
`rows[starts[i]:starts[i + 1]]`.
"""

import numpy as np

from libc.math cimport INFINITY, ceil, floor

from ..common.knapsack cimport Item, best_load
from ..common.sized cimport Subset, best_subset, select_largest, takes


cdef extern from "gains.h" nogil:
    double dense_gain(
        const double* costs, const double* weights, const double* prices, Py_ssize_t n_rows
    )
    double listed_gain(
        const int* rows, const double* costs, const double* prices, Py_ssize_t length
    )


cdef class Loads:
    """The loads that some sites allow, and room to find their best sets on one thread.

    Parameters
    ----------
    min_loads, max_loads : ndarray of shape (n_sites,), IN
        The limits on each site's sum of demands.
    demands : ndarray of shape (n_rows,), IN
        The demand of each row.
    """

    cdef const double[::1] min_loads, max_loads, demands
    cdef double[::1] values, reordered
    cdef unsigned char[::1] items
    cdef bint counts_rows

    def __init__(self, min_loads, max_loads, demands):
        self.min_loads, self.max_loads, self.demands = min_loads, max_loads, demands
        self.counts_rows = np.all(demands == 1)
        self.values, self.reordered = np.empty((2, len(demands)))
        self.items = np.empty((len(demands) + 1) * sizeof(Item), dtype=np.uint8)

    cdef inline bint allows_any(self, Py_ssize_t site, Py_ssize_t length) noexcept nogil:
        """Tell whether the site may take any set of so many rows."""
        cdef double most = length if self.counts_rows else INFINITY
        return self.min_loads[site] <= 0 and self.max_loads[site] >= most

    cdef double gain(
        self, Py_ssize_t site, const int* rows, Py_ssize_t length, double* cover
    ) noexcept nogil:
        """Return the gain from the first `length` of `values`, which are those of `rows`.

        The best set is added to `cover`, unless that is NULL.
        """
        cdef double least = self.min_loads[site], most = self.max_loads[site]
        cdef double* values = &self.values[0]
        cdef Py_ssize_t entry
        cdef Subset subset
        if not self.counts_rows:
            return best_load(
                values, rows, length, &self.demands[0], least, most, <Item*>&self.items[0], cover
            )
        least, most = max(ceil(least), 0.0), floor(min(most, <double>length))
        if least > most:
            return -INFINITY
        if most == 0:
            return 0.0
        if cover == NULL:
            return best_subset(values, length, <Py_ssize_t>least, <Py_ssize_t>most).total
        for entry in range(length):
            self.reordered[entry] = values[entry]
        subset = best_subset(&self.reordered[0], length, <Py_ssize_t>least, <Py_ssize_t>most)
        for entry in range(length):
            cover[rows[entry]] += takes(&subset, values[entry])
        return subset.total


def table_gains(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] prices,
    Loads loads,
    double[::1] out,
):
    """Compute the gain of each site from a table of costs.

    Parameters
    ----------
    costs : ndarray of shape (n_sites, n_rows), IN
        The cost of each row at each site.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    prices : ndarray of shape (n_rows,), IN
        The price of each row.
    loads : Loads, IN
        What the sites allow.
    out : ndarray of shape (n_sites,), OUT
        The gain of each site.
    """
    cdef Py_ssize_t site, row, n_rows = costs.shape[1]
    cdef int[::1] rows = np.arange(n_rows, dtype=np.intc)
    cdef double* values = &loads.values[0]
    with nogil:
        for site in range(costs.shape[0]):
            if loads.allows_any(site, n_rows):
                out[site] = dense_gain(&costs[site, 0], &weights[0], &prices[0], n_rows)
                continue
            for row in range(n_rows):
                values[row] = weights[row] * (prices[row] - costs[site, row])
            out[site] = loads.gain(site, &rows[0], n_rows, NULL)


def list_rows(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] floors,
    const double[::1] ceilings,
    Py_ssize_t min_size,
    Py_ssize_t[::1] lengths,
    int[::1] rows,
    double[::1] listed_costs,
):
    """List the rows that each site may take at prices between `floors` and `ceilings`.

    Parameters
    ----------
    costs : ndarray of shape (n_sites, n_rows), IN
        The cost of each row at each site.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    floors, ceilings : ndarray of shape (n_rows,), IN
        The least and the greatest price of each row.
    min_size : int, IN
        The least number of rows in a cluster, or 0.
    lengths : ndarray of shape (n_sites,), OUT
        The length of each site's list.
    rows : ndarray of shape (n_sites * n_rows,), OUT
        The lists, one after the other. Entries past `lengths.sum()` have no meaning.
    listed_costs : ndarray of shape (n_sites * n_rows,), OUT
        The weighted cost of each listed row.
    """
    cdef Py_ssize_t site, row, start, end = 0, n_rows = costs.shape[1]
    cdef double[::1] values = np.empty(n_rows)
    cdef double worst
    with nogil:
        for site in range(costs.shape[0]):
            start, worst = end, 1.0
            if min_size > 0:
                # At any allowed prices, `min_size` rows have a value of at least `worst`.
                for row in range(n_rows):
                    values[row] = weights[row] * (floors[row] - costs[site, row])
                worst = select_largest(&values[0], 0, n_rows, min(min_size, n_rows))
            if worst > 0:
                for row in range(n_rows):
                    rows[end] = <int>row
                    end += costs[site, row] < ceilings[row]
            else:
                for row in range(n_rows):
                    rows[end] = <int>row
                    end += weights[row] * (ceilings[row] - costs[site, row]) >= worst
            lengths[site] = end - start
            for row in range(start, end):
                listed_costs[row] = weights[rows[row]] * costs[site, rows[row]]


def list_gains(
    const Py_ssize_t[::1] starts,
    const int[::1] rows,
    const double[::1] costs,
    const double[::1] prices,
    Loads loads,
    const Py_ssize_t[::1] sites,
    double[::1] out,
    double[::1] cover=None,
):
    """Compute the gains of some sites from their lists of rows.

    Parameters
    ----------
    starts : ndarray of shape (n_sites + 1,), IN
        Where the list of each site starts, and where the last one ends.
    rows : ndarray of shape (n_pairs,), IN
        The rows of all lists. No list holds a row twice.
    costs : ndarray of shape (n_pairs,), IN
        The weighted cost of each listed row at the site of its list.
    prices : ndarray of shape (n_rows,), IN
        The price of each row times its weight.
    loads : Loads, IN
        What all the sites allow.
    sites : ndarray of shape (n_chosen,), IN
        The sites to look at.
    out : ndarray of shape (n_sites,), OUT
        The gain of each of `sites`. Other entries stay as they are.
    cover : ndarray of shape (n_rows,), IN and OUT, optional
        Each row's entry grows by the number of `sites` that take it into their best set.
    """
    cdef Py_ssize_t position, site, entry, start, length
    cdef double* values = &loads.values[0]
    cdef double* counts = NULL if cover is None else &cover[0]
    with nogil:
        for position in range(sites.shape[0]):
            site = sites[position]
            start, length = starts[site], starts[site + 1] - starts[site]
            if not loads.allows_any(site, length):
                for entry in range(length):
                    values[entry] = prices[rows[start + entry]] - costs[start + entry]
                out[site] = loads.gain(site, &rows[start], length, counts)
                continue
            out[site] = listed_gain(&rows[start], &costs[start], &prices[0], length)
            if counts != NULL:
                for entry in range(start, start + length):
                    counts[rows[entry]] += prices[rows[entry]] > costs[entry]
