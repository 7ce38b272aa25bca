"""Feed real data to `partial_fit` in batches, beside MiniBatchKMeans and the fit in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import MiniBatchKMeans

from benchmarks.data import real, sample
from benchmarks.tables import Table, fitted, row_costs, timed
from skrobust import PrimalDualKMeans
from skrobust._typing import Matrix

PROBLEMS = [("Skin", 25), ("donors", 25), ("clinc150", 150)]
BATCH_SIZE, N_SEEDS = 1024, 3


def streamed(model: Any, X: Matrix) -> Any:
    for start in range(0, len(X), BATCH_SIZE):
        model.partial_fit(X[start : start + BATCH_SIZE])
    return model


def sorted_rows(X: Matrix) -> Matrix:
    """Sort by the widest column, so that no batch or block is like the whole."""
    return X[np.argsort(X[:, X.std(axis=0).argmax()], kind="stable")]


def one_run(X: Matrix, k: int, seed: int, cost: float) -> list[float]:
    """Return both costs over `cost`, the gap, and our two times over the peer's."""
    peer, peer_seconds = timed(streamed, MiniBatchKMeans(k, random_state=seed), X)
    search = timed(streamed, PrimalDualKMeans(k, bound=None, random_state=seed), X)[1]
    ours, seconds = timed(streamed, PrimalDualKMeans(k, random_state=seed), X)
    costs = [row_costs(X, model.cluster_centers_).sum() / cost for model in (ours, peer)]
    return [*costs, ours.optimality_gap_, seconds / peer_seconds, search / peer_seconds]


def beside_mini_batches(folder: Path) -> Iterator[Table]:
    rows = []
    for name, k in PROBLEMS:
        X = real(folder, name)
        whole = fitted(PrimalDualKMeans(k), X)[0]
        for order, own in ("shuffled", sample(X)), ("sorted", sorted_rows(X)):
            runs = [one_run(own, k, seed, whole.objective_) for seed in range(N_SEEDS)]
            cost, peer_cost, gap, time, search = np.median(runs, axis=0)
            rows.append({
                "data": f"{name}, k={k}, {order}",
                "cost": f"{cost:.3f}",
                "peer's cost": f"{peer_cost:.3f}",
                "gap": f"{gap:.0%}",
                "gap of fit": f"{whole.optimality_gap_:.0%}",
                "time": f"{time:.1f}",
                "time, bound=None": f"{search:.1f}",
            })  # fmt: skip
    yield Table("streams", rows)


STEPS = [beside_mini_batches]
