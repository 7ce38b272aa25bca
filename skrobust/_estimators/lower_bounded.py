"""k-means and k-median with a minimum and a maximum cluster size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skrobust._assign import assign
from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.solver import assign_loads
from skrobust._assign.loads import packing
from skrobust._assign.sizes import filled
from skrobust._data.source import Census, Source
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import DISTANCES, LABELS, documented, like_fit
from skrobust._estimators.fitted import NO_PENALTY
from skrobust._estimators.init import Starts
from skrobust._estimators.limits import UserLimits, check_totals, refuse
from skrobust._estimators.outlier import THRESHOLD
from skrobust._estimators.parameters import (
    RandomState,
    outlier_budget,
)
from skrobust._model import (
    Limits,
    Problem,
    Solution,
    Space,
    Trait,
)
from skrobust._proofs.proof import MARGIN
from skrobust._reader.arguments import Places, is_empty, per_cluster
from skrobust._reader.containers import refuse_dask
from skrobust._runtime import running, warn
from skrobust._typing import Indices, Mask, Matrix

# Pairs of a row and a centre up to which `assign` proves its labels the cheapest, under demands.
MAX_EXACT_PAIRS = 2**12

with_docstring = documented(
    n_clusters="""\
n_clusters : int or None, default=8
    The most clusters. Fewer are used where that costs less, and with a warning where the rows
    cannot fill so many. None allows any number, which is microaggregation.""",
    parameters="""\
min_cluster_size : int, float or array-like of shape (n_clusters,), default=2
    The fewest rows in a cluster: a count, or a share of all rows in (0, 1), rounded up. Sizes count
    the rows of positive weight, whatever their weight. With `sample_demand` it is the least sum of
    their demands, which may be any float or 0, and is never a share.
max_cluster_size : int, float or array-like of shape (n_clusters,), default=None
    The most rows in a cluster, a share of all rows, rounded down, or the greatest sum of demands.
    If either limit is an array, all `n_clusters` clusters exist and label i obeys entry i. An entry
    of 0 lets its cluster be empty, and one of None or `inf` sets no maximum.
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
        min_cluster_size: float | ArrayLike = 2,
        max_cluster_size: float | ArrayLike | None = None,
        n_outliers: float = 0,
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
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.n_outliers = n_outliers

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
    ) -> Self:
        """Find centres and labels within the limits, and prove a lower bound on the cost of any.

        Limits that cannot be met raise a ValueError. With unequal demands that is hard to decide,
        so the error says whether it was proved or only no solution was found.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their square matrix of distances if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            The factor on each row's cost. A row of weight 0 is absent, but gets a label.
        sample_demand : array-like of shape (n_samples,), default=None
            What each row counts towards the limits of its cluster: any number of at least 0, and 1
            by default. It does not change the row's cost. A sum may miss a limit by 1e-10 of it.

        Returns
        -------
        self : object
        """
        return self._fit(X, sample_weight, sample_demand=sample_demand)

    @like_fit(fit, LABELS)
    def fit_predict(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight, sample_demand=sample_demand).labels_

    @like_fit(fit, DISTANCES)
    def fit_transform(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return the distances to the centres."""
        return self.fit(X, sample_weight=sample_weight, sample_demand=sample_demand).transform(X)

    def assign(
        self,
        X: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
    ) -> np.ndarray:
        """Label a batch at the least cost that keeps every fitted cluster within the size limits.

        Unlike in `predict`, a row's label depends on the other rows. Up to `n_outliers` rows get
        -1, and shares are those of the batch. A batch that is too small or too large for the limits
        raises a ValueError. With unequal demands the least cost is hard to find, and a large batch
        may cost a little more.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.
        sample_weight : array-like of shape (n_samples,), default=None
            The factor on each row's cost. A row of weight 0 counts for no size, and gets the label
            of `predict`.
        sample_demand : array-like of shape (n_samples,), default=None
            What each row counts towards the limits of its cluster. It is 1 by default.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        model = self._with_python_numbers()
        model._check_params()
        model._read_limits()
        refuse_dask(X)
        with running(model.n_jobs):
            n_centers = model._n_features_out
            source = model._read(X, sample_weight, None, n_centers, sample_demand=sample_demand)
            constraint = model._constraint(source.census)
            problem = source.problem(model._center_space(source.X), n_centers, constraint)
            fewest = constraint.center_range(problem.n_rows)[0]
            centers = model._centers_to_fill(np.arange(n_centers), fewest)
            if constraint.sample_demand is not None:
                labels = model._assign_loads(problem, centers, constraint)
            else:
                labels = model._assign_sizes(problem, centers, constraint, source.census)
            solution = problem.labelled(centers, np.where(labels < len(centers), labels, -1))
            return source.labels(solution, centers, model._label)

    def _assign_sizes(
        self, problem: Problem, centers: Indices, sizes: Limits, census: Census
    ) -> Indices:
        fewest, most = problem.center_range
        if not fewest <= len(centers) <= most:
            self._refuse_demands(census, sizes, len(centers), len(centers))
            raise ValueError(
                f"n_samples={problem.n_rows} rows cannot be assigned to "
                f"n_clusters_={problem.n_clusters} clusters with {self._limits_text()}. predict "
                "ignores the limits."
            )
        found = filled(problem, centers, problem.nearest(centers))
        return np.where(found.outliers, -1, found.labels)

    def _assign_loads(self, problem: Problem, centers: Indices, loads: Limits) -> Indices:
        terms = self._limits_text()
        if loads.per == "center" and len(centers) != self.n_clusters:
            raise ValueError(f"There are {len(centers)} centres, but {terms}.")
        check_totals(loads, len(centers), len(centers), terms)
        is_small = problem.n_rows * len(centers) <= MAX_EXACT_PAIRS
        found = assign_loads(Instance.at(problem, centers), depth="exact" if is_small else "normal")
        if found.labels is None:
            refuse(loads, f"n_clusters_={len(centers)} clusters", terms, found.is_infeasible)
        return found.labels

    def _refuse_demands(self, census: Census, sizes: Limits, fewest: int, most: int) -> None:
        """If sizes that cannot be met stand for equal demands, raise the error for those."""
        if census.demands is not None:
            loads, terms = self._limits(census).as_loads(sizes, census.demands), self._limits_text()
            check_totals(loads, fewest, most, terms)
            refuse(loads, f"{'at most ' * (fewest < most)}{most} clusters", terms, is_proved=True)

    def _centers_to_fill(self, centers: Matrix, fewest: int) -> Matrix:
        """Leave out the fixed centres that served no training row, as far as `fewest` allows."""
        idle = self._idle_centers[self._idle_centers < len(centers)]
        return np.delete(centers, idle[: max(len(centers) - fewest, 0)], axis=0)

    def _read_params(self, source: Source) -> Places:
        self._read_limits()
        return super()._read_params(source)

    def _read_limits(self) -> None:
        """Put limits for each cluster in the order of the centres that are given, on a copy."""
        given = self.init if is_empty(self.fixed_centers) else self.fixed_centers
        for name in ("min_cluster_size", "max_cluster_size"):
            setattr(self, name, per_cluster(getattr(self, name), given, self.n_clusters or 0, name))

    def _limits(self, census: Census) -> UserLimits:
        sizes = self.min_cluster_size, self.max_cluster_size
        return UserLimits.checked(*sizes, self.n_clusters, census)

    def _limits_text(self) -> str:
        return (
            f"min_cluster_size={self.min_cluster_size!s}, "
            f"max_cluster_size={self.max_cluster_size!s} and n_outliers={self.n_outliers}"
        )

    def _constraint(self, census: Census) -> Limits:
        budget = outlier_budget(self.n_outliers, census.n_present, True, census.n_present)
        return self._limits(census).constraint(census.demands, census.n_present, budget)

    def _scoring_constraint(self, census: Census) -> Limits:
        budget = math.floor(self._dropped_share * census.n_present * (1 + 1e-12))
        return Limits.of_sizes(NO_PENALTY, budget)

    def _problem(self, source: Source, space: Space) -> Problem:
        constraint = self._constraint(source.census)
        problem = source.problem(space, self.n_clusters or source.census.n_samples, constraint)
        n_places = problem.geometry.n_places
        if problem.limits.sample_demand is not None:
            self._check_loads(problem, problem.limits)
        fewest, most = problem.center_range
        if min(problem.most_clusters, self._n_places(problem)) < fewest:
            count = min(problem.n_clusters, self._n_places(problem))
            self._refuse_demands(source.census, problem.limits, 1, count)
            sites = f" on {n_places} candidates" if n_places < fewest else ""
            raise ValueError(
                f"n_samples={problem.n_rows} rows of positive weight cannot be split into at most "
                f"n_clusters={self.n_clusters} clusters{sites} with {self._limits_text()}."
            )
        if self.n_clusters is not None:
            return problem
        return replace(problem, n_clusters=min(most, n_places) + space.n_fixed)

    @staticmethod
    def _n_places(problem: Problem) -> int:
        """Return how many centres can stand on different places."""
        return problem.geometry.n_places if Trait.SITES in problem.traits else problem.n_clusters

    def _check_loads(self, problem: Problem, loads: Limits) -> None:
        """Raise a ValueError unless some labels meet the limits, which the search may then use."""
        most, terms = min(problem.n_clusters, self._n_places(problem)), self._limits_text()
        is_per_cluster = loads.per == "center"
        if is_per_cluster and most < problem.n_clusters:
            raise ValueError(
                f"Limits for each of n_clusters={self.n_clusters} clusters need as many centres, "
                f"but there are only {most} candidates among n_samples={problem.n_rows} rows."
            )
        check_totals(loads, most if is_per_cluster else 1, most, terms)
        if (packed := packing(loads, most)).labels is None:
            clusters = f"{'' if is_per_cluster else 'at most '}{most} clusters"
            refuse(loads, clusters, terms, packed.is_infeasible)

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
        fewest = problem.center_range[0]
        if len(centers) < fewest:
            raise ValueError(
                f"X has {problem.n_rows} rows, too many for the estimator's {len(centers)} centres "
                f"with max_cluster_size={self.max_cluster_size!s}."
            )
        solution = assign(problem, self._centers_to_fill(centers, fewest))
        if solution.objective == np.inf:
            raise ValueError(
                f"No labels were found for X at the estimator's {len(centers)} centres with "
                f"{self._limits_text()}."
            )
        return solution

    def _numbering(self, starts: Starts, centers: Matrix, is_used: Mask) -> Indices:
        if starts.problem.limits.per == "center":
            return np.arange(len(centers))
        return super()._numbering(starts, centers, is_used)

    def _set_solution(self, starts: Starts, solution: Solution) -> None:
        super()._set_solution(starts, solution)
        if not starts.problem.is_feasible(solution):
            sizes = np.bincount(solution.labels)
            warn(
                "With algorithm_params['bicriteria'], the smallest cluster has "
                f"{sizes[sizes > 0].min()} rows, fewer than min_cluster_size="
                f"{self.min_cluster_size!s}. lp_lower_bound_ is for clusters of the full size."
            )

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = problem.threshold(solution)
        self._dropped_share = float(solution.outliers.mean())

    def _warn_of_fewer(self, problem: Problem) -> None:
        if self.n_clusters is None or self.n_clusters_ == self.n_clusters:
            return
        if self.n_clusters > (most := problem.most_clusters):
            reason = (
                f"n_samples={problem.n_rows} rows leave room for only {most} of "
                f"min_cluster_size={self.min_cluster_size!s}"
            )
        elif self.n_clusters > problem.geometry.n_places:
            reason = f"there are only {problem.geometry.n_places} candidates"
        elif self.objective_ == 0:
            reason = "more centres would serve no row. X may have duplicates"
        elif self.algorithm == "reduction":
            reason = "algorithm='reduction' closes small clusters, which 'auto' may fill instead"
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
    `assign` labels a batch under them. Time and memory are about linear in the rows.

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
    each row alone and ignores them, while `assign` labels a batch under them. Centres are rows of
    X, as in k-medoids, unless `candidates` gives sites or lets them stand anywhere.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    algorithm : {"auto", "reduction"}, default="auto"
        "auto" seeds by k-means++ and runs an iterated local search under the limits. "reduction"
        runs the method of Wu and others instead. It takes no maximum size, outliers or fixed
        centres, and warns if it returns fewer than `n_clusters` clusters. With
        `algorithm_params={"bicriteria": True}` it stops at clusters that may be too small, and
        warns if one is.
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
