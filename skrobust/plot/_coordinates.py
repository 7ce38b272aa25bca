"""Where to draw rows and centres, whatever their number of columns."""

from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import normalize

from skrobust._model import Metric
from skrobust._model.geometry.euclidean import as_points
from skrobust._reader.arguments import cluster_labels, is_empty, points
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels
from skrobust._reader.tables import Table, checked, conformed, read_table, squared_up
from skrobust._typing import Floats, Indices, Matrix


def rows_of(model: Any, X: Any) -> Table:
    """Return the rows with the columns of a fit, in its order."""
    if hasattr(model, "_schema"):
        if model._metric().is_mixed:
            raise ValueError(
                f"A fit with metric={model.metric!r} has no picture, since its rows are no points. "
                "Pass some columns of numbers and the labels to from_predictions."
            )
        return conformed(squared_up(read_table(X), model._metric()), model._schema())
    names = getattr(model, "feature_names_in_", None)
    return conformed(read_table(X), Schema(columns=None if names is None else Labels(names)))


def check_labels(labels: Any, X: Table) -> Indices:
    labels = cluster_labels(labels, X.schema)
    if labels.shape != X.values.shape[:1] or labels.dtype.kind not in "iu":
        n_rows = X.values.shape[0]
        raise ValueError(f"labels must hold one integer for each of the {n_rows} rows of X.")
    return labels


def fitted_labels(model: Any, X: Table) -> Indices:
    """Return `labels_`, which unlike those of `predict` obey the limits of the fit."""
    labels, n_rows = np.asarray(model.labels_), X.values.shape[0]
    if len(labels) != n_rows:
        raise ValueError(
            f"X must be the {len(labels)} rows that the estimator's labels_ are for, but has "
            f"{n_rows}. To draw other rows, pass them to from_predictions with their labels."
        )
    return labels


def read_places(places: Any, X: Table, name: str) -> Floats:
    """Return dense points with the columns of X. There may be none."""
    if is_empty(places):
        return np.empty((0, X.values.shape[1]))
    return as_points(points(places, X, Metric(), name).values)


def view_of(model: Any) -> str | None:
    """Return how the rows of a fitted estimator are best seen, as `coordinates` takes it."""
    metric = getattr(model, "metric", None)
    if metric == "cosine" and not hasattr(model, "medoid_indices_"):
        return "directions"
    return "map" if metric == "haversine" else None


def coordinates(
    X: Table, labels: Indices, places: Floats, view: str | None = None
) -> tuple[Floats, Floats, list[str]]:
    """Return one or two coordinates of the rows and of some places, and the names of the axes.

    The view "map" turns latitude and longitude in radians into degrees, and "directions" scales
    the rows to length 1.
    """
    rows = checked(X, Metric()).values.astype(np.float64, copy=False)
    n_features = rows.shape[1]
    if view == "map":
        degrees = np.degrees(as_points(rows))
        return degrees[:, ::-1], np.degrees(places)[:, ::-1], ["longitude", "latitude"]
    rows = normalize(rows) if view == "directions" else rows
    if n_features <= 2:
        columns = X.schema.columns or Labels(["x0", "x1"])
        return as_points(rows), places, [str(columns[at]) for at in range(n_features)]
    plane = _plane(rows[labels >= 0] if np.sum(labels >= 0) > 2 else rows)
    return rows @ plane, places @ plane, ["principal component 1", "principal component 2"]


def _plane(rows: Matrix) -> Floats:
    """Return two orthogonal directions, as columns, along which the rows spread most."""
    if rows.shape[0] <= 2 or abs(rows.max(axis=0) - rows.min(axis=0)).max() == 0:
        return np.eye(rows.shape[1], 2)
    return PCA(2, random_state=0).fit(rows).components_.T
