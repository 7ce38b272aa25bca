"""The primal-dual method for sites that have opening costs of their own.

Jain and Vazirani, "Approximation algorithms for metric facility location and k-median problems
using the primal-dual schema and Lagrangian relaxation". Its two phases are JV(δ) of Ahmadian et
al., and with penalties JV-P(δ) of Ren et al., whose proofs never use that all sites cost the same.
They show that the clients' costs plus ρ times the opening costs are at most ρ times the sum of the
prices. If more than `n_clusters` sites open, a surcharge λ on every site rises as in their sweep.
"""

from dataclasses import replace

from skrobust._model import Limits, Problem, Sites
from skrobust._papers.ahmadian import Opening
from skrobust._papers.ren import JVP
from skrobust._typing import Floats


class OpeningCosts(JVP):
    """The method on one problem. The `opening_cost` of its duals is the surcharge."""

    def __init__(self, problem: Problem[Sites], delta: float | None = None) -> None:
        super().__init__(replace(problem, limits=Limits(problem.penalties)), delta)
        self.own_costs = problem.site_terms().opening_costs

    def opening_costs(self, surcharge: float) -> Floats:
        return self.own_costs + surcharge

    def first_opening(self) -> Opening:
        """Return the solution without a surcharge, which is that of Jain and Vazirani."""
        if not self.own_costs.any():
            return super().first_opening()
        return self.prune(self.grow_duals(0.0))

    def is_proven(self, opening: Opening) -> bool:
        cost = self.problem.weights @ self.paid(self.geometry.nearest(opening.sites)[1])
        cost += self.own_costs[opening.sites].sum()
        return bool(cost / self.rho <= opening.duals.value(self.problem))

    def _first_opening_cost(self, nearest: Floats) -> float:
        """Take the mean share of a site in the prices, which are no longer the nearest costs."""
        if not self.own_costs.any():
            return super()._first_opening_cost(nearest)
        return float(self.problem.weights @ nearest) / self.problem.n_clusters or 1.0
