"""Single swaps among finitely many sites, with weights, penalties, a budget and opening costs."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..common.pricing cimport Rows, Trimmed, price_swaps, removal_losses, trim

# A swap must save this share of the cost, so that rounding cannot make the search cycle.
cdef double MIN_SAVING = 1e-12


cdef class Swaps:
    """A set of open sites, with each row's nearest and second-nearest among them.

    To screen swaps, an outlier budget is replaced by a penalty at the current threshold. That never
    overstates the cost of a swap, so no good swap is missed. The cost of a swap that passes is then
    computed exactly. A slot is the position of a centre in `centers`.

    Parameters
    ----------
    table : ndarray of shape (n_sites, n_rows), IN
        The cost of each row at each site.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    penalties : ndarray of shape (n_rows,), IN
        What a unit of each row's weight may pay in place of its cost, or inf.
    budget : float, IN
        The weight that may be dropped for free.
    opening : ndarray of shape (n_sites,), IN
        The cost of opening each site.
    centers : ndarray of shape (n_centers,), IN
        The sites that are open at first. They are copied.
    """

    cdef const double[:, ::1] table
    cdef const double[::1] weights, penalties, opening
    cdef double budget, threshold
    cdef Py_ssize_t n_rows, n_centers
    cdef Py_ssize_t[::1] slots, scratch
    cdef Py_ssize_t[:, ::1] labels  # the slots of each row's two nearest centres
    cdef double[:, ::1] costs, capped  # the costs at those two, without and with a cap
    cdef double[::1] ceilings, losses, changes, trial, paid
    cdef unsigned char[::1] touched
    cdef Rows rows
    cdef readonly double objective

    def __init__(self, table, weights, penalties, double budget, opening, centers):
        self.table, self.weights, self.penalties = table, weights, penalties
        self.budget, self.opening = budget, opening
        self.n_rows, self.n_centers = len(weights), len(centers)
        self.slots = np.array(centers, dtype=np.intp)
        self.scratch = np.empty(self.n_rows, dtype=np.intp)
        self.labels = np.zeros((2, self.n_rows), dtype=np.intp)
        self.costs, self.capped = np.zeros((2, 2, self.n_rows))
        self.losses, self.changes = np.empty((2, self.n_centers))
        self.trial, self.paid = np.empty((2, self.n_rows))
        self.touched = np.zeros(self.n_rows, dtype=np.uint8)
        # With one centre no row has a second-nearest. Its costliest site takes that place, which
        # keeps the sums finite.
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

    @property
    def nearest(self):
        """The slot of each row's nearest centre and its cost there, both of shape (n_rows,)."""
        return np.array(self.labels[0]), np.array(self.costs[0])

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
            for row in range(self.n_rows):
                self.paid[row] = min(costs[row], self.penalties[row])
            return trim(
                &self.paid[0], &self.weights[0], self.n_rows,
                self.budget, 0.9 * self.threshold, &self.scratch[0],
            )
        for row in range(self.n_rows):
            cost += self.weights[row] * min(costs[row], self.penalties[row])
        return Trimmed(cost, INFINITY, 1)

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

    cdef bint try_swap(self, Py_ssize_t slot, Py_ssize_t site) noexcept nogil:
        if self.cost_after(slot, site) >= self.objective * (1 - MIN_SAVING):
            return False
        self.move(slot, site)
        return True

    cdef double price(self, Py_ssize_t site) noexcept nogil:
        """Return what opening `site` gains, and write what each removal then loses to `changes`."""
        memcpy(&self.changes[0], &self.losses[0], self.n_centers * sizeof(double))
        return price_swaps(
            &self.rows, &self.table[site, 0], &self.changes[0], &self.scratch[0]
        ) - self.opening[site]

    cdef bint try_site(self, Py_ssize_t site) noexcept nogil:
        """Swap `site` in if that lowers the cost, trying the most promising removal first."""
        cdef Py_ssize_t slot, best
        cdef double gain = self.price(site), least = MIN_SAVING * self.objective
        # A change is what is left of a loss, which a far second centre can make so large that its
        # rounding hides a saving. Such a swap is tried too.
        cdef double error = 2 * self.n_rows * DBL_EPSILON
        while True:
            best = -1
            for slot in range(self.n_centers):
                if self.changes[slot] < gain - least + error * max(self.losses[slot], 0.0):
                    if best < 0 or self.changes[slot] < self.changes[best]:
                        best = slot
            if best < 0 or self.is_open(site):
                return False
            if self.try_swap(best, site):
                return True
            self.changes[best] = INFINITY

    cdef bint is_open(self, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.n_centers):
            if self.slots[slot] == site:
                return True
        return False

    def sweep(self, const Py_ssize_t[::1] sites):
        """Swap in each of some sites if that lowers the cost, and return the number of swaps.

        Parameters
        ----------
        sites : ndarray of shape (n_tried,), IN
            The sites to try, in order.
        """
        cdef Py_ssize_t position, n_swaps = 0
        with nogil:
            for position in range(sites.shape[0]):
                n_swaps += self.try_site(sites[position])
        return n_swaps

    def swap(self, Py_ssize_t slot, Py_ssize_t site):
        """Replace a centre by a site, whatever that costs.

        Parameters
        ----------
        slot : int, IN
            The position of the centre to close.
        site : int, IN
            The site to open.
        """
        with nogil:
            self.move(slot, site)

    cdef Py_ssize_t recenter(
        self, const Py_ssize_t* anchors, Py_ssize_t* best, double* savings
    ) noexcept nogil:
        """Move each centre to the best site of its own cluster, and return how many were tried.

        Only sites whose anchor has been touched since the last call are tried.
        """
        cdef Py_ssize_t site, slot, n_tried = 0
        cdef double saving
        for slot in range(self.n_centers):
            savings[slot] = MIN_SAVING * self.objective
            best[slot] = -1
        for site in range(self.table.shape[0]):
            if self.touched[anchors[site]]:
                n_tried += 1
                slot = self.labels[0, anchors[site]]
                saving = self.price(site)
                saving -= self.changes[slot]
                if saving > savings[slot]:
                    savings[slot], best[slot] = saving, site
        self.touched[:] = False
        for slot in range(self.n_centers):
            if best[slot] >= 0 and not self.is_open(best[slot]):
                self.try_swap(slot, best[slot])
        return n_tried

    def kick(
        self,
        const Py_ssize_t[::1] slots,
        const Py_ssize_t[::1] sites,
        const Py_ssize_t[::1] anchors,
        Py_ssize_t n_tries,
    ):
        """Perturb the solution, as in iterated local search.

        Each swap is forced in turn, and the centres near it adjust. If the cost has then risen, the
        swap is undone.

        Parameters
        ----------
        slots : ndarray of shape (n_swaps,), IN
            The position of the centre that each swap closes.
        sites : ndarray of shape (n_swaps,), IN
            The site that each swap opens.
        anchors : ndarray of shape (n_sites,), IN
            The row nearest to each site.
        n_tries : int, IN
            No further swap is forced once the adjustments have tried this many sites.
        """
        cdef Py_ssize_t[::1] old_slots = np.array(self.slots), best = np.array(self.slots)
        cdef Py_ssize_t[:, ::1] old_labels = np.array(self.labels)
        cdef double[:, ::1] old_costs = np.array(self.costs)
        cdef double[::1] savings = np.empty(self.n_centers)
        cdef double before, last
        cdef Py_ssize_t position
        with nogil:
            for position in range(slots.shape[0]):
                if n_tries <= 0 or self.is_open(sites[position]):
                    continue
                before, last = self.objective, INFINITY
                self.touched[:] = False
                self.move(slots[position], sites[position])
                while self.objective < last and self.objective != before:
                    last = self.objective
                    n_tries -= self.recenter(&anchors[0], &best[0], &savings[0])
                if self.objective > before:
                    self.slots[:] = old_slots
                    self.labels[:, :] = old_labels
                    self.costs[:, :] = old_costs
                    self.refresh()
                else:
                    old_slots[:] = self.slots
                    old_labels[:, :] = self.labels
                    old_costs[:, :] = self.costs
