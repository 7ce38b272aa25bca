"""k-median with free centres against restarts of plain alternation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

from benchmarks.data import load
from benchmarks.tables import Table, timed
from skrobust import PrimalDualKMedian
from skrobust._typing import Floats

# The name of a data set, its file, and the numbers of clusters.
SETS = [
    ("pendigit", "kmeans/pendigit.txt", (10, 25, 100)),
    ("image", "kmeans/image.txt", (25,)),
    ("pcb3038", "tsplib/pcb3038.tsp", (50,)),
]
METRICS = {"euclidean": "geometric", "cityblock": "coordinate-wise"}
N_RESTARTS = 10
N_SEEDS = 3


def alternation(X: Floats, k: int, metric: str, seed: int) -> Floats:
    """Return the centres of plain alternation from k-means++, once a step saves almost nothing.

    A step labels all rows. It then takes each cluster's median of each column, or one of
    Weiszfeld's steps for all clusters at once, which is quicker than many between two labellings.
    """
    centers, before = kmeans_plusplus(X, k, random_state=seed)[0], np.inf
    norms, columns = np.square(X).sum(axis=1), np.ascontiguousarray(X.T)
    while True:
        if metric == "cityblock":
            table = cdist(X, centers, metric)
        else:
            table = X @ (-2 * centers.T)
            table += np.square(centers).sum(axis=1)
        labels = table.argmin(axis=1)
        costs = table[np.arange(len(X)), labels]
        costs = costs if metric == "cityblock" else np.sqrt(np.maximum(costs + norms, 0))
        if costs.sum() >= before * (1 - 1e-5):
            return centers
        before, sizes = costs.sum(), np.bincount(labels, minlength=k)
        if metric == "cityblock":
            clusters = np.split(X[np.argsort(labels)], np.cumsum(sizes)[:-1])
            centers[sizes > 0] = [np.median(rows, axis=0) for rows in clusters if len(rows)]
        else:
            # A row under the centre would hold it there, so the step leaves it out.
            pulls = 1 / np.where(costs > 1e-5 * costs.mean(), costs, np.inf)
            sums = np.column_stack([np.bincount(labels, pulls * column, k) for column in columns])
            totals = np.bincount(labels, pulls, k)[:, None]
            np.divide(sums, totals, out=centers, where=totals > 0)


def compared(X: Floats, k: int, metric: str) -> dict[str, str]:
    """Return our costs over that of the best restart, and our times over that of a mean restart."""

    def cost(centers: Floats) -> float:
        return float(cdist(X, centers, metric).min(axis=1).sum())

    restarts = [timed(alternation, X, k, metric, seed) for seed in range(N_RESTARTS)]
    best = min(cost(centers) for centers, _ in restarts)
    unit = np.mean([seconds for _, seconds in restarts])
    model = PrimalDualKMedian(k, metric=metric, candidates="free", bound=None)
    costs, times = [], []
    for seed in range(N_SEEDS):
        times.append(timed(model.set_params(random_state=seed).fit, X)[1] / unit)
        costs.append(cost(model.cluster_centers_) / best)
    seconds = timed(model.set_params(bound="auto").fit, X)[1]
    return {
        "cost: median, worst": f"{np.median(costs):.4f}, {max(costs):.4f}",
        "time: median, worst": f"{np.median(times):.1f}, {max(times):.1f}",
        "seconds of a restart": f"{unit:.3f}",
        "proven gap": f"{model.optimality_gap_:.1%}",
        "seconds with the bound": f"{seconds:.1f}",
    }


def run(folder: Path) -> Iterator[Table]:
    rows = []
    for name, file, counts in SETS:
        X = load(folder, file)
        for k in counts:
            for metric, medians in METRICS.items():
                rows.append(
                    {"data": name, "k": str(k), "medians": medians} | compared(X, k, metric)
                )
    yield Table("medians_alternation", rows)
