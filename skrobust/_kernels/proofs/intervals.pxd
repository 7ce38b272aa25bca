"""The declarations of intervals.pyx, for the kernel that searches among intervals."""

cimport cython


cdef struct Summary:
    double weight
    # The distances from the first value to the mean, and from the mean to the last value.
    double before
    double after
    # The weighted sum of squares about the mean.
    double scatter


cdef inline Py_ssize_t next_probe(
    Py_ssize_t probe, Py_ssize_t* step, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """Gallop on from a probe that has become `low` or `high`. Bisect once that overshoots."""
    probe += step[0] if probe == low else -step[0]
    step[0] = min(2 * step[0], high - low)
    return probe if low < probe < high else low + (high - low) // 2


@cython.final
cdef class Intervals:
    cdef const double[::1] values
    cdef const double[::1] weights
    cdef int power
    cdef bint on_values
    cdef Py_ssize_t n_blocks
    # From the start of its block to each value, and from each value to the end of its block.
    cdef Summary* heads
    cdef Summary* tails
    # A disjoint sparse table. At level h, blocks form groups of 2**h. The entry of a block reaches
    # from it to the end of its group if that is an even one, and else from the group's start to it.
    cdef Summary* table
    cdef const unsigned char[::1] highest_bit
    cdef object memory

    cdef double gap(self, Py_ssize_t at) noexcept nogil
    cdef Summary single(self, Py_ssize_t at) noexcept nogil
    cdef void fill_blocks(self) noexcept nogil
    cdef void fill_table(self, Py_ssize_t n_levels, Summary* heads, Summary* tails) noexcept nogil
    cdef Summary summary(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef double cost(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t* center) noexcept nogil
    cdef double cost_on_values(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t* center
    ) noexcept nogil
    cdef double side(self, Summary part, double distance) noexcept nogil
