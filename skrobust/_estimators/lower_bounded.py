"""k-means and k-median with a minimum and a maximum cluster size."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skrobust._bounds.proof import MARGIN
from skrobust._data.source import Census, Source
from skrobust._data.validation import refuse_dask
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.fitted import NO_PENALTY
from skrobust._estimators.init import Starts
from skrobust._estimators.outlier import THRESHOLD
from skrobust._estimators.parameters import (
    RandomState,
    check_int,
    outlier_budget,
    require,
)
from skrobust._model import Constraint, Problem, SizeLimits, Solution, Space
from skrobust._model.constraints.assignment import assign
from skrobust._runtime import running, warn
from skrobust._typing import Matrix

with_docstring = documented(
    n_clusters="""\
n_clusters : int or None, default=8
    The most clusters. Fewer are used where that costs less, and with a warning where the rows
    cannot fill so many. None allows any number, which is microaggregation.""",
    parameters="""\
min_cluster_size : int, default=2
    The fewest rows in a cluster. Sizes count the rows of positive weight, whatever their weight.
max_cluster_size : int, default=None
    The most rows in a cluster.
n_outliers : int or float, default=0
    The most rows to drop: a count, or a share in [0, 1), rounded down.""",
    threshold_=THRESHOLD,
)


class _LowerBounded(CertifiedClustering):
    _other_n_clusters = (None,)
    # The share of the training rows that was dropped.
    _dropped_share = 0.0
    # The fixed centres that serve no training row.
    _idle_centers = np.zeros(0, dtype=np.intp)

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        min_cluster_size: int = 2,
        max_cluster_size: int | None = None,
        n_outliers: float = 0,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        max_no_improvement: int | str = "auto",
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
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.n_outliers = n_outliers

    def assign(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> np.ndarray:
        """Label a batch at the least cost that keeps every fitted cluster within the size limits.

        Unlike in :meth:`predict`, a row's label depends on the other rows. Up to `n_outliers` rows
        get -1. A batch that is too small or too large for the limits raises a ValueError.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.
        sample_weight : array-like of shape (n_samples,), default=None
            The factor on each row's cost. A row of weight 0 counts for no size, and gets the label
            of :meth:`predict`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        model = self._with_python_numbers()
        model._check_params()
        refuse_dask(X)
        with running(model.n_jobs):
            n_centers = model._n_features_out
            source = model._read(X, sample_weight, None, n_centers)
            constraint = model._constraint(source.census)
            problem = source.problem(model._center_space(source.X), n_centers, constraint)
            limits = constraint.limits(problem.n_rows)
            centers = model._centers_to_fill(np.arange(n_centers), limits.fewest)
            if not limits.fewest <= len(centers) <= limits.most:
                raise ValueError(
                    f"n_samples={limits.n_rows} rows cannot be assigned to n_clusters_={n_centers} "
                    f"clusters with {model._limits_text()}. predict ignores the limits."
                )
            labels = assign(problem.geometry, problem.weights, centers, limits)[0]
            solution = problem.labelled(centers, np.where(labels < len(centers), labels, -1))
            return source.labels(solution, centers, model._label)

    def _centers_to_fill(self, centers: Matrix, fewest: int) -> Matrix:
        """Leave out the fixed centres that served no training row, as far as `fewest` allows."""
        idle = self._idle_centers[self._idle_centers < len(centers)]
        return np.delete(centers, idle[: max(len(centers) - fewest, 0)], axis=0)

    def _check_params(self) -> None:
        super()._check_params()
        smallest, largest = self.min_cluster_size, self.max_cluster_size
        check_int("min_cluster_size", smallest, 1)
        check_int("max_cluster_size", largest, 1, None)
        expected = f"at least min_cluster_size={smallest}"
        require(largest is None or largest >= smallest, "max_cluster_size", largest, expected)

    def _limits_text(self) -> str:
        return (
            f"min_cluster_size={self.min_cluster_size}, max_cluster_size={self.max_cluster_size} "
            f"and n_outliers={self.n_outliers}"
        )

    def _constraint(self, census: Census) -> SizeLimits:
        budget = outlier_budget(self.n_outliers, census.n_present, True, census.n_present)
        return SizeLimits(NO_PENALTY, budget, self.min_cluster_size, self.max_cluster_size)

    def _scoring_constraint(self, census: Census) -> Constraint:
        budget = math.floor(self._dropped_share * census.n_present * (1 + 1e-12))
        return SizeLimits(NO_PENALTY, budget)

    def _problem(self, source: Source, space: Space) -> Problem:
        constraint = self._constraint(source.census)
        problem = source.problem(space, self.n_clusters or source.census.n_samples, constraint)
        limits, n_places = constraint.limits(problem.n_rows), problem.geometry.n_places
        if min(problem.most_clusters, n_places) < limits.fewest:
            sites = f" on {n_places} candidates" if n_places < limits.fewest else ""
            raise ValueError(
                f"n_samples={problem.n_rows} rows of positive weight cannot be split into at most "
                f"n_clusters={self.n_clusters} clusters{sites} with {self._limits_text()}."
            )
        if self.n_clusters is not None:
            return problem
        return replace(problem, n_clusters=min(limits.most, n_places) + space.n_fixed)

    def _check_room(self, source: Source, space: Space) -> None:
        """Accept more clusters than rows, since `n_clusters` is only an upper limit."""

    def _fitted_solution(self, source: Source, space: Space, problem: Problem) -> Solution:
        centers = self._fitted_centers(source, space, problem)
        # The training rows have their labels, and assigning thousands of groups again is slow.
        labels = getattr(self, "labels_", np.zeros(0, dtype=np.intp))
        if len(labels) == source.census.n_samples and labels.max() < len(centers):
            known = problem.labelled(centers, labels[source.weights > 0])
            is_same = abs(known.objective - self.objective_) <= MARGIN * known.objective
            if is_same and problem.is_feasible(known):
                return known
        fewest = problem.constraint.center_range(problem.n_rows)[0]
        if len(centers) < fewest:
            raise ValueError(
                f"X has {problem.n_rows} rows, too many for the estimator's {len(centers)} centres "
                f"with max_cluster_size={self.max_cluster_size}."
            )
        return problem.evaluate(self._centers_to_fill(centers, fewest))

    def _set_solution(self, starts: Starts, solution: Solution) -> None:
        super()._set_solution(starts, solution)
        if not starts.problem.is_feasible(solution):
            sizes = np.bincount(solution.labels)
            warn(
                "With algorithm_params['bicriteria'], the smallest cluster has "
                f"{sizes[sizes > 0].min()} rows, fewer than min_cluster_size="
                f"{self.min_cluster_size}. lp_lower_bound_ is for clusters of the full size."
            )

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = solution.threshold if problem.budget > 0 else np.inf
        self._dropped_share = float(solution.outliers.mean())

    def _warn_of_fewer(self, problem: Problem) -> None:
        if self.n_clusters is None or self.n_clusters_ == self.n_clusters:
            return
        if self.n_clusters > (most := problem.most_clusters):
            reason = (
                f"n_samples={problem.n_rows} rows leave room for only {most} of "
                f"min_cluster_size={self.min_cluster_size}"
            )
        elif self.n_clusters > problem.geometry.n_places:
            reason = f"there are only {problem.geometry.n_places} candidates"
        elif self.objective_ == 0:
            reason = "more centres would serve no row. X may have duplicates"
        else:
            return
        warn(
            f"Number of distinct clusters ({self.n_clusters_}) is below n_clusters "
            f"({self.n_clusters}): {reason}.",
            ConvergenceWarning,
        )


@with_docstring
class LowerBoundedKMeans(_LowerBounded):
    """k-means with a minimum and a maximum cluster size, and optional outliers.

    `labels_` always meets the limits. `predict` labels each row alone and ignores them, while
    :meth:`assign` labels a batch under them. Time and memory are about linear in the rows.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    algorithm : {"auto"}, default="auto"
        An iterated local search that swaps, moves and closes centres under the limits.
    <shared>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import LowerBoundedKMeans
    >>> X = [[0], [1], [2], [3], [4], [20]]
    >>> model = LowerBoundedKMeans(2, min_cluster_size=2, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.ravel().tolist()), model.inertia_
    ([1.5, 12.0], 133.0)
    >>> len(set(model.predict([[0], [1], [2], [3]]))), len(set(model.assign([[0], [1], [2], [3]])))
    (1, 2)
    """

    _squared = True
    _algorithms = ()


@with_docstring
class LowerBoundedKMedian(_LowerBounded):
    """k-median with a minimum and a maximum cluster size, and optional outliers, in any metric.

    `labels_` meets the limits, unless you ask for the bi-criteria solution below. `predict` labels
    each row alone and ignores them, while :meth:`assign` labels a batch under them. As in
    k-medoids, centres are rows of X or given sites.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    algorithm : {"auto", "reduction"}, default="auto"
        "auto" seeds by k-means++ and runs an iterated local search under the limits. "reduction"
        runs the method of Wu and others instead. It takes no maximum size, outliers, fixed centres
        or unequal weights, and at most 4,096 rows when they are also the sites. With
        `algorithm_params={"bicriteria": True}` it stops at clusters that may be too small, and
        warns if one is (see :doc:`/algorithms/reduction`).
    <shared>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import LowerBoundedKMedian
    >>> X = [[0], [1], [2], [3], [10], [11]]
    >>> model = LowerBoundedKMedian(2, min_cluster_size=3, random_state=0).fit(X)
    >>> sorted(model.medoid_indices_.tolist()), model.inertia_
    ([1, 4], 10.0)
    """

    _squared = False
    _algorithms = ("reduction",)
