"""The two sums behind every swap: the cost under a budget, and the loss from each removal."""

cdef extern from *:
    """
    #include "vector.h"
    /* List the rows whose cost is below their limit. With many centres few are, so whole blocks
     * are ruled out first. */
    VECTORISED static ptrdiff_t list_below(const double *restrict costs,
                                           const double *restrict limits, ptrdiff_t n_rows,
                                           ptrdiff_t *restrict rows)
    {
        ptrdiff_t count = 0, row = 0;
        for (; row + 32 <= n_rows; row += 32) {
            ptrdiff_t below = 0;
            for (int lane = 0; lane < 32; lane++)
                below += costs[row + lane] < limits[row + lane];
            for (ptrdiff_t next = row, end = count + below; count < end; next++) {
                rows[count] = next;
                count += costs[next] < limits[next];
            }
        }
        for (; row < n_rows; row++)
            if (costs[row] < limits[row])
                rows[count++] = row;
        return count;
    }
    """
    Py_ssize_t list_below(
        const double* costs, const double* limits, Py_ssize_t n_rows, Py_ssize_t* rows
    ) nogil


cdef struct Trimmed:
    double cost
    double threshold  # the largest cost that is not dropped whole
    double share  # the share of the weight at the threshold that is kept


cdef inline Trimmed trim(
    const double* costs, const double* weights, Py_ssize_t n_rows,
    double budget, double guess, Py_ssize_t* rows,
) noexcept nogil:
    """Return the cost that is left after `budget` of the costliest weight is dropped.

    Parameters
    ----------
    costs, weights : pointers to n_rows values, IN
        The cost and the weight of each row.
    n_rows : int, IN
        The number of rows.
    budget : float, IN
        The weight to drop.
    guess : float, IN
        The first pivot of the quickselect. A guess near the threshold saves time.
    rows : pointer to n_rows values, OUT
        Scratch space.
    """
    cdef Py_ssize_t count = n_rows, position, row, kept
    cdef double pivot = guess, below, above, level, cost, total = 0
    for row in range(n_rows):
        rows[row] = row
    while count > 0:
        below = above = level = 0
        for position in range(count):
            row = rows[position]
            cost = costs[row]
            below += weights[row] * cost * (cost < pivot)
            above += weights[row] * (cost > pivot)
            level += weights[row] * (cost == pivot)
        if above <= budget < above + level:
            total += below + pivot * (above + level - budget)
            return Trimmed(total, pivot, (above + level - budget) / level)
        kept = 0
        for position in range(count):
            row = rows[kept] = rows[position]
            kept += costs[row] > pivot if above > budget else costs[row] < pivot
        if above > budget:
            total += below + pivot * level
        else:
            budget -= above + level
        count = kept
        if count > 0:
            pivot = costs[rows[count // 2]]
    return Trimmed(total, 0, 0)


cdef struct Rows:
    # Each row's nearest centre, and its cost there and at the next, capped by its penalty.
    Py_ssize_t count
    const double* weights
    const Py_ssize_t* labels
    const double* first
    const double* second


cdef inline void removal_losses(Rows* rows, Py_ssize_t n_centers, double* losses) noexcept nogil:
    """Compute what closing each centre alone would add to the cost.

    Parameters
    ----------
    rows : pointer to Rows, IN
        The two nearest centres of each row.
    n_centers : int, IN
        The number of centres.
    losses : pointer to n_centers values, OUT
        The rise in cost for each centre.
    """
    cdef Py_ssize_t row, center
    for center in range(n_centers):
        losses[center] = 0
    for row in range(rows.count):
        losses[rows.labels[row]] += rows.weights[row] * (rows.second[row] - rows.first[row])


cdef inline double price_swaps(
    Rows* rows, const double* costs, double* losses, Py_ssize_t* scratch
) noexcept nogil:
    """Return what opening a candidate gains, in one pass over the rows.

    Afterwards, swapping the candidate for a centre changes the cost by that centre's loss less the
    gain.

    Parameters
    ----------
    rows : pointer to Rows, IN
        The two nearest centres of each row.
    costs : pointer to rows.count values, IN
        The cost of each row at the candidate.
    losses : pointer to n_centers values, IN and OUT
        The result of `removal_losses`, which is corrected for the candidate being open.
    scratch : pointer to rows.count values, OUT
        Scratch space.
    """
    cdef Py_ssize_t position, row
    cdef double gain = 0, cost
    for position in range(list_below(costs, rows.second, rows.count, scratch)):
        row = scratch[position]
        cost = max(costs[row], rows.first[row])
        gain += rows.weights[row] * (cost - costs[row])
        losses[rows.labels[row]] -= rows.weights[row] * (rows.second[row] - cost)
    return gain
