"""The table of searches, and what every search shares: restarts, and the promises on its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skrobust._assign import assign
from skrobust._model import Problem, Scope, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._proofs.intervals import LINE_SCOPE, has_interval_clusters
from skrobust._runtime import out_of_time, task_map
from skrobust._search import blocks, fixed_centers, kmedians, kmedians_blocks, line
from skrobust._search.constrained import load_solver, microaggregation
from skrobust._search.constrained import solver as constrained
from skrobust._search.facilities import solver as facilities
from skrobust._search.iterated import Settings
from skrobust._search.kmeans import blocks as kmeans_blocks
from skrobust._search.kmeans import breathing
from skrobust._search.kmeans import solver as kmeans
from skrobust._search.kmedoids import blocks as kmedoids_blocks
from skrobust._search.kmedoids import solver as kmedoids
from skrobust._search.starts import Start, default_start, with_missed_groups, without_idle_centers
from skrobust._typing import Centers


@dataclass(frozen=True)
class Search:
    """A way to solve the problems in `scope` for which `suits` holds.

    `solve` searches from a start. `polish` only descends from some centres, and is None if that
    is not the method's own step, or would take much longer than `solve`.
    """

    scope: Scope
    solve: Callable[[Problem, Start, Settings, np.random.Generator], Solution]
    polish: Callable[[Problem, Centers, Settings], Solution] | None = None
    suits: Callable[[Problem], bool] | None = None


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
    runs = enumerate(zip(starts, rng.spawn(len(starts)), strict=True))
    # The blocks of a problem are tasks themselves, so its restarts take turns.
    run_all = map if Trait.BLOCKS in problem.traits else task_map
    solutions = run_all(partial(_run, searches, problem, settings), runs)
    return min(filter(None, solutions), key=lambda solution: solution.objective)


def _run(
    searches: Sequence[Search] | None,
    problem: Problem,
    settings: Settings,
    run: tuple[int, tuple[Start, np.random.Generator]],
) -> Solution | None:
    number, (start, rng) = run
    return (
        None
        if number > 0 and out_of_time()
        else solve_once(problem, start, settings, rng, searches)
    )


def solve_once(
    problem: Problem,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
    searches: Sequence[Search] | None = None,
) -> Solution:
    """Do as `solve`, from one start."""
    search = _choose(problem, searches)
    start = start if callable(start) else problem.geometry.distinct(start)
    if search is None:
        rest = partial(solve_once, settings=settings, rng=rng, searches=searches)
        return fixed_centers.solve_rest(problem, start, rest, rng)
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


def polisher(
    problem: Problem, settings: Settings
) -> Callable[[Centers, Restriction], Solution] | None:
    """Return the function that descends from centres among some places, if there is one."""
    if (search := _choose(problem, None)) is None:
        return partial(_polish_rest, problem, settings)
    return None if search.polish is None else partial(_polish, search, problem, settings)


def _polish_rest(
    problem: Problem, settings: Settings, centers: Centers, places: Restriction
) -> Solution:
    """Polish the centres that are not fixed, among all places."""

    def descend(rest: Problem, others: Any) -> Solution:
        polish = polisher(rest, settings) if len(others) > 0 else None
        return assign(rest, others) if polish is None else polish(others, Restriction())

    return fixed_centers.solve_rest(problem, centers, descend, np.random.default_rng(0))


def _polish(
    search: Search, problem: Problem, settings: Settings, centers: Centers, places: Restriction
) -> Solution:
    places = places.including(problem.fixed.centers)
    found = _descend(search, problem.restricted(places), settings, places.into(centers))
    found = replace(found, centers=places.out_of(found.centers))
    descend = partial(_descend, search, problem, settings)
    return without_idle_centers(problem, found, descend, np.random.default_rng(0))


def _descend(search: Search, problem: Problem, settings: Settings, centers: Centers) -> Solution:
    if search.polish is None:
        return problem.rounded(assign(problem, centers))
    return problem.rounded(search.polish(problem, centers, settings))


def _choose(problem: Problem, searches: Sequence[Search] | None) -> Search | None:
    """Return the search for the problem, or None if fixed centres must first become penalties."""
    traits = problem.traits
    for search in SEARCHES if searches is None else searches:
        if search.scope.covers(traits) and (search.suits is None or search.suits(problem)):
            return search
    if Trait.FIXED_CENTERS not in traits:
        raise NotImplementedError(f"No search takes a problem with {traits}.")
    return None


def _on_a_sample(
    geometries: Trait, polish: Callable[[Problem, Centers, Settings], Solution]
) -> Search:
    """Return the search for rows in blocks that solves a sample, and polishes on all of them."""
    scope = Scope(Trait.BLOCKS, geometries | Trait.OUTLIERS)
    return Search(scope, partial(blocks.solve, solve_once, polish), polish)


_ANY_GEOMETRY = Trait.MEANS | Trait.SPHERE | Trait.MEDIANS | Trait.SITES
_UNLIMITED = Scope(Trait.NONE, _ANY_GEOMETRY | Trait.OUTLIERS)
_LIMITED = Scope(Trait.SIZE_LIMITS, _ANY_GEOMETRY | Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
_solve_limited = partial(constrained.solve, solve_once)

_FACILITIES = Scope(
    Trait.SITES | Trait.FACILITIES, Trait.LOADS | Trait.OUTLIERS | Trait.FIXED_CENTERS
)

SEARCHES = [
    Search(_FACILITIES, facilities.solve, facilities.polish),
    Search(LINE_SCOPE, line.solve, suits=has_interval_clusters),
    Search(
        _LIMITED,
        partial(microaggregation.solve, _solve_limited),
        suits=microaggregation.has_many_groups,
    ),
    Search(_LIMITED, _solve_limited, constrained.polish),
    Search(
        Scope(Trait.LOADS, _LIMITED.allows),
        partial(load_solver.solve, solve_once),
        load_solver.polish,
    ),
    Search(
        Scope(Trait.MEANS | Trait.BLOCKS, Trait.OUTLIERS),
        kmeans_blocks.solve,
        kmeans_blocks.polish,
        kmeans_blocks.is_narrow,
    ),
    _on_a_sample(Trait.MEANS | Trait.SPHERE, kmeans_blocks.polish),
    _on_a_sample(Trait.MEDIANS, kmedians_blocks.polish),
    _on_a_sample(Trait.SITES, kmedoids_blocks.polish),
    Search(Scope(Trait.MEANS, Trait.OUTLIERS), kmeans.solve, kmeans.polish, kmeans.is_narrow),
    Search(
        Scope(Trait.SPHERE, Trait.OUTLIERS),
        kmeans.solve_on_sphere,
        breathing.polish,
        kmeans.is_narrow,
    ),
    Search(
        Scope(Trait.NONE, Trait.MEANS | Trait.SPHERE | Trait.OUTLIERS),
        breathing.solve,
        breathing.polish,
    ),
    Search(Scope(Trait.MEDIANS, Trait.OUTLIERS), kmedians.solve, kmedians.polish),
    Search(Scope(Trait.SITES, Trait.OUTLIERS), kmedoids.solve, kmedoids.polish),
]
