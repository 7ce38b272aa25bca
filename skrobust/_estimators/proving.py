"""Bound a solution, and on request go on searching and proving until the gap is small enough."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skrobust._bounds.proof import CLOSED, Bound, Effort, Incumbent
from skrobust._bounds.selection import find_bound, improve
from skrobust._model import Problem, Solution
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import at_least, out_of_time, time_share, warn
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from skrobust._search.starts import default_start


@dataclass(frozen=True)
class Tuning:
    # Seconds that a target gap may take if the user names no limit.
    default_time_limit: float = 60.0
    # The share of a time limit that the first search may take, if a bound is to follow.
    first_search_share: float = 0.5
    # Seconds that the default bound gets at any time limit, so that a small problem always has one.
    grace: float = 0.5
    # The share of the time left that a further search may take. The slack of a bound is usually
    # far more of the gap than the excess of the solution is.
    search_share: float = 0.1
    # Rounds without progress that end a further search.
    patience: int = 10


TUNING = Tuning()


def time_limit_for(time_limit: float | None, target_gap: float | None) -> float | None:
    """Return the seconds that a fit may take, or None."""
    return (
        TUNING.default_time_limit if time_limit is None and target_gap is not None else time_limit
    )


def target_for(start: Solution, cost: float, target_gap: float | None) -> float | None:
    """Return the gap to `start` at which a bound is within `target_gap` of another cost."""
    if target_gap is None or start.objective == 0:
        return target_gap
    return max(1 - cost * (1 - target_gap) / start.objective, 0.0)


def prove(
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    target_gap: float | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Bound:
    """Return the bound of `effort`, or a better one if that misses the target."""
    with at_least(TUNING.grace):
        best = find_bound(problem, incumbent, "auto", rng)
    if effort != "auto":
        best = improve(best, problem, incumbent, effort, rng)
    if target_gap is None:
        return best
    incumbent.target_gap = target_gap
    _search_on(problem, incumbent, best, settings, rng)
    best = improve(best, problem, incumbent, "open", rng)
    # The bounds have run out, so only a cheaper solution can still help.
    while _search_on(problem, incumbent, best, settings, rng):
        pass
    return best


def default_bound(problem: Problem, solution: Solution, rng: np.random.Generator) -> float:
    """Return the bound of the default effort, given a solution that may break the limits."""
    if not problem.is_feasible(solution):
        solution = solve(problem, Settings(), rng)
    return prove(problem, Incumbent(solution), "auto", None, Settings(), rng).value


def _search_on(
    problem: Problem,
    incumbent: Incumbent,
    best: Bound,
    settings: Settings,
    rng: np.random.Generator,
) -> bool:
    """Search on from the incumbent and from a new start. Tell whether that lowered the cost."""
    before = incumbent.solution
    if incumbent.polish is None or best.value >= incumbent.goal or out_of_time():
        return False
    with time_share(TUNING.search_share):
        longer = replace(settings, patience=max(TUNING.patience, settings.patience or 0))
        found = solve(problem, longer, rng, [before.centers, default_start])
    if found.objective < before.objective * (1 - MARGIN):
        incumbent.solution = found
        incumbent.report("search", best.value)
    return found.objective < before.objective * (1 - settings.tol)


def check_bound(bound: float, cost: float) -> None:
    """Raise if a bound lies above the cost of a feasible solution, by more than its rounding."""
    if not bound <= cost * (1 + 1e-12):
        raise RuntimeError(
            f"The bound {bound:.17g} is above the cost {cost:.17g} of a solution, so one of them "
            "is wrong. Either X or the metric gave other values when it was read again, or this "
            "is a bug in skrobust: please report it. With bound=None, no bound is computed."
        )


def warn_of_gap(gap: float, target_gap: float | None) -> None:
    """Warn if the gap is above a target."""
    if target_gap is not None and gap > max(target_gap, CLOSED):
        reason = "Time ran out: raise time_limit" if out_of_time() else "No method can narrow it"
        warn(
            f"The proven gap is {gap:.4g}, above target_gap={target_gap:g}. {reason}. The fit "
            "itself may be much nearer to the optimum than that.",
            ConvergenceWarning,
        )
