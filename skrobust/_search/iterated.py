"""Iterated local search: descend from a start, then perturb and descend until that stops paying."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from skrobust._runtime import out_of_time, report, stop_if_cancelled
from skrobust._typing import Centers


@dataclass(frozen=True)
class Settings:
    """The user's `max_iter`, `tol` and `max_no_improvement`. A patience of None is "auto"."""

    max_iter: int = 300
    tol: float = 1e-4
    patience: int | None = None

    @property
    def last_step(self) -> float:
        """The gain, as a share of the cost, at which a descent ends.

        Steps shrink slowly, so one that gains a tenth of `tol` leaves about `tol` to gain.
        """
        return 0.1 * self.tol

    def coarser(self, factor: float) -> "Settings":
        """Return the settings with `tol` multiplied by a factor."""
        return replace(self, tol=factor * self.tol)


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

    def descend(self, centers: Centers) -> None:
        """Descend from `centers` to a local optimum, which becomes the current solution."""

    def perturb(self, rng: np.random.Generator) -> None:
        """Make one round of random changes, each followed by a descent. The cost may rise."""


def iterated_local_search(
    moves: Moves, start: Centers, settings: Settings, rng: np.random.Generator
) -> Centers:
    """Return the best centres found from `start`, in at most `max_iter` rounds."""
    patience = moves.patience if settings.patience is None else settings.patience
    moves.descend(start)
    best, lowest = moves.centers, moves.objective
    last_progress, n_failed = lowest, 0
    for _ in range(settings.max_iter):
        if n_failed >= patience or lowest == 0 or out_of_time():
            break
        stop_if_cancelled()
        moves.perturb(rng)
        if moves.objective < lowest:
            best, lowest = moves.centers, moves.objective
        n_failed += 1
        if lowest < last_progress * (1 - settings.tol):
            last_progress, n_failed = lowest, 0
            report("search", lowest)
    return best
