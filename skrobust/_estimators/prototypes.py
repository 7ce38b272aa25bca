"""k-prototypes, for tables of numbers, times and categories with missing cells."""

from typing import Any

from skrobust._estimators.docstrings import ATTRIBUTES, documented
from skrobust._estimators.outlier import THRESHOLD, Trimmed
from skrobust._estimators.parameters import RandomState
from skrobust._reader.mixed_params import GAMMA

CENTERS = """\
cluster_centers_ : ndarray of shape (`n_clusters_`, n_features)
    The mean or mode of each cluster in each column, in X's own units and values. The dtype is
    object unless all are numbers. Where a cluster has no cell, it has the whole table's value.
"""


@documented(threshold_=THRESHOLD, attributes=CENTERS + ATTRIBUTES[ATTRIBUTES.index("labels_ :") :])
class KPrototypes(Trimmed):
    """k-prototypes with a proven optimality gap, for a table as it is.

    A row costs its squared differences from its centre in the columns of numbers and times, plus
    `gamma` for each category that differs. A missing cell costs nothing. So with only categories
    this is k-modes, and with only numbers it is k-means with missing values.

    A column that is constant or empty counts for nothing. A category that `fit` did not see differs
    from all. A row with no cell at all costs nothing anywhere, and gets the label 0.

    This is k-means with `metric="prototypes"`. Give that to `PenalizedKMeans` for penalties, or to
    `LowerBoundedKMeans` for size limits.

    Parameters
    ----------
    <n_clusters>
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Text, booleans and categorical dtypes are always categories. Names, positions or a mask add
        further columns, such as codes that are stored as numbers.
    gamma : float, default=0.5
        What a category that differs costs. With `scale`, 1 is as much as a number that is one
        standard deviation from its centre.
    scale : bool, default=True
        Whether each squared difference is divided by the variance of its column in `fit`. If not,
        numbers count in their own units, and times in days.
    feature_weights : dict, Series or array-like of shape (n_features,), default=None
        The factor by which each column's cost is multiplied. A column that is not named has 1.
    n_outliers : int or float, default=0
        How much weight to drop: a count, or a share in [0, 1). The rows that fit no cluster go,
        and get the label -1.
    <search>
    algorithm : {"auto"}, default="auto"
        It seeds by k-means++ and runs an iterated local search.
    <algorithm_params>
    fixed_centers : table of shape (n_fixed, n_features), default=None
        Centres that must stay, with the columns of X and no missing cell. They count towards
        `n_clusters`, come first, and are kept even if they serve no row.
    <effort>

    Attributes
    ----------
    <threshold_>
    <attributes>

    Examples
    --------
    >>> from skrobust import KPrototypes
    >>> X = [[20, "rents"], [24, "rents"], [None, "rents"], [60, "owns"], [64, None]]
    >>> model = KPrototypes(2, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.tolist()), round(model.optimality_gap_, 3)
    ([[22.0, 'rents'], [62.0, 'owns']], 0.0)
    """

    _squared = True
    _algorithms = ()
    _weights_name = "feature_weights"
    metric, candidates = "prototypes", None

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        categorical_features: Any = "from_dtype",
        gamma: float = GAMMA,
        scale: bool = True,
        feature_weights: Any = None,
        n_outliers: float = 0,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        max_no_improvement: int | str = "auto",
        warm_start: bool = False,
        algorithm: str = "auto",
        algorithm_params: dict[str, Any] | None = None,
        fixed_centers: Any = None,
        bound: str | None = "auto",
        target_gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.categorical_features = categorical_features
        self.gamma = gamma
        self.scale = scale
        self.feature_weights = feature_weights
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

    @property
    def metric_params(self) -> dict[str, Any]:  # type: ignore[override]
        """The parameters that say the same to an estimator with `metric="prototypes"`."""
        return {
            "categorical_features": self.categorical_features,
            "gamma": self.gamma,
            "scale": self.scale,
            "weights": self.feature_weights,
        }
