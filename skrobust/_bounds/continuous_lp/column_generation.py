"""The continuous LP bound for free centres in few dimensions, by column generation.

The LP has a column for every possible cluster. Prices are fitted against a pool of sites, and the
box search solves the pricing problem, which both proves the bound and finds sites that the pool
lacks. doc/bounds/continuous.rst derives it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.continuous_lp.boxes import can_lower, largest_gain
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
from skrobust._runtime import out_of_time, report, time_left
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
    # With more than `many_clusters` along at most `few_axes`, other methods leave a gap of nearly
    # a half. So there is extra work for each centre, and for each of up to `max_extra_rows` rows.
    # Size limits multiply it by `limits_factor`, since they slow the proof.
    many_clusters: int = 32
    few_axes: int = 4
    extra_center_work: float = 1e5
    extra_row_work: int = 1500
    max_extra_rows: int = 2**18
    limits_factor: int = 2
    # Under "auto" such a proof is rough. It gives away the share `rough_loss` of the cost, times
    # the share of the work that it takes, but at most `max_rough_loss`, as does its trial.
    rough_loss: float = 0.2
    max_rough_loss: float = 0.04
    # The effort "open" starts only if this many times the work of "tight" would pay for a proof.
    open_factor: int = 4
    # It proves every stage. A slow proof gives away the share `open_slack` of the rise that it aims
    # at, so each is finer than the last, and is expected to take `open_growth` times its work.
    open_slack: float = 0.2
    open_growth: float = 1.5
    # The share of the time left that is planned with, since the speed varies.
    time_margin: float = 0.8
    # Columns that vary among `probed_rows` rows. Rows with more seldom lie near a few axes, so
    # those are not even computed. Nor are they for more than `max_columns` columns of any kind.
    max_features: int = 64
    probed_rows: int = 128
    max_columns: int = 2048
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
    # more than the share `proof_share` of the work and `extra_proof_share` of the extra work.
    max_rows: int = 2**17
    proof_share: float = 0.4
    extra_proof_share: float = 0.7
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
    n_rows, has_many = problem.n_rows, problem.most_clusters > TUNING.many_clusters
    work = min(plan.work + plan.row_work * n_rows, TUNING.max_row_work * n_rows)
    work *= TUNING.open_factor if effort == "open" else 1
    extra = TUNING.extra_center_work * problem.most_clusters
    extra += TUNING.extra_row_work * min(n_rows, TUNING.max_extra_rows)
    extra *= has_many * (1 if can_lower(problem) else TUNING.limits_factor)
    mean_cost = solution.objective / problem.weights.sum()
    if (
        _is_wide(problem)
        or first_fit_work(problem) > work + extra
        or not TUNING.min_mean_cost < mean_cost < TUNING.max_mean_cost
        or not solution.served.any()
    ):
        return None
    frame, costs = _leading_axes(problem, solution, plan, rng)
    extra *= len(costs) <= TUNING.few_axes
    if costs.sum() < plan.kept or first_fit_work(problem) > work + extra:
        return None
    affordable = _affordable_frame(problem, solution, frame, costs, plan, work, extra, rng)
    if affordable is None:
        return None
    stages = _Stages(problem, affordable, incumbent, effort, work, extra, rng)
    with suppress(OverflowError):  # The box search refuses values near the end of float64's range.
        stages.run()
    return stages.best


def _is_wide(problem: Problem) -> bool:
    """Tell whether too many columns vary."""
    n_columns = problem.geometry.X.shape[1]
    if not TUNING.max_features < n_columns <= TUNING.max_columns:
        return n_columns > TUNING.max_columns
    rows = np.arange(0, problem.n_rows, max(problem.n_rows // TUNING.probed_rows, 1))
    points = problem.geometry.at(rows)
    return int((points != points[0]).any(axis=0).sum()) > TUNING.max_features


def _leading_axes(
    problem: Problem, solution: Solution, plan: Plan, rng: np.random.Generator
) -> tuple[Frame, Floats]:
    """Return the leading principal axes, and the share of the cost along each."""
    frame, scatter, costs = principal_frame(problem, solution, rng)
    n_wide = np.sum(scatter > TUNING.axis_loss * plan.tolerance)
    n_axes = int(np.clip(n_wide, 1, plan.n_axes))
    shares = costs / costs.sum() if costs.any() else np.ones(len(costs))
    return replace(frame, axes=frame.axes[:, :n_axes].copy()), shares[:n_axes]


def _affordable_frame(
    problem: Problem,
    solution: Solution,
    frame: Frame,
    costs: Floats,
    plan: Plan,
    work: float,
    extra: float,
    rng: np.random.Generator,
) -> Frame | None:
    """Return the frame, with a grid if the rows are too many to prove, or None if none helps."""
    mean_cost = solution.objective / problem.weights.sum()
    row_work = _row_work(costs, frame.into(solution.centers), mean_cost)
    max_work, for_proof = work + extra, TUNING.proof_share * work + TUNING.extra_proof_share * extra
    max_rows = int(min(for_proof / row_work, TUNING.max_rows))
    # A grid would lose the size limits.
    keeps_limits = not can_lower(problem) and problem.n_rows * row_work <= max_work
    if problem.n_rows <= max_rows or keeps_limits:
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
        work: float,
        extra: float,
        rng: np.random.Generator,
    ) -> None:
        self.image = frame.image(problem)
        self.problem, self.cost = self.image.problem, incumbent.solution.objective
        self.frame, self.incumbent, self.effort, self.rng = frame, incumbent, effort, rng
        self.best: Bound | None = None
        self.max_work, self.is_rough = work + extra, extra > 0 and effort == "auto"
        self.lowers = can_lower(self.problem) and problem.most_clusters > TUNING.many_clusters
        # `proof_work` is what the next proof is expected to take.
        self.spent, self.proof_work, self.first_seconds = 0.0, 0.0, time_left()

    @property
    def value(self) -> float:
        """The best bound so far."""
        return self.best.value if self.best else 0.0

    @property
    def work_left(self) -> float:
        """The work that the effort still pays for, and that fits the time at the speed so far."""
        return min(self.max_work - self.spent, self._work_in_time())

    def _work_in_time(self) -> float:
        seconds = time_left()
        if not (self.spent > 0 and seconds < self.first_seconds < math.inf):
            return math.inf
        return TUNING.time_margin * seconds * self.spent / (self.first_seconds - seconds)

    def run(self) -> None:
        """Run the stages that the work pays for, and leave the best bound in `best`."""
        pool, smoothing, last = self._first_pool(), TUNING.first_smoothing, -np.inf
        fit_work = self._fit(pool, smoothing)
        if not self._can_prove(pool):
            return
        if self.effort == "open":
            self._run_open(pool, smoothing, fit_work)
            return
        for stages_left in reversed(range(TUNING.max_stages)):
            gain = self._level(pool)
            estimate = self.image.bound(pool.prices(), gain)
            # Each stage adds `stage_factor` times less, so this is about what all others will add.
            to_come = abs(estimate - last) / (TUNING.stage_factor - 1)
            progress = min(to_come, self.incumbent.solution.objective - estimate)
            is_settled = estimate > 0 and progress < self._negligible(estimate)
            is_last = stages_left == 0 or not self._can_pay(fit_work)
            has_missed = False
            if is_settled or is_last or self.proof_work < fit_work:
                share = 1.0 if self.is_rough else TUNING.proof_slack
                has_missed = self._prove(pool, gain, share * self._negligible(estimate))
                # The estimate does not know what lowering prices costs.
                lost = (estimate - self.value) / self.cost
                is_settled &= not (self.lowers and lost > 2 * TUNING.max_rough_loss)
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

    def _run_open(self, pool: Pool, smoothing: float, fit_work: float) -> None:
        """Prove every stage, until the goal is reached, the bound stalls or the time is up."""
        self.max_work, n_stalled = math.inf, 0
        least = TUNING.plans["open"].tolerance * self.cost
        for _ in range(TUNING.max_stages):
            gain, before = self._level(pool), self.value
            estimate = self.image.bound(pool.prices(), gain)
            rise = min(estimate - before, TUNING.max_gap * self.cost)
            loss = TUNING.open_slack * rise * min(self.proof_work / fit_work, 1.0)
            spare = min(estimate - self.incumbent.goal, rise)
            if rise > 0:
                self._prove(pool, gain, max(loss, TUNING.proof_slack * max(least, spare)))
                self.proof_work *= TUNING.open_growth
            n_stalled = n_stalled + 1 if 0 < self.value < before + least else 0
            if self.value >= self.incumbent.goal or n_stalled > 1 or not self._can_pay(0.0):
                return
            pool, smoothing = self._refined(pool, 0.0), smoothing / TUNING.stage_factor
            fit_work = self._fit(pool, smoothing)
            self._offer(pool)

    def _level(self, pool: Pool) -> float:
        """Return the gain that a proof aims at. Sites that gain more have their prices lowered."""
        return pool.typical_gain() if self.lowers else pool.largest_gain()

    def _negligible(self, bound: float) -> float:
        """Return the rise of `bound` that is not worth more work. It grows as work runs out."""
        gap = min(self.incumbent.solution.objective - bound, TUNING.max_gap * self.cost)
        spent = self.spent / (self.spent + max(self.work_left, 0.0))
        tolerance = TUNING.plans[self.effort].tolerance
        if self.is_rough:
            loss = TUNING.rough_loss * self.proof_work / self.max_work
            tolerance = max(tolerance, min(loss, TUNING.max_rough_loss))
        return max(tolerance * self.cost, TUNING.late_tolerance * spent * gap)

    def _can_pay(self, fit_work: float) -> bool:
        """Tell whether there is work and time for another such fit, and a proof after it."""
        return self.work_left > self.proof_work + fit_work and not out_of_time()

    def _first_pool(self) -> Pool:
        problem, centers = self.problem, self.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, problem.without_limits().evaluate(centers), self.cost)
        n_sites = TUNING.sites_per_center * problem.n_clusters + TUNING.extra_sites
        rows = draw(problem.weights * prices, n_sites, self.rng)
        sites = np.concatenate([centers, problem.geometry.X[rows]])
        coreset = RowCoreset.of(problem, first_cells(problem), self.rng)
        return Pool(coreset, self.cost, prices, sites, centers)

    def _refined(self, pool: Pool, fit_work: float) -> Pool:
        """Return a pool on more cells, if there are rows and work to spare for it."""
        n_rows, n_cells = self.problem.n_rows, pool.coreset.cells.n_rows
        work = TUNING.setup_work * n_rows + TUNING.stage_factor * fit_work / 2
        if n_cells == n_rows or not self._can_pay(work):
            return pool
        self.spent += TUNING.setup_work * n_rows
        coreset = RowCoreset.of(self.problem, TUNING.stage_factor * n_cells, self.rng)
        centers = self.frame.into(self.incumbent.solution.centers)
        return Pool(coreset, self.cost, pool.prices(), pool.sites, centers)

    def _fit(self, pool: Pool, smoothing: float) -> float:
        work = pool.fit(smoothing, TUNING.fit_share * (self.work_left - self.proof_work), self.rng)
        self.spent += work
        return work

    def _can_prove(self, pool: Pool) -> bool:
        """Try the box search on the cells, to tell what it will take on all rows."""
        cells = pool.coreset.cells
        prices, share = pool.coreset.means(pool.prices()), cells.n_rows / self.problem.n_rows
        cells = replace(cells, constraint=cells.constraint.scaled(share))
        max_work = share * self.work_left / (1 + share)
        loss = TUNING.max_rough_loss if self.is_rough else TUNING.trial_slack
        slack = loss * self.cost / cells.n_clusters
        level = self._level(pool) + slack
        if max_work <= 0:
            return False
        proven = largest_gain(
            cells, prices - pool.variances, level, slack, max_work, lowers=self.lowers
        )
        self.spent += proven.work
        self.proof_work = proven.work / share + TUNING.setup_work * self.problem.n_rows
        return proven.work < max_work

    def _prove(self, pool: Pool, gain: float, loss: float) -> bool:
        """Prove the pool's prices. Tell whether that found sites which the pool should have had.

        The proof aims at `gain`. To finish sooner, it may give away `loss` of the bound.
        """
        problem, best = self.problem, self.value
        prices, known = pool.prices(), pool.largest_gain()
        estimate = self.image.bound(prices, gain)
        slack = loss / problem.n_clusters
        # At this level the bound would be no better than the best so far.
        useless = gain + (estimate - best) / problem.n_clusters
        max_work = max(TUNING.overrun * self.work_left, TUNING.proof_overrun * self.proof_work)
        proven = largest_gain(problem, prices, gain + slack, slack, max_work, useless, self.lowers)
        prices, self.proof_work = proven.prices, proven.work + TUNING.setup_work * problem.n_rows
        self.spent += self.proof_work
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
