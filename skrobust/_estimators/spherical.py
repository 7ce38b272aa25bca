"""k-means for directions, such as those of text embeddings and tf-idf rows."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from skrobust._estimators.docstrings import documented
from skrobust._estimators.outlier import THRESHOLD, Trimmed
from skrobust._estimators.parameters import RandomState
from skrobust._estimators.streaming import Streaming


@documented(threshold_=THRESHOLD)
class SphericalKMeans(Trimmed, Streaming):
    """Spherical k-means with a proven optimality gap, and optional outliers.

    A row costs 1 - cos at its centre, so its length does not matter, and centres have length 1. A
    row of zeros, such as an empty document, costs 1 at every centre. Rows may be dense or sparse.

    This is k-median with `metric="cosine", candidates="free"`. Give those two to
    `PenalizedKMedian` for penalties, or to `LowerBoundedKMedian` for size limits.

    Parameters
    ----------
    <n_clusters>
    n_outliers : int or float, default=0
        How much weight to drop: a count, or a share in [0, 1). The rows that fit no cluster go,
        and get the label -1.
    <search>
    algorithm : {"auto"}, default="auto"
        It seeds by k-means++ and runs an iterated local search.
    <algorithm_params>
    fixed_centers : array-like of shape (n_fixed, n_features), default=None
        Directions that must stay centres. They count towards `n_clusters`, come first, and are
        kept even if they serve no row.
    <effort>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import SphericalKMeans
    >>> X = [[1, 0], [5, 0], [0, 2], [0, 3], [-1, -1]]
    >>> model = SphericalKMeans(2, n_outliers=1, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.tolist()), int(model.labels_[-1]), model.inertia_
    ([[0.0, 1.0], [1.0, 0.0]], -1, 0.0)
    """

    _squared = False
    _takes_dask = True
    _algorithms = ()
    metric, metric_params, candidates = "cosine", None, "free"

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
        fixed_centers: ArrayLike | None = None,
        bound: str | None = "auto",
        target_gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_outliers = n_outliers
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.warm_start = warm_start
        self.algorithm = algorithm
        self.algorithm_params = algorithm_params
        self.fixed_centers = fixed_centers
        self.bound = bound
        self.target_gap = target_gap
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
