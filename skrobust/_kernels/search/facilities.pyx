"""An iterated local search over open sites and whole clients, in which load limits are soft.

A site pays a fine for each unit of load outside its limits. A trial opens, closes or moves a site,
and descends by shifts and exchanges of clients and by moves of sites. The fines start low, and rise
wherever a limit is still broken. So they act as Lagrangian multipliers at first, which carries load
along chains of full sites, and as hard limits at last. Most trials are too dear before that, and
end early.
"""

import numpy as np

from libc.math cimport INFINITY, log, pow
from libc.stdint cimport uint64_t

cdef enum:
    NONE = -1
    # The first two sites and slots hold the clients that pay a penalty, and the free outliers.
    PAYING = 0
    OUTLIERS = 1
    FIRST_SITE = 2
    # Times that the fines rise in a trial. They have then grown by a factor of about 1e13.
    MAX_RISES = 30
    # Visits of each slot in one descent. Only rounding can make it take so many.
    MAX_VISITS = 200

# A move must leave less than this share of the terms that it changes.
cdef double IMPROVED = 1 - 1e-12


# The place of one open site. `rate` is its fine for a unit of load.
cdef struct Slot:
    Py_ssize_t site, count
    const double* costs
    const double* sizes
    double load, low, high, rate
    bint is_open, needs_visit, needs_site


# A client goes to the slot `target`, and `partner` takes its place unless that is NONE.
cdef struct Move:
    Py_ssize_t target, partner
    double change


cdef inline double violation(const Slot* slot, double load) noexcept nogil:
    return max(load - slot.high, 0) + max(slot.low - load, 0)


cdef inline double fine(const Slot* slot, double load) noexcept nogil:
    return slot.rate * violation(slot, load)


cdef inline double relief(const Slot* slot, double excess, double size) noexcept nogil:
    """Return the most that a client of this size can save of the fine for `excess`."""
    return slot.rate * min(excess, size) if excess > 0 else 0


cdef class FacilitySearch:
    """A current solution, and the best one seen. Sites 0 and 1 stand for not being served.

    Parameters
    ----------
    table : ndarray of shape (n_sites, n_rows), IN
        The weighted cost of each client at each site, all finite.
    terms : ndarray of shape (3, n_sites), IN
        Each site's opening cost, least load and greatest load. The load of site 1 counts clients.
    demands : ndarray of shape (n_rows,), IN
        Their mean should be about 1.
    near : ndarray of shape (n_rows, n_near), IN
        The real sites that are nearest to each client, the nearest first.
    anchors : ndarray of shape (n_sites,), IN
        The client that is nearest to each site.
    centers : ndarray of shape (n_slots,), IN
        The site in each slot, or -1. They begin with 0, 1 and the `n_fixed` that cannot move.
    labels : ndarray of shape (n_rows,), IN
        The slot of each client.
    rates : (float, float), IN
        The range of the first fine in a trial.
    broken : float, IN
        What a solution pays if it breaks a limit. It must exceed the cost of any that does not.
    """

    cdef const double[:, ::1] table
    cdef const double[::1] opening, lows, highs, demands, ones
    cdef const Py_ssize_t[:, ::1] near
    cdef const Py_ssize_t[::1] anchors
    cdef Slot* slots
    cdef Slot* saved_slots
    cdef double[:, ::1] memory  # holds those two
    cdef int[:, ::1] members
    cdef Py_ssize_t[::1] labels, positions, saved_labels, best_sites
    cdef double[::1] paid
    cdef unsigned char[::1] is_taken
    cdef Py_ssize_t n_rows, n_slots, first_movable
    cdef double least_rate, greatest_rate, broken, current
    cdef bint may_close
    cdef uint64_t state
    cdef readonly double objective
    cdef readonly long long work

    def __init__(
        self, table, terms, demands, near, anchors, centers, n_fixed, labels, rates, broken, seed
    ):
        cdef Py_ssize_t slot, row
        self.table, self.demands, self.near, self.anchors = table, demands, near, anchors
        self.opening, self.lows, self.highs = terms
        self.least_rate, self.greatest_rate = rates
        self.broken, self.state, self.may_close = broken, seed, terms[:2].any()
        self.n_rows, self.n_slots = len(demands), len(centers)
        self.first_movable = FIRST_SITE + n_fixed
        self.ones, self.paid = np.ones((2, self.n_rows))
        self.labels, self.positions, self.saved_labels, self.best_sites = np.zeros(
            (4, self.n_rows), dtype=np.intp
        )
        self.members = np.empty((self.n_slots, self.n_rows), dtype=np.intc)
        self.is_taken = np.zeros(len(table), dtype=np.uint8)
        self.memory = np.zeros((2, self.n_slots * sizeof(Slot) // sizeof(double) + 1))
        self.slots, self.saved_slots = <Slot*>&self.memory[0, 0], <Slot*>&self.memory[1, 0]
        for slot in range(self.n_slots):
            self.slots[slot].site = NONE
            self.slots[slot].sizes = &self.ones[0] if slot == OUTLIERS else &self.demands[0]
            if centers[slot] != NONE:
                self.place(slot, centers[slot])
        self.slots[OUTLIERS].is_open = self.highs[OUTLIERS] > 0
        for row in range(self.n_rows):
            self.join(row, labels[row])
        for slot in range(FIRST_SITE, self.first_movable):
            self.slots[slot].is_open = self.slots[slot].count > 0 or self.slots[slot].low == 0
        with nogil:
            # The start competes as it is, since a descent at low fines may not find its way back.
            self.objective = INFINITY
            self.accept(self.value())
            self.set_rates(self.greatest_rate)
            self.finish_trial(self.current)

    @property
    def sites(self):
        """The site of each client in the best solution, of shape (n_rows,)."""
        return np.array(self.best_sites)

    def anneal(self, Py_ssize_t n_trials, long long work, double temperature):
        """Make `n_trials`, or fewer if they read `work` costs. Return their number.

        A trial may raise the cost by about `temperature`.
        """
        cdef Py_ssize_t n_made = 0
        cdef double spread = self.greatest_rate / self.least_rate
        work += self.work
        with nogil:
            while n_made < n_trials and self.work < work:
                self.set_rates(self.least_rate * pow(spread, self.uniform()))
                self.kick()
                self.finish_trial(self.current - temperature * log(1 - self.uniform()))
                n_made += 1
        return n_made

    # Random numbers, by Steele, Lea and Flood's SplitMix

    cdef inline double uniform(self) noexcept nogil:
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t bits = (self.state ^ (self.state >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        return ((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0

    cdef inline Py_ssize_t below(self, Py_ssize_t count) noexcept nogil:
        return <Py_ssize_t>(self.uniform() * count)

    # Single changes

    cdef inline void join(self, Py_ssize_t row, Py_ssize_t index) noexcept nogil:
        cdef Slot* slot = &self.slots[index]
        self.labels[row], self.positions[row], self.paid[row] = index, slot.count, slot.costs[row]
        self.members[index, slot.count] = <int>row
        slot.count += 1
        slot.load += slot.sizes[row]
        slot.needs_visit = slot.needs_site = True

    cdef inline void shift(self, Py_ssize_t row, Py_ssize_t target) noexcept nogil:
        cdef Py_ssize_t index = self.labels[row]
        cdef Slot* slot = &self.slots[index]
        slot.count -= 1
        slot.load = slot.load - slot.sizes[row] if slot.count > 0 else 0
        slot.needs_visit = slot.needs_site = True
        cdef int last = self.members[index, slot.count]
        self.members[index, self.positions[row]] = last
        self.positions[last] = self.positions[row]
        self.join(row, target)

    cdef void place(self, Py_ssize_t index, Py_ssize_t site) noexcept nogil:
        """Open a site in a slot, which keeps its clients."""
        cdef Slot* slot = &self.slots[index]
        cdef Py_ssize_t position, row
        if slot.site != NONE:
            self.is_taken[slot.site] = False
        self.is_taken[site] = True
        slot.site, slot.costs = site, &self.table[site, 0]
        slot.low, slot.high = self.lows[site], self.highs[site]
        slot.is_open = slot.needs_visit = slot.needs_site = True
        for position in range(slot.count):
            row = self.members[index, position]
            self.paid[row] = slot.costs[row]

    cdef Move best_refuge(self, Py_ssize_t row) noexcept nogil:
        """Return the other slot at which a client adds least, and what it adds there."""
        cdef Move best = Move(PAYING, NONE, INFINITY)
        cdef Py_ssize_t index
        cdef Slot* slot
        cdef double change
        for index in range(self.n_slots):
            slot = &self.slots[index]
            if slot.is_open and index != self.labels[row]:
                change = slot.costs[row] + fine(slot, slot.load + slot.sizes[row])
                change -= fine(slot, slot.load)
                if change < best.change:
                    best = Move(index, NONE, change)
        self.work += self.n_slots
        return best

    cdef void close(self, Py_ssize_t index) noexcept nogil:
        """Send a slot's clients elsewhere. A fixed site keeps its slot, but need not be filled."""
        cdef Slot* slot = &self.slots[index]
        cdef Py_ssize_t row
        while slot.count > 0:
            row = self.members[index, slot.count - 1]
            self.shift(row, self.best_refuge(row).target)
        slot.is_open = False
        if index >= self.first_movable:
            self.is_taken[slot.site], slot.site = False, NONE

    # The descent

    cdef void price_moves(self, Py_ssize_t row, Py_ssize_t index, Move* best) noexcept nogil:
        """Update `best` with the shift of a client to a slot, or else its exchanges there."""
        cdef Slot* source = &self.slots[self.labels[row]]
        cdef Slot* target = &self.slots[index]
        cdef double left = source.load - source.sizes[row], filled = target.load + target.sizes[row]
        cdef double before = self.paid[row] + fine(source, source.load) + fine(target, target.load)
        cdef double after = target.costs[row] + fine(source, left) + fine(target, filled)
        cdef double allowed
        cdef Py_ssize_t position, partner
        if after < before * IMPROVED:
            if after - before < best.change:
                best[0] = Move(index, NONE, after - before)
            return
        for position in range(target.count):
            partner = self.members[index, position]
            allowed = (before + self.paid[partner]) * IMPROVED + best.change
            after = target.costs[row] + source.costs[partner]
            if after < allowed:
                after += fine(source, left + source.sizes[partner])
                after += fine(target, filled - target.sizes[partner])
                if after < allowed:
                    best[0] = Move(index, partner, after - before - self.paid[partner])
        self.work += 8 + target.count

    cdef inline void make(self, Py_ssize_t row, Move move) noexcept nogil:
        if move.partner != NONE:
            self.shift(move.partner, self.labels[row])
        if move.target != NONE:
            self.shift(row, move.target)

    cdef inline double leaving(self, Py_ssize_t row) noexcept nogil:
        """Return the most that a client saves by leaving its slot."""
        cdef Slot* slot = &self.slots[self.labels[row]]
        return self.paid[row] + relief(slot, slot.load - slot.high, slot.sizes[row])

    cdef inline double entering(self, Py_ssize_t row, const Slot* slot) noexcept nogil:
        """Return the least that a client adds by entering a slot."""
        return slot.costs[row] - relief(slot, slot.low - slot.load, slot.sizes[row])

    cdef void visit(self, Py_ssize_t index) noexcept nogil:
        """Make the moves out of a slot and into it that pay, and close it if that does.

        An exchange can pay only if one of its two clients saves more by leaving than it adds by
        entering. That rules out nearly all of them.
        """
        cdef Slot* slot = &self.slots[index]
        cdef Py_ssize_t position, row, other
        cdef double saved
        cdef Move best
        slot.needs_visit = False
        self.work += slot.count * self.n_slots + self.n_rows
        for position in range(slot.count - 1, -1, -1):
            row, best = self.members[index, position], Move(NONE, NONE, 0)
            saved = self.leaving(row)
            for other in range(self.n_slots):
                if self.slots[other].is_open and self.entering(row, &self.slots[other]) < saved:
                    if other != index:
                        self.price_moves(row, other, &best)
            self.make(row, best)
        for row in range(self.n_rows):
            if self.entering(row, slot) < self.leaving(row) and self.labels[row] != index:
                best = Move(NONE, NONE, 0)
                self.price_moves(row, index, &best)
                self.make(row, best)
        if self.should_close(index):
            self.close(index)

    cdef bint should_close(self, Py_ssize_t index) noexcept nogil:
        """Tell whether a slot pays more for lacking load than its clients gain."""
        cdef Slot* slot = &self.slots[index]
        cdef Py_ssize_t position, row
        cdef double loss = 0
        if slot.load >= slot.low:
            return False
        for position in range(slot.count):
            row = self.members[index, position]
            loss += self.best_refuge(row).change - self.paid[row]
        return loss < fine(slot, slot.load)

    cdef void choose_site(self, Py_ssize_t index) noexcept nogil:
        """Move a slot to the site nearby that serves its clients best."""
        cdef Slot* slot = &self.slots[index]
        cdef Slot moved = slot[0]
        cdef const int* rows = &self.members[index, 0]
        cdef Py_ssize_t rank, position, site, best = NONE
        cdef double total, least = self.opening[slot.site] + fine(slot, slot.load)
        for position in range(slot.count):
            least += self.paid[rows[position]]
        for rank in range(self.near.shape[1]):
            site = self.near[self.anchors[slot.site], rank]
            moved.low, moved.high = self.lows[site], self.highs[site]
            moved.costs = &self.table[site, 0]
            total = self.opening[site] + fine(&moved, slot.load)
            for position in range(slot.count):
                total += moved.costs[rows[position]]
            if total < least * IMPROVED and not self.is_taken[site]:
                best, least = site, total
        self.work += self.near.shape[1] * (4 + slot.count)
        slot.needs_site = False
        if best != NONE:
            self.place(index, best)

    cdef void descend(self) noexcept nogil:
        cdef Py_ssize_t index, _sweep
        cdef bint has_visited, has_moved
        for _sweep in range(MAX_VISITS):
            has_visited = has_moved = False
            for index in range(self.n_slots):
                if self.slots[index].is_open and self.slots[index].needs_visit:
                    self.visit(index)
                    has_visited = True
            for index in range(self.first_movable, self.n_slots):
                if self.slots[index].is_open and self.slots[index].needs_site:
                    self.choose_site(index)
                    has_moved = True
            if not (has_visited or has_moved):
                return

    # Trials

    cdef void kick(self) noexcept nogil:
        """Open, close or move one site, or have one client pass over the site that it has."""
        cdef Py_ssize_t index = FIRST_SITE + self.below(self.n_slots - FIRST_SITE)
        cdef Py_ssize_t row = self.below(self.n_rows), other = self.below(self.n_rows), site
        cdef Slot* slot = &self.slots[index]
        cdef double kind = self.uniform()
        if self.may_close and slot.is_open and kind < 0.15:
            if index >= self.first_movable or slot.low > 0:
                self.close(index)
                return
        if index < self.first_movable and not slot.is_open:
            self.place(index, slot.site)
            return
        if slot.count > 0 and kind > 0.5:
            row = self.members[index, self.below(slot.count)]
        elif self.paid[other] > self.paid[row]:
            row = other
        # Half of the draws take one of the nearest few sites, and any site has some chance.
        site = self.near[row, self.below(1 + self.below(1 + self.below(self.near.shape[1])))]
        if self.uniform() < 0.1:
            site = FIRST_SITE + self.below(self.table.shape[0] - FIRST_SITE)
        if index < self.first_movable or self.is_taken[site] or kind > 0.9:
            self.shift(row, self.best_refuge(row).target)
        else:
            self.place(index, site)

    cdef void set_rates(self, double rate) noexcept nogil:
        """Set the first fines. That for one outlier too many is about the most that any saves."""
        cdef Py_ssize_t index
        cdef double dearest = 0
        for index in range(self.n_slots):
            self.slots[index].rate = rate
        if self.slots[OUTLIERS].is_open:
            for index in range(self.n_rows):
                dearest = max(dearest, self.paid[index])
            self.slots[OUTLIERS].rate = rate + dearest * (0.5 + self.uniform())

    cdef void finish_trial(self, double threshold) noexcept nogil:
        """Descend at rising fines. Keep the result if it costs at most `threshold`."""
        cdef Py_ssize_t rise, index
        cdef Slot* slot
        cdef double fines
        for rise in range(MAX_RISES):
            self.descend()
            fines = 0
            for index in range(self.n_slots):
                slot = &self.slots[index]
                if slot.is_open and violation(slot, slot.load) > 0:
                    fines += fine(slot, slot.load)
                    slot.rate *= 1.5 + 0.1 * rise
                    slot.needs_visit = slot.needs_site = True
            if fines == 0 or self.cost() + min(fines, self.broken) > threshold:
                break
        for index in range(self.first_movable, self.n_slots):
            if self.slots[index].is_open and self.slots[index].count == 0:
                self.close(index)
        if self.value() <= threshold:
            self.accept(self.value())
        else:
            self.restore()

    cdef double cost(self) noexcept nogil:
        cdef Py_ssize_t index
        cdef double total = 0
        for index in range(self.n_rows):
            total += self.paid[index]
        for index in range(self.n_slots):
            total += self.opening[self.slots[index].site] if self.slots[index].is_open else 0
        self.work += self.n_rows
        return total

    cdef double value(self) noexcept nogil:
        """Return the cost, and `broken` on top for breaking limits and for each unit by which."""
        cdef Py_ssize_t index
        cdef double total = 0
        for index in range(self.n_slots):
            if self.slots[index].is_open:
                total += violation(&self.slots[index], self.slots[index].load)
        return self.cost() + (self.broken * (1 + total) if total > 0 else 0)

    cdef void accept(self, double value) noexcept nogil:
        cdef Py_ssize_t index, row
        cdef Slot* slot
        # The loads are summed anew, so that rounding does not build up.
        for index in range(self.n_slots):
            self.slots[index].load = 0
        for row in range(self.n_rows):
            slot = &self.slots[self.labels[row]]
            slot.load += slot.sizes[row]
            self.saved_labels[row] = self.labels[row]
            if value < self.objective:
                self.best_sites[row] = slot.site
        for index in range(self.n_slots):
            self.saved_slots[index] = self.slots[index]
        self.current, self.objective = value, min(value, self.objective)

    cdef void restore(self) noexcept nogil:
        cdef Py_ssize_t index, row
        for index in range(self.n_slots):
            if self.slots[index].site != NONE:
                self.is_taken[self.slots[index].site] = False
        for row in range(self.n_rows):
            if self.labels[row] != self.saved_labels[row]:
                self.shift(row, self.saved_labels[row])
            self.paid[row] = self.saved_slots[self.labels[row]].costs[row]
        for index in range(self.n_slots):
            self.slots[index] = self.saved_slots[index]
            self.slots[index].needs_visit = self.slots[index].needs_site = False
            if self.slots[index].site != NONE:
                self.is_taken[self.slots[index].site] = True
