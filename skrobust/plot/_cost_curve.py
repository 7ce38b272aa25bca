"""The cost and its bound along a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skrobust.model_selection import CostCurve, cost_curve
from skrobust.plot._canvas import axes, pyplot


class CostCurveDisplay:
    """The cost along a parameter, its lower bound, and the band in which the optimum lies.

    Make one with `from_estimator`, or from a curve with `CostCurveDisplay(curve).plot()`.

    Parameters
    ----------
    curve : CostCurve
        What to draw.

    Attributes
    ----------
    line_, bound_line_ : matplotlib Line2D
        The cost and the bound. `bound_line_` is None if every bound is 0.
    band_ : matplotlib PolyCollection
        The area where the cost is above the bound, or None with `bound_line_`.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.plot import CostCurveDisplay
    >>> X = [[0], [2], [10], [12], [20], [22]]
    >>> display = CostCurveDisplay.from_estimator(PrimalDualKMeans(), X, param_range=[1, 2, 3])
    >>> display.curve.objective
    array([406., 106.,   6.])
    """

    def __init__(self, curve: CostCurve) -> None:
        self.curve = curve

    def plot(self, ax: Any = None, *, name: str | None = None, **line_params: Any) -> Self:
        """Draw on `ax`, or on a new figure.

        `name` tells curves apart in the legend, and `line_params` style the line of the cost.
        """
        ax, curve = axes(ax), self.curve
        order = np.argsort(curve.param_range)
        failed, order = order[~curve.is_feasible[order]], order[curve.is_feasible[order]]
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
        if len(failed) > 0:
            marks = {"color": self.line_.get_color(), "label": f"{prefix}no solution"}
            top = np.full(len(failed), 0.97)
            ax.plot(
                curve.param_range[failed], top, "x", transform=ax.get_xaxis_transform(), **marks
            )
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
        estimator : estimator
            One of skrobust, a `KMeans`, or a pipeline that ends in one. It is cloned.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            What `fit` takes.
        param_name : str, default="n_clusters"
            A parameter that takes numbers, as `set_params` names it.
        param_range : iterable of numbers
            Its values, in any order.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The curve's name in the legend.
        **options
            Passed to `cost_curve`: `warm_start`, and the arguments of `fit`.

        Returns
        -------
        display : CostCurveDisplay
        """
        pyplot()  # a missing matplotlib must not be found out after the fits
        curve = cost_curve(estimator, X, param_name=param_name, param_range=param_range, **options)
        return cls(curve).plot(ax, name=name)
