"""The textbook programme over intervals, in rational numbers. Nothing here uses the package."""

from bisect import bisect_left
from fractions import Fraction
from itertools import accumulate, combinations
from math import inf

import numpy as np


def interval_cost(values, weights, power, on_values):
    """Return the function from a start and a stop among sorted values to their exact cost."""
    x, w = ([Fraction(float(each)) for each in array] for array in (values, weights))
    mass, first, second = (
        [0, *accumulate(a * b**p for a, b in zip(w, x, strict=True))] for p in range(3)
    )

    def cost(i, j):
        total, moment = mass[j] - mass[i], first[j] - first[i]
        if power == 2:
            mean = moment / total
            m = bisect_left(x, mean, i, j)
            offset = min(x[m] - mean, abs(mean - x[max(m - 1, i)])) if on_values else 0
            return second[j] - second[i] - moment * mean + total * offset**2
        m = bisect_left(mass, mass[i] + total / 2) - 1
        return moment - 2 * (first[m] - first[i]) - x[m] * (total - 2 * (mass[m] - mass[i]))

    return cost


def interval_optimum(values, weights, k, power, on_values, penalty=inf, sizes=(1, inf)):
    """The least cost of at most k intervals. Costs are rounded only once nothing can cancel."""
    order = np.argsort(values)
    weights, table = weights[order], np.full((len(values) + 1,) * 2, inf)
    cost = interval_cost(values[order], weights, power, on_values)
    for i, j in combinations(range(len(table)), 2):
        table[i, j] = float(cost(i, j)) if sizes[0] <= j - i <= sizes[1] else inf
    best = np.append(0.0, np.cumsum(penalty * weights))
    for _ in range(k):
        best = np.minimum(best, (best[:, None] + table).min(axis=0))
        for j, weight in enumerate(weights):
            best[j + 1] = min(best[j + 1], best[j] + penalty * weight)
    return best[-1]
