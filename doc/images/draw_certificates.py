"""Draw the picture of doc/certificates.rst: `python doc/images/draw_certificates.py`."""

import io
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.datasets import make_blobs

from skrobust import PrimalDualKMedian, certify


def draw(path: Path) -> None:
    X, _ = make_blobs(24, centers=[[0, 0], [5, 3], [9, -1]], cluster_std=1.1, random_state=2)
    model = PrimalDualKMedian(3, random_state=0).fit(X)
    certificate = certify(model, X)
    certificate.save(file := io.BytesIO())
    prices = np.load(io.BytesIO(file.getvalue()))["proof/prices"]

    figure, axes = pyplot.subplots(
        1, 2, figsize=(10, 3.9), sharex=True, sharey=True, layout="constrained"
    )
    for row, label, price in zip(X, model.labels_, prices, strict=True):
        color = f"C{label}"
        axes[0].plot(*np.transpose([row, model.cluster_centers_[label]]), color=color, lw=1)
        axes[1].add_patch(pyplot.Circle(row, price, fill=False, color=color, lw=0.7, alpha=0.7))
    for ax in axes:
        ax.scatter(*X.T, c=[f"C{label}" for label in model.labels_], s=16, zorder=3)
        ax.set(aspect="equal", xticks=[], yticks=[])
    axes[0].scatter(*model.cluster_centers_.T, c="black", marker="*", s=110, zorder=4)
    axes[0].set_title(f"The centres cost {certificate.objective:.2f}")
    axes[1].set_title(f"The prices prove the bound {certificate.lower_bound:.2f}")
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("certificate.png"))
