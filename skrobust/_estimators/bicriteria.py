"""k-means that opens more than k centres, and compares its cost with the optimum for k."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import documented
from skrobust._estimators.parameters import (
    RandomState,
    check_int,
    is_number,
    require,
)
from skrobust._model import Problem


@documented()
class BicriteriaKMeans(CertifiedClustering):
    """k-means that opens `floor(beta * n_clusters)` centres, with a bound for `n_clusters`.

    Use it when the number of clusters is a rough target. `lp_lower_bound_` bounds the best cost
    of `n_clusters` centres, so `optimality_gap_` can be negative: it then proves that no
    `n_clusters` centres do as well as those found.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of centres that the bound is for (k). An array or a callable in `init` gives
        this many, and the others are added by k-means++. An array may also give all of them.
    beta : float, default=2.0
        How many times more centres to open, at least 1. No more are opened than there are
        distinct rows or sites.
    swap_size : int, default=1
        The most centres that "local-search" exchanges in one step.
    <search>
    algorithm : {"auto", "lp-rounding", "pipage", "local-search"}, default="auto"
        "auto" seeds by k-means++ and runs an iterated local search. The others run a method of
        Makarychev, Makarychev, Sviridenko and Ward instead. "lp-rounding" rounds the linear program
        for `n_clusters` at random, and "pipage" without chance. All three give an
        `approximation_factor_`, over the best cost of `n_clusters` centres.
    <shared>

    Attributes
    ----------
    <attributes>

    Examples
    --------
    >>> from skrobust import BicriteriaKMeans
    >>> X = [[0], [1], [10], [11], [30], [31]]
    >>> model = BicriteriaKMeans(2, beta=1.5, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.ravel().tolist()), model.inertia_
    ([0.5, 10.5, 30.5], 1.5)
    >>> model.inertia_ < model.lp_lower_bound_ <= 101.5  # the least cost of two centres
    True
    """

    _squared = True
    _algorithms = ("lp-rounding", "pipage", "local-search")

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        beta: float = 2.0,
        swap_size: int = 1,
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
        self.beta = beta
        self.swap_size = swap_size

    def _check_params(self) -> None:
        super()._check_params()
        require(is_number(self.beta, 1), "beta", self.beta, "a float of at least 1")
        check_int("swap_size", self.swap_size, 1)

    def _searched(self, problem: Problem) -> Problem:
        """Return the problem with all the centres that may be opened."""
        k = problem.n_clusters
        # In floating point, 1.15 * 100 is just below 115.
        wanted = min(float(self.beta) * k + 1e-9, max(problem.n_rows, k))
        return replace(problem, n_clusters=math.floor(wanted))
