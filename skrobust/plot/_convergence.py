"""The cost and its bound against the time of a fit."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.parameters import require
from skrobust._estimators.wrappers import last_step
from skrobust._runtime import recording
from skrobust.plot._canvas import axes, pyplot


class ConvergenceDisplay:
    """The cost and the lower bound as a fit goes on, and the band in which the optimum lies.

    It shows what more time buys, and whether that is a cheaper solution or a better proof. The
    curves begin when the first search ends. Make one with `from_estimator`.

    Parameters
    ----------
    seconds : ndarray of shape (n_steps,)
        Times since the fit began, in ascending order.
    objective : ndarray of shape (n_steps,)
        The cost of the best solution at each time.
    lower_bound : ndarray of shape (n_steps,)
        The best bound that was proven at each time, or 0 if there was none yet.

    Attributes
    ----------
    line_, bound_line_ : matplotlib Line2D
        The cost and the bound. `bound_line_` is None if every bound is 0.
    band_ : matplotlib PolyCollection
        The area where the cost is above the bound, or None with `bound_line_`.
    estimator_ : estimator
        The fitted clone, if the display was made by `from_estimator`.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skrobust import PrimalDualKMedian
    >>> from skrobust.plot import ConvergenceDisplay
    >>> model = PrimalDualKMedian(3, target_gap=0, random_state=0)
    >>> display = ConvergenceDisplay.from_estimator(model, load_iris().data)
    >>> print(f"{display.objective[-1]:.2f}, {display.lower_bound[-1]:.2f}")
    98.13, 98.13
    """

    estimator_: Any

    def __init__(
        self, *, seconds: np.ndarray, objective: np.ndarray, lower_bound: np.ndarray
    ) -> None:
        self.seconds = seconds
        self.objective = objective
        self.lower_bound = lower_bound

    def plot(self, ax: Any = None, *, name: str | None = None, **line_params: Any) -> Self:
        """Draw on `ax`, or on a new figure.

        `name` tells curves apart in the legend, and `line_params` style the line of the cost.
        """
        ax, prefix = axes(ax), f"{name}: " if name else ""
        steps = {"drawstyle": "steps-post", "marker": "o", "markersize": 3}
        style = steps | {"markevery": [0, -1], "label": f"{prefix}cost"}
        (self.line_,) = ax.plot(self.seconds, self.objective, **style | line_params)
        self.bound_line_ = self.band_ = None
        if (is_proven := self.lower_bound > 0).any():
            seconds, bounds = self.seconds[is_proven], self.lower_bound[is_proven]
            color, label = self.line_.get_color(), f"{prefix}lower bound"
            style = steps | {"markevery": [0, -1], "linestyle": "--", "color": color}
            (self.bound_line_,) = ax.plot(seconds, bounds, label=label, **style)
            # With more centres than the bound allows for, the cost may lie below it.
            tops = np.maximum(self.objective[is_proven], bounds)
            self.band_ = ax.fill_between(
                seconds, bounds, tops, step="post", color=color, alpha=0.2, linewidth=0
            )
        if ax.get_xscale() == "linear":
            ax.update_datalim([(0.0, self.objective[-1])])
            ax.autoscale_view()
        ax.set(xlabel="seconds", ylabel="objective")
        ax.legend(loc="lower right")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        ax: Any = None,
        name: str | None = None,
        **fit_params: Any,
    ) -> Self:
        """Fit a clone of an estimator, and draw its progress.

        An estimator keeps no times, so a fit that is over cannot be drawn. The clone is kept as
        `estimator_`, and is the same as if it had been fitted without the display.

        Parameters
        ----------
        estimator : estimator
            One of skrobust, or a pipeline that ends in one. Set its `target_gap` and `time_limit`
            to see more than the default effort.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            What `fit` takes.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The curve's name in the legend.
        **fit_params
            Passed to `fit`, such as `sample_weight`.

        Returns
        -------
        display : ConvergenceDisplay
        """
        pyplot()  # a missing matplotlib must not be found out after the fit
        fitted = clone(estimator)
        is_ours = isinstance(last_step(fitted), CertifiedClustering)
        require(is_ours, "estimator", estimator, "one of skrobust, or a pipeline that ends in one")
        with recording() as history:
            fitted.fit(X, **fit_params)
        # Each fit begins without a bound. Any before the last are earlier steps of a pipeline.
        first = max(number for number, step in enumerate(history) if step.bound is None)
        seconds, costs, bounds = np.array(
            [(step.seconds, step.cost, step.bound or 0.0) for step in history[first:]]
        ).T
        display = cls(seconds=seconds, objective=costs, lower_bound=np.maximum.accumulate(bounds))
        display.estimator_ = fitted
        return display.plot(ax, name=name)
