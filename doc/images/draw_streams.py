"""Draw the picture of doc/streams.rst: `python doc/images/draw_streams.py`."""

import copy
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.cluster import MiniBatchKMeans
from sklearn.datasets import make_blobs

from skrobust import PrimalDualKMeans


def draw(path: Path) -> None:
    centers = [[0, 0], [1, 7], [7, 3], [9, 10], [13, -1], [16, 6], [21, 1], [22, 9]]
    X, _ = make_blobs(9000, centers=centers, random_state=0)
    X = X[np.argsort(X[:, 0])]
    ours, peer, panels = PrimalDualKMeans(8, random_state=0), MiniBatchKMeans(8, random_state=0), []
    for end in range(500, len(X) + 1, 500):
        for model in (ours, peer):
            model.partial_fit(X[end - 500 : end])
        if end in (len(X) // 3, len(X)):
            panels.append((copy.deepcopy(ours), end))

    figure, axes = pyplot.subplots(1, 3, figsize=(11, 2.8), layout="constrained")
    for ax, (model, end) in zip(axes, [*panels, (peer, len(X))], strict=True):
        ax.scatter(*X[end:].T, c="0.88", s=3, lw=0)
        ax.scatter(*X[:end].T, c=[f"C{label}" for label in model.predict(X[:end])], s=3, lw=0)
        ax.scatter(*model.cluster_centers_.T, c="black", marker="*", s=90)
        title = f"{type(model).__name__}, {end:,} rows: cost {-model.score(X[:end]):,.0f}"
        ax.set(aspect="equal", xticks=[], yticks=[])
        ax.set_title(title, fontsize=10)
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("streams.png"))
