"""Cells of clients whose costs are alike, for sites that have no distances between clients."""

from dataclasses import dataclass

import numpy as np

from skrobust._coresets import sizing
from skrobust._coresets.cells import tight_cells
from skrobust._model import Means, Metric, Problem, Sites
from skrobust._runtime import IN_CACHE, chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Rows of a cell from which its mean costs are taken.
    max_members: int = 32


TUNING = Tuning()


def profile_cells(
    problem: Problem[Sites], centers: Indices, size: int, rng: np.random.Generator
) -> Indices:
    """Return a cell for each row, of about `size`, by its costs at the centres or other sites."""
    n_landmarks = sizing.TUNING.max_features
    others = rng.permutation(problem.geometry.n_sites)[:n_landmarks]
    landmarks = np.append(rng.permutation(centers), others)[:n_landmarks]
    profiles = problem.geometry.costs(landmarks).T.copy()
    largest = np.max(profiles, where=profiles < np.inf, initial=0.0) or 1.0
    np.minimum(profiles / largest, 2.0, out=profiles)
    return tight_cells(
        Problem(Means(profiles), 1, problem.weights, problem.limits), size, rng
    ).labels


def merged_clients(
    problem: Problem[Sites], cells: Indices, rng: np.random.Generator
) -> Problem[Sites] | None:
    """Return the facility location problem in which each cell is one client, at its mean costs.

    Return None if the time limit passes before all those are known.
    """
    if (table := _mean_costs(problem, cells, rng)) is None:
        return None
    small = problem.merged(cells, Sites.of(table, Metric("precomputed", is_rectangular=True)))
    terms = problem.terms_at(np.arange(table.shape[1]))
    return small.with_budget_share(problem.budget_share).with_limits(
        opening_costs=terms.opening_costs,
        min_loads=terms.min_loads,
        max_loads=terms.max_loads,
    )


def _mean_costs(problem: Problem[Sites], cells: Indices, rng: np.random.Generator) -> Floats | None:
    """Return the mean cost of each cell at each site. It is `inf` if a member's is."""
    geometry, sizes = problem.geometry, np.bincount(cells)
    rows = np.lexsort((rng.random(len(cells)), cells))
    rows = rows[np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[cells[rows]] < TUNING.max_members]
    starts, sites = (
        np.searchsorted(cells[rows], np.arange(len(sizes) + 1)),
        np.arange(geometry.n_sites),
    )

    table = np.empty((len(sizes), len(sites)))

    def fill(block: slice) -> bool:
        if out_of_time():
            return False
        ends = starts[block.start : block.stop + 1]
        members = rows[ends[0] : ends[-1]]
        weights = problem.weights[members]
        totals = np.add.reduceat(
            geometry.take(members).costs(sites) * weights, ends[:-1] - ends[0], axis=1
        )
        table[block] = (totals / np.add.reduceat(weights, ends[:-1] - ends[0])).T
        return True

    n_cells = max(IN_CACHE * len(sizes) // (len(rows) * len(sites)), 1)
    return table if all(thread_map(fill, chunks(len(sizes), n_cells))) else None
