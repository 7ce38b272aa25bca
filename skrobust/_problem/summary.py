"""Small weighted problems that stand in for a large one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.duplicates import group_equal_rows
from skrobust._problem.euclidean import cluster_means
from skrobust._problem.problem import Problem
from skrobust._problem.sampling import draw, draw_distinct, spread_rows
from skrobust._problem.spaces import FreeSpace, SiteSpace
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
        weights = np.bincount(self.labels, problem.weights).astype(np.float64, copy=False)
        small = replace(problem.take(self.seeds), weights=weights)
        if problem.penalties.min() == problem.penalties.max():
            return small
        penalties = np.bincount(self.labels, problem.weights * problem.penalties) / weights
        return replace(small, penalties=penalties)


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
    uniform = Problem.of(_subspace(space, sample), 1)
    coarse = sample[spread_rows(uniform, n_coarse, rng)]
    cells, costs = space.nearest(space.at(coarse))

    is_seed = np.zeros(problem.n_rows, dtype=bool)
    is_seed[coarse] = True
    is_seed[rng.permutation(sample)[: (size - n_coarse) // 2]] = True
    is_seed[draw_distinct(problem.weights * costs, (size - n_coarse) // 2, rng)] = True
    seeds = np.arange(problem.n_rows)

    def refine(rows: Indices) -> None:
        if is_seed[rows].any():
            cell, own = _subspace(space, rows), np.flatnonzero(is_seed[rows])
            nearest, costs[rows] = cell.nearest(cell.at(own))
            seeds[rows] = rows[own][nearest]
        else:  # only a cost that is not zero from a row to itself leaves a cell without its seed
            seeds[rows] = rows[:1]

    thread_map(refine, rows_by_label(cells, len(coarse)))
    is_used = np.bincount(seeds, minlength=problem.n_rows) > 0
    return Cells(np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[seeds], costs)


def _subspace(space: FreeSpace | SiteSpace, rows: Indices) -> FreeSpace | SiteSpace:
    part = space.take(rows)
    return part.keep_sites(rows) if isinstance(part, SiteSpace) else part


def summarise(
    problem: Problem[FreeSpace], size: int, rng: np.random.Generator, spreads: Floats | float = 0.0
) -> tuple[Problem[FreeSpace], Floats]:
    """Return the problem of about `size` cell means, and the variance within each cell.

    A cell whose rows share a centre costs its mean's squared distance plus that variance. If
    the rows are such means themselves, `spreads` are their variances.
    """
    cells, space = micro_clusters(problem, size, rng), problem.space
    small, seeds = cells.collapse(problem), space.at(cells.seeds)
    means = cluster_means(space.X, problem.weights, cells.labels, seeds)
    costs = problem.weights * (cells.costs + spreads)
    around_seeds = np.bincount(cells.labels, costs) / small.weights
    spreads = np.maximum(around_seeds - ((means - seeds) ** 2).sum(axis=1), 0.0)
    return small.in_space(FreeSpace(means)), spreads
