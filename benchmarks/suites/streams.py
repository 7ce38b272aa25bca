"""Feed real data to `partial_fit` in batches, beside MiniBatchKMeans and the fit in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import MiniBatchKMeans

from benchmarks.data import REAL_SETS
from benchmarks.tables import Table, row_costs, timed
from skrobust import PrimalDualKMeans
from skrobust._typing import Matrix

PROBLEMS = [("Skin", 25), ("donors", 25), ("clinc150", 150)]
BATCH_SIZE, N_SEEDS = 1024, 5


def streamed(model: Any, X: Matrix) -> Any:
    for start in range(0, len(X), BATCH_SIZE):
        model.partial_fit(X[start : start + BATCH_SIZE])
    return model


def one_run(X: Matrix, k: int, seed: int, cost: float) -> list[float]:
    """Return both costs over `cost`, the peer's seconds, our times over those, and the gap."""
    peer, peer_seconds = timed(streamed, MiniBatchKMeans(k, random_state=seed), X)
    seconds = timed(streamed, PrimalDualKMeans(k, bound=None, random_state=seed), X)[1]
    ours, with_bound = timed(streamed, PrimalDualKMeans(k, random_state=seed), X)
    costs = [row_costs(X, model.cluster_centers_).sum() / cost for model in (ours, peer)]
    times = [peer_seconds, seconds / peer_seconds, with_bound / peer_seconds]
    return [*costs, *times, ours.optimality_gap_]


def median_and_worst(values: np.ndarray, form: str) -> str:
    return f"{np.median(values):{form}} ({values.max():{form}})"


def run(folder: Path) -> Iterator[Table]:
    costs, times = [], []
    for name, k in PROBLEMS:
        X = REAL_SETS[name][0](folder)
        whole = PrimalDualKMeans(k, random_state=0).fit(X)
        orders = {
            "shuffled": np.random.default_rng(0).permutation(len(X)),
            "sorted": np.argsort(X[:, X.std(axis=0).argmax()], kind="stable"),
        }
        for order, rows in orders.items():
            runs = [one_run(X[rows], k, seed, whole.objective_) for seed in range(N_SEEDS)]
            ours, peer, peer_seconds, plain, with_bound, gaps = np.transpose(runs)
            case = {"data": name, "k": str(k), "order": order}
            costs.append(
                {
                    **case,
                    "cost": median_and_worst(ours, ".3f"),
                    "cost, MiniBatchKMeans": median_and_worst(peer, ".3f"),
                    "gap": median_and_worst(gaps, ".0%"),
                    "gap of fit": f"{whole.optimality_gap_:.0%}",
                }
            )
            times.append(
                {
                    **case,
                    "seconds, MiniBatchKMeans": f"{np.median(peer_seconds):.2f}",
                    "times that, no bound": median_and_worst(plain, ".1f"),
                    "times that, with the bound": median_and_worst(with_bound, ".1f"),
                }
            )
    yield Table("streams_cost", costs)
    yield Table("streams_time", times)
