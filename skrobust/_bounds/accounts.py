"""When the rows of a stream are priced, and which of the prices are kept.

There are two ways to price. All cells can be priced afresh, which works in any order of the rows,
and loses little if the cells are tight. Or new rows are gathered, priced together and added to the
ledger, which works in any dimension, if they resemble the whole stream. The cells are priced
whenever the bound falls behind, and the better of the two ledgers is kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds import stream
from skrobust._bounds.stream import Ledger
from skrobust._coresets.summary import Summary
from skrobust._data.stream import CellProblem
from skrobust._model import Solution, Space
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # The cells are priced once the weight has grown by this factor since the last time, and the
    # ledger's share of the cost has fallen by it. A fall by its square does not wait for growth.
    growth: float = 1.28
    # All is tuned anew once the weight has grown, or the cost has changed, by this factor.
    renewal: float = 4.0
    # New rows are not priced while the cells' spread is below this share of the cost. Prices of
    # cells then lose under a third, and take far less time.
    tight_cells: float = 0.02
    # If new rows prove less than this share of their cost, no more are priced until the renewal.
    min_share: float = 0.1
    # The share of what the means cost that their prices seldom exceed.
    typical_best: float = 0.8


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Accounts:
    """A ledger, with the rows that are yet to enter it.

    Attributes
    ----------
    row_ratio, cell_ratio : the opening costs for new rows and for cells, as `stream.priced` has
        them, or None if they are to be sought. At 0 new rows are not priced.
    last_weight, last_share : the total weight, and the ledger's share of the cost, when the cells
        were last priced.
    tuned_weight, tuned_cost : the total weight, and the cost of a unit of it, at the last renewal.
    """

    ledger: Ledger | None = None
    waiting: Summary | None = None
    row_ratio: float | None = None
    cell_ratio: float | None = None
    last_weight: float = 0.0
    last_share: float = 0.0
    tuned_weight: float = 0.0
    tuned_cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Audit:
    """The problem of a stream as it stands, and its solution, against which accounts are kept."""

    space: Space
    problem: CellProblem
    solution: Solution
    fixed: Floats

    @property
    def terms(self) -> tuple[int, float, float, Floats]:
        """The arguments for the `value` of a ledger."""
        problem = self.problem
        return problem.n_clusters, problem.penalty, problem.outline.budget, self.fixed

    def updated(
        self, accounts: Accounts, batch: Summary, cells: Summary, rng: np.random.Generator
    ) -> tuple[Accounts, float]:
        """Return the accounts after a batch, and their bound. `cells` are the reduced ones."""
        whole, cost = self.problem.of_means, self.solution.objective
        if cost == 0:
            return accounts, self._value(accounts.ledger)
        weight, factor, tuned = whole.total_weight, TUNING.renewal, accounts.tuned_cost
        cap = whole.limits.outlier_price(whole.weights, self.solution.costs)
        is_alike = tuned / factor < cost / weight < tuned * factor
        if weight >= factor * accounts.tuned_weight or not is_alike:
            accounts = Accounts(accounts.ledger, accounts.waiting)
            accounts = replace(accounts, tuned_weight=weight, tuned_cost=cost / weight)
        spread, most = self._reach_of_cells()
        if accounts.row_ratio != 0 and spread > TUNING.tight_cells * cost:
            accounts = self._with_batch(accounts, batch, cap, rng)
        bound = self._value(accounts.ledger)
        # The rows that wait will add their part, unless the cells' prices replace the ledger.
        waiting = 0.0 if accounts.waiting is None else float(accounts.waiting.weights.sum())
        expected = bound * weight / max(weight - waiting, 0.1 * weight)
        has_grown = weight >= TUNING.growth * accounts.last_weight
        least = accounts.last_share * cost / TUNING.growth ** (1 if has_grown else 2)
        if not (expected < least or (has_grown and least == 0)):
            return accounts, bound
        if most > expected:
            # The reduced cells are quicker to price, but rows that are all at hand lose nothing.
            known = self._narrow(cells) if spread > 0 else self.problem.cells
            fresh, ratio = self._priced_cells(known.known(), cap, accounts.cell_ratio, rng)
            accounts = replace(accounts, cell_ratio=ratio)
            if (value := self._value(fresh)) >= expected:
                accounts = replace(accounts, ledger=fresh, waiting=None)
                bound = expected = value
        return replace(accounts, last_weight=weight, last_share=expected / cost), bound

    def _narrow(self, cells: Summary) -> Summary:
        return cells.with_means(self.space.narrow(cells.means))

    def _priced_cells(
        self, cells: Summary, cap: float, ratio: float | None, rng: np.random.Generator
    ) -> tuple[Ledger, float]:
        problem = replace(self.problem, cells=cells)
        solution, size = problem.evaluate(self.solution.centers), 2 * stream.part_size(problem)
        return stream.priced(problem, solution, cap, self.fixed, ratio, size, rng)

    def _value(self, ledger: Ledger | None) -> float:
        return 0.0 if ledger is None else max(ledger.value(*self.terms), 0.0)

    def _with_batch(
        self, accounts: Accounts, batch: Summary, cap: float, rng: np.random.Generator
    ) -> Accounts:
        waiting = batch if accounts.waiting is None else accounts.waiting.joined(batch)
        if len(waiting) < (size := stream.part_size(self.problem)):
            return replace(accounts, waiting=waiting)
        problem = replace(self.problem, cells=self._narrow(waiting))
        solution = problem.evaluate(self.solution.centers)
        new, ratio = stream.priced(
            problem, solution, cap, self.fixed, accounts.row_ratio, size, rng
        )
        # The budget is the whole stream's, so a ledger is judged by what it proves at its price.
        terms = problem.n_clusters, min(problem.penalty, cap), 0.0, self.fixed
        paid = np.minimum(np.minimum(solution.costs, problem.of_means.penalties), cap)
        if (value := new.value(*terms)) <= TUNING.min_share * float(waiting.weights @ paid):
            ratio = 0.0
        ledger = accounts.ledger
        if value > 0:
            ledger = new if ledger is None or ledger.value(*terms) <= 0 else ledger + new
        return replace(accounts, ledger=ledger, waiting=None, row_ratio=ratio)

    def _reach_of_cells(self) -> tuple[float, float]:
        """Return the cost within the cells, and about the most that their prices can prove."""
        problem, solution = self.problem, self.solution
        is_known = np.isfinite(problem.cells.errors)
        served = is_known * solution.served
        spread = float((served * ~problem.is_blank) @ problem.cells.variances)
        spread /= 2 if problem.is_spherical else 1
        cost = float(served @ solution.costs) + solution.objective - solution.inertia
        between = TUNING.typical_best * max(cost - spread, 0.0)
        return spread, max(np.sqrt(between) - np.sqrt(spread), 0.0) ** 2
