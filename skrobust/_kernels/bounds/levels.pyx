"""Levels of the radius bound from a table, in float32 and a little too low.

The excess of a row at a level L is Σ weight × max(L - cost, 0), over the costs of all rows. Its
level is the L at which that is twice the opening cost, which here is the unit. The excess is
convex, so its tangents give levels that are too high, and its chords levels that are too low.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY


cdef extern from *:
    """
    #include "vector.h"
    #define SUMS 32

    /* Scale the squares and add the tolls. A cost that is too low gives a level that is too low. */
    #define COSTS(type)                                                                        \\
        VECTORISED static void type##_costs(const type *restrict squares, type scale,          \\
                                            const float *restrict tolls, ptrdiff_t length,     \\
                                            float *restrict costs)                             \\
        {                                                                                      \\
            for (ptrdiff_t at = 0; at < length; at++) {                                        \\
                type square = squares[at] > 0 ? squares[at] * scale : 0;                       \\
                costs[at] = (float)(square < (type)1e30 ? square : (type)1e30) + tolls[at];    \\
            }                                                                                  \\
        }
    COSTS(float)
    COSTS(double)

    /* Return at least the excess at a level, and write its slope. No term is negative, and none is
     * rounded more than length / SUMS + 8 times. */
    VECTORISED static double excess(const float *restrict costs, const float *restrict weights,
                                    ptrdiff_t length, float level, double *slope)
    {
        float totals[SUMS] = {0}, slopes[SUMS] = {0};
        for (ptrdiff_t first = 0; first < length; first += SUMS)
            for (int lane = 0; lane < SUMS; lane++) {
                float left = level - costs[first + lane], weight = weights[first + lane];
                weight = left >= 0 ? weight : 0;
                totals[lane] += weight * left;
                slopes[lane] += weight;
            }
        UNROLL(1) for (int lane = 0; lane < 8; lane++) {
            totals[lane] += totals[lane + 8] + (totals[lane + 16] + totals[lane + 24]);
            slopes[lane] += slopes[lane + 8] + (slopes[lane + 16] + slopes[lane + 24]);
        }
        for (int lane = 0; lane < 4; lane++)
            totals[lane] += totals[lane + 4], slopes[lane] += slopes[lane + 4];
        *slope = (slopes[0] + slopes[2]) + (slopes[1] + slopes[3]);
        return ((totals[0] + totals[2]) + (totals[1] + totals[3])) *
               (1 + 1.2e-7 * (length / SUMS + 8));
    }
    """
    enum: SUMS
    void float_costs(const float*, float, const float*, Py_ssize_t, float*) nogil
    void double_costs(const double*, double, const float*, Py_ssize_t, float*) nogil
    double excess(const float*, const float*, Py_ssize_t, float, double*) nogil

# A row takes about four steps. One that would take more than this keeps the level that it has.
cdef enum:
    MAX_STEPS = 40


def rough_levels(
    const floating[:, ::1] squares,
    floating scale,
    const float[::1] weights,
    const float[::1] tolls,
    const float[::1] own_tolls,
    double tolerance,
    double[::1] levels,
    double[::1] masses,
):
    """Compute at most the levels of some rows, from their squared distances to all rows.

    Parameters
    ----------
    squares : ndarray of shape (n_priced, n_others), IN
        Times `scale`, the squared distances. With the other row's toll, each is a cost.
    weights, tolls : ndarray of shape (n_others,), IN
        Weights are from 1e-20 to 1, and tolls from 0 to 1e30.
    own_tolls : ndarray of shape (n_priced,), IN
        The tolls of the rows that are priced.
    tolerance : float, IN
        What a level may lose, as a share of how far it lies from the row's toll.
    levels, masses : ndarray of shape (n_priced,), OUT
        Each level, and about the weight of the rows whose costs are below it.
    """
    cdef Py_ssize_t n_others = squares.shape[1], row, _
    cdef float[:, ::1] padded = np.zeros((2, n_others + SUMS), np.float32)
    cdef double low, at_low, high, at_high, found, slope, proven, most, enough, above = 1
    cdef float trial
    padded[1, :n_others] = weights
    with nogil:
        for row in range(squares.shape[0]):
            if floating is float:
                float_costs(&squares[row, 0], scale, &tolls[0], n_others, &padded[0, 0])
            else:
                double_costs(&squares[row, 0], scale, &tolls[0], n_others, &padded[0, 0])
            # Neighbouring rows have similar prices, and steps from above are the shorter.
            trial = <float>(own_tolls[row] + 1.05 * above)
            low, at_low, high, at_high, most, proven = 0, 0, 0, 0, INFINITY, 0
            masses[row] = 1
            for _ in range(MAX_STEPS):
                found = excess(&padded[0, 0], &padded[1, 0], n_others, trial, &slope)
                if found <= 1:
                    low, at_low = trial, found
                else:
                    high, at_high = trial, found
                proven = low + (high - low) * (1 - at_low) / (at_high - at_low) if high else low
                if slope > 0:  # as it is at first, when the row itself is below the trial
                    most, masses[row] = min(most, trial + (1 - found) / slope), slope
                above = min(abs(most - own_tolls[row]), 1e30)
                enough = tolerance * above + 1e-6 * most
                if not most - proven > enough:
                    break
                # The tangent from a very low trial would lead so far that no digit is left.
                trial = <float>min(most - enough / 2, 2 * trial + 1.0 / n_others)
            levels[row] = proven * (1 - 1e-6)  # for the rounding of costs and weights
