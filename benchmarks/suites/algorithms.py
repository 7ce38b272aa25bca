"""Each paper's method alone beside algorithm="auto", on 1,000 rows: cost over bound, and time."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn.base import clone
from sklearn.datasets import load_digits

import skrobust
from benchmarks.data import load
from benchmarks.tables import Table

N_ROWS, N_CLUSTERS = 1000, 10

PRIMAL_DUAL = {"algorithm": "primal-dual"}
SWAPS = {"algorithm": "local-search"}
DOUBLE_SWAPS = {**SWAPS, "swap_size": 2}
# An estimator, the options that define its problem, and the methods that solve it.
CASES: list[tuple[str, dict[str, Any], list[dict[str, Any]]]] = [
    ("PrimalDualKMeans", {}, [PRIMAL_DUAL]),
    ("PrimalDualKMeans", {"candidates": "data"}, [PRIMAL_DUAL]),
    ("PrimalDualKMeans", {"metric": "manhattan"}, [PRIMAL_DUAL]),
    ("PrimalDualKMedian", {}, [PRIMAL_DUAL]),
    ("PrimalDualKMedian", {"metric": "manhattan"}, [PRIMAL_DUAL]),
    ("PenalizedKMeans", {}, [PRIMAL_DUAL, SWAPS, DOUBLE_SWAPS]),
    ("PenalizedKMedian", {}, [PRIMAL_DUAL, SWAPS, DOUBLE_SWAPS]),
    ("OutlierKMeans", {"n_outliers": 10}, [SWAPS, DOUBLE_SWAPS, {**SWAPS, "epsilon": 0.5}]),
    ("OutlierKMedian", {"n_outliers": 10}, [SWAPS, DOUBLE_SWAPS, {**SWAPS, "epsilon": 0.5}]),
    ("LowerBoundedKMedian", {"min_cluster_size": 80}, [{"algorithm": "reduction"}]),
    ("BicriteriaKMeans", {}, [{"algorithm": "lp-rounding"}, {"algorithm": "pipage"}, SWAPS]),
]


def run(folder: Path) -> Iterator[Table]:
    data = {"digits": load_digits().data, "tsplib1060": load(folder, "kmeans/tsplib1060.txt")}
    rows = []
    for name, options, methods in CASES:
        methods = [{"algorithm": "auto"}, *methods]
        block = [{"Estimator": _named(name, options), "Method": _method(each)} for each in methods]
        for label, X in data.items():
            for row, cells in zip(block, _measure(name, options, methods, X[:N_ROWS]), strict=True):
                row |= {f"{label}: {heading}": cell for heading, cell in cells.items()}
        rows += block
    yield Table("algorithms", rows)


def _measure(
    name: str, options: dict[str, Any], methods: list[dict[str, Any]], X: Any
) -> Iterator[dict[str, str]]:
    """Time each method without a bound, and compare all of them with the same one."""
    model = getattr(skrobust, name)(N_CLUSTERS, random_state=0, **options)
    if name.startswith("Penalized"):  # the default penalty drops no row of these data
        trimmed = getattr(skrobust, name.replace("Penalized", "Outlier"))
        model.set_params(penalty=trimmed(N_CLUSTERS, bound=None, random_state=0).fit(X).threshold_)
    bound = clone(model).fit(X).lp_lower_bound_
    for method in methods:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "With epsilon|Number of distinct clusters")
            started = time.process_time()
            fitted = clone(model).set_params(bound=None, **method).fit(X)
            seconds = time.process_time() - started
        yield {
            "cost / bound": f"{fitted.objective_ / bound:.3f}",
            "outliers": str(fitted.outlier_mask_.sum()),
            "seconds": f"{seconds:.2f}",
        }


def _method(method: dict[str, Any]) -> str:
    options = dict(method)
    return _named(options.pop("algorithm"), options)


def _named(name: str, options: dict[str, Any]) -> str:
    return ", ".join([name, *(f"{key}={value}" for key, value in options.items())])
