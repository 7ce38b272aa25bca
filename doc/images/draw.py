"""Draw the pictures in this folder again: `python doc/images/draw.py`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.datasets import make_blobs

from skrobust import OutlierKMeans
from skrobust.plot import ClusterDisplay, CostCurveDisplay

FOLDER = Path(__file__).parent


def draw_overview(path: Path) -> None:
    centers = [[-7, -5], [-6, 5], [0, 0], [6, 6], [7, -4]]
    blobs, _ = make_blobs(760, centers=centers, cluster_std=1.2, random_state=0)
    X = np.vstack([blobs, np.random.default_rng(0).uniform(-16, 16, (40, 2))])

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    model = OutlierKMeans(n_outliers=36, random_state=0)
    curve = CostCurveDisplay.from_estimator(model, X, param_range=range(2, 11), ax=right).curve
    best = curve.estimators[curve.param_range.tolist().index(len(centers))]
    ClusterDisplay.from_estimator(best, X, ax=left)
    left.set_title(f"OutlierKMeans(5): proven within {best.optimality_gap_:.1%} of optimal")
    right.set(title="The optimum lies in the band", ylim=0)
    figure.savefig(path, dpi=110)


def main() -> None:
    draw_overview(FOLDER / "overview.png")
    example = FOLDER.parents[1] / "examples" / "sites_on_a_map.py"
    subprocess.run([sys.executable, example, FOLDER / "sites.png"], check=True)
    for path in FOLDER.glob("*.png"):  # a palette makes the files a third of the size
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
