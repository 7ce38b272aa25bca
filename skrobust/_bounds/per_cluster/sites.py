"""Find prices over sites when each cluster has its own limits."""

from collections.abc import Iterator

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.per_cluster.pool import allowance_for, first_prices, pool_size
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.rounds import Allowance, paid_rounds
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._model import Problem, Sites, Solution
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.per_cluster import (
    ClusterSitesProof,
    Kinds,
    cluster_kinds,
    kind_gains,
    matched_bound,
    matched_sites,
)
from skrobust._typing import Floats, Indices


def steps(
    problem: Problem[Sites], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield a bound after each round that `effort` pays for."""
    if (kinds := cluster_kinds(problem)) is None:
        return
    n_sites = problem.geometry.n_sites
    if not (allowance := allowance_for(kinds, effort, min(pool_size(problem), n_sites), n_sites)):
        return
    rounds = _rounds(problem, kinds, incumbent.solution, allowance)
    yield from paid_rounds(rounds, incumbent, allowance, dual_ascent.TUNING.patience[effort])


def _rounds(
    problem: Problem[Sites], kinds: Kinds, solution: Solution, allowance: Allowance
) -> Iterator[Bound]:
    """Yield the bound of each round of column generation."""
    ascent = Ascent(Rows.of(problem), first_prices(problem, solution, kinds.demands), allowance)
    while True:
        gains = kind_gains(problem, kinds, ascent.prices)
        value, sites = matched_bound(problem, kinds, ascent.prices, gains)
        allowance.spent += gains.size * problem.n_rows
        yield Bound(value, ClusterSitesProof(ascent.prices))
        # The pool takes the sites that come earliest in some kind's order of gains.
        ranks = np.argsort(np.argsort(-gains, axis=1, kind="stable"), axis=1).min(axis=0)
        wanted = np.concatenate([solution.centers, sites, np.argsort(ranks, kind="stable")])
        pool = problem.geometry.distinct(wanted)[: pool_size(problem)]
        floors, ceilings = ascent.room(solution.objective)
        oracle = _KindsOracle(problem, kinds, problem.geometry.costs(pool), floors, ceilings)
        ascent.climb(oracle, solution.objective, floors)


class _KindsOracle(TableOracle):
    """Match the clusters with sites, of which the fixed ones come first.

    Each site of `costs[site, row]` is listed once for each kind, under the limits of that kind.
    """

    def __init__(
        self, problem: Problem, kinds: Kinds, costs: Floats, floors: Floats, ceilings: Floats
    ) -> None:
        numbers = np.arange(len(kinds.ranges))
        needs = (kinds.rules(kind).n_needed for kind in numbers[:, None])
        lists = [Lists.of(problem, costs, floors, ceilings, n_needed) for n_needed in needs]
        super().__init__(problem, lists, ceilings, kinds.rules(np.repeat(numbers, len(costs))))
        self._fixed = np.arange(len(problem.fixed))
        self._places = kinds.of_cluster[:, None] * len(costs) + np.arange(len(costs))

    def _best(self, gains: Floats) -> tuple[Indices, float]:
        sites = self._places[:, 0] + matched_sites(self._fixed, gains[self._places])
        return sites, float(gains[sites].sum())
