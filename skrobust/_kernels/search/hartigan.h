/* What a row adds to the cost of a cluster once the centre has followed it.
 *
 * With `norm` the row's squared length, `square` that of the cluster's mean, `dot` their product
 * and `share` the row's weight over the cluster's, these are costs for a unit of the row's weight.
 * A negative share gives what leaving saves, and a share of 0 the cost at a centre that stays. */
#ifndef SKROBUST_HARTIGAN_H
#define SKROBUST_HARTIGAN_H

#include "codes.h"

#define LISTED 3 /* clusters on a row's short list */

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

/* Find for each lane of a tile the LISTED cheapest of `count` clusters, but for its own.
 *
 * `distances` has the shape (count, LANES), and holds the squared distances to their means. A key
 * is a cost whose last bits, those of `mask`, give way to the cluster's position. */
VECTORISED static void cheapest_keys(int spherical, const float *restrict distances,
                                     const int *restrict clusters, int count, int mask,
                                     const float *restrict squares, const float *restrict inverses,
                                     const float *restrict norms, const float *restrict weights,
                                     const int *restrict labels, int keys[restrict LISTED][LANES])
{
    for (int place = 0; place < LISTED; place++)
        for (int lane = 0; lane < LANES; lane++)
            keys[place][lane] = INT32_MAX;
    for (int at = 0; at < count; at++, distances += LANES) {
        int cluster = clusters[at];
        float square = squares[cluster], inverse = inverses[cluster], costs[LANES];
        if (spherical)
            UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
                float dot = (norms[lane] + square - distances[lane]) / 2;
                costs[lane] = spherical_cost(dot, norms[lane], square, weights[lane] * inverse);
            }
        else
            UNROLL(1) for (int lane = 0; lane < LANES; lane++)
                costs[lane] = distances[lane] / (1 + weights[lane] * inverse);
        UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
            int key;
            memcpy(&key, costs + lane, sizeof key);
            key = labels[lane] == cluster ? INT32_MAX : (key & ~mask) | at;
            for (int place = 0; place < LISTED; place++) {
                int held = keys[place][lane];
                keys[place][lane] = key < held ? key : held;
                key = key < held ? held : key;
            }
        }
    }
}

/* Write `factor` times a point, less an origin. Meanwhile, fetch the point that comes later. */
VECTORISED static void subtract(const float *restrict point, float factor,
                                const float *restrict origin, ptrdiff_t length, const float *later,
                                float *restrict out)
{
    ptrdiff_t at = 0;
    for (; at + 16 <= length; at += 16) {
        PREFETCH(later + at);
        UNROLL(1) for (int lane = 0; lane < 16; lane++)
            out[at + lane] = factor * point[at + lane] - origin[at + lane];
    }
    PREFETCH(later + length - 1);
    for (; at < length; at++)
        out[at] = factor * point[at] - origin[at];
}

/* Add up 16 partial sums, always in the same order. */
static INLINED float total_of(const float *sums)
{
    float four[4];
    UNROLL(1) for (int lane = 0; lane < 4; lane++)
        four[lane] = (sums[lane] + sums[lane + 8]) + (sums[lane + 4] + sums[lane + 12]);
    return (four[0] + four[2]) + (four[1] + four[3]);
}

/* Write the products of a row with the sums of LISTED + 1 clusters, and fetch a later row. */
VECTORISED static void listed_dots(const float *restrict row, const float *const *sums,
                                   ptrdiff_t length, const float *later, float *restrict dots)
{
    float parts[LISTED + 1][16], rests[LISTED + 1] = {0};
    ptrdiff_t whole = length / 16 * 16;
    UNROLL(4) for (int place = 0; place <= LISTED; place++)
        UNROLL(2) for (int lane = 0; lane < 16; lane++)
            parts[place][lane] = 0;
    for (ptrdiff_t at = 0; at < whole; at += 16) {
        PREFETCH(later + at);
        UNROLL(4) for (int place = 0; place <= LISTED; place++)
            UNROLL(2) for (int lane = 0; lane < 16; lane++)
                parts[place][lane] += row[at + lane] * sums[place][at + lane];
    }
    for (ptrdiff_t at = whole; at < length; at++)
        UNROLL(4) for (int place = 0; place <= LISTED; place++)
            rests[place] += row[at] * sums[place][at];
    UNROLL(4) for (int place = 0; place <= LISTED; place++)
        dots[place] = total_of(parts[place]) + rests[place];
}

/* Add a weighted row to a cluster's sum, and return the squared length of `inverse` times that.
 * Meanwhile, fetch a later row. */
VECTORISED static float add_dense(const float *restrict row, float weight, float inverse,
                                  ptrdiff_t length, const float *later, float *restrict sum)
{
    float sums[16] = {0}, rest = 0;
    ptrdiff_t at = 0;
    for (; at + 16 <= length; at += 16) {
        PREFETCH(later + at);
        UNROLL(2) for (int lane = 0; lane < 16; lane++) {
            float mean = inverse * (sum[at + lane] += weight * row[at + lane]);
            sums[lane] += mean * mean;
        }
    }
    for (; at < length; at++) {
        float mean = inverse * (sum[at] += weight * row[at]);
        rest += mean * mean;
    }
    return total_of(sums) + rest;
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
