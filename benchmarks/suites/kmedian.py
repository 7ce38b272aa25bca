"""k-median against published optima and FasterPAM, and its bounds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from benchmarks.data import Known, blobs, known_values, load
from benchmarks.tables import Table, timed
from skrobust import OutlierKMedian, PrimalDualKMedian
from skrobust._typing import Floats


def fit(Estimator: type, X: Floats, k: int, **params: Any) -> tuple[Any, float]:
    return timed(Estimator(k, random_state=0, **params).fit, X)


def fasterpam(distances: Floats, k: int) -> float:
    medoids = kmedoids.fasterpam(distances, k, random_state=0).medoids
    return float(distances[medoids].min(axis=0).sum(dtype=np.float64))


def compare(method: str, cases: list[tuple[Known, Floats]], **params: Any) -> dict[str, str]:
    """Sum up one method's costs, bounds and times on matrices of distances."""
    results = []
    for (_, k, value), distances in cases:
        if method == "FasterPAM":
            (cost, seconds), bound = timed(fasterpam, distances, k), 0.0
        else:
            model, seconds = fit(PrimalDualKMedian, distances, k, metric="precomputed", **params)
            cost, bound = model.objective_, model.lp_lower_bound_
        results.append((cost / value - 1, bound / value, seconds))
    excess, bounds, times = np.transpose(results)
    return {
        "method": method,
        "best known reached": f"{np.sum(excess < 5e-5)} of {len(cases)}",
        "mean excess": f"{excess.mean():.3%}",
        "mean bound": f"{bounds.mean():.4f}" if bounds.any() else "none",
        "least bound": f"{bounds.min():.4f}" if bounds.any() else "none",
        "longest (s)": f"{times.max():.2f}",
    }


def published(folder: Path) -> Table:
    graphs = [(row, load(folder, row.dataset)) for row in known_values(folder, "pmedian_graph")]
    planes, tables = [], {}
    for objective, rounded in [("pmedian_euclid_floor", np.floor), ("pmedian_euclid_real", abs)]:
        for row in known_values(folder, objective):
            if (key := (objective, row.dataset)) not in tables:
                X = load(folder, row.dataset)
                tables[key] = rounded(cdist(X, X))
            planes.append((row, tables[key]))
    rows = [
        ("OR-Library", compare("default", graphs)),
        ("OR-Library", compare("tight", graphs, bound="tight")),
        ("OR-Library", compare("FasterPAM", graphs)),
        ("TSPLIB", compare("default", planes)),
        ("TSPLIB", compare("FasterPAM", planes)),
    ]
    return Table("kmedian_published", [{"data": a, **b} for a, b in rows])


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
