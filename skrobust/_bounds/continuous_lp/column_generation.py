"""The continuous LP bound for free centres in few dimensions, by column generation.

The LP has a column for every possible cluster. Prices are fitted against a pool of sites, and the
box search solves the pricing problem, which both proves the bound and finds sites that the pool
lacks.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import rounds
from skrobust._bounds.continuous_lp import planning, pricing
from skrobust._bounds.continuous_lp.coreset import RowCoreset
from skrobust._bounds.continuous_lp.planning import Plan
from skrobust._bounds.continuous_lp.pool import Pool
from skrobust._bounds.continuous_lp.pricing import SETUP_WORK, VISIT_WORK, Forecast
from skrobust._bounds.continuous_lp.tree import Tree
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.rounding import far_apart
from skrobust._kernels.bounds.smooth import TILE_ROWS
from skrobust._model import Means, Problem, Solution
from skrobust._model.sampling import draw
from skrobust._proofs.means.boxes import can_lower
from skrobust._proofs.means.continuous import ContinuousProof
from skrobust._proofs.means.regions import Regions
from skrobust._runtime import out_of_time, time_share
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The share of a gap that is negligible beside it.
    slack: float = 0.2
    # A proof that is cut short is nearly worthless, so it may take this many times its work.
    overrun: int = 4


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
    """Fit prices in stages, and prove them as tightly as the work allows.

    Each stage has less smoothing and a finer coreset than the one before. An effort of fixed work
    proves only a stage that should be its last. The effort "open" proves each, and a tree follows.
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
        self.nearest = self.problem.nearest(plan.frame.into(incumbent.solution.centers))
        self.forecast, self.n_cells, self.fit_work = plan.forecast, plan.n_cells, 0.0
        self.setup_work = SETUP_WORK * self.problem.n_rows
        self.max_loss = planning.TUNING.max_loss[effort]
        self.smoothing, self.value = pricing.TUNING.first_smoothing, 0.0
        self.proof: ContinuousProof | None = None

    def __iter__(self) -> Iterator[Bound]:
        pool, last, is_open = self._first_pool(), -math.inf, self.effort == "open"
        factor, tolerance = pricing.TUNING.stage_factor, rounds.TUNING.tolerance[self.effort]
        self._fit(pool)
        while True:
            estimate = pricing.estimate(self.image, pool, pool.largest_gain())
            # Where much work has left a wide gap, gains are flat, and a fine proof is very slow.
            used = self.allowance.spent / (self.allowance.spent + max(self.allowance.left, 0.0))
            gap = min(self.cost - estimate, rounds.TUNING.max_gap * self.cost)
            loss = max(self._loss(self._for_proof()), TUNING.slack * used * gap / 2)
            # Each stage adds `factor` times less, so this is about what all others will add. Two
            # estimates may agree by chance, but the smoothing loses something even then.
            to_come = max(abs(estimate - last), self.smoothing * self.cost / factor) / (factor - 1)
            enough = self.incumbent.solution.objective * (1 - self.plan.enough)
            negligible = max(TUNING.slack * loss, tolerance * self.cost)
            is_settled = estimate - loss > enough or (estimate > 0 and to_come < negligible)
            is_final = is_settled or self._is_last()
            if is_final or is_open:
                early = min(self._loss(self._for_step()), rounds.TUNING.max_gap * self.cost)
                self._prove(pool, loss if is_final else max(loss, early))
                if self.proof is not None:
                    yield Bound(self.value, self.proof)
                # A proof falls short of its estimate if it meets sites that the pool lacked.
                is_settled &= self.value >= min(estimate - loss - negligible, enough)
                if is_settled or self._is_last():
                    break
            if self._growth() >= 1 and not pool.is_cut_short:  # Otherwise this stage goes on.
                pool, self.smoothing, last = self._refined(pool), self.smoothing / factor, estimate
            self._fit(pool)
            self._offer(pool)
        if is_open and self.proof is not None and self.plan.is_exact and self._growth() >= 1:
            yield Tree(self.image, self.proof, pool.sites, self.incumbent, self.rng).run()

    def _for_step(self) -> float:
        """Return the most work of a fit or an early proof, so that other methods get their turn."""
        return max(2 * self.allowance.spent, rounds.default_work(self.problem))

    def _for_proof(self) -> float:
        """Return the most work that a proof should take, if it started now."""
        left, share = self.allowance.left, planning.TUNING.proof_share
        return share * left if self.effort == "open" else max(left, share * self.allowance.granted)

    def _loss(self, work: float) -> float:
        """Return what a proof should give away if it may take some work.

        That is no less than a share of what the smoothing loses anyway.
        """
        loss = min(self.forecast.loss(work / self.problem.n_rows), self.max_loss)
        return self.cost * max(loss, TUNING.slack * self.smoothing)

    def _spare(self) -> float:
        """Return the work that is left for fits, after that of a proof."""
        left, share = self.allowance.left, planning.TUNING.proof_share
        work = self.problem.n_rows * self.forecast.work(TUNING.slack * self.smoothing)
        if self.effort == "open":
            return left - min(work / share, share * left)
        return left - min(work, share * self.allowance.granted)

    def _growth(self) -> float:
        """Return how many times the work of the last fit is left for another."""
        return (self._spare() - self.setup_work) / self.fit_work

    def _is_last(self) -> bool:
        """Tell whether no fit can follow. The effort "open" also takes a part of one."""
        least = 1 / pricing.TUNING.stage_factor if self.effort == "open" else 1
        return self.smoothing < pricing.TUNING.min_smoothing or self._growth() < least

    def _pool(self, prices: Floats, sites: Floats) -> Pool:
        coreset = RowCoreset.of(self.problem, self.nearest.labels, self.n_cells)
        centers = self.plan.frame.into(self.incumbent.solution.centers)
        regions = Regions.none(centers.shape[1])
        return Pool(coreset, self.cost, prices, sites, centers, regions, np.empty(0))

    def _first_pool(self) -> Pool:
        prices = _first_prices(self.problem, self.nearest, self.cost)
        rows = draw(self.problem.weights * prices, self.n_cells // TILE_ROWS, self.rng)
        sites = np.concatenate([self.nearest.centers, self.problem.geometry.X[rows]])
        return self._pool(prices, sites)

    def _refined(self, pool: Pool) -> Pool:
        """Return a pool on as many more cells as the next fit can pay for."""
        if self.n_cells >= self.problem.n_rows:
            return pool
        self.n_cells = int(self.n_cells * min(self._growth(), pricing.TUNING.stage_factor))
        self.allowance.spent += self.setup_work
        return self._pool(pool.prices(), pool.sites)

    def _fit(self, pool: Pool) -> None:
        # Where a wider gap is enough, the next stage or the proof mends what a short fit leaves.
        negligible = (self.plan.enough - rounds.TUNING.tolerance[self.effort]) * self.cost
        work = min(self._spare(), self._for_step() if self.effort == "open" else math.inf)
        # The work of a large pool is slow, so the clock also keeps some time for the proof.
        with time_share(planning.TUNING.proof_share):
            self.fit_work = pool.fit(self.smoothing, work, self.rng, negligible=negligible)
        self.allowance.spent += self.fit_work

    def _prove(self, pool: Pool, loss: float) -> None:
        """Prove the pool's prices, and keep the proof if it is the best so far.

        Where prices can be lowered, it aims at the gain of a typical site, not at the best one's.
        """
        lowers, n_rows = can_lower(self.problem), self.problem.n_rows
        gain = pool.typical_gain() if lowers else pool.largest_gain()
        work = max(self.allowance.left / 2, n_rows * self.forecast.work(loss / self.cost))
        proven = pricing.prove(
            self.image, pool, gain, loss, self.value, TUNING.overrun * work, lowers
        )
        prices, _, level, visits = proven.duals
        lost = self.problem.n_clusters * max(level - gain, 0.0) / self.cost
        self.forecast = Forecast.after(visits / n_rows, min(lost, self.max_loss))
        self.allowance.spent += VISIT_WORK * visits + self.setup_work
        if proven.value > self.value:
            self.value = proven.value
            self.proof = ContinuousProof(self.plan.frame, prices, level, visits)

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
