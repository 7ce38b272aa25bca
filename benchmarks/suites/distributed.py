"""Fit a Dask array that is larger than the memory of its two workers, and close one of them."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from sklearn.base import clone

from benchmarks.tables import Table, timed
from skrobust import OutlierKMeans, PenalizedKMeans, PrimalDualKMeans
from skrobust._typing import Floats

N_BLOCKS, BLOCK_ROWS, N_FEATURES, N_CLUSTERS = 64, 40_000, 64, 10
WORKER_BYTES = 600e6


def block(block_id: tuple[int, int]) -> Floats:
    """Return blobs with 2% noise. They are made anew for each pass, as if read from a file."""
    centers = np.random.default_rng(0).normal(size=(N_CLUSTERS, N_FEATURES))
    rng = np.random.default_rng([1, block_id[0]])
    X = rng.uniform(-2, 2, (BLOCK_ROWS, N_FEATURES))
    X[::50] *= 3
    return X + centers[rng.integers(N_CLUSTERS, size=BLOCK_ROWS)]


@contextmanager
def two_workers() -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any port for its status
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def fit_and_close_a_worker(client: Client, model: Any, X: da.Array) -> None:
    """Close a worker once it holds costs of the rows, which are then lost with it."""
    with ThreadPoolExecutor(1) as pool:
        fit, nanny = pool.submit(model.fit, X), client.cluster.workers[0]
        while not any("_costs" in str(key) for key in client.has_what()[nanny.worker_address]):
            if fit.done():
                raise RuntimeError("The fit ended before a worker was closed.") from fit.exception()
            time.sleep(0.05)
        client.cluster.sync(nanny.close)
        fit.result()


def run(folder: Path) -> Iterator[Table]:
    chunks = (BLOCK_ROWS,) * N_BLOCKS, (N_FEATURES,)
    X = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0)))
    models = [
        PrimalDualKMeans(N_CLUSTERS, random_state=0),
        PenalizedKMeans(N_CLUSTERS, penalty=200, random_state=0),
        OutlierKMeans(N_CLUSTERS, n_outliers=0.02, random_state=0),
    ]
    runs = []
    with two_workers() as client:
        for position, model in enumerate(models):
            runs.append((position, *timed(clone(model).fit, X), len(client.nthreads())))
        survivor = clone(models[-1])
        seconds = timed(fit_and_close_a_worker, client, survivor, X)[1]
        runs.append((position, survivor, seconds, f"2, then {len(client.nthreads())}"))

    gathered = X.compute(scheduler="synchronous")
    peers = [timed(model.fit, gathered) for model in models]
    rows = []
    for position, ours, seconds, workers in runs:
        peer, peer_seconds = peers[position]
        rows.append(
            {
                "estimator": type(ours).__name__,
                "workers": str(workers),
                "X / their memory": f"{X.nbytes / 1e9:.2f} / {2 * WORKER_BYTES / 1e9:.2f} GB",
                "cost / in memory": f"{ours.objective_ / peer.objective_:.5f}",
                "gap": f"{ours.optimality_gap_:.1%}",
                "gap in memory": f"{peer.optimality_gap_:.1%}",
                "seconds": f"{seconds:.0f}",
                "seconds in memory": f"{peer_seconds:.0f}",
            }
        )
    yield Table("distributed", rows)
