"""Fit prices with less and less smoothing, and prove them when that is worth its work."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.continuous_lp import planning
from skrobust._bounds.continuous_lp.coreset import RowCoreset, first_cells
from skrobust._bounds.continuous_lp.planning import Allowance
from skrobust._bounds.continuous_lp.pool import Pool
from skrobust._bounds.continuous_lp.tree import Tree
from skrobust._bounds.proof import (
    Bound,
    Effort,
    Incumbent,
)
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw
from skrobust._proofs.means.boxes import can_lower, largest_gain
from skrobust._proofs.means.continuous import ContinuousProof
from skrobust._runtime import out_of_time, time_left
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # A rough proof gives away the share `rough_loss` of the cost, times
    # the share of the work that it takes, but at most `max_rough_loss`, as does its trial.
    rough_loss: float = 0.2
    max_rough_loss: float = 0.04
    # "open" proves every stage. A slow proof gives away the share `open_slack` of the rise that
    # it aims at, so each is finer than the last, and should take `open_growth` times its work.
    open_slack: float = 0.2
    open_growth: float = 1.5
    # The share of the time left that is planned with, since the speed varies.
    time_margin: float = 0.8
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


TUNING = Tuning()


def _first_prices(problem: Problem[Means], solution: Solution, cost: float) -> Floats:
    """Return prices at which each cluster gains what one more centre would save.

    That saving is estimated as on uniform data, where the cost falls as k to the power -2 / d.
    """
    caps = problem.caps(solution.costs)
    costs, labels = np.minimum(solution.costs, caps), solution.labels
    gain = 2 / problem.geometry.X.shape[1] * cost / problem.n_clusters
    totals = np.bincount(labels, problem.weights * costs) + gain
    return np.clip(totals[labels] / np.bincount(labels, problem.weights)[labels], costs, caps)


class Stages:
    """Fit prices in stages, and prove them on all rows.

    Each stage has less smoothing and a finer coreset than the one before.
    """

    def __init__(
        self,
        problem: Problem[Means],
        allowance: Allowance,
        incumbent: Incumbent,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.allowance, self.frame = allowance, allowance.frame
        self.image = self.frame.image(problem)
        self.problem, self.cost = self.image.problem, incumbent.solution.objective
        self.incumbent, self.effort, self.rng = incumbent, effort, rng
        self.best: Bound | None = None
        self.max_work, self.is_rough = allowance.work, allowance.is_rough
        self.lowers = can_lower(self.problem) and allowance.has_many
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
            self._branch(self._run_open(pool, smoothing, fit_work))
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

    def _run_open(self, pool: Pool, smoothing: float, fit_work: float) -> Pool:
        """Prove every stage, until the goal is reached, the bound stalls or the time is up."""
        self.max_work, n_stalled = math.inf, 0
        least = self.allowance.tolerance * self.cost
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
                break
            pool, smoothing = self._refined(pool, 0.0), smoothing / TUNING.stage_factor
            fit_work = self._fit(pool, smoothing)
            self._offer(pool)
        return pool

    def _branch(self, pool: Pool) -> None:
        """Leave the rest of the gap to a tree, if that can close it."""
        root = self.best and self.best.proof
        is_wanted = self.allowance.is_exact and self.value < self.incumbent.goal
        if isinstance(root, ContinuousProof) and is_wanted and self._can_pay(0.0):
            self.best = Tree(self.image, root, pool.sites, self.incumbent, self.rng).run()

    def _level(self, pool: Pool) -> float:
        """Return the gain that a proof aims at. Sites that gain more have their prices lowered."""
        return pool.typical_gain() if self.lowers else pool.largest_gain()

    def _negligible(self, bound: float) -> float:
        """Return the rise of `bound` that is not worth more work. It grows as work runs out."""
        gap = min(self.incumbent.solution.objective - bound, TUNING.max_gap * self.cost)
        spent = self.spent / (self.spent + max(self.work_left, 0.0))
        tolerance = self.allowance.tolerance
        if self.is_rough:
            loss = TUNING.rough_loss * self.proof_work / self.max_work
            tolerance = max(tolerance, min(loss, TUNING.max_rough_loss))
        return max(tolerance * self.cost, TUNING.late_tolerance * spent * gap)

    def _can_pay(self, fit_work: float) -> bool:
        """Tell whether there is work and time for another such fit, and a proof after it."""
        return self.work_left > self.proof_work + fit_work and not out_of_time()

    def _first_pool(self) -> Pool:
        problem, centers = self.problem, self.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, assign(problem.without_limits(), centers), self.cost)
        n_sites = TUNING.sites_per_center * problem.n_clusters + TUNING.extra_sites
        rows = draw(problem.weights * prices, n_sites, self.rng)
        sites = np.concatenate([centers, problem.geometry.X[rows]])
        coreset = RowCoreset.of(problem, first_cells(problem), self.rng)
        return Pool(coreset, self.cost, prices, sites, centers)

    def _refined(self, pool: Pool, fit_work: float) -> Pool:
        """Return a pool on more cells, if there are rows and work to spare for it."""
        n_rows, n_cells = self.problem.n_rows, pool.coreset.cells.n_rows
        work = planning.TUNING.setup_work * n_rows + TUNING.stage_factor * fit_work / 2
        if n_cells == n_rows or not self._can_pay(work):
            return pool
        self.spent += planning.TUNING.setup_work * n_rows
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
        cells = replace(cells, limits=cells.limits.scaled(share))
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
        self.proof_work = proven.work / share + planning.TUNING.setup_work * self.problem.n_rows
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
        prices, self.proof_work = (
            proven.prices,
            proven.work + planning.TUNING.setup_work * problem.n_rows,
        )
        self.spent += self.proof_work
        value = self.image.bound(prices, proven.level)
        if value > best:
            proof = ContinuousProof(self.frame, prices, max(proven.level, 0.0), proven.work)
            self.best = Bound(value, proof)
            self.incumbent.report("continuous", value)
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
            if not cells.limits.rows_are_divisible:
                return
            known = self.frame.into(self.incumbent.solution.centers)
            if assign(cells, centers).objective >= assign(cells, known).objective:
                return
        self.incumbent.offer(self.frame.out_of(centers))
