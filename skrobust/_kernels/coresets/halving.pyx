"""Cut groups of rows in few dimensions into cells of about equal scatter."""

import numpy as np

from libc.math cimport pow


cdef struct Cell:
    # Its rows are a range of `order`. It is to be cut into about `share` cells.
    Py_ssize_t start, stop
    double share
    # The axis of most scatter, and the mean along it.
    Py_ssize_t axis
    double mean


cdef double measure(
    Cell* cell, const double[:, ::1] X, const double* weights, const Py_ssize_t* order
) noexcept nogil:
    """Find where to cut a cell, and return a number in proportion to the cells that it deserves.

    In m cells and d axes, the scatter falls as m to the power -2 / d.
    """
    cdef Py_ssize_t axis, position, n_axes = X.shape[1]
    cdef double origin, step, weight, mass, moment, scatter, most = 0, total = 0
    cell.axis = -1
    for axis in range(n_axes):
        origin, mass, moment, scatter = X[order[cell.start], axis], 0, 0, 0
        for position in range(cell.start, cell.stop):
            step, weight = X[order[position], axis] - origin, weights[order[position]]
            mass += weight
            moment += weight * step
            scatter += weight * step * step
        scatter -= moment / mass * moment
        total += max(scatter, 0.0)
        if scatter > most:
            most, cell.axis, cell.mean = scatter, axis, origin + moment / mass
    return pow(total, n_axes / (n_axes + 2.0))


def halve_groups(
    const double[:, ::1] X,
    const double[::1] weights,
    Py_ssize_t[::1] order,
    const Py_ssize_t[::1] ends,
    double n_cells,
    Py_ssize_t[::1] labels,
):
    """Cut each group at its mean across its widest axis, and so on, into about `n_cells` in all.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_axes), IN
        The rows.
    weights : ndarray of shape (n_rows,), IN
        The positive weight of each row.
    order : ndarray of shape (n_rows,), IN and OUT
        The rows of one group after another. They are reordered within each group.
    ends : ndarray of shape (n_groups + 1,), IN
        Where each group starts in `order`, and where the last ends. No group may be empty.
    n_cells : float, IN
        The number of cells that is wanted.
    labels : ndarray of shape (n_rows,), OUT
        The cell of each row. The cells are numbered from 0, and none is empty.
    """
    cdef unsigned char[::1] memory = np.empty((len(X) + 1) * sizeof(Cell), dtype=np.uint8)
    cdef Cell* cells = <Cell*>&memory[0]
    cdef Cell* cell
    cdef Py_ssize_t label = 0, position, middle, row, count = ends.shape[0] - 1
    cdef double below, above, total = 0
    with nogil:
        for position in range(count):
            cell = &cells[position]
            cell.start, cell.stop = ends[position], ends[position + 1]
            cell.share = measure(cell, X, &weights[0], &order[0])
            total += cell.share
        for position in range(count):
            cells[position].share *= n_cells / total

        while label < count:
            cell = &cells[label]
            middle = cell.start
            if cell.share >= 1.5 and cell.axis >= 0:
                for position in range(cell.start, cell.stop):
                    row = order[position]
                    order[position], order[middle] = order[middle], row
                    middle += X[row, cell.axis] < cell.mean
            if cell.start < middle < cell.stop:
                cells[count].start, cells[count].stop, cell.stop = middle, cell.stop, middle
                below = measure(cell, X, &weights[0], &order[0])
                above = measure(&cells[count], X, &weights[0], &order[0])
                cells[count].share = cell.share * above / (below + above) if above > 0 else 0
                cell.share -= cells[count].share
                count += 1
            else:
                for position in range(cell.start, cell.stop):
                    labels[order[position]] = label
                label += 1
