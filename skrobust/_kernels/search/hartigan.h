/* What a row adds to the cost of a cluster once the centre has followed it.
 *
 * With `norm` the row's squared length, `square` that of the cluster's mean, `dot` their product
 * and `share` the row's weight over the cluster's, these are costs for a unit of the row's weight.
 * A negative share gives what leaving saves, and a share of 0 the cost at a centre that stays. */
#ifndef SKROBUST_HARTIGAN_H
#define SKROBUST_HARTIGAN_H

#include "vector.h"

#define LANES 16

static INLINED float euclidean_cost(float dot, float norm, float square, float share)
{
    float cost = norm + square - 2 * dot;
    return (cost > 0 ? cost : 0) / (1 + share);
}

/* On the sphere a cluster costs its weight less the length of its rows' weighted sum. */
static INLINED float spherical_cost(float dot, float norm, float square, float share)
{
    float rise = 2 * dot + share * norm, after = square + share * rise;
    float cost = 1 - rise / (sqrtf(after > 0 ? after : 0) + sqrtf(square) + 1e-30f);
    return cost > 0 ? cost : 0;
}

static INLINED float moved_cost(int spherical, float dot, float norm, float square, float share)
{
    return spherical ? spherical_cost(dot, norm, square, share)
                     : euclidean_cost(dot, norm, square, share);
}

/* Write what a row of this weight costs in each cluster, given the inverses of their weights. */
VECTORISED static void joining_costs(int spherical, const float *restrict dots, float norm,
                                     float weight, const float *restrict squares,
                                     const float *restrict inverses, ptrdiff_t n_clusters,
                                     float *restrict costs)
{
    if (spherical)
        for (ptrdiff_t at = 0; at < n_clusters; at++)
            costs[at] = spherical_cost(dots[at], norm, squares[at], weight * inverses[at]);
    else
        for (ptrdiff_t at = 0; at < n_clusters; at++)
            costs[at] = euclidean_cost(dots[at], norm, squares[at], weight * inverses[at]);
}

/* Return the position of the first least value. They are not negative, so they sort as integers
 * do, and integers let the compiler use vector code. Their number is a multiple of LANES. */
VECTORISED static int first_least(const int *restrict bits, int length)
{
    int least = 0x7fffffff, first = length;
    for (int at = 0; at < length; at++)
        least = bits[at] < least ? bits[at] : least;
    for (int at = 0; at < length; at++) {
        int found = bits[at] == least ? at : length;
        first = found < first ? found : first;
    }
    return first;
}

VECTORISED static float dense_dot(const float *restrict row, const float *restrict mean,
                                  ptrdiff_t length)
{
    float sums[2 * LANES] = {0}, total = 0;
    ptrdiff_t at = 0;
    for (; at + 2 * LANES <= length; at += 2 * LANES)
        for (int lane = 0; lane < 2 * LANES; lane++)
            sums[lane] += row[at + lane] * mean[at + lane];
    for (int lane = 0; lane < length - at; lane++)
        sums[lane] += row[at + lane] * mean[at + lane];
    for (int lane = 0; lane < LANES; lane++)
        sums[lane] += sums[lane + LANES];
    for (int lane = 0; lane < LANES / 2; lane++)
        sums[lane] += sums[lane + LANES / 2];
    for (int lane = 0; lane < LANES / 2; lane++)
        total += sums[lane];
    return total;
}

/* Add a weighted row to a cluster's sum, and write its mean, given the inverse of its weight. */
VECTORISED static void add_dense(const float *restrict row, double weight, double inverse,
                                 ptrdiff_t length, double *restrict sum, float *restrict mean)
{
    for (ptrdiff_t at = 0; at < length; at++) {
        sum[at] += weight * row[at];
        mean[at] = (float)(sum[at] * inverse);
    }
}

/* Write the products of a sparse row with all means. `sums` holds the clusters column by column. */
VECTORISED static void sparse_dots(const float *restrict values, const int *restrict columns,
                                   ptrdiff_t n_values, const float *restrict sums,
                                   const float *restrict inverses, ptrdiff_t n_clusters,
                                   float *restrict dots)
{
    for (ptrdiff_t at = 0; at < n_clusters; at++)
        dots[at] = 0;
    for (ptrdiff_t entry = 0; entry < n_values; entry++) {
        const float *restrict column = sums + columns[entry] * n_clusters;
        for (ptrdiff_t at = 0; at < n_clusters; at++)
            dots[at] += values[entry] * column[at];
    }
    for (ptrdiff_t at = 0; at < n_clusters; at++)
        dots[at] *= inverses[at];
}

#endif
