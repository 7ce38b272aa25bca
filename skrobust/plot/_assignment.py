"""Clients joined to the sites that serve them."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skrobust._estimators.wrappers import last_input, last_step
from skrobust._reader.arguments import aligned_rows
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


class AssignmentDisplay:
    """Clients joined by lines to their sites, with the closed sites and the unserved clients.

    Make one with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    clients : ndarray of shape (n_clients, 2)
        Where to draw each client.
    sites : ndarray of shape (n_sites, 2)
        Where to draw each site.
    labels : ndarray of shape (n_clients,)
        The position in `sites` of each client's site, or -1 if it is not served.
    is_open : ndarray of shape (n_sites,)
        Which sites are open.
    axis_names : pair of str, default=("x0", "x1")
        The labels of the axes.

    Attributes
    ----------
    lines_ : matplotlib LineCollection
        A line from each client that is served to its site.
    clients_, unserved_, open_sites_, closed_sites_ : matplotlib PathCollection
        The four kinds of marker. Each is None if there is nothing to draw.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skrobust import FacilityLocation
    >>> from skrobust.plot import AssignmentDisplay
    >>> homes, lots = [[0, 0], [1, 2], [8, 1], [9, 3]], [[1, 1], [5, 5], [8, 2]]
    >>> model = FacilityLocation(opening_cost=3, candidates=lots, random_state=0).fit(homes)
    >>> AssignmentDisplay.from_estimator(model, homes).closed_sites_.get_offsets().tolist()
    [[5.0, 5.0]]
    """

    def __init__(
        self,
        *,
        clients: np.ndarray,
        sites: np.ndarray,
        labels: np.ndarray,
        is_open: np.ndarray,
        axis_names: tuple[str, str] = ("x0", "x1"),
    ) -> None:
        self.clients = clients
        self.sites = sites
        self.labels = labels
        self.is_open = is_open
        self.axis_names = axis_names

    def plot(self, ax: Any = None, **line_params: Any) -> Self:
        """Draw on `ax`, or on a new figure. `line_params` style the lines."""
        ax, is_served = axes(ax), self.labels >= 0
        from matplotlib.collections import LineCollection

        def scatter(points: np.ndarray, **style: Any) -> Any:
            return ax.scatter(*points.T, **style) if len(points) > 0 else None

        served, labels = self.clients[is_served], self.labels[is_served]
        own_colors = colors(np.cumsum(self.is_open)[labels] - 1)
        segments: Any = np.stack([served, self.sites[labels]], axis=1)
        self.lines_ = LineCollection(segments, color=own_colors, linewidth=0.6, alpha=0.5, zorder=0)
        self.lines_.set(**line_params)
        ax.add_collection(self.lines_)

        size = marker_size(len(self.clients))
        self.clients_ = scatter(served, s=size / 2, c=own_colors, edgecolors="none")
        cross = {"s": max(size, 8), "c": "0.4", "marker": "x", "linewidths": 0.8}
        self.unserved_ = scatter(self.clients[~is_served], label="not served", **cross)
        opened, closed = self.sites[self.is_open], self.sites[~self.is_open]
        square = {"s": np.clip(1500 / max(len(opened), 1), 10, 45), "marker": "s", "zorder": 3}
        self.open_sites_ = scatter(opened, label="open", c="black", edgecolors="white", **square)
        square |= {"s": min(square["s"], marker_size(len(closed) + 1)), "zorder": 2}
        self.closed_sites_ = scatter(closed, label="closed", c="white", edgecolors="0.5", **square)
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        if not self.axis_names[1]:
            ax.set_yticks([0, 1], ["clients", "sites"])
        # A map has no empty corner, so the legend stands beside it.
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handletextpad=0.2)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        clients: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        ax: Any = None,
        **line_params: Any,
    ) -> Self:
        """Draw the assignment that a fit found, which is its `labels_`.

        The centres are the open sites, and the other `candidates` are the closed ones. With
        `metric="haversine"` the picture is a map in degrees.

        Parameters
        ----------
        estimator : fitted estimator
            One of skrobust, a `KMeans`, a pipeline that ends in one, or a grid search over one.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            What `fit` was given, or the last batch of `partial_fit`.
        clients : array-like of shape (n_samples, n_coordinates), default=None
            Where to draw each row of `X`. It is needed with `metric="precomputed"`, and only then.
        sites : array-like of shape (n_features, n_coordinates), default=None
            Where to draw each column of a precomputed `X`. If `X` is square, the default is that
            the clients are the sites.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **line_params
            Properties of the lines, such as `linewidth`.

        Returns
        -------
        display : AssignmentDisplay
        """
        pyplot()
        check_is_fitted(estimator)
        model, has_sites = last_step(estimator), sites is not None
        rows = rows_of(model, last_input(estimator, X))
        labels = fitted_labels(model, rows)
        if model.cluster_centers_ is None:
            rows, sites = _places_of_table(rows, clients, sites)
            opened = sites[model.medoid_indices_]
            sites = sites if has_sites else None
        elif clients is not None or has_sites:
            raise ValueError("clients and sites are only for metric='precomputed'.")
        else:
            opened = read_places(model.cluster_centers_, rows, "cluster_centers_")
            sites = getattr(model, "candidates", None)
        closed = opened[:0]
        if not (sites is None or isinstance(sites, str)):
            indices = model.medoid_indices_[model.medoid_indices_ >= 0]
            closed = np.delete(read_places(sites, rows, "sites"), indices, 0)
        is_open = np.arange(len(opened) + len(closed)) < len(opened)
        display = cls._of(rows, labels, np.vstack([opened, closed]), is_open, view_of(model))
        return display.plot(ax, **line_params)

    @classmethod
    def from_predictions(
        cls,
        X: ArrayLike,
        labels: ArrayLike,
        *,
        sites: ArrayLike,
        ax: Any = None,
        **line_params: Any,
    ) -> Self:
        """Draw any assignment of clients to sites. A site that serves no client counts as closed.

        More than two columns are projected on the first two principal components of the clients
        that are served. With a single column, the sites stand on a line above the clients.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The coordinates of the clients.
        labels : array-like of shape (n_samples,)
            The position in `sites` of each client's site, or -1 if it is not served.
        sites : array-like of shape (n_sites, n_features)
            The coordinates of the sites.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **line_params
            Properties of the lines, such as `linewidth`.

        Returns
        -------
        display : AssignmentDisplay
        """
        pyplot()
        rows = read_table(X)
        labels, places = check_labels(labels, rows), read_places(sites, rows, "sites")
        if labels.max(initial=-1) >= len(places):
            raise ValueError(f"labels holds {labels.max()}, but there are {len(places)} sites.")
        is_open = np.isin(np.arange(len(places)), labels)
        return cls._of(rows, labels, places, is_open).plot(ax, **line_params)

    @classmethod
    def _of(
        cls, X: Table, labels: np.ndarray, sites: Any, is_open: np.ndarray, view: str | None = None
    ) -> Self:
        clients, sites, names = coordinates(X, labels, sites, view)
        if len(names) == 1:
            clients, sites = np.insert(clients, 1, 0, axis=1), np.insert(sites, 1, 1, axis=1)
            names.append("")
        pair = names[0], names[1]
        return cls(clients=clients, sites=sites, labels=labels, is_open=is_open, axis_names=pair)


def _places_of_table(X: Table, clients: Any, sites: Any) -> tuple[Table, np.ndarray]:
    """Return the coordinates that stand for the rows and for the columns of a table of costs."""
    found = []
    for name, places, count, labels in (
        ("clients", clients, X.values.shape[0], X.schema.rows),
        ("sites", clients if sites is None else sites, X.values.shape[1], X.schema.columns),
    ):
        if np.ndim(places) != 2 or np.shape(places)[0] != count:
            raise ValueError(
                f"With metric='precomputed', X holds no coordinates. Pass those of its {count} "
                f"{name} as {name}, with one row for each."
            )
        found.append(aligned_rows(read_table(places, name), labels, name, f"{name} of X"))
    return found[0], read_places(found[1], found[0], "sites")
