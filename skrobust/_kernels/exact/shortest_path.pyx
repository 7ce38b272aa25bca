"""One pass of the programme over intervals of sorted values."""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from ..proofs.intervals cimport Intervals, next_probe

# A share of a cost that exceeds its usual error. It only decides ties.
cdef double USUAL_ERROR = 2e-14


@cython.final
cdef class ShortestPath:
    """The cheapest way to cut the values into any number of clusters, each with an opening cost.

    A later start of the last cluster that beats an earlier one at some cut beats it at all later
    cuts. So a queue holds the starts that are still of use, each with the cut where it takes over.

    Parameters
    ----------
    intervals : Intervals, IN
    cuts : ndarray of shape (n_cuts,), IN
        The positions at which clusters may start and stop, rising from 0 to n_values.
    firsts, lasts : ndarray of shape (n_cuts,), IN
        The first and the last cut at which a cluster may start, if it stops at each cut. Both
        rise, and leave each cut but the first some earlier one.
    opening_cost, penalty : float, IN
        The cost of each cluster, and of each unit of weight that is in none.
    totals : ndarray of shape (n_cuts,), OUT
        The least cost of the values before each cut.
    """

    cdef Intervals intervals
    cdef const Py_ssize_t[::1] cuts
    cdef const Py_ssize_t[::1] firsts
    cdef const Py_ssize_t[::1] lasts
    cdef double opening_cost, penalty
    cdef double[::1] totals
    # The start of the cluster that stops at each cut, or -1 if the values before it pay.
    cdef Py_ssize_t[::1] parents
    cdef Py_ssize_t[::1] queue
    cdef Py_ssize_t[::1] takeovers
    cdef Py_ssize_t head, tail, n_offered
    # The results of the last searches, from which the next ones gallop.
    cdef Py_ssize_t takeover, center, old_center, new_center

    def __init__(
        self,
        Intervals intervals,
        const Py_ssize_t[::1] cuts,
        const Py_ssize_t[::1] firsts,
        const Py_ssize_t[::1] lasts,
        double opening_cost,
        double penalty,
        double[::1] totals,
    ):
        self.intervals, self.cuts, self.firsts, self.lasts = intervals, cuts, firsts, lasts
        self.opening_cost, self.penalty, self.totals = opening_cost, penalty, totals
        self.parents, self.queue, self.takeovers = np.empty((3, cuts.shape[0]), dtype=np.intp)
        totals[0] = 0

    cdef bint wins(self, Py_ssize_t later, Py_ssize_t earlier, Py_ssize_t cut) noexcept nogil:
        """Compare two starts. A tie goes to the later, since costs and their errors only grow."""
        if earlier < self.firsts[cut]:
            return True
        cdef Py_ssize_t stop = self.cuts[cut]
        cdef double old_cost = self.intervals.cost(self.cuts[earlier], stop, &self.old_center)
        cdef double new_cost = self.intervals.cost(self.cuts[later], stop, &self.new_center)
        return self.totals[later] - self.totals[earlier] <= old_cost - new_cost * (1 - USUAL_ERROR)

    cdef void offer(self, Py_ssize_t start, Py_ssize_t cut) noexcept nogil:
        """Put a start that is allowed from `cut` on in the queue, unless it is never the best."""
        cdef Py_ssize_t n_cuts = self.cuts.shape[0], low = cut, high = n_cuts, step = 1, probe
        while self.tail > self.head:
            low = max(self.takeovers[self.tail - 1], cut)
            if not self.wins(start, self.queue[self.tail - 1], low):
                break
            self.tail -= 1
        if self.tail == self.head:
            high = cut
        probe = max(min(self.takeover, high - 1), low + 1)
        while high - low > 1:
            if self.wins(start, self.queue[self.tail - 1], probe):
                high = probe
            else:
                low = probe
            probe = next_probe(probe, &step, low, high)
        self.takeover = high
        if high < n_cuts:
            self.queue[self.tail], self.takeovers[self.tail] = start, high
            self.tail += 1

    def advance(self, Py_ssize_t begin, Py_ssize_t end):
        """Fill `totals[begin:end]`. The first call begins at 1, and each other where one ended."""
        cdef Py_ssize_t cut, start
        cdef double total, paid
        with nogil:
            for cut in range(begin, end):
                while self.n_offered <= self.lasts[cut]:
                    self.offer(self.n_offered, cut)
                    self.n_offered += 1
                while self.head + 1 < self.tail and self.takeovers[self.head + 1] <= cut:
                    self.head += 1
                start = self.queue[self.head]
                total = self.intervals.cost(self.cuts[start], self.cuts[cut], &self.center)
                total = self.totals[start] + (total + self.opening_cost)
                if self.penalty < INFINITY:
                    paid = self.intervals.summary(self.cuts[cut - 1], self.cuts[cut]).weight
                    paid = self.totals[cut - 1] + self.penalty * paid
                    if paid < total:
                        total, start = paid, -1
                self.totals[cut], self.parents[cut] = total, start

    def clusters(self):
        """Return the positions at which the clusters of the finished path start and stop."""
        cdef Py_ssize_t cut = self.cuts.shape[0] - 1, at = cut
        found = np.empty((2, cut), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] ends = found
        with nogil:
            while cut > 0:
                if self.parents[cut] < 0:
                    cut -= 1
                else:
                    at -= 1
                    ends[0, at], ends[1, at] = self.cuts[self.parents[cut]], self.cuts[cut]
                    cut = self.parents[cut]
        return found[0, at:].copy(), found[1, at:].copy()
