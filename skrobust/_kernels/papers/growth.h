/* When one site becomes tight. Separate partial sums let the loops be vectorised. */
#ifndef SKROBUST_GROWTH_H
#define SKROBUST_GROWTH_H

#include "vector.h"

#define LANES 8

/* `starts` and `rates` are scratch space, of `count` entries rounded up to LANES and zeroed. */
typedef struct {
    ptrdiff_t count;
    const double *weights, *floors, *caps;
    double *starts, *rates;
} Rows;

static INLINED double larger(double one, double other) { return one > other ? one : other; }

static INLINED double lane_total(const double sums[LANES])
{
    double even = (sums[0] + sums[4]) + (sums[2] + sums[6]);
    return even + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

/* The time at which the rows that have started by `time` pay `owed`, or infinity if none has. */
static INLINED double newton_step(const Rows *rows, double owed, double time)
{
    const double *restrict starts = rows->starts, *restrict rates = rows->rates;
    double rate[LANES] = {0}, moment[LANES] = {0};
    /* Without the margin, rounding could hold the time at the start of a very heavy row. */
    time *= 1 - 1e-12;
    for (ptrdiff_t row = 0; row < rows->count; row += LANES)
        UNROLL(1) for (int lane = 0; lane < LANES; lane++) {
            double start = starts[row + lane], weight = rates[row + lane];
            weight = start < time ? weight : 0;
            rate[lane] += weight;
            moment[lane] += weight * start;
        }
    return lane_total(rate) > 0 ? (owed + lane_total(moment)) / lane_total(rate) : INFINITY;
}

/* Note when a row starts to pay the site and how fast, and add what it pays now and at most. */
static INLINED void add_row(const Rows *rows, ptrdiff_t row, double cost, double now,
                            double *restrict starts, double *restrict rates, double *paid,
                            double *room)
{
    double cap = rows->caps[row], weight = rows->weights[row];
    double start = larger(cost, rows->floors[row]), end = larger(cap, start);
    int rises = cap > larger(now, start);
    *paid += weight * ((rises ? start : end) - cost);
    *room += weight * (rises ? end - start : 0);
    starts[row] = start;
    rates[row] = rises ? weight : 0;
}

/* A time before which the site is not tight. It is `now` only if the site is tight now. */
VECTORISED static double tight_time(const double *restrict costs, Rows rows, double opening_cost,
                                    double now)
{
    double paid[LANES] = {0}, room[LANES] = {0};
    ptrdiff_t row = 0;
    for (; row + LANES <= rows.count; row += LANES)
        INDEPENDENT UNROLL(1) for (int lane = 0; lane < LANES; lane++)
            add_row(&rows, row + lane, costs[row + lane], now, rows.starts, rows.rates,
                    &paid[lane], &room[lane]);
    for (; row < rows.count; row++)
        add_row(&rows, row, costs[row], now, rows.starts, rows.rates, &paid[0], &room[0]);
    double owed = opening_cost - lane_total(paid);
    if (lane_total(room) == 0 || lane_total(room) < owed)
        return INFINITY;
    /* If no more rows stop, the gain is convex in time. So Newton's method lands above the answer
     * and then descends to it in a few passes, which is quicker than sorting the costs. */
    double next = newton_step(&rows, owed, now), time;
    if (next == INFINITY)
        next = newton_step(&rows, owed, INFINITY);
    do {
        time = next;
        next = newton_step(&rows, owed, time);
    } while (next < time);
    return larger(time, now);
}

#endif
