"""The one fit pipeline: validate, pose a problem, solve it, bound it, and set the attributes."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skrobust._assign import assign
from skrobust._bounds.proof import Effort, Incumbent
from skrobust._data.selection import source_type
from skrobust._data.source import Census, Poser, Source
from skrobust._estimators import parameters, proving
from skrobust._estimators.algorithms import ALGORITHMS, OPTIONAL
from skrobust._estimators.docstrings import DISTANCES, LABELS, like_fit
from skrobust._estimators.fitted import NO_PENALTY, FittedCenters
from skrobust._estimators.init import Found, Starts, check_init, read_init
from skrobust._estimators.parameters import RandomState, check_int, check_option, is_one_of, require
from skrobust._estimators.refitting import Refit
from skrobust._model import Limits, Problem, Solution, Space, checks
from skrobust._model.geometry.metric import params_from_rows
from skrobust._model.space import FREE_GEOMETRIES
from skrobust._papers.guarantee import Guarantee
from skrobust._reader import arguments
from skrobust._reader.tables import Table
from skrobust._runtime import record, running, time_share, use_labels, warn
from skrobust._search.iterated import Settings
from skrobust._search.selection import LOCAL_SEARCHES, polisher, solve
from skrobust._search.starts import default_start
from skrobust._typing import Indices, Mask, Matrix


class CertifiedClustering(FittedCenters):
    """The base of the estimators.

    A family checks its own parameters in `_check_params`, and makes a constraint of them in
    `_constraint`.
    """

    # The values of `algorithm` besides "auto".
    _algorithms: ClassVar[tuple[str, ...]]
    # The values of `n_clusters` besides a number.
    _other_n_clusters: ClassVar[tuple[None, ...]] = ()

    def __init__(
        self,
        n_clusters: Any = 8,
        *,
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
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.warm_start = warm_start
        self.algorithm = algorithm
        self.algorithm_params = algorithm_params
        self.metric = metric
        self.metric_params = metric_params
        self.candidates = candidates
        self.fixed_centers = fixed_centers
        self.bound = bound
        self.target_gap = target_gap
        self.time_limit = time_limit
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

    @like_fit(fit, LABELS)
    def fit_predict(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    @like_fit(fit, DISTANCES)
    def fit_transform(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit, and return the distances to the centres."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the defaults of the parameters and attributes that it lacks."""
        fitted = {"approximation_factor_": np.inf} if "objective_" in state else {}
        super().__setstate__(self._defaults() | fitted | state)

    def _fit(
        self, X: Any, sample_weight: Any, sample_penalty: Any = None, sample_demand: Any = None
    ) -> Self:
        """Fit a copy and take over its state, so that an error leaves an earlier fit whole."""
        draft = self._with_python_numbers()
        draft._check_params()
        draft._warn_of_unused_params()
        draft._metric_params = dict(self.metric_params or {})
        # A source may take a long pass over its rows, so what it rules out is refused before.
        ALGORITHMS[draft.algorithm].check(draft.algorithm, source_type(X).trait)
        time_limit = proving.time_limit_for(draft.time_limit, draft.target_gap)
        with running(draft.n_jobs, draft.verbose, time_limit):
            source = draft._read(
                X,
                sample_weight,
                sample_penalty,
                draft.n_clusters,
                reset=True,
                sample_demand=sample_demand,
            )
            draft._metric_params = arguments.metric_params(draft._metric_params, source.schema)
            places = draft._read_params(source)
            if draft.warm_start and (refit := Refit.of(self, places)):
                draft.init, draft.n_init, draft.max_no_improvement = refit, 1, 0
            else:
                draft.init = read_init(draft.init, places)
            draft._run_pipeline(source)
        return self._take_over(draft)

    def _take_over(self, draft: Self) -> Self:
        """Take the state of a fitted copy, but keep the parameters as the user gave them."""
        given = {name: vars(self)[name] for name in vars(self).keys() & self._param_names()}
        self.__dict__ = draft.__dict__ | given
        return self

    def _run_pipeline(self, source: Source) -> None:
        source.check_not_tiny()
        self._metric_params = params_from_rows(self._metric(), source.X, source.weights)
        seed = parameters.check_seed(self.random_state)
        # Each stage has its own stream, so that the effort of one cannot change another. The seed
        # is copied where need be, so that algorithm="lloyd" draws what KMeans would.
        entropy = (seed if self.algorithm == "auto" else copy.deepcopy(seed)).randint(2**31, size=4)
        options_rng, search_rng, bound_rng = np.random.default_rng(entropy).spawn(3)

        space = self._space(source.X)
        self._check_room(source, space)
        with time_share(proving.TUNING.search_share):
            self._fit_options(source, space, options_rng)
        problem = self._problem(source, space)
        ALGORITHMS[self.algorithm].check(self.algorithm, problem.traits)
        starts = Starts(source, space, self._searched(problem))
        with time_share(1.0 if self.bound is None else proving.TUNING.first_search_share):
            of_init = self._run_init(starts, search_rng)
            solution, guarantee = self._solve(starts, problem.n_clusters, seed, search_rng)
        record("fit", solution.objective)
        solution = self._prove(problem, solution, bound_rng)
        self._set_factor([of_init, guarantee], problem, solution, bound_rng)
        self._set_outlier_rule(problem, solution)
        self._set_solution(starts, solution)
        self._warn_of_fewer(problem)
        proving.warn_of_gap(self.optimality_gap_, self.target_gap)

    # Validation

    @classmethod
    @cache
    def _param_names(cls) -> frozenset[str]:
        return frozenset(cls._get_param_names())

    @classmethod
    @cache
    def _defaults(cls) -> dict[str, Any]:
        ours = next(each for each in cls.__mro__ if each.__module__.startswith("skrobust."))
        found = inspect.signature(ours).parameters.values()
        return {each.name: each.default for each in found if each.default is not each.empty}

    def _with_python_numbers(self) -> Self:
        """Return a copy without NumPy's scalars, whose small types overflow in arithmetic."""
        other = object.__new__(type(self))
        other.__dict__ = self._defaults() | vars(self)
        for name, value in vars(self).items():
            if isinstance(value, np.generic) and name in self._param_names():
                # In nanoseconds, a duration would become a bare count.
                setattr(other, name, np.array(value) if value.dtype.kind == "m" else value.item())
        return other

    def _read_params(self, source: Source) -> arguments.Places:
        """Put plain arrays in place of the parameters that go with X. Call it only on a copy."""
        metric, schema = self._metric(), source.schema
        like = Table(source.X[:1], schema)
        sites, n_sites = schema.rows, source.X.shape[0]
        if metric.is_rectangular or (metric.is_precomputed and schema.has_names):
            sites, n_sites = schema.columns, source.X.shape[1]
        elif not (self.candidates is None or isinstance(self.candidates, str)):
            self.candidates, own = arguments.points(self.candidates, like, metric, "candidates")
            sites, n_sites = own.rows, self.candidates.shape[0]
        elif arguments.needs_labels(self.fixed_centers) or (
            not isinstance(self.init, str) and arguments.needs_labels(self.init)
        ):
            sites = source.row_labels()
        use_labels(row=schema.rows, site=sites)
        places = arguments.Places(like, metric, sites, n_sites)
        if not arguments.is_empty(self.fixed_centers):
            self.fixed_centers = places.read(self.fixed_centers, "fixed_centers")
        return places

    def _check_params(self) -> None:
        check_int("n_clusters", self.n_clusters, 1, *self._other_n_clusters)
        check_init(self.init, self._algorithms)
        check_int("n_init", self.n_init, 1, "auto")
        check_int("max_iter", self.max_iter, 1)
        require(parameters.is_number(self.tol, 0), "tol", self.tol, "a float of at least 0")
        check_int("max_no_improvement", self.max_no_improvement, 0, "auto")
        parameters.check_flag("warm_start", self.warm_start)
        check_option("algorithm", self.algorithm, ("auto", *self._algorithms))
        ALGORITHMS[self.algorithm].options(self.algorithm, self.algorithm_params)
        check_option("bound", self.bound, ("auto", "tight", None))
        parameters.check_targets(self.target_gap, self.time_limit)
        has_bound = self.bound is not None or self.target_gap is None
        require(has_bound, "target_gap", self.target_gap, "None with bound=None")
        parameters.check_running(self.n_jobs, self.verbose)
        parameters.check_metric(self.metric, self.metric_params, self.candidates, self._squared)

    def _warn_of_unused_params(self) -> None:
        if (
            is_one_of(self.init, ["k-means++", "random", "primal-dual"])
            and not ALGORITHMS[self.algorithm].has_start
        ):
            warn(f"init={self.init!r} has no effect with algorithm={self.algorithm!r}.")
        for name, default in OPTIONAL.items():
            value = getattr(self, name, default)
            if name not in ALGORITHMS[self.algorithm].reads and value != default:
                users = [
                    other
                    for other in ("auto", *self._algorithms)
                    if name in ALGORITHMS[other].reads
                ]
                warn(
                    f"{name}={value!r} has no effect with algorithm={self.algorithm!r}. It applies "
                    f"to algorithm={' or '.join(map(repr, users))}."
                )

    def _check_room(self, source: Source, space: Space) -> None:
        if (n_samples := source.census.n_samples) + space.n_fixed < self.n_clusters:
            raise ValueError(f"n_samples={n_samples} should be >= n_clusters={self.n_clusters}.")
        if space.sites is not None and space.sites.shape[0] + space.n_fixed < self.n_clusters:
            raise ValueError(
                f"candidates has {space.sites.shape[0]} rows, fewer than "
                f"n_clusters={self.n_clusters}."
            )

    # The problem

    def _space(self, X: Matrix, centers: Matrix | None = None) -> Space:
        """Return where centres may stand for checked rows. It must be able to hold `centers`."""
        metric, candidates = self._metric(), self.candidates
        if metric.is_rectangular:
            space = Space(metric, sites=np.arange(X.shape[1]))
        elif metric.is_precomputed and X.shape[0] != X.shape[1]:
            raise ValueError(f"X must be square with metric='precomputed'. Got shape {X.shape}.")
        elif is_one_of(candidates, [None, "free"]):
            exact = metric.between(X)
            is_free = candidates == "free" or (exact.is_euclidean and exact.squared)
            is_free |= metric.name == "prototypes"
            if is_free and (exact.name, exact.squared) not in FREE_GEOMETRIES:
                raise ValueError("candidates='free' cannot take rows that hold NaN.")
            space = Space(exact if is_free else metric, is_free)
        elif is_one_of(candidates, ["data"]):
            space = Space(metric)
        else:
            space = Space(metric, sites=candidates)
        if not arguments.is_empty(self.fixed_centers):
            space = replace(space, fixed=checks.check_fixed(self.fixed_centers, X, space))
            if space.n_fixed > (self.n_clusters or np.inf):
                raise ValueError(
                    f"fixed_centers has {space.n_fixed} centres, more than "
                    f"n_clusters={self.n_clusters}."
                )
        return space.without_gaps(centers).without_empty_columns(X, centers)

    def _fit_options(self, source: Poser, space: Space, rng: np.random.Generator) -> None:
        """Set the attributes that `_constraint` needs and that depend on the training rows."""

    def _constraint(self, census: Census) -> Limits:
        """Return the family's constraint, with one penalty for all rows."""
        return Limits(NO_PENALTY)

    def _problem(self, source: Source, space: Space) -> Problem:
        """Return the problem that the bound is for."""
        return source.problem(space, self.n_clusters, self._constraint(source.census))

    def _searched(self, problem: Problem) -> Problem:
        """Return the problem that the search solves."""
        return problem

    # The solution and its bound

    def _settings(self) -> Settings:
        patience = self.max_no_improvement
        return Settings(self.max_iter, self.tol, None if isinstance(patience, str) else patience)

    def _run_init(self, starts: Starts, rng: np.random.Generator) -> Guarantee:
        """If `init` names a paper's method, put its centres there. Call it only on a copy."""
        if not (is_one_of(self.init, ["primal-dual"]) and ALGORITHMS[self.algorithm].has_start):
            return Guarantee()
        algorithm, problem = ALGORITHMS[self.init], starts.problem
        algorithm.check(self.init, problem.traits, "init")
        found, guarantee = algorithm.solve(problem, problem.n_clusters, [default_start], rng)
        self.init = Found(found.centers)
        return guarantee

    def _solve(
        self, starts: Starts, k: int, seed: np.random.RandomState, rng: np.random.Generator
    ) -> tuple[Solution, Guarantee]:
        """Run `algorithm` from each start. The bound and the guarantee are for `k` centres."""
        seed.randint(2**31)  # a shared RandomState must move on, or every fit would be the same
        algorithm = ALGORITHMS[self.algorithm]
        runs = starts.from_init(self.init, self.n_init, k, seed)
        if algorithm.method is None:
            searches = LOCAL_SEARCHES if isinstance(self.init, Refit) else None
            return solve(starts.problem, self._settings(), rng, runs, searches), Guarantee()
        given = {name: getattr(self, name) for name in algorithm.reads if hasattr(self, name)}
        options = algorithm.options(self.algorithm, self.algorithm_params)
        return algorithm.solve(starts.problem, k, runs, rng, options, **given)

    def _prove(self, problem: Problem, solution: Solution, rng: np.random.Generator) -> Solution:
        """Set the bound, and return `solution` or a better one that turned up on the way."""
        self.lp_lower_bound_, self.bound_method_ = 0.0, "none"
        if self.bound is None:
            return solution
        # The bounding methods aim at the cost of a solution, which must be one of `problem`.
        settings, target_gap = self._settings(), self.target_gap
        may_jump = self.algorithm == "auto" and not isinstance(self.init, Refit)
        polish = polisher(problem, settings) if may_jump else None
        if is_feasible := problem.is_feasible(solution):
            incumbent = Incumbent(solution, polish)
        else:
            with time_share(proving.TUNING.first_search_share):
                incumbent = Incumbent(solve(problem, settings, rng), polish)
            target_gap = proving.target_for(incumbent.solution, solution.objective, target_gap)

        def kept() -> Solution:
            return incumbent.solution if is_feasible else solution

        incumbent.report = lambda stage, bound: record(stage, kept().objective, bound)
        effort: Effort = "tight" if self.bound == "tight" else "auto"
        found = proving.prove(problem, incumbent, effort, target_gap, settings, rng)
        if is_feasible:
            proving.check_bound(found.value, kept().objective)
        self.lp_lower_bound_, self.bound_method_ = float(found.value), found.proof.method
        incumbent.report("done", found.value)
        return kept()

    # The attributes

    def _set_factor(
        self,
        guarantees: list[Guarantee],
        problem: Problem,
        solution: Solution,
        rng: np.random.Generator,
    ) -> None:
        @cache
        def lower_bound() -> float:
            if self.bound is not None:
                return self.lp_lower_bound_
            return proving.default_bound(problem, solution, rng)

        factors = (each.factor_for(solution.objective, lower_bound) for each in guarantees)
        self.approximation_factor_ = float(min(factors))

    def _set_solution(self, starts: Starts, solution: Solution) -> None:
        source, space, problem = starts.source, starts.space, starts.problem
        centers, positions = problem.fixed.first(solution.centers)
        is_used = np.zeros(len(centers), dtype=bool)
        is_used[positions] = solution.loads > 0
        order = self._numbering(starts, centers, is_used)
        if isinstance(self.init, Refit):
            order = order[starts.order_of_refit(self.init, centers[order])]

        points = problem.geometry.points(centers[order])
        self.cluster_centers_ = space.widen(points, source.X.shape[1])
        if space.sites is None:
            space.metric.warn_of_gaps(self.cluster_centers_, space.n_fixed)
        if space.metric.is_mixed:
            self.cluster_centers_ = source.schema.encoding.decoded(points)
        for name in ("medoid_indices_", "_idle_centers"):
            self.__dict__.pop(name, None)
        if (indices := problem.geometry.indices(centers[order])) is not None:
            n_sites = (source.X if space.sites is None else space.sites).shape[0]
            self.medoid_indices_ = np.where(indices < n_sites, indices, -1)
        if not is_used[order].all():
            self._idle_centers = np.flatnonzero(~is_used[order])
        self.n_clusters_, self.n_iter_ = len(order), solution.n_iter
        self.inertia_, self.objective_ = float(solution.inertia), float(solution.objective)
        gap = self.objective_ - self.lp_lower_bound_
        self.optimality_gap_ = gap / self.objective_ if self.objective_ > 0 else 0.0

        numbers = np.full(len(centers), -1)
        numbers[order] = np.arange(len(order))
        self.labels_ = source.labels(solution, numbers[positions], self._snapshot()._label)
        self.outlier_mask_ = self.labels_ < 0
        if space.metric.is_mixed and problem.limits.per is None and np.any(np.diff(order) < 0):
            # Categories make many ties, and those go to the lowest of the new numbers.
            nearest = self._center_geometry(source.X).nearest(np.arange(len(order)))[0]
            self.labels_[~self.outlier_mask_] = nearest[~self.outlier_mask_]

    def _numbering(self, starts: Starts, centers: Matrix, is_used: Mask) -> Indices:
        """Return the centres to keep, in their order: the fixed, and all that serve a row."""
        order = starts.order(self.init, centers)
        return order[is_used[order] | (order < len(starts.problem.fixed))]

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        """Keep what `predict` and `score` need to drop new rows."""

    def _warn_of_fewer(self, problem: Problem) -> None:
        if self.n_clusters_ < problem.n_clusters:
            warn(
                f"Number of distinct clusters ({self.n_clusters_}) is below n_clusters "
                f"({problem.n_clusters}): more centres would serve no row. X may have duplicates.",
                ConvergenceWarning,
            )

    def _fitted_solution(self, source: Source, space: Space, problem: Problem) -> Solution:
        """Return what the centres of a fitted estimator achieve in `problem`."""
        return assign(problem, self._fitted_centers(source, space, problem))

    def _fitted_centers(self, source: Source, space: Space, problem: Problem) -> Matrix:
        points = None if space.metric.is_precomputed else self._center_space(source.X).sites
        try:
            return space.centers(problem.geometry, points, getattr(self, "medoid_indices_", None))
        except LookupError:
            raise ValueError(
                "X must hold the estimator's centres as rows of positive weight, since it chooses "
                "its centres among the rows. Pass the data that it was fitted on."
            ) from None
