"""What sets each cluster apart, as bars with their figures in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skrobust.inspection import Profile, describe
from skrobust.plot._canvas import colors, pyplot

# Inches for each line of text.
_LINE = 0.21


class ProfileDisplay:
    """For each cluster its size, and a bar for each column that sets it apart.

    Make one with `from_estimator`, or with `ProfileDisplay(profiles).plot()`. Of many clusters,
    pass the profiles that matter. A bar of the outliers that is far longer than those of the
    clusters ends at the edge.

    Parameters
    ----------
    profiles : list of Profile
        What to draw.

    Attributes
    ----------
    bars_ : list of matplotlib BarContainer
        The bars of each profile.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.plot import ProfileDisplay
    >>> X = [[0], [2], [10], [12]]
    >>> display = ProfileDisplay.from_estimator(PrimalDualKMeans(2, init=X[::2]).fit(X), X)
    >>> display.ax_.get_yticklabels()[1].get_text()
    'x0: 1 (all clusters: 6)'
    """

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self.profiles = profiles

    def plot(self, ax: Any = None, **bar_params: Any) -> Self:
        """Draw on `ax`, or on a new figure of the height that it needs. `bar_params` style bars."""
        if ax is None:
            n_lines = sum(len(profile.contrasts) + 1.5 for profile in self.profiles)
            ax = pyplot().subplots(figsize=(8, 0.8 + _LINE * n_lines), layout="constrained")[1]
        texts: dict[float, str] = {}
        self.bars_, headings, top = [], [], 0.0
        for profile in self.profiles:
            places = top + 1 + np.arange(len(profile.contrasts))
            color = "0.5" if profile.label < 0 else colors(np.array(profile.label))
            effects = [contrast.effect for contrast in profile.contrasts]
            self.bars_.append(ax.barh(places, effects, **{"color": color} | bar_params))
            headings.append(len(texts))
            texts[top] = profile.heading
            texts.update(zip(places, map(str, profile.contrasts), strict=True))
            ax.axhline(top - 0.75, color="0.85", linewidth=0.8)
            top += len(places) + 1.5
        ax.set_yticks(list(texts), list(texts.values()), fontsize="small", parse_math=False)
        ticks = ax.get_yticklabels()
        for at in headings:
            ticks[at].set_fontweight("bold")
        ax.tick_params(axis="y", length=0)
        ax.axvline(0, color="black", linewidth=0.8)
        clusters = [profile for profile in self.profiles if profile.label >= 0] or self.profiles
        reach = 1.2 * max((abs(one.effect) for own in clusters for one in own.contrasts), default=1)
        ax.set(xlim=(-reach, reach), ylim=(top - 0.75, -0.75))
        ax.set_xlabel("below or above all clusters, in standard deviations")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, *, ax: Any = None, **options: Any
    ) -> Self:
        """Describe the clusters that a fitted `estimator` makes of `X`, and draw them on `ax`.

        `options` go to `describe`.
        """
        pyplot()
        return cls(describe(estimator, X, **options)).plot(ax)
