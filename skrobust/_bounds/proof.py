"""What every bounding method shares: its effort, its result and the formula on prices.

The price of a row is the Lagrangian multiplier of the constraint that the row be served. The gain
of a cluster is the weighted sum of its rows' prices less its cost, and so is the negative of its
reduced cost. Finding the cluster that gains most is the pricing problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._typing import Centers, Floats

# The first two efforts pay for fixed amounts of work. Under "open" a method goes on until the
# incumbent's target is reached, the time is up, or it can get no further.
Effort: TypeAlias = Literal["auto", "tight", "open"]
Value = TypeVar("Value")

# Every bound gives up this share of the terms that it adds and subtracts, which covers the
# rounding of float64 costs and sums.
MARGIN = 1e-9
# A gap below this share of the cost is due to rounding.
CLOSED = 1e-6


# The constraints on rows. The formula on prices holds under all of them.
ANY_ROWS = Trait.OUTLIERS | Trait.SIZE_LIMITS


@dataclass(frozen=True)
class ByEffort(Generic[Value]):
    """A tuning constant that has one value for each effort. "open" shares that of "tight"."""

    auto: Value
    tight: Value

    def __getitem__(self, effort: Effort) -> Value:
        return self.auto if effort == "auto" else self.tight


class Strength(IntEnum):
    """How near to the optimum a kind of proof can come."""

    NONE, ROUGH, STRONG, NEARLY_EXACT, EXACT = range(5)


class Proof(ABC):
    """The duals of a bound, as a dataclass of plain arrays and numbers."""

    # The problems for which `value` is a bound.
    scope: ClassVar[Scope]
    strength: ClassVar[Strength]

    @property
    @abstractmethod
    def method(self) -> str:
        """The name that users see in `bound_method_`."""

    @abstractmethod
    def value(self, problem: Problem) -> float:
        """Recompute the bound from the duals, without the optimiser that found them.

        The result must be a bound whatever the duals are. Misshapen ones raise a ValueError.
        """


@dataclass(frozen=True)
class TrivialProof(Proof):
    """No cost is negative."""

    method = "trivial"
    scope = Scope(Trait.NONE, ~Trait.NONE)
    strength = Strength.NONE

    def value(self, problem: Problem) -> float:
        return 0.0


def checked_value(proof: Proof, problem: Problem) -> float:
    """Return the value of a proof, or raise a ValueError if it is for another kind of problem."""
    if not proof.scope.covers(problem.traits):
        raise ValueError(f"A {proof.method} proof is no bound for this problem.")
    return proof.value(problem)


def check_shape(values: np.ndarray, *shape: int) -> None:
    """Raise a ValueError unless some duals are finite and of this shape."""
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"The duals must be finite and of shape {shape}.")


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

    A method calls `report` with its name and each bound that it proves on the way. The incumbent of
    a reduced problem is silent, unless the reduction converts those to bounds of its own problem.
    """

    solution: Solution
    polish: Callable[[Centers, Restriction], Solution] | None = None
    target_gap: float = 0.0
    report: Callable[[str, float], None] = lambda stage, bound: None

    @property
    def goal(self) -> float:
        """The bound that is enough. No method can do better than `CLOSED`."""
        return self.solution.objective * (1 - max(self.target_gap, CLOSED))

    def offer(self, centers: Centers, places: Restriction | None = None) -> None:
        """Polish at most `n_clusters` centres, and keep them if they then cost less.

        If `places` are given, the centres move only among those.
        """
        if self.polish is not None:
            self.accept(self.polish(centers, places or Restriction()))

    def accept(self, found: Solution) -> None:
        """Keep a feasible solution if it costs less, unless the solution must stay as it is."""
        if self.polish is not None and found.objective < self.solution.objective * (1 - MARGIN):
            self.solution = found


Finder: TypeAlias = Callable[[Problem, Incumbent, Effort, np.random.Generator], Bound | None]


def price_bound(problem: Problem, prices: Floats, gain: float) -> float:
    """Return the bound of `prices`, if no `n_clusters` clusters together gain more than `gain`.

    A cluster gains the weighted sum of its rows' prices, less their cost. A price counts only up to
    its row's penalty, and `gain` still holds at the lower price.
    """
    prices, kept = np.minimum(prices, problem.penalties), problem.weights
    if problem.budget > 0:
        kept = kept - np.where(prices > 0, problem.dropped(np.maximum(prices, 0.0)), 0.0)
    size = float(problem.weights @ np.abs(prices)) + abs(gain)
    return float(kept @ prices) - gain - MARGIN * size
