"""What sites gain at given prices, from the float32 products of wide rows."""

import numpy as np


cdef extern from "wide_gains.h" nogil:
    enum: SUMS
    double product_gain(
        const float* entries, double factor, double power, const double* weights,
        const double* prices, Py_ssize_t n_rows, double* terms,
    )
    void add_product_gains(
        const float* entries, double factor, double power, double weight, double price,
        Py_ssize_t n_sites, double* gains,
    )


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
