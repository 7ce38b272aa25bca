"""The step of the semidefinite bound's ADMM that keeps its matrix nonnegative."""

import numpy as np

cdef extern from *:
    """
    #include "vector.h"
    #define SUMS 16

    /* The sum of root * max(value + level * root, 0), and its slope in the level. */
    VECTORISED static void row_sums(const float *restrict values, const float *restrict roots,
                                    ptrdiff_t length, float level, float *total, float *slope)
    {
        float totals[SUMS] = {0}, slopes[SUMS] = {0};
        for (ptrdiff_t first = 0; first < length; first += SUMS)
            for (int lane = 0; lane < SUMS; lane++) {
                float root = roots[first + lane], value = values[first + lane] + level * root;
                float taken = value > 0 ? root : 0;
                totals[lane] += taken * value;
                slopes[lane] += taken * root;
            }
        *total = *slope = 0;
        for (int lane = 0; lane < SUMS; lane++) {
            *total += totals[lane];
            *slope += slopes[lane];
        }
    }

    VECTORISED static void start_row(const float *restrict spectral, const float *restrict carried,
                                     const float *restrict costs, ptrdiff_t length,
                                     float *restrict values)
    {
        for (ptrdiff_t other = 0; other < length; other++)
            values[other] = spectral[other] + carried[other] - costs[other];
    }

    VECTORISED static void finish_row(const float *restrict values, const float *restrict roots,
                                      ptrdiff_t length, float level, float relaxation,
                                      float *restrict spectral, float *restrict carried,
                                      float *restrict multipliers)
    {
        for (ptrdiff_t other = 0; other < length; other++) {
            float value = values[other] + level * roots[other], entry = value > 0 ? value : 0;
            float multiplier = entry - spectral[other] - carried[other];
            multipliers[other] = multiplier;
            carried[other] = (1 - relaxation) * entry - multiplier;
            spectral[other] = entry + multiplier;
        }
    }
    """
    enum: SUMS
    void row_sums(const float*, const float*, Py_ssize_t, float, float*, float*) nogil
    void start_row(const float*, const float*, const float*, Py_ssize_t, float*) nogil
    void finish_row(
        const float*, const float*, Py_ssize_t, float, float, float*, float*, float*
    ) nogil

# The number of Newton steps on a row's level. A few suffice, since they start from the level of the
# last iteration, and since any level gives a valid bound.
cdef enum:
    N_STEPS = 3


def project_rows(
    float[:, ::1] spectral,
    float[:, ::1] carried,
    float[:, ::1] multipliers,
    const float[:, ::1] costs,
    const float[::1] roots,
    Py_ssize_t first,
    const float[::1] ceilings,
    float[::1] levels,
    float relaxation,
):
    """Project some consecutive rows of the matrix Y, and update their multipliers G.

    Row j of Y becomes max(spectral + carried - costs + level × roots, 0). Its level is the one at
    which Y @ roots equals roots[j], or its ceiling if that is lower. All arrays are float32.

    Parameters
    ----------
    spectral : ndarray of shape (n_block, n_rows), IN and OUT
        On entry, the rows of the low-rank matrix Z times `relaxation`. On exit, those of Y + G.
    carried : ndarray of shape (n_block, n_rows), IN and OUT
        The rows of (1 - relaxation) Y - G, before and after the step.
    multipliers : ndarray of shape (n_block, n_rows), OUT
        The rows of the new G, which is Y less the old `spectral` and `carried`.
    costs : ndarray of shape (n_block, n_rows), IN
        The rows of the cost matrix, in units of ADMM's penalty parameter.
    roots : ndarray of shape (n_rows,), IN
        The square root of each row's share of the weight.
    first : int, IN
        The first row of the block.
    ceilings : ndarray of shape (n_rows,), IN
        The greatest level of each row, which comes from its penalty.
    levels : ndarray of shape (n_rows,), IN and OUT
        The multiplier of each row's sum. Only the entries of the block change.
    relaxation : float, IN
        The factor of over-relaxation.
    """
    cdef Py_ssize_t n_rows = roots.shape[0], padded = n_rows + SUMS, row, _
    cdef float[::1] values = np.zeros(padded, dtype=np.float32)
    cdef float[::1] padded_roots = np.zeros(padded, dtype=np.float32)
    cdef float level, root, total, slope
    padded_roots[:n_rows] = roots
    with nogil:
        for row in range(spectral.shape[0]):
            start_row(&spectral[row, 0], &carried[row, 0], &costs[row, 0], n_rows, &values[0])
            level, root = levels[first + row], roots[first + row]
            for _ in range(N_STEPS):
                row_sums(&values[0], &padded_roots[0], n_rows, level, &total, &slope)
                if slope == 0:  # The row of Y is empty. Go on as if it held its diagonal entry.
                    total, slope = root * (values[first + row] + level * root), root * root
                level = min(level + (root - total) / slope, ceilings[first + row])
            levels[first + row] = level
            finish_row(
                &values[0], &roots[0], n_rows, level, relaxation,
                &spectral[row, 0], &carried[row, 0], &multipliers[row, 0],
            )
