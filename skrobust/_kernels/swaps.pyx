"""Single swaps among finitely many sites, with weights, penalties, a budget and opening costs."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from .pricing cimport Rows, Trimmed, price_swaps, removal_losses, trim

# A swap must save this share of the cost, so that rounding cannot make the search cycle.
cdef double LEAST_GAIN = 1e-12


cdef class Swaps:
    """Open sites, with each row's nearest and second-nearest among them.

    A budget is priced as a penalty at the current threshold. That never overstates the cost of a
    swap, so it screens swaps safely, and those that pass are costed exactly.
    """

    cdef const double[:, ::1] table
    cdef const double[::1] weights, penalties, opening
    cdef double budget, threshold
    cdef Py_ssize_t n_rows, n_centers
    cdef Py_ssize_t[::1] slots, scratch
    cdef Py_ssize_t[:, ::1] labels  # nearest and second-nearest slot
    cdef double[:, ::1] costs, capped  # at those two
    cdef double[::1] ceilings, losses, changes, trial
    cdef unsigned char[::1] touched
    cdef Rows rows
    cdef readonly double objective
    cdef readonly Py_ssize_t n_priced

    def __init__(self, table, weights, penalties, double budget, opening, centers):
        self.table, self.weights, self.penalties = table, weights, penalties
        self.budget, self.opening = budget, opening
        self.n_rows, self.n_centers = len(weights), len(centers)
        self.slots = np.array(centers, dtype=np.intp)
        self.scratch = np.empty(self.n_rows, dtype=np.intp)
        self.labels = np.zeros((2, self.n_rows), dtype=np.intp)
        self.costs, self.capped = np.zeros((2, 2, self.n_rows))
        self.losses, self.changes = np.empty((2, self.n_centers))
        self.trial = np.empty(self.n_rows)
        self.touched = np.zeros(self.n_rows, dtype=np.uint8)
        # A lone centre has no second. A row's dearest site stands in, to keep the sums finite.
        self.ceilings = table.max(axis=0) if len(centers) == 1 else np.full(self.n_rows, np.inf)
        self.rows = Rows(
            self.n_rows, &self.weights[0], &self.labels[0, 0],
            &self.capped[0, 0], &self.capped[1, 0],
        )
        cdef Py_ssize_t row, slot
        with nogil:
            self.costs[0, :] = INFINITY
            self.costs[1, :] = INFINITY
            for slot in range(self.n_centers):
                for row in range(self.n_rows):
                    self.offer(row, slot, self.table[self.slots[slot], row])
            self.refresh()

    @property
    def centers(self):
        return np.array(self.slots)

    cdef inline bint offer(self, Py_ssize_t row, Py_ssize_t slot, double cost) noexcept nogil:
        if cost >= self.costs[1, row]:
            return False
        if cost < self.costs[0, row]:
            self.costs[1, row], self.labels[1, row] = self.costs[0, row], self.labels[0, row]
            self.costs[0, row], self.labels[0, row] = cost, slot
        else:
            self.costs[1, row], self.labels[1, row] = cost, slot
        return True

    cdef Trimmed total(self, const double* costs) noexcept nogil:
        cdef Py_ssize_t row
        cdef double cost = 0
        if self.budget > 0:
            return trim(
                costs, &self.weights[0], self.n_rows,
                self.budget, 0.9 * self.threshold, &self.scratch[0],
            )
        for row in range(self.n_rows):
            cost += self.weights[row] * min(costs[row], self.penalties[row])
        return Trimmed(cost, INFINITY)

    cdef void refresh(self) noexcept nogil:
        """Derive the objective, the capped costs and the losses from the two nearest centres."""
        cdef Trimmed total = self.total(&self.costs[0, 0])
        cdef Py_ssize_t row, slot
        cdef double cap
        self.objective, self.threshold = total.cost, total.threshold
        for row in range(self.n_rows):
            cap = min(self.penalties[row], self.ceilings[row], total.threshold)
            self.capped[0, row] = min(self.costs[0, row], cap)
            self.capped[1, row] = min(self.costs[1, row], cap)
        removal_losses(&self.rows, self.n_centers, &self.losses[0])
        for slot in range(self.n_centers):
            self.objective += self.opening[self.slots[slot]]
            self.losses[slot] -= self.opening[self.slots[slot]]

    cdef void move(self, Py_ssize_t slot, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t row, other
        self.slots[slot] = site
        for row in range(self.n_rows):
            if self.labels[0, row] == slot or self.labels[1, row] == slot:
                self.touched[row] = True
                self.costs[0, row] = self.costs[1, row] = INFINITY
                for other in range(self.n_centers):
                    self.offer(row, other, self.table[self.slots[other], row])
            elif self.offer(row, slot, self.table[site, row]):
                self.touched[row] = True
        self.refresh()

    cdef double cost_after(self, Py_ssize_t slot, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t row, other
        cdef double opening = 0
        for row in range(self.n_rows):
            self.trial[row] = min(
                self.table[site, row], self.costs[<int>(self.labels[0, row] == slot), row]
            )
        for other in range(self.n_centers):
            opening += self.opening[site if other == slot else self.slots[other]]
        return self.total(&self.trial[0]).cost + opening

    cdef bint try_site(self, Py_ssize_t site) noexcept nogil:
        """Swap `site` in if that lowers the cost, trying the most promising removal first."""
        cdef Py_ssize_t slot, best
        cdef double gain, least = LEAST_GAIN * self.objective
        self.n_priced += 1
        memcpy(&self.changes[0], &self.losses[0], self.n_centers * sizeof(double))
        gain = price_swaps(&self.rows, &self.table[site, 0], &self.changes[0], &self.scratch[0])
        gain -= self.opening[site]
        while True:
            best = -1
            for slot in range(self.n_centers):
                if self.changes[slot] < gain - least:
                    if best < 0 or self.changes[slot] < self.changes[best]:
                        best = slot
            if best < 0 or self.is_open(site):
                return False
            self.n_priced += 2
            if self.cost_after(best, site) < self.objective - least:
                self.move(best, site)
                return True
            self.changes[best] = INFINITY

    cdef bint is_open(self, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.n_centers):
            if self.slots[slot] == site:
                return True
        return False

    def sweep(self, const Py_ssize_t[::1] sites):
        """Try each of the sites in turn, and return the number that were swapped in."""
        cdef Py_ssize_t position, n_swaps = 0
        with nogil:
            for position in range(sites.shape[0]):
                n_swaps += self.try_site(sites[position])
        return n_swaps

    def kick(
        self,
        const Py_ssize_t[::1] slots,
        const Py_ssize_t[::1] sites,
        const Py_ssize_t[::1] anchors,
        double slack,
    ):
        """Force some swaps, search near them, and go back if the cost rose by more than `slack`.

        A site is near a swap if its anchor, the row nearest to it, was touched by that swap.
        """
        cdef Py_ssize_t[::1] old_slots = np.array(self.slots)
        cdef Py_ssize_t[:, ::1] old_labels = np.array(self.labels)
        cdef double[:, ::1] old_costs = np.array(self.costs)
        cdef Py_ssize_t[::1] near = np.empty(anchors.shape[0], dtype=np.intp)
        cdef double limit = self.objective + slack
        cdef Py_ssize_t position, site, n_near = 1
        with nogil:
            self.touched[:] = False
            for position in range(slots.shape[0]):
                if not self.is_open(sites[position]):
                    self.move(slots[position], sites[position])
            while n_near > 0:
                n_near = 0
                for site in range(anchors.shape[0]):
                    near[n_near] = site
                    n_near += self.touched[anchors[site]]
                self.touched[:] = False
                for position in range(n_near):
                    self.try_site(near[position])
            if self.objective > limit:
                self.slots[:] = old_slots
                self.labels[:, :] = old_labels
                self.costs[:, :] = old_costs
                self.refresh()
