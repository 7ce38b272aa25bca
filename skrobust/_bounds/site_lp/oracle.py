"""The pricing problem over sites: which gain the most at given prices, and whom they serve."""

import numpy as np

from skrobust._bounds.dual_ascent import Choice
from skrobust._model import Problem
from skrobust._proofs.sites.gains import Rules
from skrobust._proofs.sites.lists import ListedGains, Lists
from skrobust._typing import Floats, Indices


class TableOracle(ListedGains):
    """Choose the best sites of a table under their rules, which by default are all alike.

    An ascent keeps prices under the ceilings. Set those a little above the prices, and make a new
    oracle when prices have reached them. If prices also have floors, give those to `Ascent.climb`.
    """

    @classmethod
    def of(
        cls,
        problem: Problem,
        costs: Floats,
        ceilings: Floats | float = np.inf,
        floors: Floats | float = -np.inf,
    ) -> "TableOracle":
        """Return the oracle of `costs[site, row]`. With no ceilings, it keeps every pair."""
        floors, ceilings = (np.full(problem.n_rows, limits) for limits in (floors, ceilings))
        rules = Rules.alike(problem, len(costs))
        lists = Lists.of(problem, costs, floors, ceilings, rules.n_needed)
        return cls(problem, [lists], ceilings, rules)

    def choose(self, prices: Floats) -> Choice:
        """Return the clusters that gain the most."""
        (sites, gain), cover = self._best(self.gains(prices)), np.zeros(len(prices))
        self.gains(prices, sites, cover)
        return Choice(gain, sites, cover)

    def _best(self, gains: Floats) -> tuple[Indices, float]:
        return self.rules.best(gains)
