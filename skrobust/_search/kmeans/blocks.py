"""The search for free centres when the rows lie in blocks: a coreset, then passes over all rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from skrobust._coresets.means import Coreset
from skrobust._data.blocks import Totals
from skrobust._model import Means, Problem, Solution
from skrobust._model.geometry.euclidean import cluster_means
from skrobust._search import blocks
from skrobust._search.iterated import Settings
from skrobust._search.kmeans import solver, swaps
from skrobust._search.starts import Start, completed
from skrobust._typing import Floats


def solve(problem: Any, start: Start, settings: Settings, rng: np.random.Generator) -> Any:
    """Merge the coresets of a `BlockProblem` in a tree, search on the result, and polish."""
    size = solver.coreset_size(problem.n_clusters)

    def merge(coresets: list) -> Any:
        return problem.tasks.defer(_merged, *coresets, size=size, seed=int(rng.integers(2**63)))

    leaves = problem.defer(_coreset, problem.seeds(rng), size=size)
    [coreset] = problem.tasks.fetch([blocks.merged_in_a_tree(leaves, merge)])
    centers = swaps.search(coreset, completed(coreset.problem, start, rng), settings, rng)
    return polish(problem, centers, settings)


def _coreset(problem: Problem[Means], seed: int, size: int) -> Coreset:
    return Coreset.whole(problem).reduced(size, np.random.default_rng(seed))


def _merged(*coresets: Coreset, size: int, seed: int) -> Coreset:
    columns = ((part.geometry.X, part.weights, part.penalties, own) for part, own in coresets)
    X, weights, penalties, variances = map(np.concatenate, zip(*columns, strict=True))
    first = coresets[0].problem
    problem = first.with_rows(Means(X), weights, replace(first.limits, penalties=penalties))
    return Coreset(problem, variances).reduced(size, np.random.default_rng(seed))


def polish(problem: Any, centers: Floats, settings: Settings) -> Any:
    """Run Lloyd's steps on a `BlockProblem`. Each pass also finds the next step's means."""

    def step(totals: Totals) -> Floats:
        loads = np.where(totals.loads > 0, totals.loads, 1.0)
        return problem.geometry.placed(totals.centers + sum(totals.extras) / loads[:, None])

    return blocks.descend(problem, centers, settings, step, _moments)


def _moments(problem: Problem[Means], solution: Solution) -> Floats:
    """Return, for each cluster, the weighted sum of its inliers' offsets from its centre."""
    means = cluster_means(problem.geometry.X, solution.served, solution.labels, solution.centers)
    return solution.loads[:, None] * (means - solution.centers)
