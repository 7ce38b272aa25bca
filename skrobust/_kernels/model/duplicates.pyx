"""Find equal rows with a hash table."""

import numpy as np

from cython cimport floating
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline bint differ(
    const floating* first, const floating* second, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t position
    for position in range(length):
        if first[position] != second[position]:
            return True
    return False


def group_equal_rows(const floating[:, ::1] X):
    """Group the rows that are equal.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_features), IN
        The rows, in float32 or float64.

    Returns
    -------
    firsts : ndarray of shape (n_groups,)
        The first row of each group, in rising order.
    groups : ndarray of shape (n_rows,)
        The group of each row.
    """
    cdef Py_ssize_t size = 2 << int(X.shape[0]).bit_length(), row, feature, slot, count = 0
    firsts, groups = np.empty((2, X.shape[0]), dtype=np.intp)
    cdef Py_ssize_t[::1] first = firsts, group = groups, table = np.zeros(size, dtype=np.intp)
    cdef uint64_t code, bits = 0
    cdef floating value
    with nogil:
        for row in range(X.shape[0]):
            code = 0
            for feature in range(X.shape[1]):
                value = X[row, feature] + 0  # turns -0.0 into 0.0
                memcpy(&bits, &value, sizeof(floating))
                code = (code ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
                code ^= code >> 29
            slot = code & (size - 1)
            # The table holds set numbers plus one, so that zero means empty.
            while table[slot] and differ(&X[first[table[slot] - 1], 0], &X[row, 0], X.shape[1]):
                slot = (slot + 1) & (size - 1)
            if not table[slot]:
                first[count] = row
                count += 1
                table[slot] = count
            group[row] = table[slot] - 1
    return firsts[:count], groups
