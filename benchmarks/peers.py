"""Peers whose interface is not scikit-learn's. Each fit also labels all rows, as ours do."""

import itertools
import time
from typing import Self

import faiss
import kmedoids
import numpy as np
from superkmeans import SuperKMeans

from skrobust._typing import Indices, Matrix


class Faiss:
    """faiss' k-means. By default it trains on at most 256 rows for each centre."""

    def __init__(self, n_clusters: int) -> None:
        self.n_clusters = n_clusters

    def fit(self, X: Matrix) -> Self:
        rows = np.ascontiguousarray(X, dtype=np.float32)
        model = faiss.Kmeans(X.shape[1], self.n_clusters, min_points_per_centroid=1)
        model.train(rows)
        self.cluster_centers_, self.labels_ = model.centroids, model.assign(rows)[1]
        return self


class Super:
    """superkmeans with its defaults, which train on a sample."""

    def __init__(self, n_clusters: int) -> None:
        self.n_clusters = n_clusters

    def fit(self, X: Matrix) -> Self:
        rows = np.ascontiguousarray(X, dtype=np.float32)
        model = SuperKMeans(self.n_clusters, X.shape[1])
        self.cluster_centers_ = model.train(rows)
        self.labels_ = model.assign(rows, self.cluster_centers_)
        return self


def fasterpam(distances: Matrix, k: int, seconds: float) -> Indices:
    """Return the best medoids of FasterPAM, which starts again until the seconds have passed."""
    end, results = time.perf_counter() + seconds, []
    for seed in itertools.count():
        results.append(kmedoids.fasterpam(distances, k, random_state=seed))
        if time.perf_counter() >= end:
            break
    return min(results, key=lambda result: result.loss).medoids
