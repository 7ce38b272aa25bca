"""The LP bound over all points, in few dimensions.

Each round fits prices on a pool of points. A search on boxes then lowers them wherever a point
outside the pool gains more, which proves a bound and shows which points the pool lacks.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds import rounds
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.proof import CLOSED, Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounding import far_apart
from skrobust._bounds.rounds import Allowance, Patience, best_round, paid_rounds
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._coresets import sizing
from skrobust._coresets.cells import cell_means
from skrobust._coresets.sizing import Size
from skrobust._model import Medians, Problem
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw_distinct
from skrobust._proofs.medians import boxes
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._proofs.sites.lists import Lists
from skrobust._runtime import IN_CACHE, chunks, thread_map, time_share
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The work that each effort pays for, and that each row adds to it.
    work: ByEffort[float] = field(default=ByEffort(auto=6e8, tight=3e10))
    row_work: float = 1e4
    patience: ByEffort[Patience] = field(
        default=ByEffort(auto=Patience(3, 0.2, 1), tight=Patience(8, 0.03, 2))
    )
    # Work for a pair of a row and a box, and for an entry of a table of costs.
    box_work: int = 25
    table_work: int = 4
    # The boxes that each row meets in a rough search, as a factor for each column and two more.
    growth: float = 3.8
    # The share of the gap that the tolerance of a search may cost.
    tolerance: float = 0.04
    # Points that join the pool in a round. It keeps as many as join in `rounds_kept` rounds, and
    # all that are open. The LP's centres are offered once in so many rounds.
    new_points: Size = field(default=Size(100, 10))
    rounds_kept: int = 3


TUNING = Tuning()


def steps(
    problem: Problem[Medians], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield a bound after each round that `effort` pays for."""
    allowance = Allowance.of(effort, TUNING.work, TUNING.row_work * problem.n_rows)
    n_features, k = int(boxes.varying_columns(problem).sum()), problem.n_clusters
    if n_features > boxes.MAX_FEATURES or incumbent.solution.objective == 0:
        return
    n_fitted = sizing.ROUGH(k) if sizing.ROUGH.pays_for(problem) else problem.n_rows
    search_work = TUNING.box_work * TUNING.growth ** (n_features + 2) * problem.n_rows
    if not allowance.covers(search_work + TUNING.table_work * n_fitted * TUNING.new_points(k)):
        return
    if n_fitted == problem.n_rows:
        found = Master.of(problem, incumbent.solution.centers, allowance, rng).rounds(incumbent)
    else:
        found = _from_cells(problem, incumbent, allowance, rng).resumed(incumbent)
    yield from paid_rounds(found, incumbent, allowance, TUNING.patience[effort])


def _from_cells(
    problem: Problem[Medians], incumbent: Incumbent, allowance: Allowance, rng: np.random.Generator
) -> Master:
    """Return the pool and the prices that at most half of the work finds on a coreset."""
    small, cells = cell_means(problem.without_limits(), sizing.ROUGH(problem.n_clusters), rng)
    centers = incumbent.solution.centers
    target = Incumbent(small.nearest(centers))
    with time_share(1 / 2):
        share = Allowance(min(allowance.left, TUNING.work.tight) / 2)
        coarse = Master.of(small, centers, share, rng)
        best_round(coarse.rounds(target), target, share, TUNING.patience.auto)
    allowance.spent += share.spent
    prices = np.minimum(coarse.ascent.prices[cells], problem.penalties)
    return Master(problem, coarse.pool, prices, coarse.level, allowance, rng)


class Master:
    """The restricted master problem: a `pool` of points, and the `level` that its best gain."""

    # The kind of proof whose search on boxes solves the pricing problem.
    proof: type[boxes.BoxesProof] = boxes.BoxesProof

    def __init__(
        self,
        problem: Problem,
        pool: Floats,
        prices: Floats,
        level: float,
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.pool, self.level = problem, pool, level
        self.allowance, self.rng = allowance, rng
        self.ascent = Ascent(Rows.of(problem), prices, allowance)
        self.n_new, self.value = TUNING.new_points(problem.n_clusters), 0.0

    @classmethod
    def of(
        cls,
        problem: Problem,
        centers: Floats,
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> Master:
        """Start from prices at which the centres gain alike, and a pool of random rows."""
        rows = draw_distinct(problem.weights, 2 * TUNING.new_points(problem.n_clusters), rng)
        pool = np.concatenate([centers, problem.geometry.at(rows)])
        caps = problem.caps(problem.geometry.nearest(centers)[1])
        start = PriceRange.between(_tables(problem, centers), caps)
        gains = (table_gains(problem, table, start.low) for table in _tables(problem, pool))
        level = max(max(map(np.max, gains)), 0.0)
        return cls(problem, pool, start.prices(problem.weights, level), level, allowance, rng)

    def rounds(self, incumbent: Incumbent) -> Iterator[Bound]:
        """Fit the prices and prove them, again and again."""
        for n_rounds in itertools.count(1):
            if (cost := incumbent.solution.objective) == 0:
                return
            gains = self._fit(cost)
            if n_rounds % TUNING.rounds_kept == 0 and incumbent.polish is not None:
                count = min(round(self.ascent.opened.sum()), self.problem.most_clusters)
                incumbent.offer(
                    far_apart(self.problem.geometry, self.pool, self.ascent.opened, count)
                )
            self._prune(gains, incumbent.solution.centers)
            yield self._prove(cost)

    def resumed(self, incumbent: Incumbent) -> Iterator[Bound]:
        """Prove the prices as they are, and go on with `rounds` if the work covers one."""
        before = self.allowance.spent
        yield self._prove(incumbent.solution.objective)
        if self.allowance.covers(self.allowance.spent - before + self._table_work):
            yield from self.rounds(incumbent)

    @property
    def _table_work(self) -> float:
        return TUNING.table_work * len(self.pool) * self.problem.n_rows

    @property
    def box_work(self) -> float:
        return TUNING.box_work

    def tolerance(self, cost: float) -> float:
        """Return how much of the bound the next search on boxes may give up."""
        gap = float(np.clip(cost - self.value, CLOSED * cost, rounds.TUNING.max_gap * cost))
        return TUNING.tolerance * gap

    def _prove(self, cost: float) -> Bound:
        """Prove the prices, and add the points that they missed."""
        tolerance = self.tolerance(cost) / self.problem.most_clusters
        n_pairs = max(self.allowance.left, self.allowance.spent) / self.box_work
        found = self.proof.repaired(
            self.problem, self.ascent.prices, self.level, tolerance, n_pairs
        )
        self.allowance.spent += self.box_work * found.n_pairs
        self.pool = np.concatenate([self.pool, self.rng.permutation(found.points)[: self.n_new]])
        self.value = max(self.value, found.value)
        return Bound(found.value, found.proof)

    def _fit(self, cost: float) -> Floats:
        """Improve the prices against the pool, and return each point's gain."""
        problem, rules = self.problem, Rules.alike(self.problem, len(self.pool))
        floors, ceilings = self.ascent.room(cost)

        def listed(block: slice) -> Lists:
            costs = problem.geometry.costs(self.pool[block])
            return Lists.of(problem, costs, floors, ceilings, rules.n_needed)

        lists = thread_map(listed, chunks(len(self.pool), IN_CACHE // problem.n_rows))
        oracle = TableOracle(problem, lists, ceilings, rules)
        self.allowance.spent += self._table_work
        self.ascent.climb(oracle, cost, floors)
        gains = oracle.gains(self.ascent.prices)
        self.level = max(float(np.sort(gains)[-problem.most_clusters :][0]), 0.0)
        return gains

    def _prune(self, gains: Floats, centers: Floats) -> None:
        """Keep the points that are open or gain most, and have all of `centers` in the pool."""
        best = np.argsort(-gains, kind="stable")[: TUNING.rounds_kept * self.n_new]
        kept = np.union1d(best, np.flatnonzero(self.ascent.opened > 1 / self.n_new))
        self.pool, self.ascent.opened = self.pool[kept], self.ascent.opened[kept]
        is_new = self.problem.geometry.with_rows(centers).nearest(self.pool)[1] > 0
        self.pool = np.concatenate([self.pool, centers[is_new]])


def _tables(problem: Problem, points: Floats) -> Iterator[Floats]:
    for block in chunks(len(points), BLOCK // problem.n_rows):
        yield problem.geometry.costs(points[block])
