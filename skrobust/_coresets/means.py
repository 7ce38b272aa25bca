"""Coresets for k-means: the means of cells, with the variance that each cell keeps inside.

At any centre, the rows of a cell together cost what their mean costs plus their variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from skrobust._coresets.cells import tight_cells
from skrobust._kernels.coresets.duplicates import group_equal_rows
from skrobust._model import Means, Problem, Solution
from skrobust._model.geometry.euclidean import cluster_means
from skrobust._model.sampling import draw_distinct, rows_by_label
from skrobust._runtime import thread_map
from skrobust._typing import Floats, Indices


class Coreset(NamedTuple):
    """A problem whose rows are the means of cells, and the variance within each cell."""

    problem: Problem[Means]
    variances: Floats

    @classmethod
    def whole(cls, problem: Problem[Means]) -> "Coreset":
        """Return the coreset in which each row is a cell."""
        return cls(problem, np.zeros(problem.n_rows))

    def reduced(self, size: int, rng: np.random.Generator) -> "Coreset":
        """Return a coreset of about `size` cells, or this one if it is not much larger."""
        problem = self.problem
        if problem.n_rows <= 1.5 * size:
            return self
        cells = tight_cells(problem, size, rng)
        anchors = problem.geometry.at(cells.anchors)
        return _of_cells(problem, cells.labels, anchors, cells.costs + self.variances)

    def evaluate(self, centers: Floats) -> Solution:
        """Return the best solution in which the rows of each cell stay together."""
        labels, costs = self.problem.geometry.nearest(centers)
        return self.problem.solution(centers, labels, costs + self.variances)


def merge_duplicates(problem: Problem[Means]) -> Problem[Means]:
    """Return an equivalent problem in which equal rows are one, where the constraint allows."""
    are_alike = problem.penalties.min() == problem.penalties.max()
    if issparse(problem.geometry.X) or not (are_alike and problem.constraint.rows_are_divisible):
        return problem
    firsts, groups = group_equal_rows(problem.geometry.X)
    if len(firsts) == problem.n_rows:
        return problem
    return problem.merged(groups, problem.geometry.take(firsts))


def split_clusters(
    problem: Problem[Means], solution: Solution, count: int, rng: np.random.Generator
) -> Coreset:
    """Return a coreset that cuts each cluster, and the outliers, into up to `count` cells."""
    n_groups = len(solution.centers) + 1
    groups = rows_by_label(np.where(solution.outliers, n_groups - 1, solution.labels), n_groups)
    labels, costs = np.empty(problem.n_rows, dtype=np.intp), np.empty(problem.n_rows)
    anchors = np.zeros((n_groups, count, problem.geometry.X.shape[1]))

    def split(task: tuple[int, np.random.Generator]) -> None:
        group, rng = task
        if len(rows := groups[group]) > 0:
            geometry, weights = problem.geometry.take(rows), problem.weights[rows]
            means = geometry.at(draw_distinct(weights, count, rng))
            for _ in range(2):
                means = cluster_means(geometry.X, weights, geometry.nearest(means)[0], means)
            own, costs[rows] = geometry.nearest(means)
            labels[rows], anchors[group, : len(means)] = group * count + own, means

    thread_map(split, enumerate(rng.spawn(n_groups)))
    is_used = np.bincount(labels, minlength=n_groups * count) > 0
    used = anchors.reshape(len(is_used), -1)[is_used]
    return _of_cells(problem, (np.cumsum(is_used) - 1)[labels], used, costs)


def _of_cells(problem: Problem[Means], labels: Indices, anchors: Floats, costs: Floats) -> Coreset:
    """Return the coreset of some cells, given a point for each and the rows' costs at their own."""
    means = cluster_means(problem.geometry.X, problem.weights, labels, anchors)
    small = problem.merged(labels, Means(means))
    around_anchors = np.bincount(labels, problem.weights * costs) / small.weights
    return Coreset(small, np.maximum(around_anchors - ((means - anchors) ** 2).sum(axis=1), 0.0))
