/* What rows add to a cluster whose centre is somewhere in a box, a block of rows at a time.
 *
 * A row's value at a centre is its weight times its price less its cost. */
#ifndef SKROBUST_BOXES_H
#define SKROBUST_BOXES_H

#include <float.h>

#include "lanes.h"

#define MAX_AXES 12
#define BLOCK_ROWS 128
#define SUMS 8
/* Covers the relative rounding of one row's value. */
#define ROW_ROUNDING (4 * MAX_AXES * DBL_EPSILON)

/* The function constant + 2 moment . u - weight |u|^2 of the offset u from the middle of a box.
 * Its rounding error is in proportion to `size`, the sum of the magnitudes of its terms. */
typedef struct {
    double constant, weight, size, moment[MAX_AXES];
} Quadratic;

/* On a box, a row whose value stays below `low` misses the best cluster, and one whose value stays
 * above `high` joins it. `middle` is the Lagrangian multiplier of the size limits. If there are no
 * limits, all three are 0. */
typedef struct {
    double low, high, middle;
} Range;

/* Some rows, each with its least and greatest value on a box and its value at the middle. Rows of
 * no weight fill the block up to a multiple of SUMS. */
typedef struct {
    ptrdiff_t length, n_axes;
    double offsets[MAX_AXES][BLOCK_ROWS];
    double weight[BLOCK_ROWS], low[BLOCK_ROWS], high[BLOCK_ROWS], middle[BLOCK_ROWS];
    double size[BLOCK_ROWS];
} Block;

#define EACH_LANE EACH_OF(SUMS)
#define lane_sum(lanes) sum_of(lanes, SUMS)

static INLINED double positive(double value) { return value > 0 ? value : 0; }

/* Fill the block with the chosen rows, each given as its coordinates, its price and its weight. */
VECTORISED static void load_block(Block *restrict block, const double *restrict rows,
                                  const unsigned *restrict chosen, const double *restrict middle,
                                  const double *restrict half_widths)
{
    const ptrdiff_t n_axes = block->n_axes, length = block->length, stride = n_axes + 2;
    FROM_ZERO(first, length, SUMS) {
        const double *row[SUMS];
        double near[SUMS] = {0}, far[SUMS] = {0}, cost[SUMS] = {0};
        if (first + SUMS <= length)
            for (int lane = 0; lane < SUMS; lane++)
                row[lane] = rows + chosen[first + lane] * stride;
        else
            for (int lane = 0; lane < SUMS; lane++)
                row[lane] = rows + chosen[first + lane < length ? first + lane : first] * stride;
        FROM_ZERO(axis, n_axes, 1)
            EACH_LANE {
                double offset = row[lane][axis] - middle[axis];
                double least = positive(fabs(offset) - half_widths[axis]);
                double most = fabs(offset) + half_widths[axis];
                block->offsets[axis][first + lane] = offset;
                near[lane] += least * least;
                far[lane] += most * most;
                cost[lane] += offset * offset;
            }
        EACH_LANE {
            double price = row[lane][n_axes], weight = row[lane][n_axes + 1];
            weight = first + lane < length ? weight : 0;
            double size = weight * (fabs(price) + far[lane]);
            double rounding = ROW_ROUNDING * (fabs(price) + near[lane]);
            block->weight[first + lane] = weight;
            block->size[first + lane] = size;
            block->low[first + lane] = weight * (price - far[lane]) - ROW_ROUNDING * size;
            block->high[first + lane] = weight * (price - near[lane] + rounding);
            block->middle[first + lane] = weight * (price - cost[lane]);
        }
    }
}

/* Add each row's value less its floor, times its share, to a quadratic. */
static INLINED void add_values(const Block *restrict block, const double *restrict shares,
                               const double *restrict floors, Quadratic *restrict total)
{
    double masses[BLOCK_ROWS], constant[SUMS] = {0}, weight[SUMS] = {0}, size[SUMS] = {0};
    FROM_ZERO(first, block->length, SUMS)
        EACH_LANE {
            const ptrdiff_t row = first + lane;
            double floor = floors ? floors[row] : 0;
            weight[lane] += masses[row] = shares[row] * block->weight[row];
            constant[lane] += shares[row] * (block->middle[row] - floor);
            size[lane] += shares[row] * (block->size[row] + fabs(floor));
        }
    total->constant += lane_sum(constant);
    total->weight += lane_sum(weight);
    total->size += lane_sum(size);
    for (ptrdiff_t axis = 0; axis < block->n_axes; axis++) {
        double moment[SUMS] = {0};
        FROM_ZERO(first, block->length, SUMS)
            EACH_LANE
                moment[lane] += masses[first + lane] * block->offsets[axis][first + lane];
        total->moment[axis] += lane_sum(moment);
    }
}

/* Add the rows that join the best cluster everywhere in the box to `joined`, and the chords of the
 * undecided rows to `majorant`. Return by how much the undecided rows exceed the multiplier at the
 * middle of the box. */
VECTORISED static double add_block(const Block *restrict block, Range entry,
                                   Quadratic *restrict joined, Quadratic *restrict majorant)
{
    double whole[BLOCK_ROWS], chords[BLOCK_ROWS], floors[BLOCK_ROWS], gain[SUMS] = {0};
    FROM_ZERO(first, block->length, SUMS)
        EACH_LANE {
            const ptrdiff_t row = first + lane;
            double low = block->low[row], high = block->high[row];
            int is_row = row < block->length;
            int is_open = is_row & (low <= entry.high) & (high >= entry.low);
            int has_chord = is_open & (high > entry.middle);
            floors[row] = low < entry.middle ? low : entry.middle;
            whole[row] = (is_row & (low > entry.high)) ? 1 : 0;
            chords[row] = has_chord ? (high - entry.middle) / (high - floors[row]) : 0;
            gain[lane] += has_chord ? positive(block->middle[row] - entry.middle) : 0;
        }
    add_values(block, whole, NULL, joined);
    add_values(block, chords, floors, majorant);
    return lane_sum(gain);
}

#endif
