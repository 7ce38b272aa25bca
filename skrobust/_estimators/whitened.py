"""The detector's own clusters: of any dense table, with distances that ignore its units."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skrobust._estimators.outlier import OutlierKMeans
from skrobust._estimators.parameters import RandomState, check_seed
from skrobust._estimators.reading import Reading
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._runtime import chunks
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The most clusters, and the most categories of a column that are told apart.
    n_clusters: int = 32
    # The fewest and the most rows that are clustered, for each cluster.
    rows_per_cluster: tuple[int, int] = (8, 128)
    # The share of the rows that may be anomalies without pulling on a centre.
    trimmed: float = 0.2
    # The share of the mean variance that every direction gets besides its own.
    ridge: float = 0.2


TUNING = Tuning()


class WhitenedClusters(Reading):
    """Trimmed k-means on standardised numbers and on indicators of categories.

    `transform` gives Manhattan distances after whitening by the covariance within the clusters, so
    that a row which breaks a usual relation between columns is far. The whitening is symmetric
    (ZCA), which keeps each coordinate as near as can be to the column that it came from.
    """

    _squared = True
    _weights_name = "the feature_weights of an estimator such as KPrototypes"
    metric, metric_params, candidates = "prototypes", None, None
    n_clusters = TUNING.n_clusters

    def __init__(self, random_state: RandomState = None) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: object = None) -> Self:
        rows, schema = self._read_table(X, reset=True)
        self._learn_columns(rows, schema.encoding.kinds)
        seed, (fewest, most) = check_seed(self.random_state), TUNING.rows_per_cluster
        sample = self._points(rows[seed.permutation(len(rows))[: most * self.n_clusters]])
        sample = np.nan_to_num(sample)
        k = int(np.clip(len(sample) // fewest, 1, self.n_clusters))
        model = OutlierKMeans(
            k, n_outliers=TUNING.trimmed, max_no_improvement=0, bound=None, random_state=seed
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # equal rows
            self.labels_ = labels = model.fit(sample).labels_
        self.centers_ = model.cluster_centers_
        residuals = (sample - self.centers_[labels])[labels >= 0]
        _, spreads, self.axes_ = np.linalg.svd(residuals, full_matrices=False)
        ridge = TUNING.ridge * np.sum(spreads**2) / sample.shape[1] + np.finfo(np.float64).eps
        self.shrinkage_ = 1 - np.sqrt(ridge / (spreads**2 + ridge))
        return self

    def transform(self, X: Any) -> Floats:
        rows, centers = self._read_table(X).values, self._whitened(self.centers_)
        distances = np.empty((len(rows), len(centers)))
        for piece in chunks(len(rows), BLOCK // len(self.columns_)):
            points = self._whitened(self._filled(self._points(rows[piece])))
            cdist(points, centers, "cityblock", out=distances[piece])
        return distances

    def predict(self, X: Any) -> Indices:
        return self.transform(X).argmin(axis=1)

    def cell_costs(self, X: Any) -> Callable[[Indices], Floats]:
        """Return the function that splits distances by column, for a label for each row."""
        points = self._whitened(self._filled(self._points(self._read_table(X).values)))
        centers, firsts = self._whitened(self.centers_), np.unique(self.columns_, True)[1]
        return lambda labels: np.add.reduceat(np.abs(points - centers[labels]), firsts, axis=1)

    def _learn_columns(self, rows: Floats, kinds: list[str]) -> None:
        """Keep each number's mean and deviation, and the codes of the commonest categories."""
        self.scales_: dict[int, tuple[float, float]] = {}
        self.codes_: dict[int, Floats] = {}
        for at, (cells, kind) in enumerate(zip(rows.T, kinds, strict=True)):
            cells = cells[~np.isnan(cells)]
            if kind == "category":
                codes, counts = np.unique(cells, return_counts=True)
                self.codes_[at] = codes[np.argsort(-counts, kind="stable")[: self.n_clusters]]
            else:
                self.scales_[at] = (cells.mean(), cells.std()) if np.ptp(cells) else (cells[0], 1.0)
        widths = [len(self.codes_.get(at, ())) + 1 for at in range(len(kinds))]
        self.columns_ = np.repeat(np.arange(len(kinds)), widths)

    def _points(self, rows: Floats) -> Floats:
        """Return coordinates, with NaN for missing cells. All rare categories share one."""
        parts = []
        for at, cells in enumerate(rows.T[:, :, None]):
            if at in self.scales_:
                parts.append((cells - self.scales_[at][0]) / self.scales_[at][1])
            else:
                is_it = cells == self.codes_[at]
                # Two categories are then as far apart as two numbers at one standard deviation.
                ones = np.column_stack([is_it, ~is_it.any(axis=1)]) / 2
                parts.append(np.where(np.isnan(cells), np.nan, ones))
        return np.hstack(parts)

    def _filled(self, points: Floats) -> Floats:
        """Fill gaps from the centre that is nearest in the other columns, in place."""
        rows = np.flatnonzero(np.isnan(points).any(axis=1))
        gappy, centers = points[rows], self.centers_
        is_there = ~np.isnan(gappy)
        costs = is_there @ centers.T**2 - 2 * np.nan_to_num(gappy) @ centers.T
        points[rows] = np.where(is_there, gappy, centers[costs.argmin(axis=1)])
        return points

    def _whitened(self, points: Floats) -> Floats:
        return points - (points @ self.axes_.T * self.shrinkage_) @ self.axes_
