"""What all estimators share in `fit`: validate, build a Problem, solve, bound, set attributes."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skrobust._bounds.proof import Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._estimators import validation
from skrobust._estimators.fitted import FittedCenters, dask_methods
from skrobust._estimators.init import check_init, ordered_as_init, starts_from_init
from skrobust._estimators.validation import check_int, check_option, is_one_of, require
from skrobust._problem import FreeSpace, Problem, SiteSpace, Solution
from skrobust._problem.euclidean import as_points
from skrobust._problem.metric import EUCLIDEAN, params_from_rows
from skrobust._problem.spaces import Space
from skrobust._runtime import report, running, warn
from skrobust._solvers.auto import polish, solve
from skrobust._solvers.search import Settings
from skrobust._solvers.starts import Start
from skrobust._typing import Centers, Floats, Indices, Matrix


class CertifiedClustering(FittedCenters):
    """Base of the estimators. A family adds its parameters in `_check_params` and `_with_options`,
    and its paper's methods in `_run_paper`."""

    # The values of `algorithm` besides "auto".
    _algorithms: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        n_clusters: Any = 8,
        *,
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
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.algorithm = algorithm
        self.metric = metric
        self.metric_params = metric_params
        self.candidates = candidates
        self.bound = bound
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the centres, and prove a lower bound on the cost of any others.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their square matrix of distances if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. A row of weight 0 is absent, but gets a label.

        Returns
        -------
        self : object
        """
        return self._fit(X, sample_weight)

    def fit_predict(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit, and return `labels_`. The arguments are those of :meth:`fit`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def fit_transform(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit, and return the distances to the centres. The arguments are those of :meth:`fit`."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def _fit(self, X: Any, sample_weight: Any, sample_penalty: Any = None) -> Self:
        """Fit a copy and take over its state, so that an error leaves an earlier fit whole."""
        self._check_params()
        draft = copy.copy(self)
        with running(self.n_jobs, self.verbose):
            if validation.is_dask_array(X):
                dask_methods().fit(draft, X, sample_weight, sample_penalty)
            else:
                draft._fit_in_place(X, sample_weight, sample_penalty)
        self.__dict__ = draft.__dict__
        return self

    def _fit_in_place(self, X: Any, sample_weight: Any, sample_penalty: Any) -> None:
        self._metric_params = dict(self.metric_params or {})
        X = self._check_rows(X, reset=True)
        validation.check_not_tiny(X)
        weights = validation.check_weights(sample_weight, X.shape[0])
        self._metric_params = params_from_rows(self._metric(), X, weights)
        seed = validation.check_seed(self.random_state)
        # Each stage has its own stream, so that the effort of one cannot change another. The seed
        # is copied, so that algorithm="lloyd" draws what KMeans would.
        entropy = copy.deepcopy(seed).randint(2**31, size=4)
        options_rng, search_rng, bound_rng = np.random.default_rng(entropy).spawn(3)

        problem, present = self._plain_problem(X, weights)
        self._fit_options(problem, options_rng)
        problem = self._with_options(problem, self._penalties(sample_penalty, X.shape[0])[present])
        self._check_room(problem, X.shape[0])
        solution = self._rounded(problem, self._solve(problem, X, weights, seed, search_rng))
        report("fit", solution.objective)
        solution = self._prove(problem, solution, bound_rng)
        if self.algorithm == "auto":
            solution = ordered_as_init(self.init, problem, X, self._metric(), solution)
        self._set_solution(X, problem, present, solution)
        self._warn_of_fewer(problem)

    def _check_params(self) -> None:
        check_int("n_clusters", self.n_clusters, 1, *([None] if self._counts_rows else []))
        check_init(self.init)
        check_int("n_init", self.n_init, 1, "auto")
        check_int("max_iter", self.max_iter, 1)
        require(validation.is_number(self.tol, 0), "tol", self.tol, "a float of at least 0")
        check_int("max_no_improvement", self.max_no_improvement, 0, "auto")
        check_option("algorithm", self.algorithm, ("auto", *self._algorithms))
        check_option("bound", self.bound, ("auto", "tight", None))
        validation.check_running(self.n_jobs, self.verbose)
        metric, params = self.metric, self.metric_params
        require(isinstance(metric, str) or callable(metric), "metric", metric, "a str or callable")
        require(isinstance(params, dict | None), "metric_params", params, "a dict or None")
        if metric in (*EUCLIDEAN, "precomputed"):
            require(not params, "metric_params", params, f"empty with metric={metric!r}")
        if isinstance(self.candidates, str):
            is_valid = self.candidates == "data"
            require(is_valid, "candidates", self.candidates, "None, 'data' or an array of sites")
        elif metric == "precomputed" and self.candidates is not None:
            raise ValueError("candidates cannot be an array of sites with metric='precomputed'.")

    def _problem(self, X: Matrix, weights: Floats, sample_penalty: Any) -> tuple[Problem, Indices]:
        """Return a fitted estimator's problem on checked rows, and which rows are in it."""
        problem, present = self._plain_problem(X, weights)
        penalties = self._penalties(sample_penalty, X.shape[0])
        return self._with_options(problem, penalties[present]), present

    def _plain_problem(self, X: Matrix, weights: Floats) -> tuple[Problem, Indices]:
        """Return the problem of the rows of positive weight, before a family adds its options."""
        metric, present = self._metric().between(X), np.flatnonzero(weights)
        if metric.is_precomputed and X.shape[0] != X.shape[1]:
            raise ValueError(f"X must be square with metric='precomputed'. Got shape {X.shape}.")
        space: Space
        if not is_one_of(self.candidates, (None, "data")):
            sites = validation.check_points(self.candidates, X, metric, "candidates")
            space = SiteSpace.of(X, metric, sites).take(present)
        elif self.candidates is None and metric.is_euclidean and metric.squared:
            space = FreeSpace(X if len(present) == X.shape[0] else X[present])
        else:
            space = SiteSpace.of(X, metric).take(present).keep_sites(present)
        return Problem.of(space, int(self.n_clusters or len(present)), weights[present]), present

    def _fit_options(self, problem: Problem, rng: np.random.Generator) -> None:
        """Set the attributes that `_with_options` needs and that depend on the training rows."""

    def _with_options(self, problem: Problem, penalties: Floats) -> Problem:
        """Return `problem` with the family's penalties, budget or size limits."""
        return problem

    def _check_room(self, problem: Problem, n_samples: int) -> None:
        if n_samples < self.n_clusters:
            raise ValueError(f"n_samples={n_samples} should be >= n_clusters={self.n_clusters}.")
        space = problem.space
        if isinstance(space, SiteSpace) and space.site_data.shape[0] < self.n_clusters:
            raise ValueError(
                f"candidates has {space.n_sites} rows, fewer than n_clusters={self.n_clusters}."
            )

    def _settings(self) -> Settings:
        patience = self.max_no_improvement
        return Settings(self.max_iter, self.tol, None if isinstance(patience, str) else patience)

    def _solve(
        self,
        problem: Problem,
        X: Matrix,
        weights: Floats,
        seed: np.random.RandomState,
        rng: np.random.Generator,
    ) -> Solution:
        """Run `algorithm` from each start. `X`, `weights` and `seed` are as the user gave them."""
        seed.randint(2**31)  # a shared RandomState must move on, or every fit would be the same
        starts = starts_from_init(self.init, self.n_init, problem, X, self._metric(), seed)
        if self.algorithm == "auto":
            return solve(problem, self._settings(), rng, starts)
        solutions = (self._run_paper(problem, start, rng) for start in starts)
        return min(solutions, key=lambda solution: solution.objective)

    def _run_paper(self, problem: Problem, start: Start, rng: np.random.Generator) -> Solution:
        """Run the method that `algorithm` names, alone."""
        raise NotImplementedError

    def _rounded(self, problem: Problem, solution: Solution) -> Solution:
        """Round free centres to the dtype of the rows, so that the cost is that of the stored."""
        if isinstance(problem.space, SiteSpace) or problem.space.X.dtype == np.float64:
            return solution
        centers = solution.centers.astype(np.float32).astype(np.float64)
        return replace(problem.evaluate(centers), n_iter=solution.n_iter)

    def _prove(self, problem: Problem, solution: Solution, rng: np.random.Generator) -> Solution:
        """Set the bound, and return `solution` or a better one that turned up on the way."""
        self.lp_lower_bound_, self.bound_method_ = 0.0, "none"
        if self.bound is None:
            return solution

        def polished(centers: Centers) -> Solution:
            return self._rounded(problem, polish(problem, centers, self._settings()))

        incumbent = Incumbent(solution, polished if self.algorithm == "auto" else None)
        found = find_bound(problem, incumbent, "tight" if self.bound == "tight" else "auto", rng)
        self.lp_lower_bound_, self.bound_method_ = float(found.value), found.proof.method
        return incumbent.solution

    def _set_solution(
        self, X: Matrix, problem: Problem, present: Indices, solution: Solution
    ) -> None:
        """Set the fitted attributes. Centres that serve no row are left out."""
        space, is_inlier = problem.space, ~solution.outliers
        is_used = np.bincount(solution.labels[is_inlier], minlength=len(solution.centers)) > 0
        centers = solution.centers[is_used]
        self.__dict__.pop("medoid_indices_", None)
        if isinstance(space, FreeSpace):
            self.cluster_centers_ = centers.astype(X.dtype)
        else:
            self.medoid_indices_ = space.sites[centers]
            self.cluster_centers_ = None
            if not space.metric.is_precomputed:
                points = space.site_data[self.medoid_indices_]
                self.cluster_centers_ = as_points(points).astype(points.dtype)
        self.n_clusters_, self.n_iter_ = len(centers), solution.n_iter
        self._set_costs(solution.inertia, solution.objective)
        self._set_outlier_rule(problem, solution)

        numbers = np.append(np.cumsum(is_used) - 1, -1).astype(np.int32)
        self.labels_ = np.empty(X.shape[0], dtype=np.int32)
        self.labels_[present] = numbers[np.where(is_inlier, solution.labels, -1)]
        if len(present) < X.shape[0]:
            absent = np.setdiff1d(np.arange(X.shape[0]), present, assume_unique=True)
            self.labels_[absent] = self._predict(X[absent])
        self.outlier_mask_ = self.labels_ < 0

    def _set_costs(self, inertia: float, objective: float) -> None:
        self.inertia_, self.objective_ = float(inertia), float(objective)
        gap = self.objective_ - self.lp_lower_bound_
        self.optimality_gap_ = gap / self.objective_ if self.objective_ > 0 else 0.0

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        """Keep what `predict` and `score` need to drop new rows."""

    def _warn_of_fewer(self, problem: Problem) -> None:
        if self.n_clusters_ < problem.n_clusters:
            warn(
                f"Number of distinct clusters ({self.n_clusters_}) is below n_clusters "
                f"({problem.n_clusters}): more centres would serve no row. X may have duplicates.",
                ConvergenceWarning,
            )
