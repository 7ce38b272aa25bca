"""Cost and time on real data, beside KMeans and the other peers."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bkmeans import BKMeans
from scipy.sparse import issparse
from sklearn.cluster import KMeans, MiniBatchKMeans

from benchmarks.data import real_sets
from benchmarks.peers import Faiss, Super
from benchmarks.tables import PictureData, Table, row_costs, timed
from skrobust import PrimalDualKMeans
from skrobust._typing import Floats, Matrix

DEFAULT, UNBOUNDED, HASTY = "skrobust", "bound=None", "bound=None, max_no_improvement=0"
ONE, TEN, FAISS = "KMeans", "KMeans, best of ten", "faiss, all rows"
# Centres. With more, bkmeans would add many minutes to the suite.
MAX_BREATHING = 500


class Run(NamedTuple):
    cost: float
    seconds: float


def measure(model: Any, X: Matrix) -> Run:
    seconds = timed(model.fit, X)[1]
    return Run(row_costs(X, model.cluster_centers_).sum(), seconds)


def median(runs: list[Run]) -> Run:
    return Run(*np.median(runs, axis=0))


def peers(X: Matrix, k: int) -> dict[str, Any]:
    models = {"MiniBatchKMeans": MiniBatchKMeans(k, random_state=0)}
    if issparse(X):  # the others need dense rows
        return models
    if k <= MAX_BREATHING:
        models["bkmeans"] = BKMeans(n_clusters=k, random_state=0)
    return models | {
        "faiss": Faiss(k),
        FAISS: Faiss(k, max_points_per_centroid=Faiss.ALL_ROWS),
        "superkmeans": Super(k),
    }


def compare(X: Matrix, k: int) -> tuple[dict[str, Run], float]:
    """Return each method's cost and time, and the highest cost of three default fits."""
    restarts, defaults = [], []
    for seed in range(10):  # in turns, so that a slow spell of the machine meets both alike
        restarts.append(measure(KMeans(k, random_state=seed), X))
        if seed % 4 == 0:
            defaults.append(measure(PrimalDualKMeans(k, random_state=len(defaults)), X))
    quick = {"bound": None, "random_state": 0}
    runs = {
        DEFAULT: median(defaults),
        UNBOUNDED: measure(PrimalDualKMeans(k, **quick), X),
        HASTY: measure(PrimalDualKMeans(k, max_no_improvement=0, **quick), X),
        ONE: median(restarts),
        TEN: Run(min(restarts).cost, sum(run.seconds for run in restarts)),
    }
    runs |= {name: measure(model, X) for name, model in peers(X, k).items()}
    return runs, max(defaults).cost


def run(folder: Path) -> Iterator[Table]:
    main, everyone, by_method = [], [], defaultdict(list)
    for name, X, k in real_sets(folder):
        runs, worst = compare(X, k)
        label, unit = {"data": f"{name}, k={k}"}, Run(runs[TEN].cost, runs[ONE].seconds)
        shares = {method: np.divide(found, unit) for method, found in runs.items()}
        everyone += [
            {**label, "method": method, "cost": f"{cost:.4f}", "time": f"{time:.3f}"}
            for method, (cost, time) in shares.items()
        ]
        for method, share in shares.items():
            by_method[method].append(share)
        cost, time = shares[DEFAULT]
        ratios = cost, worst / unit.cost, shares[ONE][0], time, shares[UNBOUNDED][1]
        sizes = f"{X.shape[0]:,} × {X.shape[1]:,}", f"{unit.seconds:.2f}"
        main.append(_row(label["data"], sizes[0], *ratios, sizes[1]))
        print(*main[-1].values(), sep="  ", flush=True)
    yield Table("speed_summary", [_summary(name, found) for name, found in by_method.items()])
    yield Table("speed", main)
    yield PictureData("speed_peers", everyone)


def _summary(method: str, shares: list[Floats]) -> dict[str, str]:
    costs, times = np.transpose(shares)
    return {
        "method": method,
        "problems": str(len(shares)),
        "median cost": f"{np.median(costs):.4f}",
        "worst cost": f"{costs.max():.4f}",
        "median time": f"{np.median(times):.2f}",
        "worst time": f"{times.max():.2f}",
    }


def _row(name: str, shape: str, *figures: Any) -> dict[str, str]:
    cost, worst, of_kmeans, time, unbounded, seconds = figures
    return {
        "data": name,
        "shape": shape,
        "cost": f"{cost:.4f}",
        "worst cost": f"{worst:.4f}",
        "KMeans' cost": f"{of_kmeans:.4f}",
        "time": f"{time:.2f}",
        "time without bound": f"{unbounded:.2f}",
        "KMeans, seconds": seconds,
    }
