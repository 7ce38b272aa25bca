"""The search on a stream: one of Lloyd's steps for each batch, and at times a search on cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets import sizing
from skrobust._coresets.summary import Summary
from skrobust._data.source import Census
from skrobust._data.stream import N_KINDS, CellProblem, StreamRows
from skrobust._model import Problem, Solution
from skrobust._model.geometry.euclidean import BLOCK, row_width
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from skrobust._search.starts import Start
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # A search is due once the weight has grown by this factor since the last.
    growth: float = 3.0
    # It is due too once the cost of a unit of weight has risen by this share, as it does when new
    # groups turn up, or this share of the weight has shifted between clusters. In many dimensions
    # a new group hardly changes the mean cost, and shows only in that way.
    change: float = 0.05
    # Multiples of `tol`. A search that goes on from the last centres ends at the first round that
    # gains less. The next search takes up what it leaves.
    tol_factor: float = 100.0
    # A stream is small if it has at most `small_cells`, and a pass over them takes at most
    # `small_work` multiply-adds. It gets a whole search each time it has grown by `change`.
    small_cells: int = 512
    small_work: float = 2e4
    # Batches wait in a buffer while they have at most the share `buffer_share` of the weight, and
    # have raised the cost of a unit of weight by at most the factor `drift`.
    buffer_share: float = 0.2
    drift: float = 1.01
    # The most batches in the buffer.
    buffer_batches: int = 64


TUNING = Tuning()


def has_room(source: StreamRows, merged: Census, n_batches: int) -> bool:
    """Tell whether the batch may join those that have come since the rows that are `merged`."""
    n_rows, weight = source.census.n_present - merged.n_present, source.census.total_weight
    return (
        n_batches < TUNING.buffer_batches
        and n_rows <= min(2 * sizing.SAMPLE.least, BLOCK / row_width(source.new.means))
        and weight - merged.total_weight <= TUNING.buffer_share * weight
        and merged.n_present > TUNING.small_cells
    )


def can_wait(mean_cost: float, before: float) -> bool:
    """Tell whether the buffer has raised the cost of a unit of weight by so little."""
    return mean_cost <= before * TUNING.drift


def has_shifted(loads: Floats, last_loads: Floats | None) -> bool:
    """Tell whether the clusters' shares of the weight call for centres in other places."""
    if last_loads is None or len(loads) != len(last_loads):
        return False
    weight, last_weight = loads.sum(), last_loads.sum()
    surplus = np.maximum(loads * last_weight - last_loads * weight, 0.0).sum()
    return bool(surplus > TUNING.change * weight * last_weight)


def step(problem: CellProblem, centers: Floats, groups: Indices | None) -> Solution:
    """Move each centre to the best place for its cells. The old cells had these `groups`."""
    is_cheap = issparse(problem.cells.means) or _is_small(problem)
    labels = None if groups is None or is_cheap else groups // N_KINDS
    if labels is not None and labels.max() >= len(centers):
        labels = None
    before = problem.evaluate(centers, labels)
    after = problem.evaluate(problem.best_centers(before), labels)
    return after if after.objective <= before.objective else before


def _is_small(problem: CellProblem) -> bool:
    work = len(problem.cells) * problem.n_clusters * problem.of_means.geometry.width
    return len(problem.cells) <= TUNING.small_cells and work <= TUNING.small_work


def is_due(problem: CellProblem, solution: Solution, last_weight: float, last_cost: float) -> bool:
    """Tell whether to search, given the weight at the last search and the least mean cost since."""
    if solution.objective == 0:
        return False
    weight = problem.of_means.total_weight
    return (
        len(solution.centers) < min(problem.n_clusters, len(problem.cells))
        or weight >= (1 + TUNING.change if _is_small(problem) else TUNING.growth) * last_weight
        or solution.objective > (1 + TUNING.change) * last_cost * weight
    )


def affordable(settings: Settings, problem: CellProblem, batch: Summary) -> Settings:
    """Return the settings of a search for one batch, which is brief unless the user chose more.

    A small stream gets a whole search, and so does a large batch that has most of the weight.
    """
    is_most = 2 * batch.weights.sum() > problem.of_means.total_weight
    is_large = is_most and len(batch) >= sizing.SAMPLE.least
    if settings.patience is not None or is_large or _is_small(problem):
        return settings
    return replace(settings.coarser(TUNING.tol_factor), patience=1)


def search(
    problem: CellProblem,
    stand_in: Problem,
    starts: list[Start],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """Search on the cells. The fixed centres come first, and the others all serve some cell."""
    found = solve(stand_in, settings, rng, starts)
    fixed, geometry = problem.outline.fixed, problem.outline.geometry
    used = found.centers[found.loads > 0] if found.loads.any() else found.centers[:1]
    centers = fixed.first(geometry.rounded(used))[0] if len(used) > 0 else fixed.centers
    is_same = np.array_equal(centers, found.centers) and not issparse(problem.cells.means)
    labels = found.labels if is_same and not problem.of_means.can_drop else None
    return replace(problem.evaluate(centers, labels), n_iter=found.n_iter)
