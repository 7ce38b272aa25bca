"""Partition many rows into small, tight cells, in any geometry."""

import math
from dataclasses import dataclass

import numpy as np

from skrobust._model import Means, Medians, Problem
from skrobust._model.sampling import draw, draw_distinct, rows_by_label
from skrobust._runtime import thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Bits. Rows share a cell only if their penalties differ by less than a factor of 2 to this
    # power, since a cell is served or dropped as a whole.
    stratum_bits: int = 2
    # Average cells. A row that weighs this much stays alone, since it can decide the result.
    heavy_row: float = 4.0
    # The factor by which keeping unlike rows apart may multiply the number of cells.
    max_growth: float = 2.0


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Cells:
    """A partition of the rows.

    Attributes
    ----------
    labels : the cell of each row.
    seeds : a row in each cell, near its middle.
    anchors : for each cell, the row that its rows were found nearest to. Most are the seeds.
    costs : each row's cost at the anchor of its cell.
    """

    labels: Indices
    seeds: Indices
    anchors: Indices
    costs: Floats

    def coreset(self, problem: Problem) -> Problem:
        """Return the problem with one row for each cell, which has the weight of all its rows."""
        geometry = problem.geometry.merged(problem.weights, self.labels, self.seeds)
        return problem.merged(self.labels, geometry)


def tight_cells(problem: Problem, size: int, rng: np.random.Generator) -> Cells:
    """Partition the rows into about `size` cells, in about n √size distances.

    Rows that differ much in what the constraint makes of them, and heavy rows, are kept apart.
    """
    strata = strata_of(problem, size)
    if strata is None:
        anchors, labels, costs = _nearest_anchors(problem, size, rng)
        return Cells(labels, anchors, anchors, costs)
    n_in_a_cell = np.minimum(np.bincount(strata) / size, 1.0).sum()
    size = max(int(size * min(TUNING.max_growth / n_in_a_cell, 1.0)), 2)
    anchors, labels, costs = _nearest_anchors(problem, size, rng)
    keys, labels = np.unique(strata * len(anchors) + labels, return_inverse=True)
    order = np.argsort(costs, kind="stable")
    seeds = order[np.unique(labels[order], return_index=True)[1]]
    return Cells(labels, seeds, anchors[keys % len(anchors)], costs)


def cell_means(
    problem: Problem[Medians], size: int, rng: np.random.Generator
) -> tuple[Problem[Medians], Indices]:
    """Return the problem whose rows are the means of tight cells, and the cell of each row."""
    cells = tight_cells(problem, size, rng)
    means = Means(problem.geometry.X).merged(problem.weights, cells.labels, cells.seeds)
    return problem.merged(cells.labels, problem.geometry.with_rows(means.X)), cells.labels


def strata_of(problem: Problem, size: int) -> Indices | None:
    """Return a number for each row, equal only for rows that may be merged, or None if all may."""
    weights, keys = problem.weights, []
    for values in problem.limits.strata(weights):
        least = np.min(values, where=values > 0, initial=np.inf)
        if values.min() < values.max():
            with np.errstate(divide="ignore", invalid="ignore"):
                bits = np.log2(values) - (np.log2(least) if least < np.inf else 0.0)
            keys.append(np.floor(bits / TUNING.stratum_bits))
    is_heavy = weights >= TUNING.heavy_row * weights.sum() / size
    if is_heavy.any():
        keys.append(is_heavy * np.cumsum(is_heavy))
    strata = np.zeros(problem.n_rows, dtype=np.intp)
    for key in keys:
        levels, numbers = np.unique(key, return_inverse=True)
        strata = np.unique(strata * len(levels) + numbers, return_inverse=True)[1]
    return strata if strata.any() else None


def _nearest_anchors(
    problem: Problem, size: int, rng: np.random.Generator
) -> tuple[Indices, Indices, Floats]:
    """Return up to `size` rows as anchors, and for each row a near anchor and its cost there.

    The rows first go to a few coarse anchors, and are then compared only with the fine anchors of
    their own coarse cell. Half of those are drawn by cost, so that far rows keep their place.
    """
    geometry = problem.geometry.among(slice(None))
    n_coarse = min(int(1.5 * math.sqrt(size)), size)
    sample = np.unique(draw(problem.weights, 2 * size, rng))
    coarse = sample[spread_rows(Problem.of(geometry.among(sample), 1), n_coarse, rng)]
    cells, costs = geometry.nearest(geometry.at(coarse))

    is_anchor, n_fine = np.zeros(problem.n_rows, dtype=bool), max((size - n_coarse) // 2, 1)
    is_anchor[coarse] = True
    is_anchor[rng.permutation(sample)[:n_fine]] = True
    is_anchor[draw_distinct(problem.weights * costs, n_fine, rng)] = True
    anchors = np.arange(problem.n_rows)

    def refine(rows: Indices) -> None:
        if is_anchor[rows].any():
            cell, own = geometry.among(rows), np.flatnonzero(is_anchor[rows])
            nearest, costs[rows] = cell.nearest(cell.at(own))
            anchors[rows] = rows[own][nearest]
        else:  # only a cost that is not zero from a row to itself leaves a cell without its anchor
            anchors[rows] = rows[:1]

    thread_map(refine, rows_by_label(cells, len(coarse)))
    is_used = np.bincount(anchors, minlength=problem.n_rows) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[anchors], costs


def spread_rows(problem: Problem, count: int, rng: np.random.Generator) -> Indices:
    """Draw up to `count` rows that cover the others, in batches, by their cost at the earlier."""
    geometry = problem.geometry
    rows = new = draw_distinct(problem.weights, max(count // 8, 1), rng)
    costs = np.full(problem.n_rows, np.inf)
    while len(new) > 0 and len(rows) < count:
        costs = np.minimum(costs, geometry.nearest(geometry.at(new))[1])
        costs[new] = 0.0
        scores = problem.weights * problem.capped(costs)
        new = draw_distinct(scores, min(count // 4 + 1, count - len(rows)), rng)
        rows = np.concatenate([rows, new])
    return rows
