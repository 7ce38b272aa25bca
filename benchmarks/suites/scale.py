"""How default fits grow with the rows, and what a second thread gives."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.data import blobs, clinc150, jittered
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMeans, OutlierKMeans, PrimalDualKMeans, PrimalDualKMedian
from skrobust._typing import Matrix


def growth(name: str, model: Any, X: Matrix) -> dict[str, str]:
    """Fit a quarter of the rows and all of them. The kernels allocate through NumPy."""
    model.set_params(random_state=0, n_jobs=2)
    serial = clone(model).set_params(n_jobs=1)
    tracemalloc.start()
    short, long = (timed(model.fit, rows)[1] for rows in (X[: len(X) // 4], X))
    serial_seconds, peak = timed(serial.fit, X)[1], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    is_same = model.lp_lower_bound_ == serial.lp_lower_bound_ and np.array_equal(
        model.cluster_centers_, serial.cluster_centers_
    )
    return {
        "data": f"{name}, {X.nbytes / 1e6:,.0f} MB",
        "estimator": f"{type(model).__name__}({model.n_clusters})",
        "seconds, a quarter": f"{short:.1f}",
        "seconds, all": f"{long:.1f}",
        "peak MB besides X": f"{peak / 1e6:.0f}",
        "two threads over one": f"{serial_seconds / long:.2f}",
        "same result": "yes" if is_same else "no",
    }


def run(folder: Path) -> Iterator[Table]:
    X, estimators = blobs(1_000_000, 16, 20), [PrimalDualKMeans, OutlierKMeans, LowerBoundedKMeans]
    rows = [growth("blobs × 16", Estimator(20), X) for Estimator in estimators]
    rows.append(growth("blobs × 16", PrimalDualKMedian(20), X))
    X = jittered(clinc150(folder), 1_000_000, 0.2)
    yield Table("scale", [*rows, growth("embeddings × 384", PrimalDualKMeans(1000), X)])
