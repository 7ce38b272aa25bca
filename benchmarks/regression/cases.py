"""Fits that together reach every estimator, search and bound, through the public interface."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.preprocessing import scale

from benchmarks import data
from benchmarks.fetch import manifest
from skrobust import (
    BicriteriaKMeans,
    FacilityLocation,
    LowerBoundedKMeans,
    LowerBoundedKMedian,
    OutlierKMeans,
    OutlierKMedian,
    PenalizedKMeans,
    PenalizedKMedian,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)

Fit = Callable[[], Any]


@cache
def rows(folder: Path, name: str) -> Any:
    """Return a data set by its short name. "name:n" is n of its rows, drawn at random."""
    if ":" in name:
        whole, count = name.split(":")
        X = rows(folder, whole)
        return X[np.random.default_rng(0).choice(X.shape[0], int(count), replace=False)]
    if name in data.REAL_SETS:
        return data.real(folder, name)
    path = next(Path(file.path) for file in manifest() if Path(file.path).stem.endswith(name))
    if path.suffix == ".npz":
        return scale(data.stored(folder, str(path.with_suffix(""))).astype(float))
    X = data.load(folder, str(path))
    return scale(X) if path.parent.name == "casc" else X


def whole(folder: Path, name: str, model: Any) -> Fit:
    X = rows(folder, name)
    return lambda: model.fit(X)


def one_column(folder: Path, name: str, model: Any) -> Fit:
    X = rows(folder, name)[:, :1].copy()
    return lambda: model.fit(X)


def weighted(folder: Path, name: str, model: Any) -> Fit:
    X, rng = rows(folder, name), np.random.default_rng(0)
    weights, penalties = rng.uniform(0.2, 2, len(X)), rng.uniform(0.1, 1, len(X)) * X.var(0).sum()
    return lambda: model.fit(X, sample_weight=weights, sample_penalty=penalties)


def three_fixed(folder: Path, name: str, model: Any) -> Fit:
    return whole(folder, name, model.set_params(fixed_centers=rows(folder, name)[:3]))


def with_demands(folder: Path, name: str, model: Any) -> Fit:
    X = rows(folder, name)
    demands = np.random.default_rng(0).integers(1, 10, len(X)).astype(float)
    return lambda: model.fit(X, sample_demand=demands)


def as_stream(folder: Path, name: str, model: Any) -> Fit:
    batches = np.array_split(rows(folder, name), 10)
    return lambda: [model.partial_fit(batch) for batch in batches][-1]


def in_blocks(folder: Path, name: str, model: Any) -> Fit:
    import dask.array

    X = rows(folder, name)
    blocks = dask.array.from_array(X, chunks=(len(X) // 4, -1))

    def fit() -> Any:
        with dask.config.set(scheduler="synchronous"):
            return model.fit(blocks)

    return fit


def capacitated(folder: Path, name: str, model: Any) -> Fit:
    table = np.loadtxt(folder / "capacitated" / f"{name}.txt", skiprows=1)
    costs = np.floor(cdist(table[:, :2], table[:, :2]))
    model.set_params(capacity=table[0, 2], metric="precomputed")
    return lambda: model.fit(costs, sample_demand=table[:, 3])


def with_openings(folder: Path, name: str, model: Any) -> Fit:
    arrays = dict(np.load(folder / f"{name}.npz"))
    terms = {key: arrays[key] for key in ("opening_cost", "capacity") if key in arrays}
    model.set_params(metric="precomputed", **terms)
    return lambda: model.fit(arrays["costs"], sample_demand=arrays.get("demand"))


class Case(NamedTuple):
    """An estimator, the rows that it is fitted to, and how they are handed to it."""

    dataset: str
    estimator: Any
    prepare: Callable[[Path, str, Any], Fit] = whole

    def ready(self, folder: Path) -> Fit:
        """Read the data, and return a function that fits them on one thread."""
        model = clone(self.estimator).set_params(random_state=0, n_jobs=1)
        fit = self.prepare(folder, self.dataset, model)

        def quietly() -> Any:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                return fit()

        return quietly


def within(gap: float) -> dict[str, Any]:
    """Ask for a gap that is reached long before the time limit, so that the fit is repeatable."""
    return {"target_gap": gap, "time_limit": 60}


KMeans, KMedian, Sized = PrimalDualKMeans, PrimalDualKMedian, LowerBoundedKMeans
L1: dict[str, Any] = {"metric": "manhattan"}
TABLE: dict[str, Any] = {"metric": "precomputed"}
FREE: dict[str, Any] = {"candidates": "free"}
PRIMAL_DUAL: dict[str, Any] = {"algorithm": "primal-dual"}
SWAPS: dict[str, Any] = {"algorithm": "local-search"}

CASES = {
    # k-means in few dimensions
    "narrow-iris": Case("iris", KMeans(5)),
    "narrow-u1060": Case("tsplib1060", KMeans(10)),
    "narrow-pcb-100": Case("pcb3038", KMeans(100)),
    "narrow-usa": Case("usa13509", KMeans(25)),
    "narrow-skin": Case("Skin", KMeans(10)),
    "narrow-pixels-16": Case("pixels", KMeans(16)),
    "narrow-pixels-64": Case("pixels:50000", KMeans(64)),
    "narrow-page": Case("page", KMeans(8)),
    "narrow-outliers": Case("fl1400", OutlierKMeans(10, n_outliers=50)),
    "narrow-http": Case("http:100000", OutlierKMeans(8, n_outliers=0.01)),
    "narrow-weighted": Case("pcb3038", PenalizedKMeans(6), weighted),
    "narrow-fixed": Case("rl5934", KMeans(12), three_fixed),
    "narrow-tight": Case("tsplib1060", KMeans(20, bound="tight")),
    "narrow-tree": Case("tsplib1060", KMeans(10, **within(0))),
    "narrow-target": Case("pcb3038", KMeans(8, **within(3e-4))),
    "line-means": Case("Skin", KMeans(12), one_column),
    "line-penalties": Case("usa13509", PenalizedKMedian(8, **FREE), one_column),
    # k-means in many dimensions
    "wide-breast": Case("breast", KMeans(5)),
    "wide-ionosphere": Case("Ionosphere", KMeans(4)),
    "wide-pendigit": Case("pendigit", KMeans(25)),
    "wide-satellite": Case("satellite", KMeans(6)),
    "wide-campaign": Case("campaign", KMeans(10)),
    "wide-donors": Case("donors:100000", KMeans(20)),
    "wide-cifar": Case("CIFAR", KMeans(50)),
    "wide-clinc-300": Case("clinc150:6000", KMeans(300)),
    "wide-sparse": Case("tf-idf:5000", KMeans(30)),
    "wide-outliers": Case("cardio", OutlierKMeans(6)),
    "wide-penalties": Case("mnist", PenalizedKMeans(10)),
    "wide-fixed": Case("fault", KMeans(8), three_fixed),
    "wide-tight": Case("Ionosphere", KMeans(8, bound="tight")),
    "wide-target": Case("Ionosphere", KMeans(8, **within(0.015))),
    "wide-lloyd": Case("Waveform", KMeans(3, algorithm="lloyd")),
    "sphere-clinc": Case("clinc150:5000", SphericalKMeans(40)),
    "sphere-sparse": Case("tf-idf:3000", SphericalKMeans(20, n_outliers=30)),
    # Centres among rows or sites
    "sites-pmed": Case("pmed17", KMedian(10, **TABLE)),
    "sites-tree": Case("pmed11", KMedian(5, **TABLE, **within(0))),
    "sites-fl1400": Case("fl1400", KMedian(50)),
    "sites-usa": Case("usa13509", KMedian(20)),
    "sites-shuttle": Case("shuttle", KMedian(10, **L1)),
    "sites-outliers": Case("cardio", OutlierKMedian(8)),
    "sites-penalties": Case("yeast", PenalizedKMedian(10, **L1)),
    "sites-cosine": Case("clinc150:2000", KMedian(30, metric="cosine")),
    "sites-fixed": Case("pcb3038", KMedian(10), three_fixed),
    # Free medians
    "medians-u1060": Case("tsplib1060", KMedian(10, **FREE)),
    "medians-usa": Case("usa13509", OutlierKMedian(8, **FREE, **L1)),
    "medians-skin": Case("Skin:60000", KMedian(6, **FREE)),
    "medians-wide": Case("cardio", KMedian(6, **FREE)),
    "medians-grid": Case("ruspini", KMedian(5, **FREE, **L1)),
    "medians-one": Case("satellite", KMedian(1, **FREE)),
    # Limits on sizes and loads
    "sizes-u1060": Case("tsplib1060", Sized(10, min_cluster_size=100, max_cluster_size=110)),
    "sizes-usa": Case("usa13509", Sized(8, min_cluster_size=1500)),
    "sizes-wide": Case("Waveform", Sized(10, min_cluster_size=330, n_outliers=30)),
    "sizes-census": Case("Census", Sized(None, min_cluster_size=3)),
    "sizes-sites": Case("yeast", LowerBoundedKMedian(8, min_cluster_size=150)),
    "sizes-many": Case("fl1400", Sized(40, min_cluster_size=25)),
    "sizes-fixed": Case("gr202", Sized(6, max_cluster_size=40), three_fixed),
    "sizes-each": Case("Pima", Sized(3, min_cluster_size=[100, 200, 400])),
    "loads-means": Case("fl1400", Sized(8, max_cluster_size=950), with_demands),
    "loads-cpmp": Case("cpmp15", FacilityLocation(10), capacitated),
    "loads-lin318": Case("lin318_040", FacilityLocation(40), capacitated),
    "loads-tree": Case("cpmp03", FacilityLocation(5, **within(0)), capacitated),
    "facilities-open": Case("uflp/MO1", FacilityLocation(), with_openings),
    "facilities-gap": Case("uflp/332GapAS", FacilityLocation(), with_openings),
    "facilities-diaz": Case("sscflp/diaz27", FacilityLocation(), with_openings),
    "facilities-plane": Case("pcb3038:1200", FacilityLocation(opening_cost=1e4)),
    # Streams and Dask
    "stream-narrow": Case("pixels:100000", KMeans(8), as_stream),
    "stream-wide": Case("pendigit:10000", OutlierKMeans(10), as_stream),
    "stream-sphere": Case("clinc150:5000", SphericalKMeans(10), as_stream),
    "dask-means": Case("Skin:100000", KMeans(8), in_blocks),
    "dask-outliers": Case("campaign:20000", OutlierKMeans(8), in_blocks),
    "dask-sites": Case("usa13509:8000", KMedian(8), in_blocks),
    # The papers' algorithms
    "paper-ahmadian": Case("tsplib1060:400", KMeans(8, **PRIMAL_DUAL)),
    "paper-jain": Case("yeast:400", KMedian(8, **L1, **PRIMAL_DUAL)),
    "paper-ren": Case("Pima:300", PenalizedKMeans(6, **PRIMAL_DUAL)),
    "paper-swaps": Case("Pima:300", PenalizedKMedian(6, **SWAPS)),
    "paper-wang": Case("fl1400:300", OutlierKMeans(6, n_outliers=5, **SWAPS)),
    "paper-wu": Case(
        "yeast:300", LowerBoundedKMedian(5, min_cluster_size=40, algorithm="reduction")
    ),
    "paper-rounding": Case("gr202", BicriteriaKMeans(5, algorithm="lp-rounding")),
    "bicriteria": Case("image", BicriteriaKMeans(7)),
}
