"""Draw the picture of doc/medians.rst: `python doc/images/draw_medians.py`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

from skrobust import PrimalDualKMeans, PrimalDualKMedian


def draw(path: Path) -> None:
    X = np.random.default_rng(3).normal(size=(15, 2))
    X[:3] += [12, 5]
    models = {
        "mean": PrimalDualKMeans(1),
        "medoid": PrimalDualKMedian(1),
        "geometric median": PrimalDualKMedian(1, candidates="free"),
        "coordinate-wise median": PrimalDualKMedian(1, candidates="free", metric="manhattan"),
    }
    figure, (whole, near) = pyplot.subplots(
        1, 2, figsize=(10, 3.8), width_ratios=[1.7, 1], layout="constrained"
    )
    centers = np.array([model.fit(X).cluster_centers_[0] for model in models.values()])
    for ax, size in [(whole, 50), (near, 160)]:
        ax.scatter(*X.T, color="dimgray", s=16, label="rows", zorder=3)
        for name, center, marker in zip(models, centers, "Xo*D", strict=True):
            ax.scatter(*center, marker=marker, s=size, label=name)
        ax.set(aspect="equal", xticks=[], yticks=[])
    x, y = centers[1:].mean(axis=0)
    near.set(xlim=(x - 1, x + 1), ylim=(y - 1, y + 1), title="The square, enlarged")
    whole.add_patch(pyplot.Rectangle((x - 1, y - 1), 2, 2, fill=False, color="gray"))
    whole.set_title("Three far rows pull the mean out of the cluster")
    whole.legend(loc="lower right")
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("medians.png"))
