"""Fit Dask arrays on two worker processes, beside the fit in memory and dask-ml's KMeans."""

from collections.abc import Iterator
from pathlib import Path

import dask.array as da
import numpy as np
from dask_ml.cluster import KMeans
from distributed import Client, LocalCluster, wait

from benchmarks.data import real
from benchmarks.suites.streams import sorted_rows
from benchmarks.tables import Table, fitted, row_costs
from skrobust import OutlierKMeans, PrimalDualKMeans, PrimalDualKMedian, SphericalKMeans
from skrobust._typing import Matrix

N_BLOCKS = 10
CASES = [
    ("donors", PrimalDualKMeans(25)),
    ("donors", OutlierKMeans(25)),
    ("donors", PrimalDualKMedian(20)),
    ("clinc150", SphericalKMeans(20)),
]


def on_workers(client: Client, X: Matrix) -> da.Array:
    blocks = np.array_split(X, N_BLOCKS)
    pairs = zip(client.scatter(blocks, hash=False), blocks, strict=True)
    lazy = da.concatenate([da.from_delayed(sent, own.shape, own.dtype) for sent, own in pairs])
    wait(lazy := lazy.persist())
    return lazy


def compared(client: Client, folder: Path) -> Iterator[dict[str, str]]:
    for model in PrimalDualKMeans(2), KMeans(2, max_iter=2):  # the workers import and compile
        fitted(model, on_workers(client, np.eye(400)))
    for name, model in CASES:
        X = real(folder, name)
        whole, whole_seconds = fitted(model, X)
        ours, seconds = fitted(model, on_workers(client, sorted_rows(X)))
        row = {
            "estimator": f"{type(model).__name__}({model.n_clusters})",
            "data": name,
            "cost": f"{ours.objective_ / whole.objective_:.2f}",
            "gap": f"{ours.optimality_gap_:.0%}",
            "gap in memory": f"{whole.optimality_gap_:.0%}",
            "seconds": f"{seconds:.1f}",
            "seconds in memory": f"{whole_seconds:.1f}",
        }
        yield row
        if type(model) is PrimalDualKMeans:
            peer, seconds = fitted(KMeans(model.n_clusters), on_workers(client, sorted_rows(X)))
            yield dict.fromkeys(row, "") | {
                "estimator": f"dask-ml's KMeans({model.n_clusters})",
                "data": name,
                "cost": f"{row_costs(X, peer.cluster_centers_).sum() / whole.objective_:.2f}",
                "seconds": f"{seconds:.1f}",
            }


def on_two_workers(folder: Path) -> Iterator[Table]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any port for its status
        ) as cluster,
        Client(cluster) as client,
    ):
        yield Table("dask_arrays", list(compared(client, folder)))


STEPS = [on_two_workers]
