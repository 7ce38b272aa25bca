"""Branch and bound on boxes, for the most that one free median can gain.

`_proofs.medians.boxes` proves the upper limits of a box.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from ..common.sized cimport best_subset

cdef enum:
    # No side of a box can be halved more often than this in float64.
    MAX_HALVINGS = 2200
    # The points that one call of `run` reports at most.
    MAX_POINTS = 4096

# A smaller sum of squares has lost digits, so the distance is taken to be 0.
cdef double TINY = 1e-290


cdef class BoxSearch:
    """A depth-first search that lowers the prices until no point gains much more than `level`.

    A box is closed once its upper limit is at most `level + tolerance`. If the middle of an open
    box gains more than `level + tolerance / 2`, its rows' prices fall until it gains `level`. Lower
    prices raise no gain, so the closed boxes stay closed. At the end no point gains more than
    `ceiling`.

    X : (n_rows, n_features) IN.
    grid : (n_features, n_rows) IN. The sorted columns of X for the Manhattan norm, or else None.
    weights : (n_rows,) IN.
    prices : (n_rows,) IN and OUT.
    min_size, max_size : the rows of a cluster, at most `n_rows`. A minimum of 0 is none.
    """

    cdef public double tolerance
    cdef readonly double level, ceiling, n_pairs
    # The boxes that wait to be searched.
    cdef readonly Py_ssize_t n_open
    cdef const double[:, ::1] X, grid
    cdef const double[::1] weights
    cdef double[::1] prices
    cdef Py_ssize_t min_size, max_size, n_points
    cdef bint is_manhattan
    cdef double heaviest
    # A box keeps the first of `rows`, up to its count. None of the others is worth more than its
    # floor anywhere in the box. A row's worth is its weight times its price less its distance.
    cdef double[:, ::1] lows, highs
    cdef double[::1] floors
    cdef Py_ssize_t[::1] counts, rows
    # For the current box: each kept row's distance from the middle, its worth there, and its most.
    cdef double[::1] distances, worths, peaks, scratch, middle, half, slope
    cdef double[:, ::1] points

    def __init__(
        self,
        const double[:, ::1] X,
        const double[:, ::1] grid,
        const double[::1] weights,
        double[::1] prices,
        Py_ssize_t min_size,
        Py_ssize_t max_size,
        double level,
        double tolerance,
    ):
        n_rows, n_features = X.shape[0], X.shape[1]
        depth = MAX_HALVINGS * n_features + 2
        self.X, self.grid, self.weights, self.prices = X, grid, weights, prices
        self.min_size, self.max_size = min_size, max_size
        self.level, self.tolerance = level, tolerance
        self.is_manhattan, self.heaviest = grid is not None, np.max(weights)
        lows, highs = np.empty((2, depth, n_features))
        lows[0], highs[0] = np.min(X, axis=0), np.max(X, axis=0)
        self.lows, self.highs, self.floors = lows, highs, np.empty(depth)
        self.counts, self.rows = np.empty(depth, dtype=np.intp), np.arange(n_rows, dtype=np.intp)
        self.counts[0], self.floors[0], self.n_open = n_rows, -INFINITY if min_size else 0, 1
        self.distances, self.worths, self.peaks, self.scratch = np.empty((4, n_rows))
        self.middle, self.half, self.slope = np.empty((3, n_features))
        self.points = np.empty((MAX_POINTS, n_features))

    def run(self, double n_pairs):
        """Go on for about so many pairs of a row and a box. Return the points that gained more."""
        cdef double stop = self.n_pairs + n_pairs
        self.n_points = 0
        with nogil:
            while self.n_open > 0 and self.n_pairs < stop and self.n_points < MAX_POINTS:
                self.visit(self.n_open - 1)
        return np.array(self.points)[: self.n_points].copy()

    cdef void visit(self, Py_ssize_t box) noexcept nogil:
        """Close the last box, or replace it by its halves."""
        cdef double radius = self.measure(box)
        cdef Py_ssize_t count = self.counts[box]
        cdef double cutoff = max(self.cutoff(count), self.floors[box])
        cdef bint is_lowered
        cdef double upper = self.upper_limit(count, cutoff, radius)
        if upper > self.level + self.tolerance:
            is_lowered = self.lower_prices(count, cutoff)
            self.floors[box] = max(self.floors[box], min(cutoff - self.heaviest * radius, 0.0))
            # A box that is a single point is searched again at its new prices.
            if self.split(box) or is_lowered:
                return
        self.ceiling = max(self.ceiling, upper)
        self.n_open -= 1

    cdef double measure(self, Py_ssize_t box) noexcept nogil:
        """Keep the rows that can be worth more than the floor, and return the box's radius."""
        cdef Py_ssize_t feature, position, row, count = 0, n_features = self.X.shape[1]
        cdef double radius = 0, low, high, offset, outside, distance, nearest, peak
        cdef double floor = self.floors[box]
        cdef double* middle = &self.middle[0]
        cdef double* half = &self.half[0]
        cdef const double* point
        for feature in range(n_features):
            low, high = self.lows[box, feature], self.highs[box, feature]
            middle[feature] = (low + high) / 2
            half[feature] = max(high - middle[feature], middle[feature] - low)
            # Widening the box covers the rounding of a row's offset from its side.
            half[feature] *= 1 + 8 * DBL_EPSILON
            radius += half[feature] if self.is_manhattan else half[feature] * half[feature]
        self.n_pairs += self.counts[box] + 8  # the box itself takes as long as a few rows
        for position in range(self.counts[box]):
            row, distance, nearest = self.rows[position], 0, 0
            point = &self.X[row, 0]
            for feature in range(n_features):
                offset = fabs(point[feature] - middle[feature])
                outside = max(offset - half[feature], 0.0)
                distance += offset if self.is_manhattan else offset * offset
                nearest += outside if self.is_manhattan else outside * outside
            if not self.is_manhattan:
                distance = sqrt(distance) if distance > TINY else 0
                nearest = sqrt(nearest) if nearest > TINY else 0
            peak = self.weights[row] * (self.prices[row] - nearest)
            self.rows[position], self.rows[count] = self.rows[count], row
            self.distances[count], self.peaks[count] = distance, peak
            self.worths[count] = self.weights[row] * (self.prices[row] - distance)
            count += peak > floor
        self.counts[box] = count
        return radius if self.is_manhattan else sqrt(radius)

    cdef double cutoff(self, Py_ssize_t count) noexcept nogil:
        """Return the Lagrangian multiplier of the size limits at the middle."""
        cdef Py_ssize_t position
        if count < self.min_size:
            return -INFINITY
        if self.min_size == 0 and count <= self.max_size:
            return 0
        for position in range(count):
            self.scratch[position] = self.worths[position]
        return best_subset(&self.scratch[0], count, self.min_size, self.max_size).cutoff

    cdef inline double refund(self, double cutoff) noexcept nogil:
        """Return the most that a cluster's rows lose together if each gives up the cutoff."""
        return cutoff * (self.max_size if cutoff > 0 else self.min_size)

    cdef double upper_limit(self, Py_ssize_t count, double cutoff, double radius) noexcept nogil:
        """Return the lesser of two limits on the gain: from the rows' peaks, and a linear one."""
        cdef Py_ssize_t feature, position, row, n_features = self.X.shape[1]
        cdef double peaks = 0, linear = 0, size = fabs(self.refund(cutoff))
        cdef double rounding = (4 * n_features + 16) * DBL_EPSILON
        cdef double weight, distance, error, worth, reach, share, offset
        cdef double* middle = &self.middle[0]
        cdef double* half = &self.half[0]
        cdef double* slope = &self.slope[0]
        cdef const double* point
        for feature in range(n_features):
            slope[feature] = 0
        for position in range(count):
            row, distance = self.rows[position], self.distances[position]
            weight, point = self.weights[row], &self.X[row, 0]
            error = weight * (fabs(self.prices[row]) + distance + radius) + fabs(cutoff)
            error *= rounding
            peaks += max(self.peaks[position] - cutoff + error, 0.0)
            worth = self.worths[position] - cutoff + error
            # The tangent to the row's worth changes by at most `reach` within the box.
            if self.is_manhattan:
                reach = radius
            else:
                reach = 0
                for feature in range(n_features):
                    reach += fabs(point[feature] - middle[feature]) * half[feature]
                distance = 1 / distance if distance > 0 else 0
                reach *= distance
            reach *= weight
            if worth <= -reach:
                continue
            share = 1 if worth >= reach else (worth + reach) / (2 * reach)
            linear += share * max(worth, reach)
            size += share * reach
            share *= weight
            for feature in range(n_features):
                offset = point[feature] - middle[feature]
                if self.is_manhattan:
                    slope[feature] += share * (<int>(offset > 0) - <int>(offset < 0))
                else:
                    slope[feature] += share * (offset * distance)
        for feature in range(n_features):
            linear += fabs(slope[feature]) * half[feature]
        rounding += 2 * count * DBL_EPSILON
        return self.refund(cutoff) + min(
            peaks + rounding * (peaks + fabs(self.refund(cutoff))),
            linear + rounding * (linear + size),
        )

    cdef bint lower_prices(self, Py_ssize_t count, double cutoff) noexcept nogil:
        """If the middle gains too much, report it, and share its excess among its rows."""
        cdef Py_ssize_t position, row
        cdef double excess = self.refund(cutoff) - self.level, mass = 0, fall
        for position in range(count):
            if self.worths[position] >= cutoff:
                excess += self.worths[position] - cutoff
                mass += self.weights[self.rows[position]]
        if excess <= self.tolerance / 2 or mass == 0:
            return False
        for position in range(count):
            if self.worths[position] >= cutoff:
                row, fall = self.rows[position], excess / mass
                if self.min_size == 0:  # a row that is worth nothing leaves the cluster
                    fall = min(fall, self.worths[position] / self.weights[row])
                self.prices[row] -= fall
        for position in range(self.X.shape[1]):
            self.points[self.n_points, position] = self.middle[position]
        self.n_points += 1
        return True

    cdef bint split(self, Py_ssize_t box) noexcept nogil:
        """Halve the longest side, and tell whether that was possible."""
        cdef Py_ssize_t feature, side = 0, below = 0, above = self.X.shape[0] - 1, probe
        for feature in range(self.X.shape[1]):
            side = feature if self.half[feature] > self.half[side] else side
            self.lows[box + 1, feature] = self.lows[box, feature]
            self.highs[box + 1, feature] = self.highs[box, feature]
        cdef double low = self.lows[box, side], high = self.highs[box, side]
        cdef double end = self.middle[side], start = end
        if self.is_manhattan and low < high:
            # Some best centre has only coordinates of rows, so the halves shrink to those.
            while above - below > 1:
                probe = (below + above) // 2
                if self.grid[side, probe] <= end and self.grid[side, probe] < high:
                    below = probe
                else:
                    above = probe
            end, start = self.grid[side, below], self.grid[side, above]
        if end >= high or start <= low:
            return False
        self.highs[box, side], self.lows[box + 1, side] = end, start
        self.counts[box + 1], self.floors[box + 1] = self.counts[box], self.floors[box]
        self.n_open += 1
        return True
