/* Cut a box into many cells at once, and bound the gain of a cluster whose mean lies in each.
 *
 * If the centre of a cluster moves from its mean to the middle of the mean's cell, each unit of its
 * weight pays at most the cell's squared half-diagonal more. So the cluster gains no more than that
 * middle does, at prices that are higher by as much. */
#ifndef SKROBUST_LATTICE_H
#define SKROBUST_LATTICE_H

#include "boxes.h"

/* The cells form a table. The middle of each is the sum of a point for its line and one for its
 * column, so that a row's value there takes only a few operations. */
#define COLUMNS 32
#define LINES 16
#define EACH_COLUMN EACH_OF(COLUMNS)
#define EACH_LINE for (int line = 0; line < LINES; line++)
/* A block is added up in float32, in units of the sum of its terms' magnitudes. This is more than
 * twice the error of that. Undecided rows have values near 0, so the unit shrinks with the box. */
#define BLOCK_ROUNDING (2 * (BLOCK_ROWS + 4 * MAX_AXES) * (double)FLT_EPSILON)

typedef struct {
    ptrdiff_t n_axes;
    /* The half-widths of the box, and the sum of their squares. */
    double half_widths[MAX_AXES], diagonal;
    /* Offsets from the middle of the box, and the half-widths of a cell, as exact shares of
     * `half_widths`. */
    float columns[MAX_AXES][COLUMNS], lines[MAX_AXES][LINES], cell[MAX_AXES];
    /* The squared offset of each cell, less its squared half-diagonal, as a share of `diagonal`. */
    float squares[LINES][COLUMNS];
    /* The bound of each cell is too low by at most `error`, and by the rounding of float64, which
     * is in proportion to `size`. */
    double bounds[LINES][COLUMNS], error, size;
} Lattice;

/* Halve the widest side of the cells again and again. The lines take the cuts of the first axes
 * and the columns the rest, so that at most one axis varies along both. */
static INLINED void cut_cells(Lattice *restrict lattice)
{
    const double *half_widths = lattice->half_widths;
    float *cell = lattice->cell;
    FROM_ZERO(axis, lattice->n_axes, 1) {
        cell[axis] = 1;
        EACH_COLUMN lattice->columns[axis][lane] = 0;
        EACH_LINE lattice->lines[axis][line] = 0;
    }
    for (int n_cells = 1; n_cells < LINES * COLUMNS; n_cells *= 2) {
        ptrdiff_t widest = 0;
        for (ptrdiff_t axis = 1; axis < lattice->n_axes; axis++)
            if (cell[axis] * half_widths[axis] > cell[widest] * half_widths[widest])
                widest = axis;
        cell[widest] /= 2;
    }
    int bit = 1;
    FROM_ZERO(axis, lattice->n_axes, 1)
        for (float step = 0.5f; step >= cell[axis]; step /= 2, bit *= 2)
            if (bit < LINES)
                EACH_OF(LINES) lattice->lines[axis][lane] += lane & bit ? step : -step;
            else
                EACH_COLUMN lattice->columns[axis][lane] += lane * LINES & bit ? step : -step;
}

/* Cut a box into cells, and start their bounds with the rows that join throughout the box. */
VECTORISED static void lay_lattice(Lattice *restrict lattice, const double *restrict half_widths,
                                   const Quadratic *restrict joined)
{
    const ptrdiff_t n_axes = lattice->n_axes;
    double diagonal = DBL_MIN, of_line[LINES] = {0}, of_column[COLUMNS] = {0};
    float shares[MAX_AXES], cell_square = 0;
    FROM_ZERO(axis, n_axes, 1) {
        lattice->half_widths[axis] = half_widths[axis];
        diagonal += half_widths[axis] * half_widths[axis];
    }
    cut_cells(lattice);
    FROM_ZERO(axis, n_axes, 1) {
        const double slope = 2 * joined->moment[axis] * half_widths[axis];
        EACH_OF(LINES) of_line[lane] += slope * lattice->lines[axis][lane];
        EACH_COLUMN of_column[lane] += slope * lattice->columns[axis][lane];
        shares[axis] = (float)(half_widths[axis] * half_widths[axis] / diagonal);
        cell_square += shares[axis] * lattice->cell[axis] * lattice->cell[axis];
    }
    const double drop = joined->weight * diagonal;
    EACH_LINE {
        float square[COLUMNS] = {0};
        FROM_ZERO(axis, n_axes, 1)
            EACH_COLUMN {
                float offset = lattice->lines[axis][line] + lattice->columns[axis][lane];
                square[lane] += shares[axis] * offset * offset;
            }
        EACH_COLUMN lattice->squares[line][lane] = square[lane] - cell_square;
        EACH_COLUMN lattice->bounds[line][lane] = joined->constant + of_line[line] +
                                                  of_column[lane] -
                                                  drop * lattice->squares[line][lane];
    }
    lattice->diagonal = diagonal;
    lattice->error = BLOCK_ROUNDING * drop;
    lattice->size = joined->size;
}

/* Add to each bound by how much the values of a block exceed the multiplier of the size limits.
 * The block must have been loaded for the lattice's box. */
VECTORISED static void add_to_cells(Lattice *restrict lattice, const Block *restrict block,
                                    double multiplier)
{
    const ptrdiff_t n_axes = lattice->n_axes, length = block->length;
    const double *half_widths = lattice->half_widths;
    double units[SUMS] = {0}, sizes[SUMS] = {0};
    FROM_ZERO(first, length, SUMS)
        EACH_LANE {
            /* A row's range on the box is at least what its offsets add or take. */
            const ptrdiff_t row = first + lane;
            units[lane] += fabs(block->middle[row] - multiplier) +
                           (block->high[row] - block->low[row]) +
                           block->weight[row] * lattice->diagonal;
            sizes[lane] += block->size[row] + fabs(multiplier);
        }
    const double unit = lane_sum(units) + DBL_MIN, scale = 1 / unit;
    lattice->error += BLOCK_ROUNDING * unit;
    lattice->size += lane_sum(sizes);

    float values[BLOCK_ROWS], drops[BLOCK_ROWS], slopes[MAX_AXES][BLOCK_ROWS];
    FROM_ZERO(first, length, SUMS) {
        const double *middles = block->middle + first, *weights = block->weight + first;
        EACH_LANE values[first + lane] = (float)((middles[lane] - multiplier) * scale);
        EACH_LANE drops[first + lane] = (float)(weights[lane] * lattice->diagonal * scale);
        FROM_ZERO(axis, n_axes, 1)
            EACH_LANE {
                const double slope = 2 * block->offsets[axis][first + lane] * half_widths[axis];
                slopes[axis][first + lane] = (float)(weights[lane] * slope * scale);
            }
    }

    /* A value is the part of its line less that of its column. max(a - b, 0) is max(a, b) - b. */
    float of_lines[BLOCK_ROWS][LINES], of_columns[BLOCK_ROWS][COLUMNS], totals[COLUMNS] = {0};
    FROM_ZERO(row, length, 1) {
        float of_line[LINES] = {0}, of_column[COLUMNS] = {0};
        FROM_ZERO(axis, n_axes, 1) {
            EACH_OF(LINES) of_line[lane] += slopes[axis][row] * lattice->lines[axis][lane];
            EACH_COLUMN of_column[lane] += slopes[axis][row] * lattice->columns[axis][lane];
        }
        EACH_OF(LINES) of_lines[row][lane] = values[row] + of_line[lane];
        EACH_COLUMN totals[lane] += of_columns[row][lane] = -of_column[lane];
    }
    EACH_LINE {
        float sums[COLUMNS] = {0};
        FROM_ZERO(row, length, 1)
            EACH_COLUMN {
                float value = of_lines[row][line] - drops[row] * lattice->squares[line][lane];
                sums[lane] += value > of_columns[row][lane] ? value : of_columns[row][lane];
            }
        EACH_COLUMN lattice->bounds[line][lane] += unit * (sums[lane] - totals[lane]);
    }
}

/* Write the least and the greatest of the points whose bound is above the level, and the best. */
static INLINED void span(const float *points, const double *bounds, int count, double level,
                         int top, float *lower, float *upper, float *best)
{
    float least = points[top], most = points[top];
    for (int at = 0; at < count; at++) {
        const float point = bounds[at] > level ? points[at] : points[top];
        least = point < least ? point : least;
        most = point > most ? point : most;
    }
    *lower += least, *upper += most, *best += points[top];
}

/* Return the highest bound. If it is above the level, write the offsets of the corners of a box
 * around all cells above the level, and of the middle of the highest. */
VECTORISED static double high_cells(const Lattice *restrict lattice, double level,
                                    double *restrict lower, double *restrict upper,
                                    double *restrict best)
{
    double of_line[LINES], of_column[COLUMNS];
    int top_line = 0, top_column = 0;
    EACH_COLUMN of_column[lane] = lattice->bounds[0][lane];
    EACH_LINE EACH_COLUMN {
        const double bound = lattice->bounds[line][lane];
        of_column[lane] = bound > of_column[lane] ? bound : of_column[lane];
    }
    for (int column = 0; column < COLUMNS; column++)
        top_column = of_column[column] > of_column[top_column] ? column : top_column;
    if (of_column[top_column] <= level)
        return of_column[top_column];

    EACH_LINE of_line[line] = lattice->bounds[line][0];
    for (int column = 1; column < COLUMNS; column++)
        EACH_LINE {
            const double bound = lattice->bounds[line][column];
            of_line[line] = bound > of_line[line] ? bound : of_line[line];
        }
    EACH_LINE top_line = of_line[line] > of_line[top_line] ? line : top_line;
    FROM_ZERO(axis, lattice->n_axes, 1) {
        float least = -lattice->cell[axis], most = lattice->cell[axis], middle = 0;
        span(lattice->lines[axis], of_line, LINES, level, top_line, &least, &most, &middle);
        span(lattice->columns[axis], of_column, COLUMNS, level, top_column, &least, &most, &middle);
        lower[axis] = least * lattice->half_widths[axis];
        upper[axis] = most * lattice->half_widths[axis];
        best[axis] = middle * lattice->half_widths[axis];
    }
    return of_column[top_column];
}

#endif
