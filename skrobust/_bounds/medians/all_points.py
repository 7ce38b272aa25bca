"""The LP bound over all points, in few dimensions.

Each round fits prices on a pool of points. A search on boxes then lowers them wherever a point
outside the pool gains more, which proves a bound and shows which points the pool lacks.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import dual_ascent
from skrobust._bounds.proof import CLOSED, Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Patience
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._coresets.cells import cell_means
from skrobust._model import Medians, Problem
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.sampling import draw_distinct
from skrobust._proofs.medians import boxes
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._proofs.sites.lists import Lists
from skrobust._runtime import chunks, out_of_time, thread_map, time_left, time_share
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # What each effort pays for. Work is in units of roughly a nanosecond.
    work: ByEffort[float] = field(default=ByEffort(auto=6e8, tight=3e10))
    patience: ByEffort[Patience] = field(
        default=ByEffort(auto=Patience(2, 0.2, 2), tight=Patience(8, 0.03, 2))
    )
    # The work that each row adds to a plan's, and that a second of the "open" effort pays for.
    row_work: float = 1e4
    open_rate: float = 1e9
    max_open_work: float = 1e13
    # Work for a pair of a row and a box, for an entry of a table of costs, and for a step of the
    # ascent besides its pairs.
    box_work: int = 25
    table_work: int = 4
    step_work: int = 60_000
    # The boxes that each row meets in a rough search: so many, times `growth` for each column.
    row_boxes: float = 12.0
    growth: float = 4.0
    # The share of the gap that the tolerance of a search may cost, and the gap that is assumed at
    # first, as a share of the cost.
    tolerance: float = 0.04
    first_gap: float = 0.1
    # Steps of the ascent in a round.
    n_steps: int = 60
    # Points that join the pool in a round, for each centre and at the least. The pool keeps as many
    # as join in `rounds_kept` rounds, and all that are open by more than `min_opening`.
    new_per_center: int = 10
    min_new: int = 100
    rounds_kept: int = 3
    min_opening: float = 0.01
    # In a round a price may move by this share of itself and the mean cost.
    room: float = 0.25
    # Rounds from one offer of the LP's centres to the next.
    offer_interval: int = 3
    # Cells of the coreset that gives first prices: at least so many, and so many for each centre.
    # It is used if it has half of the rows at most.
    min_cells: int = 1500
    cells_per_center: int = 30
    # The share of the time left that it may take.
    coarse_share: float = 0.4


TUNING = Tuning()


def bound(
    problem: Problem[Medians], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    work = TUNING.work[effort] + TUNING.row_work * problem.n_rows
    if effort == "open":
        work = min(TUNING.open_rate * time_left(), TUNING.max_open_work)
    n_features, cost = int(boxes.varying_columns(problem).sum()), incumbent.solution.objective
    if n_features > boxes.MAX_FEATURES or cost == 0:
        return None
    size = max(TUNING.min_cells, TUNING.cells_per_center * problem.n_clusters)
    n_fitted = size if problem.n_rows >= 2 * size else problem.n_rows
    search_work = TUNING.box_work * TUNING.row_boxes * TUNING.growth**n_features * problem.n_rows
    if search_work + TUNING.table_work * n_fitted * _n_new(problem) > work:
        return None

    ascent = None
    with suppress(TimeoutError):
        if n_fitted == problem.n_rows:
            ascent = Ascent.of(problem, incumbent.solution.centers, rng)
        else:
            small, cells = cell_means(problem.without_limits(), size, rng)
            coarse = Ascent.of(small, incumbent.solution.centers, rng)
            target = Incumbent(assign(small, incumbent.solution.centers))
            with time_share(TUNING.coarse_share), suppress(TimeoutError):
                coarse.run(target, TUNING.patience.auto, min(work / 2, TUNING.work.tight))
            prices = np.minimum(coarse.prices[cells], problem.penalties)
            ascent = Ascent(problem, coarse.pool, prices, coarse.level, rng)
            ascent.prove(cost, work / 2)
            work -= coarse.work
        ascent.run(incumbent, TUNING.patience[effort], work)
    return None if ascent is None else ascent.best


def _n_new(problem: Problem) -> int:
    return max(TUNING.new_per_center * problem.n_clusters, TUNING.min_new)


@dataclass(eq=False)
class Ascent:
    """Prices that were fitted on a pool of points, and the `level` that its best points gain."""

    problem: Problem[Medians]
    pool: Floats
    prices: Floats
    level: float
    rng: np.random.Generator
    best: Bound | None = None
    work: float = 0.0

    @classmethod
    def of(cls, problem: Problem[Medians], centers: Floats, rng: np.random.Generator) -> "Ascent":
        """Start from prices at which the centres gain alike, and a pool of random rows."""
        rows = draw_distinct(problem.weights, 2 * _n_new(problem), rng)
        pool = np.concatenate([centers, problem.geometry.at(rows)])
        caps = problem.caps(problem.geometry.nearest(centers)[1])
        start = PriceRange.between(_tables(problem, centers), caps)
        gains = (table_gains(problem, table, start.low) for table in _tables(problem, pool))
        level = max(max(map(np.max, gains)), 0.0)
        return cls(problem, pool, start.prices(problem.weights, level), level, rng)

    def run(self, incumbent: Incumbent, patience: Patience, work: float) -> None:
        """Go on for as many rounds as pay, while the work in all is within `work`."""
        problem, volume, values = self.problem, None, []
        # A round is expected to take as much work as the last.
        expected = self.work + TUNING.table_work * len(self.pool) * problem.n_rows * (self.work > 0)
        for n_rounds in itertools.count(1):
            cost, before = incumbent.solution.objective, self.work
            if cost == 0 or self.work + expected > work or out_of_time():
                return
            if self.best is not None and self.best.value >= incumbent.goal:
                return
            volume, gains = self._fit(volume, cost)
            if n_rounds % TUNING.offer_interval == 0 and incumbent.polish is not None:
                incumbent.offer(self._rounded(volume.opened))
            self._prune(volume, gains, incumbent.solution.centers)
            values.append(self.prove(cost, max(work - self.work, work / 2)))
            incumbent.report(boxes.BoxesProof.method, values[-1])
            if patience.is_over(values, cost):
                return
            expected = self.work - before

    def prove(self, cost: float, work: float) -> float:
        """Prove the prices, add the points that they missed, and return the best bound so far."""
        gap = TUNING.first_gap * cost if self.best is None else cost - self.best.value
        gap = min(max(gap, CLOSED * cost), TUNING.first_gap * cost)
        tolerance = TUNING.tolerance * gap / self.problem.most_clusters
        found = boxes.repaired(
            self.problem, self.prices, self.level, tolerance, work / TUNING.box_work
        )
        self.work += TUNING.box_work * found.n_pairs
        new = self.rng.permutation(found.points)[: _n_new(self.problem)]
        self.pool = np.concatenate([self.pool, new])
        if self.best is None or found.value > self.best.value:
            self.best = Bound(found.value, found.proof)
        return self.best.value

    def _fit(
        self, volume: dual_ascent.Ascent | None, cost: float
    ) -> tuple[dual_ascent.Ascent, Floats]:
        """Improve the prices against the pool, and return the ascent and each point's gain."""
        problem, rules = self.problem, Rules.alike(self.problem, len(self.pool))
        room = TUNING.room * (np.abs(self.prices) + cost / problem.total_weight)
        floors, ceilings = self.prices - room, self.prices + room

        def listed(block: slice) -> Lists:
            costs = problem.geometry.costs(self.pool[block])
            return Lists.of(problem, costs, floors, ceilings, rules.n_needed)

        lists = thread_map(listed, chunks(len(self.pool), BLOCK // (8 * problem.n_rows)))
        oracle = TableOracle(problem, lists, ceilings, rules)
        volume = volume or dual_ascent.Ascent(dual_ascent.Rows.of(problem), self.prices)
        volume.climb(oracle, cost, floors, TUNING.n_steps)
        self.prices, gains = volume.prices, oracle.gains(volume.prices)
        self.level = max(float(np.sort(gains)[-problem.most_clusters :][0]), 0.0)
        self.work += TUNING.table_work * len(self.pool) * problem.n_rows
        self.work += TUNING.n_steps * (oracle.n_pairs + TUNING.step_work)
        return volume, gains

    def _prune(self, volume: dual_ascent.Ascent, gains: Floats, centers: Floats) -> None:
        """Keep the points that are open or gain most, and have all of `centers` in the pool."""
        best = np.argsort(-gains, kind="stable")[: TUNING.rounds_kept * _n_new(self.problem)]
        kept = np.union1d(best, np.flatnonzero(volume.opened > TUNING.min_opening))
        self.pool, volume.opened = self.pool[kept], volume.opened[kept]
        is_new = self.problem.geometry.with_rows(centers).nearest(self.pool)[1] > 0
        self.pool = np.concatenate([self.pool, centers[is_new]])

    def _rounded(self, opened: Floats) -> Floats:
        """Return centres for a fractional solution, each much open and far from those before."""
        points = self.problem.geometry.with_rows(self.pool)
        chosen, distances = [np.argmax(opened)], np.full(len(opened), np.inf)
        for _ in range(min(round(opened.sum()), self.problem.most_clusters) - 1):
            distances = np.minimum(distances, points.costs(self.pool[chosen[-1:]])[0])
            chosen.append(np.argmax(opened * distances))
        return self.pool[chosen]


def _tables(problem: Problem[Medians], points: Floats) -> Iterator[Floats]:
    for block in chunks(len(points), BLOCK // problem.n_rows):
        yield problem.geometry.costs(points[block])
