"""The restricted master problem over sites: a pool of them, against which prices are fitted."""

from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.passes import Passes, is_quadratic, probed_costs
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._proofs.sites.gains import best_sites
from skrobust._proofs.sites.lists import Lists
from skrobust._typing import Floats, Indices

# The pairs that an oracle should list at most, which take less than half the memory of a table.
MAX_LISTED = MAX_TABLE // 4


@dataclass(frozen=True)
class Tuning:
    # Sites that join the pool in a round. It keeps those of `rounds_kept` rounds besides.
    n_new: Size = field(default=Size(256, 20))
    rounds_kept: int = 4
    # Room for the prices may make the lists this many times as long. To that end it is halved, a
    # few times at most.
    slowdown: int = 3
    max_halvings: int = 6


TUNING = Tuning()


class SiteMaster:
    """A `pool` of sites, and by how much the last ascent has `opened` each of all sites."""

    def __init__(self, passes: Passes, solution: Solution, rng: np.random.Generator) -> None:
        """Choose the first pool, and `first_prices` at which the solution's centres gain alike."""
        problem, start = passes.problem, PriceRange.of(passes.problem, solution)
        self._fixed, self._rng = np.flatnonzero(passes.rules.is_fixed), rng
        # With opening costs `n_clusters` may be that of all sites, which only a table can pool.
        is_stored = not is_quadratic(problem.geometry)
        self._n_centers = problem.n_clusters if is_stored else max(len(solution.centers), 1)
        self._n_new = TUNING.n_new(self._n_centers)
        self.pool = _merged(self._fixed, solution.centers, *self._first_sites(problem, start))
        self.opened: Floats = np.zeros(problem.geometry.n_sites)
        lowest = np.minimum(start.low + start.tolls, passes.ceilings)
        gain = passes.gains(lowest, self.pool).max(initial=0.0)
        opening_costs = passes.rules.terms.opening_costs[solution.centers]
        wanted = gain + np.append(opening_costs, 0.0)[: start.labels.max() + 1]
        self.first_prices = np.minimum(start.prices(problem.weights, wanted), passes.ceilings)

    def climb(
        self, passes: Passes, ascent: Ascent, cost: float, n_steps: int | None = None
    ) -> None:
        """Take a round of steps against the pool, for the rows of `passes`."""
        self.pool, oracle, floors = self._oracle(passes, ascent.prices, cost)
        ascent.opened = self.opened[self.pool]
        ascent.climb(oracle, cost, floors, n_steps)
        self.opened = np.zeros(len(self.opened))
        self.opened[self.pool] = ascent.opened

    def renew(self, gains: Floats, centers: Indices) -> None:
        """Add the sites that gain the most, and drop the worst of those that are not open.

        Every pool holds the `centers` of a solution, so that no bound on a pool exceeds its cost.
        """
        used, order = best_sites(self.opened, self._n_new), np.argsort(-gains, kind="stable")
        kept = order[np.isin(order, self.pool)][: TUNING.rounds_kept * self._n_new]
        self.pool = _merged(self._fixed, centers, used, order[: self._n_new], kept)

    def narrow(self, gains: Floats, centers: Indices, count: int) -> None:
        """Keep only the `count` sites that gain the most, besides `centers` and the open ones."""
        best = np.argpartition(-gains, min(count, len(gains) - 1))[:count]
        self.pool = _merged(self._fixed, centers, best_sites(self.opened, count), best)

    def _first_sites(self, problem: Problem[Sites], start: PriceRange) -> list[Indices]:
        """Return sites near each centre, and random ones."""
        others = self._rng.permutation(problem.geometry.n_sites)[: self._n_new]
        if not problem.geometry.centers_fit_on_rows:
            return [others]
        order = np.lexsort((start.low, start.labels))
        ranks = np.arange(len(order)) - np.searchsorted(start.labels[order], start.labels[order])
        return [order[np.argsort(ranks, kind="stable")[: self._n_new]], others]

    def _oracle(
        self, passes: Passes, prices: Floats, cost: float
    ) -> tuple[Indices, TableOracle, Floats]:
        """Return as many of the pool's first sites as memory allows, their oracle and its floors.

        The oracle lists only the pairs that matter while each price stays within some room around
        its present value. More room means longer lists, so it is halved until they are short.
        """
        problem, pool = passes.problem, self.pool
        probes = probed_costs(problem, pool, self._rng)

        def n_pairs(room: Floats | float) -> float:
            lists = Lists.of(problem, probes, prices - room, prices + room, passes.rules.n_needed)
            return len(pool) * float(lists.lengths.mean())

        allowed = dual_ascent.step_work(TUNING.slowdown * n_pairs(0.0), problem.n_rows)
        scales = dual_ascent.scales(prices, cost / problem.total_weight)
        for room in (scales / 2**n_halvings for n_halvings in range(TUNING.max_halvings + 1)):
            if (listed := n_pairs(room)) <= allowed:
                break
        # A pool of the centres alone would leave the ascent no choice.
        count = max(int(len(pool) * MAX_LISTED / (listed + 1)), 2 * self._n_centers)
        return *passes.oracle(np.sort(pool[:count]), prices - room, prices + room), prices - room


def _merged(*groups: Indices) -> Indices:
    """Return the sites of all groups, each once, in the order in which they first come."""
    sites = np.concatenate(groups).astype(np.intp)
    return sites[np.sort(np.unique(sites, return_index=True)[1])]
