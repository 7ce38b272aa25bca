"""What sites gain at given prices, from a table of costs or from each site's list of rows.

A row's value at a site is its weight times its price less its cost. A site gains the largest sum of
values over a set of `min_size` to `max_size` rows. The list of site i is `rows[starts[i]:starts[i +
1]]`.
"""

import numpy as np

from ..common.sized cimport Subset, best_subset, select_largest, takes


cdef extern from "gains.h" nogil:
    double dense_gain(
        const double* costs, const double* weights, const double* prices, Py_ssize_t n_rows
    )
    enum: SUMS
    double product_gain(
        const float* entries, double factor, double power, const double* weights,
        const double* prices, Py_ssize_t n_rows, double* terms,
    )
    void add_product_gains(
        const float* entries, double factor, double power, double weight, double price,
        Py_ssize_t n_sites, double* gains,
    )
    double listed_gain(
        const int* rows, const double* costs, const double* prices, Py_ssize_t length
    )


cdef inline Subset dense_subset(
    const double* costs,
    const double* weights,
    const double* prices,
    Py_ssize_t n_rows,
    Py_ssize_t min_size,
    Py_ssize_t max_size,
    double* values,
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(n_rows):
        values[row] = weights[row] * (prices[row] - costs[row])
    return best_subset(values, n_rows, min_size, max_size)


cdef inline Subset listed_subset(
    const int* rows,
    const double* costs,
    const double* prices,
    Py_ssize_t length,
    Py_ssize_t min_size,
    Py_ssize_t max_size,
    double* values,
) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(length):
        values[entry] = prices[rows[entry]] - costs[entry]
    return best_subset(values, length, min_size, max_size)


def table_gains(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] prices,
    Py_ssize_t min_size,
    Py_ssize_t max_size,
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
    min_size, max_size : int, IN
        The least and the most rows of a cluster. A minimum of 0 means that there is none.
    out : ndarray of shape (n_sites,), OUT
        The gain of each site.
    """
    cdef Py_ssize_t site, n_rows = costs.shape[1]
    cdef double[::1] values = np.empty(n_rows)
    with nogil:
        for site in range(costs.shape[0]):
            if min_size == 0 and max_size >= n_rows:
                out[site] = dense_gain(&costs[site, 0], &weights[0], &prices[0], n_rows)
            else:
                out[site] = dense_subset(
                    &costs[site, 0], &weights[0], &prices[0], n_rows, min_size, max_size, &values[0]
                ).total


def add_row_gains(
    const float[:, ::1] table,
    double factor,
    double power,
    const double[::1] weights,
    const double[::1] prices,
    double[::1] gains,
):
    """Add to the gains of some sites what some rows give them, with no size limits.

    Parameters
    ----------
    table : ndarray of shape (n_sites, n_rows), IN
        A cost is `max(factor * entry, 0) ** power`, and `power` is 1/2, 1 or 2.
    weights, prices : ndarray of shape (n_rows,), IN
        Those of the rows.
    gains : ndarray of shape (n_sites,), IN and OUT
        The gain of each site.
    """
    cdef Py_ssize_t site, n_rows = table.shape[1]
    cdef double[::1] terms = np.zeros(n_rows + SUMS)
    with nogil:
        for site in range(table.shape[0]):
            gains[site] += product_gain(
                &table[site, 0], factor, power, &weights[0], &prices[0], n_rows, &terms[0]
            )


def add_column_gains(
    const float[:, ::1] table,
    double factor,
    double power,
    const double[::1] weights,
    const double[::1] prices,
    double[::1] gains,
):
    """Do as `add_row_gains`, from a table of shape (n_rows, n_sites)."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(table.shape[0]):
            add_product_gains(
                &table[row, 0], factor, power, weights[row], prices[row], table.shape[1], &gains[0]
            )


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
    Py_ssize_t min_size,
    Py_ssize_t max_size,
    double[::1] out,
):
    """Compute the gain of each site from its list of rows.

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
    min_size, max_size : int, IN
        The least and the most rows of a cluster. A minimum of 0 means that there is none.
    out : ndarray of shape (n_sites,), OUT
        The gain of each site.
    """
    cdef Py_ssize_t site, start, length
    cdef double[::1] values = np.empty(prices.shape[0])
    with nogil:
        for site in range(out.shape[0]):
            start, length = starts[site], starts[site + 1] - starts[site]
            if min_size == 0 and max_size >= length:
                out[site] = listed_gain(&rows[start], &costs[start], &prices[0], length)
            else:
                out[site] = listed_subset(
                    &rows[start], &costs[start], &prices[0], length, min_size, max_size, &values[0]
                ).total


def count_cover(
    const Py_ssize_t[::1] starts,
    const int[::1] rows,
    const double[::1] costs,
    const double[::1] prices,
    Py_ssize_t min_size,
    Py_ssize_t max_size,
    const Py_ssize_t[::1] sites,
    double[::1] cover,
):
    """Count for each row how many of the given sites take it into their best cluster.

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
    min_size, max_size : int, IN
        The least and the most rows of a cluster. A minimum of 0 means that there is none.
    sites : ndarray of shape (n_chosen,), IN
        The sites to count.
    cover : ndarray of shape (n_rows,), IN and OUT
        The counts are added to this.
    """
    cdef Py_ssize_t position, entry, start, length
    cdef double[::1] values = np.empty(prices.shape[0])
    cdef Subset subset
    with nogil:
        for position in range(sites.shape[0]):
            start = starts[sites[position]]
            length = starts[sites[position] + 1] - start
            if min_size == 0 and max_size >= length:
                for entry in range(start, start + length):
                    cover[rows[entry]] += prices[rows[entry]] > costs[entry]
                continue
            subset = listed_subset(
                &rows[start], &costs[start], &prices[0], length, min_size, max_size, &values[0]
            )
            for entry in range(start, start + length):
                cover[rows[entry]] += takes(&subset, prices[rows[entry]] - costs[entry])
