/* Rank the centres for a tile of rows by float32 dot products: a quarter of the work of tiles.h. */
#include "vector.h"

#define TILE 32 /* rows, stored feature by feature */
#define GROUP 4 /* centres that share one read of the tile */

typedef struct {
    float lowest[TILE], second[TILE];
    int label[TILE];
} Ranks;

/* Find each row's two least values of offset - row · direction. There are whole GROUPs of them.
 * Meanwhile, fetch the `n_bytes` at `next`: a tile is filled in an order that no cache foresees. */
VECTORISED static void tile_ranks(const float *restrict tile, ptrdiff_t n_features,
                                  const float *restrict directions, const float *restrict offsets,
                                  ptrdiff_t n_centers, const char *next, ptrdiff_t n_bytes,
                                  Ranks *restrict out)
{
    ptrdiff_t fetched = 0;
    for (int lane = 0; lane < TILE; lane++) {
        out->lowest[lane] = out->second[lane] = INFINITY;
        out->label[lane] = 0;
    }
    for (ptrdiff_t first = 0; first < n_centers; first += GROUP) {
        float ranks[GROUP][TILE];
        for (; fetched * n_centers < n_bytes * (first + GROUP); fetched += 64)
            PREFETCH(next + fetched);
        for (int member = 0; member < GROUP; member++)
            for (int lane = 0; lane < TILE; lane++)
                ranks[member][lane] = offsets[first + member];
        for (ptrdiff_t feature = 0; feature < n_features; feature++)
            for (int member = 0; member < GROUP; member++)
                for (int lane = 0; lane < TILE; lane++)
                    ranks[member][lane] -= tile[feature * TILE + lane] *
                                           directions[(first + member) * n_features + feature];
        for (int lane = 0; lane < TILE; lane++) {
            float lowest = out->lowest[lane], second = out->second[lane];
            int label = out->label[lane];
            for (int member = 0; member < GROUP; member++) {
                float rank = ranks[member][lane], loser = rank < lowest ? lowest : rank;
                label = rank < lowest ? (int)first + member : label;
                lowest = rank < lowest ? rank : lowest;
                second = loser < second ? loser : second;
            }
            out->lowest[lane] = lowest;
            out->second[lane] = second;
            out->label[lane] = label;
        }
    }
}

/* Two loops over TILE rows, once for each type of row. */
#define ROW_LOOPS(type)                                                                          \
    /* Fill a tile with (row - middle) * scale. */                                               \
    VECTORISED static void type##_tile(const type *restrict rows, ptrdiff_t n_features,          \
                                       const type *restrict middle, type scale,                  \
                                       float *restrict tile)                                     \
    {                                                                                            \
        for (ptrdiff_t feature = 0; feature < n_features; feature++)                             \
            for (int lane = 0; lane < TILE; lane++)                                              \
                tile[feature * TILE + lane] =                                                    \
                    (rows[lane * n_features + feature] - middle[feature]) * scale;               \
    }                                                                                            \
                                                                                                 \
    /* Write each row's squared distance to the centre of its label, in float64. */              \
    VECTORISED static void type##_costs(const type *restrict rows, ptrdiff_t n_features,         \
                                        const double *restrict centers, const int *labels,       \
                                        double *restrict costs)                                  \
    {                                                                                            \
        for (int lane = 0; lane < TILE; lane++) {                                                \
            const type *row = rows + lane * n_features;                                          \
            const double *center = centers + labels[lane] * n_features;                          \
            double sums[8] = {0}, total = 0;                                                     \
            ptrdiff_t at = 0;                                                                    \
            for (; at + 8 <= n_features; at += 8)                                                \
                UNROLL(1) for (int part = 0; part < 8; part++) {                                 \
                    double step = row[at + part] - center[at + part];                            \
                    sums[part] += step * step;                                                   \
                }                                                                                \
            for (; at < n_features; at++)                                                        \
                total += (row[at] - center[at]) * (row[at] - center[at]);                        \
            for (int part = 0; part < 8; part++)                                                 \
                total += sums[part];                                                             \
            costs[lane] = total;                                                                 \
        }                                                                                        \
    }

ROW_LOOPS(float)
ROW_LOOPS(double)
