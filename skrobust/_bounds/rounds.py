"""The allowance of work of a bounding method, and the one loop that runs its rounds.

A method that improves step by step is a generator. In column generation, each round fits prices to
a pool of columns, solves the pricing problem, adds the columns that the pool lacked, and yields the
bound that this has proven. `paid_rounds` decides whether another round is worth its work.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._model import Problem
from skrobust._runtime import out_of_time, time_left

# The work that a core of the usual speed does in a second.
SECOND = 1e9
# What the effort "open" grants, so that it ends even with no time limit: about a day.
OPEN_WORK = 1e5 * SECOND


@dataclass(frozen=True)
class Tuning:
    # A rise of the bound by less than this share of the cost is not worth any work.
    tolerance: ByEffort[float] = field(default=ByEffort(auto=1e-3, tight=1.6e-4))
    # Shares of the cost. A proof that may give away part of the gap counts that up to `max_gap`.
    # Below `small_gap`, the default effort does not refine a relaxation that loses more anyway.
    max_gap: float = 0.1
    small_gap: float = 0.01
    # The default work on the smallest problem, and what a row costs as so many more columns.
    least_work: float = 1e8
    overhead: int = 16


TUNING = Tuning()


def default_work(problem: Problem) -> float:
    """Return the work of the default bound, which is about half of what the search takes.

    The search compares a row with near centres alone, so it grows about as the root of k does.
    """
    n_values = problem.n_rows * (problem.geometry.width + TUNING.overhead)
    return TUNING.least_work + n_values * math.sqrt(problem.most_clusters)


class Allowance:
    """Work that may be spent, in nanoseconds of a core of the usual speed.

    Methods count their work and add it to `spent`, so that results are repeatable. The clock
    matters only under a time limit.
    """

    def __init__(self, granted: float) -> None:
        self.granted, self.spent, self._first_seconds = granted, 0.0, time_left()

    @classmethod
    def of(cls, effort: Effort, work: ByEffort[float], extra: float = 0.0) -> "Allowance":
        """Grant the `work` of an effort, and `extra` for the size of the problem."""
        return cls(OPEN_WORK if effort == "open" else work[effort] + extra)

    @property
    def left(self) -> float:
        """The work that is still granted, and that fits the time left at the speed so far."""
        seconds, in_time = time_left(), math.inf
        if seconds < math.inf:
            # A tenth of a second at the usual speed steadies the first estimates.
            elapsed = max(self._first_seconds - seconds, 0.0)
            in_time = max(seconds, 0.0) * (self.spent + 0.1 * SECOND) / (elapsed + 0.1)
        return min(self.granted - self.spent, in_time)

    def covers(self, work: float) -> bool:
        return work <= self.left

    def restart_clock(self) -> None:
        """Leave the time so far out of the speed, since the work of a setup is not counted."""
        self._first_seconds = time_left()


class Patience(NamedTuple):
    """Rounds end once the last `n_rounds` together close less than the share `progress` of the gap.

    The first `warm_up` rounds are not judged, since they mostly fill the pool.
    """

    n_rounds: int
    progress: float
    warm_up: int = 0

    def is_over(self, values: list[float], cost: float) -> bool:
        """Tell whether to stop, given the best bound after each round so far."""
        if len(values) <= self.n_rounds + self.warm_up:
            return False
        rise = values[-1] - values[-1 - self.n_rounds]
        return rise <= self.progress * max(cost - values[-1], 0.0)


def paid_rounds(
    rounds: Iterable[Bound],
    incumbent: Incumbent,
    allowance: Allowance | None = None,
    patience: Patience | None = None,
) -> Iterator[Bound]:
    """Yield the best bound so far after each round.

    No further round starts once the goal is met, the time is up, the allowance does not cover
    as much work as the last round took, or the patience is over. A round may end the method by
    raising a TimeoutError.
    """
    best, values = None, []
    allowance = allowance or Allowance(math.inf)
    before = allowance.spent
    with suppress(TimeoutError):
        for found in rounds:
            yield (best := found if best is None or found.value > best.value else best)
            values.append(best.value)
            work, before = allowance.spent - before, allowance.spent
            if max(best.value, 0.0) >= incumbent.goal or out_of_time():
                break
            if not allowance.covers(work):
                break
            if patience and patience.is_over(values, incumbent.solution.objective):
                break


def best_round(
    rounds: Iterable[Bound],
    incumbent: Incumbent,
    allowance: Allowance | None = None,
    patience: Patience | None = None,
) -> Bound | None:
    """Run all of `paid_rounds` at once. Report each new bound, and return the last."""
    best = None
    for found in paid_rounds(rounds, incumbent, allowance, patience):
        if found is not best:
            best = found
            incumbent.report(found.proof.method, found.value)
    return best
