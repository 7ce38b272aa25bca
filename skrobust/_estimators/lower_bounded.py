"""k-means and k-median with a minimum and a maximum cluster size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.validation import check_int, check_weights, outlier_budget, require
from skrobust._problem import FreeSpace, Problem, SiteSpace, Solution
from skrobust._problem.assignment import assign, costs_at
from skrobust._runtime import running, warn
from skrobust._solvers.microaggregation import MAX_EXACT, has_many_groups
from skrobust._solvers.reduction import FACILITY_FACTOR, MAX_PAIRS, reduce_and_solve
from skrobust._solvers.starts import Start
from skrobust._typing import Floats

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
    threshold_="""\
threshold_ : float
    The largest cost of an inlier. `predict` gives -1 to a row that costs more. It is `inf` if
    nothing may be dropped.""",
)


class _LowerBounded(CertifiedClustering):
    _counts_rows = True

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
        self._check_params()
        with running(self.n_jobs):
            rows, n_centers = self._check_rows(X), self.n_clusters_
            weights = check_weights(sample_weight, rows.shape[0])
            present, absent = np.flatnonzero(weights), np.flatnonzero(weights == 0)
            space = self._center_space(rows).take(present)
            limits = self._with_limits(Problem.of(space, n_centers)).limits()
            if not limits.fewest <= n_centers <= limits.most:
                raise ValueError(
                    f"n_samples={limits.n_rows} rows cannot be assigned to n_clusters_={n_centers} "
                    f"clusters with {self._limits_text()}. predict ignores the limits."
                )
            found = assign(space, weights[present], np.arange(n_centers), limits)[0]
            labels = np.empty(len(weights), dtype=np.int32)
            labels[present] = np.where(found < n_centers, found, -1)
            if len(absent) > 0:
                labels[absent] = self._predict(rows[absent])
        return labels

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

    def _with_limits(self, problem: Problem) -> Problem:
        return replace(
            problem,
            budget=outlier_budget(self.n_outliers, np.ones(problem.n_rows)),
            min_size=int(self.min_cluster_size),
            max_size=None if self.max_cluster_size is None else int(self.max_cluster_size),
            counts_rows=True,
        )

    def _with_options(self, problem: Problem, penalties: Floats) -> Problem:
        problem, space = self._with_limits(problem), problem.space
        n_sites = space.n_sites if isinstance(space, SiteSpace) else problem.n_rows
        limits = problem.limits()
        n_clusters = min(problem.n_clusters, limits.most, n_sites)
        if n_clusters < limits.fewest:
            sites = f" on {n_sites} candidates" if n_sites < limits.fewest else ""
            raise ValueError(
                f"n_samples={problem.n_rows} rows of positive weight cannot be split into at most "
                f"n_clusters={self.n_clusters} clusters{sites} with {self._limits_text()}."
            )
        # An array in `init` may have as many centres as the user asked for.
        return replace(problem, n_clusters=n_clusters) if self.n_clusters is None else problem

    def _check_room(self, problem: Problem, n_samples: int) -> None:
        """Accept more clusters than rows, since `n_clusters` is only an upper limit."""

    def _rounded(self, problem: Problem, solution: Solution) -> Solution:
        space, n_pairs = problem.space, problem.n_rows * len(solution.centers)
        if not (isinstance(space, FreeSpace) and has_many_groups(problem) and n_pairs > MAX_EXACT):
            return super()._rounded(problem, solution)
        # A new assignment would take quadratic time, so the labels stay.
        centers = solution.centers.astype(space.X.dtype).astype(np.float64)
        costs = costs_at(space, centers, solution.labels)
        rounded = problem.solution(centers, solution.labels, costs, solution.served)
        return replace(rounded, n_iter=solution.n_iter)

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = solution.threshold if problem.budget > 0 else np.inf
        self._dropped_share = float(solution.outliers.mean())

    def _warn_of_fewer(self, problem: Problem) -> None:
        if self.n_clusters is None or self.n_clusters_ == self.n_clusters:
            return
        if self.n_clusters > (most := problem.limits().most):
            reason = (
                f"n_samples={problem.n_rows} rows leave room for only {most} of "
                f"min_cluster_size={self.min_cluster_size}"
            )
        elif isinstance(problem.space, SiteSpace) and self.n_clusters > problem.space.n_sites:
            reason = f"there are only {problem.space.n_sites} candidates"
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
        The search that swaps, moves and closes centres under the limits.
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

    `labels_` always meets the limits. `predict` labels each row alone and ignores them, while
    :meth:`assign` labels a batch under them. As in k-medoids, centres are rows of X or given
    sites. The reduction of Wu and others gives a start, and a local search improves it.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    algorithm : {"auto", "reduction"}, default="auto"
        "reduction" runs the paper's method alone. It takes no maximum size, outliers or unequal
        weights, and at most 4,096 rows when they are also the sites.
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

    def _run_paper(self, problem: Problem, start: Start, rng: np.random.Generator) -> Solution:
        n_rows, n_sites = problem.n_rows, problem.space.n_sites
        refused = {
            "max_cluster_size": problem.limits().max_size < n_rows,
            "n_outliers": problem.budget > 0,
            "unequal sample_weight": problem.weights.min() < problem.weights.max(),
            f"{n_rows} rows × {n_sites} sites, which is above its limit of {MAX_PAIRS} pairs": (
                n_rows * n_sites > MAX_PAIRS
            ),
        }
        for what, is_refused in refused.items():
            if is_refused:
                raise ValueError(f"algorithm='reduction' cannot take {what}. Use algorithm='auto'.")
        plain, is_proven = reduce_and_solve(replace(problem, weights=np.ones(n_rows)))
        if not is_proven:
            warn(
                f"The facility location step was not proven within {FACILITY_FACTOR} times its "
                "optimum, so the factor of algorithm='reduction' may not hold for this fit.",
                ConvergenceWarning,
            )
        return problem.solution(plain.centers, plain.labels, plain.costs)
