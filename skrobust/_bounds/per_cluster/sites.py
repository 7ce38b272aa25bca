"""The LP over sites in which each cluster has its own limits, and a site of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from skrobust._bounds.per_cluster import ascent
from skrobust._bounds.per_cluster.ascent import Kinds
from skrobust._bounds.proof import (
    MARGIN,
    Bound,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._bounds.site_lp.oracle import Choice
from skrobust._model import ClusterLoads, Problem, Scope, Sites, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True, eq=False)
class ClusterSitesProof(Proof):
    """A price for each row."""

    prices: Floats
    method = "lp"
    scope = Scope(Trait.SITES | Trait.LOADS, Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        if (kinds := _kinds(problem)) is None:
            raise ValueError("The proof is for limits on each cluster.")
        return _value(problem, kinds, self.prices, _all_gains(problem, kinds, self.prices))[0]


def bound(
    problem: Problem[Sites], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    kinds, solution, size = _kinds(problem), incumbent.solution, ascent.pool_size(problem)
    if (
        kinds is None
        or (n_rounds := kinds.n_rounds(problem, effort, problem.geometry.n_sites)) == 0
    ):
        return None
    prices = ascent.first_prices(problem, solution, kinds.demands)
    best, volume = None, None
    for n_done in range(n_rounds + 1):
        gains = _all_gains(problem, kinds, prices)
        value, sites = _value(problem, kinds, prices, gains)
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
        sites = _match(np.arange(len(problem.fixed)), gains)
        cover = kinds.cover(problem, self._costs[sites], prices, kinds.of_cluster)
        return Choice(float(gains[np.arange(len(sites)), sites].sum()), sites, cover)


def _kinds(problem: Problem) -> Kinds | None:
    loads = problem.constraint
    return Kinds.of(loads.demands, *loads.load_ranges) if isinstance(loads, ClusterLoads) else None


def _all_gains(problem: Problem[Sites], kinds: Kinds, prices: Floats) -> Floats:
    sites = np.arange(problem.geometry.n_sites)

    def gains(block: slice) -> Floats:
        return kinds.gains(problem, problem.geometry.costs(sites[block]), prices)

    return np.hstack(thread_map(gains, chunks(len(sites), BLOCK // problem.n_rows)))


def _match(fixed: Indices, gains: Floats) -> Indices:
    """Return different sites of the most total `gains[cluster, site]`, the first being `fixed`."""
    others = np.delete(np.arange(gains.shape[1]), fixed)
    chosen = linear_sum_assignment(gains[len(fixed) :, others], maximize=True)[1]
    return np.concatenate([fixed, others[chosen]])


def _value(
    problem: Problem[Sites], kinds: Kinds, prices: Floats, gains: Floats
) -> tuple[float, Indices]:
    """Return the bound at these prices and `gains[kind, site]`, and the sites that give it."""
    sites = _match(problem.fixed.centers, gains[kinds.of_cluster])
    chosen = gains[kinds.of_cluster, sites]
    # Every cluster may take the same rows, so the sums can be that many times the prices.
    size = np.abs(chosen).sum() + len(sites) * problem.weights @ np.abs(prices)
    value = price_bound(problem, prices, float(chosen.sum())) - 1e-3 * MARGIN * float(size)
    return problem.geometry.metric.lowered(value, problem.total_weight), sites
