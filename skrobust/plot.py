"""Pictures of clusters and of cost curves. Drawing needs matplotlib, the extra `plot`."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.decomposition import PCA
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skrobust._estimators.wrappers import last_input, last_step
from skrobust._model.geometry.euclidean import as_points
from skrobust._typing import Matrix
from skrobust.model_selection import CostCurve, cost_curve

__all__ = ["ClusterDisplay", "CostCurveDisplay"]

# Matplotlib's usual colours, without the grey that would pass for an outlier.
_COLORS = np.array(["C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9"])


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skrobust.plot needs matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return pyplot


def _axes(ax: Any) -> Any:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


class ClusterDisplay:
    """Rows in the colour of their cluster, with centres and outliers.

    Make one with :meth:`from_estimator` or :meth:`from_predictions`.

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
        ax, is_inlier = _axes(ax), self.labels >= 0
        from matplotlib.colors import to_rgba_array

        size = float(np.clip(8000 / len(self.points), 1, 20))
        self.inliers_ = self.outliers_ = self.centers_ = None
        if is_inlier.any():
            style: dict[str, Any] = {"s": size, "edgecolors": "none"}
            if not {"c", "color"} & set(scatter_params):
                style["c"] = to_rgba_array(_COLORS)[self.labels[is_inlier] % len(_COLORS)]
            self.inliers_ = ax.scatter(*self.points[is_inlier].T, **style | scatter_params)
        if not is_inlier.all():
            style = {"s": max(size, 8), "c": "0.4", "marker": "x", "linewidths": 0.8}
            self.outliers_ = ax.scatter(*self.points[~is_inlier].T, label="outliers", **style)
        if self.centers is not None and len(self.centers) > 0:
            size = float(np.clip(1500 / len(self.centers), 10, 60))
            style = {"s": size, "c": "white", "edgecolors": "black", "linewidths": size / 40}
            self.centers_ = ax.scatter(*self.centers.T, label="centres", zorder=3, **style)
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        if self.outliers_ is not None or self.centers_ is not None:
            ax.legend(loc="best" if len(self.points) <= 10_000 else "upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, *, ax: Any = None, **scatter_params: Any
    ) -> Self:
        """Draw `X` as a fitted estimator labels it.

        Rows are drawn as they reach the last step of a pipeline, and as a map in degrees if
        `metric="haversine"`.

        Parameters
        ----------
        estimator : fitted estimator
            One of skrobust, a :class:`~sklearn.cluster.KMeans`, a pipeline that ends in one, or a
            grid search over one. Labels come from `assign` under size limits, else from `predict`.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **scatter_params
            Passed to `scatter` for the inliers.

        Returns
        -------
        display : :class:`ClusterDisplay`
        """
        _pyplot()
        check_is_fitted(estimator)
        model, X = last_step(estimator), last_input(estimator, X)
        if model.cluster_centers_ is None:
            raise ValueError(
                "With metric='precomputed', X holds no coordinates. Pass some to "
                "ClusterDisplay.from_predictions, with the estimator's labels_."
            )
        labels, centers = getattr(model, "assign", model.predict)(X), model.cluster_centers_
        if getattr(model, "metric", None) != "haversine":
            return cls.from_predictions(X, labels, centers=centers, ax=ax, **scatter_params)
        points, centers = (np.degrees(as_points(rows))[:, ::-1] for rows in (X, centers))
        names = ("longitude", "latitude")
        display = cls(points=points, labels=labels, centers=centers, axis_names=names)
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
        display : :class:`ClusterDisplay`
        """
        _pyplot()
        rows = check_array(X, accept_sparse="csr", dtype=np.float64, input_name="X")
        labels, (n_rows, n_features) = np.asarray(labels), rows.shape
        if labels.shape != (n_rows,) or labels.dtype.kind not in "iu":
            raise ValueError(f"labels must hold one integer for each of the {n_rows} rows of X.")
        centers = np.empty((0, n_features)) if centers is None else np.asarray(centers, dtype=float)
        if centers.ndim != 2 or centers.shape[1] != n_features:
            raise ValueError(f"centers.shape == {centers.shape}, but X has {n_features} features.")

        names = [str(name) for name in getattr(X, "columns", ["x0", "x1"])]
        if n_features == 1:
            names = [names[0], "cluster"]
            points = np.column_stack([as_points(rows), labels])
            centers = np.column_stack([centers, np.arange(len(centers))])
        elif n_features == 2:
            points = as_points(rows)
        else:
            names = ["principal component 1", "principal component 2"]
            plane = _plane(rows[labels >= 0] if np.sum(labels >= 0) > 2 else rows)
            points, centers = rows @ plane, centers @ plane
        display = cls(
            points=points, labels=labels, centers=centers, axis_names=(names[0], names[1])
        )
        return display.plot(ax, **scatter_params)


def _plane(rows: Matrix) -> np.ndarray:
    """Return two orthogonal directions, as columns, along which the rows spread most."""

    if rows.shape[0] <= 2 or abs(rows.max(axis=0) - rows.min(axis=0)).max() == 0:
        return np.eye(rows.shape[1], 2)
    return PCA(2, random_state=0).fit(rows).components_.T


class CostCurveDisplay:
    """The cost along a parameter, its lower bound, and the band in which the optimum lies.

    Make one with :meth:`from_estimator`, or from a curve with ``CostCurveDisplay(curve).plot()``.

    Parameters
    ----------
    curve : :class:`~skrobust.model_selection.CostCurve`
        What to draw.

    Attributes
    ----------
    line_, bound_line_ : matplotlib Line2D
        The cost and the bound. `bound_line_` is None if every bound is 0.
    band_ : matplotlib PolyCollection
        The area where the cost is above the bound, or None with `bound_line_`.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, curve: CostCurve) -> None:
        self.curve = curve

    def plot(self, ax: Any = None, *, name: str | None = None, **line_params: Any) -> Self:
        """Draw on `ax`, or on a new figure.

        `name` tells curves apart in the legend, and `line_params` style the line of the cost.
        """
        ax, curve = _axes(ax), self.curve
        order = np.argsort(curve.param_range)
        values, costs = curve.param_range[order], curve.objective[order]
        bounds, prefix = curve.lower_bound[order], f"{name}: " if name else ""
        style = {"marker": "o", "markersize": 4, "label": f"{prefix}cost"}
        (self.line_,) = ax.plot(values, costs, **style | line_params)
        self.bound_line_ = self.band_ = None
        if bounds.any():
            color, label = self.line_.get_color(), f"{prefix}lower bound"
            (self.bound_line_,) = ax.plot(values, bounds, "--", color=color, label=label)
            # With more centres than the bound allows for, the cost may lie below it.
            tops = np.maximum(costs, bounds)
            self.band_ = ax.fill_between(values, bounds, tops, color=color, alpha=0.2, linewidth=0)
        if values.dtype.kind in "iu" and ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True)
        ax.set(xlabel=curve.param_name.rpartition("__")[2], ylabel="objective")
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        param_name: str = "n_clusters",
        param_range: Iterable[float],
        ax: Any = None,
        name: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit along a parameter, and draw the result.

        Parameters
        ----------
        estimator, X, param_name, param_range
            As in :func:`~skrobust.model_selection.cost_curve`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The curve's name in the legend.
        **options
            Passed to `cost_curve`: `warm_start`, and the arguments of `fit`.

        Returns
        -------
        display : :class:`CostCurveDisplay`
        """
        _pyplot()  # a missing matplotlib must not be found out after the fits
        curve = cost_curve(estimator, X, param_name=param_name, param_range=param_range, **options)
        return cls(curve).plot(ax, name=name)
