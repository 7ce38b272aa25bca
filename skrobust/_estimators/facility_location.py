"""Facility location: k-median in which clients and sites differ."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skrobust._assign import assign
from skrobust._data.source import Census, Source
from skrobust._estimators.docstrings import DISTANCES, LABELS, documented, like_fit
from skrobust._estimators.init import Starts
from skrobust._estimators.on_sites import OnSites
from skrobust._estimators.parameters import (
    RandomState,
    is_number,
    outlier_budget,
    require,
)
from skrobust._model import Limits, Metric, Problem, Solution, Space
from skrobust._model.checks import SCALE
from skrobust._proofs.proof import MARGIN
from skrobust._reader.arguments import Places
from skrobust._runtime import name_of
from skrobust._search.facilities.feasibility import check_feasible
from skrobust._typing import Floats


@documented()
class FacilityLocation(OnSites):
    """Choose which sites to open and which of them serves each client, with a proven gap.

    It minimises the opening costs plus the weighted distances from the clients to their sites.
    One site serves a whole client. This covers the p-median problem and the uncapacitated and the
    single-source capacitated facility location problems.

    A Series for the sites or the clients is matched with X by its labels.

    `labels_` always meets the limits. If no such labels are found, `fit` raises a ValueError that
    says whether it is proved that none exist. `predict` labels each client alone and ignores loads.

    Parameters
    ----------
    n_clusters : int or None, default=None
        The most sites that may open. None allows any number, and needs an `opening_cost` or a
        `min_load`.
    opening_cost : float or array-like of shape (n_sites,), default=0.0
        What a site costs if it is open, in units of weight times distance. `inf` closes a site.
    capacity : float or array-like of shape (n_sites,), default=None
        The greatest load of a site, which is the sum of `sample_demand` over its clients.
    min_load : float or array-like of shape (n_sites,), default=0
        The least load of a site that serves any client.
    max_distance : float, default=None
        No site may serve a client that is farther away. `predict` and `score` obey it too.
    penalty : float, default=None
        What a unit of a client's weight pays if the client is not served. None forbids that.
    n_outliers : int or float, default=0
        The most clients that may go unserved for free, whatever their weight: a count, or a share
        in [0, 1), rounded down.
    init : {"auto", "k-means++", "random", "primal-dual"}, array-like or callable, default="auto"
        Where the search starts. "auto" is k-means++, which opens sites while they pay or their
        capacity is needed. A flat array gives sites by their indices, their names or a mask, and
        points move to the nearest one. "primal-dual" starts from the result of that `algorithm`,
        and keeps its `approximation_factor_`.
    n_init : int or "auto", default="auto"
        The number of independent searches, of which the best is kept. "auto" is 10 for "random" or
        a callable, and otherwise 1.
    max_iter : int, default=300
        The most rounds of the search.
    tol : float, default=1e-4
        A round counts as progress if it lowers the cost by about this share.
    max_no_improvement : int or "auto", default="auto"
        The search ends after this many rounds in a row without progress. "auto" also ends it after
        a fixed amount of work.
    <warm_start>
    algorithm : {"auto", "primal-dual"}, default="auto"
        "auto" is an iterated local search. "primal-dual" runs the method of Jain and Vazirani
        instead, which costs at most 3 times the optimum in a metric. It takes no `capacity`,
        `min_load`, `n_outliers` or forbidden pairs.
    <algorithm_params>
    metric : str or callable, default="euclidean"
        Any metric of `sklearn.metrics.pairwise_distances`. With "precomputed", X holds the cost of
        each client at each site in every method, which need not be a distance. `inf` forbids a
        pair, and so does leaving it out of a sparse X. A stored 0 is a cost of 0.
    metric_params : dict, default=None
        Keyword arguments of the metric.
    candidates : "data" or array-like of shape (n_sites, n_features), default=None
        The sites. By default they are the rows of X, or its columns if `metric="precomputed"`.
    fixed_centers : array-like of shape (n_fixed,) or (n_fixed, n_features), default=None
        Sites that must stay open, as indices, names, a mask or points. They count towards
        `n_clusters`, come first, and pay their opening cost even if they serve no client.
    <effort>

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (`n_clusters_`,)
        The open sites: the fixed ones, and then the others in ascending order, unless `warm_start`
        keeps their labels. It is -1 for a fixed point that is no site.
    cluster_centers_ : ndarray of shape (`n_clusters_`, n_features)
        Their coordinates, or None if `metric="precomputed"`.
    labels_ : ndarray of shape (n_samples,)
        The position in `medoid_indices_` of each client's site, or -1 if it is not served.
    loads_ : ndarray of shape (`n_clusters_`,)
        The demand that each open site serves.
    outlier_mask_ : ndarray of shape (n_samples,)
        Where `labels_` is -1.
    n_clusters_ : int
        The number of open sites.
    inertia_ : float
        The weighted cost of the clients that are served.
    objective_ : float
        `inertia_` plus the opening costs and the penalties paid.
    threshold_ : float
        The largest cost of a client that is served, or `inf` without `n_outliers`. `predict` gives
        -1 to a client that costs more than this or than `penalty`, or that reaches no open site.
    lp_lower_bound_ : float
        A proven lower bound on the optimal objective. It is 0.0 if `bound=None`.
    bound_method_ : str
        The method that gave the bound.
    optimality_gap_ : float
        `(objective_ - lp_lower_bound_) / objective_`: no solution saves more than this share.
    approximation_factor_ : float
        By a paper's theorem, `objective_` is at most this many times the optimum. It is `inf`
        unless `algorithm` or `init` is "primal-dual".
    n_iter_ : int
        The number of steps in the last stage of the solver.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The names of the columns, if they were all strings.

    Examples
    --------
    Four clients and three sites, of which the first cannot reach the last client:

    >>> import numpy as np
    >>> from skrobust import FacilityLocation
    >>> minutes = [[1, 4, 9], [2, 3, 8], [3, 4, 5], [np.inf, 6, 1]]
    >>> model = FacilityLocation(opening_cost=5, capacity=6, metric="precomputed", random_state=0)
    >>> model = model.fit(minutes, sample_demand=[3, 2, 2, 3])
    >>> model.medoid_indices_, model.labels_.tolist(), model.loads_, model.objective_
    (array([0, 2]), [0, 0, 1, 1], array([5., 5.]), 19.0)
    """

    _algorithms = ("primal-dual",)
    _other_n_clusters = (None,)
    # The share of the training rows that `n_outliers` allowed, and the opening costs paid.
    _dropped_share = 0.0
    _opening_costs_paid = 0.0

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        opening_cost: ArrayLike = 0.0,
        capacity: ArrayLike | None = None,
        min_load: ArrayLike = 0,
        max_distance: float | None = None,
        penalty: float | None = None,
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
        self.opening_cost = opening_cost
        self.capacity = capacity
        self.min_load = min_load
        self.max_distance = max_distance
        self.penalty = penalty
        self.n_outliers = n_outliers

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
        sample_penalty: ArrayLike | None = None,
    ) -> Self:
        """Open sites and assign the clients, and prove a lower bound on the cost of any other way.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The clients, or their costs at the sites if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            The factor on each client's cost and penalty. A row of weight 0 is absent, as a client
            and as a site: it adds to no load, and gets the label of `predict`.
        sample_demand : array-like of shape (n_samples,), default=None
            What each client adds to the load of its site. It is 1 by default, whatever the weight.
        sample_penalty : array-like of shape (n_samples,), default=None
            A penalty for each client, in place of `penalty`. One with `inf` cannot pay its way out.

        Returns
        -------
        self : object
        """
        return self._fit(X, sample_weight, sample_penalty, sample_demand)

    @like_fit(fit, LABELS)
    def fit_predict(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
        sample_penalty: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return `labels_`."""
        return self._fit(X, sample_weight, sample_penalty, sample_demand).labels_

    @like_fit(fit, DISTANCES)
    def fit_transform(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_demand: ArrayLike | None = None,
        sample_penalty: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return the costs at the open sites."""
        return self._fit(X, sample_weight, sample_penalty, sample_demand).transform(X)

    @like_fit(fit, "score : float")
    def score(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> float:
        """Return minus the objective of the open sites on `X`, with their opening costs.

        Limits on loads are ignored, and the share of outliers is that of the fit. The score is
        `-inf` if a client that must be served reaches no open site.
        """
        return self._score(X, sample_weight, sample_penalty) - self._opening_costs_paid

    # Validation

    def _check_params(self) -> None:
        super()._check_params()
        reach, expected = self.max_distance, "None or a float of at least 0"
        require(_is_unset(reach) or is_number(reach, 0), "max_distance", reach, expected)
        penalty = self.penalty
        expected = "None or a float of at least 0 (for one per client, pass sample_penalty to fit)"
        require(_is_unset(penalty) or is_number(penalty, 0), "penalty", penalty, expected)

    def _read_params(self, source: Source) -> Places:
        places = super()._read_params(source)
        for name in ("opening_cost", "min_load", "capacity"):
            setattr(self, name, places.per_site(getattr(self, name), name))
        opening_costs, min_loads, _ = self._site_arrays().values()
        costs_something = np.any(opening_costs, where=opening_costs < np.inf)
        has_price = self.n_clusters is not None or bool(costs_something or min_loads.any())
        require(has_price, "n_clusters", None, "an int unless there is an opening_cost or min_load")
        return places

    def _site_arrays(self) -> dict[str, Floats]:
        """Return the opening costs, minimum loads and capacities, each as a number or an array."""
        capacity = np.inf if self.capacity is None else self.capacity
        return {
            "opening_cost": _per_site("opening_cost", self.opening_cost, SCALE**2, may_be_inf=True),
            "min_load": _per_site("min_load", self.min_load, SCALE**2),
            "capacity": _per_site("capacity", capacity, np.inf, may_be_inf=True),
        }

    # The problem

    def _metric(self) -> Metric:
        reach = None if _is_unset(self.max_distance) else float(self.max_distance or 0)
        return replace(super()._metric(), max_distance=reach)

    def _constraint(self, census: Census) -> Limits:
        budget = outlier_budget(self.n_outliers, census.n_present, True, census.n_present)
        return Limits(np.array(self._penalty()), budget, "site", sample_demand=_demands(census))

    def _scoring_constraint(self, census: Census) -> Limits:
        budget = math.floor(self._dropped_share * census.n_present * (1 + 1e-12))
        return Limits(np.array(self._penalty()), budget, "site", sample_demand=_demands(census))

    def _penalty(self) -> float:
        return np.inf if self.penalty is None else float(self.penalty)

    def _problem(self, source: Source, space: Space) -> Problem:
        problem = source.problem(space, 1, self._constraint(source.census))
        n_sites = (source.X if space.sites is None else space.sites).shape[0]
        arrays = self._site_arrays()
        _check_lengths(arrays, n_sites, problem.geometry.indices(problem.fixed.centers))
        opening_costs, min_loads, max_loads = map(np.atleast_1d, arrays.values())
        problem = problem.with_limits(
            opening_costs=opening_costs, min_loads=min_loads, max_loads=max_loads
        ).without_closed_sites()
        n_places = problem.geometry.n_places
        n_clusters = min(self.n_clusters or n_places, n_places)
        check_feasible(problem := replace(problem, n_clusters=n_clusters))
        # Where clients and sites are points, all methods for k-median apply to what is no more.
        is_metric = not space.metric.is_precomputed and space.metric.max_distance is None
        plain = problem.limits.as_budget(problem.weights) if is_metric else None
        if plain is None:
            return problem
        n_clusters = min(n_clusters, problem.n_rows + space.n_fixed)
        return replace(problem, n_clusters=n_clusters, limits=plain)

    def _fitted_solution(self, source: Source, space: Space, problem: Problem) -> Solution:
        centers = self._fitted_centers(source, space, problem)
        if problem.limits.per != "site":
            return assign(problem, centers)
        # The training rows have their labels, which no new assignment may find again.
        labels = getattr(self, "labels_", np.zeros(0, dtype=np.intp))
        if len(labels) == source.census.n_samples and labels.max() < len(centers):
            known = problem.labelled(centers, labels[source.weights > 0])
            is_same = abs(known.objective - self.objective_) <= MARGIN * self.objective_
            if is_same and problem.is_feasible(known):
                return known
        if not problem.is_feasible(found := assign(problem, centers)):
            raise ValueError(
                f"No way was found to serve the {problem.n_rows} clients of X from the "
                f"estimator's {len(centers)} sites. Pass the X and the sample_demand of its fit."
            )
        return found

    # The attributes

    def _set_solution(self, starts: Starts, solution: Solution) -> None:
        super()._set_solution(starts, solution)
        labels, demands = self.labels_[starts.source.weights > 0], _demands(starts.source.census)
        loads = np.bincount(labels + 1, demands, self.n_clusters_ + 1)[1:]
        self.loads_ = loads.astype(np.float64, copy=False)
        costs = self._site_arrays()["opening_cost"]
        paid = costs[self.medoid_indices_] if costs.ndim else costs * self.n_clusters_
        self._opening_costs_paid = float(paid.sum())

    def _set_outlier_rule(self, problem: Problem, solution: Solution) -> None:
        self.threshold_ = problem.threshold(solution)
        self._dropped_share = problem.budget_share

    def _cutoff(self) -> float:
        return min(super()._cutoff(), self._penalty())


def _is_unset(limit: Any) -> bool:
    return limit is None or (isinstance(limit, float | np.floating) and limit == np.inf)


def _demands(census: Census) -> Floats:
    return np.ones(census.n_present) if census.demands is None else census.demands


def _per_site(name: str, values: Any, largest: float, may_be_inf: bool = False) -> Floats:
    """Return a copy of a parameter that is a number, or has one for each site."""
    expected = f"a {'finite ' * (not may_be_inf)}number of at least 0, or one for each site"
    try:
        array = np.array(values)
        is_valid = array.dtype.kind in "iufO" and array.ndim <= 1 and array.size > 0
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    is_valid = is_valid and bool(np.all((array <= largest) | ((array == np.inf) & may_be_inf)))
    require(is_valid and array.min() >= 0, name, values, expected)
    return array


def _check_lengths(arrays: dict[str, Floats], n_sites: int, fixed: Any) -> None:
    """Check the arrays against the sites. `fixed` are the indices of the fixed ones."""
    for name, values in arrays.items():
        if values.shape not in ((), (n_sites,)):
            raise ValueError(f"{name} has {len(values)} entries, but there are {n_sites} sites.")
        if values.ndim == 1 and np.any(fixed >= n_sites):
            raise ValueError(
                f"{name} has one entry for each site, so each of fixed_centers must be a site. Add "
                "them to candidates."
            )
    lower, upper = np.broadcast_arrays(np.atleast_1d(arrays["min_load"]), arrays["capacity"])
    if len(wrong := np.flatnonzero(lower > upper)) > 0:
        where = f" at site {name_of('site', wrong[0])}" if len(lower) > 1 else ""
        raise ValueError(
            f"min_load must be at most capacity. Got {lower[wrong[0]]:.12g} and "
            f"{upper[wrong[0]]:.12g}{where}."
        )
