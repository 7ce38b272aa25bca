"""What a cell of sites gains, in float32 and with no table of costs."""

import numpy as np

from ..common.tiles cimport TILE


cdef extern from *:
    """
    #include "vector.h"
    #define CHUNK 256 /* rows whose terms are added up in float32 */

    static INLINED float cost_of(float sum, double exponent)
    {
        return exponent == 1 ? sum : exponent == 2 ? sum * sum : (float)sqrt(sum);
    }

    /* List the rows of a chunk that cost less than their price somewhere in a box. */
    VECTORISED static int list_near(const float *restrict columns, const float *restrict prices,
                                    const float *restrict low, const float *restrict high,
                                    ptrdiff_t n_features, int is_manhattan, double exponent,
                                    int *restrict near)
    {
        float sums[CHUNK] = {0};
        int count = 0;
        for (ptrdiff_t feature = 0; feature < n_features; feature++)
            for (int row = 0; row < CHUNK; row++) {
                float value = columns[feature * CHUNK + row];
                float inside = value < low[feature] ? low[feature] : value;
                float step = value - (inside > high[feature] ? high[feature] : inside);
                sums[row] += is_manhattan ? fabsf(step) : step * step;
            }
        for (int row = 0; row < CHUNK; row++)
            sums[row] = cost_of(sums[row], exponent);
        for (int row = 0; row < CHUNK; row++) {
            near[count] = row;
            count += sums[row] < prices[row];
        }
        return count;
    }

    /* |a - b| is 2 max(a, b) - a - b, which leaves one operation for each feature. */
    static INLINED float term(float a, float b, int is_manhattan)
    {
        return is_manhattan ? (a > b ? a : b) : (a - b) * (a - b);
    }

    static INLINED void add_gains(const float *restrict tile, const float *restrict rows,
                                  const float *restrict weights, const float *restrict prices,
                                  const int *restrict near, int count, ptrdiff_t n_features,
                                  int is_manhattan, double exponent, double *restrict gains)
    {
        float totals[TILE] = {0};
        const float *last = tile + n_features * TILE;
        /* Two rows share each read of the tile. An odd one is paired with itself. */
        for (int at = 0; at < count; at += 2) {
            int pair[2] = {near[at], near[at + 1 < count ? at + 1 : at]};
            const float *first = rows + pair[0] * (n_features + 1);
            const float *second = rows + pair[1] * (n_features + 1);
            float sums[2][TILE] = {{0}};
            UNROLL(1) for (ptrdiff_t feature = 0; feature < n_features; feature++)
                for (int lane = 0; lane < TILE; lane++) {
                    float value = tile[feature * TILE + lane];
                    sums[0][lane] += term(value, first[feature], is_manhattan);
                    sums[1][lane] += term(value, second[feature], is_manhattan);
                }
            for (int which = 0; which < 2 && at + which < count; which++) {
                float weight = weights[pair[which]], price = prices[pair[which]];
                float own = (which ? second : first)[n_features];
                UNROLL(4) for (int lane = 0; lane < TILE; lane++) {
                    float sum = sums[which][lane];
                    sum = is_manhattan ? 2 * sum - last[lane] - own : sum;
                    float surplus = price - cost_of(sum, exponent);
                    totals[lane] += weight * (surplus > 0 ? surplus : 0);
                }
            }
        }
        for (int lane = 0; lane < TILE; lane++)
            gains[lane] += totals[lane];
    }

    /* Add what the listed rows give to each site of a tile, by a loop for this very cost. */
    VECTORISED static void tile_gains(const float *tile, const float *rows, const float *weights,
                                      const float *prices, const int *near, int count,
                                      ptrdiff_t n_features, int is_manhattan, double exponent,
                                      double *gains)
    {
    #define ADD_GAINS(kind, power) \\
        add_gains(tile, rows, weights, prices, near, count, n_features, kind, power, gains)
        if (is_manhattan)
            exponent == 1 ? ADD_GAINS(1, 1) : ADD_GAINS(1, 2);
        else
            exponent == 1 ? ADD_GAINS(0, 1) : ADD_GAINS(0, 0.5);
    }
    """
    enum: CHUNK
    int list_near(
        const float*, const float*, const float*, const float*, Py_ssize_t, bint, double, int*
    ) nogil
    void tile_gains(
        const float*, const float*, const float*, const float*, const int*, int, Py_ssize_t, bint,
        double, double*,
    ) nogil

CHUNK_ROWS = CHUNK


def cell_gains(
    sites,
    const float[:, :, ::1] rows,
    const float[:, :, ::1] columns,
    const float[:, ::1] weights,
    const float[:, ::1] prices,
    bint is_manhattan,
    double exponent,
):
    """Return the gain of each of some sites, and the number of pairs that this took.

    Parameters
    ----------
    sites : ndarray of shape (n_sites, n_features + 1), IN
        The sites, each followed by the sum of its values. The smaller their box is, the more rows
        are skipped. All arrays are float32.
    rows : ndarray of shape (n_chunks, CHUNK_ROWS, n_features + 1), IN
        The rows in the same form, in chunks.
    columns : ndarray of shape (n_chunks, n_features + 1, CHUNK_ROWS), IN
        The same, transposed.
    weights, prices : ndarray of shape (n_chunks, CHUNK_ROWS), IN
        Those of the rows. A row that only fills up the last chunk has the price 0.
    is_manhattan, exponent : IN
        A cost is the sum of the absolute differences to the power 1 or 2, or else that of their
        squares to the power 1/2 or 1.
    """
    cdef Py_ssize_t n_features = rows.shape[2] - 1, n_tiles = (len(sites) + TILE - 1) // TILE
    cdef Py_ssize_t chunk, tile, n_pairs = 0
    padded = np.resize(sites, (n_tiles, TILE, n_features + 1))
    cdef const float[:, :, ::1] tiles = np.ascontiguousarray(padded.transpose(0, 2, 1))
    cdef const float[::1] low = sites.min(axis=0), high = sites.max(axis=0)
    totals = np.zeros(n_tiles * TILE)
    cdef double[::1] gains = totals
    cdef int near[CHUNK]
    cdef int count
    with nogil:
        for chunk in range(rows.shape[0]):
            count = list_near(
                &columns[chunk, 0, 0], &prices[chunk, 0], &low[0], &high[0], n_features,
                is_manhattan, exponent, near,
            )
            for tile in range(n_tiles if count > 0 else 0):
                tile_gains(
                    &tiles[tile, 0, 0], &rows[chunk, 0, 0], &weights[chunk, 0], &prices[chunk, 0],
                    near, count, n_features, is_manhattan, exponent, &gains[tile * TILE],
                )
            n_pairs += count * n_tiles * TILE + 3 * CHUNK
    return totals[: len(sites)], n_pairs
