"""Prices of the radius bound.

A row's price is the least (opening cost + Σ weight × (squared distance + toll) / 2) / Σ weight over
sets of rows. Its mass is the weight of the best set. The caller refunds the row's own toll.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..common.sized cimport Subset, best_subset, takes
from ..common.tiles cimport TILE, tile_costs


cdef extern from "radius.h" nogil:
    const double JUST_BELOW, SLACK
    double enclose_rows(
        const double* rows, Py_ssize_t n_rows, Py_ssize_t n_features, double* center
    )
    Py_ssize_t list_within(const double*, const double*, double, Py_ssize_t, int*)
    bint is_reached(const double* costs, double radius, double toll, const double* levels)
    Py_ssize_t list_near(
        const double* costs, const double* weights, const double* tolls, Py_ssize_t n_rows,
        const double* levels, double* listed, double* listed_weights, Py_ssize_t length,
    )
    void lower_levels(
        const double* costs, const double* weights, Py_ssize_t length, double twice_opening,
        double* levels, double* masses,
    )

# The rows whose distances to a tile are computed at once.
cdef enum:
    WINDOW = 3 * TILE


def enclose(const double[:, ::1] points, const Py_ssize_t[::1] starts):
    """Put a ball around each run of consecutive points.

    Parameters
    ----------
    points : ndarray of shape (n_rows, n_features), IN
        The points.
    starts : ndarray of shape (n_balls + 1,), IN
        Where each run starts, in strictly rising order from 0 to `n_rows`.

    Returns
    -------
    centers : ndarray of shape (n_balls, n_features)
        The centre of each ball.
    radii : ndarray of shape (n_balls,)
        The radius of each ball.
    """
    cdef Py_ssize_t n_balls = starts.shape[0] - 1, n_features = points.shape[1], ball
    middles, lengths = np.zeros((n_balls, n_features)), np.zeros(n_balls)
    cdef double[:, ::1] centers = middles
    cdef double[::1] radii = lengths
    with nogil:
        for ball in range(n_balls):
            radii[ball] = SLACK * enclose_rows(
                &points[starts[ball], 0], starts[ball + 1] - starts[ball], n_features,
                &centers[ball, 0],
            )
    return middles, lengths


def point_prices(
    const double[:, ::1] points,
    const double[::1] weights,
    const double[::1] tolls,
    const Py_ssize_t[::1] starts,
    const double[:, ::1] centers,
    const double[::1] radii,
    double opening_cost,
    Py_ssize_t first,
    double[::1] prices,
    double[::1] masses,
):
    """Compute the prices of some consecutive rows from the coordinates of all rows.

    Rows are priced a tile at a time. The rows next to the tile give first prices that are too high,
    but these already rule out most other balls and rows.

    Parameters
    ----------
    points : ndarray of shape (n_rows, n_features), IN
        The coordinates of all rows.
    weights, tolls : ndarray of shape (n_rows,), IN
        The weight and the toll of each row. No toll is negative.
    starts : ndarray of shape (n_balls + 1,), IN
        The runs of rows that were given to `enclose`.
    centers : ndarray of shape (n_balls, n_features), IN
        The centres that `enclose` returned.
    radii : ndarray of shape (n_balls,), IN
        The radii that `enclose` returned.
    opening_cost : float, IN
        The cost of opening a cluster, which is at least 0.
    first : int, IN
        The first row to price.
    prices : ndarray of shape (n_priced,), OUT
        The price of each row that is priced.
    masses : ndarray of shape (n_priced,), OUT
        The weight of the set that gives each price.
    """
    cdef Py_ssize_t n_rows = points.shape[0], n_features = points.shape[1], n_balls = len(radii)
    cdef Py_ssize_t done = 0, own = 0, n_lanes, lane, feature, row, count, length, ball, low, high
    cdef double[::1] tile = np.empty(n_features * TILE), costs = np.empty(WINDOW * TILE)
    cdef double[::1] listed = np.empty(n_rows * TILE), listed_weights = np.empty(n_rows)
    cdef double[::1] to_balls = np.empty(n_balls * TILE)
    cdef double[::1] least_tolls = np.minimum.reduceat(tolls, starts[:n_balls])
    cdef double levels[TILE]
    cdef double totals[TILE]
    with nogil:
        while done < prices.shape[0]:
            n_lanes = min(<Py_ssize_t>TILE, prices.shape[0] - done)
            for lane in range(TILE):
                levels[lane] = INFINITY
                row = first + done + min(lane, n_lanes - 1)
                for feature in range(n_features):
                    tile[feature * TILE + lane] = points[row, feature]

            # The rows from `low` to `high` are the tile, and its neighbours in the same balls.
            row = first + done
            while starts[own + 1] <= row:
                own += 1
            low = max(starts[own], row - TILE)
            while starts[own + 1] < row + n_lanes:
                own += 1
            high = min(starts[own + 1], row + 2 * TILE)
            tile_costs(&tile[0], n_features, &points[low, 0], high - low, TILE, &costs[0], TILE)
            length = list_near(
                &costs[0], &weights[low], &tolls[low], high - low, levels, &listed[0],
                &listed_weights[0], 0,
            )
            lower_levels(&listed[0], &listed_weights[0], length, 2 * opening_cost, levels, totals)

            tile_costs(&tile[0], n_features, &centers[0, 0], n_balls, TILE, &to_balls[0], TILE)
            for ball in range(n_balls):
                if not is_reached(&to_balls[ball * TILE], radii[ball], least_tolls[ball], levels):
                    continue
                row = starts[ball]
                while row < starts[ball + 1]:
                    if low <= row < high:
                        row = high
                        continue
                    count = min(<Py_ssize_t>WINDOW, starts[ball + 1] - row)
                    if row < low:
                        count = min(count, low - row)
                    tile_costs(&tile[0], n_features, &points[row, 0], count, TILE, &costs[0], TILE)
                    length = list_near(
                        &costs[0], &weights[row], &tolls[row], count, levels, &listed[0],
                        &listed_weights[0], length,
                    )
                    row += count
            if length > high - low:
                lower_levels(
                    &listed[0], &listed_weights[0], length, 2 * opening_cost, levels, totals
                )
            for lane in range(n_lanes):
                prices[done + lane], masses[done + lane] = levels[lane] / 2, totals[lane]
            done += n_lanes


cdef double lowest_level(
    double* costs, double* weights, Py_ssize_t length, double twice_opening, double* mass
) noexcept nogil:
    """Return twice the price that some listed rows give, by Newton's method as in radius.h."""
    cdef Py_ssize_t at, kept
    cdef double level = INFINITY, lower, total, weight
    while True:
        total, weight, kept = twice_opening, 0, 0
        for at in range(length):
            costs[kept], weights[kept] = costs[at], weights[at]
            kept += costs[at] <= JUST_BELOW * level
        for at in range(kept):
            total += weights[at] * costs[at]
            weight += weights[at]
        lower, length = total / weight, kept
        if not lower < level:
            return level
        level, mass[0] = lower, weight


def table_prices(
    const double[:, ::1] costs,
    const double[::1] weights,
    const double[::1] tolls,
    const double[::1] own_tolls,
    double opening_cost,
    double[::1] prices,
    double[::1] masses,
):
    """Compute the prices of some rows from a table of squared distances.

    Parameters
    ----------
    costs : ndarray of shape (n_priced, n_others), IN
        The squared distance from each row that is priced to each row that may share its cluster.
    weights, tolls : ndarray of shape (n_others,), IN
        The weight and the toll of each of the latter rows. No toll is negative.
    own_tolls : ndarray of shape (n_priced,), IN
        The tolls of the rows that are priced. They affect only the speed.
    opening_cost : float, IN
        The cost of opening a cluster, which is at least 0.
    prices : ndarray of shape (n_priced,), OUT
        The price of each row that is priced.
    masses : ndarray of shape (n_priced,), OUT
        The weight of the set that gives each price.
    """
    cdef Py_ssize_t n_others = costs.shape[1], row, at, length
    cdef int[::1] listed = np.empty(n_others + 1, dtype=np.intc)
    cdef double[:, ::1] near = np.empty((2, n_others))
    cdef double level, limit = INFINITY
    with nogil:
        for row in range(costs.shape[0]):
            # Neighbouring rows have similar prices, so the last one tells which entries to list.
            # If the level then comes out above that limit, some may be missing.
            while True:
                length = list_within(&costs[row, 0], &tolls[0], limit, n_others, &listed[0])
                for at in range(length):
                    near[0, at] = max(costs[row, listed[at]], 0) + tolls[listed[at]]
                    near[1, at] = weights[listed[at]]
                level = lowest_level(
                    &near[0, 0], &near[1, 0], length, 2 * opening_cost, &masses[row]
                )
                if not level > limit:
                    break
                limit = level
            prices[row], limit = level / 2, level + 0.05 * max(level - own_tolls[row], 0)


def add_sparse_squares(
    const double[::1] data,
    const Py_ssize_t[::1] indices,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] rows,
    const double[::1] column_data,
    const Py_ssize_t[::1] column_rows,
    const Py_ssize_t[::1] column_starts,
    const double[::1] norms,
    double[:, ::1] costs,
):
    """Add the squared distances from some sparse rows to all of them, by inner products.

    Parameters
    ----------
    data, indices, starts : ndarray, IN
        All rows, in CSR format.
    rows : ndarray of shape (n_chosen,), IN
        The rows from which distances are wanted.
    column_data, column_rows, column_starts : ndarray, IN
        All rows, in CSC format.
    norms : ndarray of shape (n_rows,), IN
        The rows' squared lengths, less what covers the rounding here.
    costs : ndarray of shape (n_chosen, n_rows), IN and OUT
        What is added is never negative.
    """
    cdef double[::1] more = np.empty(norms.shape[0])
    cdef Py_ssize_t position, row, entry, column, other, n_rows = norms.shape[0]
    cdef double factor
    cdef double* out
    with nogil:
        for position in range(rows.shape[0]):
            row, out = rows[position], &costs[position, 0]
            memcpy(&more[0], &norms[0], n_rows * sizeof(double))
            for entry in range(starts[row], starts[row + 1]):
                factor = 2 * data[entry]
                column = indices[entry]
                for other in range(column_starts[column], column_starts[column + 1]):
                    more[column_rows[other]] -= factor * column_data[other]
            factor = norms[row]
            for other in range(n_rows):
                out[other] += max(more[other] + factor, 0.0)


def sized_prices(
    const double[:, ::1] costs,
    const double[:, :] weights,
    double opening_cost,
    Py_ssize_t min_size,
    Py_ssize_t max_size,
    double[::1] prices,
    double[::1] masses,
):
    """Compute the prices of some rows, using only the sets of an allowed size.

    This is Dinkelbach's method: the set that gains most at one level gives the next level.

    Parameters
    ----------
    costs : ndarray of shape (n_priced, n_others), IN
        The squared distance from each row that is priced to each row that may share its cluster.
    weights : ndarray of shape (n_priced, n_others), IN
        The weight that goes with each entry of `costs`.
    opening_cost : float, IN
        The cost of opening a cluster, which is at least 0.
    min_size, max_size : int, IN
        The least and the most rows of a set. The least must not exceed `n_others`.
    prices : ndarray of shape (n_priced,), OUT
        The price of each row that is priced.
    masses : ndarray of shape (n_priced,), OUT
        The weight of the set that gives each price.
    """
    cdef Py_ssize_t n_others = costs.shape[1], row, other
    cdef double[::1] values = np.empty(n_others), shuffled = np.empty(n_others)
    cdef double level, trial, total, mass
    cdef Subset subset
    with nogil:
        for row in range(costs.shape[0]):
            level, trial = INFINITY, 0.0
            while True:
                for other in range(n_others):
                    values[other] = weights[row, other] * (JUST_BELOW * trial - costs[row, other])
                    shuffled[other] = values[other]
                subset = best_subset(&shuffled[0], n_others, max(min_size, 1), max_size)
                total, mass = 2 * opening_cost, 0.0
                for other in range(n_others):
                    if takes(&subset, values[other]):
                        total += weights[row, other] * costs[row, other]
                        mass += weights[row, other]
                trial = total / mass
                if not trial < level:
                    break
                level, masses[row] = trial, mass
            prices[row] = level / 2
