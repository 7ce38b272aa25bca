"""The cost of k-means against published values, and of trimmed k-means against its peers."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from bkmeans import BKMeans
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.preprocessing import scale

from benchmarks.data import ROUNDING, known_values, load, stored
from benchmarks.tables import Table, row_costs, shape, timed
from skrobust import OutlierKMeans, PrimalDualKMeans
from skrobust._typing import Floats

# The estimator for k clusters, by name.
METHODS: dict[str, Callable[[int], Any]] = {
    "skrobust": PrimalDualKMeans,
    "skrobust, bound=None": lambda k: PrimalDualKMeans(k, bound=None),
    "KMeans": KMeans,
    "KMeans(n_init=10)": lambda k: KMeans(k, n_init=10),
    "bkmeans": lambda k: BKMeans(n_clusters=k),
}
N_CLUSTERS = 10
WITH_OUTLIERS = ("6_cardio", "25_musk", "31_satimage-2", "32_shuttle")


def published(folder: Path) -> Iterator[Table]:
    known = known_values("sse")
    sets, rows = {name: load(folder, name) for name in {row.dataset for row in known}}, []
    for name, make in METHODS.items():
        results = []
        for dataset, k, value in known:
            X, model = sets[dataset], make(k)
            model.random_state = 0
            seconds = timed(model.fit, X)[1]
            cost = row_costs(X, model.cluster_centers_).sum()
            bound = getattr(model, "lp_lower_bound_", 0.0)
            if bound > value * (1 + ROUNDING):
                raise ValueError(f"The bound of {dataset}, k={k} is above the published cost.")
            results.append((cost / value - 1, bound / value, seconds))
        excess, bounds, times = np.transpose(results)
        rows.append(
            {
                "method": name,
                "median excess": f"{np.median(excess):z.2%}",
                "worst excess": f"{excess.max():.2%}",
                "median bound": f"{np.median(bounds):.3f}" if bounds.any() else "",
                "least bound": f"{bounds.min():.3f}" if bounds.any() else "",
                "total seconds": f"{times.sum():.1f}",
            }
        )
    yield Table("quality_published", rows)


def trimmed_cost(X: Floats, centers: Floats, n_outliers: int) -> float:
    return float(np.sort(row_costs(X, centers))[: len(X) - n_outliers].sum())


def trimmed_lloyd(X: Floats, n_outliers: int) -> Floats:
    """Return the best of ten runs of Lloyd's steps that leave out the costliest rows."""

    def run(seed: int) -> Floats:
        centers = kmeans_plusplus(X, N_CLUSTERS, random_state=seed)[0]
        for _ in range(300):
            labels, distances = pairwise_distances_argmin_min(X, centers)
            labels[np.argpartition(distances, -n_outliers)[-n_outliers:]] = N_CLUSTERS
            sums = [np.bincount(labels, column, N_CLUSTERS + 1)[:-1] for column in X.T]
            sizes, before = np.bincount(labels)[:-1, None], centers
            centers = np.where(sizes > 0, np.transpose(sums) / np.maximum(sizes, 1), centers)
            if np.allclose(centers, before, rtol=0, atol=1e-4):
                break
        return centers

    return min(map(run, range(10)), key=lambda centers: trimmed_cost(X, centers, n_outliers))


def outliers(folder: Path) -> Iterator[Table]:
    rows = []
    for name in WITH_OUTLIERS:
        X = scale(stored(folder, f"outliers/{name}").astype(float))
        count = int(stored(folder, f"outliers/{name}", "y").sum())
        model = OutlierKMeans(N_CLUSTERS, n_outliers=count, random_state=0).fit(X)
        cost = trimmed_cost(X, model.cluster_centers_, count)
        kmeans = KMeans(N_CLUSTERS, n_init=10, random_state=0).fit(X)
        peers = {
            "trimmed Lloyd": trimmed_lloyd(X, count),
            "KMeans, then trimmed": kmeans.cluster_centers_,
        }
        row = {"data": f"{name.partition('_')[2]}, {shape(X)}", "outliers": f"{count:,}"}
        for method, centers in peers.items():
            row[method] = f"{trimmed_cost(X, centers, count) / cost:.3f}"
        rows.append(row)
    yield Table("quality_outliers", rows)


STEPS = [published, outliers]
