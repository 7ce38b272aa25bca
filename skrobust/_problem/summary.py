"""Small weighted problems that stand in for a large one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.duplicates import group_equal_rows
from skrobust._problem.blocks import among
from skrobust._problem.euclidean import cluster_means
from skrobust._problem.problem import Problem, Solution
from skrobust._problem.sampling import draw, draw_distinct, spread_rows
from skrobust._problem.spaces import FreeSpace, SiteSpace, Space
from skrobust._runtime import thread_map
from skrobust._typing import Floats, Indices


def rows_by_label(labels: Indices, n_labels: int) -> list[Indices]:
    """Return the rows of each label, in order."""
    # NumPy sorts small integers by radix.
    order = np.argsort(labels.astype(np.min_scalar_type(n_labels)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=n_labels))[:-1])


@dataclass(frozen=True, eq=False)
class Cells:
    """A partition of the rows: the cell of each row, and its cost at that cell's seed row."""

    seeds: Indices
    labels: Indices
    costs: Floats

    def collapse(self, problem: Problem) -> Problem:
        """Return the problem of the seeds, each with its cell's weight and mean penalty."""
        return _merged(problem, self.labels, problem.space.take(self.seeds))


def _merged(problem: Problem, labels: Indices, space: Space) -> Problem:
    """Return the problem in which row i of `space` stands for the rows of label i."""
    weights = np.bincount(labels, problem.weights).astype(np.float64, copy=False)
    penalties = np.full(len(weights), problem.penalties.min())
    if penalties[0] < problem.penalties.max():
        penalties = np.bincount(labels, problem.weights * problem.penalties) / weights
    return replace(problem, space=space, weights=weights, penalties=penalties)


def merge_duplicates(problem: Problem[FreeSpace]) -> Problem[FreeSpace]:
    """Return an equivalent problem in which equal rows are one. Size limits do not survive it."""
    if issparse(problem.space.X) or problem.penalties.min() < problem.penalties.max():
        return problem
    firsts, groups = group_equal_rows(problem.space.X)
    if len(firsts) == problem.n_rows:
        return problem
    return Cells(firsts, groups, np.zeros(problem.n_rows)).collapse(problem)


def micro_clusters(problem: Problem, size: int, rng: np.random.Generator) -> Cells:
    """Partition the rows into at most about `size` tight cells, in about n √size distances.

    The rows are first dealt to a few coarse seeds, and then only compared with the fine seeds of
    their own coarse cell. Half of those are drawn by cost, so that far rows keep their place.
    """
    space = problem.space
    if isinstance(space, SiteSpace):
        space = replace(space, site_data=space.X, sites=space.rows)
    problem = problem.in_space(space)
    n_coarse = int(1.5 * math.sqrt(size))
    sample = np.unique(draw(problem.weights, 2 * size, rng))
    uniform = Problem.of(among(space, sample), 1)
    coarse = sample[spread_rows(uniform, n_coarse, rng)]
    cells, costs = space.nearest(space.at(coarse))

    is_seed = np.zeros(problem.n_rows, dtype=bool)
    is_seed[coarse] = True
    is_seed[rng.permutation(sample)[: (size - n_coarse) // 2]] = True
    is_seed[draw_distinct(problem.weights * costs, (size - n_coarse) // 2, rng)] = True
    seeds = np.arange(problem.n_rows)

    def refine(rows: Indices) -> None:
        if is_seed[rows].any():
            cell, own = among(space, rows), np.flatnonzero(is_seed[rows])
            nearest, costs[rows] = cell.nearest(cell.at(own))
            seeds[rows] = rows[own][nearest]
        else:  # only a cost that is not zero from a row to itself leaves a cell without its seed
            seeds[rows] = rows[:1]

    thread_map(refine, rows_by_label(cells, len(coarse)))
    is_used = np.bincount(seeds, minlength=problem.n_rows) > 0
    return Cells(np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[seeds], costs)


def summarise(
    problem: Problem[FreeSpace], size: int, rng: np.random.Generator, spreads: Floats | float = 0.0
) -> tuple[Problem[FreeSpace], Floats]:
    """Return the problem of about `size` cell means, and the variance within each cell.

    A cell whose rows share a centre costs its mean's squared distance plus that variance. If
    the rows are such means themselves, `spreads` are their variances.
    """
    cells = micro_clusters(problem, size, rng)
    return _of_means(problem, cells.labels, problem.space.at(cells.seeds), cells.costs + spreads)


def split_clusters(
    problem: Problem[FreeSpace], solution: Solution, count: int, rng: np.random.Generator
) -> tuple[Problem[FreeSpace], Floats]:
    """Return a summary that cuts each cluster, and the outliers, into up to `count` cells."""
    n_groups = len(solution.centers) + 1
    groups = rows_by_label(np.where(solution.outliers, n_groups - 1, solution.labels), n_groups)
    labels, costs = np.empty(problem.n_rows, dtype=np.intp), np.empty(problem.n_rows)
    seeds = np.zeros((n_groups, count, problem.space.X.shape[1]))

    def split(task: tuple[int, np.random.Generator]) -> None:
        group, rng = task
        if len(rows := groups[group]) > 0:
            space, weights = problem.space.take(rows), problem.weights[rows]
            means = space.at(draw_distinct(weights, count, rng))
            for _ in range(2):
                means = cluster_means(space.X, weights, space.nearest(means)[0], means)
            own, costs[rows] = space.nearest(means)
            labels[rows], seeds[group, : len(means)] = group * count + own, means

    thread_map(split, enumerate(rng.spawn(n_groups)))
    is_used = np.bincount(labels, minlength=n_groups * count) > 0
    used = seeds.reshape(len(is_used), -1)[is_used]
    return _of_means(problem, (np.cumsum(is_used) - 1)[labels], used, costs)


def _of_means(
    problem: Problem[FreeSpace], labels: Indices, seeds: Floats, costs: Floats
) -> tuple[Problem[FreeSpace], Floats]:
    """Return the summary of some cells, given a seed for each and the rows' costs at their own."""
    means = cluster_means(problem.space.X, problem.weights, labels, seeds)
    small = _merged(problem, labels, FreeSpace(means))
    around_seeds = np.bincount(labels, problem.weights * costs) / small.weights
    return small, np.maximum(around_seeds - ((means - seeds) ** 2).sum(axis=1), 0.0)
