"""Find prices by the volume algorithm, on a pool of places from which each cluster takes one."""

from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds.proof import ByEffort, Effort
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.volume import Oracle, Rows, Volume
from skrobust._model import Problem, Solution
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.per_cluster import Kinds
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Visits of a row that an ascent may make. It is not begun unless they pay for `min_rounds`.
    work: ByEffort[int] = field(default=ByEffort(auto=2**28, tight=2**32))
    min_rounds: int = 6
    max_rounds: ByEffort[int] = field(default=ByEffort(auto=16, tight=100))
    # Steps between changes of the pool, and the range of the step size after one.
    n_steps: int = 30
    min_step_size: float = 0.01
    max_step_size: float = 0.1
    # Places in the pool: so many, and so many more for each cluster.
    min_pool: int = 48
    pool_per_cluster: int = 12


TUNING = Tuning()


def pool_size(problem: Problem) -> int:
    return TUNING.min_pool + TUNING.pool_per_cluster * problem.n_clusters


def affordable_rounds(kinds: Kinds, problem: Problem, effort: Effort, other_places: int = 0) -> int:
    """Return the rounds that `effort` pays for, if each also prices so many other places."""
    places = TUNING.n_steps * min(pool_size(problem), other_places or np.inf) + other_places
    count = int(TUNING.work[effort] // (places * len(kinds.ranges) * problem.n_rows))
    return min(count, TUNING.max_rounds[effort]) if count >= TUNING.min_rounds else 0


def cover(kinds: Kinds, problem: Problem, costs: Floats, prices: Floats) -> Floats:
    """Return how often each row is taken, by the clusters, each at its own costs."""
    count, n_rows = costs.shape
    rows = np.tile(np.arange(n_rows, dtype=np.intc), count)
    lists = Lists(np.full(count, n_rows, dtype=np.intp), rows, (costs * problem.weights).ravel())
    oracle = TableOracle(problem, [lists], np.full(n_rows, np.inf), kinds.rules(kinds.of_cluster))
    oracle.gains(prices, cover=(cover := np.zeros(n_rows)))
    return cover


def continued(
    volume: Volume | None, problem: Problem, oracle: Oracle, prices: Floats, target: float
) -> Volume:
    """Run one round on a new pool. The first starts from `prices`."""
    if volume is None:
        volume = Volume(Rows.of(problem), oracle, prices)
    else:
        volume.switch(oracle)
        volume.step_size = min(max(volume.step_size, TUNING.min_step_size), TUNING.max_step_size)
    volume.run(TUNING.n_steps, target)
    return volume


def first_prices(problem: Problem, solution: Solution, demands: Floats) -> Floats:
    """Return the rows' reduced costs in a solution, raised so that every cluster gains."""
    prices = solution.costs + solution.objective / problem.total_weight
    if solution.multipliers is None:
        return prices
    return prices - solution.multipliers[solution.labels] * demands / problem.weights


def best_places(gains: Floats, count: int) -> Indices:
    """Return the `count` places that come earliest in some kind's order of `gains[kind, place]`."""
    ranks = np.argsort(np.argsort(-gains, axis=1, kind="stable"), axis=1).min(axis=0)
    return np.argsort(ranks, kind="stable")[:count]
