"""Where to draw rows and centres, whatever their number of columns."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize
from sklearn.utils import check_array

from skrobust._model.geometry.euclidean import as_points
from skrobust._typing import Floats, Indices, Matrix


def check_labels(labels: Any, X: Any) -> Indices:
    labels, n_rows = np.asarray(labels), np.shape(X)[0]
    if labels.shape != (n_rows,) or labels.dtype.kind not in "iu":
        raise ValueError(f"labels must hold one integer for each of the {n_rows} rows of X.")
    return labels


def fitted_labels(model: Any, X: Any) -> Indices:
    """Return `labels_`, which unlike those of `predict` obey the limits of the fit."""
    labels, n_rows = np.asarray(model.labels_), np.shape(X)[0]
    if len(labels) != n_rows:
        raise ValueError(
            f"X must be the {len(labels)} rows that the estimator's labels_ are for, but has "
            f"{n_rows}. To draw other rows, pass them to from_predictions with their labels."
        )
    return labels


def view_of(model: Any) -> str | None:
    """Return how the rows of a fitted estimator are best seen, as `coordinates` takes it."""
    metric = getattr(model, "metric", None)
    if metric == "cosine" and not hasattr(model, "medoid_indices_"):
        return "directions"
    return "map" if metric == "haversine" else None


def coordinates(
    X: Any, labels: Indices, places: Any, name: str, view: str | None = None
) -> tuple[Floats, Floats, list[str]]:
    """Return one or two coordinates of the rows and of some places, and the names of the axes.

    `name` is the argument that holds the places. The view "map" turns latitude and longitude in
    radians into degrees, and "directions" scales the rows to length 1.
    """
    rows = check_array(X, accept_sparse="csr", dtype=np.float64, input_name="X")
    n_features = rows.shape[1]
    places = np.empty((0, n_features)) if places is None else places
    places = as_points(places) if issparse(places) else np.asarray(places, dtype=np.float64)
    if places.ndim != 2 or places.shape[1] != n_features:
        raise ValueError(f"{name}.shape == {places.shape}, but X has {n_features} features.")
    if view == "map":
        points = np.degrees(as_points(rows))
        return points[:, ::-1], np.degrees(places)[:, ::-1], ["longitude", "latitude"]
    rows = normalize(rows) if view == "directions" else rows
    if n_features <= 2:
        names = [str(column) for column in getattr(X, "columns", ["x0", "x1"])]
        return as_points(rows), places, names[:n_features]
    plane = _plane(rows[labels >= 0] if np.sum(labels >= 0) > 2 else rows)
    return rows @ plane, places @ plane, ["principal component 1", "principal component 2"]


def _plane(rows: Matrix) -> Floats:
    """Return two orthogonal directions, as columns, along which the rows spread most."""
    if rows.shape[0] <= 2 or abs(rows.max(axis=0) - rows.min(axis=0)).max() == 0:
        return np.eye(rows.shape[1], 2)
    return PCA(2, random_state=0).fit(rows).components_.T
