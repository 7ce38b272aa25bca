"""Levels of the radius bound for wide rows. Each pair of rows takes one 8-bit product."""

import numpy as np

from libc.stdint cimport int8_t, int32_t, uint8_t

from ..common.codes cimport (
    BATCH,
    LANES,
    AddProducts,
    Code,
    TileCodes,
    encode,
    measure,
    quickest_products,
    set_lane,
    tile_distances,
)


cdef extern from "near_pairs.h" nogil:
    enum: BLOCK
    ctypedef struct Entry:
        pass
    ctypedef struct Lists:
        const float* points
        const float* errors
        const float* tolls
        const double* weights
        float* limits
        float* levels
        Entry* entries
        int32_t* counts
        int32_t* due
        Py_ssize_t width, usual, capacity
        double twice_opening, leeway, loss
    void offer(Lists* lists, Py_ssize_t row, Py_ssize_t other, float least, float rounded)
    void meet(Lists*, const float* squares, Py_ssize_t first, Py_ssize_t count, Py_ssize_t start)
    double measured_level(Lists* lists, Py_ssize_t row)


cdef class CodedRows:
    """Rows that are rounded to a byte for each feature.

    Parameters
    ----------
    points : (n_rows, width) IN. The rows in float32, with zeros up to a multiple of 8 columns. No
        value is above 1 in size.

    Attributes
    ----------
    errors : (n_rows,) and padding. How far rounding has moved each row, at most.
    """

    cdef const float[:, ::1] points
    cdef uint8_t[:, ::1] bytes
    cdef int8_t[:, ::1] tiles
    cdef float[:, ::1] codes, lanes
    cdef readonly float[::1] errors

    def __init__(self, const float[:, ::1] points):
        cdef Py_ssize_t n_rows = points.shape[0], width = points.shape[1], row
        cdef Py_ssize_t n_tiles = (n_rows + LANES - 1) // LANES
        cdef Code* code
        self.points, self.bytes = points, np.zeros((n_rows + BATCH, width), np.uint8)
        self.tiles = np.zeros((n_tiles, LANES * width), np.int8)
        self.codes = np.empty((n_rows, 2), np.float32)
        self.lanes = np.zeros((n_tiles, 2 * LANES), np.float32)
        self.errors = np.zeros(n_tiles * LANES, np.float32)
        with nogil:
            for row in range(n_rows):
                code = <Code*>&self.codes[row, 0]
                code[0] = encode(&points[row, 0], width, &self.bytes[row, 0])
                self.errors[row] = measure(&points[row, 0], width, &self.bytes[row, 0], code)
                set_lane(
                    &self.bytes[row, 0], code[0], width, row % LANES,
                    &self.tiles[row // LANES, 0], <TileCodes*>&self.lanes[row // LANES, 0],
                )

    def levels(
        self,
        const double[::1] weights,
        tolls,
        double twice_opening,
        double leeway,
        double loss,
        Py_ssize_t usual,
        Py_ssize_t capacity,
        check,
    ):
        """Return at most the level of each row, as near_pairs.h defines it.

        Blocks meet in the order of their distance in the list of rows. So if near rows are
        adjacent, the limits soon rule out nearly all pairs.

        weights, tolls : (n_rows,) IN. Tolls are float32, and neither they nor twice_opening over a
            weight are above 1e30.
        leeway : the share of a level, less the row's toll, by which its limit lies above it.
        loss, usual : the share of that which may be given away, to keep a list at this length.
        capacity : the most entries in the list of a row, which must be more than `usual`.
        check : a function that is called between pieces of work.
        """
        cdef Py_ssize_t n_rows = self.points.shape[0], width = self.points.shape[1]
        cdef Py_ssize_t offset, block, first, start, row
        padding = 0, self.errors.shape[0] - n_rows
        alone = (twice_opening / np.asarray(weights) + tolls).astype(np.float32)
        cdef float[::1] limits = np.pad(alone, padding), rounded = alone
        cdef const float[::1] padded = np.pad(tolls, padding, constant_values=np.inf)
        cdef int32_t[:, ::1] entries = np.empty((n_rows, 3 * capacity), np.int32)
        cdef int32_t[::1] counts = np.zeros(n_rows, np.int32)
        cdef int32_t[::1] due = np.full(n_rows, usual, np.int32)
        cdef double[::1] levels = np.empty(n_rows)
        cdef int32_t products[(BLOCK + BATCH) * LANES]
        cdef float squares[BLOCK * LANES]
        cdef AddProducts* add = quickest_products(2)
        cdef Lists lists = Lists(
            &self.points[0, 0], &self.errors[0], &padded[0], &weights[0], &limits[0], &rounded[0],
            <Entry*>&entries[0, 0], &counts[0], &due[0], width, usual, capacity, twice_opening,
            leeway, loss,
        )
        for row in range(n_rows):
            offer(&lists, row, row, 0, 0)
        for offset in range(0, n_rows, BLOCK):
            check()
            with nogil:
                for block in range((n_rows - offset + BLOCK - 1) // BLOCK):
                    first, start = block * BLOCK, block * BLOCK + offset
                    while start < min(first + offset + BLOCK, n_rows):
                        row = min(first + BLOCK, start + LANES, n_rows)  # the first left out
                        tile_distances(
                            add, &self.tiles[start // LANES, 0],
                            <TileCodes*>&self.lanes[start // LANES, 0], &self.bytes[first, 0],
                            <Code*>&self.codes[first, 0], width, row - first, products, squares,
                            LANES,
                        )
                        meet(&lists, squares, first, row - first, start)
                        start += LANES
        with nogil:
            for row in range(n_rows):
                levels[row] = measured_level(&lists, row)
        return np.asarray(levels)
