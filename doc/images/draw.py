"""Draw the pictures in this folder again: `python doc/images/draw.py`."""

import csv
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.datasets import load_digits, make_blobs

from skrobust import OutlierKMeans, PrimalDualKMeans
from skrobust.plot import ClusterDisplay, CostCurveDisplay

FOLDER = Path(__file__).parent


def draw_overview(path: Path) -> None:
    centers = [[-7, -5], [-6, 5], [0, 0], [6, 6], [7, -4]]
    blobs, _ = make_blobs(760, centers=centers, cluster_std=1.2, random_state=0)
    X = np.vstack([blobs, np.random.default_rng(0).uniform(-16, 16, (40, 2))])

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    model = OutlierKMeans(5, n_outliers=36, random_state=0).fit(X)
    ClusterDisplay.from_estimator(model, X, ax=left)
    left.set_title(f"OutlierKMeans(5): proven within {model.optimality_gap_:.1%} of optimal")
    left.legend(loc="upper center", ncols=2)
    left.set_ylim(top=21)
    model, digits = PrimalDualKMeans(random_state=0), load_digits().data
    CostCurveDisplay.from_estimator(model, digits, param_range=range(2, 17), ax=right)
    right.set_title("Digits: the optimum for each k lies in the band")
    figure.savefig(path, dpi=110)


def draw_speed(path: Path) -> None:
    with (FOLDER / "speed_peers.csv").open() as file:
        rows = list(csv.DictReader(file))
    sets, methods = (list(dict.fromkeys(row[key] for row in rows)) for key in ("data", "method"))
    figure, grid = pyplot.subplots(4, 4, figsize=(13, 11), sharex=True, layout="constrained")
    for row in rows:
        ax, number = grid.flat[sets.index(row["data"])], methods.index(row["method"])
        style = {"color": f"C{number}", "marker": "*PXos^v<>D"[number], "label": row["method"]}
        ax.scatter(float(row["time"]), float(row["cost"]), s=90, **style)
        ax.set_xscale("log")
        ax.set_title(row["data"], fontsize=10)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.tick_params(labelbottom=True)
    grid.flat[-1].axis("off")
    grid.flat[-1].legend(*grid.flat[0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("time, as a multiple of that of one KMeans")
    figure.supylabel("cost, as a multiple of the best of ten KMeans")
    figure.savefig(path, dpi=100)


def main() -> None:
    draw_overview(FOLDER / "overview.png")
    draw_speed(FOLDER / "speed.png")
    for path in FOLDER / "overview.png", FOLDER / "speed.png":  # a palette makes the files smaller
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
