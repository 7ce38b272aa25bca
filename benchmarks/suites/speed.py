"""Cost and time on real data, beside KMeans and the other peers."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import kmeans1d
import numpy as np
from bkmeans import BKMeans
from scipy.sparse import issparse
from sklearn.cluster import KMeans, MiniBatchKMeans

from benchmarks.data import china, clinc150, real_sets
from benchmarks.peers import Faiss, Super
from benchmarks.tables import Details, PictureData, Table, row_costs, shape, timed
from skrobust import PrimalDualKMeans
from skrobust._typing import Floats, Matrix

DEFAULT, UNBOUNDED, HASTY = "skrobust", "bound=None", "bound=None, max_no_improvement=0"
ONE, TEN = "KMeans", "KMeans, best of ten"
N_SEEDS = 3
# Centres. With more, bkmeans and ten runs of KMeans would add many minutes to the suite.
MAX_SLOW_CENTERS = 150


class Run(NamedTuple):
    cost: float
    seconds: float
    gap: float = 1.0


def measure(model: Any, X: Matrix) -> Run:
    seconds = timed(model.fit, X)[1]
    cost = row_costs(X, model.cluster_centers_).sum()
    return Run(cost, seconds, getattr(model, "optimality_gap_", 1.0))


def median(runs: list[Run]) -> Run:
    return Run(*np.median(runs, axis=0))


def compare(X: Matrix, k: int) -> dict[str, Run]:
    restarts, defaults = [], []
    for seed in range(N_SEEDS):  # in turns, so that a slow spell of the machine meets both alike
        restarts.append(measure(KMeans(k, random_state=seed), X))
        defaults.append(measure(PrimalDualKMeans(k, random_state=seed), X))
    quick = {"bound": None, "random_state": 0}
    runs = {
        DEFAULT: median(defaults),
        UNBOUNDED: measure(PrimalDualKMeans(k, **quick), X),
        HASTY: measure(PrimalDualKMeans(k, max_no_improvement=0, **quick), X),
    }
    if k <= MAX_SLOW_CENTERS:
        restarts += [measure(KMeans(k, random_state=seed), X) for seed in range(N_SEEDS, 10)]
        runs[TEN] = Run(min(restarts).cost, sum(run.seconds for run in restarts))
    runs[ONE] = median(restarts)
    peers = {"MiniBatchKMeans": MiniBatchKMeans(k, random_state=0)}
    if not issparse(X):  # the others need dense rows
        if k <= MAX_SLOW_CENTERS:
            peers["bkmeans"] = BKMeans(n_clusters=k, random_state=0)
        peers |= {"faiss": Faiss(k), "SuperKMeans": Super(k)}
    return runs | {name: measure(model, X) for name, model in peers.items()}


def summary(method: str, shares: list[Floats]) -> dict[str, str]:
    costs, times = np.transpose(shares)
    return {
        "method": method,
        "problems": str(len(shares)),
        "median cost": f"{np.median(costs):.3f}",
        "worst cost": f"{costs.max():.3f}",
        "median time": f"{np.median(times):.2f}",
        "worst time": f"{times.max():.2f}",
    }


def beside_kmeans(folder: Path) -> Iterator[Table]:
    problems, everyone, by_method = [], [], defaultdict(list)
    for name, X, k in real_sets(folder):
        runs, label = compare(X, k), f"{name}, k={k}"
        shares = {method: np.divide(run[:2], runs[ONE][:2]) for method, run in runs.items()}
        for method, (cost, time) in shares.items():
            by_method[method].append((cost, time))
            cells = {"method": method, "cost": f"{cost:.4f}", "time": f"{time:.3f}"}
            everyone.append({"data": label} | cells)
        problems.append({
            "data": label,
            "shape": shape(X),
            "cost": f"{shares[DEFAULT][0]:.3f}",
            "gap": f"{runs[DEFAULT].gap:.1%}",
            "time": f"{shares[DEFAULT][1]:.2f}",
            "time, bound=None": f"{shares[UNBOUNDED][1]:.2f}",
            "KMeans' seconds": f"{runs[ONE].seconds:.2f}",
        })  # fmt: skip
        print(*problems[-1].values(), sep="  ", flush=True)
    del by_method[ONE]
    yield Table("speed_summary", [summary(method, own) for method, own in by_method.items()])
    yield Table("speed", problems)
    yield PictureData("speed_peers", everyone)


def one_column(folder: Path) -> Iterator[Table]:
    """Compare with kmeans1d, which is exact too, and has one thread."""
    brightness, rows = china() @ [0.299, 0.587, 0.114], []
    entries = clinc150(folder).ravel()[:1_000_000].astype(np.float64)
    for name, values, k in ("entries of clinc150", entries, 16), ("brightness", brightness, 128):
        X = values[:, None]
        ours = measure(PrimalDualKMeans(k, n_jobs=1), X)
        exact, seconds = timed(kmeans1d.cluster, values, k)
        rows.append({
            "data": f"{name}, {shape(X)}, k={k}",
            "cost / kmeans1d's": f"{ours.cost / row_costs(X, np.c_[exact.centroids]).sum():.6f}",
            "gap": f"{ours.gap:.0e}",
            "seconds": f"{ours.seconds:.2f}",
            "kmeans1d's seconds": f"{seconds:.2f}",
        })  # fmt: skip
    yield Details("speed_one_column", rows)


STEPS = [beside_kmeans, one_column]
