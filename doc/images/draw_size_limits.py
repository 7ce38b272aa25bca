"""Draw the picture of doc/size_limits.rst: `python doc/images/draw_size_limits.py`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

from skrobust import LowerBoundedKMeans


def draw(path: Path) -> None:
    X = np.random.default_rng(0).random((300, 2)) ** 2
    hours = 0.5 + 4 * X[:, 0]
    share = hours.sum() / 4
    panels = {
        "No limits": (1, None, None),
        "Equal numbers of customers": (75, None, None),
        "Equal hours, to within 2%": (0.98 * share, 1.02 * share, hours),
    }
    figure, axes = pyplot.subplots(1, 3, figsize=(10.5, 3.9), layout="constrained")
    for ax, (title, (lower, upper, demands)) in zip(axes, panels.items(), strict=True):
        model = LowerBoundedKMeans(
            4, min_cluster_size=lower, max_cluster_size=upper, bound=None, random_state=0
        )
        labels = model.fit_predict(X, sample_demand=demands)
        for color, label in enumerate(np.argsort(model.cluster_centers_ @ [1, 1.1])):
            rows = labels == label
            text = f"{rows.sum()} customers, {hours[rows].sum():.0f} h"
            ax.scatter(*X[rows].T, s=9 * hours[rows], color=f"C{color}", lw=0, label=text)
        ax.scatter(*model.cluster_centers_.T, marker="*", color="black", s=110)
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize=8, columnspacing=0.5
        )
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("territories.png"))
