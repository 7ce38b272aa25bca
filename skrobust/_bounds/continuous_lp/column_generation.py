"""The continuous LP bound for free centres in few dimensions, by column generation.

The LP has a column for every possible cluster. Prices are fitted against a pool of sites, and the
box search solves the pricing problem, which both proves the bound and finds sites that the pool
lacks.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import rounds
from skrobust._bounds.continuous_lp import planning, pricing
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.planning import Plan
from skrobust._bounds.continuous_lp.pool import Pool
from skrobust._bounds.continuous_lp.pricing import VISIT_WORK
from skrobust._bounds.continuous_lp.tree import Tree
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.rounding import far_apart
from skrobust._kernels.bounds.smooth import TILE_ROWS
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw
from skrobust._proofs.means.boxes import can_lower, largest_gain
from skrobust._proofs.means.continuous import ContinuousProof
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import out_of_time
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The share of the gap that is negligible if the work is running out, and of a rise if its
    # proof takes longer than its fit.
    slack: float = 0.2
    # A rough proof gives away at most this share of the cost, and so does its trial. Any other
    # trial gives away the share `slack` of that.
    rough_loss: float = 0.04
    # The most work of a trial for each cell, so that a tiny problem gets less than a large one.
    max_cell_work: float = 2e8


TUNING = Tuning()


def steps(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bound of each stage that `effort` pays for."""
    if (plan := planning.plan_for(problem, incumbent, effort, rng)) is not None:
        # The box search refuses values near the end of float64, and may run out of time.
        with suppress(OverflowError, TimeoutError):
            yield from Stages(problem, plan, incumbent, effort, rng)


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
    """Fit prices in stages, and yield their bound whenever a proof on all rows is worth its work.

    Each stage has less smoothing and a finer coreset than the one before. Under the effort "open"
    every stage is proven, and a tree follows.
    """

    def __init__(
        self,
        problem: Problem[Means],
        plan: Plan,
        incumbent: Incumbent,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.plan, self.allowance, self.image = plan, plan.allowance, plan.frame.image(problem)
        self.problem, self.cost = self.image.problem, incumbent.solution.objective
        self.incumbent, self.effort, self.rng = incumbent, effort, rng
        self.lowers = can_lower(self.problem) and plan.has_many
        self.setup_work = planning.TUNING.row_work * self.problem.n_rows
        # The work that the last fit took, and that the next proof is expected to take.
        self.fit_work, self.proof_work = 0.0, 0.0
        self.value = 0.0
        self.proof: ContinuousProof | None = None

    def __iter__(self) -> Iterator[Bound]:
        pool, smoothing, last = self._first_pool(), pricing.TUNING.first_smoothing, -math.inf
        self._fit(pool, smoothing)
        if not self._can_prove(pool):
            return
        is_open, factor = self.effort == "open", pricing.TUNING.stage_factor
        while True:
            gain = self._level(pool)
            estimate = pricing.estimate(self.image, pool, gain)
            # Each stage adds `factor` times less, so this is about what all others will add. Two
            # estimates may agree by chance, but the smoothing loses something even then.
            to_come = max(abs(estimate - last), smoothing * self.cost / factor) / (factor - 1)
            progress = min(to_come, self.incumbent.solution.objective - estimate)
            is_settled = estimate > 0 and progress < self._negligible(estimate)
            is_last = smoothing < pricing.TUNING.min_smoothing or not self._can_pay(self.fit_work)
            has_missed = False
            if is_settled or is_last or is_open or self.proof_work < self.fit_work:
                has_missed = self._prove(pool, gain, self._loss(estimate))
                if self.proof is not None:
                    yield Bound(self.value, self.proof)
                if self.lowers:  # The estimate does not know what lowering prices costs.
                    gap = (
                        self.cost - self.value - self.plan.is_rough * TUNING.rough_loss * self.cost
                    )
                    is_settled &= min(to_come, gap) < self._negligible(estimate)
                if is_last or not self._can_pay(self.fit_work) or (is_settled and not has_missed):
                    break
            if not (is_settled and has_missed):
                pool, smoothing, last = self._refined(pool, factor), smoothing / factor, estimate
            self._fit(pool, smoothing)
            self._offer(pool)
        if is_open and self.proof is not None and self.plan.is_exact and self._can_pay(0.0):
            yield Tree(self.image, self.proof, pool.sites, self.incumbent, self.rng).run()

    def _level(self, pool: Pool) -> float:
        """Return the gain that a proof aims at. Sites that gain more have their prices lowered."""
        return pool.typical_gain() if self.lowers else pool.largest_gain()

    def _negligible(self, bound: float) -> float:
        """Return the rise of `bound` that is not worth more work. It grows as work runs out."""
        gap = min(self.incumbent.solution.objective - bound, rounds.TUNING.max_gap * self.cost)
        spent, tolerance = self.allowance.spent, self.plan.tolerance
        if self.plan.is_rough:
            loss = TUNING.slack * self.proof_work / self.allowance.granted
            tolerance = max(tolerance, min(loss, TUNING.rough_loss))
        used = spent / (spent + max(self.allowance.left, 0.0))
        return max(tolerance * self.cost, TUNING.slack * used * gap)

    def _loss(self, estimate: float) -> float:
        """Return what a proof may give away of its estimate, to finish sooner."""
        loss = self._negligible(estimate) / (1 if self.plan.is_rough else 2)
        if self.effort != "open":
            return loss
        rise = min(estimate - self.value, rounds.TUNING.max_gap * self.cost)
        spare = min(estimate - self.incumbent.goal, rise)
        return max(loss, spare / 2, TUNING.slack * rise * min(self.proof_work / self.fit_work, 1.0))

    def _can_pay(self, work: float) -> bool:
        """Tell whether there is allowance for some work, and for a proof after it."""
        return self.allowance.covers(work + self.proof_work)

    def _pool(self, n_cells: int, prices: Floats, sites: Floats) -> Pool:
        coreset = RowCoreset.of(self.problem, n_cells, self.rng)
        centers = self.plan.frame.into(self.incumbent.solution.centers)
        regions = Regions.none(centers.shape[1])
        return Pool(coreset, self.cost, prices, sites, centers, regions, np.empty(0))

    def _first_pool(self) -> Pool:
        problem, centers = self.problem, self.plan.frame.into(self.incumbent.solution.centers)
        prices = _first_prices(problem, problem.nearest(centers), self.cost)
        rows = draw(problem.weights * prices, self.plan.n_cells // TILE_ROWS, self.rng)
        sites = np.concatenate([centers, problem.geometry.X[rows]])
        return self._pool(self.plan.n_cells, prices, sites)

    def _refined(self, pool: Pool, factor: int) -> Pool:
        """Return a pool on `factor` times the cells, if there are rows and work to spare for it."""
        n_cells, work = pool.coreset.cells.n_rows, factor * self.fit_work / 2
        if n_cells == self.problem.n_rows or not self._can_pay(self.setup_work + work):
            return pool
        self.allowance.spent += self.setup_work
        return self._pool(factor * n_cells, pool.prices(), pool.sites)

    def _fit(self, pool: Pool, smoothing: float) -> None:
        """Fit the prices with at most half of the spare work, which leaves some for later."""
        self.fit_work = pool.fit(smoothing, (self.allowance.left - self.proof_work) / 2, self.rng)
        self.allowance.spent += self.fit_work

    def _can_prove(self, pool: Pool) -> bool:
        """Try the box search on the cells, to tell what it will take on all rows."""
        cells = pool.coreset.cells
        prices, share = pool.coreset.means(pool.prices()), cells.n_rows / self.problem.n_rows
        cells = replace(cells, limits=cells.limits.scaled(share))
        max_work = min(
            share * self.allowance.left / (1 + share), TUNING.max_cell_work * cells.n_rows
        )
        if max_work <= 0:
            return False
        loss = TUNING.rough_loss * (1.0 if self.plan.is_rough else TUNING.slack)
        slack, prices = loss * self.cost / cells.n_clusters, prices - pool.variances
        level, max_visits = self._level(pool) + slack, max_work / VISIT_WORK
        visits = largest_gain(cells, prices, level, slack, max_visits, lowers=self.lowers).work
        self.allowance.spent += VISIT_WORK * visits
        self.proof_work = VISIT_WORK * visits / share + self.setup_work
        return visits < max_visits

    def _prove(self, pool: Pool, gain: float, loss: float) -> bool:
        """Prove the pool's prices. Tell whether that found sites which the pool should have had."""
        overrun = planning.TUNING.overrun
        max_work = overrun * (max(self.allowance.left, 0.0) + overrun * self.proof_work)
        proven = pricing.prove(self.image, pool, gain, loss, self.value, max_work, self.lowers)
        prices, _, level, visits = proven.duals
        self.proof_work = VISIT_WORK * visits + self.setup_work
        self.allowance.spent += self.proof_work
        if proven.value > self.value:
            self.value = proven.value
            self.proof = ContinuousProof(self.plan.frame, prices, level, visits)
        return proven.has_missed

    def _offer(self, pool: Pool) -> None:
        """Round the fractional solution to centres, and offer them to the incumbent.

        Polishing takes time, so "auto" offers them only if they already beat the incumbent's
        centres.
        """
        cells, frame = pool.coreset.cells, self.plan.frame
        if self.incumbent.polish is None or out_of_time():
            return
        centers = far_apart(cells.geometry, *pool.open_sites()[:2], cells.n_clusters)
        if self.effort == "auto":
            known = frame.into(self.incumbent.solution.centers)
            if not cells.limits.rows_are_divisible:
                return
            if assign(cells, centers).objective >= assign(cells, known).objective:
                return
        self.incumbent.offer(frame.out_of(centers))
