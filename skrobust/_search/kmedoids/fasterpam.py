"""Swaps among sites, after Schubert and Rousseeuw, "Fast and eager k-medoids clustering".

One pass over the rows prices the exchange of a closed site for each of the open ones. The
problem's table of costs must fit in memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skrobust._kernels.search.swaps import Swaps
from skrobust._model import Problem, Sites
from skrobust._runtime import CALL_WORK, IN_CACHE, chunks, out_of_time, stop_if_cancelled
from skrobust._search.iterated import Settings, Snapshot, best_of_rounds
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Centres. A region holds so many around each of two random ones. A kick within it costs
    # little, and can still carry a centre from one end of the data to the other.
    n_neighbors: int = 16
    # Kicks in a round, for each centre of a region or of a problem with few centres.
    kicks_per_center: int = 4


TUNING = Tuning()


def descended(problem: Problem[Sites], centers: Indices, opening: Floats | None = None) -> Swaps:
    """Return the kernel's solution once no single swap lowers the cost.

    `opening` is what each site adds to the objective while it is open.
    """
    table = problem.geometry.table()
    opening = np.zeros(len(table)) if opening is None else opening
    swaps = Swaps(table, problem.weights, problem.penalties, problem.budget, opening, centers)
    _sweep(swaps, *table.shape)
    return swaps


def search(
    problem: Problem[Sites], centers: Indices, settings: Settings, rng: np.random.Generator
) -> Indices:
    """Return the best sites that kicks and swaps find from as many."""
    patience = 0 if len(centers) in (1, problem.geometry.n_sites) else None
    return best_of_rounds(_rounds(problem, centers, rng), settings, patience).centers


def _rounds(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator
) -> Iterator[Snapshot]:
    """Force random swaps, and keep those that pay once their neighbours have adjusted."""
    swaps, table = descended(problem, centers), problem.geometry.table()
    yield Snapshot(swaps.centers, swaps.objective)
    anchors = table.argmin(axis=1)
    while True:
        if len(centers) <= 3 * TUNING.n_neighbors:
            _kick(swaps, anchors, problem.n_rows, rng)
        else:
            for _ in range(0, len(centers), 2 * TUNING.n_neighbors):
                _kick_region(problem, swaps, anchors, rng)
        _sweep(swaps, *table.shape)
        yield Snapshot(swaps.centers, swaps.objective)


def _sweep(swaps: Swaps, n_sites: int, n_rows: int) -> None:
    # Always the same shuffle: in sorted data, centres would otherwise creep from row to row.
    order = np.random.default_rng(0).permutation(n_sites)
    blocks = [order[block] for block in chunks(n_sites, IN_CACHE // n_rows)]
    n_quiet = position = 0
    while n_quiet < len(blocks) and not out_of_time():
        stop_if_cancelled()
        n_quiet = 0 if swaps.sweep(blocks[position % len(blocks)]) else n_quiet + 1
        position += 1


def _kick_region(
    problem: Problem[Sites], swaps: Swaps, anchors: Indices, rng: np.random.Generator
) -> None:
    """Improve some centres for their own rows, which keep their part of the budget."""
    whole, centers, (labels, costs) = problem.geometry.table(), swaps.centers, swaps.nearest
    is_inside = np.zeros(len(centers), dtype=bool)
    for row in anchors[rng.choice(centers, 2)]:
        is_inside[np.argsort(whole[centers, row], kind="stable")[: TUNING.n_neighbors]] = True
    is_site = is_inside[labels[anchors]]
    is_site[centers] = is_inside
    slots, rows, sites = map(np.flatnonzero, (is_inside, is_inside[labels], is_site))
    if len(rows) == 0 or out_of_time():
        return
    table, old = whole[np.ix_(sites, rows)], centers[slots]
    own_anchors = table.argmin(axis=1)
    np.minimum(table, whole[np.ix_(centers[~is_inside], rows)].min(axis=0), out=table)
    budget = problem.dropped(np.minimum(costs, problem.penalties))[rows].sum()
    terms = problem.weights[rows], problem.penalties[rows], budget, np.zeros(len(sites))
    region = Swaps(table, *terms, np.searchsorted(sites, old))
    _kick(region, own_anchors, len(rows), rng)
    new = sites[region.centers]
    for slot, site in zip(slots[~np.isin(old, new)], np.setdiff1d(new, old), strict=True):
        swaps.swap(slot, site)


def _kick(swaps: Swaps, anchors: Indices, n_rows: int, rng: np.random.Generator) -> None:
    stop_if_cancelled()
    n_centers = len(swaps.centers)
    if n_centers in (1, len(anchors)):
        return
    n_kicks = TUNING.kicks_per_center * n_centers
    slots, sites = rng.integers([[n_centers], [len(anchors)]], size=(2, n_kicks))
    # Each cost that a kick reads takes about four multiply-adds.
    swaps.kick(slots, sites, anchors, CALL_WORK // (4 * n_rows) + 1)
