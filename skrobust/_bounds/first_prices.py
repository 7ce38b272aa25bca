"""Prices to start an ascent from, read off a good solution.

If the LP's optimum were that solution, each price would lie between the row's costs at its two
nearest centres, and every centre would gain the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from skrobust._problem import Problem, SiteSpace, Solution
from skrobust._problem.euclidean import BLOCK
from skrobust._runtime import chunks
from skrobust._typing import Floats, Indices

# Halvings of the range of a cluster's price. It need not be exact.
N_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class PriceRange:
    """Each row's nearest centre, and the least and the most that its price should be."""

    labels: Indices
    low: Floats
    high: Floats

    @classmethod
    def of(cls, problem: Problem[SiteSpace], solution: Solution) -> "PriceRange":
        """Return the costs at the two nearest centres, or of being dropped if that is less."""
        caps = np.minimum(problem.penalties, solution.threshold if problem.budget else np.inf)
        centers = solution.centers
        blocks = chunks(len(centers), BLOCK // problem.n_rows)
        costs = chain.from_iterable(problem.space.costs(centers[block]) for block in blocks)
        return cls.between(costs, caps)

    @classmethod
    def between(cls, center_costs: Iterable[Floats], caps: Floats) -> "PriceRange":
        """Return the range from the rows' costs at each centre, and the most that they pay."""
        labels, high = np.zeros(len(caps), dtype=np.intp), caps.copy()
        nearest = np.full(len(caps), np.inf)
        for label, costs in enumerate(center_costs):
            labels[costs < nearest] = label
            np.minimum(high, np.maximum(nearest, costs), out=high)
            np.minimum(nearest, costs, out=nearest)
        return cls(labels, np.minimum(nearest, caps), high)

    def prices(self, weights: Floats, gain: float) -> Floats:
        """Raise the lowest prices of each cluster, within their ranges, until it gains `gain`."""
        masses = np.bincount(self.labels, weights)
        wanted = gain + np.bincount(self.labels, weights * self.low)
        step = np.divide(wanted, masses, out=np.zeros_like(masses), where=masses > 0)
        levels = step.copy()
        for _ in range(N_HALVINGS):
            prices = np.clip(levels[self.labels], self.low, self.high)
            step /= 2
            levels += np.where(np.bincount(self.labels, weights * prices) < wanted, step, -step)
        return prices
