"""The bounds for free centres in many dimensions, at each effort."""

from collections.abc import Iterator
from pathlib import Path

from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.preprocessing import scale

from benchmarks.data import load
from benchmarks.tables import Table, timed
from skrobust import PrimalDualKMeans


def efforts(folder: Path) -> Table:
    cases = [
        ("digits", load_digits().data, 10),
        ("wine, standardised", scale(load_wine().data), 3),
        ("breast cancer, standardised", scale(load_breast_cancer().data), 5),
        ("pendigit", load(folder, "kmeans/pendigit.txt"), 10),
        ("image", load(folder, "kmeans/image.txt"), 10),
        ("page", load(folder, "kmeans/page.txt"), 10),
    ]
    rows = []
    for name, X, k in cases:
        row = {"data": f"{name}, {len(X):,} × {X.shape[1]}", "k": str(k)}
        for effort in ("auto", "tight"):
            model, seconds = timed(PrimalDualKMeans(k, bound=effort, random_state=0).fit, X)
            share = 1 - model.optimality_gap_
            row[effort] = f"{share:.3f} in {seconds:.2f} s ({model.bound_method_})"
        rows.append(row)
    return Table("bounds_efforts", rows)


def run(folder: Path) -> Iterator[Table]:
    yield efforts(folder)
