"""The bounds for free centres in many dimensions, and no bound above a published value."""

from collections.abc import Iterator
from pathlib import Path

from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.preprocessing import scale

from benchmarks.data import known_values, load
from benchmarks.tables import Table, timed
from skrobust import PrimalDualKMeans


def efforts(folder: Path) -> Table:
    cases = [
        ("digits", load_digits().data, 10, "auto 0.80; tight 0.92, 30 s"),
        ("wine, standardised", scale(load_wine().data), 3, "tight 0.92, 30 s"),
        ("breast cancer, standardised", scale(load_breast_cancer().data), 5, "tight 0.92, 30 s"),
        ("pendigit", load(folder, "kmeans/pendigit.txt"), 10, "tight 0.85, 120 s"),
        ("image", load(folder, "kmeans/image.txt"), 10, "tight 0.85, 120 s"),
        ("page", load(folder, "kmeans/page.txt"), 10, "tight 0.70, 120 s"),
    ]
    rows = []
    for name, X, k, target in cases:
        row = {"data": f"{name}, {len(X):,} × {X.shape[1]}", "k": str(k)}
        for effort in ("auto", "tight"):
            model, seconds = timed(PrimalDualKMeans(k, bound=effort, random_state=0).fit, X)
            share = 1 - model.optimality_gap_
            row[effort] = f"{share:.3f} in {seconds:.2f} s ({model.bound_method_})"
        rows.append({**row, "target": target})
    return Table("bounds_efforts", rows)


def published(folder: Path) -> Table:
    """Default bounds over all published values, which are rounded to 1e-4 of their size."""
    shares: dict[str, list[float]] = {}
    for dataset, k, value in known_values(folder, "sse"):
        model = PrimalDualKMeans(k, random_state=0).fit(load(folder, dataset))
        shares.setdefault(Path(dataset).stem, []).append(model.lp_lower_bound_ / value)
    rows = [
        {
            "data": name,
            "values of k": str(len(found)),
            "least share": f"{min(found):.4f}",
            "greatest (must not exceed 1)": f"{max(found):.4f}",
        }
        for name, found in shares.items()
    ]
    return Table("bounds_published", rows)


def run(folder: Path) -> Iterator[Table]:
    yield efforts(folder)
    yield published(folder)
