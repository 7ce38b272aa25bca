/* The chords of a tile of rows on a box of prototypes. A tile holds TILE rows column by column. */
#include "tiles.h"

/* What is summed over the rows for each column, each row times the slope of its chord: its mass,
 * its offset from the box's start, the square of that, and its least cost. DOUBT is the column's
 * part in how far the chords can lie above the gains. */
enum { MASS, OFFSETS, SQUARES, LEAST, DOUBT, N_SUMS };

typedef struct {
    int is_category;
    /* What a squared difference of 1, or a category that differs, costs. */
    double weight;
    /* The box's range of numbers or codes, and the mass of each code. */
    double start, end, *tallies;
    /* The cells of the tile, the least that each costs on the box, and how much more it can. */
    double cells[TILE], lows[TILE], ranges[TILE];
    double sums[N_SUMS][TILE];
} Column;

/* Take each row's least cost on the box from its price, which leaves its surplus, and find by how
 * much its cost can exceed that least. A missing cell fails every comparison, and adds nothing. */
VECTORISED static void tile_surpluses(Column *restrict columns, ptrdiff_t n_features,
                                      double *restrict surpluses, double *restrict spans)
{
    for (int lane = 0; lane < TILE; lane++)
        spans[lane] = 0;
    for (Column *column = columns; column < columns + n_features; column++) {
        const double start = column->start, end = column->end, weight = column->weight;
        const double open = start < end ? weight : 0;
        if (column->is_category)
            for (int lane = 0; lane < TILE; lane++) {
                double cell = column->cells[lane];
                column->lows[lane] = ((cell < start) | (cell > end)) ? weight : 0;
                column->ranges[lane] = ((cell >= start) & (cell <= end)) ? open : 0;
            }
        else
            for (int lane = 0; lane < TILE; lane++) {
                double below = start - column->cells[lane], above = column->cells[lane] - end;
                double near = below > above ? below : above, far = below < above ? below : above;
                column->lows[lane] = near > 0 ? weight * near * near : 0;
                column->ranges[lane] = far == far ? weight * far * far - column->lows[lane] : 0;
            }
        for (int lane = 0; lane < TILE; lane++) {
            surpluses[lane] -= column->lows[lane];
            spans[lane] += column->ranges[lane];
        }
    }
}

/* Add the chords of the rows that have a surplus to the sums of each column. */
VECTORISED static void tile_chords(Column *restrict columns, ptrdiff_t n_features,
                                   const double *restrict surpluses, const double *restrict spans,
                                   const double *restrict weights)
{
    double slopes[TILE], doubts[TILE];
    for (int lane = 0; lane < TILE; lane++) {
        double surplus = surpluses[lane];
        double slope = surplus <= 0 ? 0 : spans[lane] > surplus ? surplus / spans[lane] : 1;
        slopes[lane] = weights[lane] * slope;
        doubts[lane] = slopes[lane] * (1 - slope);
    }
    for (Column *column = columns; column < columns + n_features; column++) {
        const double start = column->start;
        for (int lane = 0; lane < TILE; lane++)
            column->sums[DOUBT][lane] += doubts[lane] * column->ranges[lane];
        if (!column->is_category)
            for (int lane = 0; lane < TILE; lane++) {
                double offset = column->cells[lane] - start;
                double slope = offset == offset ? slopes[lane] : 0;
                offset = offset == offset ? offset : 0;
                column->sums[MASS][lane] += slope;
                column->sums[OFFSETS][lane] += slope * offset;
                column->sums[SQUARES][lane] += slope * offset * offset;
                column->sums[LEAST][lane] += slope * column->lows[lane];
            }
        else if (start < column->end)
            for (int lane = 0; lane < TILE; lane++) {
                double code = column->cells[lane] == column->cells[lane] ? column->cells[lane] : 0;
                column->tallies[(ptrdiff_t)code] += slopes[lane] * column->ranges[lane];
            }
    }
}
