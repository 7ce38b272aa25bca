"""One column, beside the exact kmeans1d and scikit-learn's KMeans, all on one thread."""

from collections.abc import Iterator
from pathlib import Path

import kmeans1d
import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from benchmarks.data import china, clinc150
from benchmarks.tables import Table, row_costs, timed
from skrobust import LowerBoundedKMeans, PenalizedKMeans, PrimalDualKMeans, PrimalDualKMedian
from skrobust._typing import Floats


def beside_peers(name: str, values: Floats, k: int) -> dict[str, str]:
    """Our time includes the proof and its check. Every cost is recomputed from the centres."""
    X = values[:, None]
    model, seconds = timed(PrimalDualKMeans(k, n_jobs=1).fit, X)
    exact, exact_seconds = timed(kmeans1d.cluster, values, k)
    with threadpool_limits(1):
        kmeans, kmeans_seconds = timed(KMeans(k, random_state=0).fit, X)
    cost = row_costs(X, model.cluster_centers_).sum()
    return {
        "data": name,
        "values": f"{len(values):,}",
        "k": str(k),
        "gap": f"{model.optimality_gap_:.0e}",
        "seconds": f"{seconds:.2f}",
        "kmeans1d seconds": f"{exact_seconds:.2f}",
        "kmeans1d cost over ours": f"{row_costs(X, np.c_[exact.centroids]).sum() / cost:.6f}",
        "KMeans seconds": f"{kmeans_seconds:.2f}",
        "KMeans cost over ours": f"{row_costs(X, kmeans.cluster_centers_).sum() / cost:.3f}",
    }


def variants(values: Floats) -> Iterator[dict[str, str]]:
    n_values = len(values)
    sizes = {"min_cluster_size": n_values // 64, "max_cluster_size": n_values // 24}
    models = {
        "k-means, k = 1,000": PrimalDualKMeans(1000),
        "k-means, k = 10,000": PrimalDualKMeans(10_000),
        "k-median, k = 32": PrimalDualKMedian(32),
        "a penalty, k = 32": PenalizedKMeans(32, penalty=values.var() / 100),
        "size limits, k = 32": LowerBoundedKMeans(32, **sizes),
        "groups of at least 5": LowerBoundedKMeans(None, min_cluster_size=5),
    }
    for name, model in models.items():
        seconds = timed(model.set_params(n_jobs=1).fit, values[:, None])[1]
        yield {"problem": name, "gap": f"{model.optimality_gap_:.0e}", "seconds": f"{seconds:.2f}"}


def run(folder: Path) -> Iterator[Table]:
    normal = np.random.default_rng(0).normal(size=1_000_000)
    entries = clinc150(folder).ravel()[:1_000_000].astype(np.float64)
    brightness = china() @ [0.299, 0.587, 0.114]
    problems = [
        ("normal", normal, 32),
        ("lognormal", np.exp(2 * normal), 32),
        ("entries of embeddings", entries, 16),
        ("brightness of pixels", brightness, 8),
        ("brightness of pixels", brightness, 128),
    ]
    yield Table("line_peers", [beside_peers(*problem) for problem in problems])
    yield Table("line_variants", list(variants(normal)))
