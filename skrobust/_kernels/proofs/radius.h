/* Radius prices of a tile of rows, one in each vector lane.
 *
 * A list holds TILE costs and one weight for each row that may be near enough to count. A cost is
 * a squared distance plus that row's toll. Everything here is doubled, so that no distance need be
 * halved: a level is twice a price, and `twice_opening` is twice the opening cost. */
#ifndef SKROBUST_RADIUS_H
#define SKROBUST_RADIUS_H

#include "tiles.h"

/* The next set is chosen just below the level. A level that has rounded to a heavy row's cost
 * would otherwise keep that row for ever. So a price is too high by 1e-10 of itself at most,
 * which the margin of the bound covers. */
#define JUST_BELOW (1 - 1e-10)
/* Balls and levels count as this much larger, which covers the rounding of all distances. */
#define SLACK (1 + 1e-9)

/* Turn a centre of zeros into the mean of some rows, and return its distance to the farthest. */
VECTORISED static double enclose_rows(const double *restrict rows, ptrdiff_t n_rows,
                                      ptrdiff_t n_features, double *restrict center)
{
    double largest = 0, share = 1.0 / n_rows;
    for (ptrdiff_t row = 0; row < n_rows; row++)
        for (ptrdiff_t feature = 0; feature < n_features; feature++)
            center[feature] += share * rows[row * n_features + feature];
    for (ptrdiff_t row = 0; row < n_rows; row++) {
        double cost = 0;
        for (ptrdiff_t feature = 0; feature < n_features; feature++) {
            double step = rows[row * n_features + feature] - center[feature];
            cost += step * step;
        }
        largest = cost > largest ? cost : largest;
    }
    return sqrt(largest);
}

/* Tell whether some lane reaches into a ball, given the squared distances to its centre and the
 * least toll of its rows. */
VECTORISED static int is_reached(const double *restrict costs, double radius, double toll,
                                 const double *restrict levels)
{
    ptrdiff_t n_near = 0;
    for (int lane = 0; lane < TILE; lane++) {
        double left = SLACK * levels[lane] - toll, reach = radius + sqrt(left > 0 ? left : 0);
        n_near += costs[lane] <= reach * reach;
    }
    return n_near > 0;
}

/* Add the rows that are within the level of some lane to a list, and return its new length. */
VECTORISED static ptrdiff_t list_near(const double *restrict costs, const double *restrict weights,
                                      const double *restrict tolls, ptrdiff_t n_rows,
                                      const double *restrict levels, double *restrict listed,
                                      double *restrict listed_weights, ptrdiff_t length)
{
    for (ptrdiff_t row = 0; row < n_rows; row++) {
        ptrdiff_t n_near = 0;
        for (int lane = 0; lane < TILE; lane++)
            n_near += costs[row * TILE + lane] + tolls[row] <= levels[lane];
        if (n_near == 0)
            continue;
        for (int lane = 0; lane < TILE; lane++)
            listed[length * TILE + lane] = costs[row * TILE + lane] + tolls[row];
        listed_weights[length++] = weights[row];
    }
    return length;
}

/* Lower each level to the least (twice_opening + sum of weight * cost) / (sum of weight) over sets
 * of rows. The rows within a level give the next level, which is Newton's method. */
VECTORISED static void lower_levels(const double *restrict costs, const double *restrict weights,
                                    ptrdiff_t length, double twice_opening,
                                    double *restrict levels, double *restrict masses)
{
    for (ptrdiff_t n_lowered = 1; n_lowered > 0;) {
        double sums[TILE] = {0}, totals[TILE] = {0};
        for (ptrdiff_t row = 0; row < length; row++) {
            double weight = weights[row];
            for (int lane = 0; lane < TILE; lane++) {
                double cost = costs[row * TILE + lane];
                double taken = cost <= JUST_BELOW * levels[lane] ? weight : 0;
                sums[lane] += taken * cost;
                totals[lane] += taken;
            }
        }
        n_lowered = 0;
        for (int lane = 0; lane < TILE; lane++) {
            double level = (twice_opening + sums[lane]) / totals[lane];
            n_lowered += level < levels[lane];
            levels[lane] = level < levels[lane] ? level : levels[lane];
            masses[lane] = totals[lane];
        }
    }
}

/* List the entries of a table's row that are at most `limit` with their tolls. Few are, so whole
 * tiles are ruled out first. */
VECTORISED static ptrdiff_t list_within(const double *restrict costs, const double *restrict tolls,
                                        double limit, ptrdiff_t length, int *restrict listed)
{
    ptrdiff_t count = 0, at = 0;
    for (; at + 16 <= length; at += 16) {
        int n_within = 0;
        UNROLL(1) for (int lane = 0; lane < 16; lane++)
            n_within += costs[at + lane] + tolls[at + lane] <= limit;
        for (ptrdiff_t next = at, end = count + n_within; count < end; next++) {
            listed[count] = (int)next;
            count += costs[next] + tolls[next] <= limit;
        }
    }
    for (; at < length; at++)
        if (costs[at] + tolls[at] <= limit)
            listed[count++] = (int)at;
    return count;
}

#endif
