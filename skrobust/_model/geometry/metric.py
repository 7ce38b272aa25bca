"""Distances in any metric that scikit-learn knows, and in the two for mixed tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.model import manhattan
from skrobust._model.geometry.distances import WITHOUT_GAPS, distances
from skrobust._model.geometry.euclidean import as_points, squared_distances, unit_rows
from skrobust._model.geometry.mixed import Columns, column_scales
from skrobust._runtime import warn
from skrobust._typing import Floats, Matrix

EUCLIDEAN, MANHATTAN = ("euclidean", "l2"), ("cityblock", "l1", "manhattan")
MIXED = ("gower", "prototypes")
# Gower's distance between rows that have no gaps, where it obeys the triangle inequality.
_COMPLETE_GOWER = "gower without gaps"
_TRIANGLE = (
    *EUCLIDEAN,
    *("canberra", "chebyshev", "cityblock", "hamming", "haversine", "jaccard", "l1"),
    *("manhattan", "seuclidean"),
)
# These subtract from 1, so their rounding error is no share of the distance. It is below this.
_CANCELLING, _ERROR = ("correlation", "cosine"), 1e-12
# A distance may pass `max_distance` by this share, so that rounding does not decide about a tie.
_REACH = 1e-10
# A direction in which standardised rows vary less than this share of the most is rounding.
_FLAT = 1e-12


@dataclass(frozen=True)
class Metric:
    """A distance, and the cost made from it: its square for k-means, itself for k-median.

    Precomputed costs are `is_rectangular` if they lead from clients to sites that are no clients.
    Those need not be distances, and `inf` forbids a pair. A pair beyond `max_distance` costs `inf`
    too, so that no shortcut for a named metric holds then.
    """

    name: str | Callable[..., float] = "euclidean"
    params: dict[str, Any] = field(default_factory=dict)
    squared: bool = False
    is_rectangular: bool = False
    max_distance: float | None = None

    @property
    def is_euclidean(self) -> bool:
        return self.name in EUCLIDEAN and self.max_distance is None

    @property
    def is_manhattan(self) -> bool:
        return self.name in MANHATTAN and not self.params and self.max_distance is None

    @property
    def is_precomputed(self) -> bool:
        return self.name == "precomputed"

    @property
    def is_mixed(self) -> bool:
        """Whether it takes a table of numbers, times and categories."""
        return self.name in (*MIXED, _COMPLETE_GOWER)

    @cached_property
    def columns(self) -> Columns:
        """What each column of a mixed table adds to a cost."""
        return Columns.of(self.name != "prototypes", self.params)

    @property
    def obeys_triangle(self) -> bool:
        """Whether the distance is known to be symmetric and to obey the triangle inequality."""
        if self.is_mixed:
            return self.name == _COMPLETE_GOWER and self.max_distance is None
        factors = (np.asarray(value) for value in self.params.values() if value is not None)
        is_known = self.name in _TRIANGLE and self.max_distance is None
        return is_known and all(np.all(each >= 0) for each in factors)

    @property
    def ignores_empty_columns(self) -> bool:
        return self.name in (*EUCLIDEAN, "cityblock", "cosine", "l1", "manhattan")

    @property
    def absolute_error(self) -> float:
        """By how much two computations of one small cost may differ."""
        return _ERROR / 100 if self.name in _CANCELLING and not self.squared else 0.0

    @property
    def allows_nan(self) -> bool:
        return callable(self.name) or self.name in ("nan_euclidean", *MIXED)

    def between(self, *arrays: Matrix) -> "Metric":
        """Return the metric for these rows: without gaps, "nan_euclidean" is the Euclidean one."""
        if self.name in ("gower", _COMPLETE_GOWER) and arrays and "scales" in self.params:
            counts = self.columns.weights > 0
            has_gaps = any(np.isnan(each.min(axis=0, initial=0.0)[counts]).any() for each in arrays)
            return replace(self, name="gower" if has_gaps else _COMPLETE_GOWER)
        if self.name != "nan_euclidean" or any(map(has_nan, arrays)):
            return self
        return replace(self, name="euclidean")

    def lenient(self) -> "Metric":
        """Return the metric with some distance for any two rows, by which to group them."""
        params = {"is_lenient": True} if self.name == "nan_euclidean" else self.params
        return replace(self, params=params, max_distance=None)

    def distance(self) -> "Metric":
        """Return the metric whose cost is the distance itself, however large."""
        return replace(self, squared=False, max_distance=None)

    def within_reach(self, costs: Floats) -> Floats:
        """Forbid the pairs beyond `max_distance`, in place. One that is on it stays allowed."""
        if self.max_distance is not None:
            costs[costs > self.max_distance * (1 + _REACH)] = np.inf
        return costs

    def warn_of_gaps(self, centers: Matrix, n_given: int) -> None:
        """Warn if a row became a centre by what it lacks. The first centres were given."""
        if self.name == "nan_euclidean" and has_nan(centers[n_given:]):
            warn(
                "Some centres hold NaN. With metric='nan_euclidean' a row with gaps is too near to "
                f"all others, so it wins as a centre and spoils the clusters. {WITHOUT_GAPS}"
            )
        if self.is_mixed and has_nan(centers[n_given:]):
            weights = self.columns.weights
            if 0 < weights.sum() <= 2 * (np.isnan(centers[n_given:]) @ weights).max():
                warn(
                    f"A centre lacks half of its cells or more. With metric={self.name!r} such a "
                    "row is near to many others, so it wins as a centre and spoils the clusters. "
                    "Pass the complete rows as candidates, or use KPrototypes."
                )

    def prepared(self, X: Matrix) -> Matrix:
        """Return the rows as `prepared_costs` takes them, which for cosine is of length 1."""
        return unit_rows(X)[0] if self.name == "cosine" and not self.params else X

    def costs(self, centers: Matrix, X: Matrix) -> Floats:
        """Return the cost of each row at each centre, of shape (n_centers, n_rows)."""
        return self.prepared_costs(self.prepared(centers), self.prepared(X))

    def prepared_costs(self, centers: Matrix, X: Matrix) -> Floats:
        return self.within_reach(self._all_costs(centers, X))

    def _all_costs(self, centers: Matrix, X: Matrix) -> Floats:
        if self.name in EUCLIDEAN:
            costs = squared_distances(centers, X)
            return costs if self.squared else np.sqrt(costs, out=costs)
        if self.is_mixed:
            costs = self.columns.costs(centers, X)
            if self.columns.is_gower:
                return np.square(costs, out=costs) if self.squared else costs
            return costs if self.squared else np.sqrt(costs, out=costs)
        if self.name == "cosine" and not self.params:
            costs = as_points(centers @ X.T)
            np.subtract(1.0, costs, out=costs)
            costs[costs < _ERROR / 100] = 0.0  # so that equal rows cost nothing
            return np.square(costs, out=costs) if self.squared else costs
        if self.is_manhattan and not (issparse(X) or issparse(centers)):
            costs = np.empty((len(centers), len(X)))
            manhattan.distances(as_points(X), as_points(centers), costs)
            return np.square(costs, out=costs) if self.squared else costs
        found = distances(self.name, self.params, X, centers)
        # Rounding can leave a distance such as "correlation" just below zero.
        if not (found.min() > -_ERROR and found.max() < 1e150):
            raise ValueError(
                f"metric={self.name!r} gave a distance that is negative, NaN or too large."
            )
        if self.name in _CANCELLING:  # so that equal rows cost nothing
            found[found < _ERROR / 100] = 0.0
        return self.from_distances(found.T)

    def lowered(self, bound: float, weight: float) -> float:
        """Return `bound` less what absolute errors can add to the cost of rows of that weight."""
        if self.name not in _CANCELLING:
            return bound
        if self.squared and bound > 0:  # the root of the cost is a norm
            return max(math.sqrt(bound) - _ERROR * math.sqrt(weight), 0.0) ** 2
        return bound - _ERROR * weight

    def from_distances(self, distances: Matrix) -> Floats:
        """Return the costs of the given distances. One that rounding made negative costs 0."""
        costs = np.maximum(distances, 0.0, dtype=np.float64, order="C")
        return np.square(costs, out=costs) if self.squared else costs


def has_nan(X: Matrix) -> bool:
    return bool(np.isnan((X.data if issparse(X) else X).min(initial=0.0)))


def missing_param(metric: Metric) -> str | None:
    """Return the name of the parameter that the metric must still estimate from the rows."""
    key = {"seuclidean": "V", "mahalanobis": "VI"}.get(str(metric.name))
    key = "scales" if metric.is_mixed else key
    return None if key in metric.params else key


def params_from_rows(metric: Metric, X: Matrix, weights: Floats) -> dict[str, Any]:
    """Return the metric's parameters, with those that SciPy would estimate anew for each block.

    Whole weights count as repeated rows. Of any others, only the ratios matter.
    """
    key = missing_param(metric)
    if key is None or issparse(X):
        return metric.params
    if metric.is_mixed:
        scales = column_scales(metric.name != "prototypes", metric.params, X, weights)
        return {**metric.params, key: scales}
    shares = weights / weights.sum()
    count = weights.sum() if np.all(weights == np.floor(weights)) else np.count_nonzero(weights)
    # Moving the origin to a row first leaves exact zeros in a constant column.
    centered = np.subtract(X, X[weights.argmax()], dtype=np.float64)
    centered -= shares @ centered
    centered *= np.sqrt(shares * (count / (count - 1) if count > 1 else 1.0))[:, None]
    variances = np.einsum("ij,ij->j", centered, centered)
    variances[variances < np.finfo(np.float64).tiny / _FLAT**2] = 1.0
    if key == "V":
        return {**metric.params, key: variances}
    # The pseudo-inverse drops small directions, so it is taken where all columns have one unit.
    units = np.sqrt(variances)
    centered /= units
    inverse = np.linalg.pinv(centered.T @ centered, _FLAT, hermitian=True)
    return {**metric.params, key: inverse / np.outer(units, units)}
