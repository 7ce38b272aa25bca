"""Iterated local search: descend from a start, then perturb and descend until that stops paying.

A search is a generator of rounds. It yields the end of its first descent, and then its current
solution after each round.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skrobust._runtime import out_of_time, report, stop_if_cancelled
from skrobust._typing import Centers

# A solution in any form that has an `objective`, and that later rounds do not change.
Found = TypeVar("Found", bound=Any)


@dataclass(frozen=True)
class Tuning:
    # Rounds in a row without progress after which a search ends by default, and the same for a
    # search that goes on from the result of another.
    patience: int = 5
    second_patience: int = 2
    # The standard deviation of the logarithm of the factor by which a swap misjudges a loss.
    noise: float = 0.5


TUNING = Tuning()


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

    def for_dear_steps(self) -> "Settings":
        """Return the settings with which a descent ends at a step that gains `tol` itself."""
        return self.coarser(10)


class Snapshot(NamedTuple):
    """The centres and the cost of a solution that a kernel holds, and goes on changing."""

    centers: Centers
    objective: float


def best_of_rounds(
    rounds: Iterator[Found], settings: Settings, patience: int | None = None
) -> Found:
    """Return the best solution of at most `max_iter` rounds.

    `patience` is the search's own default for the rounds in a row that may fail.
    """
    default = TUNING.patience if patience is None else patience
    patience = default if settings.patience is None else settings.patience
    best = next(rounds)
    last_progress, n_failed = best.objective, 0
    for _ in range(settings.max_iter):
        if n_failed >= patience or best.objective == 0 or out_of_time():
            break
        stop_if_cancelled()
        best = min(best, next(rounds), key=lambda found: found.objective)
        n_failed += 1
        if best.objective < last_progress * (1 - settings.tol):
            last_progress, n_failed = best.objective, 0
            report("search", best.objective)
    return best


def misjudged(losses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the losses of closing centres with some noise, or the same would always close."""
    return losses * rng.lognormal(0, TUNING.noise, losses.shape)
