"""How close does the bound come in few dimensions, and what does it cost?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_iris

from benchmarks import data
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMeans, OutlierKMeans, PenalizedKMeans, PrimalDualKMeans


def published(folder: Path) -> Table:
    """Tight bounds over every published value of four data sets."""
    rows = []
    for name in ("iris", "ruspini", "gr202", "tsplib1060"):
        dataset = f"kmeans/{name}.txt"
        X, shares, seconds = data.load(folder, dataset), {}, []
        for known in data.known_values(folder, "sse"):
            if known.dataset == dataset:
                model = PrimalDualKMeans(known.k, bound="tight", random_state=0)
                seconds.append(timed(model.fit, X)[1])
                shares[known.k] = model.lp_lower_bound_ / known.value
        worst = min(shares, key=shares.__getitem__)
        rows.append(
            {
                "data": f"{name}, {len(X):,} × {X.shape[1]}",
                "k": f"{len(shares)} values, {min(shares)} to {max(shares)}",
                "least share": f"{shares[worst]:.4f} (k={worst})",
                "median": f"{np.median(list(shares.values())):.4f}",
                "greatest": f"{max(shares.values()):.4f}",
                "longest fit": f"{max(seconds):.1f} s",
            }
        )
    return Table("continuous_published", rows)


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
    yield published(folder)
    yield efforts(folder)
