"""Draw the picture of doc/dask.rst: `python doc/images/draw_dask.py`."""

from pathlib import Path

import dask.array as da
import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.datasets import make_blobs

from skrobust import PrimalDualKMeans


def draw(path: Path) -> None:
    centers = [[0, 0], [3, 8], [7, 2], [11, 9], [14, 0], [19, 6]]
    X, _ = make_blobs(4000, centers=centers, cluster_std=1.2, random_state=0)
    X, size = X[np.argsort(X[:, 0])], 1000
    model = PrimalDualKMeans(6, random_state=0).fit(da.from_array(X, chunks=(size, 2)))

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    left.scatter(*X.T, c=[("0.3", "0.65")[row // size % 2] for row in range(len(X))], s=4, lw=0)
    left.set_title("X, sorted by its first column, in four blocks")
    right.scatter(*X.T, c=[f"C{label}" for label in model.labels_.compute()], s=4, lw=0)
    right.scatter(*model.cluster_centers_.T, c="black", marker="*", s=110)
    right.set_title(f"The fit, proven within {model.optimality_gap_:.1%} of optimal")
    for ax in (left, right):
        for edge in X[size::size, 0]:
            ax.axvline(edge, color="0.5", lw=0.8, ls="--")
        ax.set(aspect="equal", xticks=[], yticks=[])
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("dask.png"))
