"""What all proofs share: their interface, the margin for rounding, and the formula on prices.

The price of a row is the Lagrangian multiplier of the constraint that the row be served. The gain
of a cluster is the weighted sum of its rows' prices less its cost, and so is the negative of its
reduced cost. Most proofs are prices, and a way to show how much any cluster gains at most.

A solution costs the weighted prices of the rows that it serves, less the gains of its clusters,
plus its penalties. A row that pays its penalty pays at least its price, if that is capped by the
penalty. The budget takes away at most D, which is what it drops of the highest positive prices.
So if no k clusters gain more than G together, every solution costs at least Σ w a - G - D.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from skrobust._model import Problem, Scope, Trait
from skrobust._runtime import stop_if_cancelled, time_left
from skrobust._typing import Floats

# Every bound gives up this share of the terms that it adds and subtracts, which covers the
# rounding of float64 costs and sums.
MARGIN = 1e-9
# The constraints on rows. The formula on prices holds under all of them.
ANY_ROWS = Trait.OUTLIERS | Trait.SIZE_LIMITS
# The most rows of a square matrix that a proof may ask for. Nothing interrupts its decomposition.
MAX_SQUARE = 2**12
# Seconds past the time limit in which a bound may still finish, so that a small fit has one.
GRACE = 0.4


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
        Long work goes through `thread_map`, or calls `stop_if_cancelled` between its steps.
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
    stop_if_cancelled()
    return proof.value(problem)


def check_shape(values: np.ndarray, *shape: int) -> None:
    """Raise a ValueError unless some duals are finite and of this shape."""
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"The duals must be finite and of shape {shape}.")


def check_square(size: int) -> None:
    """Raise a ValueError if a square matrix of this size would take too much time or memory."""
    if size > MAX_SQUARE:
        raise ValueError(f"The proof needs a matrix of more than {MAX_SQUARE} rows and columns.")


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


def stop_if_late(needed: float = 0.0) -> None:
    """Raise a TimeoutError if work of `needed` seconds would end well after the time limit."""
    stop_if_cancelled()
    if time_left() + GRACE < needed:
        raise TimeoutError
