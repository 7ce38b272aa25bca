"""Find good prices by the volume algorithm.

It is a subgradient ascent whose direction is a running average, after Barahona and Anbil, "The
volume algorithm: producing primal solutions with a subgradient method". Here each row's step is in
proportion to its price, and penalties and the budget are met by projection.
"""

from typing import Protocol

import numpy as np

from skrobust._bounds.site_lp.oracle import Choice
from skrobust._model import Problem
from skrobust._runtime import out_of_time
from skrobust._typing import Floats

# The step is this share of the way to the target at first. It grows after a step that raised the
# value with more to come, and shrinks after PATIENCE steps in a row that did not raise it.
FIRST_PACE, MAX_PACE = 0.1, 2.0
GROWTH, SHRINKAGE, PATIENCE = 1.1, 0.66, 6
# Where the direction nearly vanishes, a step is at most this many times the pace and the price.
REACH = 30.0
# The least and the most share of the newest answer in the averages (the paper's α).
MIN_BLEND, MAX_BLEND = 0.02, 0.3
# A long ascent follows narrow ridges, so its patience and its memory grow, this many times at most,
# by their first length in every SLOWING_STEPS steps.
MAX_SLOWING, SLOWING_STEPS = 4.0, 100


class Oracle(Protocol):
    """Finds the clusters that gain the most, at any prices up to `ceilings`. See TableOracle."""

    n_sites: int
    ceilings: Floats

    def choose(self, prices: Floats) -> Choice: ...


class Volume:
    """An ascent of the bound on prices, which can be continued, also with another oracle.

    It knows the problem's weights, penalties and budget, and leaves sites and size limits to the
    oracle. For example, on a pool of sites that grows::

        volume = Volume(problem, TableOracle.of(problem, costs), solution.costs)
        volume.run(100, solution.objective)
        volume.switch(TableOracle.of(problem, more_costs, 1.2 * volume.prices))
        volume.run(100, solution.objective)

    Attributes
    ----------
    prices : the best so far. None exceeds its penalty.
    value : their bound if the oracle's sites were the only ones, with no rounding margin.
    opened : the average opening of each site, which tends to the LP's fractional solution.
    pace : the step, as a share of the way to the target. It falls as the ascent converges.
    """

    def __init__(self, problem: Problem, oracle: Oracle, prices: Floats) -> None:
        self._problem = problem
        # The budget counts `_mass`, and drops the rows where price * `_unit` is largest.
        self._mass = problem.constraint.demands(problem.weights)
        self._unit = problem.weights / self._mass
        self._stalls, self._slowing = 0, 1.0
        self.pace = FIRST_PACE
        self.opened = np.zeros(0)
        choice = self._start(oracle, prices)
        self.opened[choice.sites] = 1.0
        self._uncovered = 1.0 - choice.cover
        self._excused = np.zeros(problem.n_rows)

    def switch(self, oracle: Oracle, prices: Floats | None = None) -> None:
        """Go on with another oracle, and from other prices if given, keeping the averages.

        The old sites are taken to come first. If they do not, rearrange `opened` beforehand.
        """
        self._start(oracle, self.prices if prices is None else prices)

    def run(self, n_steps: int, target: float, floors: Floats | float = -np.inf) -> None:
        """Take steps towards `target`, the cost of a solution. Stop early on reaching it.

        Under size limits, prices stay above `floors`. Otherwise they stay above zero.
        """
        floors = floors if self._problem.limits_sizes else 0.0
        weights, sizes = self._problem.weights, np.abs(self.prices)
        scales = sizes + np.median(sizes) / 2 + 0.01 * target / weights.sum()
        metric = weights * scales
        for _ in range(n_steps):
            if self.value >= target or out_of_time():
                return
            direction = self._uncovered - self._excused
            slope = max(float((metric * direction) @ direction), (target - self.value) / REACH)
            stride = self.pace * (target - self.value) / slope
            if stride < 1e-100:  # no price would move, and dividing by the steps would overflow
                return
            prices, value = self._move(stride * scales, floors)
            choice = self._oracle.choose(prices)
            change = 1.0 - choice.cover - self._uncovered
            weighted = metric * change
            turn, length = float(weighted @ direction), float(weighted @ change)
            self._average(choice, change, -turn / length if length > 0 else MAX_BLEND)
            self._judge(prices, value - choice.gain, has_more=slope + turn >= 0)

    def _start(self, oracle: Oracle, prices: Floats) -> Choice:
        problem, self._oracle = self._problem, oracle
        self._ceilings = np.minimum(oracle.ceilings, problem.penalties)
        self.prices = np.minimum(prices, self._ceilings)
        if problem.budget > 0:  # a price above the least that is dropped adds only to gains
            is_dropped = problem.dropped(self.prices) > 0
            level = max(np.min((self.prices * self._unit)[is_dropped]), 0.0)
            self.prices = np.minimum(self.prices, level / self._unit)
        self.opened = np.pad(self.opened, (0, oracle.n_sites - len(self.opened)))
        choice, positive = oracle.choose(self.prices), np.maximum(self.prices, 0.0)
        total = problem.weights @ self.prices - problem.dropped(positive) @ positive
        self.value = float(total) - choice.gain
        return choice

    def _move(self, steps: Floats, floors: Floats | float) -> tuple[Floats, float]:
        """Return the next prices, and their bound before the gains are subtracted.

        A row that is held down by a ceiling or by the budget is excused from being covered.
        """
        problem, level = self._problem, 0.0
        wanted = self.prices + steps * self._uncovered
        prices = np.minimum(np.maximum(wanted, floors), self._ceilings)
        if problem.budget > 0:
            level = _level(wanted * self._unit, self._mass / (steps * self._unit), problem.budget)
            np.minimum(prices, level / self._unit, out=prices)
        self._excused = (wanted - prices) / steps
        return prices, float(problem.weights @ prices) - level * problem.budget

    def _average(self, choice: Choice, change: Floats, shortest: float) -> None:
        """Blend in an answer, by a share near the one that makes the direction `shortest`."""
        blend = min(max(shortest, MIN_BLEND / self._slowing), MAX_BLEND)
        self._uncovered += blend * change
        self.opened *= 1 - blend
        self.opened[choice.sites] += blend

    def _judge(self, prices: Floats, value: float, has_more: bool) -> None:
        self._slowing = min(self._slowing + 1 / SLOWING_STEPS, MAX_SLOWING)
        if value > self.value:
            self.prices, self.value, self._stalls = prices, value, 0
            if has_more:
                self.pace = min(self.pace * GROWTH, MAX_PACE)
            return
        self._stalls += 1
        if self._stalls >= PATIENCE * self._slowing:
            self.pace, self._stalls = max(self.pace * SHRINKAGE, 1e-9), 0


def _level(values: Floats, rates: Floats, budget: float) -> float:
    """Return the least level >= 0 at which `rates @ max(values - level, 0)` is within `budget`."""
    level = 0.0
    while True:
        above = np.flatnonzero(values > level)
        if len(above) == 0:
            return level
        values, rates = values[above], rates[above]
        higher = (float(rates @ values) - budget) / float(rates.sum())
        if higher <= level:
            return level
        level = higher
