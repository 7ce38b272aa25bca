"""The bound over all sites for a sample of the rows, and that by own rows for the others.

A cluster gains the sum of what its rows in the sample and its other rows do. Over all clusters, the
first is at most what the best sites gain from the sample, less their opening costs. The second is
at most what own rows gain in each part, wherever the centres stand, or 0 at prices of 0. Both are
taken without limits on loads, which only raises them. So the formula on prices holds with the sum.

The work is in proportion to the sample. The bound rises with it, from that of own rows to the LP.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Sites
from skrobust._proofs.proof import Proof, Strength, check_shape, price_bound
from skrobust._proofs.sites.lp import SiteProof
from skrobust._proofs.sites.own_rows import OwnRowsProof
from skrobust._proofs.sites.passes import ExactPasses
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class SampleProof(Proof):
    """A price for each row, which is positive in the sample. `rest` is a proof for the others."""

    prices: Floats
    rest: OwnRowsProof | None
    method = "lp-sample"
    scope = SiteProof.scope
    strength = Strength.STRONG

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        # The first row keeps the sample from being empty. At the price 0 it adds nothing.
        rows, unlimited = np.union1d(0, np.flatnonzero(self.prices > 0)), problem.without_limits()
        passes = ExactPasses(unlimited.take(rows))
        gain = passes.rules.best(passes.gains(np.maximum(self.prices[rows], 0.0)))[1]
        if self.rest is not None:
            gain += self.rest.gain(unlimited.take(np.flatnonzero(self.prices <= 0)))
        return self.given(problem, gain)

    def given(self, problem: Problem[Sites], gain: float) -> float:
        """Return the bound, given what the best clusters gain in the sample and in all parts."""
        prices = np.maximum(self.prices, 0.0)
        if self.rest is not None:
            prices[self.prices <= 0] = self.rest.parts.average(self.rest.prices)
        value = price_bound(problem, prices, gain)
        return problem.geometry.metric.lowered(value, problem.weights.sum())
