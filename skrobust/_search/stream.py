"""The search on a stream: one of Lloyd's steps for each batch, and at times a search on cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets.summary import Summary
from skrobust._data.stream import CellProblem
from skrobust._model import Problem, Solution
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from skrobust._search.starts import Start
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # A search is due once the weight has grown by the factor `growth` since the last, or the cost
    # of a unit of weight has changed by the factor `surprise`, as it does when new groups turn up.
    growth: float = 1.5
    surprise: float = 1.05
    # Multiples of `tol`. A search that goes on from the last centres ends at the first round that
    # gains less. The next search takes up what it leaves.
    tol_factor: float = 100.0
    # A stream is small if it has at most `small_cells`, and a pass over them takes at most
    # `small_work` multiply-adds. It gets a whole search each time it has grown by `small_growth`.
    small_cells: int = 512
    small_work: float = 2e4
    small_growth: float = 1.04
    # Rows. A batch of so many gets a whole search too, if it has most of the weight.
    large_batch: int = 2**13
    # Multiply-adds of such a pass, beyond which old cells keep their labels between searches.
    relabel_work: float = 1e5


TUNING = Tuning()


def step(problem: CellProblem, centers: Floats, labels: Indices | None) -> Solution:
    """Move each centre to the best place for its cells. The old cells had these `labels`."""
    is_cheap = issparse(problem.cells.means) or _work(problem) <= TUNING.relabel_work
    if labels is None or is_cheap or labels.max() >= len(centers):
        labels = None
    before = problem.evaluate(centers, labels)
    after = problem.evaluate(problem.best_centers(before), labels)
    return after if after.objective <= before.objective else before


def _work(problem: CellProblem) -> float:
    return len(problem.cells) * problem.n_clusters * problem.of_means.geometry.width


def _is_small(problem: CellProblem) -> bool:
    return len(problem.cells) <= TUNING.small_cells and _work(problem) <= TUNING.small_work


def is_due(problem: CellProblem, solution: Solution, last_weight: float, last_cost: float) -> bool:
    """Tell whether to search, given the total weight and the cost after the last search."""
    if solution.objective == 0:
        return False
    weight = problem.of_means.total_weight
    expected = last_cost / last_weight * weight if last_weight > 0 else 0.0
    return (
        len(solution.centers) < min(problem.n_clusters, len(problem.cells))
        or weight >= (TUNING.small_growth if _is_small(problem) else TUNING.growth) * last_weight
        or not expected / TUNING.surprise <= solution.objective <= expected * TUNING.surprise
    )


def affordable(settings: Settings, problem: CellProblem, batch: Summary) -> Settings:
    """Return the settings of a search for one batch, which is brief unless the user chose more."""
    is_most = 2 * batch.weights.sum() > problem.of_means.total_weight
    is_large = is_most and len(batch) >= TUNING.large_batch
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
    return replace(problem.evaluate(centers), n_iter=found.n_iter)
