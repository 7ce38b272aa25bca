"""Anneal the open sites where rows simply go to the nearest: open, close or swap one at a time.

One pass over the list of a closed site prices its swap for every open one, as in Schubert and
Rousseeuw, "Fast and eager k-medoids clustering". A row that must be served may for a while pay a
fine instead. That rises while the row is unserved, and all fines fall while no row is.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy


cdef enum:
    NONE = -1


cdef class SiteExchanges:
    """Open sites, with each row's costs at its two nearest, and the best solution so far.

    Parameters
    ----------
    by_site : (starts, rows, costs), IN
        Site i can serve `rows[starts[i]:starts[i + 1]]`, at these weighted costs.
    by_row : (starts, sites, costs), IN
        The same pairs by rows, each row's from the cheapest on.
    opening : ndarray of shape (n_sites,), IN
        The opening costs.
    floors : ndarray of shape (n_rows,), IN
        What a row pays if no open site lists it, besides its fine. No listed cost is greater.
    fines : ndarray of shape (n_rows,), IN and OUT
        It is 0 for a row that need not be served, and positive for any other.
    limits : (float, float), IN
        The least and the greatest positive fine.
    centers : ndarray of shape (n_centers,), IN
        The sites that are open at first. At most `most` may be.
    """

    cdef const int[::1] starts, rows, row_starts, sites
    cdef const double[::1] costs, row_costs, opening, floors
    # `losses` is what closing an open site adds, and `shared` how much less after a swap.
    cdef double[::1] fines, first, second, losses, shared
    cdef int[::1] labels, touched
    cdef unsigned char[::1] is_open, best_open
    cdef Py_ssize_t most, n_open, n_unserved, weakest
    cdef double current, least_fine, greatest_fine
    cdef readonly double objective
    cdef readonly long long work

    def __init__(self, by_site, by_row, opening, floors, fines, limits, centers, most):
        self.least_fine, self.greatest_fine = limits
        self.starts, self.rows, self.costs = by_site
        self.row_starts, self.sites, self.row_costs = by_row
        self.opening, self.floors, self.fines, self.most = opening, floors, fines, most
        self.first, self.second = np.zeros((2, len(floors)))
        self.losses, self.shared = np.zeros((2, len(opening)))
        self.labels = np.full(len(floors), NONE, dtype=np.intc)
        self.touched = np.empty(len(floors) + 1, dtype=np.intc)
        self.is_open = np.isin(np.arange(len(opening)), centers).view(np.uint8)
        self.best_open = np.array(self.is_open)
        self.n_open, self.objective, self.weakest = len(centers), INFINITY, NONE
        self.refresh(1, 1)

    @property
    def centers(self):
        """The sites of the best solution that pays no fine."""
        return np.flatnonzero(self.best_open)

    def sweep(
        self,
        const Py_ssize_t[::1] order,
        const double[:, ::1] allowances,
        double growth,
        double decay,
        double[::1] rises,
    ):
        """Make each site's best move if the cost rises by less than its allowance.

        order : (n_sites,) IN. allowances : (n_sweeps, n_sites) IN. After a sweep, fines are
        multiplied by `growth` or `decay`. rises : (n_sites,) OUT, those of the last sweep's moves.
        """
        cdef Py_ssize_t sweep, position, site, closed
        with nogil:
            for sweep in range(allowances.shape[0]):
                for position in range(order.shape[0]):
                    site = order[position]
                    rises[site] = self.best_move(site, &closed)
                    if rises[site] < allowances[sweep, position]:
                        self.flip(site)
                        if closed != NONE:
                            self.flip(closed)
                        self.keep_if_best()
                self.refresh(growth, decay if self.n_unserved == 0 else 1)

    cdef double best_move(self, Py_ssize_t site, Py_ssize_t* closed) noexcept nogil:
        """Return what flipping a site adds at the least, and which other site closes for that."""
        cdef Py_ssize_t entry, row, other, n_touched = 0
        cdef double paid, change, gain = 0, least = 0 if self.n_open < self.most else INFINITY
        closed[0] = NONE
        if self.is_open[site]:
            if self.weakest == NONE or self.losses[site] < self.losses[self.weakest]:
                self.weakest = site
            return self.losses[site]
        for entry in range(self.starts[site], self.starts[site + 1]):
            row = self.rows[entry]
            if self.costs[entry] < self.second[row]:
                paid, other = max(self.costs[entry], self.first[row]), self.labels[row]
                gain += paid - self.costs[entry]
                if other != NONE:
                    self.touched[n_touched] = <int>other
                    n_touched += self.shared[other] == 0
                    self.shared[other] += self.second[row] - paid
        self.work += 8 + self.starts[site + 1] - self.starts[site]
        # Of the sites that share no row with this one, the weakest is the best to close.
        self.touched[n_touched] = <int>self.weakest
        for entry in range(n_touched + (self.weakest != NONE)):
            other = self.touched[entry]
            change, self.shared[other] = self.losses[other] - self.shared[other], 0
            if change < least:
                least, closed[0] = change, other
        return self.opening[site] - gain + least if gain > 0 or closed[0] != NONE else INFINITY

    cdef void flip(self, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t entry, row
        cdef int change = -1 if self.is_open[site] else 1
        self.is_open[site], self.losses[site] = change > 0, -self.opening[site]
        self.n_open += change
        self.current += change * self.opening[site]
        if site == self.weakest:
            self.weakest = NONE
        for entry in range(self.starts[site], self.starts[site + 1]):
            row = self.rows[entry]
            if self.costs[entry] <= self.second[row]:
                self.count(row, -1)
                self.find_nearest(row)
                self.count(row, 1)

    cdef inline void find_nearest(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t entry
        self.first[row] = self.second[row] = self.floors[row] + self.fines[row]
        self.labels[row] = NONE
        for entry in range(self.row_starts[row], self.row_starts[row + 1]):
            self.work += 1
            if self.is_open[self.sites[entry]]:
                if self.labels[row] != NONE:
                    self.second[row] = self.row_costs[entry]
                    return
                self.labels[row], self.first[row] = self.sites[entry], self.row_costs[entry]

    cdef inline void count(self, Py_ssize_t row, int sign) noexcept nogil:
        """Add a row to the sums, or take it out of them."""
        self.current += sign * self.first[row]
        self.work += 2
        if self.labels[row] != NONE:
            self.losses[self.labels[row]] += sign * (self.second[row] - self.first[row])
        elif self.fines[row] > 0:
            self.n_unserved += sign

    cdef void refresh(self, double growth, double decay) noexcept nogil:
        """Change the fines, and add up the sums anew, so that rounding does not build up."""
        cdef Py_ssize_t site, row
        cdef bint is_alone
        self.current = self.n_unserved = 0
        self.work += self.opening.shape[0]
        for site in range(self.opening.shape[0]):
            self.losses[site] = -self.opening[site]
            self.current += self.opening[site] * self.is_open[site]
        for row in range(self.floors.shape[0]):
            is_alone = self.second[row] == self.floors[row] + self.fines[row]
            if self.fines[row] > 0:
                self.fines[row] *= growth if self.labels[row] == NONE else decay
                self.fines[row] = min(max(self.fines[row], self.least_fine), self.greatest_fine)
            if self.labels[row] == NONE:
                self.find_nearest(row)
            elif is_alone:
                self.second[row] = self.floors[row] + self.fines[row]
            self.count(row, 1)
        self.keep_if_best()

    cdef void keep_if_best(self) noexcept nogil:
        if self.n_unserved == 0 and self.current < self.objective:
            self.objective = self.current
            memcpy(&self.best_open[0], &self.is_open[0], self.is_open.shape[0])
