"""Hartigan's method: move single rows between clusters, with the means following at once.

All is in float32 and by inner products, which is enough for a search. Costs that users see are
computed elsewhere. A row with the label -1 is in no cluster, and pays its cap.
"""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport uint64_t


cdef extern from "hartigan.h" nogil:
    enum: LANES
    float moved_cost(bint spherical, float dot, float norm, float square, float share)
    void joining_costs(
        bint spherical, const float* dots, float norm, float weight, const float* squares,
        const float* inverses, Py_ssize_t n_clusters, float* costs,
    )
    int first_least(const int* bits, int length)
    float dense_dot(const float* row, const float* mean, Py_ssize_t length)
    void add_dense(
        const float* row, double weight, double inverse, Py_ssize_t length, double* total,
        float* mean,
    )
    void sparse_dots(
        const float* values, const int* columns, Py_ssize_t n_values, const float* sums,
        const float* inverses, Py_ssize_t n_clusters, float* dots,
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
    temperature, seed : a move may raise a row's cost by a random amount of this mean.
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

    cdef inline float staying_cost(self, Py_ssize_t row, float dot) noexcept nogil:
        """Return what a row saves by leaving its cluster. The last row of one never leaves."""
        cdef int own = self.labels[row]
        if self.weights[row] * self.inverses[own] > 0.9999:
            return -INFINITY
        return self.cost(row, own, dot, -self.weights[row])

    cdef inline bint is_taken(self, Py_ssize_t row, Move* move) noexcept nogil:
        """Tell whether to make a move, after turning it into a drop if that is cheaper."""
        if move.cost > self.caps[row]:
            move.target, move.cost = -1, self.caps[row]
        if move.target == self.labels[row]:
            return False
        if move.cost < move.stay * (1 - LEAST_GAIN):
            return True
        if not move.cost < move.stay + 8 * self.temperature:
            return False
        cdef uint64_t bits = (self.seed + row) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ (bits >> 29)) * 0xBF58476D1CE4E5B9ULL
        return move.cost < move.stay - self.temperature * log(((bits >> 40) + 1.0) / (1 << 24))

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


cdef class DensePartition(Partition):
    """A partition of dense rows, each of which is compared only with a short list of clusters.

    `rank` and `screen` may run on many threads. They mark the rows that want to move while the
    means stand still, and `move` then decides on those, one after another.

    Parameters
    ----------
    rows : (n_rows, n_features) IN.
    sums : (n_clusters, n_features) IN and OUT. The weighted sum of each cluster's rows.
    width : the length of a short list.
    """

    cdef const float[:, ::1] rows
    cdef double[:, ::1] sums
    cdef readonly float[:, ::1] means
    cdef int[:, ::1] lists
    cdef unsigned char[::1] is_marked, has_changed

    def __init__(self, rows, norms, weights, labels, sums, masses, spherical, Py_ssize_t width):
        Partition.__init__(self, norms, weights, labels, masses, spherical)
        self.rows, self.sums = rows, sums
        self.means = means = (sums / masses[:, None]).astype(np.float32)
        self.squares = np.einsum("ij,ij->i", means, means)
        self.lists = np.empty((len(rows), width), dtype=np.intc)
        self.is_marked = np.zeros(len(rows), dtype=np.uint8)
        self.has_changed = np.zeros(len(masses) + 1, dtype=np.uint8)

    def rank(self, Py_ssize_t first, const float[:, ::1] dots, float reach):
        """List, for the rows from `first` on, the best clusters within `reach` times their cost.

        dots : (n_ranked, n_clusters) IN. The products of those rows with `means`.
        """
        cdef float[::1] costs = np.full(self.padded, np.inf, dtype=np.float32)
        cdef Py_ssize_t row, place, width = self.lists.shape[1]
        cdef int cluster
        cdef float limit
        cdef Move move
        with nogil:
            for row in range(first, first + dots.shape[0]):
                move = self.compare_all(row, &dots[row - first, 0], &costs[0])
                cluster, place = move.target, 0
                limit = reach * min(move.stay, move.cost, self.caps[row]) + 8 * self.temperature
                while place < width and costs[cluster] <= limit:
                    self.lists[row, place], costs[cluster] = cluster, INFINITY
                    cluster, place = first_least(<int*>&costs[0], self.padded), place + 1
                if place < width:
                    self.lists[row, place] = -1
                if place == 0 and not reach * move.stay >= self.caps[row] > 0:
                    self.lists[row, 0] = -2  # it has nowhere to go
                self.is_marked[row] = self.is_taken(row, &move)

    cdef Move compare_listed(self, Py_ssize_t row, Py_ssize_t* place) noexcept nogil:
        """Return a row's best move within its list, and write the place of the target there."""
        cdef const float* values = &self.rows[row, 0]
        cdef Py_ssize_t at, length = self.rows.shape[1]
        cdef int cluster, own = self.labels[row]
        cdef Move move = Move(own, INFINITY, self.caps[row])
        cdef float cost
        if own >= 0:
            move.stay = self.staying_cost(row, dense_dot(values, &self.means[own, 0], length))
        for at in range(self.lists.shape[1]):
            cluster = self.lists[row, at]
            if cluster < 0:
                break
            cost = dense_dot(values, &self.means[cluster, 0], length)
            cost = self.cost(row, cluster, cost, self.weights[row])
            if cost < move.cost and cluster != own:
                move.target, move.cost, place[0] = cluster, cost, at
        return move

    def screen(self, Py_ssize_t start, Py_ssize_t stop):
        """Mark the rows from `start` to `stop` that want to move within their lists."""
        cdef Py_ssize_t row, at
        cdef bint is_stale
        cdef Move move
        with nogil:
            for row in range(start, stop):
                if self.lists[row, 0] == -2:
                    continue
                is_stale = self.has_changed[self.labels[row] + 1] or self.temperature > 0
                for at in range(self.lists.shape[1]):
                    if is_stale or self.lists[row, at] < 0:
                        break
                    is_stale = self.has_changed[self.lists[row, at] + 1]
                if is_stale:
                    move = self.compare_listed(row, &at)
                    self.is_marked[row] = self.is_taken(row, &move)

    def move(self):
        """Move each marked row if that still pays, and return the gain."""
        cdef Py_ssize_t row, place = 0
        cdef int own
        cdef double gain = 0
        cdef Move move
        with nogil:
            self.has_changed[:] = False
            for row in range(self.rows.shape[0]):
                if not self.is_marked[row]:
                    continue
                self.is_marked[row], own = False, self.labels[row]
                move = self.compare_listed(row, &place)
                if self.is_taken(row, &move):
                    gain += self.gain(row, move)
                    self.add(row, own, -self.weights[row])
                    self.add(row, move.target, self.weights[row])
                    self.labels[row] = move.target
                    if own >= 0 and move.target >= 0:
                        self.lists[row, place] = own
        return gain

    cdef void add(self, Py_ssize_t row, int cluster, double weight) noexcept nogil:
        if cluster < 0:
            return
        cdef float* mean = &self.means[cluster, 0]
        cdef Py_ssize_t length = self.rows.shape[1]
        self.masses[cluster] += weight
        cdef double inverse = 1 / self.masses[cluster]
        add_dense(&self.rows[row, 0], weight, inverse, length, &self.sums[cluster, 0], mean)
        self.squares[cluster], self.inverses[cluster] = dense_dot(mean, mean, length), inverse
        self.has_changed[cluster + 1] = True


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
