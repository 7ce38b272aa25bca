"""The search that all estimators share: settle a start, then perturb it until that stops paying."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skrobust._runtime import report, stop_if_cancelled
from skrobust._typing import Centers


@dataclass(frozen=True)
class Settings:
    """The user's `max_iter`, `tol` and `max_no_improvement`. A patience of None is "auto"."""

    max_iter: int = 300
    tol: float = 1e-4
    patience: int | None = None


class Moves(Protocol):
    """A current solution of one kind of problem, and the ways to change it."""

    @property
    def patience(self) -> int:
        """The default number of rounds in a row that may fail."""

    @property
    def objective(self) -> float:
        """The cost of the current solution."""

    @property
    def centers(self) -> Centers:
        """A copy of the current centres."""

    def settle(self, centers: Centers) -> None:
        """Descend from `centers` to a local optimum, which becomes the current solution."""

    def perturb(self, rng: np.random.Generator) -> None:
        """Make one round of random changes, each followed by a descent. The cost may rise."""


def search(moves: Moves, start: Centers, settings: Settings, rng: np.random.Generator) -> Centers:
    """Return the best centres found from `start`, in at most `max_iter` rounds."""
    patience = moves.patience if settings.patience is None else settings.patience
    moves.settle(start)
    best, lowest, mark, idle = moves.centers, moves.objective, moves.objective, 0
    for _ in range(settings.max_iter):
        if idle >= patience or lowest == 0:
            break
        stop_if_cancelled()
        moves.perturb(rng)
        if moves.objective < lowest:
            best, lowest = moves.centers, moves.objective
        idle += 1
        if lowest < mark * (1 - settings.tol):
            mark, idle = lowest, 0
            report("search", lowest)
    return best
