/* What sites gain, from float32 products. Separate partial sums let the loops be vectorised. */
#ifndef SKROBUST_WIDE_GAINS_H
#define SKROBUST_WIDE_GAINS_H

#include "vector.h"

#define SUMS 8

static INLINED double positive_part(double value) { return value > 0 ? value : 0; }

/* The cost that an entry of a float32 table of products stands for. See add_row_gains. */
static INLINED double product_cost(float entry, double factor, double power)
{
    double base = positive_part(factor * entry);
    return power == 1 ? base : power == 2 ? base * base : sqrt(base);
}

/* What one site gains, from its row of such a table. */
VECTORISED static double product_gain(const float *restrict entries, double factor, double power,
                                      const double *restrict weights,
                                      const double *restrict prices, ptrdiff_t n_rows,
                                      double *restrict terms)
{
    double sums[SUMS] = {0}, total = 0;
    for (ptrdiff_t row = 0; row < n_rows; row++)
        terms[row] =
            weights[row] * positive_part(prices[row] - product_cost(entries[row], factor, power));
    for (ptrdiff_t row = 0; row < n_rows; row += SUMS)
        for (int lane = 0; lane < SUMS; lane++)
            sums[lane] += terms[row + lane];
    for (int lane = 0; lane < SUMS; lane++)
        total += sums[lane];
    return total;
}

/* Add what one row gives to each of some sites, from its row of such a table. */
VECTORISED static void add_product_gains(const float *restrict entries, double factor,
                                         double power, double weight, double price,
                                         ptrdiff_t n_sites, double *restrict gains)
{
    for (ptrdiff_t site = 0; site < n_sites; site++)
        gains[site] += weight * positive_part(price - product_cost(entries[site], factor, power));
}

#endif
