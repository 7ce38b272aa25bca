"""Many small tables, as in a `groupby`, and a stream of small batches."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.cluster import KMeans, MiniBatchKMeans

from benchmarks.data import real, sample
from benchmarks.tables import Details, Table, row_costs, timed
from skrobust import PrimalDualKMeans

N_TABLES, BATCH_ROWS = 200, 1024


def groups(folder: Path) -> Iterator[Table]:
    X, rng = real(folder, "pendigit"), np.random.default_rng(0)
    shapes = zip(rng.integers(50, 501, N_TABLES), rng.integers(2, 9, N_TABLES), strict=True)
    tables = [X[rng.choice(len(X), n_rows, replace=False), :width] for n_rows, width in shapes]
    models = {
        "KMeans": KMeans(4, random_state=0),
        "KMeans(n_init=10)": KMeans(4, n_init=10, random_state=0),
        "bound=None": PrimalDualKMeans(4, bound=None, random_state=0),
        "skrobust": PrimalDualKMeans(4, random_state=0),
    }
    rows, costs = [], []
    for name, model in models.items():
        fits, seconds = zip(*(timed(clone(model).fit, table) for table in tables), strict=True)
        costs.append(np.array([fit.inertia_ for fit in fits]))
        gap = np.median([getattr(fit, "optimality_gap_", 1.0) for fit in fits])
        rows.append({
            "method": name,
            "mean cost": f"{np.mean(costs[-1] / costs[0]):.4f}",
            "median gap": f"{gap:.2%}" if gap < 1 else "",
            "milliseconds a fit": f"{1000 * np.mean(seconds):.1f}",
        })  # fmt: skip
    yield Table("small_fits", rows)


def batches(folder: Path) -> Iterator[Table]:
    X = sample(real(folder, "donors"))
    pieces = np.array_split(X, len(X) // BATCH_ROWS)
    models: dict[str, Any] = {
        "MiniBatchKMeans": MiniBatchKMeans(25, random_state=0),
        "bound=None": PrimalDualKMeans(25, bound=None, random_state=0),
        "skrobust": PrimalDualKMeans(25, random_state=0),
    }
    rows, costs = [], []
    for name, model in models.items():
        seconds = [timed(model.partial_fit, piece)[1] for piece in pieces]
        costs.append(row_costs(X, model.cluster_centers_).sum())
        rows.append({
            "method": name,
            "cost": f"{costs[-1] / costs[0]:.4f}",
            "milliseconds a batch": f"{1000 * np.mean(seconds):.2f}",
            "in the median": f"{1000 * np.median(seconds):.2f}",
        })  # fmt: skip
    yield Details("small_fits_batches", rows)


STEPS = [groups, batches]
