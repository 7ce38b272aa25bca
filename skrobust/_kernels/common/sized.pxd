"""The best sum over a set of an allowed size."""

from libc.math cimport INFINITY


cdef struct Subset:
    # A best set holds every value above `cutoff`, and `n_ties` of those equal to it.
    double total
    double cutoff
    Py_ssize_t n_ties


cdef inline Py_ssize_t move_above(
    double* values, Py_ssize_t start, Py_ssize_t stop, double pivot, bint with_ties
) noexcept nogil:
    """Move the values above `pivot` to the front of a range, and return where they end."""
    cdef Py_ssize_t position, end = start
    cdef double value
    for position in range(start, stop):
        value = values[position]
        values[position] = values[end]
        values[end] = value
        end += (value > pivot) | (with_ties & (value == pivot))
    return end


cdef inline double select_largest(
    double* values, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t end
) noexcept nogil:
    """Move the largest values of a range to before `end`, and return the least of them.

    The range is `values[start:stop]` (IN and OUT). It is required that start < end <= stop.
    """
    cdef Py_ssize_t split
    cdef double first, last, pivot
    while True:
        first, last = values[start], values[stop - 1]
        pivot = max(min(first, last), min(max(first, last), values[(start + stop) // 2]))
        split = move_above(values, start, stop, pivot, False)
        if split >= end:
            stop = split
            continue
        split = move_above(values, split, stop, pivot, True)
        if split >= end or split == start:  # only a NaN pivot makes no progress
            return pivot
        start = split


cdef inline Subset best_subset(
    double* values, Py_ssize_t n_values, Py_ssize_t min_size, Py_ssize_t max_size
) noexcept nogil:
    """Find the largest sum of `min_size` to `max_size` of the values.

    The `n_values` entries of `values` (IN and OUT) are reordered. The sum is -inf if there are too
    few of them. The time is linear on average.
    """
    cdef Subset best = Subset(0.0, 0.0, 0)
    if n_values < min_size:
        return Subset(-INFINITY, INFINITY, 0)
    cdef Py_ssize_t position, n_positive = move_above(values, 0, n_values, 0.0, False)
    cdef Py_ssize_t size = min(max(n_positive, min_size), max_size)
    if size > n_positive:
        best.cutoff = select_largest(values, n_positive, n_values, size)
    elif size < n_positive:
        best.cutoff = select_largest(values, 0, n_positive, size)
    for position in range(size):
        best.total += values[position]
        best.n_ties += values[position] == best.cutoff
    return best


cdef inline bint takes(Subset* subset, double value) noexcept nogil:
    """Tell whether the set holds this value.

    Ask only once for each value, since each tie that is taken is counted off in `subset`.
    """
    if value == subset.cutoff and subset.n_ties > 0:
        subset.n_ties -= 1
        return True
    return value > subset.cutoff
