"""The continuous LP bound for free centres in few dimensions. See doc/bounds/continuous.rst."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.continuous_lp.boxes import largest_gain
from skrobust._bounds.continuous_lp.frame import Frame, principal_frame
from skrobust._bounds.continuous_lp.grid import finest_spacing
from skrobust._bounds.continuous_lp.pool import Pool, Summary, first_cells, first_fit_work
from skrobust._bounds.proof import ANY_ROWS, Bound, Effort, Incumbent, Proof, Strength, check_shape
from skrobust._kernels.coresets.duplicates import group_equal_rows
from skrobust._model import Means, Problem, Scope, Solution, Trait
from skrobust._model.sampling import draw
from skrobust._runtime import out_of_time, report
from skrobust._typing import Floats


@dataclass(frozen=True)
class Plan:
    """What an effort pays for. Work is counted in visits of a row by the box search.

    Attributes
    ----------
    work, row_work : the work in all is the first, plus the second for each row.
    n_axes, kept : at most so many axes are kept, and they must hold this share of the cost.
    tolerance : a rise of the bound by less than this share of the cost is not worth any work.
    """

    work: float
    row_work: float
    n_axes: int
    kept: float
    tolerance: float


PLANS = {
    "auto": Plan(work=1.6e7, row_work=20, n_axes=6, kept=0.95, tolerance=1e-3),
    "tight": Plan(work=1.2e9, row_work=1000, n_axes=9, kept=0.97, tolerance=1e-4),
}
MAX_FEATURES = 64
# A few rows do not get the work of many.
MAX_ROW_WORK = 2e7
# The work for each row of making a summary, or of preparing a proof.
SETUP_WORK = 25
# Rows are spread over a grid if they are more than this, or if a proof would take this share.
MAX_ROWS, PROOF_SHARE = 2**17, 0.4
# Each stage divides the blur by this factor, and multiplies the number of cells by it.
FIRST_BLUR, FACTOR, MAX_STAGES = 0.03, 4, 12


@dataclass(frozen=True, eq=False)
class ContinuousProof(Proof):
    """A price for each distinct row, and the most that a centre gains at them, in a frame."""

    frame: Frame
    prices: Floats
    gain: float
    work: int
    method = "continuous"
    scope = Scope(Trait.MEANS, ANY_ROWS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        """Search the boxes again, at the level of `gain`. The level rises if that is too low."""
        image = self.frame.image(problem)
        check_shape(self.prices, image.problem.n_rows)
        slack, max_work = 1e-3 * self.gain, 4 * self.work + 2**24
        peak = largest_gain(image.problem, self.prices, self.gain, slack, max_work)
        return image.bound(self.prices, peak.level)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the continuous LP bound, or None if `effort` cannot pay for it."""
    plan, solution = PLANS[effort], incumbent.solution
    max_work = min(plan.work + plan.row_work * problem.n_rows, MAX_ROW_WORK * problem.n_rows)
    if (
        problem.geometry.X.shape[1] > MAX_FEATURES
        or first_fit_work(problem) > max_work
        or not 1e-200 < solution.objective / problem.weights.sum() < 1e200
        or not solution.served.any()
    ):
        return None
    frame = _affordable_frame(problem, solution, plan, max_work, rng)
    if frame is None:
        return None
    return _Stages(problem, frame, incumbent, effort, max_work, rng).run()


def _affordable_frame(
    problem: Problem, solution: Solution, plan: Plan, max_work: float, rng: np.random.Generator
) -> Frame | None:
    """Return the leading principal axes, with a grid if the rows are too many to prove."""
    frame, scatter, costs = principal_frame(problem, solution, rng)
    n_axes = int(np.clip(np.sum(scatter > 0.1 * plan.tolerance), 1, plan.n_axes))
    if costs[:n_axes].sum() < plan.kept * costs.sum():
        return None
    frame = replace(frame, axes=frame.axes[:, :n_axes].copy())
    mean_cost = solution.objective / problem.weights.sum()
    row_work = _row_work(costs[:n_axes], frame.into(solution.centers), mean_cost)
    max_rows = int(min(PROOF_SHARE * max_work / row_work, MAX_ROWS))
    if problem.n_rows <= max_rows:
        return frame
    spacing = None
    if max_rows > first_cells(problem) and problem.penalties.min() == problem.penalties.max():
        sample = rng.choice(problem.n_rows, min(problem.n_rows, 4 * max_rows), replace=False)
        points = problem.geometry.at(np.sort(sample))
        if problem.constraint.rows_are_divisible and len(group_equal_rows(points)[0]) <= max_rows:
            return frame
        spacing = finest_spacing(frame.into(points), mean_cost, max_rows, 3 * plan.tolerance)
    if spacing is not None:
        return replace(frame, spacing=spacing)
    return frame if problem.n_rows * row_work < 2 * max_work else None


def _row_work(costs: Floats, centers: Floats, mean_cost: float) -> float:
    """Guess a proof's work for each row, from the cost along each axis.

    Each axis that is about as wide as the widest multiplies it, less so if clusters are far apart.
    """
    gaps = KDTree(centers).query(centers, k=2)[0][:, 1]
    growth = 2 if np.median(gaps) ** 2 > 12 * mean_cost else 6
    ratios = np.sort(costs)[:-1] / max(costs.max(), 1e-300)
    return SETUP_WORK + 40 * float(np.prod(1 + growth * ratios))


def _first_prices(problem: Problem[Means], solution: Solution, cost: float) -> Floats:
    """Return prices at which each cluster gains what one more centre would save on even data."""
    caps = problem.caps(solution.costs)
    costs, labels = np.minimum(solution.costs, caps), solution.labels
    gain = 2 / problem.geometry.X.shape[1] * cost / problem.n_clusters
    totals = np.bincount(labels, problem.weights * costs) + gain
    return np.clip(totals[labels] / np.bincount(labels, problem.weights)[labels], costs, caps)


class _Stages:
    """Fit prices with less and less blur on finer and finer cells, and prove them on all rows."""

    def __init__(
        self,
        problem: Problem[Means],
        frame: Frame,
        incumbent: Incumbent,
        effort: Effort,
        max_work: float,
        rng: np.random.Generator,
    ) -> None:
        self.image = frame.image(problem)
        self.problem, self.cost = self.image.problem, incumbent.solution.objective
        self.frame, self.incumbent, self.effort, self.rng = frame, incumbent, effort, rng
        self.best: Bound | None = None
        # `proof_work` is what the next proof is expected to take.
        self.max_work, self.work_left, self.proof_work = max_work, max_work, 0.0

    def run(self) -> Bound | None:
        pool, blur, last = self._first_pool(), FIRST_BLUR, -np.inf
        fit_work = self._fit(pool, blur)
        if not self._can_prove(pool):
            return None
        for stages_left in reversed(range(MAX_STAGES)):
            estimate = self.image.bound(pool.prices(), pool.largest_gain())
            # The next stage would add about a third of what this one did.
            progress = min(abs(estimate - last) / 3, self.incumbent.solution.objective - estimate)
            is_settled = estimate > 0 and progress < self._negligible(estimate)
            is_last = stages_left == 0 or not self._can_pay(fit_work)
            has_missed = False
            if is_settled or is_last or self.proof_work < fit_work:
                has_missed = self._prove(pool)
                if is_last or not self._can_pay(fit_work) or (is_settled and not has_missed):
                    break
            if not (is_settled and has_missed):
                pool, blur, last = self._refined(pool, fit_work), blur / FACTOR, estimate
            fit_work = self._fit(pool, blur)
            self._offer(pool)
        return self.best

    def _negligible(self, bound: float) -> float:
        """Return the rise of `bound` that is not worth more work. It grows as work runs out."""
        gap = min(self.incumbent.solution.objective - bound, 0.1 * self.cost)
        spent = min(1 - self.work_left / self.max_work, 1.0)
        return max(PLANS[self.effort].tolerance * self.cost, 0.3 * spent * gap)

    def _can_pay(self, fit_work: float) -> bool:
        """Tell whether there is work and time for another such fit, and a proof after it."""
        return self.work_left > self.proof_work + fit_work and not out_of_time()

    def _first_pool(self) -> Pool:
        problem, centers = self.problem, self.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, problem.without_limits().evaluate(centers), self.cost)
        rows = draw(problem.weights * prices, 8 * problem.n_clusters + 30, self.rng)
        sites = np.concatenate([centers, problem.geometry.X[rows]])
        return Pool(Summary.of(problem, first_cells(problem), self.rng), self.cost, prices, sites)

    def _refined(self, pool: Pool, fit_work: float) -> Pool:
        """Return a pool on more cells, if there are rows and work to spare for it."""
        n_rows, n_cells = self.problem.n_rows, pool.summary.cells.n_rows
        if n_cells == n_rows or not self._can_pay(SETUP_WORK * n_rows + FACTOR * fit_work / 2):
            return pool
        self.work_left -= SETUP_WORK * n_rows
        summary = Summary.of(self.problem, FACTOR * n_cells, self.rng)
        return Pool(summary, self.cost, pool.prices(), pool.sites)

    def _fit(self, pool: Pool, blur: float) -> float:
        work = pool.fit(blur, 0.5 * (self.work_left - self.proof_work), self.rng)
        self.work_left -= work
        return work

    def _can_prove(self, pool: Pool) -> bool:
        """Try the box search on the cells, to tell what it will take on all rows."""
        cells = pool.summary.cells
        prices, share = pool.summary.means(pool.prices()), cells.n_rows / self.problem.n_rows
        cells = replace(cells, constraint=cells.constraint.scaled(share))
        max_work, slack = share * self.work_left / (1 + share), 0.005 * self.cost / cells.n_clusters
        level = pool.largest_gain() + slack
        if max_work <= 0:
            return False
        peak = largest_gain(cells, prices - pool.spreads, level, slack, max_work)
        self.work_left -= peak.work
        self.proof_work = peak.work / share + SETUP_WORK * self.problem.n_rows
        return peak.work < max_work

    def _prove(self, pool: Pool) -> bool:
        """Prove the pool's prices. Tell whether that found sites which the pool should have had."""
        problem, best = self.problem, self.best.value if self.best else 0.0
        prices, known = pool.prices(), pool.largest_gain()
        estimate = self.image.bound(prices, known)
        slack = 0.5 * self._negligible(estimate) / problem.n_clusters
        useless = known + (estimate - best) / problem.n_clusters
        max_work = max(2 * self.work_left, 5 * self.proof_work)
        peak = largest_gain(problem, prices, known + slack, slack, max_work, useless)
        self.proof_work = peak.work + SETUP_WORK * problem.n_rows
        self.work_left -= self.proof_work
        value = self.image.bound(prices, peak.level)
        if value > best:
            proof = ContinuousProof(self.frame, prices, max(peak.level, 0.0), peak.work)
            self.best = Bound(value, proof)
            report("continuous", self.incumbent.solution.objective, value)
        pool.add(peak.sites[peak.gains > known])
        return pool.largest_gain() > known + 2 * slack

    def _offer(self, pool: Pool) -> None:
        """Offer the rounded fractional solution. "auto" polishes only one that is ahead already."""
        if self.incumbent.polish is None or out_of_time():
            return
        centers, cells = pool.centers(), pool.summary.cells
        if self.effort == "auto":
            if not cells.constraint.rows_are_divisible:
                return
            known = self.frame.into(self.incumbent.solution.centers)
            if cells.evaluate(centers).objective >= cells.evaluate(known).objective:
                return
        self.incumbent.offer(self.frame.out_of(centers))
