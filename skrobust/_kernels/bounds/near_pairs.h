/* Levels of the radius bound for wide rows, of whose pairs 8-bit products rule out most.
 *
 * A row's level is the least (twice_opening + sum of weight * (square + toll)) / (sum of weight)
 * over sets of rows. Each row has a limit, which only ever falls, and lists every row met so far
 * whose square and toll may be below it. If the true level is below the last limit, its set is on
 * the list. So the less of that limit and the level of the list is never too high. */
#include "codes.h"

/* The rows of a block. The codes of one block stay in the cache while it meets another. */
#define BLOCK (8 * LANES)

typedef struct {
    int32_t row;
    float least, rounded; /* the square and the toll: at least, and as the codes have it */
} Entry;

typedef struct {
    const float *points, *errors, *tolls;
    const double *weights;
    float *limits, *levels; /* the second as the codes give them so far */
    Entry *entries;        /* `capacity` for each row */
    int32_t *counts, *due; /* a list is shortened when its count is due */
    ptrdiff_t width, usual, capacity;
    double twice_opening, leeway, loss;
} Lists;

/* Return the level of the entries whose `rounded` costs are below `level`, if that is lower. This
 * is a step of Newton's method. As in proofs/radius.h, the set is chosen just below the level. */
static double stepped(const Lists *lists, const Entry *entries, int count, double level)
{
    double total = lists->twice_opening, mass = 0, below = (1 - 1e-10) * level;
    for (int at = 0; at < count; at++) {
        double weights[2] = {0, lists->weights[entries[at].row]}; /* spares a branch */
        double weight = weights[entries[at].rounded <= below];
        total += weight * entries[at].rounded, mass += weight;
    }
    return mass > 0 && total / mass < level ? total / mass : level;
}

static double lowered(const Lists *lists, const Entry *entries, int count, double level)
{
    for (double lower; (lower = stepped(lists, entries, count, level)) < level;)
        level = lower;
    return level;
}

/* Lower a row's limit to `limit`, and drop the entries that are not below it. */
static void cut(Lists *lists, ptrdiff_t row, float limit)
{
    Entry *entries = lists->entries + row * lists->capacity;
    int count = lists->counts[row], kept = 0;
    if (!(limit < lists->limits[row]))
        return;
    for (int at = 0; at < count; at++) {
        int is_kept = entries[at].least < limit;
        entries[kept] = entries[at];
        kept += is_kept;
    }
    lists->limits[row] = limit, lists->counts[row] = kept;
}

/* Cut a row's list just above the level that the codes give.
 *
 * Where distances are much alike, a slightly lower limit spares most entries. So for a list longer
 * than `usual`, up to the share `loss` is given away. A list that is nearly full is cut as far as
 * it must be. That loses little, since a level is at most twice_opening / mass above its costs. */
static void shorten(Lists *lists, ptrdiff_t row)
{
    Entry *entries = lists->entries + row * lists->capacity;
    int32_t *count = lists->counts + row;
    float level = lists->levels[row] = (float)stepped(lists, entries, *count, lists->levels[row]);
    double above = fabs(level - lists->tolls[row]);
    cut(lists, row, (float)(level + lists->leeway * above));
    if (*count > lists->usual)
        cut(lists, row, (float)(level - lists->loss * (1 - (double)lists->usual / *count) * above));
    while (4 * *count > 3 * lists->capacity) {
        double total = 0;
        for (int at = 0; at < *count; at++)
            total += entries[at].least;
        cut(lists, row, (float)(total / *count * (1 - 1e-7)));
    }
    ptrdiff_t due = 2 * *count + lists->usual / 2 + 1;
    lists->due[row] = (int32_t)(due < lists->capacity ? due : lists->capacity);
}

static INLINED void offer(Lists *lists, ptrdiff_t row, ptrdiff_t other, float least, float rounded)
{
    Entry entry = {(int32_t)other, least + lists->tolls[other], rounded + lists->tolls[other]};
    lists->entries[row * lists->capacity + lists->counts[row]] = entry;
    lists->counts[row] += entry.least < lists->limits[row];
    if (lists->counts[row] == lists->due[row])
        shorten(lists, row);
}

/* Offer up to a BLOCK of rows from `first` on and the later rows of the tile at `start` to each
 * other. `squares` are their `tile_distances`. Lanes past the last row have infinite tolls, and
 * the limit 0. */
VECTORISED static void meet(Lists *lists, const float *restrict squares, ptrdiff_t first,
                            ptrdiff_t count, ptrdiff_t start)
{
    const float *errors = lists->errors + start, *tolls = lists->tolls + start;
    const float *limits = lists->limits + start;
    float least[BLOCK * LANES];
    uint32_t near[BLOCK / 2] = {0}; /* a bit for each pair */
    for (ptrdiff_t at = 0; at < count; at++) {
        float error = lists->errors[first + at], toll = lists->tolls[first + at];
        float limit = lists->limits[first + at];
        uint32_t bits = 0;
        UNROLL(1) for (uint32_t lane = 0; lane < LANES; lane++) {
            float root = sqrtf(squares[at * LANES + lane]) - (errors[lane] + error);
            root = root > 0 ? root : 0;
            float low = least[at * LANES + lane] = root * root;
            bits |= (uint32_t)((low + toll < limits[lane]) | (low + tolls[lane] < limit)) << lane;
        }
        near[at / 2] |= bits << at % 2 * LANES;
    }
    for (int word = 0; word < BLOCK / 2; word++)
        for (uint32_t bits = near[word]; bits > 0; bits &= bits - 1) {
            float lowest = (float)(bits & (0u - bits));
            uint32_t pair; /* The place of the lowest bit is the exponent of that float. */
            memcpy(&pair, &lowest, sizeof pair);
            pair = 32 * word + (pair >> 23) - 127;
            ptrdiff_t row = first + pair / LANES, other = start + pair % LANES;
            if (row < other) {
                offer(lists, row, other, least[pair], squares[pair]);
                offer(lists, other, row, least[pair], squares[pair]);
            }
        }
}

/* Return at most the squared distance of two points. */
static INLINED float apart(const float *restrict point, const float *restrict other,
                           ptrdiff_t width)
{
    float sums[32] = {0}, total = 0;
    ptrdiff_t at = 0;
    for (; at + 32 <= width; at += 32)
        for (int lane = 0; lane < 32; lane++) {
            float step = point[at + lane] - other[at + lane];
            sums[lane] += step * step;
        }
    for (; at < width; at++)
        total += (point[at] - other[at]) * (point[at] - other[at]);
    UNROLL(1) for (int lane = 0; lane < 8; lane++)
        sums[lane] = (sums[lane] + sums[lane + 8]) + (sums[lane + 16] + sums[lane + 24]);
    for (int lane = 0; lane < 8; lane++)
        total += sums[lane];
    /* No term is rounded more than width / 32 + 48 times, by half an epsilon each. */
    total = total * (float)(1 - 1.2e-7 * (width / 32 + 48)) - 1e-30f;
    return total > 0 ? total : 0;
}

/* Measure the list of a row that has met all others, and return at most its level.
 *
 * A point is its row rounded to float32, which has moved it by under 1e-4 of its code's error. The
 * last factor covers the sums of squares and tolls in float32. */
VECTORISED static double measured_level(Lists *lists, ptrdiff_t row)
{
    Entry *entries = lists->entries + row * lists->capacity;
    lists->levels[row] = (float)lowered(lists, entries, lists->counts[row], lists->levels[row]);
    shorten(lists, row);
    const float *point = lists->points + row * lists->width;
    for (int at = 0; at < lists->counts[row]; at++) {
        ptrdiff_t other = entries[at].row, next = entries[at + (at + 1 < lists->counts[row])].row;
        for (ptrdiff_t feature = 0; feature < lists->width; feature += 16)
            PREFETCH(lists->points + next * lists->width + feature);
        float root = sqrtf(apart(point, lists->points + other * lists->width, lists->width));
        root -= 1e-4f * (lists->errors[row] + lists->errors[other]);
        entries[at].rounded = (root > 0 ? root * root : 0) + lists->tolls[other];
    }
    return (1 - 1e-6) * lowered(lists, entries, lists->counts[row], lists->limits[row]);
}
