"""The continuous LP bound for free centres in few dimensions. See doc/bounds/continuous.rst."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.boxes import Peak, largest_gain
from skrobust._bounds.frame import Frame, principal_frame
from skrobust._bounds.parts import most_clusters
from skrobust._bounds.pool import Pool, Summary, first_fit_work
from skrobust._bounds.proof import Bound, Effort, Incumbent, price_bound
from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._problem.sampling import draw
from skrobust._problem.summary import merge_duplicates
from skrobust._runtime import out_of_time, report
from skrobust._typing import Floats


@dataclass(frozen=True)
class Plan:
    """What an effort pays for. Work is counted in visits of a row by the box search.

    The work is `work`, plus `pair_work` for each pair of a row and a centre. At most `n_axes`
    axes are kept, which must hold `kept` of the cost. `tolerance` is a share of the cost.
    """

    work: float
    pair_work: float
    n_axes: int
    kept: float
    tolerance: float


PLANS = {"auto": Plan(2.5e7, 20, 6, 0.9, 1e-3), "tight": Plan(3e9, 200, 9, 0.8, 1e-4)}
MAX_FEATURES = 64
# A few rows do not get the work of many.
MAX_ROW_WORK = 2e7
# Each stage divides the blur by this factor, and multiplies the number of cells by it.
FIRST_BLUR, FACTOR, MAX_STAGES = 0.03, 4, 12
# The work for each row of making a summary, or of preparing a proof.
SETUP_WORK = 25


@dataclass(frozen=True, eq=False)
class ContinuousProof:
    """A price for each distinct row, and the most that a centre gains at them, in a frame."""

    frame: Frame
    prices: Floats
    gain: float
    work: int
    method = "continuous"

    def value(self, problem: Problem) -> float:
        """Search the boxes again, at the level of `gain`. The level rises if that is too low."""
        flat, error = self.frame.project(_distinct(problem))
        if flat.n_rows != len(self.prices):
            return 0.0
        peak = largest_gain(flat, self.prices, self.gain, 1e-3 * self.gain, 4 * self.work + 2**24)
        return self.frame.restore(_value(flat, self.prices, peak.level), error)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the continuous LP bound, or None if `effort` cannot pay for it."""
    plan, solution, n_clusters = PLANS[effort], incumbent.solution, most_clusters(problem)
    max_work = plan.work + plan.pair_work * problem.n_rows * min(n_clusters, 32)
    max_work = min(max_work, MAX_ROW_WORK * problem.n_rows)
    n_cells = 24 * n_clusters + 400
    if (
        problem.space.X.shape[1] > MAX_FEATURES
        or first_fit_work(problem, n_cells) > 0.7 * max_work
        or not 1e-200 < solution.objective / problem.weights.sum() < 1e200
        or not solution.served.any()
    ):
        return None
    frame, scatter, costs = principal_frame(problem, solution, rng)
    n_axes = int(np.clip(np.sum(scatter > 0.1 * plan.tolerance), 1, plan.n_axes))
    if costs[:n_axes].sum() < plan.kept * costs.sum():
        return None
    row_work = _least_row_work(costs[:n_axes])
    # Merging duplicates seldom leaves less than a quarter of the rows.
    if row_work * problem.n_rows > 4 * max_work:
        return None
    distinct = _distinct(problem)
    if row_work * distinct.n_rows > max_work:
        return None
    return _Stages(distinct, frame.leading(n_axes), incumbent, effort, max_work, rng).run(n_cells)


def _distinct(problem: Problem[FreeSpace]) -> Problem[FreeSpace]:
    if problem.counts_rows:
        return replace(problem, n_clusters=most_clusters(problem))
    return merge_duplicates(problem)


def _value(problem: Problem, prices: Floats, gain: float) -> float:
    return price_bound(problem, prices, problem.n_clusters * max(gain, 0.0))


def _least_row_work(costs: Floats) -> float:
    """Return a hopeful guess at a proof's work for each row, from the cost along each axis."""
    widths = np.sqrt(np.sort(costs)[:-1] / max(costs.max(), 1e-300))
    return 2 * SETUP_WORK + 25 * float(np.prod(1 + 3 * widths))


def _first_prices(problem: Problem[FreeSpace], solution: Solution, cost: float) -> Floats:
    """Return prices at which each cluster gains what one more centre would save on even data."""
    caps = solution.threshold if problem.budget > 0 else problem.penalties
    costs, labels = np.minimum(solution.costs, caps), solution.labels
    gain = 2 / problem.space.X.shape[1] * cost / problem.n_clusters
    totals = np.bincount(labels, problem.weights * costs) + gain
    return np.clip(totals[labels] / np.bincount(labels, problem.weights)[labels], costs, caps)


class _Stages:
    """Fit prices with less and less blur on finer and finer cells, and prove them on all rows."""

    def __init__(
        self,
        problem: Problem[FreeSpace],
        frame: Frame,
        incumbent: Incumbent,
        effort: Effort,
        max_work: float,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.error = frame.project(problem)
        self.frame, self.incumbent, self.effort, self.rng = frame, incumbent, effort, rng
        self.cost = incumbent.solution.objective
        self.work_left = max_work - SETUP_WORK * problem.n_rows
        self.best: Bound | None = None
        # What the next proof is expected to take.
        self.proof_work = 0.0

    def run(self, n_cells: int) -> Bound | None:
        problem, tolerance = self.problem, PLANS[self.effort].tolerance * self.cost
        pool, blur, last = self._first_pool(n_cells), FIRST_BLUR, -np.inf
        for stage in range(MAX_STAGES):
            fit_work = pool.fit(blur, 0.5 * (self.work_left - self.proof_work), self.rng)
            self.work_left -= fit_work
            prices, gain = pool.prices(), pool.largest_gain()
            slack = 0.1 * blur * self.cost / problem.n_clusters
            if stage == 0 and not self._can_prove(pool, gain + slack, slack):
                return self.best
            if stage > 0:
                self._offer(pool)
            estimate = _value(problem, prices, gain)
            gap = self.incumbent.solution.objective - estimate
            is_settled = gap < tolerance or 0 <= estimate - last < max(tolerance, 0.05 * gap)
            is_spent = self.work_left < 1.5 * self.proof_work + fit_work / 3 or out_of_time()
            is_last = is_spent or stage == MAX_STAGES - 1
            if is_settled or is_last or self.proof_work < fit_work:
                peak = self._prove(prices, gain + slack, slack)
                pool.add(peak.sites[peak.gains > gain])
                missed = problem.n_clusters * (peak.level - gain - slack)
                is_spent = self.work_left < 1.5 * self.proof_work + fit_work / 3
                if is_last or is_spent or (is_settled and missed < max(tolerance, 0.1 * gap)):
                    break
                if is_settled:
                    continue
            blur, last = blur / FACTOR, estimate
            pool = self._refined(pool, prices, fit_work)
        return self.best

    def _first_pool(self, n_cells: int) -> Pool:
        problem, centers = self.problem, self.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, problem.without_limits().evaluate(centers), self.cost)
        rows = draw(problem.weights * prices, 8 * problem.n_clusters + 30, self.rng)
        sites = np.concatenate([centers, problem.space.X[rows]])
        return Pool(Summary.of(problem, n_cells, self.rng), self.cost, prices, sites)

    def _refined(self, pool: Pool, prices: Floats, fit_work: float) -> Pool:
        """Return a pool on more cells, if there are rows and work to spare for it."""
        n_rows, n_cells = self.problem.n_rows, pool.summary.cells.n_rows
        spare = self.work_left - 1.5 * self.proof_work - SETUP_WORK * n_rows
        if n_cells == n_rows or spare < FACTOR * fit_work:
            return pool
        self.work_left -= SETUP_WORK * n_rows
        summary = Summary.of(self.problem, FACTOR * n_cells, self.rng)
        return Pool(summary, self.cost, prices, pool.sites)

    def _can_prove(self, pool: Pool, level: float, slack: float) -> bool:
        """Try the box search on the cells, to tell what it will take on all rows."""
        cells = pool.summary.cells
        prices, share = pool.summary.means(pool.prices()), cells.n_rows / self.problem.n_rows
        if cells.counts_rows and share < 1:
            fewest, most = cells.min_size * share, (cells.max_size or self.problem.n_rows) * share
            cells = replace(cells, min_size=int(fewest), max_size=int(most) + 1)
        max_work = share * self.work_left / (1 + share)
        peak = largest_gain(cells, prices - pool.spreads, level, slack, max_work)
        self.work_left -= peak.work
        self.proof_work = peak.work / share + SETUP_WORK * self.problem.n_rows
        return peak.work < max_work

    def _prove(self, prices: Floats, level: float, slack: float) -> Peak:
        problem, best = self.problem, self.best.value if self.best else 0.0
        useless = level + (_value(problem, prices, level) - best) / problem.n_clusters
        max_work = max(2 * self.work_left, 5 * self.proof_work)
        peak = largest_gain(problem, prices, level, slack, max_work, useless)
        self.proof_work = peak.work + SETUP_WORK * problem.n_rows
        self.work_left -= self.proof_work
        gain = max(peak.level, 0.0)
        value = self.frame.restore(_value(problem, prices, gain), self.error)
        if value > best:
            self.best = Bound(value, ContinuousProof(self.frame, prices, gain, peak.work))
            report("continuous", self.incumbent.solution.objective, value)
        return peak

    def _offer(self, pool: Pool) -> None:
        """Offer the rounded fractional solution. "auto" polishes only one that is ahead already."""
        if self.incumbent.polish is None or out_of_time():
            return
        centers, cells = pool.centers(), pool.summary.cells
        if self.effort == "auto":
            if cells.counts_rows:
                return
            known = self.frame.into(self.incumbent.solution.centers)
            if cells.evaluate(centers).objective >= cells.evaluate(known).objective:
                return
        self.incumbent.offer(self.frame.out_of(centers))
