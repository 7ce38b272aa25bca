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


class PartsOracle(TableOracle):
    """Choose the best `n_clusters` sites of each of several parts, whose rows are their sites.

    The problem holds the parts' rows in turn, and each of `lists` counts its own from 0.
    """

    def __init__(self, problem: Problem, lists: list[Lists], ceilings: Floats) -> None:
        sizes = np.array([len(part.lengths) for part in lists])
        firsts = np.cumsum(sizes) - sizes
        for part, first in zip(lists, firsts.tolist(), strict=True):
            np.add(part.rows, first, out=part.rows)
        super().__init__(problem, lists, ceilings)
        # `_members` lists the sites of each part. Short lists are padded with the index -1, at
        # which `_best` appends a gain of 0.
        places = np.arange(max(sizes.max(), problem.n_clusters))
        self._members = np.where(places < sizes[:, None], firsts[:, None] + places, -1)

    def _best(self, gains: Floats) -> tuple[Indices, float]:
        gains, count = np.append(gains, 0.0), self.rules.n_free
        places = np.argpartition(gains[self._members], -count, axis=1)[:, -count:]
        sites = np.take_along_axis(self._members, places, axis=1)
        sites = sites[gains[sites] > 0]
        return sites, float(gains[sites].sum())
