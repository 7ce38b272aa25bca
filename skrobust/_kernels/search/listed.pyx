"""Single swaps among many sites, each of which lists only the rows that are near it."""

import numpy as np

from libc.string cimport memcpy

# A swap must save this share of the cost, so that rounding cannot make the search cycle.
cdef double LEAST_GAIN = 1e-10


cdef class ListedSwaps:
    """Open sites, with each row's costs at its nearest and second-nearest among them.

    Parameters
    ----------
    starts : ndarray of shape (n_sites + 1,), IN
        Site i lists `rows[starts[i]:starts[i + 1]]`, at the same entries of `costs`.
    weights, caps : ndarray of shape (n_rows,), IN
        A row pays its cap if no open site lists it for less.
    centers : ndarray of shape (n_centers,), IN
        The sites that are open at first.
    """

    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] rows
    cdef const double[::1] costs, weights, caps
    cdef Py_ssize_t[::1] slots
    cdef int[::1] labels
    cdef double[::1] first, second, losses, changes
    cdef unsigned char[::1] is_open
    cdef readonly double objective

    def __init__(self, starts, rows, costs, weights, caps, centers):
        self.starts, self.rows, self.costs = starts, rows, costs
        self.weights, self.caps = weights, caps
        self.slots = np.array(centers, dtype=np.intp)
        self.labels = np.zeros(len(caps), dtype=np.intc)
        self.first, self.second = np.empty((2, len(caps)))
        self.losses, self.changes = np.empty((2, len(centers)))
        self.is_open = np.isin(np.arange(len(starts) - 1), centers).view(np.uint8)
        self.refresh()

    @property
    def centers(self):
        return np.array(self.slots)

    cdef void refresh(self) noexcept nogil:
        """Find each row's two best open sites, and what closing each of those would lose."""
        cdef Py_ssize_t slot, entry, row, n_rows = self.caps.shape[0]
        cdef double cost
        memcpy(&self.first[0], &self.caps[0], n_rows * sizeof(double))
        memcpy(&self.second[0], &self.caps[0], n_rows * sizeof(double))
        for slot in range(self.slots.shape[0]):
            self.losses[slot] = 0
            for entry in range(self.starts[self.slots[slot]], self.starts[self.slots[slot] + 1]):
                row, cost = self.rows[entry], self.costs[entry]
                self.labels[row] = slot if cost < self.first[row] else self.labels[row]
                self.second[row] = min(self.second[row], max(cost, self.first[row]))
                self.first[row] = min(self.first[row], cost)
        cost = 0
        for row in range(n_rows):
            cost += self.weights[row] * self.first[row]
            self.losses[self.labels[row]] += self.weights[row] * (
                self.second[row] - self.first[row]
            )
        self.objective = cost

    def sweep(self, const Py_ssize_t[::1] sites, const double[::1] allowances):
        """Swap each site in for the best centre, if the cost rises by less than its allowance.

        sites, allowances : (n_tried,) IN. Return the number of swaps.
        """
        cdef Py_ssize_t position, site, entry, row, slot, best, n_swaps = 0
        cdef Py_ssize_t n_centers = self.slots.shape[0]
        cdef double gain, cost, paid, least
        with nogil:
            for position in range(sites.shape[0]):
                site, gain, best = sites[position], 0, 0
                if self.is_open[site]:
                    continue
                memcpy(&self.changes[0], &self.losses[0], n_centers * sizeof(double))
                for entry in range(self.starts[site], self.starts[site + 1]):
                    row = self.rows[entry]
                    cost = min(self.costs[entry], self.second[row])
                    paid = max(cost, self.first[row])
                    gain += self.weights[row] * (paid - cost)
                    self.changes[self.labels[row]] -= self.weights[row] * (self.second[row] - paid)
                least = self.changes[0]
                for slot in range(1, n_centers):
                    if self.changes[slot] < least:
                        best, least = slot, self.changes[slot]
                if least - gain < allowances[position] - LEAST_GAIN * self.objective:
                    self.is_open[self.slots[best]], self.is_open[site] = False, True
                    self.slots[best] = site
                    self.refresh()
                    n_swaps += 1
        return n_swaps
