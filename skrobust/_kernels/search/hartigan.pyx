"""Hartigan's method: move single rows between clusters, with the means following at once.

All is in float32 and by inner products, which is enough for a search. Costs that users see are
computed elsewhere. A row with the label -1 is in no cluster, and pays its cap.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int8_t, int32_t, uint8_t, uint64_t
from libc.string cimport memcpy

from ..common.codes cimport (
    BATCH, LANES, AddProducts, Code, TileCodes, encode, first_least, quickest_products, set_lane,
    tile_distances,
)

# A move must save this share of what the row costs, so that rounding cannot make rows cycle.
cdef float LEAST_GAIN = 1e-5


cdef struct Move:
    int target
    float cost  # at the target
    float stay  # what the row saves by leaving its place


cdef class Partition:
    """What dense and sparse rows have in common: labels, and a few numbers for each cluster.

    Parameters
    ----------
    norms, weights : (n_rows,) IN. Each row's squared length, and its weight.
    labels : (n_rows,) IN and OUT.
    masses : (n_clusters,) IN and OUT. The weight of each cluster, above 0.
    spherical : whether a row costs 1 - cos, in place of its squared distance.

    Attributes
    ----------
    caps : (n_rows,) IN. What each row pays outside all clusters.
    temperature, seed : a move may raise a row's cost by a random share of this mean.
    costs, rivals : (n_rows,) OUT. As last seen, each row's cost at its own centre, or at the best
        if it has none, and what it would add to the best other cluster.
    """

    cdef const float[::1] norms, weights
    cdef int[::1] labels
    cdef double[::1] masses
    cdef float[::1] squares, inverses
    cdef Py_ssize_t n_clusters, padded
    cdef bint spherical
    cdef public float[::1] caps
    cdef readonly float[::1] costs, rivals
    cdef public float temperature
    cdef public uint64_t seed

    def __init__(self, norms, weights, labels, masses, bint spherical):
        self.norms, self.weights, self.labels, self.masses = norms, weights, labels, masses
        self.n_clusters, self.spherical = len(masses), spherical
        self.padded = (self.n_clusters // LANES + 1) * LANES
        self.inverses = (1 / masses).astype(np.float32)
        self.costs, self.rivals = np.zeros((2, len(norms)), dtype=np.float32)

    cdef inline float cost(
        self, Py_ssize_t row, int cluster, float dot, float weight
    ) noexcept nogil:
        return moved_cost(
            self.spherical, dot, self.norms[row], self.squares[cluster],
            weight * self.inverses[cluster],
        )

    cdef inline bint is_last(self, Py_ssize_t row) noexcept nogil:
        """Tell whether a row has all the weight of its cluster, and so must not leave."""
        cdef int own = self.labels[row]
        return own >= 0 and self.weights[row] * self.inverses[own] > 0.9999

    cdef inline float staying_cost(self, Py_ssize_t row, float dot) noexcept nogil:
        """Return what a row saves by leaving its cluster."""
        if self.is_last(row):
            return -INFINITY
        return self.cost(row, self.labels[row], dot, -self.weights[row])

    cdef inline bint is_taken(self, Py_ssize_t row, Move* move) noexcept nogil:
        """Tell whether to make a move, after turning it into a drop if that is cheaper."""
        if move.cost > self.caps[row]:
            move.target, move.cost = -1, self.caps[row]
        if move.target == self.labels[row]:
            return False
        if move.cost < move.stay * (1 - LEAST_GAIN):
            return True
        if not move.cost < move.stay * (1 + 3 * self.temperature) or self.temperature == 0:
            return False
        cdef uint64_t bits = (self.seed + row) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ (bits >> 29)) * 0xBF58476D1CE4E5B9ULL
        cdef float share = <float>(bits >> 40) / (1 << 24)
        return move.cost < move.stay * (1 + 3 * self.temperature * share * share)

    cdef Move compare_all(self, Py_ssize_t row, const float* dots, float* costs) noexcept nogil:
        """Return a row's best move, and leave in `costs` those of joining each other cluster."""
        cdef int own = self.labels[row]
        cdef Move move = Move(-1, INFINITY, self.caps[row])
        joining_costs(
            self.spherical, dots, self.norms[row], self.weights[row], &self.squares[0],
            &self.inverses[0], self.n_clusters, costs,
        )
        if own >= 0:
            costs[own], move.stay = INFINITY, self.staying_cost(row, dots[own])
        move.target = min(first_least(<int*>costs, self.padded), self.n_clusters - 1)
        move.cost = self.rivals[row] = costs[move.target]
        own = own if own >= 0 else move.target
        self.costs[row] = self.cost(row, own, dots[own], 0)
        return move

    cdef inline double gain(self, Py_ssize_t row, Move move) noexcept nogil:
        """Return what a move gains. Placing a row that had to be placed counts in full."""
        return self.weights[row] * (move.stay - move.cost if move.stay < INFINITY else move.cost)


cdef class Neighborhood:
    """The codes of some means and of a tile of rows, all as offsets from the mean of their home.

    Offsets are short, so rounding them loses little, however far the clusters are from the origin.
    """

    cdef float[::1] origin, point
    cdef uint8_t[:, ::1] bytes
    cdef float[:, ::1] codes, distances
    cdef int32_t[:, ::1] products
    cdef int8_t[::1] tile
    cdef TileCodes lanes
    cdef int keys[LISTED][LANES]
    cdef int labels[LANES]
    cdef float[LANES] norms, weights, offsets
    cdef const int* clusters
    cdef int count, mask

    def __init__(self, count, Py_ssize_t n_features):
        width = (n_features + 7) // 8 * 8
        self.count, self.mask = count, 2 ** count.bit_length() - 1
        self.origin, self.point = np.zeros((2, width), np.float32)
        self.bytes = np.zeros((count + BATCH, width), np.uint8)
        self.codes = np.empty((count, 2), np.float32)
        self.distances = np.empty((count, LANES), np.float32)
        self.products = np.empty((count + BATCH, LANES), np.int32)
        self.tile = np.zeros(LANES * width, np.int8)

    cdef inline float cost_of(self, int key) noexcept nogil:
        cdef float cost
        key &= ~self.mask
        memcpy(&cost, &key, sizeof(float))
        return cost

    cdef inline Code coded(
        self, const float* point, float factor, Py_ssize_t length, const float* later, int slot
    ) noexcept nogil:
        subtract(point, factor, &self.origin[0], length, later, &self.point[0])
        return encode(&self.point[0], self.point.shape[0], &self.bytes[slot, 0])


cdef struct Wish:
    Move move  # the last that was found
    int listed[LISTED]  # the row's short list, which ends early at a -1
    bint is_marked, is_stuck  # whether it wants to move, and whether it has nowhere to go


cdef class DensePartition(Partition):
    """A partition of dense rows, each of which is compared only with a short list of clusters.

    `rank` and `screen` may run on many threads. They mark the rows that want to move while the
    means stand still. `move` then decides on those, one after another. Above a temperature of 0 a
    wrong move does no harm, so `accept` takes them all, and the means `follow` on many threads.

    Parameters
    ----------
    rows, factors : (n_rows, n_features) and (n_rows,) IN. Each row counts times its factor.
    homes : (n_rows,) IN and OUT. Each row's cluster, or a near one if it has none.
    sums : (n_clusters, n_features) IN and OUT. The weighted sum of each cluster's rows.
    sizes : the fewest and the most rows that a move between clusters may leave in one.
    level : the most advanced instructions to use. It changes no result. See `codes_x86.h`.
    """

    cdef const float[:, ::1] rows
    cdef const float[::1] factors
    cdef float[:, ::1] sums
    cdef int[::1] homes
    cdef Py_ssize_t[::1] counts  # of the rows in no cluster, and then in each
    cdef Py_ssize_t fewest, most
    cdef object memory
    cdef Wish* wishes
    cdef unsigned char[::1] has_changed, had_changed
    cdef AddProducts* add_products

    def __init__(
        self, rows, factors, norms, weights, labels, homes, sums, masses, spherical, sizes,
        int level=2,
    ):
        Partition.__init__(self, norms, weights, labels, masses, spherical)
        self.rows, self.factors, self.homes, self.sums = rows, factors, homes, sums
        self.counts = np.bincount(labels + 1, minlength=len(masses) + 1)
        self.fewest, self.most = sizes
        self.add_products = quickest_products(level)
        cdef int[:, ::1] memory = np.zeros((len(rows), sizeof(Wish) // sizeof(int)), np.intc)
        self.memory, self.wishes = memory, <Wish*>&memory[0, 0]
        self.has_changed, self.had_changed = np.zeros((2, len(masses) + 1), dtype=np.uint8)
        self.squares = np.empty(len(masses), dtype=np.float32)
        for cluster in range(self.n_clusters):
            self.add(0, cluster, 0, 0)

    def rank(self, const Py_ssize_t[::1] rows, const int[:, ::1] neighbors, float reach):
        """List for each row the best neighbours of its home that are within `reach` times its cost.

        rows : (n_ranked,) IN. Rows of the same home should be adjacent.
        neighbors : (n_clusters, n_neighbors) IN. The clusters near each cluster, and itself.
        """
        cdef Neighborhood near = Neighborhood(neighbors.shape[1], self.rows.shape[1])
        cdef Py_ssize_t start = 0, stop, at, n_rows = rows.shape[0]
        cdef int home = -1
        with nogil:
            while start < n_rows:
                if self.homes[rows[start]] != home:
                    home = self.homes[rows[start]]
                    self.load_means(near, home, &neighbors[home, 0])
                stop = start
                while stop < min(start + LANES, n_rows) and self.homes[rows[stop]] == home:
                    self.load_row(near, rows[stop], rows[min(stop + 4, n_rows - 1)], stop - start)
                    stop += 1
                tile_distances(
                    self.add_products, &near.tile[0], &near.lanes, &near.bytes[0, 0],
                    <Code*>&near.codes[0, 0], near.point.shape[0], near.count,
                    &near.products[0, 0], &near.distances[0, 0], LANES,
                )
                cheapest_keys(
                    self.spherical, &near.distances[0, 0], near.clusters, near.count, near.mask,
                    &self.squares[0], &self.inverses[0], near.norms, near.weights, near.labels,
                    near.keys,
                )
                for at in range(start, stop):
                    self.write_list(near, rows[at], at - start, reach)
                start = stop

    cdef void load_means(self, Neighborhood near, int home, const int* clusters) noexcept nogil:
        cdef Py_ssize_t feature, length = self.rows.shape[1]
        cdef int at
        near.clusters = clusters
        for feature in range(length):
            near.origin[feature] = self.sums[home, feature] * self.inverses[home]
        for at in range(near.count):
            (<Code*>&near.codes[at, 0])[0] = near.coded(
                &self.sums[clusters[at], 0], self.inverses[clusters[at]], length,
                &self.sums[clusters[min(at + 1, near.count - 1)], 0], at,
            )

    cdef inline void load_row(
        self, Neighborhood near, Py_ssize_t row, Py_ssize_t later, Py_ssize_t lane
    ) noexcept nogil:
        PREFETCH(self.wishes + later)
        PREFETCH(&self.caps[later])
        PREFETCH(&self.labels[later])
        PREFETCH(&self.norms[later])
        PREFETCH(&self.weights[later])
        PREFETCH(&self.factors[later])
        cdef Code code = near.coded(
            &self.rows[row, 0], self.factors[row], self.rows.shape[1], &self.rows[later, 0],
            near.count,
        )
        set_lane(
            &near.bytes[near.count, 0], code, near.point.shape[0], <int>lane, &near.tile[0],
            &near.lanes,
        )
        near.offsets[lane], near.labels[lane] = code.square, self.labels[row]
        near.norms[lane], near.weights[lane] = self.norms[row], self.weights[row]

    cdef inline void write_list(
        self, Neighborhood near, Py_ssize_t row, Py_ssize_t lane, float reach
    ) noexcept nogil:
        """Turn the keys of a lane into its row's costs and wish."""
        cdef Wish* wish = self.wishes + row
        cdef Move move = Move(-1, INFINITY, self.caps[row])
        cdef float distance = near.offsets[lane], cost
        cdef int place, key = near.keys[0][lane]
        if key != INT32_MAX:
            move.target, move.cost = near.clusters[key & near.mask], near.cost_of(key)
            if self.labels[row] < 0:
                self.homes[row], distance = move.target, near.distances[key & near.mask, lane]
        cdef float dot = (self.norms[row] + self.squares[self.homes[row]] - distance) / 2
        if self.labels[row] >= 0:
            move.stay = self.staying_cost(row, dot)
        self.costs[row], self.rivals[row] = self.cost(row, self.homes[row], dot, 0), move.cost
        reach += 3 * self.temperature
        cost = reach * min(move.stay, move.cost, self.caps[row])
        for place in range(LISTED):
            key, wish.listed[place] = near.keys[place][lane], -1
            if key != INT32_MAX and near.cost_of(key) <= cost:
                wish.listed[place] = near.clusters[key & near.mask]
        wish.is_stuck = wish.listed[0] < 0 and not reach * move.stay >= self.caps[row] > 0
        wish.is_marked = self.is_taken(row, &move)
        wish.move = move

    cdef inline bint is_barred(self, int own, int target) noexcept nogil:
        return own >= 0 and target >= 0 and (
            self.counts[own + 1] <= self.fewest or self.counts[target + 1] >= self.most
        )

    cdef bint compare_listed(self, Py_ssize_t row, Py_ssize_t later) noexcept nogil:
        """Find a row's best move within its list, and tell whether to make it."""
        cdef Wish* wish = self.wishes + row
        cdef const float* sums[LISTED + 1]
        cdef float dots[LISTED + 1]
        cdef int at, cluster, own = self.labels[row]
        cdef float cost
        sums[LISTED] = &self.sums[self.homes[row], 0]
        for at in range(LISTED):
            sums[at] = sums[LISTED] if wish.listed[at] < 0 else &self.sums[wish.listed[at], 0]
        listed_dots(&self.rows[row, 0], sums, self.rows.shape[1], &self.rows[later, 0], dots)
        for at in range(LISTED + 1):
            dots[at] *= self.factors[row]
        wish.move = Move(own, INFINITY, self.caps[row])
        if own >= 0:
            wish.move.stay = self.staying_cost(row, dots[LISTED] * self.inverses[own])
        for at in range(LISTED):
            cluster = wish.listed[at]
            if cluster >= 0 and cluster != own and not self.is_barred(own, cluster):
                cost = self.cost(row, cluster, dots[at] * self.inverses[cluster], self.weights[row])
                if cost < wish.move.cost:
                    wish.move.target, wish.move.cost = cluster, cost
        return self.is_taken(row, &wish.move)

    def forget_changes(self):
        """Let `screen` look only at the clusters that have changed since the last call."""
        self.had_changed[:] = self.has_changed
        self.has_changed[:] = False

    def screen(self, const Py_ssize_t[::1] rows):
        """Mark those of the rows that want to move within their lists.

        rows : (n_screened,) IN.
        """
        cdef Py_ssize_t position, row, at
        cdef Wish* wish
        cdef bint is_stale
        with nogil:
            for position in range(rows.shape[0]):
                row = rows[position]
                wish = self.wishes + row
                is_stale = self.had_changed[self.labels[row] + 1] or self.temperature > 0
                for at in range(LISTED):
                    is_stale |= self.had_changed[wish.listed[at] + 1]
                wish.is_marked = is_stale and not wish.is_stuck and self.compare_listed(
                    row, rows[min(position + 2, rows.shape[0] - 1)]
                )

    def move(self, const Py_ssize_t[::1] rows):
        """Move each of the rows that is marked, if that still pays, and return the gain.

        rows : (n_tried,) IN.
        """
        cdef Py_ssize_t position, row
        cdef int own
        cdef double gain = 0
        with nogil:
            for position in range(rows.shape[0]):
                row = rows[position]
                if self.wishes[row].is_marked and self.compare_listed(row, row):
                    gain += self.gain(row, self.wishes[row].move)
                    own = self.relabel(row)
                    self.add(row, own, -self.weights[row], row)
                    self.add(row, self.labels[row], self.weights[row], row)
        return gain

    def accept(self, const Py_ssize_t[::1] rows):
        """Relabel each of the rows that is marked, and return those rows with their old labels.

        rows : (n_tried,) IN.
        """
        moves = np.empty((rows.shape[0], 2), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] out = moves
        cdef Py_ssize_t position, row, count = 0
        cdef Move* move
        cdef float share
        with nogil:
            for position in range(rows.shape[0]):
                row = rows[position]
                move = &self.wishes[row].move
                if not self.wishes[row].is_marked or self.is_last(row):
                    continue
                if self.is_barred(self.labels[row], move.target):
                    continue
                out[count, 0], out[count, 1] = row, self.relabel(row)
                if move.target >= 0:
                    share = self.weights[row] * self.inverses[move.target]
                    self.costs[row] = move.cost * (1 - share)
                    self.rivals[row] = move.stay if out[count, 1] >= 0 else move.cost
                count += 1
        return moves[:count]

    def follow(self, const Py_ssize_t[:, ::1] moves, clusters):
        """Bring the sums of a slice of the clusters up to date.

        moves : (n_moves, 2) IN. What `accept` returned.
        """
        cdef Py_ssize_t position, row, later, first = clusters.start, stop = clusters.stop
        with nogil:
            for position in range(moves.shape[0]):
                row, later = moves[position, 0], moves[min(position + 2, moves.shape[0] - 1), 0]
                if first <= moves[position, 1] < stop:
                    self.add(row, <int>moves[position, 1], -self.weights[row], later)
                if first <= self.labels[row] < stop:
                    self.add(row, self.labels[row], self.weights[row], later)

    cdef int relabel(self, Py_ssize_t row) noexcept nogil:
        """Move a row and its weight as it wishes, but not yet the sums. Return its old label."""
        cdef Wish* wish = self.wishes + row
        cdef int at, own = self.labels[row], target = wish.move.target
        self.labels[row] = target
        self.counts[own + 1] -= 1
        self.counts[target + 1] += 1
        if own >= 0:
            self.masses[own] -= self.weights[row]
            self.inverses[own] = 1 / self.masses[own]
        if target >= 0:
            self.masses[target] += self.weights[row]
            self.inverses[target], self.homes[row] = 1 / self.masses[target], target
        for at in range(LISTED if own >= 0 else 0):  # it may want to go back
            if wish.listed[at] == target or at == LISTED - 1:
                wish.listed[at] = own
                break
        return own

    cdef void add(self, Py_ssize_t row, int cluster, float weight, Py_ssize_t later) noexcept nogil:
        if cluster >= 0:
            self.has_changed[cluster + 1] = True
            self.squares[cluster] = add_dense(
                &self.rows[row, 0], weight * self.factors[row], self.inverses[cluster],
                self.rows.shape[1], &self.rows[later, 0], &self.sums[cluster, 0],
            )


cdef class SparsePartition(Partition):
    """A partition of CSR rows. Each entry of a row meets all clusters in one vector operation.

    Parameters
    ----------
    data, indices, indptr : IN. The rows, with 32-bit `indices`.
    sums : (n_features, n_clusters) IN and OUT. The weighted sum of each cluster's rows.
    """

    cdef const float[::1] data
    cdef const int[::1] indices
    cdef const Py_ssize_t[::1] indptr
    cdef float[:, ::1] sums
    cdef double[::1] sum_squares

    def __init__(self, data, indices, indptr, norms, weights, labels, sums, masses, spherical):
        Partition.__init__(self, norms, weights, labels, masses, spherical)
        self.data, self.indices, self.indptr, self.sums = data, indices, indptr, sums
        self.sum_squares = sum_squares = np.einsum("ij,ij->j", sums, sums, dtype=np.float64)
        self.squares = (sum_squares / masses**2).astype(np.float32)

    def sweep(self, const Py_ssize_t[::1] rows):
        """Move each of the rows in turn if that pays, and return the gain.

        rows : (n_swept,) IN.
        """
        cdef float[:, ::1] scratch = np.full((2, self.padded), np.inf, dtype=np.float32)
        cdef float* dots = &scratch[0, 0]
        cdef Py_ssize_t position, row, start
        cdef double gain = 0
        cdef Move move
        with nogil:
            for position in range(rows.shape[0]):
                row = rows[position]
                start = self.indptr[row]
                sparse_dots(
                    &self.data[start], &self.indices[start], self.indptr[row + 1] - start,
                    &self.sums[0, 0], &self.inverses[0], self.n_clusters, dots,
                )
                move = self.compare_all(row, dots, &scratch[1, 0])
                if self.is_taken(row, &move):
                    gain += self.gain(row, move)
                    self.add(row, self.labels[row], -self.weights[row])
                    self.add(row, move.target, self.weights[row])
                    self.labels[row] = move.target
        return gain

    cdef void add(self, Py_ssize_t row, int cluster, double weight) noexcept nogil:
        if cluster < 0:
            return
        cdef Py_ssize_t entry
        cdef double before, after
        for entry in range(self.indptr[row], self.indptr[row + 1]):
            before = self.sums[self.indices[entry], cluster]
            self.sums[self.indices[entry], cluster] += weight * self.data[entry]
            after = self.sums[self.indices[entry], cluster]
            self.sum_squares[cluster] += (after - before) * (after + before)
        self.masses[cluster] += weight
        self.inverses[cluster] = 1 / self.masses[cluster]
        self.squares[cluster] = max(self.sum_squares[cluster], 0) / self.masses[cluster] ** 2
