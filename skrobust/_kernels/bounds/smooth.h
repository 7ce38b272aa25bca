/* The smoothed gain of one free centre, over tiles of neighbouring rows.
 *
 * A row's surplus is its price less its cost, and less the Lagrangian multiplier of the size
 * limits. Its share of the cluster rises from 0 to 1 while the surplus crosses an interval around
 * 0, whose length is the row's width. */
#ifndef SKROBUST_SMOOTH_H
#define SKROBUST_SMOOTH_H

#include "vector.h"

#define LANES 16 /* rows in a tile */

typedef struct {
    ptrdiff_t n_tiles, n_axes;
    const double *tiles;            /* [tile][axis][lane] */
    const double *lower, *upper;    /* [axis][tile]: the box of each tile */
    const double *weights, *sizes;  /* a size is the rows in a unit of weight */
    const double *tops;             /* the price plus half of the width */
    const double *widths, *slopes;  /* a slope is 1 / width */
    const double *reaches;          /* [tile]: the cost beyond which no row has a share */
    /* What `visit` leaves for the other functions. */
    ptrdiff_t n_near, *near;
    double *gaps, *surplus;
} Rows;

typedef struct {
    double gain, count, slope;
} Tally;

static INLINED double lane_sum(const double *restrict lanes)
{
    double sums[4] = {0};
    for (int lane = 0; lane < LANES; lane += 4)
        for (int part = 0; part < 4; part++)
            sums[part] += lanes[lane + part];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static INLINED double clipped(double share)
{
    share = share > 0 ? share : 0;
    return share < 1 ? share : 1;
}

/* The loops over lanes must stay loops, or the compiler vectorises across tiles instead. */
#if defined(__GNUC__)
#define EACH_LANE _Pragma("GCC unroll 2") for (int lane = 0; lane < LANES; lane++)
#else
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
#endif

/* List the tiles within reach of the site, and store the surplus of their rows. */
VECTORISED static void visit(Rows *rows, const double *restrict site)
{
    const ptrdiff_t n_tiles = rows->n_tiles, n_axes = rows->n_axes;
    double *restrict gaps = rows->gaps, *restrict surplus = rows->surplus;
    ptrdiff_t *restrict near = rows->near, n_near = 0;
    for (ptrdiff_t tile = 0; tile < n_tiles; tile++)
        gaps[tile] = rows->reaches[tile];
    for (ptrdiff_t axis = 0; axis < n_axes; axis++)
        for (ptrdiff_t tile = 0; tile < n_tiles; tile++) {
            double below = rows->lower[axis * n_tiles + tile] - site[axis];
            double above = site[axis] - rows->upper[axis * n_tiles + tile];
            double step = below > above ? below : above;
            gaps[tile] -= step > 0 ? step * step : 0;
        }
    for (ptrdiff_t tile = 0; tile < n_tiles; tile++) {
        near[n_near] = tile;
        n_near += gaps[tile] > 0;
    }
    rows->n_near = n_near;
    for (ptrdiff_t slot = 0; slot < n_near; slot++) {
        const double *tile = rows->tiles + near[slot] * n_axes * LANES;
        double left[LANES];
        EACH_LANE left[lane] = rows->tops[near[slot] * LANES + lane];
        for (ptrdiff_t axis = 0; axis < n_axes; axis++)
            EACH_LANE {
                double step = tile[axis * LANES + lane] - site[axis];
                left[lane] -= step * step;
            }
        EACH_LANE surplus[slot * LANES + lane] = left[lane];
    }
}

/* Return the gain of the visited site. If `counts` is set, also return its number of rows, and how
 * fast that number falls as the multiplier rises. */
static INLINED Tally tally_lanes(const Rows *rows, double multiplier, int counts)
{
    double gain[LANES] = {0}, count[LANES] = {0}, slope[LANES] = {0};
    for (ptrdiff_t slot = 0; slot < rows->n_near; slot++) {
        const ptrdiff_t first = rows->near[slot] * LANES;
        EACH_LANE {
            const ptrdiff_t row = first + lane;
            double size = rows->sizes[row], weight = rows->weights[row], rate = rows->slopes[row];
            double surplus = rows->surplus[slot * LANES + lane] - (counts ? multiplier * size : 0);
            double share = clipped(surplus * rate);
            gain[lane] += weight * share * (surplus - 0.5 * share * rows->widths[row]);
            if (counts) {
                count[lane] += weight * size * share;
                slope[lane] += share == surplus * rate ? weight * size * size * rate : 0;
            }
        }
    }
    return (Tally){lane_sum(gain), lane_sum(count), lane_sum(slope)};
}

VECTORISED static Tally tally(const Rows *rows, double multiplier)
{
    return tally_lanes(rows, multiplier, 1);
}

VECTORISED static double unlimited_gain(const Rows *rows)
{
    return tally_lanes(rows, 0, 0).gain;
}

static INLINED double row_share(const Rows *rows, ptrdiff_t slot, int lane, double multiplier)
{
    const ptrdiff_t row = rows->near[slot] * LANES + lane;
    double surplus = rows->surplus[slot * LANES + lane] - multiplier * rows->sizes[row];
    return clipped(surplus * rows->slopes[row]);
}

/* Add `opening` times each row's share of the visited site to `cover`. */
VECTORISED static void add_shares(const Rows *rows, double multiplier, double opening,
                                  double *restrict cover)
{
    for (ptrdiff_t slot = 0; slot < rows->n_near; slot++)
        EACH_LANE
            cover[rows->near[slot] * LANES + lane] +=
                opening * row_share(rows, slot, lane, multiplier);
}

/* Move the visited site to the mean of its shares. This overwrites the surplus. */
VECTORISED static void move_to_mean(const Rows *rows, double multiplier, double *restrict site)
{
    double masses[LANES] = {0};
    for (ptrdiff_t slot = 0; slot < rows->n_near; slot++) {
        const double *weights = rows->weights + rows->near[slot] * LANES;
        double mass[LANES];
        EACH_LANE mass[lane] = weights[lane] * row_share(rows, slot, lane, multiplier);
        EACH_LANE masses[lane] += rows->surplus[slot * LANES + lane] = mass[lane];
    }
    const double total = lane_sum(masses);
    for (ptrdiff_t axis = 0; axis < rows->n_axes && total > 0; axis++) {
        double sums[LANES] = {0};
        for (ptrdiff_t slot = 0; slot < rows->n_near; slot++) {
            const double *column = rows->tiles + (rows->near[slot] * rows->n_axes + axis) * LANES;
            EACH_LANE sums[lane] += rows->surplus[slot * LANES + lane] * column[lane];
        }
        site[axis] = lane_sum(sums) / total;
    }
}

#endif
