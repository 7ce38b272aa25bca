"""Improve a solution region by region, each a problem of a few clusters, their rows and sites.

This is POPMUSIC, of Taillard and Voss. A region may consist of two distant neighbourhoods, so that
a centre can pass from where there are too many to where there are too few.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._assign import assign
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry import sites as site_geometry
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import SomeSites
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._search.facilities import crowds
from skrobust._search.facilities.annealing import annealed, nearest_start
from skrobust._typing import Indices

Annealer = Callable[[Problem, Solution, np.random.Generator], tuple[Solution, int]]


@dataclass(frozen=True)
class Tuning:
    # Centres in a region. Fewer than twice as many are searched at once, and more in regions,
    # since each move looks at all the rows of its region.
    region_size: int = 16
    # The first round searches so many at once, to bring the right number to each neighbourhood.
    max_at_first: int = 100
    # The work of preparing a region's table, for each entry, in costs that the kernel reads.
    entry_work: int = 20
    # The cells on which a region is annealed, if it has twice as many rows. With fewer cells
    # the best sites are often missed.
    cells: Size = Size(200, 20)  # noqa: RUF009
    # The most that the cells may cost, over the cost of their rows. Rows that are less alike, such
    # as those with other forbidden pairs, are annealed as they are.
    max_coarseness: float = 1.15


TUNING = Tuning()


def are_few(centers: Indices) -> bool:
    return len(centers) < 2 * TUNING.region_size


class Regions:
    """Rounds of annealing on one problem. `work` counts the costs that they have read."""

    def __init__(self, problem: Problem[Sites]) -> None:
        self.problem, self.work = problem, 0
        self._anchors: Indices | None = None

    def improved(self, solution: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        """Return a feasible solution that costs no more than a feasible `solution`."""
        problem = self.problem
        anneal, is_first = partial(annealed, rounds=rounds), self.work == 0
        if are_few(solution.centers) or (is_first and len(solution.centers) <= TUNING.max_at_first):
            found, work = _improved_among(problem, solution, None, anneal, rng)
            self.work += work
        else:
            found = self._in_regions(solution, rounds, rng)
        is_better = found.objective <= solution.objective and problem.is_feasible(found)
        return found if is_better else solution

    def as_one(self, start: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        """Anneal all clusters together. The start and the result may be infeasible."""
        anneal = partial(annealed, rounds=rounds)
        found, work = _annealed_among(self.problem, start, None, anneal, rng)
        self.work += work
        return found

    def _in_regions(self, solution: Solution, rounds: float, rng: np.random.Generator) -> Solution:
        problem, centers = self.problem, solution.centers
        regions = self._draw(solution, rng)
        n_regions = int(regions.max()) + 1
        owners = solution.labels[self._site_anchors()]
        owners[centers] = np.arange(len(centers))
        clusters, members, sites = (
            rows_by_label(labels, n_regions)
            for labels in (regions, regions[solution.labels], regions[owners])
        )
        is_free = problem.limits.free_rows(problem.weights, solution.outliers)
        shares = np.full(n_regions, 1 / n_regions)
        spare_centers = rng.multinomial(problem.n_clusters - len(centers), shares)
        spare_budget = rng.multinomial(int(problem.budget - is_free.sum()), shares)
        labels = np.where(solution.outliers, -1, solution.labels)
        chosen, streams = np.append(centers, -1)[labels], rng.spawn(n_regions)

        def improve(region: int) -> int:
            rows, own = members[region], clusters[region]
            if len(rows) == 0 or out_of_time():
                return 0
            budget = float(is_free[rows].sum() + spare_budget[region])
            fixed = centers[own][np.isin(centers[own], problem.fixed.centers)]
            part = replace(
                problem.take(rows).with_budget(budget),
                n_clusters=len(own) + int(spare_centers[region]),
                fixed=replace(problem.fixed, centers=fixed, others=None),
            )
            start = part.labelled(
                centers[own], np.where(labels[rows] < 0, -1, np.searchsorted(own, labels[rows]))
            )
            anneal = partial(annealed, rounds=rounds, rows=len(rows) / problem.n_rows)
            found, work = _improved_among(part, start, sites[region], anneal, streams[region])
            if found.objective <= start.objective and part.is_feasible(found):
                chosen[rows] = np.append(found.centers, -1)[
                    np.where(found.outliers, -1, found.labels)
                ]
            return work

        self.work += sum(thread_map(improve, range(n_regions)))
        return problem.tidied(np.arange(problem.geometry.n_sites), chosen)

    def _draw(self, solution: Solution, rng: np.random.Generator) -> Indices:
        """Return a region for each cluster."""
        geometry, centers = crowds.for_grouping(self.problem.geometry), solution.centers
        n_parts = rng.integers(1, 3)
        n_groups = n_parts * -(-len(centers) // TUNING.region_size)
        anchors, groups = self._site_anchors()[centers], np.empty(len(centers), dtype=np.intp)
        left, numbers = rng.permutation(len(centers)), rng.permutation(n_groups)
        for group, number in enumerate(numbers):
            costs = geometry.take(anchors[left[:1]]).costs(centers[left])[:, 0]
            order, size = np.argsort(costs, kind="stable"), len(left) // (n_groups - group)
            groups[left[order[:size]]] = number
            # The next group starts from far away, so that no scattered remnants are left.
            left = left[order[size:][::-1]]
        return groups // n_parts

    def _site_anchors(self) -> Indices:
        """Return the row that is nearest to each site."""
        geometry = crowds.for_grouping(self.problem.geometry)
        if self._anchors is None and geometry.centers_fit_on_rows:
            self._anchors = np.arange(geometry.n_rows)
        elif self._anchors is None and geometry.is_sparse_table:
            pairs, self._anchors = geometry.pairs(np.inf), np.zeros(geometry.n_sites, dtype=np.intp)
            order = np.argsort(pairs.costs, kind="stable")
            sites, firsts = np.unique(pairs.sites[order], return_index=True)
            self._anchors[sites] = pairs.rows[order[firsts]]
        elif self._anchors is None:
            sites = np.arange(geometry.n_sites)
            blocks = chunks(len(sites), max(2**20 // geometry.n_rows, 8))
            found = thread_map(lambda block: geometry.costs(sites[block]).argmin(axis=1), blocks)
            self._anchors = np.concatenate(found)
        return self._anchors


def _improved_among(
    problem: Problem[Sites],
    start: Solution,
    sites: Indices | None,
    anneal: Annealer,
    rng: np.random.Generator,
) -> tuple[Solution, int]:
    """Do as `_annealed_among` from a feasible start, but on cells if the rows are many and alike.

    The cells are drawn anew each time, and the sites that are best for them are judged on the rows.
    """
    size = TUNING.cells(len(start.centers))
    if problem.n_rows < 2 * size:
        return _annealed_among(problem, start, sites, anneal, rng)
    own = Restriction() if sites is None else SomeSites(np.union1d(sites, start.centers))
    cells = crowds.coreset(problem.restricted(own), own.into(start.centers), size, rng)
    if cells is None:
        return start, 0
    small, places = cells
    first = nearest_start(small, places.into(own.into(start.centers)))
    coarse, work = _annealed_among(small, first, None, anneal, rng)
    work += TUNING.entry_work * problem.n_rows * small.geometry.n_sites
    if coarse.objective > TUNING.max_coarseness * start.objective or not small.is_feasible(coarse):
        found, more = _annealed_among(problem, start, sites, anneal, rng)
        return found, work + more
    split = crowds.settled(problem.restricted(own), places.out_of(coarse.centers[coarse.loads > 0]))
    centers = own.out_of(split.centers)
    if split.objective >= start.objective or set(centers) == set(start.centers):
        return start, work
    return assign(problem, centers, split), work


def _annealed_among(
    problem: Problem[Sites],
    start: Solution,
    sites: Indices | None,
    anneal: Annealer,
    rng: np.random.Generator,
) -> tuple[Solution, int]:
    """Anneal among some sites or all, or among as many of them as a table can hold."""
    most = site_geometry.MAX_TABLE // (4 * problem.n_rows) + 1  # annealing makes copies
    if sites is None and problem.geometry.n_sites <= most:
        found, work = anneal(problem, start, rng)
        return found, work + TUNING.entry_work * problem.n_rows * problem.geometry.n_sites
    sites = np.arange(problem.geometry.n_sites) if sites is None else sites
    needed = problem.fixed.first(start.centers)[0]
    places = SomeSites(np.union1d(rng.permutation(sites)[:most], needed))
    inner = replace(start, centers=places.into(start.centers))
    found, work = anneal(problem.restricted(places), inner, rng)
    work += TUNING.entry_work * problem.n_rows * len(places.kept)
    return replace(found, centers=places.out_of(found.centers)), work
