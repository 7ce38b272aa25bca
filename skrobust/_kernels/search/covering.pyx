"""Cover rows with a given number of sites, by a local search that weights the rows.

A step takes a random uncovered row, and prices the swap of each of its sites for the best open one.
It makes the best swap if that leaves less weight uncovered, and otherwise raises the row's weight.
This follows Zhang, Lü, Su, Li, Fang and Ma, "Vertex weighting-based tabu search for p-center
problem".

Some rows may stay uncovered. Weights then rise only up to a ceiling, which is the Lagrangian
multiplier of that budget: it rises while the uncovered rows that have reached it exceed the budget.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

# A weight has reached the ceiling if only rounding keeps it below.
cdef double NEARLY = 1 - 1e-9


cdef struct Swap:
    int opened, closed
    double rise


cdef class RowWeighting:
    """Open sites, the weight that each of them alone covers, and the best sites so far.

    Parameters
    ----------
    by_site : (starts, rows), IN
        Site i covers `rows[starts[i]:starts[i + 1]]`.
    by_row : (starts, sites), IN
        The same pairs by rows. Every row has a site.
    sizes : ndarray of shape (n_rows,), IN
        What each row takes of the `budget` while it is uncovered.
    weights : ndarray of shape (n_rows,), IN and OUT
        The weight of each row, at least its size.
    ceiling : float, IN
        The greatest weight of a row for each unit of its size.
    centers : ndarray of shape (n_centers,), IN
        The sites that are open at first, all different. Some close or open to make them `count`.
    """

    cdef const int[::1] starts, rows, row_starts, sites
    cdef const double[::1] sizes
    # `shared` is the part of an open site's loss that the site being priced covers too.
    cdef double[::1] weights, losses, shared
    # `owners` is the exclusive or of a row's open slots, and so names the slot if there is one.
    cdef int[::1] n_covers, owners, uncovered, places, slots, best_slots
    cdef Py_ssize_t n_uncovered
    cdef double budget
    cdef readonly double ceiling, least_uncovered
    cdef readonly long long work

    def __init__(self, by_site, by_row, sizes, budget, weights, ceiling, centers, count):
        cdef Py_ssize_t slot, n_slots = max(count, len(centers))
        self.starts, self.rows = by_site
        self.row_starts, self.sites = by_row
        self.sizes, self.budget, self.weights, self.ceiling = sizes, budget, weights, ceiling
        self.n_covers, self.owners = np.zeros((2, len(sizes)), np.intc)
        self.uncovered, self.places = np.tile(np.arange(len(sizes), dtype=np.intc), (2, 1))
        self.slots, self.best_slots = np.full((2, n_slots), -1, np.intc)
        self.losses, self.shared = np.zeros((2, n_slots))
        self.n_uncovered, self.least_uncovered = len(sizes), INFINITY
        for slot in range(len(centers)):
            self.flip(slot, centers[slot], 1)
        for _ in range(count, n_slots):
            slot = self.weakest()
            self.flip(slot, self.slots[slot], -1)
            self.losses[slot] = INFINITY
        self.keep_if_best()

    @property
    def centers(self):
        """The sites that have left the least uncovered so far."""
        slots = np.array(self.best_slots, dtype=np.intp)
        return slots[slots >= 0]

    def sweep(
        self,
        const double[:, ::1] draws,
        Py_ssize_t n_tried,
        double increment,
        double forgotten,
        long long work,
    ):
        """Take a step for each two uniform draws, until the budget holds or `work` pairs are read.

        A step tries `n_tried` sites, and a weight rises by `increment` times its row's size. At the
        end, all weights lose the share `forgotten` of what they have gained.
        """
        cdef Py_ssize_t step, row
        cdef Swap best
        work += self.work
        with nogil:
            for step in range(draws.shape[0]):
                if self.least_uncovered <= self.budget or self.work >= work:
                    break
                row = self.uncovered[<Py_ssize_t>(draws[step, 0] * self.n_uncovered)]
                best = self.best_swap(row, n_tried, draws[step, 1])
                if best.rise >= 0:
                    self.raise_weight(row, increment)
                    continue
                if self.slots[best.closed] >= 0:
                    self.flip(best.closed, self.slots[best.closed], -1)
                self.flip(best.closed, best.opened, 1)
                self.keep_if_best()
            self.forget(forgotten)

    cdef void forget(self, double share) noexcept nogil:
        cdef Py_ssize_t row
        cdef double change
        self.ceiling = 1 + (1 - share) * (self.ceiling - 1)
        for row in range(self.sizes.shape[0]):
            change = share * (self.weights[row] - self.sizes[row])
            self.weights[row] -= change
            if self.n_covers[row] == 1:
                self.losses[self.owners[row]] -= change

    cdef int weakest(self) noexcept nogil:
        """Return the slot whose closing loses least. An empty one goes first."""
        cdef int slot, best = 0
        for slot in range(self.slots.shape[0]):
            if self.slots[slot] < 0 and self.losses[slot] == 0:
                return slot
            best = slot if self.losses[slot] < self.losses[best] else best
        self.work += self.slots.shape[0]
        return best

    cdef Swap best_swap(self, Py_ssize_t row, Py_ssize_t n_tried, double draw) noexcept nogil:
        """Price evenly spaced sites of a row's list, from a random one on."""
        cdef Py_ssize_t start = self.row_starts[row], length = self.row_starts[row + 1] - start
        cdef Py_ssize_t trial, entry, other, first = <Py_ssize_t>(draw * length)
        cdef int site, slot, closed, weakest = self.weakest()
        cdef double gain, loss
        cdef Swap best = Swap(0, 0, INFINITY)
        n_tried = min(n_tried, length)
        for trial in range(n_tried):
            site = self.sites[start + (first + trial * length // n_tried) % length]
            gain, loss, closed = 0, self.losses[weakest], weakest
            for entry in range(self.starts[site], self.starts[site + 1]):
                other = self.rows[entry]
                if self.n_covers[other] == 1:
                    slot = self.owners[other]
                    self.shared[slot] += self.weights[other]
                    if self.losses[slot] - self.shared[slot] < loss:
                        loss, closed = self.losses[slot] - self.shared[slot], slot
                elif self.n_covers[other] == 0:
                    gain += self.weights[other]
            self.forget_shared(site)
            if loss - gain < best.rise:
                best = Swap(site, closed, loss - gain)
            self.work += 8 + self.starts[site + 1] - self.starts[site]
        return best

    cdef inline void forget_shared(self, int site) noexcept nogil:
        cdef Py_ssize_t entry
        if self.slots.shape[0] < 4 * (self.starts[site + 1] - self.starts[site]):
            memset(&self.shared[0], 0, self.slots.shape[0] * sizeof(double))
            return
        for entry in range(self.starts[site], self.starts[site + 1]):
            if self.n_covers[self.rows[entry]] == 1:
                self.shared[self.owners[self.rows[entry]]] = 0

    cdef void flip(self, int slot, int site, int change) noexcept nogil:
        """Open a site in a slot if `change` is 1, or close it if that is -1."""
        cdef Py_ssize_t entry
        cdef int row, n_others, last
        self.slots[slot], self.losses[slot] = site if change > 0 else -1, 0
        for entry in range(self.starts[site], self.starts[site + 1]):
            row = self.rows[entry]
            n_others = self.n_covers[row] - (change < 0)
            if n_others == 1:
                self.losses[self.owners[row] ^ (slot * (change < 0))] -= change * self.weights[row]
            elif n_others == 0 and change > 0:
                self.losses[slot] += self.weights[row]
                self.n_uncovered -= 1
                last = self.uncovered[self.n_uncovered]
                self.uncovered[self.places[row]] = last
                self.places[last] = self.places[row]
            elif n_others == 0:
                self.uncovered[self.n_uncovered], self.places[row] = row, <int>self.n_uncovered
                self.n_uncovered += 1
            self.n_covers[row] += change
            self.owners[row] ^= slot
        self.work += 2 * (self.starts[site + 1] - self.starts[site])

    cdef void keep_if_best(self) noexcept nogil:
        cdef Py_ssize_t place
        cdef double total = 0
        for place in range(self.n_uncovered):
            total += self.sizes[self.uncovered[place]]
            if total >= self.least_uncovered:
                return
        self.least_uncovered = total
        memcpy(&self.best_slots[0], &self.slots[0], self.slots.shape[0] * sizeof(int))

    cdef void raise_weight(self, Py_ssize_t row, double increment) noexcept nogil:
        cdef Py_ssize_t place, other
        cdef double at_ceiling = 0, most = self.ceiling * self.sizes[row]
        if self.weights[row] < most * NEARLY:
            self.weights[row] = min(self.weights[row] + self.sizes[row] * increment, most)
            return
        for place in range(self.n_uncovered):
            other = self.uncovered[place]
            if self.weights[other] >= self.ceiling * self.sizes[other] * NEARLY:
                at_ceiling += self.sizes[other]
        self.ceiling += increment * (at_ceiling > self.budget)
        self.work += self.n_uncovered
