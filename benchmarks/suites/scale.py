"""How default fits grow with the rows, and what a second thread gives."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.data import blobs, clinc150, jittered
from benchmarks.tables import Table, timed
from skrobust import OutlierKMeans, PrimalDualKMeans, PrimalDualKMedian
from skrobust._typing import Matrix


def traced(model: Any, X: Matrix) -> tuple[float, str]:
    """Return the seconds of a fit, and its peak in MB. The kernels allocate through NumPy."""
    tracemalloc.start()
    try:
        return timed(model.fit, X)[1], f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"
    finally:
        tracemalloc.stop()


def growth(name: str, model: Any, X: Matrix) -> dict[str, str]:
    """Compare a fit with that of a quarter of the rows, and with that on one thread."""
    seconds, peak = traced(model.set_params(random_state=0, n_jobs=2), X)
    serial = clone(model).set_params(n_jobs=1)
    row = {
        "data": f"{name}, {X.nbytes / 1e6:,.0f} MB",
        "estimator": f"{type(model).__name__}({model.n_clusters})",
        "peak MB besides X": peak,
        "seconds": f"{seconds:.1f}",
        "on a quarter": f"{traced(clone(model), X[: len(X) // 4])[0]:.1f}",
        "on one thread": f"{traced(serial, X)[0]:.1f}",
    }
    is_same = model.lp_lower_bound_ == serial.lp_lower_bound_ and np.array_equal(
        model.cluster_centers_, serial.cluster_centers_
    )
    return row | {"same result": "yes" if is_same else "no"}


def run(folder: Path) -> Iterator[Table]:
    X, estimators = blobs(1_000_000, 16, 20), [PrimalDualKMeans, OutlierKMeans, PrimalDualKMedian]
    rows = [growth("blobs × 16", Estimator(20), X) for Estimator in estimators]
    X = jittered(clinc150(folder), 1_000_000, 0.2)
    yield Table("scale", [*rows, growth("embeddings × 384", PrimalDualKMeans(100), X)])
