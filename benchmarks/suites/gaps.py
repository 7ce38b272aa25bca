"""The proven gap on real data against time, from the default fit to a time limit."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from benchmarks.data import REAL_SETS
from benchmarks.tables import PictureData, Table, timed
from skrobust import PrimalDualKMeans, PrimalDualKMedian
from skrobust._runtime import recording
from skrobust._typing import Matrix

CASES = [
    ("pendigit", "k-means", PrimalDualKMeans(25)),
    ("campaign", "k-means", PrimalDualKMeans(25)),
    ("donors", "k-means", PrimalDualKMeans(20)),
    ("clinc150", "k-means", PrimalDualKMeans(150)),
    ("pixels", "k-means", PrimalDualKMeans(256)),
    ("shuttle", "Manhattan k-median", PrimalDualKMedian(10, metric="manhattan")),
]


def curve(model: Any, X: Matrix, limit: float) -> list[tuple[float, float]]:
    """Return the seconds and the gap of a default fit, and of each later step towards a target."""
    default, seconds = timed(clone(model).fit, X)
    points = [(seconds, default.optimality_gap_)]
    model = clone(model).set_params(target_gap=0.01, time_limit=limit)
    with (
        recording() as history,
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        end = timed(model.fit, X)[1]
    for seconds, cost, bound in history:
        if bound is not None and (gap := 1 - bound / cost) < points[-1][1] - 1e-3:
            points.append((max(seconds, points[-1][0]), gap))
    return [*points, (max(end, points[-1][0]), model.optimality_gap_)]


def run(folder: Path, time_limit: float = 60.0) -> Iterator[Table]:
    rows = []
    for name, objective, model in CASES:
        X = REAL_SETS[name][0](folder)
        title = f"{name}, {X.shape[0]:,} × {X.shape[1]:,}, {objective}, k = {model.n_clusters}"
        points = curve(clone(model).set_params(random_state=0), X, time_limit)
        rows += [{"data": title, "seconds": f"{at:.2f}", "gap": f"{gap:.4f}"} for at, gap in points]
        print(title, *(f"{gap:.1%} at {at:.1f} s" for at, gap in (points[0], points[-1])), sep="; ")
    yield PictureData("gaps", rows)
