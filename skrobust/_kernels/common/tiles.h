/* Squared distances from a tile of rows to some centres.
 *
 * A tile holds TILE rows feature by feature, so that each row has its own vector lane. Distances
 * are sums of squared differences in float64: no offset in the data can cancel their digits. */
#ifndef SKROBUST_TILES_H
#define SKROBUST_TILES_H

#include "vector.h"

#define TILE 32
#define GROUP 4 /* centres that share one read of the tile */

/* The GROUP centres from `first` on. The last centre stands in for those past the end. */
static INLINED void group_costs(const double *restrict tile, ptrdiff_t n_features,
                                const double *restrict centers, ptrdiff_t first,
                                ptrdiff_t n_centers, double costs[GROUP][TILE])
{
    const double *center[GROUP];
    for (int member = 0; member < GROUP; member++) {
        ptrdiff_t index = first + member < n_centers ? first + member : n_centers - 1;
        center[member] = centers + index * n_features;
        for (int lane = 0; lane < TILE; lane++)
            costs[member][lane] = 0;
    }
    for (ptrdiff_t feature = 0; feature < n_features; feature++)
        for (int member = 0; member < GROUP; member++)
            for (int lane = 0; lane < TILE; lane++) {
                double step = tile[feature * TILE + lane] - center[member][feature];
                costs[member][lane] += step * step;
            }
}

/* Write the cost of the first n_lanes rows at each centre to out[centre * stride + lane]. */
VECTORISED static inline void tile_costs(const double *restrict tile, ptrdiff_t n_features,
                                         const double *restrict centers, ptrdiff_t n_centers,
                                         ptrdiff_t n_lanes, double *restrict out, ptrdiff_t stride)
{
    for (ptrdiff_t first = 0; first < n_centers; first += GROUP) {
        double costs[GROUP][TILE];
        group_costs(tile, n_features, centers, first, n_centers, costs);
        for (int member = 0; member < GROUP && first + member < n_centers; member++) {
            double *target = out + (first + member) * stride;
            if (n_lanes == TILE)
                for (int lane = 0; lane < TILE; lane++)
                    target[lane] = costs[member][lane];
            else
                for (int lane = 0; lane < n_lanes; lane++)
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
    for (ptrdiff_t first = 0; first < n_centers; first += GROUP) {
        double costs[GROUP][TILE];
        group_costs(tile, n_features, centers, first, n_centers, costs);
        for (int lane = 0; lane < TILE; lane++) {
            double best = out->cost[lane], second = out->second_cost[lane];
            ptrdiff_t label = out->label[lane], second_label = out->second_label[lane];
            for (int member = 0; member < GROUP; member++) {
                ptrdiff_t index = first + member;
                double cost = costs[member][lane] + (index < n_centers ? 0 : INFINITY);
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
