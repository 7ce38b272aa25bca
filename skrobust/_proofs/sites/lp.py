"""The Lagrangian bound over sites: the prices, less what the best sites gain at them.

Site i gains the most of Σ w_j (a_j - c_ij) over the sets of rows that its limits allow, less its
opening cost. Under limits on loads that is a knapsack, and splitting a row only raises it. Centres
stand on different sites, so they gain at most what the fixed sites and the best others do. This
needs neither symmetry nor the triangle inequality, but it needs the gain of every site.
"""

from dataclasses import dataclass

from skrobust._model import Problem, Scope, Trait
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, check_shape, price_bound
from skrobust._proofs.sites.passes import ExactPasses
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class SiteProof(Proof):
    """A price for each row. Checking it takes one pass over all sites."""

    prices: Floats
    method = "lp"
    scope = Scope(Trait.SITES, ANY_ROWS | Trait.LOADS | Trait.FACILITIES | Trait.FIXED_CENTERS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        passes = ExactPasses(problem)
        return gains_bound(passes, self.prices, passes.gains(self.prices))


def gains_bound(passes: ExactPasses, prices: Floats, gains: Floats) -> float:
    problem = passes.problem
    value = price_bound(problem, prices, passes.rules.best(gains)[1])
    return problem.geometry.metric.lowered(value, problem.weights.sum())
