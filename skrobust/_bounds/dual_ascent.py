"""Dual ascent by the volume algorithm, which every bound on prices and an oracle shares.

It is a subgradient ascent whose direction is a running average, after Barahona and Anbil, "The
volume algorithm: producing primal solutions with a subgradient method". Here each row's step is in
proportion to its price, and penalties and the budget are met by projection.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from skrobust._bounds.proof import ByEffort
from skrobust._bounds.rounds import Allowance, Patience
from skrobust._model import Problem
from skrobust._model.trimming import costliest
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices

# A subgradient method converges only with step sizes up to this.
MAX_STEP_SIZE = 2.0
# Safeguards, in units of the scales. A shorter step moves no price, and dividing by it could
# overflow. Where the direction nearly vanishes, a step is at most so many times the step size.
MIN_LENGTH, MAX_LENGTH = 1e-100, 30.0


@dataclass(frozen=True)
class Tuning:
    # Steps in a round, and when rounds on a changing pool of columns end.
    n_steps: int = 50
    patience: ByEffort[Patience] = field(
        default=ByEffort(auto=Patience(2, 0.03, warm_up=2), tight=Patience(10, 0.003))
    )
    # Nanoseconds that a step takes besides its pairs: for each row, and for the calls from Python.
    row_work: int = 30
    step_work: int = 60_000
    # The step size is a share of the way to the target. It starts low, since the first prices are
    # good. Another oracle is another function, on which a converged ascent must move again.
    first_step_size: float = 0.1
    restart_step_size: float = 1e-3
    # The step size is multiplied by `growth` after a step that could have gone further, and halved
    # after `max_stalls` steps in a row that did not raise the bound.
    growth: float = 1.1
    max_stalls: int = 5
    # The most share of the newest answer in the running averages (the paper's α).
    max_alpha: float = 0.3
    # A row's scale is its price and this share of a typical one, so that low prices move too.
    low_price: float = 0.3
    # The share of its scale by which a price usually has room to move in a round.
    room: float = 0.25
    # The share of the time left that an ascent keeps for a proof that comes after it.
    proof_share: float = 0.25


TUNING = Tuning()


class Choice(NamedTuple):
    """The clusters that gain the most: their total gain, their sites, and each row's cover."""

    gain: float
    sites: Indices
    cover: Floats


class Oracle(Protocol):
    """Finds the clusters that gain the most, at any prices up to `ceilings`.

    A call takes about `n_pairs` nanoseconds.
    """

    n_sites: int
    n_pairs: int
    ceilings: Floats
    limits_loads: bool

    def choose(self, prices: Floats) -> Choice: ...


def step_work(n_pairs: float, n_rows: int) -> float:
    """Return the work of one step with an oracle of so many pairs."""
    return n_pairs + TUNING.row_work * n_rows + TUNING.step_work


def scales(prices: Floats, mean_cost: float) -> Floats:
    """Return the scale on which each price moves."""
    sizes = np.abs(prices)
    return sizes + TUNING.low_price * (np.median(sizes) + mean_cost) / 2


class Rows(NamedTuple):
    """What an ascent must know of the rows.

    Dropping a row takes its entry of `use` from the budget, and 0 means that it cannot be dropped.
    """

    weights: Floats
    penalties: Floats
    use: Floats
    budget: float

    @classmethod
    def of(cls, problem: Problem) -> "Rows":
        use = problem.limits.budget_use(problem.weights)
        return cls(problem.weights, problem.penalties, use, problem.budget)

    def with_required(self, rows: Indices, n_more: int) -> "Rows":
        """Require that some rows be served, and so many more of the mean weight."""
        weights = np.append(self.weights, np.full(n_more, self.weights.mean()))
        penalties = np.append(self.penalties, np.full(n_more, np.inf))
        use = np.append(self.use, np.zeros(n_more))
        penalties[rows], use[rows] = np.inf, 0.0
        return Rows(weights, penalties, use, self.budget)


class Ascent:
    """An ascent of the bound on prices, in rounds that may each have another oracle.

    It knows the rows' weights, penalties and budget, and leaves sites and their limits to the
    oracle. Its steps are charged to the allowance. For example, on a pool of sites that grows::

        ascent = Ascent(Rows.of(problem), solution.costs)
        for costs in tables:
            floors, ceilings = ascent.room(solution.objective)
            oracle = TableOracle.of(problem, costs, ceilings, floors)
            ascent.climb(oracle, solution.objective, floors)

    Attributes
    ----------
    prices : the best so far. After a round, none exceeds its penalty.
    value : their bound if the oracle's sites were the only ones, with no rounding margin.
    opened : the average opening of each site, which tends to the LP's fractional solution. The
        sites of the last oracle are taken to come first in the next. If they do not, rearrange it.
    step_size : a step's share of the way to the target. It falls as the ascent converges.
    """

    def __init__(self, rows: Rows, prices: Floats, allowance: Allowance | None = None) -> None:
        self._rows, self._allowance = rows, allowance or Allowance(math.inf)
        self.prices, self.value, self.opened = prices, -math.inf, np.zeros(0)
        self.step_size = TUNING.first_step_size
        # A unit of the budget that is spent on a row saves its price times its entry of `_unit`.
        self._droppable = slice(None) if rows.use.all() else np.flatnonzero(rows.use)
        self._use = rows.use[self._droppable]
        self._unit = rows.weights[self._droppable] / self._use
        self._oracle: Oracle | None = None
        self._n_steps = self._stalls = 0
        self._uncovered, self._projected = np.zeros((2, len(prices)))

    def room(self, cost: float) -> tuple[Floats, Floats]:
        """Return floors and ceilings for the next round, near enough to keep its lists short."""
        room = TUNING.room * scales(self.prices, cost / self._rows.weights.sum())
        return self.prices - room, self.prices + room

    def climb(
        self,
        oracle: Oracle,
        target: float,
        floors: Floats | float = -np.inf,
        n_steps: int | None = None,
    ) -> None:
        """Take a round of steps towards `target`, the cost of a solution, or until it is reached.

        Under limits on loads, prices stay above `floors`. Otherwise they stay above zero.
        """
        if oracle is not self._oracle:
            self.switch(oracle)
        if target <= 0:  # No cost is negative, and steps would have no scale.
            return
        floors, weights = floors if oracle.limits_loads else 0.0, self._rows.weights
        scale = scales(self.prices, target / weights.sum())
        metric = weights * scale
        for _ in range(n_steps or TUNING.n_steps):
            if self.value >= target or out_of_time():
                return
            direction, gap = self._uncovered - self._projected, target - self.value
            slope = max(float((metric * direction) @ direction), gap / MAX_LENGTH)
            if (length := self.step_size * gap / slope) < MIN_LENGTH:
                return
            prices, value = self._move(length * scale, floors)
            choice = oracle.choose(prices)
            change = 1.0 - choice.cover - self._uncovered
            weighted = metric * change
            turn, norm = float(weighted @ direction), float(weighted @ change)
            self._average(choice, change, -turn / norm if norm > 0 else TUNING.max_alpha)
            self._accept_or_stall(prices, value - choice.gain, has_more=slope + turn >= 0)
            self._allowance.spent += step_work(oracle.n_pairs, len(prices))

    def switch(self, oracle: Oracle) -> None:
        """Value the prices by another oracle, or by one that has changed. The averages stay."""
        rows, saved = self._rows, 0.0
        self._ceilings = np.minimum(oracle.ceilings, rows.penalties)
        self.prices = np.minimum(self.prices, self._ceilings)
        if rows.budget > 0:
            # A price above the least that the budget drops would add only to the gains.
            values = np.maximum(self.prices[self._droppable] * self._unit, 0.0)
            dropped = values[costliest(values, self._use, rows.budget) > 0] if len(values) else ()
            multiplier = min(dropped, default=0.0) * (self._use.sum() >= rows.budget)
            self._cap(self.prices, multiplier)
            saved = multiplier * rows.budget
        choice = oracle.choose(self.prices)
        self.value = float(rows.weights @ self.prices) - saved - choice.gain
        self.opened = np.pad(self.opened, (0, oracle.n_sites - len(self.opened)))
        if self._oracle is None:
            self._uncovered = 1.0 - choice.cover
            if not self.opened.any():
                self.opened[choice.sites] = 1.0
        self._oracle, self.step_size = oracle, max(self.step_size, TUNING.restart_step_size)

    @property
    def _slowing(self) -> float:
        """The factor on the stalls and the memory. A long ascent follows narrow ridges."""
        return math.log(math.e + self._n_steps / TUNING.n_steps)

    def _cap(self, prices: Floats, multiplier: float) -> None:
        """Lower the prices to those at which dropping a row saves the budget's multiplier."""
        prices[self._droppable] = np.minimum(prices[self._droppable], multiplier / self._unit)

    def _move(self, steps: Floats, floors: Floats | float) -> tuple[Floats, float]:
        """Return the next prices, and their bound before the gains are subtracted.

        The prices are projected under their ceilings and the budget's multiplier. What that takes
        off a row's step is kept in `_projected`, and is left out of the next direction.
        """
        rows, some, multiplier = self._rows, self._droppable, 0.0
        wanted = self.prices + steps * self._uncovered
        prices = np.minimum(np.maximum(wanted, floors), self._ceilings)
        if rows.budget > 0:
            multiplier = _budget_multiplier(
                wanted[some] * self._unit, self._use / (steps[some] * self._unit), rows.budget
            )
            self._cap(prices, multiplier)
        self._projected = (wanted - prices) / steps
        return prices, float(rows.weights @ prices) - multiplier * rows.budget

    def _average(self, choice: Choice, change: Floats, shortest: float) -> None:
        """Add the oracle's answer to the running averages.

        Its share is `shortest`, which would make the direction shortest, but the averages reach
        back about a round at most.
        """
        alpha = min(max(shortest, 1 / (TUNING.n_steps * self._slowing)), TUNING.max_alpha)
        self._uncovered += alpha * change
        self.opened *= 1 - alpha
        self.opened[choice.sites] += alpha

    def _accept_or_stall(self, prices: Floats, value: float, has_more: bool) -> None:
        """Keep the prices if they are the best so far, and adapt the step size.

        `has_more` tells whether the bound was still rising at the end of the step.
        """
        self._n_steps += 1
        if value > self.value:
            self.prices, self.value, self._stalls = prices, value, 0
            if has_more:
                self.step_size = min(self.step_size * TUNING.growth, MAX_STEP_SIZE)
            return
        self._stalls += 1
        if self._stalls >= TUNING.max_stalls * self._slowing:
            self.step_size, self._stalls = self.step_size / 2, 0


def _budget_multiplier(values: Floats, rates: Floats, budget: float) -> float:
    """Return the least m >= 0 at which `rates @ max(values - m, 0)` is within `budget`."""
    multiplier = 0.0
    while True:
        above = np.flatnonzero(values > multiplier)
        if len(above) == 0:
            return multiplier
        values, rates = values[above], rates[above]
        higher = (float(rates @ values) - budget) / float(rates.sum())
        if higher <= multiplier:
            return multiplier
        multiplier = higher
