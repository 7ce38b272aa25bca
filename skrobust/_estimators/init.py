"""Turn KMeans' `init` and `n_init` into starts for the search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from skrobust._estimators.validation import check_points, require
from skrobust._problem import FreeSpace, Metric, Problem, Solution
from skrobust._problem.euclidean import as_points
from skrobust._problem.spaces import MAX_TABLE, Space
from skrobust._runtime import interruptibly, warn
from skrobust._solvers.starts import Start, greedy_start, paper_start, random_start
from skrobust._typing import Centers, Indices, Matrix

NAMED: dict[str, Start] = {"auto": paper_start, "k-means++": greedy_start, "random": random_start}


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An `init` whose first run starts from another fit of the same rows, with any n_clusters."""

    init: Any
    cluster_centers: Matrix | None
    medoid_indices: Indices | None

    def centers(self, problem: Problem) -> Centers:
        if isinstance(problem.space, FreeSpace):
            return as_points(self.cluster_centers)[: problem.n_clusters].copy()
        is_open = np.isin(problem.space.sites, np.asarray(self.medoid_indices))
        return np.flatnonzero(is_open)[: problem.n_clusters]


def check_init(init: Any) -> None:
    is_valid = init in NAMED if isinstance(init, str) else init is not None
    require(is_valid, "init", init, "'auto', 'k-means++', 'random', an array or a callable")


def starts_from_init(
    init: Any, n_init: Any, problem: Problem, X: Matrix, metric: Metric, seed: np.random.RandomState
) -> list[Start]:
    """Return one start for each run. "auto" runs are counted as KMeans counts them."""
    if isinstance(init, WarmStart):
        others = starts_from_init(init.init, n_init, problem, X, metric, seed)[1:]
        return [init.centers(problem), *others]
    if isinstance(init, str):
        return [NAMED[init]] * (n_init if n_init != "auto" else 10 if init == "random" else 1)
    if callable(init):
        runs = range(10 if n_init == "auto" else n_init)
        arrays = [init(X, problem.n_clusters, random_state=seed) for _ in runs]
    else:
        arrays = [init]
        if n_init not in ("auto", 1):
            warn(
                f"init is an array of centres, so there is one run instead of n_init={n_init}.",
                RuntimeWarning,
            )
    return [_centers(problem, check_points(array, X, metric, "init")) for array in arrays]


def _centers(problem: Problem, points: Matrix) -> Centers:
    """Return centres on the points, or on the sites nearest to them."""
    n_points, space = points.shape[0], problem.space
    if n_points != problem.n_clusters and not (
        problem.counts_rows and n_points < problem.n_clusters
    ):
        raise ValueError(f"init has {n_points} rows, but n_clusters={problem.n_clusters}.")
    if isinstance(space, FreeSpace):
        return as_points(points).copy()
    return _as_rows(space, points).nearest(np.arange(space.n_sites))[0]


def ordered_as_init(
    init: Any, problem: Problem, X: Matrix, metric: Metric, solution: Solution
) -> Solution:
    """Number the centres after those of an array `init`, since the search's swaps mix them up."""
    n_centers = len(solution.centers)
    if isinstance(init, str | WarmStart) or callable(init) or not 0 < n_centers**2 <= MAX_TABLE:
        return solution
    costs = _as_rows(problem.space, check_points(init, X, metric, "init")).costs(solution.centers)
    matched = interruptibly(linear_sum_assignment, costs.T)[1]
    order = np.concatenate([matched, np.setdiff1d(np.arange(n_centers), matched)])
    labels = np.argsort(order)[solution.labels]
    return replace(solution, centers=solution.centers[order], labels=labels, prices=None)


def _as_rows(space: Space, points: Matrix) -> Space:
    """Return the space with the same centres, `points` as its rows, and squared distances."""
    if isinstance(space, FreeSpace):
        return FreeSpace(points)
    metric = replace(space.metric, squared=True)
    return replace(space, X=points, rows=np.arange(points.shape[0]), metric=metric)
