"""Move free medians when the rows lie in blocks, by Weiszfeld's steps, whose sums add up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skrobust._data.blocks import Totals
from skrobust._model import Problem, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.geometry.medians import Medians
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import chunks
from skrobust._search import blocks
from skrobust._search.iterated import Settings
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # A share of a block's mean cost. Nearer rows count as that far, since a step divides by it.
    least_distance: float = 1e-6


TUNING = Tuning()


def polish(problem: Any, centers: Floats, settings: Settings) -> Any:
    """Move each centre to the mean of its rows, weighted by one over their distance."""

    def step(totals: Totals) -> Floats:
        offsets, pulls = np.sum(totals.extras, axis=0)
        return totals.centers + np.divide(offsets, pulls, out=0 * offsets, where=pulls > 0)

    return blocks.descend(problem, centers, settings, step, _pulls)


def _pulls(problem: Problem[Medians], solution: Solution) -> Floats:
    """Return each cluster's sums of offsets and of weights, each divided by its row's distance.

    With the Manhattan metric, each column has distances of its own.
    """
    geometry, centers = problem.geometry, solution.centers
    sums = np.zeros((2, *centers.shape))
    least = TUNING.least_distance * solution.inertia / problem.total_weight or 1.0
    for cluster, members in enumerate(rows_by_label(solution.labels, len(centers))):
        for piece in chunks(len(members), BLOCK // 8 // geometry.width):
            rows = members[piece]
            offsets = geometry.X[rows] - centers[cluster]
            distances = np.abs(offsets) if geometry.norm == 1 else solution.costs[rows, None]
            pulls = solution.served[rows, None] / np.maximum(distances, least)
            sums[0, cluster] += (pulls * offsets).sum(axis=0)
            sums[1, cluster] += pulls.sum(axis=0)
    return sums
