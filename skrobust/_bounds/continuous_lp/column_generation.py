"""The continuous LP bound for free centres in few dimensions, by column generation.

The LP has a column for every possible cluster. Prices are fitted against a pool of sites, and the
box search solves the pricing problem, which both proves the bound and finds sites that the pool
lacks. doc/bounds/continuous.rst derives it.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.continuous_lp.boxes import largest_gain
from skrobust._bounds.continuous_lp.frame import Frame, principal_frame
from skrobust._bounds.continuous_lp.grid import finest_spacing
from skrobust._bounds.continuous_lp.pool import Pool, RowCoreset, first_cells, first_fit_work
from skrobust._bounds.proof import (
    ANY_ROWS,
    Bound,
    ByEffort,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
)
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
    work, row_work : the total work is `work`, plus `row_work` for each row.
    n_axes : the most principal axes that are kept.
    kept : the share of the cost that those axes must hold, or else the method does not run.
    tolerance : a rise of the bound by less than this share of the cost is not worth any work.
    """

    work: float
    row_work: float
    n_axes: int
    kept: float
    tolerance: float


@dataclass(frozen=True)
class Tuning:
    # What each effort pays for.
    plans: ByEffort[Plan] = field(
        default=ByEffort(
            auto=Plan(work=1.6e7, row_work=20, n_axes=6, kept=0.95, tolerance=1e-3),
            tight=Plan(work=1.2e9, row_work=1000, n_axes=9, kept=0.97, tolerance=1e-4),
        )
    )
    # Columns. Rows with more seldom lie near a few axes, so those are not even computed.
    max_features: int = 64
    # The cost of a unit of weight must lie in this range, so that the fit stays within float64.
    min_mean_cost: float = 1e-200
    max_mean_cost: float = 1e200
    # Work for each row. The first keeps a tiny problem from getting the work of a large one. The
    # second is what it takes to make a coreset or to prepare a proof.
    max_row_work: float = 2e7
    setup_work: int = 25
    # Multiples of the plan's tolerance. An axis with less scatter than `axis_loss` is dropped, and
    # no grid is made finer than one that loses `grid_loss`.
    axis_loss: float = 0.1
    grid_loss: float = 3
    # Rows are spread over a grid if they are more than `max_rows`, or if a proof on them would take
    # more than the share `proof_share` of the work.
    max_rows: int = 2**17
    proof_share: float = 0.4
    # Rows that are sampled for each node that the grid may have, to count the nodes of a spacing.
    rows_per_node: int = 4
    # The model of a proof's work. One axis takes `axis_work` for each row. Each further axis adds
    # up to a `growth` times as much, which is less if the squared distance between neighbouring
    # centres exceeds `separation` times the mean cost.
    axis_work: int = 40
    growth_apart: int = 2
    growth_overlapping: int = 6
    separation: int = 12
    # The smoothing of the first stage, as a share of the cost. Each stage divides it by
    # `stage_factor`, and multiplies the cells of the coreset by the same. Work usually runs out
    # long before `max_stages`.
    first_smoothing: float = 0.03
    stage_factor: int = 4
    max_stages: int = 12
    # Sites drawn for the first pool, for each centre and besides, so that every cluster gets some.
    sites_per_center: int = 8
    extra_sites: int = 30
    # The share of the spare work that one fit may take, which leaves some for later stages.
    fit_share: float = 0.5
    # As the work runs out, a rise of up to the share `late_tolerance` of the gap counts as
    # negligible. The gap counts up to the share `max_gap` of the cost.
    late_tolerance: float = 0.3
    max_gap: float = 0.1
    # What the box search may give away to finish sooner: in the trial on the coreset a share of the
    # cost, and in a proof a share of the negligible rise.
    trial_slack: float = 0.005
    proof_slack: float = 0.5
    # A proof that is cut short is nearly worthless. So it may take `overrun` times the work that is
    # left, or `proof_overrun` times its estimate.
    overrun: int = 2
    proof_overrun: int = 5
    # Checking a proof may take `check_factor` times its work plus `check_work`, since it visits
    # boxes in another order. If the stored gain proves too low, the level rises by the share
    # `check_slack` more than it must.
    check_factor: int = 4
    check_work: int = 2**24
    check_slack: float = 1e-3


TUNING = Tuning()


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
        if not (self.gain >= 0 and self.work >= 0):
            raise ValueError("The gain or the work is negative.")
        image = self.frame.image(problem)
        check_shape(self.prices, image.problem.n_rows)
        slack = TUNING.check_slack * self.gain
        max_work = TUNING.check_factor * self.work + TUNING.check_work
        proven = largest_gain(image.problem, self.prices, self.gain, slack, max_work)
        return image.bound(self.prices, proven.level)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the continuous LP bound, or None if `effort` cannot pay for it."""
    plan, solution = TUNING.plans[effort], incumbent.solution
    max_work = min(plan.work + plan.row_work * problem.n_rows, TUNING.max_row_work * problem.n_rows)
    mean_cost = solution.objective / problem.weights.sum()
    if (
        problem.geometry.X.shape[1] > TUNING.max_features
        or first_fit_work(problem) > max_work
        or not TUNING.min_mean_cost < mean_cost < TUNING.max_mean_cost
        or not solution.served.any()
    ):
        return None
    frame = _affordable_frame(problem, solution, plan, max_work, rng)
    if frame is None:
        return None
    stages = _Stages(problem, frame, incumbent, effort, max_work, rng)
    with suppress(OverflowError):  # The box search refuses values near the end of float64's range.
        stages.run()
    return stages.best


def _affordable_frame(
    problem: Problem, solution: Solution, plan: Plan, max_work: float, rng: np.random.Generator
) -> Frame | None:
    """Return the leading principal axes, with a grid if the rows are too many to prove."""
    frame, scatter, costs = principal_frame(problem, solution, rng)
    n_wide = np.sum(scatter > TUNING.axis_loss * plan.tolerance)
    n_axes = int(np.clip(n_wide, 1, plan.n_axes))
    if costs[:n_axes].sum() < plan.kept * costs.sum():
        return None
    frame = replace(frame, axes=frame.axes[:, :n_axes].copy())
    mean_cost = solution.objective / problem.weights.sum()
    row_work = _row_work(costs[:n_axes], frame.into(solution.centers), mean_cost)
    max_rows = int(min(TUNING.proof_share * max_work / row_work, TUNING.max_rows))
    if problem.n_rows <= max_rows:
        return frame
    spacing = None
    if max_rows > first_cells(problem) and problem.penalties.min() == problem.penalties.max():
        n_sampled = min(problem.n_rows, TUNING.rows_per_node * max_rows)
        sample = rng.choice(problem.n_rows, n_sampled, replace=False)
        points = problem.geometry.at(np.sort(sample))
        if problem.constraint.rows_are_divisible and len(group_equal_rows(points)[0]) <= max_rows:
            return frame
        loss = TUNING.grid_loss * plan.tolerance
        spacing = finest_spacing(frame.into(points), mean_cost, max_rows, loss)
    if spacing is not None:
        return replace(frame, spacing=spacing)
    return frame if problem.n_rows * row_work < TUNING.overrun * max_work else None


def _row_work(costs: Floats, centers: Floats, mean_cost: float) -> float:
    """Estimate a proof's work for each row, from the cost along each axis.

    Each axis that is about as wide as the widest multiplies the work. The factor is smaller if the
    clusters are far apart.
    """
    gaps = KDTree(centers).query(centers, k=2)[0][:, 1]
    are_apart = np.median(gaps) ** 2 > TUNING.separation * mean_cost
    growth = TUNING.growth_apart if are_apart else TUNING.growth_overlapping
    ratios = np.sort(costs)[:-1] / max(costs.max(), 1e-300)
    return TUNING.setup_work + TUNING.axis_work * float(np.prod(1 + growth * ratios))


def _first_prices(problem: Problem[Means], solution: Solution, cost: float) -> Floats:
    """Return prices at which each cluster gains what one more centre would save.

    That saving is estimated as on uniform data, where the cost falls as k to the power -2 / d.
    """
    caps = problem.caps(solution.costs)
    costs, labels = np.minimum(solution.costs, caps), solution.labels
    gain = 2 / problem.geometry.X.shape[1] * cost / problem.n_clusters
    totals = np.bincount(labels, problem.weights * costs) + gain
    return np.clip(totals[labels] / np.bincount(labels, problem.weights)[labels], costs, caps)


class _Stages:
    """Fit prices in stages, and prove them on all rows.

    Each stage has less smoothing and a finer coreset than the one before.
    """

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

    def run(self) -> None:
        """Run the stages that the work pays for, and leave the best bound in `best`."""
        pool, smoothing, last = self._first_pool(), TUNING.first_smoothing, -np.inf
        fit_work = self._fit(pool, smoothing)
        if not self._can_prove(pool):
            return
        for stages_left in reversed(range(TUNING.max_stages)):
            estimate = self.image.bound(pool.prices(), pool.largest_gain())
            # Each stage adds `stage_factor` times less, so this is about what all others will add.
            to_come = abs(estimate - last) / (TUNING.stage_factor - 1)
            progress = min(to_come, self.incumbent.solution.objective - estimate)
            is_settled = estimate > 0 and progress < self._negligible(estimate)
            is_last = stages_left == 0 or not self._can_pay(fit_work)
            has_missed = False
            if is_settled or is_last or self.proof_work < fit_work:
                has_missed = self._prove(pool)
                if is_last or not self._can_pay(fit_work) or (is_settled and not has_missed):
                    break
            if not (is_settled and has_missed):
                pool, smoothing, last = (
                    self._refined(pool, fit_work),
                    smoothing / TUNING.stage_factor,
                    estimate,
                )
            fit_work = self._fit(pool, smoothing)
            self._offer(pool)

    def _negligible(self, bound: float) -> float:
        """Return the rise of `bound` that is not worth more work. It grows as work runs out."""
        gap = min(self.incumbent.solution.objective - bound, TUNING.max_gap * self.cost)
        spent = min(1 - self.work_left / self.max_work, 1.0)
        return max(
            TUNING.plans[self.effort].tolerance * self.cost, TUNING.late_tolerance * spent * gap
        )

    def _can_pay(self, fit_work: float) -> bool:
        """Tell whether there is work and time for another such fit, and a proof after it."""
        return self.work_left > self.proof_work + fit_work and not out_of_time()

    def _first_pool(self) -> Pool:
        problem, centers = self.problem, self.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, problem.without_limits().evaluate(centers), self.cost)
        n_sites = TUNING.sites_per_center * problem.n_clusters + TUNING.extra_sites
        rows = draw(problem.weights * prices, n_sites, self.rng)
        sites = np.concatenate([centers, problem.geometry.X[rows]])
        return Pool(
            RowCoreset.of(problem, first_cells(problem), self.rng), self.cost, prices, sites
        )

    def _refined(self, pool: Pool, fit_work: float) -> Pool:
        """Return a pool on more cells, if there are rows and work to spare for it."""
        n_rows, n_cells = self.problem.n_rows, pool.coreset.cells.n_rows
        work = TUNING.setup_work * n_rows + TUNING.stage_factor * fit_work / 2
        if n_cells == n_rows or not self._can_pay(work):
            return pool
        self.work_left -= TUNING.setup_work * n_rows
        coreset = RowCoreset.of(self.problem, TUNING.stage_factor * n_cells, self.rng)
        return Pool(coreset, self.cost, pool.prices(), pool.sites)

    def _fit(self, pool: Pool, smoothing: float) -> float:
        work = pool.fit(smoothing, TUNING.fit_share * (self.work_left - self.proof_work), self.rng)
        self.work_left -= work
        return work

    def _can_prove(self, pool: Pool) -> bool:
        """Try the box search on the cells, to tell what it will take on all rows."""
        cells = pool.coreset.cells
        prices, share = pool.coreset.means(pool.prices()), cells.n_rows / self.problem.n_rows
        cells = replace(cells, constraint=cells.constraint.scaled(share))
        max_work = share * self.work_left / (1 + share)
        slack = TUNING.trial_slack * self.cost / cells.n_clusters
        level = pool.largest_gain() + slack
        if max_work <= 0:
            return False
        proven = largest_gain(cells, prices - pool.variances, level, slack, max_work)
        self.work_left -= proven.work
        self.proof_work = proven.work / share + TUNING.setup_work * self.problem.n_rows
        return proven.work < max_work

    def _prove(self, pool: Pool) -> bool:
        """Prove the pool's prices. Tell whether that found sites which the pool should have had."""
        problem, best = self.problem, self.best.value if self.best else 0.0
        prices, known = pool.prices(), pool.largest_gain()
        estimate = self.image.bound(prices, known)
        slack = TUNING.proof_slack * self._negligible(estimate) / problem.n_clusters
        # At this level the bound would be no better than the best so far.
        useless = known + (estimate - best) / problem.n_clusters
        max_work = max(TUNING.overrun * self.work_left, TUNING.proof_overrun * self.proof_work)
        proven = largest_gain(problem, prices, known + slack, slack, max_work, useless)
        self.proof_work = proven.work + TUNING.setup_work * problem.n_rows
        self.work_left -= self.proof_work
        value = self.image.bound(prices, proven.level)
        if value > best:
            proof = ContinuousProof(self.frame, prices, max(proven.level, 0.0), proven.work)
            self.best = Bound(value, proof)
            report("continuous", self.incumbent.solution.objective, value)
        pool.add(proven.sites[proven.gains > known])
        return pool.largest_gain() > known + 2 * slack

    def _offer(self, pool: Pool) -> None:
        """Round the fractional solution to centres, and offer them to the incumbent.

        Polishing takes time, so "auto" offers them only if they already beat the incumbent's
        centres.
        """
        if self.incumbent.polish is None or out_of_time():
            return
        centers, cells = pool.centers(), pool.coreset.cells
        if self.effort == "auto":
            if not cells.constraint.rows_are_divisible:
                return
            known = self.frame.into(self.incumbent.solution.centers)
            if cells.evaluate(centers).objective >= cells.evaluate(known).objective:
                return
        self.incumbent.offer(self.frame.out_of(centers))
