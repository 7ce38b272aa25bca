"""The table of searches, and what all share: reductions, restarts, and promises on the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from skrobust._assign import assign
from skrobust._coresets import sizing
from skrobust._coresets.duplicates import without_many_duplicates
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._model.reductions import OtherCenters, Reduction
from skrobust._proofs.intervals import LINE_SCOPE, has_interval_clusters
from skrobust._proofs.sites.covering import CoveringProof
from skrobust._runtime import out_of_time, task_map
from skrobust._search import blocks, breathing, kcenter, kmedians_blocks, line
from skrobust._search.alternation import alternate
from skrobust._search.constrained import microaggregation
from skrobust._search.constrained import solver as constrained
from skrobust._search.facilities import solver as facilities
from skrobust._search.iterated import Settings
from skrobust._search.kmeans import blocks as kmeans_blocks
from skrobust._search.kmeans import breathing as wide
from skrobust._search.kmeans import solver as kmeans
from skrobust._search.kmedoids import blocks as kmedoids_blocks
from skrobust._search.kmedoids import solver as kmedoids
from skrobust._search.starts import (
    Start,
    completed,
    default_start,
    with_missed_groups,
    without_idle_centers,
)
from skrobust._typing import Centers

# A start, and the random numbers of the run from it.
Run: TypeAlias = tuple[Start, np.random.Generator]


@dataclass(frozen=True)
class Search:
    """A way to solve the problems in `scope` for which `suits` holds.

    `solve` searches from a start. `polish` only descends from some centres, and is None if that
    is not the method's own step, or would take much longer than `solve`. Both are given the
    equivalent problem that `reduce` returns, if it returns one.
    """

    scope: Scope
    solve: Callable[[Problem, Start, Settings, np.random.Generator], Solution]
    polish: Callable[[Problem, Centers, Settings], Solution] | None = None
    suits: Callable[[Problem], bool] | None = None
    reduce: Callable[[Problem], Reduction | None] | None = None


def solve(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    starts: Sequence[Start] = (default_start,),
    searches: Sequence[Search] | None = None,
) -> Solution:
    """Run the first of `searches` that suits the problem from each start, and return the best.

    The centres are rounded as they will be stored. They cost no more than any start that is an
    array, and all of them serve a row if the rows allow that.
    """
    runs = list(zip(starts, rng.spawn(len(starts)), strict=True))
    return _reduced(partial(_best_run, settings), problem, runs, searches or SEARCHES)


def solve_once(
    problem: Problem, start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Do as `solve`, from one start."""
    return _reduced(partial(_best_run, settings), problem, [(start, rng)], SEARCHES)


def polisher(
    problem: Problem, settings: Settings
) -> Callable[[Centers, Restriction], Solution] | None:
    """Return the function that descends from centres among some places, if there is one."""
    search = _choose(problem, SEARCHES)
    return None if search and search.polish is None else partial(_polish, problem, settings)


def _reduced(
    method: Callable[[Search, Problem, list[Run]], Solution],
    problem: Problem,
    runs: list[Run],
    searches: Sequence[Search],
) -> Solution:
    """Reduce the problem as far as it goes, apply `method` with its search, and lead back."""
    search = _choose(problem, searches)
    reduction: Reduction | None
    if search is None:
        reduction = OtherCenters.of(problem)
    elif search.reduce and (reduction := search.reduce(problem)):
        searches = [replace(each, reduce=None) for each in searches]
    else:
        return method(search, problem, runs)

    def assigned(centers: Centers) -> Solution:
        return problem.nearest(reduction.out_of(reduction.into(centers)))

    if reduction.problem.n_clusters == 0:
        return problem.nearest(reduction.out_of(np.arange(0)))
    inner = [(start if callable(start) else reduction.into(start), rng) for start, rng in runs]
    found = reduction.solution(_reduced(method, reduction.problem, inner, searches))
    # A centre that serves its rows no better than a fixed one does is idle only now.
    return without_idle_centers(problem, found, assigned, runs[0][1])


def _choose(problem: Problem, searches: Sequence[Search]) -> Search | None:
    """Return the search for the problem, or None if fixed centres must first become penalties."""
    traits = problem.traits
    for search in searches:
        if search.scope.covers(traits) and (search.suits is None or search.suits(problem)):
            return search
    if Trait.FIXED_CENTERS not in traits:
        raise NotImplementedError(f"No search takes a problem with {traits}.")
    return None


def _best_run(settings: Settings, search: Search, problem: Problem, runs: list[Run]) -> Solution:
    # The blocks of a problem are tasks themselves, so its restarts take turns.
    run_all = map if Trait.BLOCKS in problem.traits else task_map
    solutions = run_all(partial(_run, search, problem, settings), enumerate(runs))
    return min(filter(None, solutions), key=lambda solution: solution.objective)


def _run(
    search: Search, problem: Problem, settings: Settings, run: tuple[int, Run]
) -> Solution | None:
    number, (start, rng) = run
    if number > 0 and out_of_time():
        return None
    start = start if callable(start) else problem.geometry.distinct(start)
    descend = partial(_descend, search, problem, settings)
    found = problem.rounded(search.solve(problem, start, settings, rng))
    if not callable(start) and len(start) >= problem.center_range[0]:
        # A search on a coreset or a projection can end above its start.
        given = problem.rounded(assign(problem, start))
        if given.objective < found.objective and problem.is_feasible(given):
            found = min(descend(given.centers), given, key=lambda solution: solution.objective)
    if search.polish is not None and settings.patience != 0 and _UNLIMITED.covers(problem.traits):
        found = with_missed_groups(problem, found, descend, rng)
    return without_idle_centers(problem, found, descend, rng)


def _polish(
    problem: Problem, settings: Settings, centers: Centers, places: Restriction
) -> Solution:
    rng = np.random.default_rng(0)

    def descend_once(search: Search, problem: Problem, runs: list[Run]) -> Solution:
        return _descend(search, problem, settings, cast(Centers, runs[0][0]))

    def descend(problem: Problem, centers: Centers) -> Solution:
        return _reduced(descend_once, problem, [(centers, rng)], SEARCHES)

    places = places.including(problem.fixed.centers)
    found = descend(problem.restricted(places), places.into(centers))
    found = replace(found, centers=places.out_of(found.centers))
    return without_idle_centers(problem, found, partial(descend, problem), rng)


def _descend(search: Search, problem: Problem, settings: Settings, centers: Centers) -> Solution:
    if search.polish is None or len(centers) == 0:
        return problem.rounded(assign(problem, centers))
    return problem.rounded(search.polish(problem, centers, settings))


def _alternate_from(
    problem: Problem, start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    return alternate(problem, completed(problem, start, rng), settings)


def _on_a_sample(
    geometries: Trait, polish: Callable[[Problem, Centers, Settings], Solution]
) -> Search:
    """Return the search for rows in blocks that solves a sample, and polishes on all of them."""
    scope = Scope(Trait.BLOCKS, geometries | Trait.OUTLIERS)
    return Search(scope, partial(blocks.solve, solve_once, polish), polish)


_UNLIMITED = Scope(Trait.NONE, Trait.ANY_GEOMETRY | Trait.OUTLIERS)
_LIMITED = Scope(Trait.SIZE_LIMITS, Trait.ANY_GEOMETRY | Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
_solve_limited = partial(constrained.solve, solve_once)

_FACILITIES = Scope(
    Trait.SITES | Trait.FACILITIES, Trait.LOADS | Trait.OUTLIERS | Trait.FIXED_CENTERS
)

SEARCHES = [
    Search(CoveringProof.scope, kcenter.solve, kcenter.polish),
    Search(_FACILITIES, facilities.solve, facilities.polish),
    Search(LINE_SCOPE, line.solve, suits=has_interval_clusters),
    Search(
        _LIMITED,
        partial(microaggregation.solve, _solve_limited),
        suits=microaggregation.has_many_groups,
    ),
    Search(_LIMITED, _solve_limited, constrained.polish),
    Search(
        Scope(Trait.LOADS, Trait.ANY_GEOMETRY),
        partial(microaggregation.solve_loads, _solve_limited),
        constrained.polish,
        microaggregation.has_many_small_loads,
    ),
    Search(Scope(Trait.LOADS, _LIMITED.allows), _solve_limited, constrained.polish),
    Search(
        Scope(Trait.MEANS | Trait.BLOCKS, Trait.OUTLIERS),
        kmeans_blocks.solve,
        kmeans_blocks.polish,
        sizing.suits_cells,
    ),
    _on_a_sample(Trait.MEANS | Trait.SPHERE, kmeans_blocks.polish),
    _on_a_sample(Trait.MEDIANS, kmedians_blocks.polish),
    _on_a_sample(Trait.SITES, kmedoids_blocks.polish),
    Search(
        Scope(Trait.MEANS, Trait.OUTLIERS),
        kmeans.solve,
        kmeans.polish,
        kmeans.is_narrow,
        kmeans.distinct_rows,
    ),
    Search(
        Scope(Trait.SPHERE, Trait.OUTLIERS),
        kmeans.solve_on_sphere,
        wide.polish,
        kmeans.is_narrow,
        kmeans.distinct_rows,
    ),
    Search(Scope(Trait.NONE, Trait.MEANS | Trait.SPHERE | Trait.OUTLIERS), wide.solve, wide.polish),
    Search(
        Scope(Trait.SITES, Trait.OUTLIERS),
        kmedoids.solve,
        kmedoids.polish,
        reduce=kmedoids.distinct_rows,
    ),
    Search(_UNLIMITED, breathing.solve, breathing.polish, reduce=without_many_duplicates),
]
# For clusters that must stay what they are: without limits, no swap takes a centre from its rows.
LOCAL_SEARCHES = [Search(_UNLIMITED, _alternate_from, alternate), *SEARCHES]
