"""What `algorithm="auto"` runs: a start, the search that suits the problem, and restarts."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skrobust._problem import FreeSpace, Problem, Solution
from skrobust._runtime import task_map
from skrobust._solvers.free_search import polish_free, solve_free
from skrobust._solvers.limited_search import polish_limited, solve_limited
from skrobust._solvers.microaggregation import has_many_groups, microaggregate
from skrobust._solvers.search import Settings
from skrobust._solvers.site_search import polish_sites, solve_sites
from skrobust._solvers.starts import Start, paper_start
from skrobust._typing import Centers


def solve(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    starts: Sequence[Start] = (paper_start,),
) -> Solution:
    """Search from each start, and return the best solution."""
    runs = zip(starts, rng.spawn(len(starts)), strict=True)
    solutions = task_map(partial(_run, problem, settings), runs)
    return min(solutions, key=lambda solution: solution.objective)


def _run(problem: Problem, settings: Settings, run: tuple[Start, np.random.Generator]) -> Solution:
    start, rng = run
    if has_many_groups(problem) and callable(start):
        return microaggregate(problem, settings, rng)
    if problem.counts_rows:
        return solve_limited(problem, start, settings, rng)
    if isinstance(problem.space, FreeSpace):
        return solve_free(problem, start, settings, rng)
    return solve_sites(problem, start, settings, rng)


def polish(problem: Problem, centers: Centers, settings: Settings) -> Solution:
    """Descend from `centers`, on all rows, to a local optimum."""
    if problem.counts_rows:
        return polish_limited(problem, centers, settings)
    if isinstance(problem.space, FreeSpace):
        return polish_free(problem, centers, settings)
    return polish_sites(problem, centers, settings)
