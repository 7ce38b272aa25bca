"""Each paper's method on large tables: its cost over the default search's, its factor and time."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

import skrobust
from benchmarks.data import real
from benchmarks.tables import Table, fitted, median_and_worst
from skrobust._typing import Matrix

DATA, N_CLUSTERS = ("donors", "Skin", "usa13509", "clinc150"), 20

PRIMAL_DUAL, SWAPS = {"algorithm": "primal-dual"}, {"algorithm": "local-search"}
# For each estimator, the names of its methods and their parameters.
CASES: dict[str, dict[str, dict[str, Any]]] = {
    "PrimalDualKMeans": {"Ahmadian et al.": PRIMAL_DUAL},
    "PrimalDualKMedian": {"Ahmadian et al.": PRIMAL_DUAL},
    "PenalizedKMeans": {"Ren et al.": PRIMAL_DUAL, "Wang et al.": SWAPS},
    "OutlierKMeans": {"Wang et al.": {**SWAPS, "epsilon": 0.5}},
    "BicriteriaKMeans": {"Makarychev et al.": {"algorithm": "lp-rounding"}},
    "LowerBoundedKMedian": {"Wu et al.": {"algorithm": "reduction"}},
}


def measure(estimator: str, params: dict[str, Any], X: Matrix) -> tuple[float, float, float]:
    default = getattr(skrobust, estimator)(N_CLUSTERS, bound=None)
    if estimator == "LowerBoundedKMedian":
        default.set_params(min_cluster_size=len(X) // (2 * N_CLUSTERS))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With epsilon|Number of distinct clusters")
        model, seconds = fitted(clone(default).set_params(bound="auto", **params), X)
        if "epsilon" in params:  # the default search may drop as many rows
            default.set_params(n_outliers=int(model.outlier_mask_.sum()))
        cost = model.objective_ / fitted(default, X)[0].objective_
    return cost, model.approximation_factor_, seconds


def beside_the_default(folder: Path) -> Iterator[Table]:
    tables, rows = [real(folder, name) for name in DATA], []
    for estimator, methods in CASES.items():
        for method, params in methods.items():
            costs, factors, times = np.transpose([measure(estimator, params, X) for X in tables])
            rows.append({
                "estimator": estimator,
                "method": method,
                "cost": median_and_worst(costs, ".3f"),
                "proven factor": median_and_worst(factors, ".0f"),
                "seconds": median_and_worst(times, ".1f"),
            })  # fmt: skip
    yield Table("papers", rows)


STEPS = [beside_the_default]
