"""Checks of the values that define a problem. Every error names the argument."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.utils import assert_all_finite, check_array

from skrobust._model.geometry.distances import narrow_indices
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.geometry.metric import Metric, has_nan
from skrobust._model.space import Space
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix

# Within this factor of 1, weighted costs and their squares neither overflow nor vanish in float64.
SCALE = 1e50
# What `check_array` must do to rows before `check_rows` sees them.
ROWS: dict[str, Any] = {
    "accept_sparse": "csr",
    "dtype": [np.float64, np.float32],
    "order": "C",
    "ensure_all_finite": False,
}


def check_rows(X: Matrix, metric: Metric, name: str = "X") -> Matrix:
    """Check the values of an array that has passed `check_array(**ROWS)`, and return it."""
    X = narrow_indices(X)
    if issparse(X) and not (X.has_canonical_format and X.data.flags.c_contiguous):
        X = X.copy()
        X.sum_duplicates()
    if metric.is_rectangular:
        _check_costs(np.append(X.data, 0.0)[:, None] if issparse(X) else X, name)
        return X
    if not _sum_of_squares(X) <= SCALE**2:
        assert_all_finite(X, allow_nan=metric.allows_nan, input_name=name)
        if issparse(X) and has_nan(X):
            raise ValueError(f"{name} must be dense if it holds NaN.")
        if _largest(X) > SCALE:
            raise ValueError(
                f"{name} has values beyond ±{SCALE:g}, which is too large: rescale it."
            )
    if issparse(X) and metric.name in ("precomputed", "haversine"):
        raise ValueError(f"{name} must be dense with metric={metric.name!r}.")
    if metric.is_precomputed and not is_rounding(-X.min(), X):
        raise ValueError(
            f"Negative values in data: with metric='precomputed', {name} must hold distances."
        )
    if metric.name == "haversine" and (
        X.shape[1] != 2 or np.any(np.abs(X).max(axis=0) > [np.pi / 2 + 1e-6, 2 * np.pi + 1e-6])
    ):
        raise ValueError(
            f"With metric='haversine', {name} must hold latitude and longitude, in that order "
            "and in radians. Convert degrees with np.radians."
        )
    return X


def _check_costs(X: Matrix, name: str) -> None:
    """Check a table of costs from clients to sites, in which `inf` forbids a pair."""

    def extremes(rows: slice) -> tuple[float, float]:
        if (largest := X[rows].max()) == np.inf:
            largest = np.max(X[rows], where=X[rows] < np.inf, initial=0.0)
        return float(X[rows].min()), float(largest)

    found = np.array(thread_map(extremes, chunks(len(X), 2**17 // X.shape[1])))
    if np.isnan(found).any():
        raise ValueError(f"Input {name} contains NaN. To forbid a pair, give it the cost inf.")
    if not is_rounding(-found.min(), found):
        raise ValueError(
            f"Negative values in data: with metric='precomputed', {name} must hold costs."
        )
    if found.max() > SCALE:
        raise ValueError(
            f"{name} has finite values beyond {SCALE:g}, which is too large. To forbid a pair, "
            "give it the cost inf."
        )


def is_rounding(error: float, distances: Matrix) -> bool:
    """Tell whether rounding can explain that one of some distances misses zero by `error`."""
    if (size := float(error)) <= 0:
        return True
    # Distances that were computed in float32 may since have been widened.
    tolerance = 1e-5 if size == float(np.float32(min(size, 1.0))) else 1e-12
    # The errors of `1 - similarity` are multiples of the precision at 1, in any unit.
    unit = 1.0 if (1 + size) - 1 == size else 0.0
    return size <= tolerance * max(unit, float(distances.max()))


def _largest(X: Matrix) -> float:
    """Return the largest magnitude of a value that is not NaN."""
    values = X.data if issparse(X) else X
    return float(max(np.nanmax(values, initial=0.0), -np.nanmin(values, initial=0.0)))


def _sum_of_squares(X: Matrix) -> float:
    """Take one quick pass, whose result is small only if all values are finite and small."""
    values = X.data if issparse(X) else X.reshape(-1)

    def add(piece: slice) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.dot(values[piece], values[piece]))

    return sum(thread_map(add, chunks(len(values), 2**20)))


def check_not_tiny(X: Matrix) -> None:
    """Refuse to fit rows whose costs would all vanish."""
    first_is_tiny = _largest(X[:1]) < 1 / SCALE  # spares most inputs a whole pass
    if first_is_tiny and 0 < _largest(X) < 1 / SCALE:
        raise ValueError(f"X has no value beyond ±{1 / SCALE:g}, so its costs vanish: rescale it.")


def check_points(points: Any, X: Matrix, metric: Metric, name: str) -> Matrix:
    """Check an array of places, which must have the columns of `X`."""
    try:
        points = check_array(points, **ROWS)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a 2D array of numbers: {error}") from error
    if points.shape[1] != X.shape[1]:
        raise ValueError(f"{name} has {points.shape[1]} features, but X has {X.shape[1]}.")
    return check_rows(points, metric, name)


def check_places(places: Any, X: Matrix, space: Space, name: str) -> Matrix | Indices:
    """Check places for centres: points, or a flat array of indices of rows or sites."""
    try:
        indices = np.asarray(0.0 if issparse(places) else places)
    except ValueError:  # rows of unequal length
        indices = np.asarray(0.0)
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        return check_points(places, X, space.metric, name)
    if space.is_free:
        raise ValueError(
            f"{name} holds indices, but these centres may stand anywhere. Pass the points as a 2D "
            "array, such as X[indices], or set candidates='data'."
        )
    n_sites = (X if space.sites is None else space.sites).shape[0]
    if len(indices) > 0 and not 0 <= indices.min() <= indices.max() < n_sites:
        raise ValueError(f"{name} must hold indices from 0 to {n_sites - 1}.")
    if len(np.unique(indices)) < len(indices):
        raise ValueError(f"{name} must not hold an index twice.")
    return indices.astype(np.intp)


def check_fixed(places: Any, X: Matrix, space: Space) -> Matrix | Indices:
    """Check `fixed_centers`, and return points in the dtype in which centres are stored."""
    places = check_places(places, X, space, "fixed_centers")
    if places.ndim == 1:
        return places
    if space.metric.is_precomputed:
        raise ValueError("fixed_centers must hold indices with metric='precomputed'.")
    with np.errstate(over="ignore"):
        points = as_points(places).astype((X if space.sites is None else space.sites).dtype) + 0
    if not np.all(np.abs(points) != np.inf):
        raise ValueError(f"fixed_centers has values that {points.dtype} cannot hold.")
    is_prototype = space.is_free and space.metric.is_mixed
    if is_prototype and has_nan(points[:, space.metric.columns.weights > 0]):
        raise ValueError("fixed_centers must have no missing cell, since no other centre has.")
    if len({point.tobytes() for point in points}) < len(points):
        raise ValueError("fixed_centers must not hold a point twice.")
    return points


def check_per_row(values: ArrayLike, n_rows: int, name: str) -> Floats:
    """Return one number of at least 0 for each row. The result may be the user's own array."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error
    if array.shape not in ((), (n_rows,)):
        raise ValueError(f"{name}.shape == {array.shape}, expected {(n_rows,)}.")
    if not array.min(initial=0.0) >= 0:
        raise ValueError(f"{name} must not hold NaN or negative values.")
    return np.broadcast_to(array, n_rows)


def check_demands(sample_demand: ArrayLike, n_rows: int) -> Floats:
    demands = check_per_row(sample_demand, n_rows, "sample_demand")
    if (largest := demands.max()) == np.inf:
        raise ValueError("sample_demand must not hold infinity.")
    if largest > 0 and not 1 / SCALE <= largest <= SCALE:
        raise ValueError(f"The largest sample_demand is {largest:g}: rescale the demands.")
    return demands


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.broadcast_to(1.0, n_rows)
    weights = check_per_row(sample_weight, n_rows, "sample_weight")
    heaviest = weights.max()
    if heaviest == 0:
        raise ValueError("sample_weight must hold at least one weight above zero.")
    if heaviest == np.inf:
        raise ValueError("sample_weight must not hold infinity.")
    if not 1 / SCALE <= heaviest <= SCALE:
        raise ValueError(f"The largest sample_weight is {heaviest:g}: rescale the weights.")
    # Far smaller weights add nothing to a sum, and dividing by them would overflow.
    least = heaviest / SCALE**2
    return weights if weights.min() >= least else np.where(weights < least, 0.0, weights)


def check_n_jobs(n_jobs: Any) -> None:
    is_int = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if not (n_jobs is None or (is_int and n_jobs != 0)):
        raise ValueError(f"n_jobs must be None or an int other than 0. Got {n_jobs!r}.")


def check_time_limit(seconds: Any) -> None:
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if not (seconds is None or (is_number and seconds >= 0)):
        raise ValueError(f"time_limit must be None or a number of seconds. Got {seconds!r}.")
