"""Mixed tables: KPrototypes beside kmodes, and Gower's distance beside gower with FasterPAM.

Neither peer takes missing cells or uses threads, so all methods get complete rows and one thread.
"""

from collections.abc import Iterator
from pathlib import Path

import gower
import kmedoids
import numpy as np
import pandas as pd
from kmodes import kprototypes
from threadpoolctl import threadpool_limits

from benchmarks.data import mixed
from benchmarks.tables import Table, fitted, shape, timed
from skrobust import KPrototypes, PrimalDualKMedian

N_STARTS = 2

# The peer, our cost over its own, our gap, our seconds and its seconds.
Result = tuple[str, float, float, float, float]


def against_kmodes(X: pd.DataFrame, k: int) -> Result:
    """Compare on the same cost: standardised numbers, and 1 for a category that differs."""
    numbers, names = X.select_dtypes("number"), X.select_dtypes(exclude="number")
    means, scales = numbers.mean().to_numpy(), numbers.std(ddof=0).to_numpy()
    Z, names, width = (numbers.to_numpy() - means) / scales, names.to_numpy(), len(means)

    def cost(centers: np.ndarray) -> float:
        squares = np.square(Z[:, None] - centers[:, :width].astype(float)).sum(axis=2)
        return (squares + (names[:, None] != centers[:, width:]).sum(axis=2)).min(axis=1).sum()

    peer = kprototypes.KPrototypes(k, gamma=1.0, n_init=N_STARTS, random_state=0)
    categorical = list(range(width, X.shape[1]))
    peer_seconds = timed(peer.fit, np.hstack([Z, names]), categorical=categorical)[1]
    model, seconds = fitted(KPrototypes(k, gamma=1.0, n_jobs=1), X)
    centers = model.cluster_centers_[:, np.argsort(~X.columns.isin(numbers.columns), kind="stable")]
    centers[:, :width] = (centers[:, :width] - means) / scales
    ratio = cost(centers) / cost(peer.cluster_centroids_)
    return f"kmodes, {N_STARTS} starts", ratio, model.optimality_gap_, seconds, peer_seconds


def against_fasterpam(X: pd.DataFrame, k: int) -> Result:
    """Compare on gower's own table of distances."""
    is_text = ~X.columns.isin(X.select_dtypes("number").columns)
    table, table_seconds = timed(gower.gower_matrix, X.to_numpy(object), cat_features=is_text)
    peer, peer_seconds = timed(kmedoids.fasterpam, table, k, random_state=0, n_cpu=1)
    model, seconds = fitted(PrimalDualKMedian(k, metric="gower", n_jobs=1), X)
    ours, theirs = (
        table[medoids].min(axis=0).sum(dtype=float)
        for medoids in (model.medoid_indices_, peer.medoids)
    )
    peer_seconds += table_seconds
    return "gower, FasterPAM", ours / theirs, model.optimality_gap_, seconds, peer_seconds


def beside_peers(folder: Path) -> Iterator[Table]:
    rows = []
    for compare, name, k in [
        (against_kmodes, "credit", 3),
        (against_kmodes, "credit", 8),
        (against_kmodes, "adult", 8),
        (against_fasterpam, "credit", 8),
    ]:
        X = mixed(folder, name).dropna()
        with threadpool_limits(1):
            peer, cost, gap, seconds, peer_seconds = compare(X, k)
        rows.append({
            "data": f"{name}, {shape(X)}, k={k}",
            "peer": peer,
            "cost / peer's": f"{cost:.3f}",
            "gap": f"{gap:.1%}",
            "seconds": f"{seconds:.1f}",
            "peer's seconds": f"{peer_seconds:.0f}",
        })  # fmt: skip
    yield Table("mixed", rows)


STEPS = [beside_peers]
