"""Signs that a table is not what its metric takes it for."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._model import Metric
from skrobust._reader.containers import Schema
from skrobust._reader.tables import Table
from skrobust._runtime import warn

# A pattern in so many rows and columns is no accident, so the rest of a table is not read.
CORNER = 64
LONGITUDE, LATITUDE = re.compile(r"^(lon|lng|long)s?$|longitud"), re.compile(r"^lats?$|latitud")


def check_form(X: Any, metric: Metric) -> None:
    """Refuse the other forms in which people keep distances, before X is read."""
    if not metric.is_precomputed or isinstance(X, Table):
        return
    if metric.is_rectangular:
        _check_sparse_costs(X)
    elif issparse(X):
        raise ValueError(
            "X must be dense with metric='precomputed', since it is unclear what a pair that is "
            "absent from a sparse matrix should cost. toarray() would make it cost 0. Pass all "
            "distances, or the rows themselves with their metric. In FacilityLocation and KCenter, "
            "such a pair is forbidden."
        )
    shape = (len(X), *np.shape(X[0])) if isinstance(X, list) and X else getattr(X, "shape", ())
    if len(shape) == 1 and math.isqrt(8 * shape[0] + 1) ** 2 == 8 * shape[0] + 1:
        raise ValueError(
            "With metric='precomputed', X must be a 2D table. If it is a condensed matrix, as "
            "pdist gives, pass scipy.spatial.distance.squareform(X). If it is one row, pass [X]."
        )


def _check_sparse_costs(X: Any) -> None:
    """Refuse a sparse table that leaves open which pairs it holds, or what one of them costs."""
    dtypes = X.dtypes if hasattr(X, "sparse") else []
    # BSR and DIA pad with zeros. LIL and DOK store nothing when a 0 is assigned.
    is_unclear = issparse(X) and X.format not in ("coo", "csr", "csc")
    if is_unclear or any(own.fill_value == 0 for own in dtypes):
        raise ValueError(
            "This sparse X does not tell a cost of 0 from a pair that is left out, and so "
            "forbidden. Pass a COO, CSR or CSC array, or a dense table with inf."
        )
    if issparse(X) and X.ndim == 2 and not getattr(X, "has_canonical_format", True):
        pairs = X.tocoo()
        places = np.sort(pairs.row.astype(np.int64) * X.shape[1] + pairs.col)
        if len(twice := places[1:][np.diff(places) == 0]) > 0:
            row, column = divmod(int(twice[0]), X.shape[1])
            raise ValueError(
                f"X holds the pair of row {row} and column {column} twice. SciPy would add up the "
                "two costs. Keep one of them."
            )


def check_square(X: np.ndarray, metric: Metric) -> None:
    """Say so if the X of a fit looks like half a table, similarities, or distances as rows."""
    if issparse(X) or X.shape[0] != X.shape[1] or len(X) < 2:
        return
    corner = X[:CORNER, :CORNER].astype(np.float64)
    if not np.isfinite(corner).all() or corner.min() < 0:
        return
    diagonal, scale = corner.diagonal(), 1e-6 * corner.max()
    is_symmetric = len(X) > 2 and np.abs(corner - corner.T).max() < scale
    if not metric.is_precomputed:
        if is_symmetric and diagonal.max() < scale and _is_dense(corner):
            warn(
                "X is square and symmetric with zeros on its diagonal, so it looks like a matrix "
                "of distances. It is read as rows of features. If it holds distances, set "
                "metric='precomputed'."
            )
    elif len(X) > 2 and (_is_triangle(X) or _is_triangle(X.T)):
        message = (
            "One triangle of X holds nothing but zeros, so those pairs would cost nothing. If "
            "only the other triangle was filled, pass X + X.T."
        )
        if not metric.is_rectangular:
            raise ValueError(message)
        if diagonal.max() == 0 and _is_dense(corner + corner.T) and corner.max() != 1:
            warn(message)
    elif (is_symmetric or not metric.is_rectangular) and _is_like_kernel(corner, scale):
        warn(
            "The diagonal of X holds its largest entries, so it looks like similarities. With "
            "metric='precomputed' it is read as distances, and each row goes to the least similar "
            "centre. Convert it first, as by X.max() - X."
        )


def _is_like_kernel(corner: np.ndarray, rounding: float) -> bool:
    """Tell whether the entries differ, and obey the inequality of Cauchy and Schwarz."""
    limits = np.sqrt(np.outer(corner.diagonal(), corner.diagonal()))
    return bool(np.ptp(corner) > rounding and np.all((corner <= limits + rounding) & (limits > 0)))


def _is_dense(corner: np.ndarray) -> bool:
    """Tell whether most pairs are apart, which they are not in the table of a graph's links."""
    return 2 * int(np.count_nonzero(corner)) > corner.size - len(corner)


def _is_triangle(X: np.ndarray) -> bool:
    is_empty = not any(row[at + 1 :].any() for at, row in enumerate(X))
    return is_empty and any(row[:at].any() for at, row in enumerate(X))


def check_coordinates(schema: Schema, metric: Metric, name: str = "X") -> None:
    """Refuse columns whose names say that the longitude comes first."""
    if metric.name != "haversine" or schema.columns is None or len(schema.columns) != 2:
        return
    names = [str(schema.columns[0]), str(schema.columns[1])]
    words = [Counter(re.findall(r"[a-z]+", _spaced(own).lower())) for own in names]
    first, second = words[0] - words[1], words[1] - words[0]  # a shared "lat_lon" says nothing
    advice = f"metric='haversine' takes latitude and then longitude, but {name} has {names}."
    if any(map(LONGITUDE.search, first)) or any(map(LATITUDE.search, second)):
        raise ValueError(f"{advice} Swap the columns.")
    if "x" in first and "y" in second:
        warn(f"{advice} If x is the longitude, swap the columns.")


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
