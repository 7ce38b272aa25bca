"""Default fits of k-median against published values and FasterPAM, and its bounds."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from benchmarks.data import blobs, p_median_problems
from benchmarks.peers import fasterpam
from benchmarks.tables import Table, timed
from skrobust import OutlierKMedian, PrimalDualKMedian
from skrobust._typing import Floats

# Published values are printed to a few digits.
ROUNDING = 1e-6


def fit(Estimator: type, X: Floats, k: int, **params: Any) -> tuple[Any, float]:
    return timed(Estimator(k, random_state=0, **params).fit, X)


def summary(data: str, method: str, results: list[tuple[float, float, float]]) -> dict[str, str]:
    """Sum up costs and bounds, both over the published value, and seconds."""
    costs, bounds, times = np.transpose(results)
    return {
        "data": data,
        "method": method,
        "published value reached": f"{np.sum(costs < 1 + ROUNDING)} of {len(costs)}",
        "median excess": f"{np.median(costs) - 1:z.3%}",
        "worst excess": f"{costs.max() - 1:z.3%}",
        "worst bound": f"{bounds.min():.4f}" if bounds.any() else "",
        "median seconds": f"{np.median(times):.2f}",
        "worst seconds": f"{times.max():.2f}",
    }


def published(folder: Path) -> Table:
    rows = []
    for data, names in [("OR-Library", ["pmed"]), ("TSPLIB", ["fl1400", "pcb3038"])]:
        ours, once, repeated = [], [], []
        problems = itertools.chain(*(p_median_problems(folder, name) for name in names))
        for (_, k, value), distances in problems:
            model, seconds = fit(PrimalDualKMedian, distances, k, metric="precomputed")
            ours.append((model.objective_ / value, model.lp_lower_bound_ / value, seconds))
            for results, allowed in [(once, 0.0), (repeated, seconds)]:
                medoids, taken = timed(fasterpam, distances, k, allowed)
                results.append((distances[medoids].min(axis=0).sum() / value, 0.0, taken))
        rows += [
            summary(data, "PrimalDualKMedian", ours),
            summary(data, "FasterPAM, one start", once),
            summary(data, "FasterPAM, for as long", repeated),
        ]
    return Table("kmedian_published", rows)


def outlier_bounds() -> Table:
    many = blobs(100_000, 8, 20)
    cases = [
        ("digits", load_digits().data, 10, "auto"),
        ("blobs 100,000 × 8", many, 20, "auto"),
        ("blobs 100,000 × 8", many, 20, "tight"),
    ]
    rows = []
    for name, X, k, effort in cases:
        model, seconds = fit(OutlierKMedian, X, k, bound=effort)
        row = {"data": f"{name}, k={k}", "bound": effort, "method": model.bound_method_}
        row |= {"gap": f"{model.optimality_gap_:.2%}", "seconds": f"{seconds:.1f}"}
        rows.append(row)
    return Table("kmedian_outliers", rows)


def run(folder: Path) -> Iterator[Table]:
    yield published(folder)
    yield outlier_bounds()
