"""Read costs out of a table of distances."""

import numpy as np

from cython cimport floating


cdef enum:
    # The rows that are read side by side, so that their waits for memory overlap.
    TILE = 16


cdef bint are_below(const Py_ssize_t[:] indices, size_t end) noexcept:
    cdef Py_ssize_t position
    for position in range(indices.shape[0]):
        if <size_t>indices[position] >= end:
            return False
    return True


def read_costs(
    const floating[:, :] distances,  # (n, m) IN
    const Py_ssize_t[:] rows,  # (n_rows,) IN
    const Py_ssize_t[:] sites,  # (n_sites,) IN
    bint squared,
):
    """Return `costs[site, row]`. A distance that rounding made negative costs 0."""
    cdef Py_ssize_t tile, site, row, n_rows = rows.shape[0]
    cdef double distance
    cdef double[:, ::1] costs
    if not (are_below(rows, distances.shape[0]) and are_below(sites, distances.shape[1])):
        raise IndexError("A row or a site is not in the table of distances.")
    costs = table = np.empty((sites.shape[0], n_rows))
    with nogil:
        for tile in range((n_rows + TILE - 1) // TILE):
            for site in range(sites.shape[0]):
                for row in range(tile * TILE, min((tile + 1) * TILE, n_rows)):
                    distance = distances[rows[row], sites[site]]
                    distance = 0.0 if distance < 0 else distance
                    costs[site, row] = distance * distance if squared else distance
    return table
