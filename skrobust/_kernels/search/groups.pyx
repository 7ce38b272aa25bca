"""Simulated annealing on a partition into many small groups, from a table of pairwise costs."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t

cdef enum:
    NONE = -1
    # In a sweep, one group in this many is dissolved on trial, and as many are founded.
    RARITY = 8


cdef class Groups:
    """Rows in groups of `min_size` to `max_size`. The label -1 is dropped, and costs nothing.

    `table[a, b]` is the cost of row b at a centre on row a. A group's centre is its best member,
    or its mean if `has_means`, in which case the table holds squared Euclidean distances.
    `neighbours[a]` lists rows near a, the nearest first. `spare` more rows may be dropped.
    """

    cdef const double[:, ::1] table
    cdef const double[::1] weights
    cdef const Py_ssize_t[:, ::1] neighbours
    cdef Py_ssize_t[::1] label, sizes
    cdef Py_ssize_t[:, ::1] members, journal
    cdef double[::1] sums  # for each row, what its group costs at a centre on it
    cdef double[::1] costs, masses
    cdef Py_ssize_t min_size, max_size, spare, n_logged
    cdef bint has_means
    cdef uint64_t random
    cdef double heat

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
        self.journal = np.empty((max_size + 2, 2), dtype=np.intp)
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

    cdef inline Py_ssize_t below(self, Py_ssize_t bound) noexcept nogil:
        self.random = self.random * 6364136223846793005ULL + 1442695040888963407ULL
        return <Py_ssize_t>(((self.random >> 32) * <uint64_t>bound) >> 32)

    cdef inline bint accepts(self, double rise, double scale) noexcept nogil:
        """Decide on a rise in cost, where a row costs about `scale`."""
        scale *= self.heat
        if rise < -1e-10 * scale:
            return True
        return rise < 8 * scale and rise < -scale * log((self.below(1 << 20) + 1.0) / (1 << 20))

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
        self.journal[self.n_logged, 0], self.journal[self.n_logged, 1] = row, self.label[row]
        self.n_logged += 1
        return self.put(row, group)

    cdef void end_trial(self, bint keep) noexcept nogil:
        while self.n_logged > 0:
            self.n_logged -= 1
            if not keep:
                self.put(self.journal[self.n_logged, 0], self.journal[self.n_logged, 1])

    cdef inline double scale(self, Py_ssize_t group) noexcept nogil:
        return self.costs[group] / self.sizes[group]

    cdef inline bint has_surplus(self, Py_ssize_t group) noexcept nogil:
        return group == NONE or self.sizes[group] > self.min_size

    cdef void trade(self, Py_ssize_t row) noexcept nogil:
        """Try the row in a neighbour's group, alone or in exchange for one of its members."""
        cdef Py_ssize_t own = self.label[row], partner = NONE
        cdef Py_ssize_t rank = self.below(self.below(self.neighbours.shape[1]) + 1)
        cdef Py_ssize_t group = self.label[self.neighbours[row, rank]]
        if group == own or group == NONE:
            return
        if not (self.has_surplus(own) and self.sizes[group] < self.max_size and self.below(2)):
            partner = self.members[group, self.below(self.sizes[group])]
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
        cdef Py_ssize_t other = self.below(self.label.shape[0]), source = self.label[other]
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
            row, best, least = self.members[group, self.below(self.sizes[group])], NONE, INFINITY
            for rank in range(self.neighbours.shape[1]):
                other = self.label[self.neighbours[row, rank]]
                if other not in (NONE, group, best) and self.sizes[other] < self.max_size:
                    cost = self.change(other, NONE, row)
                    if cost < least:
                        best, least = other, cost
            if best == NONE:
                break
            rise += self.put_on_trial(row, best)
            if rise > self.costs[group] + 8 * self.heat * scale:
                break
        self.end_trial(self.sizes[group] == 0 and self.accepts(rise, scale))

    cdef void found(self, Py_ssize_t group, Py_ssize_t seed) noexcept nogil:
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

    def sweep(self, const double[::1] heats):
        """For each heat, try one trade for every row, and a few changes of whole groups."""
        cdef Py_ssize_t step, row, group, empty = NONE, n_rows = self.label.shape[0]
        with nogil:
            for step in range(heats.shape[0]):
                self.heat = heats[step]
                for row in range(n_rows):
                    group = self.label[row]
                    if self.spare > 0 and group != NONE and self.has_surplus(group):
                        self.put(row, NONE)
                    self.trade(row)
                for group in range(self.sizes.shape[0]):
                    if self.sizes[group] == 0:
                        empty = group
                    elif self.below(RARITY * self.min_size) == 0:
                        if empty != NONE and self.sizes[empty] == 0:
                            self.found(empty, self.members[group, self.below(self.sizes[group])])
                        self.dissolve(group)
