"""The rule behind `penalty="auto"`."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._coresets import sizing
from skrobust._model import Limits, Problem
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve


@dataclass(frozen=True)
class Tuning:
    # The share of the sample's weight that the rough fit drops, so that far rows take no centre.
    trimmed: float = 0.1


TUNING = Tuning()


def default_penalty(problem: Problem, rng: np.random.Generator) -> float:
    """Return the cost of a distance well beyond the bulk of the rows, in a rough trimmed fit.

    With m and q the median and the 80% quantile of the distances, that is q + 4 (q - m), and at
    least 1.1 q. Both quantiles ignore up to a fifth of the rows, however far. If q is 0 there is
    no scale to go by, and no row is dropped.
    """
    sample = problem.sample(sizing.ROUGH(problem.n_clusters), rng)
    budget = Limits(sample.penalties, TUNING.trimmed * sample.total_weight)
    costs = solve(replace(sample, limits=budget), Settings(tol=1e-2, patience=1), rng).costs

    order, power = np.argsort(costs), sample.geometry.power
    shares = np.cumsum(sample.weights[order]) / sample.total_weight
    median, upper = costs[order[np.searchsorted(shares, [0.5, 0.8])]] ** (1 / power)
    return float(max(upper + 4 * (upper - median), 1.1 * upper) ** power) or np.inf
