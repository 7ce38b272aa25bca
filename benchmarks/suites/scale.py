"""How default fits grow with the rows, and what a second thread gives."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import ESTIMATORS, blobs
from benchmarks.tables import Table, fastest
from skrobust import PrimalDualKMeans, PrimalDualKMedian
from skrobust._typing import Floats

N_FEATURES, N_CLUSTERS = 16, 20


def megabytes(model: Any, X: Floats) -> float:
    """Return the most memory that a fit holds besides X. The kernels allocate through NumPy."""
    tracemalloc.start()
    try:
        model.fit(X)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth() -> Table:
    small, large = (blobs(n_rows, N_FEATURES, N_CLUSTERS) for n_rows in (100_000, 1_000_000))
    rows = []
    for Estimator in ESTIMATORS:
        model, serial = (Estimator(N_CLUSTERS, random_state=0, n_jobs=n_jobs) for n_jobs in (2, 1))
        few, many = (megabytes(model, X) for X in (small, large))
        short, long = (fastest(model.fit, X, seconds=15) for X in (small, large))
        speed_up = fastest(serial.fit, large, seconds=15) / long
        is_same = model.lp_lower_bound_ == serial.lp_lower_bound_ and np.array_equal(
            model.cluster_centers_, serial.cluster_centers_
        )
        rows.append(
            {
                "estimator": Estimator.__name__,
                "seconds (target ×12)": f"{short:.2f} → {long:.2f} (×{long / short:.1f})",
                "MB (target ×12)": f"{few:.0f} → {many:.0f} (×{many / few:.1f})",
                "two threads (target 1.6)": f"{speed_up:.2f}",
                "same result": "yes" if is_same else "no",
            }
        )
    return Table("scale_growth", rows)


def memory() -> Table:
    cases = [
        (PrimalDualKMeans(50, random_state=0), blobs(1_000_000, 16, 50), "twice X"),
        (PrimalDualKMedian(20, random_state=0), blobs(200_000, 8, 20), "1,000 MB"),
    ]
    rows = [
        {
            "estimator": f"{type(model).__name__}({model.n_clusters})",
            "X": f"{len(X):,} × {X.shape[1]}, {X.nbytes / 1e6:.0f} MB",
            "peak MB besides X": f"{megabytes(model, X):.0f}",
            "target": target,
        }
        for model, X, target in cases
    ]
    return Table("scale_memory", rows)


def run(folder: Path) -> Iterator[Table]:
    yield memory()
    yield growth()
