"""Each paper's method on large tables: cost over the default search's, factor, time and memory."""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn.base import clone

import skrobust
from benchmarks.data import REAL_SETS
from benchmarks.tables import Table
from skrobust._typing import Matrix

DATA, N_CLUSTERS = ("donors", "Skin", "usa13509", "clinc150"), 20

PRIMAL_DUAL, SWAPS = {"algorithm": "primal-dual"}, {"algorithm": "local-search"}
# An estimator, and for each method its name and its parameters.
CASES: dict[str, dict[str, dict[str, Any]]] = {
    "PrimalDualKMeans": {"Ahmadian": PRIMAL_DUAL, "init": {"init": "primal-dual"}},
    "PrimalDualKMedian": {"Ahmadian": PRIMAL_DUAL, "init": {"init": "primal-dual"}},
    "PenalizedKMeans": {"Ren": PRIMAL_DUAL, "Wang 1": SWAPS},
    "PenalizedKMedian": {"Ren": PRIMAL_DUAL, "Wang 1": SWAPS},
    "OutlierKMeans": {"Wang 2": {**SWAPS, "epsilon": 0.5}},
    "OutlierKMedian": {"Wang 2": {**SWAPS, "epsilon": 0.5}},
    "BicriteriaKMeans": {
        "lp-rounding": {"algorithm": "lp-rounding"},
        "pipage": {"algorithm": "pipage"},
    },
    "LowerBoundedKMedian": {"Wu": {"algorithm": "reduction"}},
}


def run(folder: Path) -> Iterator[Table]:
    data = {name: REAL_SETS[name][0](folder) for name in DATA}
    results = {
        (estimator, method, name): cells
        for name, X in data.items()
        for estimator in CASES
        for method, cells in measure(estimator, X)
    }
    for table, headings in ("papers", ["cost", "factor"]), ("papers-effort", ["seconds", "memory"]):
        rows = [
            {"Estimator": estimator, "Method": method}
            | {
                f"{name}: {heading}": results[estimator, method, name][heading]
                for name in DATA
                for heading in headings
            }
            for estimator, methods in CASES.items()
            for method in methods
        ]
        yield Table(table, rows)


def measure(estimator: str, X: Matrix) -> Iterator[tuple[str, dict[str, str]]]:
    """Compare each method's whole fit, bound included, with the default one."""
    default = getattr(skrobust, estimator)(N_CLUSTERS, random_state=0)
    if estimator == "LowerBoundedKMedian":
        default.set_params(min_cluster_size=len(X) // (2 * N_CLUSTERS))
    _, memory = _fit(default, X)
    for method, params in CASES[estimator].items():
        model, reference = clone(default).set_params(**params), default
        seconds, peak = _fit(model, X)
        if "epsilon" in params:  # the default search may drop as many rows
            n_outliers = int(model.outlier_mask_.sum())
            reference = clone(default).set_params(n_outliers=n_outliers, bound=None).fit(X)
        cells = {
            "cost": f"{model.objective_ / reference.objective_:.3f}",
            "factor": f"{model.approximation_factor_:.1f}",
            "seconds": f"{seconds:.1f}",
            "memory": f"{peak / memory:.1f}",
        }
        yield method, cells


def _fit(model: Any, X: Matrix) -> tuple[float, int]:
    """Return the processor time of a fit, and the most memory that it held, with X."""
    tracemalloc.start()
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With epsilon|Number of distinct clusters")
        model.fit(X)
    seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak + X.nbytes
