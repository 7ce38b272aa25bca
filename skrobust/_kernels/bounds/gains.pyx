"""What sites gain at given prices, from a table of costs or from each site's list of rows.

Site i's list is `rows[starts[i]:starts[i + 1]]`. Costs and prices that go with lists are already
multiplied by the weights. A site takes `min_size` to `max_size` rows.
"""

import numpy as np

from ..common.sized cimport Subset, best_subset, select_largest, takes


cdef extern from "gains.h" nogil:
    double dense_gain(
        const double* costs, const double* weights, const double* prices, Py_ssize_t n_rows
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
    """Fill in the gain of each site of `costs[site, row]`."""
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

    The lists need room for the whole table.
    """
    cdef Py_ssize_t site, row, start, end = 0, n_rows = costs.shape[1]
    cdef double[::1] values = np.empty(n_rows)
    cdef double worst
    with nogil:
        for site in range(costs.shape[0]):
            start, worst = end, 1.0
            if min_size > 0:  # so many rows are always worth `worst` or more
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
    """Fill in the gain of each site."""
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
    """Add to `cover` the number of `sites` that take each row."""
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
