"""Find good prices by the volume algorithm.

It is a subgradient ascent whose direction is a running average, after Barahona and Anbil, "The
volume algorithm: producing primal solutions with a subgradient method". Here each row's step is in
proportion to its price, and penalties and the budget are met by projection.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skrobust._bounds.site_lp.oracle import Choice
from skrobust._model import Problem
from skrobust._model.trimming import costliest
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The step size is a share of the way to the target. It starts low, since the first prices are
    # good, and stays within the range in which a subgradient method converges.
    first_step_size: float = 0.1
    min_step_size: float = 1e-9
    max_step_size: float = 2.0
    # The step size is multiplied by `growth` after a step that could have gone further, and by
    # `shrinkage` after `patience` steps in a row that did not raise the bound.
    growth: float = 1.1
    shrinkage: float = 0.66
    patience: int = 6
    # A row's step is in proportion to its scale. That is its price, plus the share `median_scale`
    # of the median price and the share `least_scale` of the mean cost, so that low prices can move
    # too.
    median_scale: float = 0.5
    least_scale: float = 0.01
    # Where the direction nearly vanishes, a step is at most this many times the step size and the
    # scale.
    max_length: float = 30.0
    # In units of the scales. A shorter step moves no price, and dividing by it could overflow, so
    # the ascent ends.
    min_length: float = 1e-100
    # The least and the most share of the newest answer in the running averages (the paper's α).
    min_alpha: float = 0.02
    max_alpha: float = 0.3
    # A long ascent follows narrow ridges, and needs more patience and a longer memory. Both grow by
    # their first value in every `slowing_steps` steps, up to `max_slowing` times that value.
    slowing_steps: int = 100
    max_slowing: float = 4.0


TUNING = Tuning()


class Oracle(Protocol):
    """Finds the clusters that gain the most, at any prices up to `ceilings`. See TableOracle."""

    n_sites: int
    ceilings: Floats
    limits_loads: bool

    def choose(self, prices: Floats) -> Choice: ...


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


class Volume:
    """An ascent of the bound on prices, which can be continued, also with another oracle.

    It knows the rows' weights, penalties and budget, and leaves sites and size limits to the
    oracle. For example, on a pool of sites that grows::

        volume = Volume(Rows.of(problem), TableOracle.of(problem, costs), solution.costs)
        volume.run(100, solution.objective)
        volume.switch(TableOracle.of(problem, more_costs, 1.2 * volume.prices))
        volume.run(100, solution.objective)

    Attributes
    ----------
    prices : the best so far. None exceeds its penalty.
    value : their bound if the oracle's sites were the only ones, with no rounding margin.
    opened : the average opening of each site, which tends to the LP's fractional solution.
    step_size : a step's share of the way to the target. It falls as the ascent converges.
    """

    def __init__(self, rows: Rows, oracle: Oracle, prices: Floats) -> None:
        self._rows = rows
        # A unit of the budget that is spent on a row saves its price times its entry of `_unit`.
        self._droppable = slice(None) if rows.use.all() else np.flatnonzero(rows.use)
        self._use = rows.use[self._droppable]
        self._unit = rows.weights[self._droppable] / self._use
        self._stalls, self._slowing = 0, 1.0
        self.step_size = TUNING.first_step_size
        self.opened = np.zeros(0)
        choice = self._start(oracle, prices)
        self.opened[choice.sites] = 1.0
        self._uncovered = 1.0 - choice.cover
        self._projected = np.zeros(len(prices))

    def switch(self, oracle: Oracle, prices: Floats | None = None) -> None:
        """Go on with another oracle, and from other prices if given, keeping the averages.

        The old sites are taken to come first. If they do not, rearrange `opened` beforehand.
        """
        self._start(oracle, self.prices if prices is None else prices)

    def run(self, n_steps: int, target: float, floors: Floats | float = -np.inf) -> None:
        """Take steps towards `target`, the cost of a solution. Stop early on reaching it.

        Under limits on loads, prices stay above `floors`. Otherwise they stay above zero.
        """
        if target <= 0:  # No cost is negative, and steps would have no scale.
            return
        floors = floors if self._oracle.limits_loads else 0.0
        weights, sizes = self._rows.weights, np.abs(self.prices)
        scales = (
            sizes
            + TUNING.median_scale * np.median(sizes)
            + TUNING.least_scale * target / weights.sum()
        )
        metric = weights * scales
        for _ in range(n_steps):
            if self.value >= target or out_of_time():
                return
            direction = self._uncovered - self._projected
            slope = max(
                float((metric * direction) @ direction), (target - self.value) / TUNING.max_length
            )
            length = self.step_size * (target - self.value) / slope
            if length < TUNING.min_length:
                return
            prices, value = self._move(length * scales, floors)
            choice = self._oracle.choose(prices)
            change = 1.0 - choice.cover - self._uncovered
            weighted = metric * change
            turn, norm = float(weighted @ direction), float(weighted @ change)
            self._average(choice, change, -turn / norm if norm > 0 else TUNING.max_alpha)
            self._accept_or_stall(prices, value - choice.gain, has_more=slope + turn >= 0)

    def _start(self, oracle: Oracle, prices: Floats) -> Choice:
        rows, self._oracle, saved = self._rows, oracle, 0.0
        self._ceilings = np.minimum(oracle.ceilings, rows.penalties)
        self.prices = np.minimum(prices, self._ceilings)
        if rows.budget > 0:
            # A price above the least that the budget drops would add only to the gains.
            values = np.maximum(self.prices[self._droppable] * self._unit, 0.0)
            dropped = values[costliest(values, self._use, rows.budget) > 0] if len(values) else ()
            multiplier = min(dropped, default=0.0) * (self._use.sum() >= rows.budget)
            self._cap(self.prices, multiplier)
            saved = multiplier * rows.budget
        self.opened = np.pad(self.opened, (0, oracle.n_sites - len(self.opened)))
        choice = oracle.choose(self.prices)
        self.value = float(rows.weights @ self.prices) - saved - choice.gain
        return choice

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

        Its share is `shortest`, which would make the direction shortest, kept within the tuned
        range.
        """
        alpha = min(max(shortest, TUNING.min_alpha / self._slowing), TUNING.max_alpha)
        self._uncovered += alpha * change
        self.opened *= 1 - alpha
        self.opened[choice.sites] += alpha

    def _accept_or_stall(self, prices: Floats, value: float, has_more: bool) -> None:
        """Keep the prices if they are the best so far, and adapt the step size.

        `has_more` tells whether the bound was still rising at the end of the step.
        """
        self._slowing = min(self._slowing + 1 / TUNING.slowing_steps, TUNING.max_slowing)
        if value > self.value:
            self.prices, self.value, self._stalls = prices, value, 0
            if has_more:
                self.step_size = min(self.step_size * TUNING.growth, TUNING.max_step_size)
            return
        self._stalls += 1
        if self._stalls >= TUNING.patience * self._slowing:
            self.step_size = max(self.step_size * TUNING.shrinkage, TUNING.min_step_size)
            self._stalls = 0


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
