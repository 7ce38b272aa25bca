"""LowerBoundedKMeans beside k-means-constrained and MDAV."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from k_means_constrained import KMeansConstrained
from sklearn.preprocessing import scale

from benchmarks.data import china, known_values, load
from benchmarks.mdav import mdav
from benchmarks.tables import Table, fitted, median_and_worst, timed
from skrobust import LowerBoundedKMeans
from skrobust._typing import Floats, Indices


def scatter(X: Floats, labels: Indices, min_size: int) -> float:
    """Return the k-means cost of labels, which must meet the minimum size."""
    sizes = np.bincount(labels)
    if sizes.min() < min_size:
        raise ValueError(f"A cluster has {sizes.min()} rows, fewer than {min_size}.")
    means = np.column_stack([np.bincount(labels, column) / sizes for column in X.T])
    return float(((X - means[labels]) ** 2).sum())


def beside_constrained(folder: Path) -> Iterator[Table]:
    def row(method: str, X: Floats) -> dict[str, str]:
        size = len(X) // 25
        if method == "skrobust":
            model, seconds = fitted(LowerBoundedKMeans(20, min_cluster_size=size, bound=None), X)
        else:
            model, seconds = fitted(KMeansConstrained(20, size_min=size, n_jobs=-1), X)
        cells = {"cost": f"{scatter(X, model.labels_, size):.2f}", "seconds": f"{seconds:.1f}"}
        return {"method": method, "rows": f"{len(X):,}", **cells}

    X = china()
    few = X[np.random.default_rng(0).choice(len(X), 20_000, replace=False)]
    rows = [row("skrobust", few), row("k-means-constrained", few), row("skrobust", X)]
    yield Table("size_limits", rows)


def small_groups(folder: Path) -> Iterator[Table]:
    """Compare the information loss: the scatter within groups, in percent of the total."""
    results = defaultdict(list)
    for dataset, size, known in known_values("il_percent"):
        X = scale(load(folder, dataset))
        model, seconds = fitted(LowerBoundedKMeans(None, min_cluster_size=size, bound=None), X)
        runs = {"skrobust": (model.labels_, seconds), "MDAV": timed(mdav, X, size)}
        for method, (labels, seconds) in runs.items():
            results[method].append((100 * scatter(X, labels, size) / X.size / known, seconds))
    rows = []
    for method, own in results.items():
        losses, times = np.transpose(own)
        cells = {"loss / best known": median_and_worst(losses, ".3f")}
        rows.append({"method": method, **cells, "seconds": median_and_worst(times, ".2f")})
    yield Table("small_groups", rows)


STEPS = [beside_constrained, small_groups]
