/* Squared distances from a tile of rows to some centres.
 *
 * A tile holds TILE rows feature by feature, so that each row has its own vector lane. Distances
 * are sums of squared differences in float64: no offset in the data can cancel their digits. */
#ifndef SKROBUST_TILES_H
#define SKROBUST_TILES_H

#include "vector.h"

#define TILE 32
/* A STRIP of a tile's rows meets a GROUP of centres at a time. Their sums fit in the registers. */
#define STRIP 8
#define GROUP 4

/* The GROUP centres from `first` on. The last centre stands in for those past the end.
 * There is at least one feature. */
static INLINED void group_costs(const double *restrict strip, ptrdiff_t n_features,
                                const double *restrict centers, ptrdiff_t first,
                                ptrdiff_t n_centers, double costs[GROUP][STRIP])
{
    const double *center[GROUP];
    UNROLL(4) for (int member = 0; member < GROUP; member++) {
        ptrdiff_t index = first + member < n_centers ? first + member : n_centers - 1;
        center[member] = centers + index * n_features;
        UNROLL(2) for (int lane = 0; lane < STRIP; lane++) {
            double step = strip[lane] - center[member][0];
            costs[member][lane] = step * step;
        }
    }
    for (ptrdiff_t feature = 1; feature < n_features; feature++)
        UNROLL(4) for (int member = 0; member < GROUP; member++)
            UNROLL(2) for (int lane = 0; lane < STRIP; lane++) {
                double step = strip[feature * TILE + lane] - center[member][feature];
                costs[member][lane] += step * step;
            }
}

/* Write the cost of the first n_lanes rows at each centre to out[centre * stride + lane]. */
VECTORISED static inline void tile_costs(const double *restrict tile, ptrdiff_t n_features,
                                         const double *restrict centers, ptrdiff_t n_centers,
                                         ptrdiff_t n_lanes, double *restrict out, ptrdiff_t stride)
{
    for (ptrdiff_t first = 0; first < n_centers; first += GROUP)
        for (ptrdiff_t start = 0; start < n_lanes; start += STRIP) {
            double costs[GROUP][STRIP];
            group_costs(tile + start, n_features, centers, first, n_centers, costs);
            for (int member = 0; member < GROUP && first + member < n_centers; member++) {
                double *target = out + (first + member) * stride + start;
                if (start + STRIP <= n_lanes)
                    for (int lane = 0; lane < STRIP; lane++)
                        target[lane] = costs[member][lane];
                else
                    for (int lane = 0; start + lane < n_lanes; lane++)
                        target[lane] = costs[member][lane];
            }
        }
}

typedef struct {
    double cost[TILE], second_cost[TILE];
    ptrdiff_t label[TILE], second_label[TILE];
} Nearest;

/* Find each row's nearest and second-nearest centre. A tie goes to the lower number. */
VECTORISED static inline void tile_nearest(const double *restrict tile, ptrdiff_t n_features,
                                           const double *restrict centers, ptrdiff_t n_centers,
                                           Nearest *restrict out)
{
    for (int lane = 0; lane < TILE; lane++) {
        out->cost[lane] = out->second_cost[lane] = INFINITY;
        out->label[lane] = out->second_label[lane] = 0;
    }
    for (ptrdiff_t first = 0; first < n_centers; first += GROUP)
        for (int start = 0; start < TILE; start += STRIP) {
            double costs[GROUP][STRIP];
            group_costs(tile + start, n_features, centers, first, n_centers, costs);
            UNROLL(1) for (int lane = start; lane < start + STRIP; lane++) {
                double best = out->cost[lane], second = out->second_cost[lane];
                ptrdiff_t label = out->label[lane], second_label = out->second_label[lane];
                UNROLL(4) for (int member = 0; member < GROUP; member++) {
                    ptrdiff_t index = first + member;
                    double cost = costs[member][lane - start] + (index < n_centers ? 0 : INFINITY);
                    double loser = cost < best ? best : cost;
                    ptrdiff_t loser_label = cost < best ? label : index;
                    label = cost < best ? index : label;
                    best = cost < best ? cost : best;
                    second_label = loser < second ? loser_label : second_label;
                    second = loser < second ? loser : second;
                }
                out->cost[lane] = best;
                out->second_cost[lane] = second;
                out->label[lane] = label;
                out->second_label[lane] = second_label;
            }
        }
}

#endif
