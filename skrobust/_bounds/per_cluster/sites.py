"""Find prices over sites when each cluster has its own limits."""

import numpy as np

from skrobust._bounds.per_cluster import ascent
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.site_lp.oracle import Choice
from skrobust._model import Problem, Sites
from skrobust._proofs.sites.per_cluster import (
    ClusterSitesProof,
    Kinds,
    cluster_kinds,
    kind_gains,
    matched_bound,
    matched_sites,
)
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices


def bound(
    problem: Problem[Sites], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    kinds, solution, size = cluster_kinds(problem), incumbent.solution, ascent.pool_size(problem)
    if (
        kinds is None
        or (n_rounds := ascent.affordable_rounds(kinds, problem, effort, problem.geometry.n_sites))
        == 0
    ):
        return None
    prices = ascent.first_prices(problem, solution, kinds.demands)
    best, volume = None, None
    for n_done in range(n_rounds + 1):
        gains = kind_gains(problem, kinds, prices)
        value, sites = matched_bound(problem, kinds, prices, gains)
        if best is None or value > best.value:
            best = Bound(value, ClusterSitesProof(prices))
        if n_done == n_rounds or best.value >= incumbent.goal or out_of_time():
            break
        wanted = np.concatenate([solution.centers, sites, ascent.best_places(gains, size)])
        pool = problem.geometry.distinct(wanted)[:size]
        oracle = _PoolOracle(problem, kinds, pool)
        volume = ascent.continued(volume, problem, oracle, prices, solution.objective)
        prices = volume.prices
    return best


class _PoolOracle:
    """The oracle of `Volume` for some sites, of which the fixed ones come first."""

    limits_loads = True

    def __init__(self, problem: Problem[Sites], kinds: Kinds, pool: Indices) -> None:
        self._problem, self._kinds, self._costs = problem, kinds, problem.geometry.costs(pool)
        self.n_sites, self.ceilings = ascent.pool_size(problem), np.full(problem.n_rows, np.inf)

    def choose(self, prices: Floats) -> Choice:
        problem, kinds = self._problem, self._kinds
        gains = kinds.gains(problem, self._costs, prices)[kinds.of_cluster]
        sites = matched_sites(np.arange(len(problem.fixed)), gains)
        cover = ascent.cover(kinds, problem, self._costs[sites], prices)
        return Choice(float(gains[np.arange(len(sites)), sites].sum()), sites, cover)
