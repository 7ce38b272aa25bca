/* The smoothed gain of one free centre, over tiles of neighbouring rows.
 *
 * A row's surplus is its price less its cost, and less the Lagrangian multiplier of the size
 * limits. Its share of the cluster rises from 0 to 1 while the surplus crosses an interval around
 * 0, whose length is the row's width. */
#ifndef SKROBUST_SMOOTH_H
#define SKROBUST_SMOOTH_H

#include "lanes.h"

#define LANES 16 /* rows in a tile, and tiles in a group */

typedef struct {
    ptrdiff_t n_groups, n_axes;
    const double *tiles;            /* [tile][axis][lane] */
    /* The boxes of all tiles, and after them those of all groups, LANES to a block. */
    const double *lower, *upper;    /* [block][axis][lane] */
    const double *weights, *sizes;  /* a size is the rows in a unit of weight */
    const double *tops;             /* the price plus half of the width */
    const double *widths, *slopes;  /* a slope is 1 / width */
    const double *reaches;          /* [box]: the cost beyond which no row has a share */
    /* What `visit` leaves for the other functions. */
    ptrdiff_t n_near, *near;
    double *surplus;
} Rows;

typedef struct {
    double gain, count, slope;
} Tally;

static INLINED double clipped(double surplus, double width)
{
    surplus = surplus < width ? surplus : width;
    return surplus > 0 ? surplus : 0;
}

#define EACH_LANE EACH_OF(LANES)
#define lane_sum(lanes) sum_of(lanes, LANES)

/* List the boxes of a block that are within reach of the site, and return how many they are. */
static INLINED ptrdiff_t near_boxes(const Rows *rows, ptrdiff_t block, const double *restrict site,
                                    double extra, ptrdiff_t *restrict near)
{
    double left[LANES];
    ptrdiff_t n_near = 0;
    EACH_LANE left[lane] = rows->reaches[block * LANES + lane] + extra;
    FROM_ZERO(axis, rows->n_axes, 1) {
        const ptrdiff_t first = (block * rows->n_axes + axis) * LANES;
        EACH_LANE {
            double below = rows->lower[first + lane] - site[axis];
            double above = site[axis] - rows->upper[first + lane];
            double step = below > above ? below : above;
            left[lane] -= step * (step > 0 ? step : 0);
        }
    }
    int is_any_near = 0;
    EACH_LANE is_any_near |= left[lane] > 0;
    for (int lane = 0; is_any_near && lane < LANES; lane++) {
        near[n_near] = block * LANES + lane;
        n_near += left[lane] > 0;
    }
    return n_near;
}

/* List the tiles within reach of the site, if prices were higher by `extra`, and store the surplus
 * of their rows. */
VECTORISED static void visit(Rows *rows, const double *restrict site, double extra)
{
    const ptrdiff_t n_groups = rows->n_groups, n_axes = rows->n_axes;
    const double *restrict tops = rows->tops;
    double *restrict surplus = rows->surplus;
    ptrdiff_t *restrict near = rows->near, n_near = 0, groups[LANES];
    for (ptrdiff_t first = 0; first < n_groups; first += LANES) {
        const ptrdiff_t count = near_boxes(rows, n_groups + first / LANES, site, extra, groups);
        for (ptrdiff_t slot = 0; slot < count; slot++)
            n_near += near_boxes(rows, groups[slot] - n_groups * LANES, site, extra, near + n_near);
    }
    rows->n_near = n_near;
    for (ptrdiff_t slot = 0; slot < n_near; slot++) {
        const double *tile = rows->tiles + near[slot] * n_axes * LANES;
        const double *top = tops + near[slot] * LANES;
        double *left = surplus + slot * LANES;
        /* The first axis is apart, or the compiler copies `top` in narrower vectors. */
        INDEPENDENT EACH_LANE
            left[lane] = top[lane] - (tile[lane] - site[0]) * (tile[lane] - site[0]);
        for (ptrdiff_t axis = 1; axis < n_axes; axis++)
            INDEPENDENT EACH_LANE {
                double step = tile[axis * LANES + lane] - site[axis];
                left[lane] -= step * step;
            }
    }
}

/* Return the gain of the visited site. If `counts` is set, also return its number of rows, and how
 * fast that number falls as the multiplier rises. */
static INLINED Tally tally_lanes(const Rows *rows, double multiplier, int counts)
{
    double gain[LANES] = {0}, count[LANES] = {0}, slope[LANES] = {0};
    if (rows->n_near == 0)
        return (Tally){0, 0, 0};
    FROM_ZERO(slot, rows->n_near, 1) {
        const ptrdiff_t first = rows->near[slot] * LANES;
        EACH_LANE {
            const ptrdiff_t row = first + lane;
            double size = rows->sizes[row], weight = rows->weights[row], rate = rows->slopes[row];
            double surplus = rows->surplus[slot * LANES + lane] - (counts ? multiplier * size : 0);
            double within = clipped(surplus, rows->widths[row]), share = within * rate;
            gain[lane] += weight * share * (surplus - 0.5 * within);
            if (counts) {
                count[lane] += weight * size * share;
                slope[lane] += within == surplus ? weight * size * size * rate : 0;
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
    return clipped(surplus, rows->widths[row]) * rows->slopes[row];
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
    if (rows->n_near == 0)
        return;
    FROM_ZERO(slot, rows->n_near, 1) {
        const double *weights = rows->weights + rows->near[slot] * LANES;
        double mass[LANES];
        EACH_LANE mass[lane] = weights[lane] * row_share(rows, slot, lane, multiplier);
        EACH_LANE masses[lane] += rows->surplus[slot * LANES + lane] = mass[lane];
    }
    const double total = lane_sum(masses);
    for (ptrdiff_t axis = 0; axis < rows->n_axes && total > 0; axis++) {
        double sums[LANES] = {0};
        FROM_ZERO(slot, rows->n_near, 1) {
            const double *column = rows->tiles + (rows->near[slot] * rows->n_axes + axis) * LANES;
            EACH_LANE sums[lane] += rows->surplus[slot * LANES + lane] * column[lane];
        }
        site[axis] = lane_sum(sums) / total;
    }
}

#endif
