/* Squared distances between points that are rounded to one byte for each feature.
 *
 * A point's code holds whole numbers from -63 to 63. Times the code's `step`, they give the rounded
 * point. Products of codes are sums of integers, and so are the same whichever instructions add
 * them up. The number of features, `width`, is padded with zeros to a multiple of 8. */
#ifndef SKROBUST_CODES_H
#define SKROBUST_CODES_H

#include <stdint.h>
#include <string.h>

#include "vector.h"

/* Only some processors can fuse a product with a sum, and they would round otherwise. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off", "no-math-errno", "no-trapping-math")
#endif

#define LANES 16 /* points in a tile, which holds four features of each, then the next four */
#define BATCH 4  /* points that share one read of a tile */
#define ZERO 64  /* the byte for 0 outside of tiles, since x86 wants one factor without a sign */

/* Sums of 16 bits are twice as quick as those of 32. So features are taken a SPAN at a time, in two
 * halves: the first two of every four, and the others. The step keeps each half of a code shorter
 * than 175, and rounding adds at most sqrt(128) / 2. No product of two halves then exceeds 181². */
#define SPAN 256
#define MAX_LENGTH 175

typedef struct {
    float step, square; /* the second is the squared length of the point */
} Code;

typedef struct {
    float step[LANES], square[LANES];
} TileCodes;

/* Write the bytes of a point. One whose square a float cannot hold is rounded to the origin. */
VECTORISED static Code encode(const float *restrict point, ptrdiff_t width, uint8_t *restrict bytes)
{
    Code code = {0, 0};
    float longest = 0, largest;
    int32_t most = 0;
    for (ptrdiff_t first = 0; first < width; first += SPAN) {
        ptrdiff_t at = first, end = first + SPAN < width ? first + SPAN : width;
        float sums[8] = {0}, more[8] = {0};
        for (; at + 16 <= end; at += 16)
            UNROLL(1) for (int lane = 0; lane < 8; lane++) {
                sums[lane] += point[at + lane] * point[at + lane];
                more[lane] += point[at + lane + 8] * point[at + lane + 8];
            }
        if (at < end)
            UNROLL(1) for (int lane = 0; lane < 8; lane++)
                sums[lane] += point[at + lane] * point[at + lane];
        UNROLL(1) for (int lane = 0; lane < 8; lane++)
            sums[lane] += more[lane];
        float low = (sums[0] + sums[4]) + (sums[1] + sums[5]);
        float high = (sums[2] + sums[6]) + (sums[3] + sums[7]);
        longest = low > longest ? low : longest;
        longest = high > longest ? high : longest;
        code.square += low + high;
    }
    if (!(code.square > 1e-30f && code.square < 1e37f)) {
        memset(bytes, ZERO, width);
        return code;
    }
    for (ptrdiff_t at = 0; at < width; at++) { /* sizes sort as their bits do */
        int32_t bits;
        memcpy(&bits, point + at, sizeof bits);
        most = (bits & 0x7fffffff) > most ? bits & 0x7fffffff : most;
    }
    memcpy(&largest, &most, sizeof most);
    largest *= 1.0f / (ZERO - 1), longest = sqrtf(longest) * (1.0f / MAX_LENGTH);
    code.step = longest > largest ? longest : largest;
    float inverse = 1 / code.step;
    for (ptrdiff_t at = 0; at < width; at++)
        bytes[at] = (uint8_t)(int32_t)(point[at] * inverse + (ZERO + 0.5f));
    return code;
}

/* Give a code the square of the rounded point, and return its error: the root of an entry of
 * `tile_distances`, less the errors of both points, is at most their true distance.
 *
 * That entry errs by under 8 roundings of the two squares, so its root by under 0.0007 of the two
 * lengths. The rest of 0.001 covers the rounding of the point itself, and 1e-14 all underflow. */
VECTORISED static inline float measure(const float *restrict point, ptrdiff_t width,
                                       const uint8_t *restrict bytes, Code *code)
{
    float sums[32] = {0}, step = code->step, total = 0;
    int32_t square = 0;
    ptrdiff_t at = 0;
    for (; at + 32 <= width; at += 32)
        for (int lane = 0; lane < 32; lane++) {
            float rest = point[at + lane] - step * (bytes[at + lane] - ZERO);
            sums[lane] += rest * rest;
        }
    for (; at < width; at++)
        total += (point[at] - step * (bytes[at] - ZERO)) * (point[at] - step * (bytes[at] - ZERO));
    for (int lane = 0; lane < 32; lane++)
        total += sums[lane];
    for (at = 0; at < width; at++)
        square += (int16_t)(bytes[at] - ZERO) * (int16_t)(bytes[at] - ZERO);
    code->square = step * step * square;
    return sqrtf(total) * (1 + 1.2e-7f * (width + 8)) + 0.001f * sqrtf(code->square) + 1e-14f;
}

/* Put a code into a lane of a tile of LANES * width bytes. */
static inline void set_lane(const uint8_t *restrict bytes, Code code, ptrdiff_t width, int lane,
                            int8_t *restrict tile, TileCodes *codes)
{
    for (ptrdiff_t at = 0; at < width; at += 8) {
        uint64_t eight; /* adding 64 to each byte cannot carry, and then 128 is taken off */
        memcpy(&eight, bytes + at, 8);
        eight = (eight + 0x4040404040404040u) ^ 0x8080808080808080u;
        memcpy(tile + at * LANES + 4 * lane, &eight, 4);
        memcpy(tile + (at + 4) * LANES + 4 * lane, (char *)&eight + 4, 4);
    }
    codes->step[lane] = code.step, codes->square[lane] = code.square;
}

/* Add the products of `length` features, at most a SPAN, of a tile and of each of `count` points
 * to `products`, of shape (count, LANES). Points are `width` apart, and come in whole BATCHes. */
typedef void AddProducts(const int8_t *restrict tile, const uint8_t *restrict bytes,
                         ptrdiff_t length, ptrdiff_t width, ptrdiff_t count,
                         int32_t *restrict products);

static void portable_products(const int8_t *restrict tile, const uint8_t *restrict bytes,
                              ptrdiff_t length, ptrdiff_t width, ptrdiff_t count,
                              int32_t *restrict products)
{
    int16_t columns[SPAN][LANES];
    for (ptrdiff_t at = 0; at < length; at += 4)
        for (int lane = 0; lane < LANES; lane++)
            for (int part = 0; part < 4; part++)
                columns[at + part][lane] = tile[at * LANES + 4 * lane + part];
    for (ptrdiff_t point = 0; point < count; point++, bytes += width, products += LANES) {
        int16_t low[LANES] = {0}, high[LANES] = {0}, values[SPAN];
        for (ptrdiff_t at = 0; at < length; at++)
            values[at] = bytes[at] - ZERO;
        for (ptrdiff_t at = 0; at < length; at += 4) {
            int16_t a = values[at], b = values[at + 1], c = values[at + 2], d = values[at + 3];
            UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
                low[lane] += a * columns[at][lane] + b * columns[at + 1][lane];
                high[lane] += c * columns[at + 2][lane] + d * columns[at + 3][lane];
            }
        }
        for (int lane = 0; lane < LANES; lane++)
            products[lane] += low[lane] + high[lane];
    }
}

#include "codes_x86.h"

/* Write the squared distances from `count` points to the lanes of a tile, `stride` apart.
 * `products` is room for (count + BATCH, LANES) sums, and `bytes` must be as long. */
VECTORISED static void tile_distances(AddProducts *add, const int8_t *restrict tile,
                                      const TileCodes *restrict lanes,
                                      const uint8_t *restrict bytes, const Code *restrict codes,
                                      ptrdiff_t width, ptrdiff_t count, int32_t *restrict products,
                                      float *restrict out, ptrdiff_t stride)
{
    memset(products, 0, (count + BATCH) * LANES * sizeof *products);
    for (ptrdiff_t at = 0; at < width; at += SPAN)
        add(tile + at * LANES, bytes + at, width - at < SPAN ? width - at : SPAN, width, count,
            products);
    for (ptrdiff_t point = 0; point < count; point++) {
        float square = codes[point].square, twice = 2 * codes[point].step;
        UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
            float product = twice * lanes->step[lane] * products[point * LANES + lane];
            float distance = square + lanes->square[lane] - product;
            out[point * stride + lane] = distance > 0 ? distance : 0;
        }
    }
}

/* Return the position of the first least value. They are not negative, so they sort as integers
 * do, and integers let the compiler use vector code. */
VECTORISED static inline int first_least(const int *restrict bits, int length)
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

#endif
