"""Rows in the colours of their clusters."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skrobust._estimators.wrappers import last_input, last_step
from skrobust._reader.containers import vector
from skrobust._reader.tables import Table, read_table
from skrobust.plot._canvas import axes, colors, marker_size, pyplot
from skrobust.plot._coordinates import (
    check_labels,
    coordinates,
    fitted_labels,
    read_places,
    rows_of,
    view_of,
)


class ClusterDisplay:
    """Rows in the colour of their cluster, with centres and outliers.

    Make one with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2)
        Where to draw each row.
    labels : ndarray of shape (n_samples,)
        Each row's cluster, or -1.
    centers : ndarray of shape (n_clusters, 2), default=None
        Where to draw each centre.
    axis_names : pair of str, default=("x0", "x1")
        The labels of the axes.

    Attributes
    ----------
    inliers_, outliers_, centers_ : matplotlib PathCollection
        The three kinds of marker. Each is None if there is nothing to draw.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skrobust import OutlierKMeans
    >>> from skrobust.plot import ClusterDisplay
    >>> X = [[0, 0], [0, 1], [5, 5], [5, 6], [30, 0]]
    >>> model = OutlierKMeans(2, n_outliers=1, random_state=0).fit(X)
    >>> ClusterDisplay.from_estimator(model, X).outliers_.get_offsets().tolist()
    [[30.0, 0.0]]
    """

    def __init__(
        self,
        *,
        points: np.ndarray,
        labels: np.ndarray,
        centers: np.ndarray | None = None,
        axis_names: tuple[str, str] = ("x0", "x1"),
    ) -> None:
        self.points = points
        self.labels = labels
        self.centers = centers
        self.axis_names = axis_names

    def plot(self, ax: Any = None, **scatter_params: Any) -> Self:
        """Draw on `ax`, or on a new figure. `scatter_params` style the inliers."""
        ax, is_inlier = axes(ax), self.labels >= 0
        size = marker_size(len(self.points))
        self.inliers_ = self.outliers_ = self.centers_ = None
        if is_inlier.any():
            style: dict[str, Any] = {"s": size, "edgecolors": "none"}
            if not {"c", "color"} & set(scatter_params):
                style["c"] = colors(self.labels[is_inlier])
            self.inliers_ = ax.scatter(*self.points[is_inlier].T, **style | scatter_params)
        if not is_inlier.all():
            style = {"s": max(size, 8), "c": "0.4", "marker": "x", "linewidths": 0.8}
            self.outliers_ = ax.scatter(*self.points[~is_inlier].T, label="outliers", **style)
        if self.centers is not None and len(self.centers) > 0:
            size = float(np.clip(1500 / len(self.centers), 10, 60))
            style = {"s": size, "c": "white", "edgecolors": "black", "linewidths": size / 40}
            self.centers_ = ax.scatter(*self.centers.T, label="centres", zorder=3, **style)
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        if np.array_equal(self.points[:, 1], self.labels) and ax.get_yscale() == "linear":
            ax.locator_params(axis="y", integer=True)
        if self.outliers_ is not None or self.centers_ is not None:
            ax.legend(loc="best" if len(self.points) <= 10_000 else "upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        sample_demand: ArrayLike | None = None,
        ax: Any = None,
        **scatter_params: Any,
    ) -> Self:
        """Draw `X` as a fitted estimator labels it.

        Labels come from `predict`, or from `assign` under size limits. A
        `FacilityLocation` with limits on loads shows its `labels_`, so `X` must then be the rows of
        its fit.

        Rows are drawn as they reach the last step of a pipeline. They are drawn as a map in degrees
        if `metric="haversine"`, and at length 1 if the centres are directions.

        Parameters
        ----------
        estimator : fitted estimator
            One of skrobust, a `KMeans`, a pipeline that ends in one, or a grid search over one.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        sample_weight, sample_demand : array-like of shape (n_samples,), default=None
            Passed to `assign`. Give them if a fit under size limits had them.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **scatter_params
            Passed to `scatter` for the inliers.

        Returns
        -------
        display : ClusterDisplay
        """
        pyplot()
        check_is_fitted(estimator)
        model, X = last_step(estimator), last_input(estimator, X)
        if model.cluster_centers_ is None:
            raise ValueError(
                "With metric='precomputed', X holds no coordinates. Pass some to "
                "ClusterDisplay.from_predictions, with the estimator's labels_, or to "
                "AssignmentDisplay.from_estimator."
            )
        rows = rows_of(model, X)
        if hasattr(model, "assign"):
            labels = model.assign(X, sample_weight, sample_demand=sample_demand)
        elif _limits_loads(model):
            labels = fitted_labels(model, rows)
        else:
            labels = model.predict(X)
        display = cls._of(rows, labels, model.cluster_centers_, view_of(model))
        return display.plot(ax, **scatter_params)

    @classmethod
    def from_predictions(
        cls,
        X: ArrayLike,
        labels: ArrayLike,
        *,
        centers: ArrayLike | None = None,
        ax: Any = None,
        **scatter_params: Any,
    ) -> Self:
        """Draw rows with the given labels.

        More than two columns are projected on the first two principal components of the inliers.
        A single column is drawn against the label.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        labels : array-like of shape (n_samples,)
            Each row's cluster, as an integer, or -1.
        centers : array-like of shape (n_clusters, n_features), default=None
            The centres, in the order of their labels.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **scatter_params
            Passed to `scatter` for the inliers.

        Returns
        -------
        display : ClusterDisplay
        """
        pyplot()
        return cls._of(read_table(X), labels, centers).plot(ax, **scatter_params)

    @classmethod
    def _of(cls, X: Table, labels: Any, centers: Any, view: str | None = None) -> Self:
        labels = check_labels(labels, X)
        points, centers, names = coordinates(X, labels, read_places(centers, X, "centers"), view)
        if len(names) == 1:
            points = np.column_stack([points, labels])
            centers = np.column_stack([centers, np.arange(len(centers))])
            names.append("cluster")
        return cls(points=points, labels=labels, centers=centers, axis_names=(names[0], names[1]))


def _limits_loads(model: Any) -> bool:
    min_loads = vector(getattr(model, "min_load", 0))[0]
    return getattr(model, "capacity", None) is not None or bool(np.any(min_loads))
