"""Distances in any metric that scikit-learn knows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.metrics import pairwise_distances

from skrobust._problem.euclidean import squared_distances
from skrobust._typing import Floats, Matrix

EUCLIDEAN = ("euclidean", "l2", "nan_euclidean")  # X has no NaN
_TRIANGLE = (
    *EUCLIDEAN,
    *("canberra", "chebyshev", "cityblock", "hamming", "haversine", "jaccard", "l1"),
    *("manhattan", "seuclidean"),
)
_BOOLEAN = ("dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule")
# These subtract from 1, so their rounding error is no share of the distance. It is below this.
_CANCELLING, _ERROR = ("correlation", "cosine"), 1e-12


@dataclass(frozen=True)
class Metric:
    """A distance, and the cost made from it: its square for k-means, itself for k-median."""

    name: str | Callable[..., float] = "euclidean"
    params: dict[str, Any] = field(default_factory=dict)
    squared: bool = False

    @property
    def is_euclidean(self) -> bool:
        return self.name in EUCLIDEAN

    @property
    def is_precomputed(self) -> bool:
        return self.name == "precomputed"

    @property
    def obeys_triangle(self) -> bool:
        """Whether the distance is known to be symmetric and to obey the triangle inequality."""
        return self.name in _TRIANGLE

    def costs(self, centers: Matrix, X: Matrix) -> Floats:
        """Return the cost of each row at each centre, of shape (n_centers, n_rows)."""
        if self.is_euclidean:
            costs = squared_distances(centers, X)
            return costs if self.squared else np.sqrt(costs, out=costs)
        dtype = bool if self.name in _BOOLEAN else np.float64
        # The copy keeps scikit-learn from taking a callable for symmetric when X is centers.
        distances = pairwise_distances(
            X.astype(dtype, copy=False), centers.astype(dtype), metric=self.name, **self.params
        )
        # Rounding can leave a distance such as "correlation" just below zero.
        if not (distances.min() > -1e-12 and distances.max() < 1e150):
            raise ValueError(
                f"metric={self.name!r} gave a distance that is negative, NaN or too large."
            )
        if self.name in _CANCELLING:  # so that equal rows cost nothing
            distances[distances < _ERROR / 100] = 0.0
        return self.from_distances(np.maximum(distances.T, 0.0, order="C"))

    def lowered(self, bound: float, weight: float) -> float:
        """Return `bound` less what absolute errors can add to the cost of rows of that weight."""
        if self.name not in _CANCELLING:
            return bound
        if self.squared and bound > 0:  # the root of the cost is a norm
            return max(math.sqrt(bound) - _ERROR * math.sqrt(weight), 0.0) ** 2
        return bound - _ERROR * weight

    def from_distances(self, distances: Matrix) -> Floats:
        """Return the costs of the given distances."""
        costs = np.ascontiguousarray(distances, dtype=np.float64)
        return costs**2 if self.squared else costs


def params_from_rows(metric: Metric, X: Matrix, weights: Floats) -> dict[str, Any]:
    """Return the metric's parameters, with those that SciPy would estimate anew for each block."""
    key = {"seuclidean": "V", "mahalanobis": "VI"}.get(str(metric.name))
    if key is None or key in metric.params or issparse(X):
        return metric.params
    total = weights.sum()
    centered = X - weights @ X / total
    weighted = centered * (weights / (total - 1 if total > 1 else total))[:, None]
    if key == "V":
        variances = np.einsum("ij,ij->j", weighted, centered)
        return {**metric.params, key: np.where(variances > 0, variances, 1.0)}
    return {**metric.params, key: np.linalg.pinv(weighted.T @ centered, hermitian=True)}
