"""An outlier detector that scores a row by its distance to a share of the clustered rows."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skrobust._estimators.parameters import RandomState, check_seed, is_number, is_one_of, require
from skrobust._estimators.whitened import WhitenedClusters
from skrobust._estimators.wrappers import last_input, last_step
from skrobust._model import Metric
from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._reader.containers import refuse_dask
from skrobust._reader.tables import read_table
from skrobust._runtime import chunks
from skrobust._typing import Floats, Indices


class ClusterOutlierDetector(OutlierMixin, BaseEstimator):
    """Find anomalies as the rows that are far from the large clusters.

    A dense group of anomalies gets a centre of its own, so the nearest centre does not give it
    away. A row is therefore scored by its mean distance to the nearest centres that together hold
    a `share` of the inliers, weighted by their sizes.

    Parameters
    ----------
    estimator : estimator, default=None
        What finds the clusters: one of skrobust, a `KMeans`, or a pipeline that ends in one. It is
        cloned, and its `transform` gives the distances. None takes a dense table as it is, with
        categories, times and missing cells. It standardises the columns, fits trimmed k-means to a
        sample, and measures distances against the spread within the clusters.
    contamination : float or "auto", default="auto"
        The share of the training rows that `predict` calls outliers, in (0, 0.5]. "auto" takes
        Tukey's fence: the scores more than 1.5 interquartile ranges below the lower quartile.
    share : float, default=0.1
        In (0, 1]. A group with less than this share of the inliers is not normal by itself.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same result on every call. It then replaces the estimator's own.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clusters.
    cluster_sizes_ : ndarray of shape (n_clusters,)
        The number of inliers in each.
    offset_ : float
        The score below which a row is an outlier.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The names of the columns, if they were all strings.

    Examples
    --------
    >>> from skrobust import ClusterOutlierDetector
    >>> X = [[age, "rents" if age < 40 else "owns"] for age in range(20, 60)] * 5
    >>> detector = ClusterOutlierDetector(random_state=0).fit(X)
    >>> detector.predict([[30, "rents"], [130, "owns"], [30, "squats"]])
    array([ 1, -1, -1])
    >>> detector.explain([[130, "owns"], [30, "squats"]]).argmax(axis=1)
    array([0, 1])
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        contamination: float | str = "auto",
        share: float = 0.1,
        random_state: RandomState = None,
    ) -> None:
        self.estimator = estimator
        self.contamination = contamination
        self.share = share
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the clusters of the rows `X`, which may hold anomalies. `y` is ignored."""
        part: Any = self.contamination
        is_valid = is_one_of(part, ["auto"]) or (is_number(part, 0) and 0 < part <= 0.5)
        require(is_valid, "contamination", part, "'auto' or a float in (0, 0.5]")
        is_valid = is_number(self.share, 0) and 0 < self.share <= 1
        require(is_valid, "share", self.share, "a float in (0, 1]")
        refuse_dask(X)
        estimator = WhitenedClusters() if self.estimator is None else clone(self.estimator)
        model = last_step(estimator)
        if self.random_state is not None:
            model.random_state = check_seed(self.random_state).randint(2**31 - 1)
        distances = np.asarray(estimator.fit(X).transform(X))
        sizes = np.bincount(model.labels_[model.labels_ >= 0], minlength=distances.shape[1])
        if not sizes.any():
            raise ValueError("estimator calls every row an outlier, so there are no clusters.")
        self.estimator_, self.cluster_sizes_ = estimator, sizes
        scores = np.maximum(self._scores(distances), -1e300)  # quantiles cannot take -inf
        if part == "auto":
            lower, upper = np.quantile(scores, [0.25, 0.75])
            # If most rows are equal, rounding must not put them beyond the fence.
            self.offset_ = float(lower - 1.5 * (upper - lower)) * (1 + 1e-9)
        else:
            self.offset_ = float(np.quantile(scores, part))
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return minus the distance of each row of `X` to the clusters. The lower, the odder."""
        check_is_fitted(self)
        refuse_dask(X)
        return self._scores(np.asarray(self.estimator_.transform(X)))

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the scores of `X` less `offset_`, which is negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return -1 for each outlier in `X`, and 1 for each inlier."""
        return np.where(self.score_samples(X) < self.offset_, -1, 1)

    def explain(self, X: ArrayLike) -> np.ndarray:
        """Say which columns make each row odd.

        With an `estimator`, its metric must be Euclidean, Manhattan, "gower" or "prototypes", and
        the columns are those that reach the last step of a pipeline.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        parts : ndarray of shape (n_samples, n_features)
            What each cell adds to its row's distance, with the columns in the order of the fit.
            A row sums to minus its score.
        """
        check_is_fitted(self)
        refuse_dask(X)
        model, X = last_step(self.estimator_), last_input(self.estimator_, X)
        distances = np.asarray(model.transform(X), dtype=np.float64)
        nearest, weights = self._nearest(distances)
        terms = weights * np.take_along_axis(distances, nearest, axis=1)
        costs_at = model.cell_costs(X) if self.estimator is None else _cell_costs(model, X)
        parts = 0.0
        for centers, term in zip(nearest.T, terms.T, strict=True):
            totals = (costs := costs_at(centers)).sum(axis=1)
            parts += costs * (term / np.where(totals > 0, totals, 1.0))[:, None]
        return np.asarray(parts)

    def _nearest(self, distances: Floats) -> tuple[Indices, Floats]:
        """Return each row's nearest centres in order, and how much of the `share` each makes up."""
        nearest = np.argsort(distances, axis=1)
        masses = (self.cluster_sizes_ / self.cluster_sizes_.sum() / self.share)[nearest]
        weights = np.clip(1 - (masses.cumsum(axis=1) - masses), 0, masses)
        width = np.flatnonzero(weights.any(axis=0))[-1] + 1
        return nearest[:, :width], weights[:, :width]

    def _scores(self, distances: Floats) -> Floats:
        scores = np.empty(len(distances))
        for rows in chunks(len(distances), BLOCK // distances.shape[1]):
            nearest, weights = self._nearest(distances[rows])
            found = np.take_along_axis(distances[rows], nearest, axis=1)
            # A running sum, unlike a pairwise one, gives a row the same score in any batch.
            scores[rows] = -(np.where(weights > 0, found, 0.0) * weights).cumsum(axis=1)[:, -1]
        return scores

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns, if they were all strings."""
        return self.estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = WhitenedClusters() if self.estimator is None else self.estimator
        tags.input_tags = get_tags(inner).input_tags
        return tags


def _cell_costs(model: Any, X: Any) -> Any:
    """Return the function that gives what each cell costs, for a centre's label for each row."""
    if hasattr(model, "_metric"):
        rows = model._read_table(X).values
        metric, centers = model._metric().distance(), model._center_space(rows).sites
    else:
        rows, metric, centers = read_table(X).values, Metric(), model.cluster_centers_
    if metric.is_mixed:
        return lambda labels: metric.columns.shares(centers[labels], rows)
    is_sum = metric.is_euclidean or is_one_of(metric.name, ["manhattan", "cityblock", "l1"])
    expected = "Euclidean, Manhattan, 'gower' or 'prototypes' for explain"
    require(is_sum, "The estimator's metric", metric.name, expected)
    rows, centers = as_points(rows), as_points(centers)
    return lambda labels: np.abs(rows - centers[labels]) ** (2 if metric.is_euclidean else 1)
