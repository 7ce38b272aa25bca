"""Facility location with many rows for each centre: cells of rows, and steps on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign.facilities import split
from skrobust._coresets.profiles import merged_clients, profile_cells
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import SomeSites
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._search.facilities.seeding import sites_for
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Cells of the coreset that stands in for all rows throughout a search: at least so many, and
    # so many for each centre. Up to twice as many rows are searched as they are.
    min_cells: int = 2000
    cells_per_center: int = 100
    # Cells pack worse than their rows do, so each limit gives way by this share of a mean cell.
    give: float = 0.25
    # The sites nearest to a cluster's middle, among which a step on all rows chooses, and the rows
    # from which that middle is found.
    n_near: int = 16
    n_middle: int = 8
    # The most steps on all rows. Few move a site after the second.
    n_steps: int = 4


TUNING = Tuning()


def n_cells(n_centers: int) -> int:
    return max(TUNING.min_cells, TUNING.cells_per_center * n_centers)


def is_crowded(problem: Problem, n_centers: int) -> bool:
    return problem.n_rows > 2 * n_cells(n_centers)


def coreset(
    problem: Problem[Sites], centers: Indices, size: int, rng: np.random.Generator
) -> tuple[Problem[Sites], Restriction] | None:
    """Return a problem of about `size` cells, which cost what their rows do, and its sites.

    Return None if the time limit passes first.
    """
    geometry, places = problem.geometry, Restriction()
    cells = profile_cells(problem, centers, size, rng)
    members = np.unique(cells, return_index=True)[1]
    if geometry.n_sites > max(len(members), TUNING.min_cells):
        terms = problem.site_terms()
        cheap = sites_for(problem, terms, members, len(centers), centers[:0])
        if out_of_time():
            return None
        places = SomeSites(np.unique(np.concatenate([centers, cheap, geometry.at(members)])))
    places = places.including(problem.fixed.centers)
    if (small := merged_clients(problem.restricted(places), cells, rng)) is None:
        return None
    exact = small.limits
    give = TUNING.give * exact.demands.mean()
    wider = replace(
        exact, min_loads=np.maximum(exact.min_loads - give, 0.0), max_loads=exact.max_loads + give
    )
    return replace(small, limits=wider), places


def settled(problem: Problem[Sites], centers: Indices) -> Solution:
    """Move the centres while that pays, with rows that may be split. See `split`."""
    best = split(problem, centers)
    for _ in range(TUNING.n_steps):
        if best.objective == np.inf or out_of_time():
            break
        moved = _better_sites(problem, best)
        if np.array_equal(moved, best.centers):
            break
        found = split(problem, moved, best.multipliers)
        if found.objective >= best.objective:
            break
        best = found
    return best


def _better_sites(problem: Problem[Sites], solution: Solution) -> Indices:
    """Return for each cluster the best site nearby that can take its load."""
    geometry, centers = problem.geometry, solution.centers
    terms, is_fixed = problem.site_terms(), problem.fixed.holds(centers)
    members = rows_by_label(
        np.where(solution.outliers, len(centers), solution.labels), len(centers)
    )

    def priced(cluster: int) -> tuple[Indices, Floats]:
        rows = members[cluster]
        if is_fixed[cluster] or len(rows) == 0:
            return centers[[cluster]], np.zeros(1)
        middle = rows[np.argsort(solution.costs[rows], kind="stable")[: TUNING.n_middle]]
        nearness = geometry.take(middle).costs(np.arange(geometry.n_sites)).sum(axis=1)
        sites = np.union1d(np.argsort(nearness, kind="stable")[: TUNING.n_near], centers[cluster])
        totals, load = terms.opening_costs[sites], terms.demands[rows].sum()
        for block in chunks(len(rows), 2**14):
            totals += geometry.take(rows[block]).costs(sites) @ problem.weights[rows[block]]
        # Rounding a split row can take the load a little past the limits of its own site.
        load = np.clip(load, terms.min_loads[centers[cluster]], terms.max_loads[centers[cluster]])
        totals[(load < terms.min_loads[sites]) | (load > terms.max_loads[sites])] = np.inf
        return sites, totals

    moved = centers.copy()
    for cluster, (sites, totals) in enumerate(thread_map(priced, range(len(centers)))):
        totals[np.isin(sites, moved) & (sites != centers[cluster])] = np.inf
        moved[cluster] = sites[totals.argmin()] if totals.min() < np.inf else centers[cluster]
    return moved
