"""How close does the bound come in few dimensions, and what does it cost?"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from benchmarks import data
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMeans, OutlierKMeans, PenalizedKMeans, PrimalDualKMeans
from skrobust._typing import Floats

TARGET_GAP = 1e-4


def _timed_fit(model: Any, X: Floats, **fit_params: Any) -> float:
    """Return the seconds of a fit, which may miss its target."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return timed(model.set_params(random_state=0).fit, X, **fit_params)[1]


def proofs(folder: Path) -> Table:
    """Fits with a target gap, at every k for which four data sets have a published value."""
    rows = []
    for name in ("iris", "ruspini", "gr202", "tsplib1060"):
        dataset = f"kmeans/{name}.txt"
        X, results = data.load(folder, dataset), []
        values = {
            one.k: one.value for one in data.known_values(folder, "sse") if one.dataset == dataset
        }
        for k, value in values.items():
            model = PrimalDualKMeans(k, target_gap=TARGET_GAP, time_limit=30)
            seconds = _timed_fit(model, X)
            peer = KMeans(k, n_init=10, random_state=0).fit(X).inertia_
            results.append((seconds, model.optimality_gap_, model.objective_ / value, peer / value))
        times, gaps, costs, peer_costs = np.transpose(results)
        rows.append(
            {
                "data": f"{name}, {len(X):,} × {X.shape[1]}",
                "k": f"{min(values)} to {max(values)}",
                "reached 0.01%": f"{np.sum(gaps <= TARGET_GAP)} of {len(gaps)}",
                "median time": f"{np.median(times):.1f} s",
                "worst time": f"{times.max():.1f} s",
                "worst gap": f"{gaps.max():.4%}",
                "worst cost": f"{costs.max():.4f}",
                "worst cost of KMeans": f"{peer_costs.max():.4f}",
            }
        )
    return Table("continuous_proofs", rows)


def optima(folder: Path) -> Table:
    """What a target gap of 0 adds to the default, under each kind of constraint."""
    ruspini, cities = (data.load(folder, f"kmeans/{name}.txt") for name in ("ruspini", "gr202"))
    drilled, rng = data.load(folder, "kmeans/tsplib1060.txt"), np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, len(cities))
    equal_sizes = LowerBoundedKMeans(5, min_cluster_size=15, max_cluster_size=15)
    cases = [
        ("tsplib1060", drilled, PrimalDualKMeans(10), None),
        ("gr202, two fixed centres", cities, PrimalDualKMeans(8, fixed_centers=cities[:2]), None),
        ("gr202, penalty 50", cities, PenalizedKMeans(8, penalty=50), None),
        ("gr202, 10 outliers", cities, OutlierKMeans(6, n_outliers=10), None),
        ("gr202, 10 outliers, weights", cities, OutlierKMeans(6, n_outliers=10), weights),
        ("gr202, sizes from 35", cities, LowerBoundedKMeans(5, min_cluster_size=35), None),
        ("ruspini, sizes of 15", ruspini, equal_sizes, None),
        ("uniform 300 × 5", rng.random((300, 5)), PrimalDualKMeans(6), None),
    ]
    rows = []
    for name, X, model, sample_weight in cases:
        _timed_fit(model, X, sample_weight=sample_weight)
        row = {"data": name, "k": str(model.n_clusters)}
        row["default gap"] = f"{model.optimality_gap_:.2%}"
        model.set_params(target_gap=0, time_limit=10)
        seconds = _timed_fit(model, X, sample_weight=sample_weight)
        rows.append(row | {"final gap": f"{model.optimality_gap_:.4%}", "time": f"{seconds:.1f} s"})
    return Table("continuous_optima", rows)


def efforts(folder: Path) -> Table:
    """The share of the fit's own cost, and the time of the fit, at each effort."""
    iris, cities = load_iris().data, data.load(folder, "kmeans/tsplib1060.txt")
    uniform = np.random.default_rng(0).random
    equal_sizes = LowerBoundedKMeans(3, min_cluster_size=50, max_cluster_size=50)
    cases = [
        ("iris", iris, PrimalDualKMeans(3)),
        ("iris, sizes of 50", iris, equal_sizes),
        ("tsplib1060, 5% outliers", cities, OutlierKMeans(10)),
        ("tsplib1060, penalty", cities, PenalizedKMeans(10)),
        ("tsplib1060, penalty 3e6", cities, PenalizedKMeans(10, penalty=3e6)),
        ("china.jpg", data.china(), PrimalDualKMeans(16)),
        ("Skin", data.load(folder, "kmeans/Skin_NonSkin.txt"), PrimalDualKMeans(25)),
        ("blobs 1,000,000 × 2", data.blobs(1_000_000, 2, 20), PrimalDualKMeans(20)),
        ("uniform 2,000 × 5", uniform((2000, 5)), PrimalDualKMeans(10)),
    ]
    rows = []
    for name, X, estimator in cases:
        model = clone(estimator).set_params(random_state=0, bound=None)
        row = {"data": name, "k": str(model.n_clusters)}
        row["no bound"] = f"{timed(model.fit, X)[1]:.2f} s"
        for effort in ("auto", "tight"):
            seconds = timed(model.set_params(bound=effort).fit, X)[1]
            method = "" if model.bound_method_ == "continuous" else f" ({model.bound_method_})"
            row[effort] = f"{1 - model.optimality_gap_:.3f} in {seconds:.2f} s{method}"
        rows.append(row)
    return Table("continuous_efforts", rows)


def run(folder: Path) -> Iterator[Table]:
    yield proofs(folder)
    yield optima(folder)
    yield efforts(folder)
