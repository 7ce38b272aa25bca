"""Fit Dask arrays on two worker processes, beside the fit in memory and dask-ml's KMeans."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait
from sklearn.base import clone
from sklearn.datasets import load_sample_image

from benchmarks.data import REAL_SETS
from benchmarks.tables import Table, row_costs, timed
from skrobust import OutlierKMeans, PrimalDualKMeans, PrimalDualKMedian, SphericalKMeans
from skrobust._typing import Floats, Matrix

N_BLOCKS = 10
IN_ANY_ORDER = [
    ("donors", PrimalDualKMeans(25)),
    ("donors", OutlierKMeans(25)),
    ("donors", PrimalDualKMedian(20)),
    ("pendigit", PrimalDualKMedian(25)),
    ("clinc150", SphericalKMeans(20)),
]
BESIDE_DASK_ML = [("donors", 25), ("campaign", 25)]
# The large array has a block for every so many lines of each of eight pictures.
# It takes 5 GB, so that an eighth of it leaves a worker room beside the libraries that it imports.
BLOCK_LINES, SIDE = 11, 10


@contextmanager
def two_workers(memory_limit: float) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any port for its status
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def on_workers(client: Client, X: Matrix) -> da.Array:
    blocks = np.array_split(X, N_BLOCKS)
    pairs = zip(client.scatter(blocks, hash=False), blocks, strict=True)
    lazy = da.concatenate([da.from_delayed(sent, own.shape, own.dtype) for sent, own in pairs])
    wait(lazy := lazy.persist())
    return lazy


def compared(runs: list[tuple[Any, float]], peer: Any, peer_seconds: float) -> dict[str, str]:
    def median_and_worst(values: list[float], form: str) -> str:
        worst = f" ({max(values):{form}})" if len(values) > 1 else ""
        return f"{np.median(values):{form}}{worst}"

    costs = [ours.objective_ / peer.objective_ for ours, _ in runs]
    return {
        "cost / in memory": median_and_worst(costs, ".4f"),
        "gap": median_and_worst([ours.optimality_gap_ for ours, _ in runs], ".1%"),
        "gap in memory": f"{peer.optimality_gap_:.1%}",
        "seconds": median_and_worst([seconds for _, seconds in runs], ".1f"),
        "seconds in memory": f"{peer_seconds:.1f}",
    }


def fitted(model: Any, X: Any) -> tuple[Any, float]:
    return timed(clone(model).set_params(random_state=0).fit, X)


def in_any_order(client: Client, folder: Path) -> Iterator[dict[str, str]]:
    for name, model in IN_ANY_ORDER:
        X = REAL_SETS[name][0](folder)
        peer = fitted(model, X)
        orders = [
            np.random.default_rng(0).permutation(len(X)),
            np.argsort(X[:, X.std(axis=0).argmax()], kind="stable"),
            np.argsort(peer[0].labels_, kind="stable"),
        ]
        runs = [fitted(model, on_workers(client, X[rows])) for rows in orders]
        estimator = f"{type(model).__name__}({model.n_clusters})"
        yield {"data": name, "estimator": estimator, **compared(runs, *peer)}


def beside_dask_ml(client: Client, folder: Path) -> Iterator[dict[str, str]]:
    # The workers import this module too, and those with little memory have no room for the peer.
    from dask_ml.cluster import KMeans

    fitted(KMeans(2, max_iter=2), on_workers(client, np.eye(100)))  # which compiles its loops
    for name, k in BESIDE_DASK_ML:
        X = REAL_SETS[name][0](folder)
        lazy = on_workers(client, X)
        (ours, seconds), (peer, peer_seconds) = (
            fitted(kind(k), lazy) for kind in (PrimalDualKMeans, KMeans)
        )
        cost, peer_cost = (row_costs(X, fit.cluster_centers_).sum() for fit in (ours, peer))
        yield {
            "data": name,
            "k": str(k),
            "cost / dask-ml": f"{cost / peer_cost:.3f}",
            "seconds, with the bound": f"{seconds:.1f}",
            "seconds, dask-ml": f"{peer_seconds:.1f}",
        }


@cache
def pictures() -> list[np.ndarray]:
    """Return scikit-learn's two photographs, each mirrored in four ways."""
    images = [load_sample_image(name) for name in ("china.jpg", "flower.jpg")]
    return [image[::down, ::right] for image in images for down in (1, -1) for right in (1, -1)]


def patches(block_id: tuple[int, int]) -> Floats:
    """Return the patches at every pixel of some lines. They are cut anew for each pass."""
    picture, strip = divmod(block_id[0], (len(pictures()[0]) - SIDE + 1) // BLOCK_LINES)
    lines = pictures()[picture][strip * BLOCK_LINES :][: BLOCK_LINES + SIDE - 1] / 255
    windows = np.lib.stride_tricks.sliding_window_view(lines, (SIDE, SIDE, 3))
    return windows.reshape(-1, SIDE * SIDE * 3)


def all_patches() -> da.Array:
    n_blocks = len(pictures()) * ((len(pictures()[0]) - SIDE + 1) // BLOCK_LINES)
    n_rows, n_columns = patches((0, 0)).shape
    return da.map_blocks(
        patches, chunks=((n_rows,) * n_blocks, (n_columns,)), meta=np.empty((0, 0))
    )


def beyond_memory() -> dict[str, str]:
    X, model = all_patches(), PrimalDualKMeans(10)
    with two_workers(limit := X.nbytes // 8):
        ours = fitted(model, X)
    return {
        "rows": f"{X.shape[0]:,} of {X.shape[1]}",
        "X / workers' memory": f"{X.nbytes / 1e9:.2f} / {2 * limit / 1e9:.2f} GB",
        **compared([ours], *fitted(model, X.compute(scheduler="synchronous"))),
    }


def run(folder: Path) -> Iterator[Table]:
    with two_workers(2e9) as client:
        fitted(PrimalDualKMeans(2), on_workers(client, np.eye(400)))  # the workers import skrobust
        yield Table("distributed", list(in_any_order(client, folder)))
        yield Table("distributed_peer", list(beside_dask_ml(client, folder)))
    yield Table("distributed_large", [beyond_memory()])
