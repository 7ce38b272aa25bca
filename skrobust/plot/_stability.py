"""The agreement between resampled fits along a parameter."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skrobust.model_selection import StabilityCurve, stability_curve
from skrobust.plot._canvas import axes, pyplot


class StabilityCurveDisplay:
    """The agreement between resampled fits along a parameter, and a mark for each cluster.

    Make one with `from_estimator`, or with `StabilityCurveDisplay(curve).plot()`.

    Parameters
    ----------
    curve : StabilityCurve
        What to draw.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The mean agreement.
    band_ : matplotlib PolyCollection
        One standard deviation on either side of it.
    clusters_ : matplotlib PathCollection
        The stability of each cluster.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.plot import StabilityCurveDisplay
    >>> X, options = [[0], [1], [10], [11]] * 10, {"param_range": [2], "random_state": 0}
    >>> StabilityCurveDisplay.from_estimator(PrimalDualKMeans(), X, **options).curve.stability
    array([1.])
    """

    def __init__(self, curve: StabilityCurve) -> None:
        self.curve = curve

    def plot(self, ax: Any = None, **line_params: Any) -> Self:
        """Draw on `ax`, or on a new figure. `line_params` style the line."""
        ax, curve = axes(ax), self.curve
        order = np.argsort(curve.param_range)
        values, means = curve.param_range[order], curve.stability[order]
        style = {"marker": "o", "label": "all rows (adjusted Rand index)"}
        (self.line_,) = ax.plot(values, means, **style | line_params)
        spreads, color = curve.stability_std[order], self.line_.get_color()
        band = means - spreads, np.minimum(means + spreads, 1)
        self.band_ = ax.fill_between(values, *band, color=color, alpha=0.2, linewidth=0)
        places = np.repeat(curve.param_range, list(map(len, curve.cluster_stability)))
        style = {"marker": "_", "color": "0.3", "label": "each cluster (Jaccard)"}
        self.clusters_ = ax.scatter(places, np.concatenate(curve.cluster_stability), **style)
        if values.dtype.kind in "iu" and ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True)
        ax.set(xlabel=curve.param_name.rpartition("__")[2], ylabel="agreement of resampled fits")
        ax.set_ylim(min(ax.get_ylim()[0], 0), 1.04)
        ax.legend(loc="lower left")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, *, ax: Any = None, **options: Any
    ) -> Self:
        """Fit `estimator` to parts of `X`, and draw the result on `ax` or on a new figure.

        `options` go to `stability_curve`, which needs `param_range`.
        """
        pyplot()  # a missing matplotlib must not be found out after the fits
        return cls(stability_curve(estimator, X, **options)).plot(ax)
