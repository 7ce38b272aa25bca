"""Draw the picture of doc/bounds/continuous.rst: `python doc/images/draw_regions.py`."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from PIL import Image
from scipy.optimize import linprog

ANGLES = 2 * np.pi * np.arange(5) / 5
X = np.vstack([np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), [[3, -0.85], [3, 0.85]]])
# The region holds all of the rows' box that lies left of this line.
BORDER, N_CLUSTERS = 2.0, 4


def draw_lp(ax: Axes, title: str, fewest: int, most: int) -> None:
    """Solve the LP over all sets of rows, with the best centre on each side of the border."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(X)))[1:] * 2)
    inside = np.arange(len(sets)) < len(sets) / 2
    centers = sets @ X / sets.sum(axis=1, keepdims=True)
    centers[:, 0] = np.where(inside, centers[:, 0].clip(max=BORDER), centers[:, 0].clip(BORDER))
    costs = (sets * np.square(centers[:, None] - X).sum(axis=2)).sum(axis=1)
    limits = [np.ones(len(sets)), inside, -1.0 * inside]
    found = linprog(costs, limits, [N_CLUSTERS, most, -fewest], sets.T, np.ones(len(X)))

    ax.add_patch(pyplot.Rectangle((-1.3, -1.3), BORDER + 1.3, 2.6, color="C0", alpha=0.12, lw=0))
    for at in np.flatnonzero(found.x > 1e-6):
        fill = "full" if found.x[at] > 0.99 else "left"
        for row in X[sets[at] > 0]:
            ax.plot(*np.transpose([row, centers[at]]), "-" if fill == "full" else "--", c="gray")
        ax.plot(*centers[at], "o", c="C1", ms=15, fillstyle=fill, markerfacecoloralt="white")
    ax.plot(*X.T, "k.", ms=10)
    ax.set(title=f"{title}\ncost {found.fun:.2f}", aspect="equal", xticks=[], yticks=[])
    ax.set(xlim=(-1.5, 3.5), ylim=(-1.5, 1.5))


def draw(path: Path) -> None:
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    draw_lp(axes[0], "The LP: 2½ centres in the region", 0, N_CLUSTERS)
    draw_lp(axes[1], "First child: at most 2", 0, 2)
    draw_lp(axes[2], "Second child: at least 3", 3, N_CLUSTERS)
    figure.supxlabel("Seven rows (dots), four centres (discs, whole or half), and a region (blue)")
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("regions.png"))
