"""Cost and time on large data beside KMeans and other peers, and time on small data."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from bkmeans import BKMeans
from scipy.sparse import issparse
from scipy.stats import gmean
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.datasets import load_digits, load_iris

from benchmarks.data import ESTIMATORS, large_sets
from benchmarks.tables import Table, fastest, row_costs, timed
from skrobust import OutlierKMeans, PenalizedKMeans, PrimalDualKMeans
from skrobust._typing import Matrix

OURS, BOUNDED, TEN = "PrimalDualKMeans(bound=None)", "PrimalDualKMeans", "KMeans(n_init=10)"


class Faiss:
    """faiss' k-means with its defaults, which train on at most 256 rows for each centre."""

    def __init__(self, n_clusters: int) -> None:
        self.n_clusters = n_clusters

    def fit(self, X: Matrix) -> "Faiss":
        rows, model = np.asarray(X, dtype=np.float32), faiss.Kmeans(X.shape[1], self.n_clusters)
        model.train(rows)
        self.cluster_centers_, self.labels_ = model.centroids, model.assign(rows)[1]
        return self


def methods(X: Matrix, k: int) -> dict[str, Any]:
    models = {
        OURS: PrimalDualKMeans(k, bound=None, random_state=0),
        BOUNDED: PrimalDualKMeans(k, random_state=0),
        TEN: KMeans(k, n_init=10, random_state=0),
        "KMeans": KMeans(k, random_state=0),
        "MiniBatchKMeans": MiniBatchKMeans(k, random_state=0),
    }
    if issparse(X):  # the other two need dense rows
        return models
    return models | {"bkmeans": BKMeans(n_clusters=k, random_state=0), "faiss": Faiss(k)}


def large(folder: Path) -> Iterator[Table]:
    main, peers, variants, shares = [], [], [], []
    for name, X, k in large_sets(folder):
        label, models = {"data": f"{name}, k={k}"}, methods(X, k)
        times = {method: fastest(model.fit, X) for method, model in models.items()}
        costs = {method: row_costs(X, fit.cluster_centers_).sum() for method, fit in models.items()}
        ratios = {key: (costs[key] / costs[TEN], times[key] / times[TEN]) for key in models}
        peers += [
            {**label, "method": method, "cost": f"{cost:.4f}", "time": f"{time:.4f}"}
            for method, (cost, time) in ratios.items()
        ]
        shares.append((*ratios[OURS], ratios[BOUNDED][1]))
        gap = models[BOUNDED].optimality_gap_
        main.append(_main_row(label["data"], *shares[-1], f"{gap:.0%}", f"{times[TEN]:.1f}"))

        variants.append(label | _variants(X, k, models[OURS], models[TEN]))
    main.append(_main_row("geometric mean (target time 0.25)", *gmean(shares), "", ""))
    yield Table("speed_large", main)
    yield Table("speed_peers", peers)
    yield Table("speed_variants", variants)


def _variants(X: Matrix, k: int, ours: Any, kmeans: Any) -> dict[str, str]:
    """Compare times in turns, so that a slow spell of the machine meets all alike."""
    estimators, times = (PrimalDualKMeans, OutlierKMeans, PenalizedKMeans), np.zeros((3, 2))
    for seed, effort, position in product(range(5), range(2), range(3)):
        model = estimators[position](k, bound=(None, "auto")[effort], random_state=seed)
        times[position, effort] += timed(model.fit, X)[1]
    cells = {
        f"{Estimator.__name__} (target 2)": f"{plain:.2f}, {bounded:.2f}"
        for Estimator, (plain, bounded) in zip(estimators[1:], times[1:] / times[0], strict=True)
    }
    turns = [[fastest(model.predict, X) for model in (ours, kmeans)] for _ in range(3)]
    return cells | {"predict / KMeans' (target 1)": f"{np.divide(*np.min(turns, axis=0)):.2f}"}


def _main_row(
    name: str, cost: float, time: float, bounded: float, gap: str, seconds: str
) -> dict[str, str]:
    return {
        "data": name,
        "cost (target 1.001)": f"{cost:.4f}",
        "time (target 0.5)": f"{time:.3f}",
        "time with bound (target 1)": f"{bounded:.3f}",
        "gap": gap,
        f"{TEN}, seconds": seconds,
    }


def small() -> Table:
    """Default fits, at the slowest and the widest gap of three seeds and two values of k."""
    sets = [("iris (target 0.3 s)", load_iris().data, 3), ("digits (2 s)", load_digits().data, 10)]
    rows = []
    for Estimator in ESTIMATORS:
        row = {"estimator": Estimator.__name__}
        for name, X, n_classes in sets:
            models = [Estimator(k, random_state=seed) for k in (n_classes, 8) for seed in range(3)]
            seconds = max(fastest(model.fit, X) for model in models)
            gap = max(model.optimality_gap_ for model in models)
            row[name] = f"{seconds:.2f} s, gap {gap:.1%}"
        rows.append(row)
    return Table("speed_small", rows)


def run(folder: Path) -> Iterator[Table]:
    yield small()
    yield from large(folder)
