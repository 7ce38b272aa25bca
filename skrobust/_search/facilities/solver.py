"""The search for facility location: seed, make feasible, and anneal in rounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign, facilities
from skrobust._assign.knapsack.solver import Depth
from skrobust._model import Problem, Sites, Solution, Trait
from skrobust._model.geometry import sites as site_geometry
from skrobust._runtime import out_of_time, time_share
from skrobust._search import iterated
from skrobust._search.facilities import benders, crowds, exchanges, seeding
from skrobust._search.facilities.annealing import nearest_start
from skrobust._search.facilities.feasibility import any_solution, reaching
from skrobust._search.facilities.regions import Regions, are_few
from skrobust._search.facilities.seeding import seeded
from skrobust._search.iterated import Settings, best_of_rounds
from skrobust._search.kmedoids import fasterpam
from skrobust._search.starts import Start, completed, default_start, greedy_start, random_start
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # The share of a round of annealing that polishes the sites which a bound offers.
    polish: float = 0.05
    # The costs after which the search ends by default. Each takes a few nanoseconds to read.
    work: float = 3e9


TUNING = Tuning()


def solve(
    problem: Problem[Sites], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Return a feasible solution, or raise a NoSolutionError."""
    if (plain := as_k_median(problem)) is not None and plain.n_clusters > 0:
        start = greedy_start if start is default_start else start
        first = completed(plain, start if callable(start) else _movable(problem, start), rng)
        return assign(problem, fasterpam.search(plain, first, settings, rng))
    centers = np.zeros(0, dtype=np.intp) if callable(start) else start
    if exchanges.allowed_share(problem.geometry) < 1:
        centers = reaching(problem, centers, rng)
        if exchanges.suits(problem, centers):
            return _searched(problem, assign(problem, centers), settings, rng)
    centers = seeded(problem, centers, rng)
    if start is random_start and len(centers) > 0:
        drawn = random_start(replace(problem, n_clusters=len(centers)), rng)
        centers = seeded(problem, problem.geometry.distinct(drawn), rng)
    if not crowds.is_crowded(problem, len(centers)):
        return _searched(problem, _first_solution(problem, centers, rng), settings, rng)

    # The steps on all rows need time too, and most of all if the cells are not ready.
    with time_share(0.5):
        cells = crowds.coreset(problem, centers, crowds.TUNING.cells(len(centers)), rng)
    if cells is not None:
        small, places = cells
        if (found := _feasible(small, places.into(centers), rng)) is not None:
            centers = places.out_of(_searched(small, found, settings, rng).centers)
    solution = _stepped(problem, centers)
    if problem.is_feasible(solution):
        return solution
    # The cells hide rows that few sites can serve, so they are no guide.
    solution = _first_solution(problem, seeded(problem, centers, rng), rng)
    return _searched(problem, solution, settings, rng)


def polish(problem: Problem[Sites], centers: Indices, settings: Settings) -> Solution:
    """Improve briefly on any sites. The objective is infinite if no feasible solution turns up."""
    if (plain := as_k_median(problem)) is not None and plain.n_clusters > 0:
        first = completed(plain, _movable(problem, centers), np.random.default_rng(0))
        return assign(problem, fasterpam.descended(plain, first).centers)
    centers, rng = problem.fixed.first(centers)[0][: problem.n_clusters], np.random.default_rng(0)
    if crowds.is_crowded(problem, len(centers)):
        return _stepped(problem, centers)
    if exchanges.suits(problem, centers):
        return exchanges.Exchanges(problem).improved(assign(problem, centers), TUNING.polish, rng)
    found = _assigned(problem, centers, rng)
    if not problem.is_feasible(found):
        return replace(found, objective=np.inf)
    if are_few(centers):
        return found
    return Regions(problem).improved(found, TUNING.polish, rng)


def as_k_median(problem: Problem[Sites]) -> Problem[Sites] | None:
    """Return the k-median problem of the sites that are not fixed, if that is all there is to it.

    Its table of costs fits in memory.
    """
    geometry, limits = problem.geometry, problem.limits.as_budget(problem.weights)
    if limits is None or not geometry.fits_table or geometry.table().max() == np.inf:
        return None
    plain = replace(problem, limits=limits)
    return plain.without_fixed() if len(plain.fixed) > 0 else plain


def _movable(problem: Problem, centers: Indices) -> Indices:
    return centers[~problem.fixed.holds(centers)]


def _searched(
    problem: Problem[Sites], solution: Solution, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Anneal in rounds from a feasible solution. The cost never rises."""
    search: exchanges.Exchanges | benders.Benders | Regions = Regions(problem)
    if exchanges.suits(problem, solution.centers):
        search = exchanges.Exchanges(problem)
    elif benders.suits(problem, solution.centers):
        search = benders.Benders(problem)
    n_rounds = 0

    def rounds(solution: Solution) -> Iterator[Solution]:
        nonlocal n_rounds
        while True:
            yield solution
            if search.work < TUNING.work or settings.patience is not None:
                solution, n_rounds = search.improved(solution, 1, rng), n_rounds + 1

    best = best_of_rounds(rounds(solution), settings)
    return replace(best, n_iter=max(n_rounds, 1))


def _stepped(problem: Problem[Sites], centers: Indices) -> Solution:
    split = crowds.settled(problem, centers)
    return assign(problem, split.centers, split)


def _assigned(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator, depth: Depth = "quick"
) -> Solution:
    """Return a solution near the centres, which may be infeasible."""
    if (
        Trait.LOADS not in problem.traits
        or not are_few(centers)
        or crowds.is_crowded(problem, len(centers))
    ):
        return facilities.assign(problem, centers, depth=depth)
    return Regions(problem).as_one(nearest_start(problem, centers), TUNING.polish, rng)


def _first_solution(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator
) -> Solution:
    """Return a feasible solution by any means, or raise a NoSolutionError."""
    if problem.nearest(centers).objective == np.inf:
        centers = reaching(problem, centers, rng)
    return _feasible(problem, centers, rng) or any_solution(problem)


def _feasible(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator
) -> Solution | None:
    """Return a feasible solution that starts from the centres, if one is found.

    Each attempt opens about a third more capacity than the last.
    """
    if not problem.is_feasible(found := _assigned(problem, centers, rng)):
        found = _assigned(problem, centers, rng, "normal")
    for attempt in range(1, iterated.TUNING.patience + 1):
        if problem.is_feasible(found) or out_of_time():
            break
        wider = seeded(problem, found.centers, rng, seeding.TUNING.slack ** (3 * attempt))
        if len(wider) > len(found.centers):
            found = _assigned(problem, wider, rng, "normal")
        if (
            not problem.is_feasible(found)
            and len(wider) * problem.n_rows <= site_geometry.MAX_TABLE
        ):
            found = Regions(problem).as_one(found, 1, rng)
    return found if problem.is_feasible(found) else None
