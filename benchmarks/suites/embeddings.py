"""The other estimators on the embeddings of clinc150 with k = 150, beside their peers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn.cluster import KMeans
from sklearn.metrics.pairwise import cosine_distances

from benchmarks.data import clinc150
from benchmarks.peers import Faiss, fasterpam
from benchmarks.tables import Table, timed
from skrobust import (
    LowerBoundedKMeans,
    OutlierKMeans,
    PenalizedKMeans,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)
from skrobust._typing import Matrix

K = 150


def _row(method: str, cost: float, model: Any, seconds: float) -> dict[str, str]:
    gap = getattr(model, "optimality_gap_", 1.0)
    shown = f"{gap:.1%}" if gap < 1 else ""
    return {"method": method, "cost": f"{cost:.1f}", "gap": shown, "seconds": f"{seconds:.1f}"}


def variants(X: Matrix) -> Table:
    size, rows = len(X) / K, []
    limits = {"min_cluster_size": round(0.85 * size), "max_cluster_size": round(1.15 * size)}
    models = {
        "PrimalDualKMeans": PrimalDualKMeans(K),
        "with max_no_improvement=10": PrimalDualKMeans(K, max_no_improvement=10),
        "OutlierKMeans": OutlierKMeans(K),
        "PenalizedKMeans": PenalizedKMeans(K),
        "LowerBoundedKMeans, sizes within 15% of equal": LowerBoundedKMeans(K, **limits),
    }
    for name, model in models.items():
        seconds = timed(model.set_params(random_state=0).fit, X)[1]
        rows.append(_row(name, model.objective_, model, seconds))
    return Table("embeddings_variants", rows)


def cosine(X: Matrix) -> Table:
    def cost(centers: Matrix) -> float:
        return float(cosine_distances(X.astype(float), centers.astype(float)).min(axis=1).sum())

    models = {
        "SphericalKMeans": SphericalKMeans(K, random_state=0),
        "faiss, spherical": Faiss(K, spherical=True),
        "KMeans, centres normalised": KMeans(K, random_state=0),
        "PrimalDualKMedian": PrimalDualKMedian(K, metric="cosine", random_state=0),
    }
    rows = []
    for name, model in models.items():
        seconds = timed(model.fit, X)[1]
        rows.append(_row(name, cost(model.cluster_centers_), model, seconds))
    distances, matrix_seconds = timed(cosine_distances, X)
    for name, allowed in [("one start", 0.0), ("for as long", seconds - matrix_seconds)]:
        medoids, taken = timed(fasterpam, distances, K, allowed)
        rows.append(_row(f"FasterPAM, {name}", cost(X[medoids]), None, matrix_seconds + taken))
    return Table("embeddings_cosine", rows)


def run(folder: Path) -> Iterator[Table]:
    X = clinc150(folder)
    yield variants(X)
    yield cosine(X)
