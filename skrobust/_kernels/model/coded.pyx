"""Near points among many wide ones: 8-bit products rule out most, and the rest are measured."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int8_t, int32_t, uint8_t

from ..common.codes cimport (
    BATCH,
    LANES,
    AddProducts,
    Code,
    TileCodes,
    encode,
    first_least,
    measure,
    quickest_products,
    set_lane,
    tile_distances,
)


cdef extern from "coded.h" nogil:
    void float_shifted(const float*, const float*, float, Py_ssize_t, float*)
    void double_shifted(const double*, const double*, double, Py_ssize_t, float*)
    double float_cost(const float*, const double*, Py_ssize_t)
    double double_cost(const double*, const double*, Py_ssize_t)
    void priced_floors(
        const float*, const float*, float, double, const double*, Py_ssize_t, double*
    )
    Py_ssize_t list_reached(const float*, const float*, float, Py_ssize_t, int*)


cdef inline double cost_at(const floating* row, const double* point, Py_ssize_t n) noexcept nogil:
    if floating is float:
        return float_cost(row, point, n)
    else:
        return double_cost(row, point, n)


cdef class CodedPoints:
    """Points rounded to a byte for each feature, to which rows of the type `dtype` are compared.

    Parameters
    ----------
    points : (n_points, n_features) IN.
    level : the most advanced instructions to use. It changes no result. See `codes_x86.h`.

    Attributes
    ----------
    scale : the power of two by which points and rows are multiplied before they are rounded.
    errors : (n_points,) and padding. How far rounding has moved each point, at most.
    """

    cdef const double[:, ::1] points
    cdef object origin
    cdef readonly double scale
    cdef int8_t[:, ::1] tiles
    cdef float[:, ::1] lanes
    cdef readonly float[::1] errors
    cdef Py_ssize_t width
    cdef AddProducts* add

    def __init__(self, points, dtype, int level=2):
        cdef Py_ssize_t n_tiles = (len(points) + LANES - 1) // LANES, point
        self.points, self.width = points, (points.shape[1] + 7) // 8 * 8
        self.add = quickest_products(level)
        sample = points[:: len(points) // 64 + 1]
        self.origin = np.sort(sample, axis=0)[len(sample) // 2].astype(dtype)
        self.scale = 2.0 ** -np.clip(np.frexp(np.abs(sample - self.origin).max())[1], -100, 100)
        self.tiles = np.zeros((n_tiles, LANES * self.width), np.int8)
        self.lanes = np.zeros((n_tiles, 2 * LANES), np.float32)
        all_bytes, all_codes, errors = self.encoded(self.points, self.origin.astype(np.float64))
        self.errors = np.concatenate([errors, np.zeros(LANES, np.float32)])
        cdef uint8_t[:, ::1] bytes = all_bytes
        cdef float[:, ::1] codes = all_codes
        for point in range(len(points)):
            set_lane(
                &bytes[point, 0], (<Code*>&codes[point, 0])[0], self.width, point % LANES,
                &self.tiles[point // LANES, 0], <TileCodes*>&self.lanes[point // LANES, 0],
            )

    def encoded(self, const floating[:, ::1] X, const floating[::1] origin):
        """Return the bytes, the codes and the errors of some rows."""
        cdef Py_ssize_t row, n_rows = X.shape[0]
        cdef uint8_t[:, ::1] bytes = np.empty((n_rows + BATCH, self.width), np.uint8)
        cdef float[:, ::1] codes = np.empty((n_rows, 2), np.float32)
        cdef float[::1] errors = np.empty(n_rows, np.float32)
        cdef float[::1] point = np.zeros(self.width, np.float32)
        cdef Code* code
        with nogil:
            bytes[n_rows:] = 0
            for row in range(n_rows):
                if floating is float:
                    float_shifted(&X[row, 0], &origin[0], <float>self.scale, X.shape[1], &point[0])
                else:
                    double_shifted(&X[row, 0], &origin[0], self.scale, X.shape[1], &point[0])
                code = <Code*>&codes[row, 0]
                code[0] = encode(&point[0], self.width, &bytes[row, 0])
                errors[row] = measure(&point[0], self.width, &bytes[row, 0], code)
        return bytes, codes, errors

    def distances(self, X):
        """Return the squared distances from the rounded rows to the points, and the rows' errors.

        The table has the shape (n_rows, n_points) and padding. Its root, less the errors of the
        row and of the point, is at most `scale` times the true distance.
        """
        all_bytes, all_codes, errors = self.encoded(X, self.origin)
        cdef uint8_t[:, ::1] bytes = all_bytes
        cdef float[:, ::1] codes = all_codes
        cdef Py_ssize_t tile, n_rows = len(X), stride = (self.tiles.shape[0] | 1) * LANES
        cdef int32_t[:, ::1] products = np.empty((n_rows + BATCH, LANES), np.int32)
        table = np.empty((n_rows, stride), np.float32)  # an odd stride spreads over the cache
        table[:, self.tiles.shape[0] * LANES:] = 0
        cdef float[:, ::1] out = table
        with nogil:
            for tile in range(self.tiles.shape[0]):
                tile_distances(
                    self.add, &self.tiles[tile, 0], <TileCodes*>&self.lanes[tile, 0], &bytes[0, 0],
                    <Code*>&codes[0, 0], self.width, n_rows, &products[0, 0],
                    &out[0, tile * LANES], stride,
                )
        return table, errors

    def nearest(
        self, const floating[:, ::1] X, Py_ssize_t most, Py_ssize_t[::1] labels, double[::1] costs
    ):
        """Find each row's nearest point and its squared distance to it, in float64.

        X : (n_rows, n_features) IN.
        most : the most points to measure for a row. One that needs more gets the label -1.
        labels, costs : (n_rows,) OUT.
        """
        cdef const float[:, ::1] table
        cdef const float[::1] errors
        table, errors = self.distances(X)
        cdef Py_ssize_t row, at, count, n_points = self.points.shape[0], length = X.shape[1]
        cdef int[::1] listed = np.empty(n_points + 1, np.intc)
        cdef int guess
        cdef double first, cost
        cdef float reach
        with nogil:
            for row in range(X.shape[0]):
                guess = first_least(<int*>&table[row, 0], <int>n_points)
                first = cost_at(&X[row, 0], &self.points[guess, 0], length)
                reach = <float>((self.scale * sqrt(first) + errors[row]) * (1 + 1e-6))
                count = list_reached(&table[row, 0], &self.errors[0], reach, n_points, &listed[0])
                labels[row], costs[row] = -1, INFINITY
                for at in range(count if count <= most else 0):
                    cost = first
                    if listed[at] != guess:
                        cost = cost_at(&X[row, 0], &self.points[listed[at], 0], length)
                    if cost < costs[row]:
                        labels[row], costs[row] = listed[at], cost

    def cheapest(
        self,
        const floating[:, ::1] X,
        const double[::1] weights,
        const double[::1] prices,
        Py_ssize_t count,
    ):
        """Return the squared distances in float64, or inf where a point is surely not needed.

        A row needs the `count` points at which its weighted square less the price is least.

        X, weights : (n_rows, n_features) and (n_rows,) IN.
        prices : (n_points,) IN. The result is (n_rows, n_points).
        """
        cdef const float[:, ::1] table
        cdef const float[::1] errors
        table, errors = self.distances(X)
        cdef Py_ssize_t row, point, place, n_points = self.points.shape[0], length = X.shape[1]
        squares = np.empty((X.shape[0], n_points))
        cdef double[:, ::1] out = squares
        cdef double[::1] least = np.empty(count)
        cdef double value
        with nogil:
            for row in range(X.shape[0]):
                priced_floors(
                    &table[row, 0], &self.errors[0], errors[row], weights[row] / self.scale**2,
                    &prices[0], n_points, &out[row, 0],
                )
                least[:] = INFINITY
                for point in range(n_points):
                    if out[row, point] > least[count - 1] and out[row, point] < INFINITY:
                        out[row, point] = INFINITY
                        continue
                    out[row, point] = cost_at(&X[row, 0], &self.points[point, 0], length)
                    value = weights[row] * out[row, point] - prices[point]
                    for place in range(count):
                        least[place], value = min(least[place], value), max(least[place], value)
        return squares
