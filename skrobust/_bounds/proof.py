"""What every bounding method shares: its effort, its result and the formula on prices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from skrobust._problem import Problem, Solution
from skrobust._typing import Centers, Floats

Effort: TypeAlias = Literal["auto", "tight"]

# Every bound gives up this share of the terms that it adds and subtracts, which covers the
# rounding of float64 costs and sums.
MARGIN = 1e-9


class Proof(Protocol):
    """The duals of a bound, as plain arrays and numbers."""

    @property
    def method(self) -> str:
        """The name that users see in `bound_method_`."""

    def value(self, problem: Problem) -> float:
        """Recompute the bound from the duals, without the optimiser that found them."""


@dataclass(frozen=True)
class Bound:
    """A proof, and its value on the problem that it was made for."""

    value: float
    proof: Proof


@dataclass
class Incumbent:
    """The best solution known. A method aims at its cost, and offers the centres that it finds.

    `polish` turns centres into a solution of the whole problem, by local search. It is None when
    the solution must stay as it is.
    """

    solution: Solution
    polish: Callable[[Centers], Solution] | None = None

    def offer(self, centers: Centers) -> None:
        """Polish at most `n_clusters` centres, and keep them if they then cost less."""
        if self.polish is not None:
            found = self.polish(centers)
            if found.objective < self.solution.objective * (1 - MARGIN):
                self.solution = found


def price_bound(problem: Problem, prices: Floats, gain: float) -> float:
    """Return the bound of `prices`, if no `n_clusters` clusters together gain more than `gain`.

    A cluster gains the weighted sum of its rows' prices, less their cost. No price may exceed
    its row's penalty.
    """
    if np.any(prices > problem.penalties):
        raise ValueError("A price exceeds the penalty of its row.")
    kept = problem.weights
    if problem.budget > 0:
        kept = kept - np.where(prices > 0, problem.dropped(np.maximum(prices, 0.0)), 0.0)
    size = float(problem.weights @ np.abs(prices)) + abs(gain)
    return float(kept @ prices) - gain - MARGIN * size
