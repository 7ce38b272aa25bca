"""Thousands of clusters on wide rows, beside the trainers of vector indexes."""

import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import faiss
import joblib
import numpy as np
from faiss.contrib.e_means import NumpyEmeans, NumpyEmeansBalanced
from faiss.contrib.ivf_tools import add_preassigned
from superkmeans import SuperKMeans
from threadpoolctl import threadpool_limits

from benchmarks.data import clinc150, jittered, patches, sample, tokens
from benchmarks.tables import Details, Table, median_and_worst, timed
from skrobust import LowerBoundedKMeans, OutlierKMeans, PrimalDualKMeans, SphericalKMeans
from skrobust._typing import Indices, Matrix

N_QUERIES, N_NEIGHBORS = 1000, 10
# The share of the rows that a query of the index may read, on average.
READ_SHARE = 0.01
# Rows times centres, above which only the quick methods run.
MAX_PAIRS = 2e8
E_MEANS = "e-means, 5 epochs"


class Run(NamedTuple):
    cost: float
    seconds: float
    recall: float
    imbalance: float
    gap: float | None


def e_means(X: Matrix, k: int, n_threads: int) -> Matrix:
    model = NumpyEmeans(X.shape[1], k, nepochs=5)
    model.train(X)
    return model.centroids


def faiss_kmeans(X: Matrix, k: int, n_threads: int) -> Matrix:
    model = faiss.Kmeans(X.shape[1], k, min_points_per_centroid=1)
    model.train(X)
    return model.centroids


def super_kmeans(hierarchical: bool) -> Callable[[Matrix, int, int], Matrix]:
    options = {"sampling_fraction": 1.0, "hierarchical": hierarchical}
    return lambda X, k, n_threads: SuperKMeans(k, X.shape[1], n_threads=n_threads, **options).train(
        X
    )


QUICK_PEERS = {E_MEANS: e_means, "SuperKMeans, hierarchical": super_kmeans(True)}
SLOW_PEERS = {"SuperKMeans, flat": super_kmeans(False), "faiss": faiss_kmeans}
QUICK_FITS = {
    "skrobust": {},
    "bound=None": {"bound": None},
    "bound=None, max_no_improvement=0": {"bound": None, "max_no_improvement": 0},
}
SLOW_FITS = {"bound=None, max_no_improvement=2": {"bound": None, "max_no_improvement": 2}}


def run_peer(train: Callable, X: Matrix, k: int, n_threads: int) -> tuple[Matrix, float]:
    with threadpool_limits(n_threads):
        return timed(train, X, k, n_threads)


def best_thread_counts(X: Matrix) -> dict[str, int]:
    """Return for each peer the number of threads on which it is quickest on some of the rows."""
    rows, counts = X[:20_000], {1, joblib.cpu_count(only_physical_cores=True)}
    return {
        name: min(counts, key=lambda count: run_peer(train, rows, 512, count)[1])
        for name, train in (QUICK_PEERS | SLOW_PEERS).items()
    }


def recall(X: Matrix, centers: Matrix, labels: Indices, queries: Matrix, truth: Indices) -> float:
    """Return the share of the true neighbours that an IVF index finds within `READ_SHARE`."""
    quantizer = faiss.IndexFlatL2(X.shape[1])
    quantizer.add(centers)
    index = faiss.IndexIVFFlat(quantizer, X.shape[1], len(centers))
    add_preassigned(index, X, labels)
    shares, recalls, index.nprobe = [0.0], [0.0], 0
    while shares[-1] < READ_SHARE:
        index.nprobe += 1 + index.nprobe // 4
        faiss.cvar.indexIVF_stats.reset()
        found = index.search(queries, N_NEIGHBORS)[1]
        shares.append(faiss.cvar.indexIVF_stats.ndis / len(queries) / len(X))
        recalls.append((found[:, :, None] == truth[:, None, :]).any(axis=1).mean())
    return float(np.interp(READ_SHARE, shares, recalls))


def compare(rows: Matrix, k: int, threads: dict[str, int]) -> dict[str, Run]:
    """Fit all of the rows but the first few, which are the queries."""
    queries, X = rows[:N_QUERIES], rows[N_QUERIES:]
    truth, is_small = faiss.knn(queries, X, N_NEIGHBORS)[1], len(X) * k <= MAX_PAIRS

    def judged(centers: Matrix, seconds: float, gap: float | None = None) -> Run:
        labels = faiss.knn(X, centers, 1)[1].ravel()
        cost = np.square(X - centers[labels]).sum(dtype=float)
        imbalance = k * np.square(np.bincount(labels) / len(X)).sum()
        return Run(cost, seconds, recall(X, centers, labels, queries, truth), imbalance, gap)

    runs = {}
    for method, options in (QUICK_FITS | (SLOW_FITS if is_small else {})).items():
        model, seconds = timed(PrimalDualKMeans(k, random_state=0, **options).fit, X)
        gap = model.optimality_gap_ if model.bound else None
        runs[method] = judged(model.cluster_centers_, seconds, gap)
    for method, train in (QUICK_PEERS | (SLOW_PEERS if is_small else {})).items():
        runs[method] = judged(*run_peer(train, X, k, threads[method]))
    return runs


def beside_trainers(folder: Path) -> Iterator[Table]:
    X, shares = sample(tokens()), defaultdict(list)
    threads = best_thread_counts(X)
    for name, rows, k in [
        ("tokens", X[: N_QUERIES + 100_000], 1024),
        ("clinc150", sample(clinc150(folder)), 1000),
        ("patches", sample(patches()), 1024),
        ("all_tokens", X, 4096),
    ]:
        runs, table = compare(rows, k, threads), []
        for method, run in runs.items():
            shares[method].append(np.divide(run[:3], runs[E_MEANS][:3]))
            table.append({
                "method": method,
                "cost": f"{run.cost / runs[E_MEANS].cost:.4f}",
                "gap": "" if run.gap is None else f"{run.gap:.1%}",
                "seconds": f"{run.seconds:.2f}",
                "threads": str(threads.get(method, "all")),
                "imbalance": f"{run.imbalance:.2f}",
                "recall": f"{run.recall:.3f}",
            })  # fmt: skip
        yield Details(f"many_clusters_{name}", table)
    yield Table("many_clusters", [summary(method, own) for method, own in shares.items()])


def summary(method: str, shares: list[np.ndarray]) -> dict[str, str]:
    costs, times, recalls = np.transpose(shares)
    return {
        "method": method,
        "problems": str(len(shares)),
        "cost": median_and_worst(costs, ".3f"),
        "time": median_and_worst(times, ".2f"),
        "recall": f"{np.median(recalls):.2f} ({recalls.min():.2f})",
    }


def balanced(folder: Path) -> Iterator[Table]:
    """Keep every cluster within 1.5 times the mean size, which e-means only aims at."""
    X, k = clinc150(folder), 1000

    def row(method: str, centers: Matrix, labels: Indices, seconds: float) -> dict[str, str]:
        return {
            "method": method,
            "cost": f"{np.square(X - centers[labels]).sum(dtype=float):.1f}",
            "largest over the mean": f"{np.bincount(labels).max() * k / len(X):.2f}",
            "seconds": f"{seconds:.1f}",
        }

    peer = NumpyEmeansBalanced(X.shape[1], k, lower_factor=0.01, upper_factor=1.5)
    found, seconds = timed(peer.train, X)
    rows = [row("balanced e-means, 25 epochs", *found, seconds)]
    limits = {"min_cluster_size": 1, "max_cluster_size": int(1.5 * len(X) / k)}
    for model in LowerBoundedKMeans(k, **limits), PrimalDualKMeans(k):
        seconds = timed(model.set_params(bound=None, random_state=0).fit, X)[1]
        rows.append(row(type(model).__name__, model.cluster_centers_, model.labels_, seconds))
    yield Details("many_clusters_balanced", rows)


def _measured(name: str, model: Any, X: Matrix) -> dict[str, str]:
    tracemalloc.start()
    seconds = timed(model.set_params(bound=None, random_state=0).fit, X)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "estimator": name,
        "rows": f"{len(X):,}",
        "k": f"{model.n_clusters:,}",
        "seconds": f"{seconds:.1f}",
        "peak memory over that of X": f"{peak / X.nbytes:.2f}",
    }


def scale(folder: Path) -> Iterator[Table]:
    X = sample(tokens())
    rows = [
        _measured(estimator.__name__, estimator(1024), X[:100_000])
        for estimator in (PrimalDualKMeans, SphericalKMeans, OutlierKMeans)
    ]
    million = jittered(X, 10**6, 0.2)
    for n_rows, k in (250_000, 1024), (250_000, 4096), (10**6, 4096):
        rows.append(_measured("PrimalDualKMeans, jittered", PrimalDualKMeans(k), million[:n_rows]))
    yield Details("many_clusters_scale", rows)


STEPS = [beside_trainers, balanced, scale]
