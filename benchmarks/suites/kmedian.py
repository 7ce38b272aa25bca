"""k-median against published optima and FasterPAM, its bounds, and its growth with the rows."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import pairwise_distances

from benchmarks.data import Known, blobs, known_values, load
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMedian, OutlierKMedian, PenalizedKMedian, PrimalDualKMedian
from skrobust._typing import Floats

ESTIMATORS = [PrimalDualKMedian, PenalizedKMedian, OutlierKMedian]
# HiGHS' value of the LP on iris, for each k and minimum size.
IRIS_LP = {(3, 50): 99.456, (5, 28): 81.381, (8, 18): 67.676, (10, 15): 62.035}


def fit(Estimator: type, X: Floats, k: int, **params: Any) -> tuple[Any, float]:
    return timed(Estimator(k, random_state=0, **params).fit, X)


def fasterpam(distances: Floats, k: int) -> float:
    medoids = kmedoids.fasterpam(distances, k, random_state=0).medoids
    return float(distances[medoids].min(axis=0).sum(dtype=np.float64))


def megabytes(Estimator: type, X: Floats, k: int) -> float:
    """Return the most memory that a fit holds besides X."""
    tracemalloc.start()
    try:
        fit(Estimator, X, k)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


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
        ("OR-Library", compare("default", graphs), "18 of 20, each in 2 s"),
        ("OR-Library", compare("tight", graphs, bound="tight"), "mean 0.998, least 0.99"),
        ("OR-Library", compare("FasterPAM", graphs), ""),
        ("TSPLIB", compare("default", planes), "excess 0.1%"),
        ("TSPLIB", compare("FasterPAM", planes), ""),
    ]
    return Table("kmedian_published", [{"data": a, **b, "target": c} for a, b, c in rows])


def against_fasterpam() -> Table:
    X = blobs(20_000, 8, 20)
    peer, peer_seconds = timed(lambda: fasterpam(pairwise_distances(X), 20))
    model, seconds = fit(PrimalDualKMedian, X, 20, bound=None)
    ours = {"method": "PrimalDualKMedian", "cost": f"{model.objective_:.1f}"}
    ours |= {"seconds": f"{seconds:.2f}", "target": "1.001 of the cost, in half of the time"}
    theirs = {"method": "FasterPAM", "cost": f"{peer:.1f}", "seconds": f"{peer_seconds:.2f}"}
    return Table("kmedian_fasterpam", [ours, {**theirs, "target": ""}])


def small_data() -> Table:
    rows = []
    for name, X, k, limit in [
        ("iris", load_iris().data, 3, 0.3),
        ("digits", load_digits().data, 10, 2),
    ]:
        for Estimator in ESTIMATORS:
            model, seconds = fit(Estimator, X, k)
            has_gap_target = name == "digits" and Estimator is OutlierKMedian
            row = {"data": f"{name}, k={k}", "estimator": Estimator.__name__}
            row |= {"gap": f"{model.optimality_gap_:.3%}", "seconds": f"{seconds:.2f}"}
            rows.append({**row, "target": f"{limit} s" + ", gap 0.5%" * has_gap_target})
    return Table("kmedian_small", rows)


def tight_bounds() -> Table:
    def row(name: str, model: Any, seconds: float, target: str) -> dict[str, str]:
        cells = {"problem": name, "cost": f"{model.objective_:.3f}"}
        cells |= {"bound": f"{model.lp_lower_bound_:.3f}", "gap": f"{model.optimality_gap_:.2%}"}
        return {**cells, "seconds": f"{seconds:.1f}", "target": target}

    rows, iris = [], load_iris().data
    for (k, size), value in IRIS_LP.items():
        found = fit(LowerBoundedKMedian, iris, k, min_cluster_size=size, bound="tight")
        rows.append(row(f"iris, k={k}, minimum {size}", *found, f"0.995 of the LP's {value}"))
    found = fit(OutlierKMedian, blobs(100_000, 8, 20), 20, bound="tight")
    rows.append(row("blobs 100,000 × 8, k=20, 5% outliers", *found, "gap 10%, in 180 s"))
    return Table("kmedian_tight", rows)


def growth() -> Table:
    rows = []
    for Estimator in ESTIMATORS:
        for n_rows in [100_000, 200_000, 1_000_000]:
            if n_rows == 200_000 and Estimator is not PrimalDualKMedian:
                continue
            X = blobs(n_rows, 8, 20)
            (model, seconds), peak = fit(Estimator, X, 20), megabytes(Estimator, X, 20)
            row = {"estimator": Estimator.__name__, "rows": f"{n_rows:,}"}
            row |= {"gap": f"{model.optimality_gap_:.1%}", "bound": model.bound_method_}
            row |= {"seconds": f"{seconds:.1f}", "peak (MB)": f"{peak:.0f}"}
            if n_rows == 100_000:
                target = f"{12 * seconds:.1f} s, {12 * peak:.0f} MB"
            row["target"] = {100_000: "", 200_000: "1000 MB", 1_000_000: target}[n_rows]
            rows.append(row)
    return Table("kmedian_growth", rows)


def threads() -> Table:
    X, rows = blobs(200_000, 8, 20), []
    for Estimator in ESTIMATORS:
        (one, slow), (two, fast) = (fit(Estimator, X, 20, n_jobs=n_jobs) for n_jobs in (1, 2))
        is_same = one.lp_lower_bound_ == two.lp_lower_bound_ and all(one.labels_ == two.labels_)
        row = {"estimator": Estimator.__name__, "one thread (s)": f"{slow:.1f}"}
        row |= {"two threads (s)": f"{fast:.1f}", "speed-up": f"{slow / fast:.2f}"}
        rows.append({**row, "same result": "yes" if is_same else "no", "target": "1.6, yes"})
    return Table("kmedian_threads", rows)


def run(folder: Path) -> Iterator[Table]:
    yield published(folder)
    for table in (against_fasterpam, small_data, tight_bounds, growth, threads):
        yield table()
