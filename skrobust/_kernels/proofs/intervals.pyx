"""The costs of intervals of sorted values, and the most that one of them gains.

No cost is a difference of prefix sums, which a large offset or unequal weights reduce to noise.
Each is put together from terms that are not negative, so its error is a share of that cost alone.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs

cdef enum:
    # The values in a block. An interval inside one block is added up value by value.
    BLOCK = 16

# A share of a cost that exceeds its worst error, after the 50 merges that 2**35 values take.
cdef double WORST_ERROR = 1e-12
# A share of two terms that covers the rounding of a few operations on them.
cdef double ROUNDING = 1e-15


cdef inline Summary merged(Summary left, double gap, Summary right) noexcept nogil:
    """Join two neighbouring intervals, whose nearest values are `gap` apart."""
    cdef Summary both
    cdef double distance = left.after + gap + right.before, scale
    both.weight = left.weight + right.weight
    scale = distance / both.weight
    both.before = left.before + scale * right.weight
    both.after = right.after + scale * left.weight
    both.scatter = left.scatter + right.scatter + (scale * right.weight) * (distance * left.weight)
    return both


cdef Summary* summaries(double[:, ::1] array):
    return <Summary*> &array[0, 0]


@cython.final
cdef class Intervals:
    """The cost of any interval of some sorted values as one cluster.

    Parameters
    ----------
    values, weights : ndarray of shape (n_values,), IN
        The values in rising order, and their positive weights.
    power : int, IN
        1 or 2. A value costs its distance from the centre to this power.
    on_values : bool, IN
        Whether the centre must be one of the values. It must be True if `power` is 1.
    """

    def __init__(
        self, const double[::1] values, const double[::1] weights, int power, bint on_values
    ):
        cdef Py_ssize_t n_values = values.shape[0]
        self.values, self.weights, self.power, self.on_values = values, weights, power, on_values
        self.n_blocks = n_values // BLOCK
        cdef Py_ssize_t n_levels = int(self.n_blocks).bit_length()
        self.highest_bit = (np.frexp(np.arange(2**int(n_levels)) | 1)[1] - 1).astype(np.uint8)
        self.memory = np.empty((2 * n_values + n_levels * self.n_blocks, 4))
        self.heads = summaries(self.memory)
        self.tails, self.table = self.heads + n_values, self.heads + 2 * n_values
        scratch = np.empty((2 * self.n_blocks + 1, 4))
        cdef Summary* spare = summaries(scratch)
        with nogil:
            self.fill_blocks()
            self.fill_table(n_levels, spare, spare + self.n_blocks)

    cdef double gap(self, Py_ssize_t at) noexcept nogil:
        return self.values[at] - self.values[at - 1]

    cdef Summary single(self, Py_ssize_t at) noexcept nogil:
        cdef Summary one
        one.weight, one.before, one.after, one.scatter = self.weights[at], 0, 0, 0
        return one

    cdef void fill_blocks(self) noexcept nogil:
        cdef Py_ssize_t n_values = self.values.shape[0], at
        for at in range(n_values):
            self.heads[at] = self.single(at)
            if at % BLOCK > 0:
                self.heads[at] = merged(self.heads[at - 1], self.gap(at), self.heads[at])
        for at in range(n_values - 1, -1, -1):
            self.tails[at] = self.single(at)
            if (at + 1) % BLOCK > 0 and at + 1 < n_values:
                self.tails[at] = merged(self.tails[at], self.gap(at + 1), self.tails[at + 1])

    cdef void fill_table(self, Py_ssize_t n_levels, Summary* heads, Summary* tails) noexcept nogil:
        """Double the groups from level to level, so that an entry is one merge deeper in each."""
        cdef Py_ssize_t n_blocks = self.n_blocks, size = 1, level, block, middle
        cdef double gap
        for block in range(n_blocks):
            heads[block] = tails[block] = self.tails[block * BLOCK]
        for level in range(n_levels):
            for block in range(n_blocks):
                self.table[level * n_blocks + block] = (heads if block & size else tails)[block]
            middle = size
            while middle < n_blocks:
                gap = self.gap(middle * BLOCK)
                for block in range(middle - size, middle):
                    tails[block] = merged(tails[block], gap, tails[middle])
                for block in range(middle, min(middle + size, n_blocks)):
                    heads[block] = merged(heads[middle - 1], gap, heads[block])
                middle += 2 * size
            size *= 2

    cdef Summary summary(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        # The whole blocks in between.
        cdef Py_ssize_t first = start // BLOCK + 1, last = (stop - 1) // BLOCK - 1, at, level
        cdef Summary left, right
        if last < first - 1:
            left = self.single(start)
            for at in range(start + 1, stop):
                left = merged(left, self.gap(at), self.single(at))
            return left
        left, right, at = self.tails[start], self.heads[stop - 1], last + 1
        if first == last:
            left = merged(left, self.gap(first * BLOCK), self.tails[first * BLOCK])
        elif first < last:
            level = self.highest_bit[first ^ last]
            left = merged(left, self.gap(first * BLOCK), self.table[level * self.n_blocks + first])
            right = merged(self.table[level * self.n_blocks + last], self.gap(at * BLOCK), right)
            at = last >> level << level
        return merged(left, self.gap(at * BLOCK), right)

    cdef double cost(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t* center
    ) noexcept nogil:
        """Return the cost of an interval. On values, `center` is a guess and becomes the best."""
        if self.on_values:
            return self.cost_on_values(start, stop, center)
        return self.summary(start, stop).scatter

    cdef double cost_on_values(
        self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t* center
    ) noexcept nogil:
        """Find the first value from which a step to the next does not lower the cost."""
        cdef Py_ssize_t low = start - 1, high = stop - 1, step = 1
        cdef Py_ssize_t probe = max(min(center[0], high - 1), start)
        cdef Summary left, right
        cdef double gap, cost = 0
        cdef bint is_far_enough
        while high - low > 1:
            left, right = self.summary(start, probe + 1), self.summary(probe + 1, stop)
            gap = self.gap(probe + 1)
            if self.power == 1:
                is_far_enough = left.weight >= right.weight
            else:
                is_far_enough = (
                    left.weight * (left.after + gap / 2) >= right.weight * (right.before + gap / 2)
                )
            if is_far_enough:
                high, right.before = probe, right.before + gap
            else:
                low, left.after = probe, left.after + gap
            # The last probe is next to the best value, on one side of it or the other.
            cost = self.side(left, left.after) + self.side(right, right.before)
            probe = next_probe(probe, &step, low, high)
        center[0] = high
        return cost

    cdef double side(self, Summary part, double distance) noexcept nogil:
        """Return the cost of values that lie to one side of a centre, their mean so far from it."""
        if self.power == 1:
            return part.weight * distance
        return part.scatter + part.weight * distance * distance

    def clusters(self, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] stops):
        """Return the cost, the weight and the mean of each interval, and its best value's position.

        The positions mean nothing unless the centres are on values.

        Parameters
        ----------
        starts, stops : ndarray of shape (n_intervals,), IN
            The intervals, as in slices. None is empty.
        """
        cdef Py_ssize_t count = starts.shape[0], at, start, stop
        arrays = np.empty(count), np.empty(count), np.empty(count), np.empty(count, dtype=np.intp)
        cdef double[::1] costs = arrays[0], weights = arrays[1], means = arrays[2]
        cdef Py_ssize_t[::1] centers = arrays[3]
        cdef Summary whole
        with nogil:
            for at in range(count):
                start, stop = starts[at], stops[at]
                whole, centers[at] = self.summary(start, stop), (start + stop) // 2
                costs[at], weights[at] = self.cost(start, stop, &centers[at]), whole.weight
                if whole.before <= whole.after:
                    means[at] = self.values[start] + whole.before
                else:
                    means[at] = self.values[stop - 1] - whole.after
        return arrays


def bound_gains(
    Intervals intervals,
    const Py_ssize_t[::1] cuts,
    const Py_ssize_t[::1] firsts,
    const Py_ssize_t[::1] lasts,
    const double[::1] totals,
    double spread,
    Py_ssize_t stride,
    Py_ssize_t[::1] best_starts,
    double[::1] losses,
    double[::1] gains,
):
    """Bound the gain of the clusters that stop at the odd multiples of `stride`, among the cuts.

    A cluster gains the rise of `totals` over it, less its cost. This is one level of a divide and
    conquer: the strides are the powers of two, from the largest below n_cuts down to 1.

    Parameters
    ----------
    intervals : Intervals, IN
    cuts : ndarray of shape (n_cuts,), IN
        The positions at which clusters may start and stop, rising from 0 to n_values.
    firsts, lasts : ndarray of shape (n_cuts,), IN
        The first and the last cut at which a cluster may start, if it stops at each cut.
    totals : ndarray of shape (n_cuts,), IN
        Any finite numbers.
    spread : float, IN
        The largest of `totals` less the least. No cluster that costs more has a gain.
    stride : int, IN
    best_starts : ndarray of shape (n_cuts,), IN and OUT
        For each cut, the last start that may be the best. It is 0 before the first level.
    losses : ndarray of shape (n_cuts,), IN and OUT
        The most gain that later cuts miss by trying no start before that one. It is 0 at first.
    gains : ndarray of shape (n_cuts,), OUT
        No cluster that stops at the cut gains more, in spite of rounding. None is negative.
    """
    cdef Py_ssize_t n_cuts = cuts.shape[0], cut = stride, center = 0, start, last
    cdef double max_loss = 5 * (WORST_ERROR + 2 * ROUNDING) * spread
    cdef double rise, cost, gain, error, at_most, at_least, chosen
    with nogil:
        while cut < n_cuts:
            last = lasts[cut]
            if cut + stride < n_cuts:
                last = min(last, best_starts[cut + stride])
            at_most = at_least = chosen = -INFINITY
            for start in range(max(firsts[cut], best_starts[cut - stride]), last + 1):
                rise = totals[cut] - totals[start]
                cost = intervals.cost(cuts[start], cuts[cut], &center)
                gain, error = rise - cost, WORST_ERROR * cost + ROUNDING * (fabs(rise) + cost)
                at_most, at_least = max(at_most, gain + error), max(at_least, gain - error)
                if gain + error >= at_least:
                    best_starts[cut], chosen = start, gain - error
            gains[cut] = max(at_most, 0.0) + losses[cut - stride]
            losses[cut] = losses[cut - stride]
            if at_most > -2 * spread:  # or else none of these starts has a gain at a later cut
                losses[cut] += min(at_most - chosen, max_loss)
            cut += 2 * stride
