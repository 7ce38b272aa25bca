"""What a cell of sites gains, in float32 and with no table of costs."""

import numpy as np

from ..common.tiles cimport TILE


cdef extern from *:
    """
    #include "lanes.h"
    #define CHUNK 256 /* rows whose terms are added up in float32 */

    static INLINED float cost_of(float sum, double exponent)
    {
        return exponent == 1 ? sum : exponent == 2 ? sum * sum : (float)sqrt(sum);
    }

    /* A chunk of rows at a cell, of which `count` are `near`. The cell's tiles hold only the
     * features that are `varying` in it, and then the sum of each site's values. `flat` is the sum
     * of a row's terms in the other features. The last two lines are for mixed tables. */
    typedef struct {
        const float *rows, *weights, *prices;
        const int *varying;
        ptrdiff_t n_features, n_varying;
        int count, near[CHUNK];
        float flat[CHUNK];
        const float *caps, *feature_weights;
        float shared[CHUNK]; /* the weight of those other features in which the row has no gap */
    } Chunk;

    static INLINED float beyond(float value, float low, float high)
    {
        float inside = value < low ? low : value;
        return value - (inside > high ? high : inside);
    }

    static INLINED void keep_near(const float *restrict costs, Chunk *restrict chunk)
    {
        int count = 0;
        for (int row = 0; row < CHUNK; row++) {
            chunk->near[count] = row;
            count += costs[row] < chunk->prices[row];
        }
        chunk->count = count;
    }

    /* |a - b| is 2 max(a, b) - a - b, which leaves one operation for each feature. */
    static INLINED float term(float a, float b, int is_manhattan)
    {
        return is_manhattan ? (a > b ? a : b) : (a - b) * (a - b);
    }

    /* List the rows that cost less than their price somewhere in a box, and add up `flat`. */
    VECTORISED static void list_near(const float *restrict columns, const float *restrict low,
                                     const float *restrict high, int is_manhattan, double exponent,
                                     Chunk *restrict chunk)
    {
        float sums[CHUNK] = {0}, flat[CHUNK] = {0};
        for (ptrdiff_t feature = 0; feature < chunk->n_features; feature++, columns += CHUNK) {
            for (int row = 0; row < CHUNK; row++) {
                float step = beyond(columns[row], low[feature], high[feature]);
                sums[row] += is_manhattan ? fabsf(step) : step * step;
            }
            if (low[feature] == high[feature])
                for (int row = 0; row < CHUNK; row++)
                    flat[row] += term(columns[row], low[feature], is_manhattan);
        }
        for (int row = 0; row < CHUNK; row++)
            sums[row] = cost_of(sums[row], exponent), chunk->flat[row] = flat[row];
        keep_near(sums, chunk);
    }

    static INLINED void add_gains(const float *restrict tile, const Chunk *restrict chunk,
                                  int is_manhattan, double exponent, double *restrict gains)
    {
        const ptrdiff_t n_features = chunk->n_features;
        const int count = chunk->count;
        const float *last = tile + chunk->n_varying * TILE;
        float totals[TILE] = {0};
        /* Two rows share each read of the tile. An odd one is paired with itself. */
        for (int at = 0; at < count; at += 2) {
            int pair[2] = {chunk->near[at], chunk->near[at + 1 < count ? at + 1 : at]};
            const float *first = chunk->rows + pair[0] * (n_features + 1);
            const float *second = chunk->rows + pair[1] * (n_features + 1);
            float sums[2][TILE];
            EACH_OF(TILE)
                sums[0][lane] = chunk->flat[pair[0]], sums[1][lane] = chunk->flat[pair[1]];
            FROM_ZERO(place, chunk->n_varying, 1) {
                const int feature = chunk->varying[place];
                const float one = first[feature], other = second[feature];
                EACH_OF(TILE) {
                    sums[0][lane] += term(tile[place * TILE + lane], one, is_manhattan);
                    sums[1][lane] += term(tile[place * TILE + lane], other, is_manhattan);
                }
            }
            for (int which = 0; which < 2 && at + which < count; which++) {
                float weight = chunk->weights[pair[which]], price = chunk->prices[pair[which]];
                float own = (which ? second : first)[n_features];
                EACH_OF(TILE) {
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
    VECTORISED static void tile_gains(const float *tile, const Chunk *chunk, int is_manhattan,
                                      double exponent, double *gains)
    {
    #define ADD_GAINS(kind, power) add_gains(tile, chunk, kind, power, gains)
        if (is_manhattan)
            exponent == 1 ? ADD_GAINS(1, 1) : ADD_GAINS(1, 2);
        else
            exponent == 1 ? ADD_GAINS(0, 1) : ADD_GAINS(0, 0.5);
    }

    /* In a mixed table a difference counts up to its cap, and not at all if it is NaN. */
    static INLINED void add_mixed(float step, float cap, float weight, int is_mean, float *sum,
                                  float *shared)
    {
        step = fabsf(step) > cap ? cap : fabsf(step);
        *sum += step == step ? (is_mean ? weight : step) * step : 0;
        *shared += step == step ? weight : 0;
    }

    static INLINED float mixed_cost(float sum, float shared, int is_mean, double exponent)
    {
        return cost_of(is_mean ? sum / (shared > 0 ? shared : 1) : sum, exponent);
    }

    /* The same for a mixed table. No site shares more weight with a row than the box does. */
    VECTORISED static void list_mixed(const float *restrict columns, const float *restrict low,
                                      const float *restrict high, int is_mean, double exponent,
                                      Chunk *restrict chunk)
    {
        /* The first of each is for the varying features, and the second for the flat ones. */
        float sums[2][CHUNK] = {{0}}, shared[2][CHUNK] = {{0}};
        for (ptrdiff_t feature = 0; feature < chunk->n_features; feature++) {
            const float cap = chunk->caps[feature], weight = chunk->feature_weights[feature];
            const int side = low[feature] == high[feature];
            for (int row = 0; row < CHUNK; row++) {
                float step = beyond(columns[feature * CHUNK + row], low[feature], high[feature]);
                add_mixed(step, cap, weight, is_mean, &sums[side][row], &shared[side][row]);
            }
        }
        for (int row = 0; row < CHUNK; row++) {
            chunk->flat[row] = sums[1][row], chunk->shared[row] = shared[1][row];
            sums[0][row] = mixed_cost(sums[0][row] + sums[1][row], shared[0][row] + shared[1][row],
                                      is_mean, exponent);
        }
        keep_near(sums[0], chunk);
    }

    static INLINED void add_mixed_gains(const float *restrict tile, const Chunk *restrict chunk,
                                        int is_mean, double exponent, double *restrict gains)
    {
        float totals[TILE] = {0};
        for (int at = 0; at < chunk->count; at++) {
            const int row = chunk->near[at];
            const float *values = chunk->rows + row * (chunk->n_features + 1);
            float sums[TILE], shared[TILE];
            EACH_OF(TILE) sums[lane] = chunk->flat[row], shared[lane] = chunk->shared[row];
            FROM_ZERO(place, chunk->n_varying, 1) {
                const int feature = chunk->varying[place];
                const float cap = chunk->caps[feature], weight = chunk->feature_weights[feature];
                EACH_OF(TILE)
                    add_mixed(tile[place * TILE + lane] - values[feature], cap, weight, is_mean,
                              &sums[lane], &shared[lane]);
            }
            const float weight = chunk->weights[row], price = chunk->prices[row];
            EACH_OF(TILE) {
                float surplus = price - mixed_cost(sums[lane], shared[lane], is_mean, exponent);
                totals[lane] += weight * (surplus > 0 ? surplus : 0);
            }
        }
        for (int lane = 0; lane < TILE; lane++)
            gains[lane] += totals[lane];
    }

    VECTORISED static void mixed_gains(const float *tile, const Chunk *chunk, int is_mean,
                                       double exponent, double *gains)
    {
    #define ADD_MIXED(kind, power) add_mixed_gains(tile, chunk, kind, power, gains)
        if (is_mean)
            exponent == 1 ? ADD_MIXED(1, 1) : ADD_MIXED(1, 2);
        else
            exponent == 1 ? ADD_MIXED(0, 1) : ADD_MIXED(0, 0.5);
    }
    """
    enum: CHUNK
    ctypedef struct Chunk:
        const float* rows
        const float* weights
        const float* prices
        const int* varying
        Py_ssize_t n_features, n_varying
        int count
        const float* caps
        const float* feature_weights
    void list_near(const float*, const float*, const float*, bint, double, Chunk*) nogil
    void list_mixed(const float*, const float*, const float*, bint, double, Chunk*) nogil
    void tile_gains(const float*, const Chunk*, bint, double, double*) nogil
    void mixed_gains(const float*, const Chunk*, bint, double, double*) nogil

CHUNK_ROWS = CHUNK

cdef enum:
    # A pair takes as long as so many more terms, and a row at a box as long as so many pairs.
    PAIR_TERMS = 8
    BOX_PAIRS = 4
    # The terms that one of a mixed table counts as.
    MIXED_TERMS = 3


cdef class Cell:
    """Some sites. The smaller their box is, the more rows and features are skipped.

    Parameters
    ----------
    sites : ndarray of shape (n_sites, n_features + 1), IN
        The sites, each followed by the sum of its values. All arrays are float32, and only
        those of a mixed table hold NaN.
    """

    cdef const float[:, :, ::1] tiles
    cdef const float[::1] low, high
    cdef const int[::1] varying
    cdef Py_ssize_t n_sites

    def __init__(self, sites):
        low, high = sites.min(axis=0), sites.max(axis=0)
        # A site with a gap is as near as any there.
        low[np.isnan(low)], high[np.isnan(high)] = -np.inf, np.inf
        n_features = len(low) - 1
        if np.all(low[:n_features] == high[:n_features]):  # The loops need a varying feature.
            high[0] = np.inf
        kept = np.append(np.flatnonzero((low < high)[:n_features]), n_features).astype(np.intc)
        padded = np.resize(sites[:, kept], ((len(sites) + TILE - 1) // TILE, TILE, len(kept)))
        self.tiles = np.ascontiguousarray(padded.transpose(0, 2, 1))
        self.low, self.high, self.varying, self.n_sites = low, high, kept, len(sites)

    def gains(
        self,
        const float[:, :, ::1] rows,
        const float[:, :, ::1] columns,
        const float[:, ::1] weights,
        const float[:, ::1] prices,
        bint is_manhattan,
        double exponent,
        const float[:, ::1] terms=None,
    ):
        """Return the gain of each site, and the work, as the number of terms that it added.

        Parameters
        ----------
        rows : ndarray of shape (n_chunks, CHUNK_ROWS, n_features + 1), IN
            The rows in the form of the sites, in chunks.
        columns : ndarray of shape (n_chunks, n_features + 1, CHUNK_ROWS), IN
            The same, transposed.
        weights, prices : ndarray of shape (n_chunks, CHUNK_ROWS), IN
            Those of the rows. A row that only fills up the last chunk has the price 0.
        is_manhattan, exponent : IN
            A cost is the sum of the absolute differences to the power 1 or 2, or else that of their
            squares to the power 1/2 or 1.
        terms : ndarray of shape (2, n_features), IN, optional
            For a mixed table, the cap of each feature's differences, and its weight. In place of
            the sum of the absolute differences, their weighted mean is then taken.
        """
        cdef Py_ssize_t at, tile, n_tiles = self.tiles.shape[0], n_near = 0
        cdef Py_ssize_t n_features = rows.shape[2] - 1
        cdef const float* low = &self.low[0]
        cdef const float* high = &self.high[0]
        totals = np.zeros(n_tiles * TILE)
        cdef double[::1] gains = totals
        cdef const float* values
        cdef double* own
        cdef Chunk chunk
        chunk.varying, chunk.n_varying = &self.varying[0], self.varying.shape[0] - 1
        chunk.n_features, chunk.caps, chunk.feature_weights = n_features, NULL, NULL
        cdef bint is_mixed = terms is not None
        if is_mixed:
            chunk.caps, chunk.feature_weights = &terms[0, 0], &terms[1, 0]
        with nogil:
            for at in range(rows.shape[0]):
                chunk.rows, chunk.weights = &rows[at, 0, 0], &weights[at, 0]
                chunk.prices, values = &prices[at, 0], &columns[at, 0, 0]
                if is_mixed:
                    list_mixed(values, low, high, is_manhattan, exponent, &chunk)
                else:
                    list_near(values, low, high, is_manhattan, exponent, &chunk)
                for tile in range(n_tiles if chunk.count > 0 else 0):
                    values, own = &self.tiles[tile, 0, 0], &gains[tile * TILE]
                    if is_mixed:
                        mixed_gains(values, &chunk, is_manhattan, exponent, own)
                    else:
                        tile_gains(values, &chunk, is_manhattan, exponent, own)
                n_near += chunk.count
        n_terms = n_near * n_tiles * TILE * (chunk.n_varying + PAIR_TERMS)
        n_terms += rows.shape[0] * CHUNK * BOX_PAIRS * (n_features + PAIR_TERMS)
        return totals[: self.n_sites], n_terms * (MIXED_TERMS if is_mixed else 1)
