"""k-means and k-median that drop a given number of rows for free."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from skrobust._data.source import Census
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.fitted import NO_PENALTY
from skrobust._estimators.parameters import (
    RandomState,
    check_int,
    is_number,
    outlier_budget,
    require,
)
from skrobust._estimators.streaming import Streaming
from skrobust._model import Limits, Problem, Solution
from skrobust._runtime import warn

THRESHOLD = """\
threshold_ : float
    The largest cost of an inlier. `predict` gives -1 to a row that costs more. It is `inf` if
    nothing may be dropped."""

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
    `n_outliers`. Where it would drop over half of the rows, a search that drops at most twice
    `n_outliers` runs instead. The bound stays that for `n_outliers`, so the gap can be negative.
    `approximation_factor_` is finite only with `epsilon`, which cannot be combined with
    `fixed_centers`.""",
    algorithm="""\
algorithm : {"auto", "local-search"}, default="auto"
    "auto" seeds by k-means++ and runs an iterated local search. "local-search" runs the method of
    Wang and others instead.""",
    threshold_=THRESHOLD,
)


class Trimmed(CertifiedClustering):
    """The base of the estimators whose `n_outliers` is a budget of weight."""

    n_outliers: float
    # The share of the training rows' weight that was dropped.
    _dropped_share = 0.0

    def _constraint(self, census: Census) -> Limits:
        totals = census.total_weight, census.has_whole_weights, census.n_present
        return Limits(NO_PENALTY, outlier_budget(self.n_outliers, *totals))

    def _scoring_constraint(self, census: Census) -> Limits:
        return Limits(NO_PENALTY, self._dropped_share * census.total_weight)

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = problem.threshold(solution)
        self._dropped_share = min(problem.budget_share, 1.0)


class _Outlier(Trimmed):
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
        warm_start: bool = False,
        algorithm: str = "auto",
        algorithm_params: dict[str, Any] | None = None,
        metric: str | Callable[..., float] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        candidates: ArrayLike | str | None = None,
        fixed_centers: ArrayLike | None = None,
        bound: str | None = "auto",
        target_gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            n_clusters,
            init=init,
            n_init=n_init,
            max_iter=max_iter,
            tol=tol,
            max_no_improvement=max_no_improvement,
            warm_start=warm_start,
            algorithm=algorithm,
            algorithm_params=algorithm_params,
            metric=metric,
            metric_params=metric_params,
            candidates=candidates,
            fixed_centers=fixed_centers,
            bound=bound,
            target_gap=target_gap,
            time_limit=time_limit,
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

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        if not problem.is_feasible(solution):
            dropped = problem.total_weight - float(solution.loads.sum())
            warn(
                f"With epsilon={self.epsilon:g}, the local search dropped {dropped:g} rows, more "
                f"than n_outliers={self.n_outliers} allows. Set epsilon=None to keep to that."
            )
            problem = problem.mapped(partial(Problem.with_budget, budget=dropped))
        super()._set_outlier_rule(problem, solution)


@with_docstring
class OutlierKMeans(_Outlier, Streaming):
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

    Centres and outliers are chosen together. Centres are rows of X, as in k-medoids, unless
    `candidates` gives sites or lets them stand anywhere.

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
    _takes_dask = True
