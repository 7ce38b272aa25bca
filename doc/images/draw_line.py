"""Draw the picture of doc/bounds/line.rst: `python doc/images/draw_line.py`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

from skrobust import PrimalDualKMeans


def draw(path: Path) -> None:
    incomes = np.random.default_rng(0).lognormal(10, 1, size=(5000, 1))
    model = PrimalDualKMeans(n_clusters=7).fit(incomes)
    centers = np.sort(model.cluster_centers_[:, 0])
    ends = [incomes.min(), *(centers[1:] + centers[:-1]) / 2, incomes.max()]

    figure, ax = pyplot.subplots(figsize=(9, 3), layout="constrained")
    for at in range(len(centers)):
        ax.axvspan(ends[at], ends[at + 1], color=f"C{at}", alpha=0.25, lw=0)
    ax.hist(incomes, np.geomspace(ends[0], ends[-1], 90), color="dimgray")
    ax.plot(centers, np.full(len(centers), 0.93), "k*", transform=ax.get_xaxis_transform())
    ax.margins(x=0, y=0.15)
    ax.set(xscale="log", xlabel="income", ylabel="rows")
    ax.set_title("The seven classes of least k-means cost, and their centres")
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    draw(Path(__file__).with_name("line.png"))
