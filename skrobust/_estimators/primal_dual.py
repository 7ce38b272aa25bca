"""k-means and k-median in which every row is served."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans

from skrobust._assign import assign
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.init import Found, Starts
from skrobust._estimators.parameters import (
    RandomState,
    check_flag,
    is_one_of,
)
from skrobust._estimators.refitting import Refit
from skrobust._estimators.streaming import Streaming
from skrobust._model import Solution
from skrobust._model.geometry.euclidean import as_points
from skrobust._papers.guarantee import Guarantee
from skrobust._runtime import serial_openmp
from skrobust._search.starts import completed
from skrobust._typing import Indices, Mask, Matrix

KMEANS_ALGORITHMS = ("lloyd", "elkan")


@documented()
class PrimalDualKMeans(Streaming):
    """k-means with a proven optimality gap, with the interface of `KMeans`.

    It minimises the weighted sum of squared distances from the rows to their nearest centres. By
    default it seeds by k-means++ and runs an iterated local search, in time and memory that are
    linear in the number of rows. The primal-dual method runs only if `algorithm` or `init`
    names it.

    Parameters
    ----------
    <n_clusters>
    copy_x : bool, default=True
        Accepted as in KMeans. X is never written to.
    <search>
    algorithm : {"auto", "primal-dual", "local-search", "lloyd", "elkan"}, default="auto"
        "auto" is the default search. "primal-dual" runs the method of Ahmadian, Norouzi-Fard,
        Svensson and Ward instead, and "local-search" the single swaps of Wang and others. Both
        give an `approximation_factor_`. "lloyd" and "elkan" give the result of KMeans with the same
        parameters, with a bound.
    <shared>

    Attributes
    ----------
    <attributes>

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> model = PrimalDualKMeans(2, random_state=0).fit([[0], [1], [2], [10], [11], [12]])
    >>> sorted(model.cluster_centers_.ravel().tolist()), model.inertia_
    ([1.0, 11.0], 4.0)
    >>> model.lp_lower_bound_ <= model.inertia_
    True
    """

    _squared = True
    _takes_dask = True
    _algorithms = ("primal-dual", "local-search", *KMEANS_ALGORITHMS)

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        copy_x: bool = True,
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
        self.copy_x = copy_x

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("copy_x", self.copy_x)

    def _solve(
        self, starts: Starts, k: int, seed: np.random.RandomState, rng: np.random.Generator
    ) -> tuple[Solution, Guarantee]:
        if self.algorithm not in KMEANS_ALGORITHMS:
            return super()._solve(starts, k, seed, rng)
        init = "k-means++" if is_one_of(self.init, ["auto"]) else self.init
        if isinstance(init, Found | Refit):
            centers = completed(starts.problem, starts.from_init(init, 1, k, seed)[0], rng)
            init = starts.space.widen(centers, self.n_features_in_)
        kmeans = KMeans(
            self.n_clusters,
            init=init,
            n_init=self.n_init,
            max_iter=self.max_iter,
            tol=self.tol,
            verbose=self.verbose,
            random_state=seed,
            algorithm=self.algorithm,
        )
        with serial_openmp():
            kmeans.fit(starts.source.X, sample_weight=starts.source.weights.copy())
        centers = as_points(starts.space.narrow(kmeans.cluster_centers_))
        return replace(assign(starts.problem, centers), n_iter=kmeans.n_iter_), Guarantee()

    def _numbering(self, starts: Starts, centers: Matrix, is_used: Mask) -> Indices:
        """Keep all of KMeans' centres, in its order, even those that serve no row."""
        if self.algorithm in KMEANS_ALGORITHMS:
            return np.arange(len(centers))
        return super()._numbering(starts, centers, is_used)


@documented()
class PrimalDualKMedian(CertifiedClustering):
    """k-median with a proven optimality gap, in any metric.

    It minimises the weighted sum of distances from the rows to their nearest centres. Centres are
    rows of X, as in k-medoids, unless `candidates` gives sites or lets them stand anywhere. By
    default it seeds by k-means++ and runs an iterated local search of swaps, which needs no matrix
    of all distances for large inputs. The primal-dual method runs only if `algorithm` or `init`
    names it.

    Parameters
    ----------
    <n_clusters>
    <search>
    algorithm : {"auto", "primal-dual", "local-search"}, default="auto"
        "auto" is the default search. "primal-dual" runs the method of Ahmadian, Norouzi-Fard,
        Svensson and Ward instead, and "local-search" the single swaps of Wang and others. Both
        give an `approximation_factor_`.
    <shared>

    Attributes
    ----------
    <attributes>

    Examples
    --------
    >>> from skrobust import PrimalDualKMedian
    >>> model = PrimalDualKMedian(1).fit([[0], [1], [10]], sample_weight=[1, 1, 5])
    >>> model.medoid_indices_, model.inertia_
    (array([2]), 19.0)
    """

    _squared = False
    _takes_dask = True
    _algorithms = ("primal-dual", "local-search")
