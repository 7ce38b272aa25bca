"""Solve the LP over sites by the method of multipliers, with one price at a time.

A site's *pull* is its last opening plus `rate` times its gain less the level. Cut to [0, 1], that
is its next opening. A sweep moves each row's price until the sites within it are open once in all,
and then the level until the number of open sites is right. Nothing here is part of a proof.

Row j lists `sites[starts[j]:starts[j + 1]]` in the order of their costs. All costs, prices and caps
are multiplied by the rows' weights.
"""

import numpy as np


cdef inline double opening(double pull) noexcept nogil:
    return min(max(pull, 0.0), 1.0)


cdef inline double best_price(
    const int* sites,
    const double* costs,
    Py_ssize_t length,
    const double* pulls,
    double rate,
    double price,
) noexcept nogil:
    """Return a row's next price, as if each site's opening followed its pull without limits."""
    cdef Py_ssize_t end = 0
    cdef double missing = 1.0, start = price, step
    while end < length and costs[end] < price:
        missing -= opening(pulls[sites[end]])
        end += 1
    if missing > 0:
        while end < length:
            step = end * rate * (costs[end] - price)
            if step >= missing:
                break
            missing -= step + opening(pulls[sites[end]])
            price = costs[end]
            if missing <= 0:
                return price
            end += 1
        return price + missing / (end * rate) if end > 0 else 1e300
    while missing < 0 and end > 0:
        step = end * rate * (price - costs[end - 1])
        if step >= -missing:
            return price + missing / (end * rate)
        end -= 1
        price = costs[end]
        missing += step + opening(pulls[sites[end]]) - rate * (start - price)
    return price


def add_gains(
    const Py_ssize_t[::1] starts,
    const int[::1] sites,
    const double[::1] costs,
    const double[::1] prices,
    double[::1] gains,
):
    """Add to `gains` (n_sites,) what the rows give each site at their `prices` (n_rows,)."""
    cdef Py_ssize_t row, entry
    with nogil:
        for row in range(prices.shape[0]):
            for entry in range(starts[row], starts[row + 1]):
                if costs[entry] >= prices[row]:
                    break
                gains[sites[entry]] += prices[row] - costs[entry]


def shortened(
    const Py_ssize_t[::1] starts,
    const int[::1] sites,
    const double[::1] costs,
    const int[::1] numbers,
    double[::1] caps,
):
    """Return the rows' lists with only some sites, and only the costs below the caps.

    Parameters
    ----------
    numbers : ndarray of shape (n_sites,), IN
        The new number of each site, or -1 to leave it out, or -2 if it is open for certain.
    caps : ndarray of shape (n_rows,), IN and OUT
        The highest price of each row. It is lowered to the cost at a site that is certainly open.
    """
    cdef Py_ssize_t row, entry, end = 0
    cdef Py_ssize_t[::1] new_starts = np.zeros(caps.shape[0] + 1, dtype=np.intp)
    cdef int[::1] new_sites = np.empty(sites.shape[0] + 1, dtype=np.intc)
    cdef double[::1] new_costs = np.empty(sites.shape[0] + 1)
    cdef int number
    with nogil:
        for row in range(caps.shape[0]):
            for entry in range(starts[row], starts[row + 1]):
                if costs[entry] >= caps[row]:
                    break
                number = numbers[sites[entry]]
                if number == -2:
                    caps[row] = costs[entry]
                    break
                new_sites[end], new_costs[end] = number, costs[entry]
                end += number >= 0
            new_starts[row + 1] = end
    return np.asarray(new_starts), np.asarray(new_sites)[:end], np.asarray(new_costs)[:end]


def sweep(
    const Py_ssize_t[::1] starts,
    const int[::1] sites,
    const double[::1] costs,
    const double[::1] caps,
    const Py_ssize_t[::1] working,
    double[::1] prices,
    double[::1] opened,
    double[::1] pulls,
    double n_open,
    double level,
    double rate,
    Py_ssize_t n_sweeps,
):
    """Make some sweeps, and return the new level.

    Parameters
    ----------
    caps : ndarray of shape (n_rows,), IN
        The highest price of each row.
    working : ndarray of shape (n_working,), IN
        The sites that the lists may hold. No other is looked at.
    prices : ndarray of shape (n_rows,), IN and OUT
        The price of each row.
    opened, pulls : ndarray of shape (n_sites,), IN and OUT
        The opening and the pull of each site.
    n_open : float, IN
        The most sites that may be open.
    level : float, IN
        The Lagrangian multiplier of that limit.
    rate : float, IN
        By how much a unit of gain opens a site.
    """
    cdef Py_ssize_t row, entry, site, start, stop, n_moving
    cdef double old, new, highest, excess, shift, before
    with nogil:
        for _ in range(n_sweeps):
            for row in range(prices.shape[0]):
                start, stop, old = starts[row], starts[row + 1], prices[row]
                new = best_price(&sites[start], &costs[start], stop - start, &pulls[0], rate, old)
                new = min(new, caps[row])
                if new == old:
                    continue
                prices[row], highest = new, max(old, new)
                for entry in range(start, stop):
                    if costs[entry] >= highest:
                        break
                    pulls[sites[entry]] += rate * (max(new, costs[entry]) - max(old, costs[entry]))

            excess, n_moving = -n_open, 1
            for entry in range(working.shape[0]):
                site = working[entry]
                excess += opening(pulls[site])
                n_moving += pulls[site] > 0
            shift = max(excess / n_moving, -rate * level)
            level += shift / rate
            for entry in range(working.shape[0]):
                site = working[entry]
                pulls[site] -= shift
                before, opened[site] = opened[site], opening(pulls[site])
                pulls[site] += opened[site] - before
    return level
