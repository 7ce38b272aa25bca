"""Coresets for k-means: the means of cells, with the variance that each cell keeps inside.

At any centre, the rows of a cell together cost what their mean costs plus their variance.
"""

from typing import NamedTuple

import numpy as np

from skrobust._coresets.cells import tight_cells
from skrobust._model import Means, Problem
from skrobust._model.geometry.euclidean import cluster_means
from skrobust._typing import Floats


class Coreset(NamedTuple):
    """A problem whose rows are the means of cells, and the variance within each cell."""

    problem: Problem[Means]
    variances: Floats

    @classmethod
    def whole(cls, problem: Problem[Means]) -> "Coreset":
        """Return the coreset in which each row is a cell."""
        return cls(problem, np.zeros(problem.n_rows))

    def fits(self, size: int) -> bool:
        """Tell whether the cells are not much more than `size`."""
        return self.problem.n_rows <= 1.5 * size

    def reduced(self, size: int, rng: np.random.Generator) -> "Coreset":
        """Return a coreset of about `size` cells, or this one if it is not much larger."""
        problem = self.problem
        if self.fits(size):
            return self
        cells = tight_cells(problem, size, rng)
        anchors = problem.geometry.at(cells.anchors)
        means = cluster_means(problem.geometry.X, problem.weights, cells.labels, anchors)
        small = problem.merged(cells.labels, Means(means))
        around_anchors = np.bincount(cells.labels, problem.weights * (cells.costs + self.variances))
        shifts = ((means - anchors) ** 2).sum(axis=1)
        return Coreset(small, np.maximum(around_anchors / small.weights - shifts, 0.0))
