"""The search among sites: swaps on a table of costs, for all rows or for a coreset of them."""

import numpy as np

from skrobust._coresets import sizing
from skrobust._coresets.cells import tight_cells
from skrobust._coresets.duplicates import without_many_duplicates
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry import sites as site_geometry
from skrobust._model.geometry.medoids import SHORTLIST
from skrobust._model.reductions import DistinctRows
from skrobust._search.alternation import alternate
from skrobust._search.iterated import Settings
from skrobust._search.kmedoids import fasterpam, listed
from skrobust._search.starts import Start, completed
from skrobust._typing import Indices


def distinct_rows(problem: Problem[Sites]) -> DistinctRows | None:
    """Merge equal rows, unless all fit in a table, which the bound can then share."""
    return None if problem.geometry.fits_table else without_many_duplicates(problem)


def solve(
    problem: Problem[Sites], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Search on all rows if their table is small, or else on a coreset, and finish on all rows."""
    geometry, n_clusters, max_table = problem.geometry, problem.n_clusters, site_geometry.MAX_TABLE
    wanted = sizing.CELLS(n_clusters)
    size = min(wanted, int(max_table**0.5) - n_clusters)
    if geometry.n_rows * geometry.n_sites <= min((2 * wanted) ** 2, max_table):
        centers = fasterpam.search(problem, completed(problem, start, rng), settings, rng)
        return polish(problem, centers, settings)
    if size < 1.5 * n_clusters:  # no table that fits leaves a choice among so many centres
        return polish(problem, completed(problem, start, rng), settings)

    cells = tight_cells(problem, size, rng)
    given = cells.anchors[:0] if callable(start) else start
    sites = geometry.near(np.unique(cells.anchors), given, size)
    small = cells.coreset(problem).restricted(sites)
    centers = completed(small, start if callable(start) else sites.into(start), rng)
    centers = sites.out_of(fasterpam.search(small, centers, settings, rng))
    found = polish(problem, completed(problem, centers, rng), settings)
    return found if geometry.fits_table else listed.improved(problem, found, settings, rng)


def polish(problem: Problem[Sites], centers: Indices, settings: Settings) -> Solution:
    """Descend from `centers` on all rows: by any swap, or by those that memory allows."""
    geometry = problem.geometry
    if geometry.fits_table:
        return problem.nearest(fasterpam.descended(problem, centers).centers)
    n_each = min(site_geometry.MAX_TABLE // (4 * len(centers) * problem.n_rows), SHORTLIST)

    def swapped(solution: Solution) -> Indices:
        shortlists = geometry.shortlists(solution, n_each)
        sites = np.unique(np.concatenate(shortlists))
        best = np.searchsorted(sites, [shortlist[0] for shortlist in shortlists])
        small = problem.with_geometry(geometry.keep_sites(sites))
        return sites[fasterpam.descended(small, best).centers]

    return alternate(problem, centers, settings.for_dear_steps(), swapped if n_each > 1 else None)
