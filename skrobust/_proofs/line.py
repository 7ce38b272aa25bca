"""The bound for one column, which meets the optimum.

The differences of the totals D are the weighted prices. A cluster between the cuts i and j gains
D_j - D_i - cost(i, j), and g_j is the most of that over i, or 0. Some optimal solution consists of
intervals, of which no two stop at one cut, so together they gain at most the k largest g_j.

Interval costs have the Monge property (see `_exact.programme`). So the best start for the middle
cut limits those of all cuts before and after it, and divide and conquer finds every g_j.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._kernels.proofs.intervals import bound_gains
from skrobust._model import Problem
from skrobust._proofs.intervals import LINE_SCOPE, Line
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape, stop_if_late
from skrobust._typing import Floats

# The share of its terms by which a pairwise sum may err. The totals hold k opening costs, which
# can be far more than the cost, so they cannot give up `MARGIN`.
SUM_ERROR = 1e-14
# A smaller distance may count as 0, since its square underflows.
TINY = 1e-150


@dataclass(frozen=True, eq=False)
class LineProof(Proof):
    """The sum of the weighted prices of the sorted values, up to each cut between clusters."""

    totals: Floats
    method = "line"
    scope = LINE_SCOPE
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        line = Line.of(problem)
        check_shape(self.totals, len(line.cuts.positions))
        if np.abs(self.totals).max() > 1e290:
            raise ValueError("The duals are so large that their sums would overflow.")
        prices = np.diff(self.totals)
        size = float(np.abs(prices).sum())
        if line.penalty < np.inf:
            prices = np.minimum(prices, line.penalty * line.weights)
        gains = _gains(line, self.totals)
        # No two clusters stop at the same cut.
        n_unused = max(len(gains) - problem.n_clusters, 0)
        gain = float(np.partition(gains, n_unused)[n_unused:].sum())
        value = float(prices.sum()) - gain - SUM_ERROR * (size + gain)
        underflow = TINY**line.power * problem.n_rows * (problem.total_weight + 1)
        return value - MARGIN * abs(value) - underflow


def _gains(line: Line, totals: Floats) -> Floats:
    """Return the most that a cluster gains which stops at each cut."""
    n_cuts, spread = len(totals), float(np.ptp(totals))
    best_starts, losses, gains = np.zeros(n_cuts, dtype=np.intp), np.zeros(n_cuts), np.zeros(n_cuts)
    for level in reversed(range((n_cuts - 1).bit_length())):
        stop_if_late()
        bound_gains(
            line.intervals, *line.cuts, totals, spread, 2**level, best_starts, losses, gains
        )
    return gains
