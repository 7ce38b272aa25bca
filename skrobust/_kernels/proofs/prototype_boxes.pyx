"""A branch and bound on boxes of prototypes, which proves how much any of them gains at most.

A box holds a range of numbers or of codes for each column. On it, a row's cost t lies between some
low and high, and its gain (price - t)+ is convex in t, so it lies under its chord. The chords are
linear in the costs, which are sums over the columns. So the best point for the chords is a weighted
mean or mode in each column, and its value bounds the box.
A missing cell is in no sum, so gaps lose nothing.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from ..common.tiles cimport TILE


cdef extern from "prototype_boxes.h" nogil:
    enum:
        MASS, OFFSETS, SQUARES, LEAST, DOUBT, N_SUMS

    ctypedef struct Column:
        bint is_category
        double weight, start, end
        double* tallies
        double[TILE] cells
        double[N_SUMS][TILE] sums

    void tile_surpluses(Column*, Py_ssize_t, double*, double*)
    void tile_chords(Column*, Py_ssize_t, const double*, const double*, const double*)

cdef enum:
    # Boxes that may wait, for each column. One that finds no room counts with its bound as it is.
    DEPTH = 64


cdef inline double summed(const Column* column, int kind) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t lane
    for lane in range(TILE):
        total += column.sums[kind][lane]
    return total


cdef class PrototypeSearch:
    """Lower `prices` in place, until no prototype gains more than `level + tolerance`.

    X : (n_rows, n_features) IN. Numbers, or codes from 0 up, or NaN. No column is all NaN.
    is_category, column_weights : (n_features,) IN.
    weights : (n_rows,) IN.
    prices : (n_rows,) IN and OUT.

    Once `n_open` is 0, no prototype gains more than `ceiling`, but for rounding.
    """

    cdef public double tolerance
    cdef readonly double ceiling, n_pairs
    cdef readonly Py_ssize_t n_open
    cdef double level
    cdef const double[:, ::1] X
    cdef const double[::1] weights
    cdef double[::1] prices, tallies, point, doubts, surpluses
    # Waiting box i spans `boxes[i, 0]` to `boxes[i, 1]`. Only `rows[:counts[i]]` can gain on it.
    cdef double[:, :, ::1] boxes
    cdef Py_ssize_t[::1] rows, counts
    cdef double[::1] memory
    cdef Column* columns

    def __init__(self, X, is_category, column_weights, weights, prices, level, tolerance):
        cdef Py_ssize_t feature, n_codes = 0, n_features = X.shape[1]
        self.X, self.weights, self.prices = X, weights, prices
        self.level, self.tolerance, self.n_open = level, tolerance, 1
        boxes = np.empty((DEPTH * n_features, 2, n_features))
        boxes[0] = np.nanmin(X, axis=0), np.nanmax(X, axis=0)
        self.boxes, self.counts = boxes, np.full(len(boxes), len(X), dtype=np.intp)
        self.rows, self.surpluses = np.arange(len(X), dtype=np.intp), np.empty(len(X))
        self.point, self.doubts = np.empty((2, n_features))
        self.tallies = np.zeros(int(boxes[0, 1] @ is_category) + n_features)
        self.memory = np.zeros(n_features * sizeof(Column) // sizeof(double))
        self.columns = <Column*>&self.memory[0]
        for feature in range(n_features):
            self.columns[feature].is_category = is_category[feature]
            self.columns[feature].weight = column_weights[feature]
            self.columns[feature].tallies = &self.tallies[n_codes]
            n_codes += int(boxes[0, 1, feature]) + 1 if is_category[feature] else 0

    def run(self, double n_pairs):
        """Go on for about so many pairs of a row and a box. Return where prices were lowered."""
        found = np.empty((DEPTH, self.X.shape[1]))
        cdef double[:, ::1] points = found
        cdef double end = self.n_pairs + n_pairs, bound
        cdef Py_ssize_t n_found = 0
        with nogil:
            while self.n_open > 0 and n_found < DEPTH:
                bound = self.bound_box(self.n_open - 1)
                if bound > self.level + self.tolerance and self.lower(self.n_open - 1, bound):
                    # The box stays, and is bounded again.
                    points[n_found, :] = self.point
                    n_found += 1
                elif bound <= self.level + self.tolerance or not self.split(self.n_open - 1):
                    self.ceiling = max(self.ceiling, bound) if bound == bound else INFINITY
                    self.n_open -= 1
                if self.n_pairs >= end:
                    break
        return found[:n_found]

    cdef double bound_box(self, Py_ssize_t box) noexcept nogil:
        """Return the most that the chords gain on a box, and set `point` to where they do."""
        cdef Py_ssize_t n_features = self.X.shape[1], feature, lane, n_lanes, row, code
        cdef Py_ssize_t at = 0, n_kept = 0
        cdef double[TILE] surpluses, spans, weights
        cdef double total = 0
        cdef Column* column
        for feature in range(n_features):
            column = self.columns + feature
            column.start, column.end = self.boxes[box, 0, feature], self.boxes[box, 1, feature]
            memset(column.sums, 0, sizeof(column.sums))
            if column.is_category:
                for code in range(<Py_ssize_t>column.start, <Py_ssize_t>column.end + 1):
                    column.tallies[code] = 0
        while at < self.counts[box]:
            n_lanes = min(<Py_ssize_t>TILE, self.counts[box] - at)
            for lane in range(TILE):  # The last row fills the spare lanes, at the price 0.
                row = self.rows[at + min(lane, n_lanes - 1)]
                surpluses[lane] = self.prices[row] if lane < n_lanes else 0
                weights[lane] = self.weights[row]
                for feature in range(n_features):
                    self.columns[feature].cells[lane] = self.X[row, feature]
            tile_surpluses(self.columns, n_features, surpluses, spans)
            tile_chords(self.columns, n_features, surpluses, spans, weights)
            for lane in range(n_lanes):  # The rows that have a surplus move to the front.
                self.rows[at], self.rows[n_kept] = self.rows[n_kept], self.rows[at]
                total += weights[lane] * max(surpluses[lane], 0)
                at, n_kept = at + 1, n_kept + (surpluses[lane] > 0)
        self.n_pairs += self.counts[box] + 2 * TILE
        self.counts[box] = n_kept
        for feature in range(n_features):
            self.doubts[feature] = summed(self.columns + feature, DOUBT)
            total -= self.least_loss(feature)
        return total

    cdef double least_loss(self, Py_ssize_t feature) noexcept nogil:
        """Return the least that the chords lose in a column, and set `point` to where they do."""
        cdef const Column* column = self.columns + feature
        cdef Py_ssize_t code, best
        cdef double mass = 0, offsets, offset = 0
        if column.is_category:
            best = <Py_ssize_t>column.start
            for code in range(best, <Py_ssize_t>column.end + 1):
                mass += column.tallies[code]
                best = code if column.tallies[code] > column.tallies[best] else best
            self.point[feature] = best
            return mass - column.tallies[best]
        mass, offsets = summed(column, MASS), summed(column, OFFSETS)
        if mass > 0:
            offset = min(max(offsets / mass, 0), column.end - column.start)
        self.point[feature] = column.start + offset
        offsets = summed(column, SQUARES) + offset * (offset * mass - 2 * offsets)
        return column.weight * offsets - summed(column, LEAST)

    cdef bint lower(self, Py_ssize_t box, double bound) noexcept nogil:
        """If `point` gains too much, lower its rows' prices until it gains `level`, and say so."""
        cdef Py_ssize_t at, row, feature
        cdef double gain = 0, surplus, step
        for feature in range(self.X.shape[1]):
            bound -= self.doubts[feature] / 2
        if bound <= self.level:  # The point is unlikely to gain that much, and is not worth a pass.
            return False
        self.n_pairs += 2 * self.counts[box]
        for at in range(self.counts[box]):
            row = self.rows[at]
            surplus = self.prices[row]
            for feature in range(self.X.shape[1]):
                step = self.X[row, feature] - self.point[feature]
                step = step * step if step == step else 0
                step = min(step, 1) if self.columns[feature].is_category else step
                surplus -= self.columns[feature].weight * step
            self.surpluses[at] = max(surplus, 0)
            gain += self.weights[row] * self.surpluses[at]
        if not gain > self.level + self.tolerance / 2:
            return False
        for at in range(self.counts[box]):
            self.prices[self.rows[at]] -= self.surpluses[at] * (1 - self.level / gain)
        return True

    cdef bint split(self, Py_ssize_t box) noexcept nogil:
        """Halve a box in the column of most doubt, or tell that it cannot be halved."""
        cdef Py_ssize_t feature, code, best = 0
        for feature in range(self.X.shape[1]):
            best = feature if self.doubts[feature] > self.doubts[best] else best
        cdef const Column* column = self.columns + best
        cdef double start = column.start, end = column.end, mass = 0, first = 0
        cdef double left = start + (end - start) / 2, right = left
        if column.is_category:  # The first codes get a third of the mass, or more.
            for code in range(<Py_ssize_t>start, <Py_ssize_t>end + 1):
                mass += column.tallies[code]
            for code in range(<Py_ssize_t>start, <Py_ssize_t>end):
                left, right, first = code, code + 1, first + column.tallies[code]
                if 3 * first >= mass:
                    break
        if not (self.doubts[best] > 0 and start < right and left < end):
            return False
        if box + 1 == self.counts.shape[0]:
            return False
        self.boxes[box + 1, :, :] = self.boxes[box]
        self.counts[box + 1] = self.counts[box]
        # The half that holds `point` goes first, since lower prices help to close the other.
        cdef bint is_left = self.point[best] <= left
        self.boxes[box + is_left, 1, best], self.boxes[box + 1 - is_left, 0, best] = left, right
        self.n_open += 1
        return True
