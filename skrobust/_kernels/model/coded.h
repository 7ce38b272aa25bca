/* The loops that turn distances between rounded points into exact answers. */
#include "codes.h"

/* Two loops over one row, once for each type of row. */
#define ROW_LOOPS(type)                                                                          \
    VECTORISED static void type##_shifted(const type *restrict row, const type *restrict origin, \
                                          type scale, ptrdiff_t length, float *restrict out)     \
    {                                                                                            \
        for (ptrdiff_t at = 0; at < length; at++)                                                \
            out[at] = (float)((row[at] - origin[at]) * scale);                                   \
    }                                                                                            \
                                                                                                 \
    VECTORISED static double type##_cost(const type *restrict row, const double *restrict point, \
                                         ptrdiff_t length)                                       \
    {                                                                                            \
        double sums[16] = {0}, total = 0;                                                        \
        ptrdiff_t at = 0;                                                                        \
        for (; at + 16 <= length; at += 16)                                                      \
            for (int lane = 0; lane < 16; lane++) {                                              \
                double step = row[at + lane] - point[at + lane];                                 \
                sums[lane] += step * step;                                                       \
            }                                                                                    \
        for (; at < length; at++)                                                                \
            total += (row[at] - point[at]) * (row[at] - point[at]);                              \
        for (int lane = 0; lane < 4; lane++)                                                     \
            total += (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12]);         \
        return total;                                                                            \
    }

ROW_LOOPS(float)
ROW_LOOPS(double)

/* List the points whose rounded distance is at most `reach` plus their error. Few are, so whole
 * tiles are ruled out first. `listed` has room for one more than `length`. */
VECTORISED static ptrdiff_t list_reached(const float *restrict squares,
                                         const float *restrict errors, float reach,
                                         ptrdiff_t length, int *restrict listed)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0; first < length; first += LANES) {
        int32_t is_near[LANES], any = 0;
        UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
            float limit = reach + errors[first + lane];
            any |= is_near[lane] = squares[first + lane] <= limit * limit;
        }
        for (int lane = 0; any && lane < LANES && first + lane < length; lane++) {
            listed[count] = (int)(first + lane);
            count += is_near[lane];
        }
    }
    return count;
}

/* Write at most each point's squared distance times `factor`, less its price. */
VECTORISED static void priced_floors(const float *restrict squares, const float *restrict errors,
                                     float error, double factor, const double *restrict prices,
                                     ptrdiff_t length, double *restrict out)
{
    for (ptrdiff_t at = 0; at < length; at++) {
        float root = sqrtf(squares[at]) * (1 - 1e-6f) - (errors[at] + error);
        root = root > 0 && root < 1e19f ? root : 0;
        out[at] = factor * root * root - prices[at];
    }
}
