"""Prices to start an ascent from, read off a good solution.

If the LP's optimum were that solution, each price would lie between the row's costs at its two
nearest centres, and every centre would gain the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._runtime import chunks
from skrobust._typing import Floats, Indices

# The precision to which bisection finds each cluster's price. A start need not be exact.
N_BITS = 12


@dataclass(frozen=True, eq=False)
class PriceRange:
    """Each row's nearest centre, and the least and the most that its price should be.

    `tolls` come on top of both. They are the multiplier of a full site, for the row's demand.
    """

    labels: Indices
    low: Floats
    high: Floats
    tolls: Floats | float = 0.0

    @classmethod
    def of(cls, problem: Problem[Sites], solution: Solution) -> "PriceRange":
        """Return the costs at the two nearest centres, or of being dropped if that is less."""
        caps = problem.caps(solution.costs)
        centers = solution.centers
        blocks = chunks(len(centers), BLOCK // problem.n_rows)
        if solution.multipliers is None or Trait.FACILITIES not in problem.traits:
            return cls.between((problem.geometry.costs(centers[block]) for block in blocks), caps)
        rates = np.maximum(-solution.multipliers, 0.0)
        sizes = problem.site_terms().demands / problem.weights
        tables = (problem.geometry.costs(centers[at]) + rates[at, None] * sizes for at in blocks)
        found = cls.between(tables, caps)
        tolls = np.minimum(rates[found.labels] * sizes, found.low)
        return cls(found.labels, found.low - tolls, found.high - tolls, tolls)

    @classmethod
    def between(cls, tables: Iterable[Floats], caps: Floats) -> "PriceRange":
        """Return the range from blocks of `costs[centre, row]`, and the most that the rows pay."""
        labels, high, first = np.zeros(len(caps), dtype=np.intp), caps.copy(), 0
        nearest = np.full(len(caps), np.inf)
        for table in tables:
            own, least = table.argmin(axis=0), table.min(axis=0)
            second = table.min(axis=0, where=np.arange(len(table))[:, None] != own, initial=np.inf)
            labels = np.where(least < nearest, first + own, labels)
            high = np.minimum(np.minimum(high, second), np.maximum(nearest, least))
            nearest, first = np.minimum(nearest, least), first + len(table)
        return cls(labels, np.minimum(nearest, caps), high)

    def prices(self, weights: Floats, gain: Floats | float) -> Floats:
        """Raise the lowest prices of each cluster, within their ranges, until it gains `gain`."""
        masses = np.bincount(self.labels, weights)
        gain = np.maximum(gain - np.bincount(self.labels, weights * self.tolls), 0.0)
        wanted = gain + np.bincount(self.labels, weights * self.low)
        step = np.divide(wanted, masses, out=np.zeros_like(masses), where=masses > 0)
        levels = step.copy()
        for _ in range(N_BITS):
            prices = np.minimum(np.maximum(levels[self.labels], self.low), self.high)
            step /= 2
            levels += np.where(np.bincount(self.labels, weights * prices) < wanted, step, -step)
        return prices + self.tolls
