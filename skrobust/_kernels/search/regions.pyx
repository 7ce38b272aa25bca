"""k-means descent by single-row moves, on all clusters or only on those around a swap."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from ..common.pricing cimport Rows, Trimmed, price_swaps, trim
from ..common.pricing cimport removal_losses as sum_removal_losses
from ..common.tiles cimport TILE, Nearest, tile_costs, tile_nearest

TILE_ROWS = TILE
# A move must save this share of what it stakes, so that rounding cannot make the descent cycle.
cdef double LEAST_GAIN = 1e-10
# A trial ends when this many passes like the last would still leave it short of its target.
cdef double LOOKAHEAD = 3
# The candidates whose distances to all rows are kept at one time.
cdef Py_ssize_t BLOCK = 32


cdef inline double distance(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t feature
    cdef double total = 0
    for feature in range(length):
        total += (a[feature] - b[feature]) * (a[feature] - b[feature])
    return total


cdef class Clustering:
    """Free centres for dense points, and a workspace for one region: some clusters and their rows.

    A point costs its variance on top of its squared distance. After a descent the result is costed
    exactly, and it is kept only if it helps.

    Parameters
    ----------
    points : (n_rows, n_features) IN. Among many centres it is quicker if adjacent ones are close.
    weights, penalties, variances : (n_rows,) IN.
    budget : the weight that is dropped for free.
    """

    cdef const double[:, ::1] points
    cdef const double[::1] weights, penalties, variances
    cdef double budget, threshold
    cdef Py_ssize_t n_rows, n_features, n_centers
    cdef double[:, ::1] state
    cdef Py_ssize_t[::1] labels, scratch
    cdef double[::1] costs, new_costs, paid, all_tiles
    cdef readonly double objective
    # A ball around each tile of all rows, and room for the means that are near one.
    cdef double[:, ::1] middles, near_means
    cdef double[::1] radii, apart
    cdef Py_ssize_t[::1] near_slots

    # The region. Its clusters and rows are numbered from zero.
    cdef Py_ssize_t n_slots, n_members
    cdef Py_ssize_t[::1] slots, members, owners  # the owner of a dropped row is -1
    cdef unsigned char[::1] in_region
    cdef double[:, ::1] means, sums
    cdef double[::1] totals, masses, caps, own_tiles
    cdef double* tiles

    def __init__(self, points, weights, penalties, variances, double budget, Py_ssize_t n_centers):
        self.points, self.weights, self.penalties = points, weights, penalties
        self.variances, self.budget, self.n_centers = variances, budget, n_centers
        self.n_rows, self.n_features = points.shape
        self.state, self.means, self.sums = np.zeros((3, n_centers, self.n_features))
        self.labels, self.scratch, self.members, self.owners = np.zeros((4, self.n_rows), np.intp)
        self.costs, self.new_costs, self.paid, self.masses, self.caps = np.zeros((5, self.n_rows))
        self.all_tiles, self.own_tiles = np.zeros((2, (self.n_rows + TILE) * self.n_features))
        self.slots, self.totals = np.zeros(n_centers, np.intp), np.zeros(n_centers)
        self.in_region = np.zeros(n_centers, np.uint8)
        self.select_all()
        self.fill_tiles(&self.all_tiles[0])
        if n_centers > TILE:
            tiles = np.pad(points, ((0, -points.shape[0] % TILE_ROWS), (0, 0)), "edge")
            tiles = tiles.reshape(-1, TILE, self.n_features)
            self.middles = middles = tiles.mean(axis=1)
            self.radii = np.linalg.norm(tiles - middles[:, None], axis=2).max(axis=1)
            self.near_means, self.apart = np.empty_like(self.state), np.empty(n_centers)
            self.near_slots = np.empty(n_centers, np.intp)

    @property
    def centers(self):
        return np.array(self.state)

    @property
    def assignment(self):
        """Each row's centre and its cost there."""
        return np.array(self.labels), np.array(self.costs)

    def place(self, const double[:, ::1] centers):
        """Put the centres here, and send each row to its nearest.

        centers : (n_centers, n_features) IN.
        """
        with nogil:
            self.state[:, :] = centers
            self.select_all()
            self.keep_if_below(INFINITY)

    def follow(self, Clustering other):
        """Take the centres of another clustering of the same points."""
        self.state[:, :], self.objective = other.state, other.objective
        self.labels[:], self.costs[:], self.threshold = other.labels, other.costs, other.threshold

    def descend_all(self, Py_ssize_t max_iter):
        """Descend on all clusters, and return whether the cost fell."""
        cdef bint improved
        with nogil:
            self.select_all()
            if self.budget > 0:
                self.descend_trimmed(max_iter, INFINITY, 0)
            else:
                self.descend(max_iter, INFINITY, 0)
            improved = self.keep_if_below(self.objective * (1 - LEAST_GAIN))
        return improved

    def removal_losses(self, const double[:, ::1] candidates):
        """Return, for each candidate, the loss of closing each centre once it is open.

        candidates : (n_candidates, n_features) IN. The result is (n_candidates, n_centers).
        """
        cdef Py_ssize_t n_candidates = candidates.shape[0], start = 0, lane, row, candidate, count
        losses = np.empty((n_candidates, self.n_centers))
        cdef double[::1] first = np.empty(self.n_rows), second = np.empty(self.n_rows)
        cdef double[:, ::1] loss = losses, table = np.empty((min(n_candidates, BLOCK), self.n_rows))
        cdef Py_ssize_t[::1] labels = np.empty(self.n_rows, np.intp)
        cdef Rows rows = Rows(self.n_rows, &self.weights[0], &labels[0], &first[0], &second[0])
        cdef Nearest nearest
        with nogil:
            self.select_all()
            while start < self.n_rows:
                for lane in range(self.scan(start, &nearest)):
                    row = start + lane
                    labels[row] = nearest.label[lane]
                    first[row] = min(nearest.cost[lane], self.cap(row))
                    second[row] = min(nearest.second_cost[lane], self.cap(row))
                start += TILE
            sum_removal_losses(&rows, self.n_centers, &loss[0, 0])
            for candidate in range(1, n_candidates):
                memcpy(&loss[candidate, 0], &loss[0, 0], self.n_centers * sizeof(double))
            for candidate in range(n_candidates):
                row = candidate % BLOCK
                if row == 0:
                    count = min(n_candidates - candidate, BLOCK)
                    self.fill_table(&candidates[candidate, 0], count, &table[0, 0])
                price_swaps(&rows, &table[row, 0], &loss[candidate, 0], &self.scratch[0])
        return losses

    def try_swap(
        self, Py_ssize_t slot, const double[::1] point, Py_ssize_t reach, Py_ssize_t max_iter,
        bint keeps,
    ):
        """Move a centre to `point`, and descend on the `reach` clusters around either end.

        Return whether the cost fell. The result is then kept if it `keeps`.

        point : (n_features,) IN.
        """
        cdef double target, limit = self.objective * (1 - LEAST_GAIN)
        cdef bint pays
        with nogil:
            self.in_region[:] = False
            self.n_slots = 0
            self.add_slot(slot)
            self.add_nearest(&self.state[slot, 0], reach)
            self.add_nearest(&point[0], reach)
            memcpy(&self.means[0, 0], &point[0], self.n_features * sizeof(double))
            self.gather()
            if self.budget > 0:
                pays = self.descend_trimmed(max_iter, limit, 0 if keeps else limit) < limit
            else:
                target = self.region_cost() - LEAST_GAIN * self.objective
                pays = self.descend(max_iter, target, 0 if keeps else target) < target
            pays = pays and (not keeps or self.keep_if_below(limit))
        return pays

    cdef double region_cost(self) noexcept nogil:
        """Return what the region's rows pay at the centres that are kept, less their variances."""
        cdef Py_ssize_t member, row
        cdef double cost = 0
        for member in range(self.n_members):
            row = self.members[member]
            cost += self.masses[member] * min(
                self.costs[row] - self.variances[row], self.caps[member]
            )
        return cost

    cdef void fill_table(self, const double* points, Py_ssize_t count, double* out) noexcept nogil:
        """Write the squared distances from `count` points to all rows."""
        cdef Py_ssize_t start = 0
        while start < self.n_rows:
            tile_costs(
                &self.all_tiles[start * self.n_features], self.n_features, points, count,
                min(<Py_ssize_t>TILE, self.n_rows - start), out + start, self.n_rows,
            )
            start += TILE

    cdef inline double cap(self, Py_ssize_t row) noexcept nogil:
        """The squared distance beyond which a row is dropped."""
        return max(min(self.penalties[row], self.threshold) - self.variances[row], 0)

    cdef void add_slot(self, Py_ssize_t slot) noexcept nogil:
        memcpy(&self.means[self.n_slots, 0], &self.state[slot, 0], self.n_features * sizeof(double))
        self.in_region[slot], self.slots[self.n_slots] = True, slot
        self.n_slots += 1

    cdef void add_nearest(self, const double* point, Py_ssize_t count) noexcept nogil:
        """Add to the region the `count` centres nearest to `point`, unless they are in it."""
        cdef Py_ssize_t slot, best, _
        for slot in range(self.n_centers):
            self.totals[slot] = distance(point, &self.state[slot, 0], self.n_features)
        for _ in range(min(count, self.n_centers)):
            best = 0
            for slot in range(self.n_centers):
                if self.totals[slot] < self.totals[best]:
                    best = slot
            self.totals[best] = INFINITY
            if not self.in_region[best]:
                self.add_slot(best)

    cdef void select_all(self) noexcept nogil:
        cdef Py_ssize_t slot
        self.n_slots = 0
        for slot in range(self.n_centers):
            self.add_slot(slot)
        self.gather()

    cdef void gather(self) noexcept nogil:
        """Collect the rows of the region's clusters."""
        cdef Py_ssize_t row, member, count = 0
        for row in range(self.n_rows):
            self.members[count] = row
            count += self.in_region[self.labels[row]]
        self.n_members = count
        for member in range(count):
            self.masses[member] = self.weights[self.members[member]]
            self.caps[member] = self.cap(self.members[member])
        self.tiles = &self.all_tiles[0]
        if count < self.n_rows:
            self.tiles = &self.own_tiles[0]
            self.fill_tiles(self.tiles)

    cdef void fill_tiles(self, double* tiles) noexcept nogil:
        cdef Py_ssize_t member, feature, n_features = self.n_features
        cdef const double* point
        cdef double* lane
        for member in range(self.n_members):
            point = &self.points[self.members[member], 0]
            lane = tiles + member // TILE * TILE * n_features + member % TILE
            for feature in range(n_features):
                lane[feature * TILE] = point[feature]

    cdef inline Py_ssize_t scan(self, Py_ssize_t start, Nearest* nearest) noexcept nogil:
        """Find the two nearest means of the tile at `start`, and return its number of rows."""
        cdef const double* tile = self.tiles + start * self.n_features
        cdef Py_ssize_t lane
        if self.n_slots <= TILE or self.n_members < self.n_rows:
            tile_nearest(tile, self.n_features, &self.means[0, 0], self.n_slots, nearest)
        else:
            lane = self.list_near(&self.middles[start // TILE, 0], self.radii[start // TILE])
            tile_nearest(tile, self.n_features, &self.near_means[0, 0], lane, nearest)
            for lane in range(TILE):
                nearest.label[lane] = self.near_slots[nearest.label[lane]]
                nearest.second_label[lane] = self.near_slots[nearest.second_label[lane]]
        return min(<Py_ssize_t>TILE, self.n_members - start)

    cdef Py_ssize_t list_near(self, const double* middle, double radius) noexcept nogil:
        """Copy the means that may be among the two nearest to a point in a ball, and count them."""
        cdef Py_ssize_t slot, count = 0, length = self.n_features
        cdef const double* means = &self.means[0, 0]
        cdef double* apart = &self.apart[0]
        cdef double first = INFINITY, second = INFINITY, limit
        for slot in range(self.n_slots):
            apart[slot] = distance(middle, means + slot * length, length)
            if apart[slot] < second:
                first, second = min(first, apart[slot]), max(first, apart[slot])
        limit = (sqrt(second) + 2 * radius) ** 2 * (1 + LEAST_GAIN)
        for slot in range(self.n_slots):
            self.near_slots[count] = slot
            count += not apart[slot] > limit
        for slot in range(count):
            memcpy(
                &self.near_means[slot, 0], means + self.near_slots[slot] * length,
                length * sizeof(double),
            )
        return count

    cdef double descend(self, Py_ssize_t max_iter, double target, double enough) noexcept nogil:
        """Improve the region and return its cost.

        It ends once no row moves, `target` is out of reach, or the cost is below `enough`.
        """
        cdef double cost = self.lloyd_step(), gain
        cdef Py_ssize_t _
        for _ in range(max_iter - 1):
            gain = self.hartigan_pass()
            cost -= gain
            if gain == 0 or not enough <= cost <= target + LOOKAHEAD * gain:
                break
        return cost

    cdef double descend_trimmed(
        self, Py_ssize_t max_iter, double target, double enough
    ) noexcept nogil:
        """Do as `descend` under a budget, and return the cost of all rows.

        Each step chooses the dropped rows anew, and then moves only the others. A penalty at the
        last threshold would be quicker, but it keeps out rows for which the budget has no room.
        """
        cdef double cost = INFINITY, before, gain
        cdef Py_ssize_t member, row, _
        cdef Trimmed total
        for _ in range(max_iter):
            before, total = cost, self.cost_means()
            for member in range(self.n_members):
                row = self.members[member]
                self.masses[member], self.caps[member] = self.weights[row], INFINITY
                if self.new_costs[row] > min(total.threshold, self.penalties[row]):
                    self.owners[member], self.caps[member] = -1, 0
                elif self.new_costs[row] == total.threshold:
                    self.masses[member] *= total.share
            cost = total.cost - self.move_means()
            cost -= self.hartigan_pass()
            gain = before - cost
            if gain <= LEAST_GAIN * cost or not enough <= cost <= target + LOOKAHEAD * gain:
                break
        return cost

    cdef double lloyd_step(self) noexcept nogil:
        """Give each row to its nearest mean, move the means, and return the cost."""
        cdef Py_ssize_t start = 0, lane, member
        cdef double cost = 0
        cdef Nearest nearest
        while start < self.n_members:
            for lane in range(self.scan(start, &nearest)):
                member = start + lane
                cost += self.masses[member] * min(nearest.cost[lane], self.caps[member])
                self.owners[member] = nearest.label[lane]
                if nearest.cost[lane] > self.caps[member]:
                    self.owners[member] = -1
            start += TILE
        return cost - self.move_means()

    cdef double move_means(self) noexcept nogil:
        """Move each of the region's centres to the mean of its rows, and return the gain."""
        cdef Py_ssize_t member, slot, feature, n_features = self.n_features
        cdef double gain = 0, mass, shift
        cdef const double* point
        cdef double* mean
        cdef double* sums
        self.sums[:self.n_slots] = 0
        self.totals[:self.n_slots] = 0
        for member in range(self.n_members):
            slot, mass = self.owners[member], self.masses[member]
            if slot >= 0:
                self.totals[slot] += mass
                point = &self.points[self.members[member], 0]
                mean, sums = &self.means[slot, 0], &self.sums[slot, 0]
                for feature in range(n_features):
                    sums[feature] += mass * (point[feature] - mean[feature])
        for slot in range(self.n_slots):
            if self.totals[slot] > 0:
                for feature in range(n_features):
                    shift = self.sums[slot, feature] / self.totals[slot]
                    self.means[slot, feature] += shift
                    gain += self.totals[slot] * shift * shift
        return gain

    cdef double hartigan_pass(self) noexcept nogil:
        """Move each row whose move pays once the two means have followed. Return the gain."""
        cdef Py_ssize_t start = 0, lane, member, owner
        cdef double gain = 0, mass, own, other
        cdef Nearest nearest
        while start < self.n_members:
            for lane in range(self.scan(start, &nearest)):
                member = start + lane
                owner, mass = self.owners[member], self.masses[member]
                if owner == nearest.label[lane]:
                    # The test of `try_move` without its divisions. Most rows stop here.
                    own = nearest.cost[lane] * self.totals[owner]
                    other = self.totals[nearest.second_label[lane]]
                    if own > (self.totals[owner] - mass) * self.caps[member] or (
                        own * (other + mass)
                        > (self.totals[owner] - mass) * nearest.second_cost[lane] * other
                    ):
                        gain += self.try_move(member, nearest.second_label[lane])
                elif owner >= 0 or nearest.cost[lane] < 2 * self.caps[member]:
                    gain += self.try_move(member, nearest.label[lane])
            start += TILE
        return gain

    cdef double try_move(self, Py_ssize_t member, Py_ssize_t other) noexcept nogil:
        """Move a row to `other` or drop it, if that pays, and return the gain."""
        cdef const double* point = &self.points[self.members[member], 0]
        cdef Py_ssize_t owner = self.owners[member]
        cdef double mass = self.masses[member], stay = self.caps[member], go = INFINITY
        if owner >= 0:
            if self.totals[owner] - mass <= 1e-9 * mass:  # it is all but alone
                return 0
            stay = distance(point, &self.means[owner, 0], self.n_features)
            stay *= self.totals[owner] / (self.totals[owner] - mass)
        if other != owner:
            go = distance(point, &self.means[other, 0], self.n_features)
            go *= self.totals[other] / (self.totals[other] + mass)
        if go > self.caps[member]:
            go, other = self.caps[member], -1
        if go >= stay * (1 - LEAST_GAIN):
            return 0
        self.shift_mean(owner, point, -mass)
        self.shift_mean(other, point, mass)
        self.owners[member] = other
        return mass * (stay - go)

    cdef void shift_mean(self, Py_ssize_t slot, const double* point, double mass) noexcept nogil:
        if slot < 0:
            return
        self.totals[slot] += mass
        cdef double share = mass / self.totals[slot]
        cdef double* mean = &self.means[slot, 0]
        cdef Py_ssize_t feature
        for feature in range(self.n_features):
            mean[feature] += share * (point[feature] - mean[feature])

    cdef Trimmed cost_means(self) noexcept nogil:
        """Send the region's rows to their nearest means, and return the exact cost of all rows."""
        cdef Py_ssize_t start = 0, lane, row
        cdef Trimmed total = Trimmed(0, INFINITY, 1)
        cdef Nearest nearest
        memcpy(&self.new_costs[0], &self.costs[0], self.n_rows * sizeof(double))
        while start < self.n_members:
            for lane in range(self.scan(start, &nearest)):
                row = self.members[start + lane]
                self.new_costs[row] = nearest.cost[lane] + self.variances[row]
                self.owners[start + lane] = nearest.label[lane]
            start += TILE
        for row in range(self.n_rows):
            self.paid[row] = min(self.new_costs[row], self.penalties[row])
        if self.budget > 0:
            return trim(
                &self.paid[0], &self.weights[0], self.n_rows,
                self.budget, 0.9 * self.threshold, &self.scratch[0],
            )
        for row in range(self.n_rows):
            total.cost += self.weights[row] * self.paid[row]
        return total

    cdef bint keep_if_below(self, double limit) noexcept nogil:
        """Cost the region's means exactly, and make them the centres if that is below `limit`."""
        cdef Py_ssize_t member, slot
        cdef Trimmed total = self.cost_means()
        if not total.cost < limit:
            return False
        self.objective, self.threshold = total.cost, total.threshold
        memcpy(&self.costs[0], &self.new_costs[0], self.n_rows * sizeof(double))
        for member in range(self.n_members):
            self.labels[self.members[member]] = self.slots[self.owners[member]]
        for slot in range(self.n_slots):
            memcpy(
                &self.state[self.slots[slot], 0], &self.means[slot, 0],
                self.n_features * sizeof(double),
            )
        return True
