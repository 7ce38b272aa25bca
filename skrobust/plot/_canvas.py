"""What the displays share of matplotlib, which is imported only when something is drawn."""

from typing import Any

import numpy as np

# Matplotlib's usual colours, without the grey that would pass for an outlier.
_COLORS = ["C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9"]


def pyplot() -> Any:
    try:
        from matplotlib import pyplot as module
    except ImportError as error:
        raise ImportError(
            "skrobust.plot needs matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return module


def axes(ax: Any) -> Any:
    """Return `ax`, or the axes of a new figure if it is None."""
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def colors(labels: np.ndarray) -> np.ndarray:
    """Return the RGBA colour of each label."""
    from matplotlib.colors import to_rgba_array

    return to_rgba_array(_COLORS)[labels % len(_COLORS)]


def marker_size(n_rows: int) -> float:
    """Return an area, in square points, at which so many rows do not hide each other."""
    return float(np.clip(8000 / n_rows, 1, 20))
