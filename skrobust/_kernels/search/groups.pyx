"""Simulated annealing on a partition into many small groups, from a table of pairwise costs."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

cdef enum:
    NONE = -1
    # A sweep tries to dissolve one group in this many times the minimum size, and to create as many
    # new ones. These moves are slower than those of single rows.
    GROUP_MOVE_PERIOD = 8


cdef class Groups:
    """A partition of rows into groups of limited size, which `sweep` anneals.

    Parameters
    ----------
    table : ndarray of shape (n_rows, n_rows), IN
        `table[a, b]` is the cost of row b at a centre on row a.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    neighbours : ndarray of shape (n_rows, n_neighbours), IN
        The rows near each row, the nearest first.
    labels : ndarray of shape (n_rows,), IN
        The first group of each row, below `n_rows // min_size`. A row of label -1 is dropped, and
        costs nothing. The labels are copied.
    min_size, max_size : int, IN
        The least and the most rows of a group.
    spare : int, IN
        How many more rows may be dropped.
    has_means : bool, IN
        If true, a group's centre is its mean, and `table` must hold squared Euclidean distances.
        Otherwise its centre is its best member.
    seed : int, IN
        The seed of the random numbers.
    """

    cdef const double[:, ::1] table
    cdef const double[::1] weights
    cdef const Py_ssize_t[:, ::1] neighbours
    cdef Py_ssize_t[::1] label, sizes
    cdef Py_ssize_t[:, ::1] members, undo_log
    cdef double[::1] sums  # for each row, what its group costs at a centre on it
    cdef double[::1] costs, masses
    cdef Py_ssize_t min_size, max_size, spare, n_logged
    cdef bint has_means
    cdef uint64_t random
    cdef double temperature

    def __init__(
        self, table, weights, neighbours, labels, min_size, max_size, spare, has_means, seed
    ):
        self.table, self.weights, self.neighbours = table, weights, neighbours
        self.min_size, self.max_size, self.spare = min_size, max_size, spare
        self.has_means, self.random = has_means, seed
        n_groups = len(labels) // min_size
        self.label = np.array(labels, dtype=np.intp)
        self.sizes = np.zeros(n_groups, dtype=np.intp)
        self.members = np.empty((n_groups, max_size + 1), dtype=np.intp)
        self.undo_log = np.empty((max_size + 2, 2), dtype=np.intp)
        self.sums = np.zeros(len(labels))
        self.costs, self.masses = np.zeros((2, n_groups))
        cdef Py_ssize_t row, group
        for row in range(self.label.shape[0]):
            group = self.label[row]
            if group != NONE:
                self.members[group, self.sizes[group]] = row
                self.sizes[group] += 1
        for group in range(n_groups):
            self.refresh(group)

    @property
    def labels(self):
        return np.array(self.label)

    @property
    def objective(self):
        return float(np.sum(self.costs))

    cdef inline Py_ssize_t draw_below(self, Py_ssize_t bound) noexcept nogil:
        self.random = self.random * 6364136223846793005ULL + 1442695040888963407ULL
        return <Py_ssize_t>(((self.random >> 32) * <uint64_t>bound) >> 32)

    cdef inline bint accepts(self, double rise, double scale) noexcept nogil:
        """Apply the Metropolis rule to a rise in cost, where a row costs about `scale`."""
        scale *= self.temperature
        if rise < -1e-10 * scale:
            return True
        if not rise < 8 * scale:  # The chance is too small to be worth a random number.
            return False
        return rise < -scale * log((self.draw_below(1 << 20) + 1.0) / (1 << 20))

    cdef void refresh(self, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t* members = &self.members[group, 0]
        cdef Py_ssize_t first, second, row
        cdef double total, mass = 0, pairs = 0, least = INFINITY
        for first in range(self.sizes[group]):
            row, total = members[first], 0
            for second in range(self.sizes[group]):
                total += self.weights[members[second]] * self.table[row, members[second]]
            self.sums[row] = total
            mass += self.weights[row]
            pairs += self.weights[row] * total
            least = min(least, total)
        self.masses[group] = mass
        self.costs[group] = 0 if mass == 0 else pairs / (2 * mass) if self.has_means else least

    cdef double change(
        self, Py_ssize_t group, Py_ssize_t leaving, Py_ssize_t joining
    ) noexcept nogil:
        """Return the rise in a group's cost when a row leaves and one joins. Either may be NONE."""
        if group == NONE:
            return 0
        cdef Py_ssize_t* members = &self.members[group, 0]
        cdef double lost = 0 if leaving == NONE else self.weights[leaving]
        cdef double added = 0 if joining == NONE else self.weights[joining]
        cdef Py_ssize_t position, row, gone = max(leaving, 0), new = max(joining, 0)
        cdef double pairs, mass = added, total = 0, least = INFINITY
        for position in range(self.sizes[group]):
            row = members[position]
            if row != leaving:
                mass += self.weights[row]
                total += self.weights[row] * self.table[new, row]
                if not self.has_means:
                    pairs = added * self.table[row, new] - lost * self.table[row, gone]
                    least = min(least, self.sums[row] + pairs)
        if self.has_means:
            pairs = self.costs[group] * self.masses[group] - lost * self.sums[gone] + added * total
            return pairs / mass - self.costs[group]
        if joining != NONE:
            least = min(least, total + added * self.table[new, new])
        return least - self.costs[group]

    cdef double put(self, Py_ssize_t row, Py_ssize_t group) noexcept nogil:
        """Move a row whatever the limits, and return the rise in cost."""
        cdef Py_ssize_t position = 0, old = self.label[row]
        cdef double rise = 0
        self.label[row] = group
        self.spare += (old == NONE) - (group == NONE)
        if old != NONE:
            while self.members[old, position] != row:
                position += 1
            self.sizes[old] -= 1
            self.members[old, position] = self.members[old, self.sizes[old]]
            rise -= self.costs[old]
            self.refresh(old)
            rise += self.costs[old]
        if group != NONE:
            self.members[group, self.sizes[group]] = row
            self.sizes[group] += 1
            rise -= self.costs[group]
            self.refresh(group)
            rise += self.costs[group]
        return rise

    cdef double put_on_trial(self, Py_ssize_t row, Py_ssize_t group) noexcept nogil:
        self.undo_log[self.n_logged, 0] = row
        self.undo_log[self.n_logged, 1] = self.label[row]
        self.n_logged += 1
        return self.put(row, group)

    cdef void end_trial(self, bint keep) noexcept nogil:
        while self.n_logged > 0:
            self.n_logged -= 1
            if not keep:
                self.put(self.undo_log[self.n_logged, 0], self.undo_log[self.n_logged, 1])

    cdef inline double scale(self, Py_ssize_t group) noexcept nogil:
        return self.costs[group] / self.sizes[group]

    cdef inline bint has_surplus(self, Py_ssize_t group) noexcept nogil:
        return group == NONE or self.sizes[group] > self.min_size

    cdef void exchange(self, Py_ssize_t row) noexcept nogil:
        """Try the row in a neighbour's group, alone or in exchange for one of its members."""
        cdef Py_ssize_t own = self.label[row], partner = NONE
        cdef Py_ssize_t rank = self.draw_below(self.draw_below(self.neighbours.shape[1]) + 1)
        cdef Py_ssize_t group = self.label[self.neighbours[row, rank]]
        if group == own or group == NONE:
            return
        cdef bint can_move = self.has_surplus(own) and self.sizes[group] < self.max_size
        if not (can_move and self.draw_below(2)):
            partner = self.members[group, self.draw_below(self.sizes[group])]
        elif own == NONE:
            self.readmit(row, group)
            return
        cdef double rise = self.change(own, row, partner) + self.change(group, partner, row)
        if self.accepts(rise, min(self.scale(group), self.scale(group if own == NONE else own))):
            self.put(row, group)
            if partner != NONE:
                self.put(partner, own)

    cdef void readmit(self, Py_ssize_t row, Py_ssize_t group) noexcept nogil:
        """Try a dropped row in a group, and drop a row anywhere else instead."""
        cdef Py_ssize_t other = self.draw_below(self.label.shape[0]), source = self.label[other]
        if source != NONE and source != group and self.has_surplus(source):
            if self.accepts(
                self.change(group, NONE, row) + self.change(source, other, NONE), self.scale(group)
            ):
                self.put(row, group)
                self.put(other, NONE)

    cdef void dissolve(self, Py_ssize_t group) noexcept nogil:
        """Try to do without a group, by sending each member to the best group near it."""
        cdef double cost, least, rise = 0, scale = self.scale(group)
        cdef Py_ssize_t row, rank, other, best
        while self.sizes[group] > 0:
            row = self.members[group, self.draw_below(self.sizes[group])]
            best, least = NONE, INFINITY
            for rank in range(self.neighbours.shape[1]):
                other = self.label[self.neighbours[row, rank]]
                if other not in (NONE, group, best) and self.sizes[other] < self.max_size:
                    cost = self.change(other, NONE, row)
                    if cost < least:
                        best, least = other, cost
            if best == NONE:
                break
            rise += self.put_on_trial(row, best)
            if rise > self.costs[group] + 8 * self.temperature * scale:
                break
        self.end_trial(self.sizes[group] == 0 and self.accepts(rise, scale))

    cdef void create(self, Py_ssize_t group, Py_ssize_t seed) noexcept nogil:
        """Try to fill an empty group with rows near `seed` that their own groups can spare."""
        cdef Py_ssize_t rank, row
        cdef double rise = 0
        for rank in range(self.neighbours.shape[1]):
            row = self.neighbours[seed, rank]
            if self.label[row] not in (NONE, group) and self.has_surplus(self.label[row]):
                rise += self.put_on_trial(row, group)
                if self.sizes[group] == self.min_size:
                    self.end_trial(self.accepts(rise, self.scale(group)))
                    return
        self.end_trial(False)

    def sweep(self, const double[::1] temperatures):
        """At each temperature, try one move for every row and a few changes of whole groups.

        Parameters
        ----------
        temperatures : ndarray of shape (n_sweeps,), IN
            The temperature of each sweep, in units of a row's cost in the groups concerned.
        """
        cdef Py_ssize_t step, row, group, empty = NONE, n_rows = self.label.shape[0]
        with nogil:
            for step in range(temperatures.shape[0]):
                self.temperature = temperatures[step]
                for row in range(n_rows):
                    group = self.label[row]
                    if self.spare > 0 and group != NONE and self.has_surplus(group):
                        self.put(row, NONE)
                    self.exchange(row)
                for group in range(self.sizes.shape[0]):
                    if self.sizes[group] == 0:
                        empty = group
                    elif self.draw_below(GROUP_MOVE_PERIOD * self.min_size) == 0:
                        if empty != NONE and self.sizes[empty] == 0:
                            row = self.members[group, self.draw_below(self.sizes[group])]
                            self.create(empty, row)
                        self.dissolve(group)
