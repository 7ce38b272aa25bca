"""Pick the near pairs of a site and a row out of a float32 table."""

import numpy as np


cdef extern from *:
    """
    #include "vector.h"

    /* List the entries that are below their own limit, or below the one that they share. Few are,
     * so whole groups are ruled out first. */
    VECTORISED static ptrdiff_t below_either(const float *restrict entries,
                                             const float *restrict limits, float shared,
                                             ptrdiff_t length, int *restrict listed)
    {
        ptrdiff_t count = 0;
        for (ptrdiff_t first = 0; first < length; first += 16) {
            const ptrdiff_t last = first + 16 < length ? first + 16 : length;
            int n_below = 1;
            if (last - first == 16) {
                n_below = 0;
                UNROLL(1) for (int lane = 0; lane < 16; lane++)
                    n_below += (entries[first + lane] < limits[first + lane]) |
                               (entries[first + lane] < shared);
            }
            for (ptrdiff_t at = first; n_below > 0 && at < last; at++) {
                listed[count] = (int)at;
                count += (entries[at] < limits[at]) | (entries[at] < shared);
            }
        }
        return count;
    }
    """
    Py_ssize_t below_either(const float*, const float*, float, Py_ssize_t, int*) nogil


def near_pairs(
    const float[:, ::1] table,
    int first_site,
    int first_row,
    const float[::1] limits,
    bint is_mirrored,
):
    """Return the site, the row and the entry of each pair whose entry is below the row's limit.

    Parameters
    ----------
    table : ndarray of shape (n_sites, n_rows), IN
        A tile, which starts at `first_site` and `first_row`.
    limits : ndarray of shape (n_all_rows,), IN
        The limit of every row.
    is_mirrored : bool, IN
        Whether sites are rows, and the tile also stands for its mirror image.
    """
    size = (1 + is_mirrored) * table.shape[0] * table.shape[1] + 1
    cdef int[::1] sites = np.empty(size, dtype=np.intc), rows = np.empty(size, dtype=np.intc)
    cdef float[::1] entries = np.empty(size, dtype=np.float32)
    cdef int[::1] listed = np.empty(table.shape[1] + 1, dtype=np.intc)
    cdef Py_ssize_t position, at, length, count = 0
    cdef int site, row
    cdef float entry, shared = -np.inf
    with nogil:
        for position in range(table.shape[0]):
            site = first_site + position
            if is_mirrored:
                shared = limits[site]
            length = below_either(
                &table[position, 0], &limits[first_row], shared, table.shape[1], &listed[0]
            )
            for at in range(length):
                row, entry = first_row + listed[at], table[position, listed[at]]
                sites[count], rows[count], entries[count] = site, row, entry
                count += entry < limits[row]
                sites[count], rows[count], entries[count] = row, site, entry
                count += entry < shared
    return np.array(sites[:count]), np.array(rows[:count]), np.array(entries[:count])
