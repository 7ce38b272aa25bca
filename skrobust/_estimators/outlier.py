"""k-means and k-median that drop a given number of rows for free."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.validation import check_int, is_number, outlier_budget, require
from skrobust._problem import Problem, Solution
from skrobust._runtime import warn
from skrobust._solvers.papers import run_local_search, with_budget_of
from skrobust._solvers.starts import Start
from skrobust._typing import Floats

with_docstring = documented(
    parameters="""\
n_outliers : int or float, default=0.05
    How much weight to drop: a count, or a share in [0, 1). A share is rounded down, unless the
    weights are fractional. A row that is dropped only in part stays an inlier.
swap_size : int, default=1
    The most centres that "local-search" exchanges in one step.
epsilon : float, default=None
    If given, "local-search" is the paper's Algorithm 2, which drops another `n_outliers` in each
    step that saves about `epsilon / n_clusters` of the cost. It warns if it drops more than
    `n_outliers`, and fails past half of the rows. The bound stays that for `n_outliers`, so the
    gap can be negative. The paper proves its factor for `epsilon < 1`.""",
    algorithm="""\
algorithm : {"auto", "local-search"}, default="auto"
    "local-search" runs the method of Wang and others alone. It takes up to 5,792 rows, and fewer
    with `swap_size > 1` or `epsilon` (see :doc:`/algorithms`).""",
    threshold_="""\
threshold_ : float
    The largest cost of an inlier. `predict` gives -1 to a row that costs more. It is `inf` if
    nothing may be dropped.""",
)


class _Outlier(CertifiedClustering):
    _algorithms = ("local-search",)

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_outliers: float = 0.05,
        swap_size: int = 1,
        epsilon: float | None = None,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        max_no_improvement: int | str = "auto",
        algorithm: str = "auto",
        metric: str | Callable[..., float] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        candidates: ArrayLike | str | None = None,
        bound: str | None = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        super().__init__(
            n_clusters,
            init=init,
            n_init=n_init,
            max_iter=max_iter,
            tol=tol,
            max_no_improvement=max_no_improvement,
            algorithm=algorithm,
            metric=metric,
            metric_params=metric_params,
            candidates=candidates,
            bound=bound,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
        )
        self.n_outliers = n_outliers
        self.swap_size = swap_size
        self.epsilon = epsilon

    def _check_params(self) -> None:
        super()._check_params()
        check_int("swap_size", self.swap_size, 1)
        is_valid = self.epsilon is None or (is_number(self.epsilon, 0) and self.epsilon > 0)
        require(is_valid, "epsilon", self.epsilon, "None or a float above 0")

    def _with_options(self, problem: Problem, penalties: Floats) -> Problem:
        return replace(problem, budget=outlier_budget(self.n_outliers, problem.weights))

    def _run_paper(self, problem: Problem, start: Start, rng: np.random.Generator) -> Solution:
        return run_local_search(problem, start, int(self.swap_size), rng, self.epsilon)

    def _rounded(self, problem: Problem, solution: Solution) -> Solution:
        return super()._rounded(with_budget_of(solution, problem), solution)

    def _prove(self, problem: Problem, solution: Solution, rng: np.random.Generator) -> Solution:
        dropped = with_budget_of(solution, problem).budget
        if dropped == problem.budget:
            return super()._prove(problem, solution, rng)
        warn(
            f"With epsilon={self.epsilon:g}, the local search dropped {dropped:g} rows, more than "
            f"the {problem.budget:g} of n_outliers. Set epsilon=None to keep to n_outliers.",
        )
        super()._prove(problem, problem.evaluate(solution.centers), rng)
        return solution

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = solution.threshold if problem.budget > 0 else np.inf
        self._dropped_share = float(
            (problem.weights - solution.served).sum() / problem.weights.sum()
        )


@with_docstring
class OutlierKMeans(_Outlier):
    """k-means that leaves out a given number of rows, also known as trimmed k-means.

    Centres and outliers are chosen together, so that far rows neither take a centre nor pull on
    one.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    <algorithm>
    <shared>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import OutlierKMeans
    >>> X = [[1], [2], [3], [4], [101], [102], [103], [104], [10000]]
    >>> model = OutlierKMeans(2, n_outliers=1, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.ravel().tolist()), model.inertia_
    ([2.5, 102.5], 10.0)
    """

    _squared = True
    _takes_dask = True


@with_docstring
class OutlierKMedian(_Outlier):
    """k-median that leaves out a given number of rows, in any metric.

    Centres and outliers are chosen together. As in k-medoids, centres are rows of X or given
    sites.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    <algorithm>
    <shared>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import OutlierKMedian
    >>> X = [[0], [1], [2], [10], [11], [12], [1000]]
    >>> model = OutlierKMedian(2, n_outliers=1, random_state=0).fit(X)
    >>> sorted(model.medoid_indices_.tolist()), model.inertia_
    ([1, 4], 4.0)
    """

    _squared = False
