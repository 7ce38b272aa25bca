/* Loops over a few lanes, each with its own sum, in a form that keeps the sums in registers. */
#ifndef SKROBUST_LANES_H
#define SKROBUST_LANES_H

#include "vector.h"

/* This must stay a loop until it is vectorised, or the compiler vectorises across the loop around
 * it instead. It is unrolled afterwards. */
#define EACH_OF(count) UNROLL(4) for (int lane = 0; lane < (count); lane++)

/* The loop around it. `stop` must be positive: GCC spills the sums if the loop might be skipped. */
#define FROM_ZERO(index, stop, step) \
    for (ptrdiff_t index = 0; index == 0 || index < (stop); index += (step))

/* Add up a multiple of four lanes. */
static INLINED double sum_of(const double *restrict lanes, int count)
{
    double sums[4] = {0};
    for (int first = 0; first < count; first += 4)
        UNROLL(1) for (int lane = 0; lane < 4; lane++)
            sums[lane] += lanes[first + lane];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

#endif
