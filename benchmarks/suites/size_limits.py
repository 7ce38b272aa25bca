"""The LowerBounded estimators against HiGHS, k-means-constrained and MDAV."""

import multiprocessing
import resource
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from k_means_constrained import KMeansConstrained
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale

from benchmarks.data import blobs, china, known_values, load
from benchmarks.mdav import mdav
from benchmarks.tables import Table, timed
from skrobust import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._typing import Floats, Indices

# The estimator, k, the minimum size, the best known cost, and the value of the LP over sites.
IRIS = [
    (LowerBoundedKMeans, 3, 50, 81.2778, None),
    (LowerBoundedKMedian, 3, 50, 99.456, 99.456),
    (LowerBoundedKMedian, 5, 28, 86.422, 81.381),
    (LowerBoundedKMedian, 8, 18, 70.758, 67.676),
    (LowerBoundedKMedian, 10, 15, 64.201, 62.035),
]


def scatter(X: Floats, labels: Indices, min_size: int) -> float:
    """Return the k-means cost of labels, which must meet the minimum size."""
    sizes = np.bincount(labels)
    if sizes.min() < min_size:
        raise ValueError(f"A cluster has {sizes.min()} rows, fewer than {min_size}.")
    means = np.column_stack([np.bincount(labels, column) / sizes for column in X.T])
    return float(((X - means[labels]) ** 2).sum())


def loss(X: Floats, labels: Indices, min_size: int) -> float:
    """Return the information loss: the scatter within groups, in percent of the total."""
    return 100 * scatter(X, labels, min_size) / (len(X) * X.var(axis=0).sum())


def pixels(n_rows: int) -> Floats:
    """Draw pixels of china.jpg. More than it has are repeated, each time with a little noise."""
    X, rng = china(), np.random.default_rng(0)
    if n_rows <= len(X):
        return X[rng.choice(len(X), n_rows, replace=False)]
    return X[rng.integers(len(X), size=n_rows)] + rng.uniform(-0.5, 0.5, (n_rows, 3)) / 255


def iris() -> Table:
    X, rows = load_iris().data, []
    for Estimator, k, min_size, known, relaxed in IRIS:
        model = Estimator(k, min_cluster_size=min_size, random_state=0)
        row = {"objective": "k-means" if Estimator is LowerBoundedKMeans else "k-median"}
        row["k, minimum"] = f"{k}, {min_size}"
        row["cost"] = f"{model.fit(X).objective_:.4f}"
        row["known"] = f"{known}"
        row["tight bound"] = f"{model.set_params(bound='tight').fit(X).lp_lower_bound_:.3f}"
        row["LP"] = row["reduction alone"] = ""
        if relaxed is not None:
            model.set_params(algorithm="reduction", bound=None).fit(X)
            row["LP"] = f"{relaxed}"
            row["reduction alone"] = f"{model.objective_:.3f}"
        rows.append(row)
    return Table("size_limits_iris", rows)


def against_constrained() -> Table:
    X = pixels(20_000)
    ours = LowerBoundedKMeans(20, min_cluster_size=800, bound=None, random_state=0)
    peer = KMeansConstrained(20, size_min=800, n_jobs=-1, random_state=0)
    runs = {
        "LowerBoundedKMeans": timed(ours.fit_predict, X),
        "k-means-constrained": timed(peer.fit_predict, X),
    }
    rows = [
        {
            "method": name,
            "cost": f"{scatter(X, labels, 800):.3f}",
            "seconds": f"{seconds:.2f}",
            "times as fast": f"{runs['k-means-constrained'][1] / seconds:.0f}",
        }
        for name, (labels, seconds) in runs.items()
    ]
    return Table("size_limits_china", rows)


def fit_pixels(Estimator: type, n_rows: int) -> dict[str, str]:
    """Fit in a process of its own, whose peak memory includes Python and the rows."""
    model = Estimator(20, min_cluster_size=n_rows // 25, bound=None, random_state=0)
    seconds = timed(model.fit, pixels(n_rows))[1]
    return {
        "estimator": Estimator.__name__,
        "rows": f"{n_rows:,}",
        "minimum": f"{model.min_cluster_size:,}",
        "smallest cluster": f"{np.bincount(model.labels_).min():,}",
        "seconds": f"{seconds:.1f}",
        "peak MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    }


def many_rows() -> Table:
    estimators, sizes = (LowerBoundedKMeans, LowerBoundedKMedian), (100_000, 1_000_000)
    tasks = [(Estimator, n_rows) for Estimator in estimators for n_rows in sizes]
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        return Table("size_limits_scale", pool.starmap(fit_pixels, tasks, chunksize=1))


def loads(folder: Path) -> Table:
    X, rows = load(folder, "tsplib/pcb3038.tsp"), []
    ones, demands = np.ones(len(X)), np.random.default_rng(0).integers(1, 10, len(X))
    cases = [("unequal", demands, "equal", 0.1)]
    cases += [
        (name, each, "1 to 10", np.arange(1, 11) / 55)
        for name, each in [("1", ones), ("unequal", demands)]
    ]
    for Estimator in (LowerBoundedKMeans, LowerBoundedKMedian):
        plain = Estimator(10, min_cluster_size=1, bound=None, random_state=0).fit(X).objective_
        for demands_name, each, shares_name, shares in cases:
            lower, upper = 0.98 * shares * each.sum(), 1.02 * shares * each.sum()
            model = Estimator(10, min_cluster_size=lower, max_cluster_size=upper, random_state=0)
            seconds = timed(model.fit, X, sample_demand=each)[1]
            rows.append(
                {
                    "estimator": Estimator.__name__,
                    "demands": demands_name,
                    "shares": shares_name,
                    "cost over no limits": f"{model.objective_ / plain:.3f}",
                    "proven gap": f"{model.optimality_gap_:.1%}",
                    "seconds": f"{seconds:.1f}",
                }
            )
    return Table("size_limits_loads", rows)


def casc(folder: Path) -> Table:
    names, results = [], []
    for dataset, min_size, known in known_values(folder, "il_percent"):
        X = scale(load(folder, dataset))
        model = LowerBoundedKMeans(None, min_cluster_size=min_size, bound=None, random_state=0)
        labels, seconds = timed(model.fit_predict, X)
        names.append((Path(dataset).stem.capitalize(), str(min_size)))
        losses = loss(X, labels, min_size), loss(X, mdav(X, min_size), min_size)
        results.append((*losses, known, seconds))
    rows = [
        {
            "data": name,
            "minimum": min_size,
            "loss, %": f"{ours:.3f}",
            "MDAV": f"{peer:.3f}",
            "best known": f"{known:.3f}",
            "seconds": f"{seconds:.1f}",
        }
        for (name, min_size), (ours, peer, known, seconds) in zip(
            [*names, ("mean", "")], [*results, np.mean(results, axis=0)], strict=True
        )
    ]
    return Table("size_limits_casc", rows)


def many_groups() -> Table:
    X = scale(blobs(100_000, 10, 20))
    model = LowerBoundedKMeans(None, min_cluster_size=5, bound=None, random_state=0)
    runs = {
        "LowerBoundedKMeans": timed(model.fit_predict, X),
        "MDAV": timed(mdav, X, 5),
    }
    rows = [
        {
            "method": name,
            "groups": f"{labels.max() + 1:,}",
            "loss, %": f"{loss(X, labels, 5):.4f}",
            "seconds": f"{seconds:.1f}",
        }
        for name, (labels, seconds) in runs.items()
    ]
    return Table("size_limits_groups", rows)


def run(folder: Path) -> Iterator[Table]:
    yield iris()
    yield loads(folder)
    yield casc(folder)
    yield many_groups()
    yield many_rows()
    yield against_constrained()
