"""The search among sites: swaps on a table of costs, for all rows or for a coreset of them."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._coresets.cells import tight_cells
from skrobust._coresets.duplicates import has_many_duplicates
from skrobust._model import Problem, Sites, Solution
from skrobust._model.duplicates import Distinct, distinct_rows
from skrobust._model.geometry import sites as site_geometry
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._search.kmedoids import listed
from skrobust._search.kmedoids.fasterpam import SiteMoves
from skrobust._search.starts import Start, completed
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # Cells of a coreset: at least so many, and so many for each centre. Its table is square.
    min_cells: int = 2000
    cells_per_center: int = 16
    # Sites of each cluster that a step on all rows may swap in, if memory allows.
    max_shortlist: int = 16


TUNING = Tuning()


def solve(
    problem: Problem[Sites], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on all rows if their table is small, or else on a coreset, and finish on all rows."""
    if (distinct := _distinct(problem)) is not None:
        start = start if callable(start) else distinct.places.into(start)
        return _lifted(problem, distinct, solve(distinct.problem, start, settings, rng))
    geometry, n_clusters, max_table = problem.geometry, problem.n_clusters, site_geometry.MAX_TABLE
    wanted = max(TUNING.min_cells, TUNING.cells_per_center * n_clusters)
    size = min(wanted, int(max_table**0.5) - n_clusters)
    if geometry.n_rows * geometry.n_sites <= min(4 * wanted**2, max_table):
        return polish(problem, _search(problem, start, settings, rng), settings)
    if size < 1.5 * n_clusters:  # no table that fits leaves a choice among so many centres
        return polish(problem, completed(problem, start, rng), settings)

    cells = tight_cells(problem, size, rng)
    given = cells.anchors[:0] if callable(start) else start
    sites = geometry.near(np.unique(cells.anchors), given, size)
    small = cells.coreset(problem).restricted(sites)
    centers = _search(small, start if callable(start) else sites.into(start), settings, rng)
    found = polish(problem, completed(problem, sites.out_of(centers), rng), settings)
    return found if geometry.fits_table else listed.improved(problem, found, settings, rng)


def _distinct(problem: Problem[Sites]) -> Distinct | None:
    """Merge equal rows, if there are too many rows for a table and many of them are equal."""
    is_needed = not problem.geometry.fits_table and has_many_duplicates(problem)
    return distinct_rows(problem) if is_needed else None


def _lifted(problem: Problem[Sites], distinct: Distinct, found: Solution) -> Solution:
    centers, groups = distinct.places.out_of(found.centers), distinct.groups
    solution = problem.solution(centers, found.labels[groups], found.costs[groups])
    return replace(solution, n_iter=found.n_iter)


def _search(
    problem: Problem[Sites], start: Start, settings: Settings, rng: np.random.Generator
) -> Indices:
    return iterated_local_search(SiteMoves(problem), completed(problem, start, rng), settings, rng)


def polish(problem: Problem[Sites], centers: Indices, settings: Settings) -> Solution:
    """Descend from `centers` on all rows: by any swap, or by those that memory allows."""
    geometry = problem.geometry
    if (distinct := _distinct(problem)) is not None:
        found = polish(distinct.problem, distinct.places.into(centers), settings)
        return _lifted(problem, distinct, found)
    if geometry.fits_table:
        return assign(problem, _swap_among(problem, centers))
    n_each = site_geometry.MAX_TABLE // (4 * len(centers) * problem.n_rows)
    n_each = min(n_each, TUNING.max_shortlist)

    def step(solution: Solution) -> Indices:
        shortlists = geometry.shortlists(solution, n_each)
        sites = np.unique(np.concatenate(shortlists))
        best = np.searchsorted(sites, [shortlist[0] for shortlist in shortlists])
        return sites[_swap_among(problem.with_geometry(geometry.keep_sites(sites)), best)]

    return alternate(problem, centers, settings.coarser(10), step if n_each > 1 else None)


def _swap_among(problem: Problem[Sites], centers: Indices) -> Indices:
    moves = SiteMoves(problem)
    moves.descend(centers)
    return moves.centers
