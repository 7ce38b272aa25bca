"""Facility location with many rows for each centre: cells of rows, and steps on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign.facilities import split
from skrobust._coresets.profiles import merged_clients, profile_cells
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import SomeSites
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import IN_CACHE, chunks, out_of_time, thread_map
from skrobust._search.alternation import descend
from skrobust._search.facilities import annealing
from skrobust._search.facilities.seeding import sites_for
from skrobust._search.iterated import Settings
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Cells of the coreset that stands in for all rows throughout a search.
    cells: Size = Size(2000, 100)  # noqa: RUF009
    # Cells pack worse than their rows do, so each limit gives way by this share of a mean cell.
    give: float = 0.25


TUNING = Tuning()


def is_crowded(problem: Problem, n_centers: int) -> bool:
    return problem.n_rows > 2 * TUNING.cells(n_centers) and not problem.geometry.is_sparse_table


def for_grouping(geometry: Sites) -> Sites:
    """Return a geometry that tells near from far among forbidden pairs too, if the metric can."""
    metric = geometry.metric.lenient()
    return geometry if metric is geometry.metric else replace(geometry, metric=metric)


def coreset(
    problem: Problem[Sites], centers: Indices, size: int, rng: np.random.Generator
) -> tuple[Problem[Sites], Restriction] | None:
    """Return a problem of about `size` cells, which cost what their rows do, and its sites.

    Return None if the time limit passes first.
    """
    geometry, places = problem.geometry, Restriction()
    cells = profile_cells(problem.with_geometry(for_grouping(geometry)), centers, size, rng)
    members = np.unique(cells, return_index=True)[1]
    if geometry.n_sites > max(len(members), TUNING.cells.least):
        terms = problem.site_terms()
        cheap = sites_for(problem, terms, members, len(centers), centers[:0])
        if out_of_time():
            return None
        places = SomeSites(np.unique(np.concatenate([centers, cheap, geometry.at(members)])))
    places = places.including(problem.fixed.centers)
    if (small := merged_clients(problem.restricted(places), cells, rng)) is None:
        return None
    limits, give = small.limits, TUNING.give * small.limits.demands.mean()
    lower, upper = np.maximum(limits.min_loads - give, 0.0), limits.max_loads + give
    return small.with_limits(min_loads=lower, max_loads=upper), places


def settled(problem: Problem[Sites], centers: Indices) -> Solution:
    """Move the centres while that pays, with rows that may be split. See `split`."""

    def step(best: Solution) -> Solution:
        moved = _better_sites(problem, best)
        is_same = np.array_equal(moved, best.centers)
        return best if is_same else split(problem, moved, best.multipliers)

    first = split(problem, centers)
    return descend(first, step, Settings().for_dear_steps()) if first.objective < np.inf else first


def _better_sites(problem: Problem[Sites], solution: Solution) -> Indices:
    """Return for each cluster the best site nearby that can take its load."""
    geometry, centers, n_near = problem.geometry, solution.centers, annealing.TUNING.n_near
    terms, is_fixed = problem.site_terms(), problem.fixed.holds(centers)
    members = rows_by_label(
        np.where(solution.outliers, len(centers), solution.labels), len(centers)
    )

    def priced(cluster: int) -> tuple[Indices, Floats]:
        rows = members[cluster]
        if is_fixed[cluster] or len(rows) == 0:
            return centers[[cluster]], np.zeros(1)
        middle = rows[np.argsort(solution.costs[rows], kind="stable")[: n_near // 2]]
        nearness = (
            for_grouping(geometry).take(middle).costs(np.arange(geometry.n_sites)).sum(axis=1)
        )
        sites = np.union1d(np.argsort(nearness, kind="stable")[:n_near], centers[cluster])
        totals, load = terms.opening_costs[sites], terms.demands[rows].sum()
        for block in chunks(len(rows), IN_CACHE // n_near):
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
