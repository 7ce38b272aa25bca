"""Facility location with very many rows for each centre: a coreset, and steps on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import SomeSites
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import chunks, thread_map
from skrobust._search.facilities.annealing import facilities_of
from skrobust._search.facilities.seeding import sites_for
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Cells of a coreset: at least so many, and so many for each centre. Up to twice as many rows
    # are searched as they are.
    min_cells: int = 1500
    cells_per_center: int = 80
    # Costs that are computed to sort the rows by their nearest sites.
    sorting_work: int = 2**26
    # The sites nearest to a cluster's middle, among which a step on all rows chooses, and the rows
    # from which that middle is found.
    n_near: int = 16
    n_middle: int = 8


TUNING = Tuning()


def n_cells(n_centers: int) -> int:
    return max(TUNING.min_cells, TUNING.cells_per_center * n_centers)


def is_crowded(problem: Problem, n_centers: int) -> bool:
    return problem.n_rows > 2 * n_cells(n_centers)


def coreset(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator
) -> tuple[Problem[Sites], Restriction]:
    """Return a stratified sample whose rows stand for cells of equal size, and its sites.

    It needs no distances between rows: rows are alike if the same site is nearest to them.
    """
    geometry, n_rows, count = problem.geometry, problem.n_rows, n_cells(len(centers))
    n_landmarks = min(count, TUNING.sorting_work // n_rows)
    landmarks = np.union1d(centers, rng.permutation(geometry.n_sites)[: max(n_landmarks, 1)])
    order = np.lexsort(geometry.nearest(landmarks)[::-1])
    cells = np.empty(n_rows, dtype=np.intp)
    cells[order] = np.arange(n_rows) * count // n_rows
    races = np.lexsort((rng.standard_exponential(n_rows) / problem.weights, cells))
    rows = races[np.searchsorted(cells[races], np.arange(count))]

    small = problem.merged(cells, geometry.take(rows))
    constraint = facilities_of(small)
    # Cells pack worse than their rows do, so each limit gives way by one.
    give = float(constraint.demands.mean())
    constraint = replace(
        constraint,
        n_outliers=float(-(-problem.budget * count // n_rows)),
        min_loads=np.maximum(constraint.min_loads - give, 0.0),
        max_loads=constraint.max_loads + give,
    )
    small, places = replace(small, constraint=constraint), Restriction()
    if geometry.n_sites > count:
        terms = constraint.site_terms(small)
        cheap = sites_for(small, terms, np.arange(count), len(centers), centers[:0])
        places = SomeSites(np.unique(np.concatenate([centers, cheap, geometry.at(rows)])))
    return small.restricted(places), places


def better_sites(problem: Problem[Sites], solution: Solution) -> Indices:
    """Return for each cluster the best site nearby that can take its load."""
    geometry, centers = problem.geometry, solution.centers
    terms, is_fixed = problem.constraint.site_terms(problem), problem.fixed.holds(centers)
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
        totals[(load < terms.min_loads[sites]) | (load > terms.max_loads[sites])] = np.inf
        return sites, totals

    moved = centers.copy()
    for cluster, (sites, totals) in enumerate(thread_map(priced, range(len(centers)))):
        totals[np.isin(sites, moved) & (sites != centers[cluster])] = np.inf
        moved[cluster] = sites[totals.argmin()] if totals.min() < np.inf else centers[cluster]
    return moved
