/* What one site gains with no size limits. Separate partial sums let the loops be vectorised. */
#ifndef SKROBUST_GAINS_H
#define SKROBUST_GAINS_H

#include "vector.h"

#define SUMS 8

static INLINED double positive_part(double value) { return value > 0 ? value : 0; }

/* The sum of weight * max(price - cost, 0) over all rows. */
VECTORISED static double dense_gain(const double *restrict costs, const double *restrict weights,
                                    const double *restrict prices, ptrdiff_t n_rows)
{
    double sums[SUMS] = {0}, total = 0;
    ptrdiff_t row = 0;
    for (; row + SUMS <= n_rows; row += SUMS)
        for (int lane = 0; lane < SUMS; lane++)
            sums[lane] +=
                weights[row + lane] * positive_part(prices[row + lane] - costs[row + lane]);
    for (; row < n_rows; row++)
        total += weights[row] * positive_part(prices[row] - costs[row]);
    for (int lane = 0; lane < SUMS; lane++)
        total += sums[lane];
    return total;
}

/* The same over a list of rows. Its costs and the prices are already weighted. */
VECTORISED static double listed_gain(const int *restrict rows, const double *restrict costs,
                                     const double *restrict prices, ptrdiff_t length)
{
    double sums[SUMS] = {0}, total = 0;
    ptrdiff_t entry = 0;
    for (; entry + SUMS <= length; entry += SUMS)
        for (int lane = 0; lane < SUMS; lane++)
            sums[lane] += positive_part(prices[rows[entry + lane]] - costs[entry + lane]);
    for (; entry < length; entry++)
        total += positive_part(prices[rows[entry]] - costs[entry]);
    for (int lane = 0; lane < SUMS; lane++)
        total += sums[lane];
    return total;
}

#endif
