"""What every bounding method shares: its effort, the solution that it aims at, and its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar

import numpy as np

from skrobust._model import Problem, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._proofs.proof import MARGIN, Proof
from skrobust._typing import Centers

# The first two efforts pay for fixed amounts of work. Under "open" a method goes on until the
# incumbent's target is reached, the time is up, or it can get no further.
Effort: TypeAlias = Literal["auto", "tight", "open"]
Value = TypeVar("Value")

# A gap below this share of the cost is due to rounding.
CLOSED = 1e-6


@dataclass(frozen=True)
class ByEffort(Generic[Value]):
    """A tuning constant that has one value for each effort. "open" shares that of "tight"."""

    auto: Value
    tight: Value

    def __getitem__(self, effort: Effort) -> Value:
        return self.auto if effort == "auto" else self.tight


@dataclass(frozen=True)
class Bound:
    """A proof, and its value on the problem that it was made for.

    A method that leaves it to the scheduler when to stop counts the `work` since its last bound.
    """

    value: float
    proof: Proof
    work: float = 0.0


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
