"""k-center: the least radius within which k sites reach all rows but the outliers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from skrobust._data.source import Census, Source
from skrobust._estimators.docstrings import documented
from skrobust._estimators.on_sites import OnSites
from skrobust._estimators.outlier import THRESHOLD, Trimmed
from skrobust._estimators.parameters import RandomState
from skrobust._model import Limits, Problem, Space


@documented(threshold_=THRESHOLD)
class KCenter(OnSites, Trimmed):
    """Choose the sites that bring the farthest row as near as possible, with a proven gap.

    It minimises the *radius*, which is the largest distance from a row that is served to its
    nearest centre. This is the vertex p-center problem, and with `n_outliers` robust k-center.

    Parameters
    ----------
    n_clusters : int, default=8
        The most sites that may open.
    n_outliers : int or float, default=0
        How much weight may lie beyond the radius: a count, or a share in [0, 1). A share is rounded
        down, unless the weights are fractional. Weights matter in no other way.
    init : {"auto", "k-means++", "random"}, array-like or callable, default="auto"
        Where the search starts. "auto" and "k-means++" are the farthest-first traversal. A flat
        array gives sites by their indices, their names or a mask, and points move to the nearest.
    n_init : int or "auto", default="auto"
        The number of independent searches, of which the best is kept. "auto" is 10 for "random" or
        a callable, and otherwise 1.
    max_iter : int, default=300
        The most rounds of the search. Each is an attempt at a smaller radius.
    tol : float, default=1e-4
        A round counts as progress if it lowers the radius by about this share.
    max_no_improvement : int or "auto", default="auto"
        The search ends after this many rounds in a row without progress. "auto" also ends it after
        a fixed amount of work.
    <warm_start>
    algorithm : {"auto"}, default="auto"
        A local search for covers, which weights the rows that are hard to reach.
    <algorithm_params>
    metric : str or callable, default="euclidean"
        Any metric of `sklearn.metrics.pairwise_distances`, or "gower". With "precomputed", X holds
        the cost of each row at each site in every method, which need not be a distance. `inf`
        forbids a pair, and so does leaving it out of a sparse X.
    metric_params : dict, default=None
        Keyword arguments of the metric.
    candidates : "data" or array-like of shape (n_sites, n_features), default=None
        The sites. By default they are the rows of X, or its columns if `metric="precomputed"`.
    fixed_centers : array-like of shape (n_fixed,) or (n_fixed, n_features), default=None
        Sites that must stay open, as indices, names, a mask or points. They count towards
        `n_clusters`, and come first.
    <effort>

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (`n_clusters_`,)
        The open sites: the fixed ones, and then the others in ascending order, unless `warm_start`
        keeps their labels. It is -1 for a fixed point that is no site.
    cluster_centers_ : ndarray of shape (`n_clusters_`, n_features)
        Their coordinates, or None if `metric="precomputed"`.
    labels_ : ndarray of shape (n_samples,)
        The position in `medoid_indices_` of each row's nearest site, or -1 for an outlier.
    outlier_mask_ : ndarray of shape (n_samples,)
        Where `labels_` is -1.
    n_clusters_ : int
        The number of open sites. It is less than `n_clusters` if no more would lower the radius.
    objective_ : float
        The radius. `score` returns minus the radius on other rows.
    inertia_ : float
        The weighted sum of the distances of the rows that are served. It is not minimised.
    <threshold_>
    lp_lower_bound_ : float
        A proven lower bound on the least radius. It is 0.0 if `bound=None`.
    bound_method_ : str
        The method that gave the bound.
    optimality_gap_ : float
        `(objective_ - lp_lower_bound_) / objective_`: no radius is smaller by more than this share.
    approximation_factor_ : float
        Always `inf`, since `optimality_gap_` says more than a theorem does.
    n_iter_ : int
        The number of times that the search lowered the radius, plus one.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The names of the columns, if they were all strings.

    Examples
    --------
    >>> from skrobust import KCenter
    >>> X = [[0], [1], [2], [10], [13], [16], [100]]
    >>> model = KCenter(2, n_outliers=1, random_state=0).fit(X)
    >>> model.objective_, model.labels_.tolist(), round(model.optimality_gap_, 6)
    (3.0, [0, 0, 0, 1, 1, 1, -1], 0.0)
    """

    _algorithms = ()

    def __init__(
        self,
        n_clusters: int = 8,
        *,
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
        self.n_outliers = n_outliers

    def _constraint(self, census: Census) -> Limits:
        return replace(super()._constraint(census), is_minimax=True)

    def _scoring_constraint(self, census: Census) -> Limits:
        return replace(super()._scoring_constraint(census), is_minimax=True)

    def _problem(self, source: Source, space: Space) -> Problem:
        problem = super()._problem(source, space)
        return replace(problem, n_clusters=min(self.n_clusters, problem.geometry.n_places))
