"""Mixed tables: KPrototypes beside kmodes, and Gower's distance beside gower with FasterPAM.

kmodes has no threads for one start, so all times are processor seconds of one thread.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gower
import kmedoids
import numpy as np
import pandas as pd
from kmodes import kprototypes
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks.tables import Table
from skrobust import KPrototypes, PrimalDualKMedian

CLASSES = {"penguins": "species", "credit": "Status", "adult": "salary-class"}
COUNTS = (3, 8)
N_STARTS, N_SEEDS = 10, 3
# Rows. gower makes a table of all pairs.
MAX_PAIRED = 10_000
GAMMAS = (0.25, 0.5, 1, 2, 4)


def load(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return a table and its classes."""
    X = pd.read_csv(folder / "mixed" / f"{name}.csv", sep=";" if name == "adult" else ",")
    return X.drop(columns=["ID", CLASSES[name]], errors="ignore"), X[CLASSES[name]]


def spent(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """Return what the call returns, and its processor seconds on one thread."""
    with threadpool_limits(1):
        started = time.process_time()
        return function(*args, **kwargs), time.process_time() - started


def against_kmodes(X: pd.DataFrame, k: int) -> dict[str, str]:
    """Compare on the same cost: standardised numbers, and 1 for a category that differs."""
    numbers, names = X.select_dtypes("number"), X.select_dtypes(exclude="number")
    means, scales = numbers.mean().to_numpy(), numbers.std(ddof=0).to_numpy()
    Z, names, width = (numbers.to_numpy() - means) / scales, names.to_numpy(), len(means)
    order = np.argsort(~X.columns.isin(numbers.columns), kind="stable")

    def cost(centers: np.ndarray) -> float:
        squares = np.square(Z[:, None] - centers[:, :width].astype(float)).sum(axis=2)
        return (squares + (names[:, None] != centers[:, width:]).sum(axis=2)).min(axis=1).sum()

    rows, categorical = np.hstack([Z, names]), list(range(width, X.shape[1]))
    peers = [
        kprototypes.KPrototypes(k, gamma=1.0, n_init=1, random_state=seed)
        for seed in range(N_STARTS)
    ]
    unit = np.mean([spent(peer.fit, rows, categorical=categorical)[1] for peer in peers])
    best = min(cost(peer.cluster_centroids_) for peer in peers)
    models = [KPrototypes(k, gamma=1.0, n_jobs=1, random_state=seed) for seed in range(N_SEEDS)]
    seconds = np.mean([spent(model.fit, X)[1] for model in models])
    costs = []
    for model in models:
        centers = model.cluster_centers_[:, order]
        centers[:, :width] = (centers[:, :width] - means) / scales
        costs.append(cost(centers) / best)
    search = spent(KPrototypes(k, gamma=1.0, bound=None, n_jobs=1, random_state=0).fit, X)[1]
    return {
        "cost: median, worst": f"{np.median(costs):.4f}, {max(costs):.4f}",
        "worst gap": f"{max(model.optimality_gap_ for model in models):.1%}",
        "seconds": f"{seconds:.2f}",
        "with bound=None": f"{search:.2f}",
        "one start of kmodes": f"{unit:.2f}",
    }


def against_fasterpam(X: pd.DataFrame, k: int, table: np.ndarray, unit: float) -> dict[str, str]:
    """Compare on gower's own table, which took `unit` seconds."""
    peer, seconds = spent(kmedoids.fasterpam, table, k, random_state=0, n_cpu=1)
    model = PrimalDualKMedian(k, metric="gower", n_jobs=1, random_state=0)
    search, ours = (spent(model.set_params(bound=bound).fit, X)[1] for bound in (None, "auto"))
    own, theirs = (
        table[medoids].min(axis=0).sum(dtype=float)
        for medoids in (model.medoid_indices_, peer.medoids)
    )
    return {
        "cost": f"{own / theirs:.4f}",
        "gap": f"{model.optimality_gap_:.1%}",
        "seconds": f"{ours:.2f}",
        "with bound=None": f"{search:.2f}",
        "gower and FasterPAM": f"{unit + seconds:.2f}",
    }


def with_gaps(X: pd.DataFrame, species: pd.Series, share: float) -> dict[str, str]:
    """Return the mean agreement with the species, over 20 draws of the missing cells."""
    scores = []
    for seed in range(20):
        holed = X.mask(np.random.default_rng(seed).random(X.shape) < share)
        imputed = ((holed - holed.mean()) / holed.std(ddof=0)).fillna(0.0)
        ours = KPrototypes(3, bound=None, random_state=seed).fit_predict(holed)
        theirs = KMeans(3, n_init=10, random_state=seed).fit_predict(imputed)
        scores.append([adjusted_rand_score(species, labels) for labels in (ours, theirs)])
    own, other = np.mean(scores, axis=0)
    return {"missing": f"{share:.0%}", "KPrototypes": f"{own:.3f}", "means, KMeans": f"{other:.3f}"}


def at_scale(adult: pd.DataFrame, credit: pd.DataFrame, n_rows: int) -> dict[str, str]:
    """Fit rows that join a random one of adult to 7 columns of a random one of credit."""
    parts = [
        X.sample(n_rows, replace=True, random_state=seed).reset_index(drop=True)
        for seed, X in enumerate([adult, credit.iloc[:, 3:10]])
    ]
    X, model = pd.concat(parts, axis=1), KPrototypes(n_jobs=1, random_state=0)
    search, seconds = (spent(model.set_params(bound=bound).fit, X)[1] for bound in (None, "auto"))
    return {
        "rows": f"{n_rows:,}",
        "gap": f"{model.optimality_gap_:.1%}",
        "seconds": f"{seconds:.1f}",
        "with bound=None": f"{search:.1f}",
    }


def by_gamma(X: pd.DataFrame, classes: pd.Series) -> dict[str, str]:
    """Return the mean agreement with the classes, over 2 to 6 clusters."""

    def score(gamma: float, k: int) -> float:
        model = KPrototypes(k, gamma=gamma, bound=None, random_state=0)
        return adjusted_rand_score(classes, model.fit_predict(X))

    return {f"{g:g}": f"{np.mean([score(g, k) for k in range(2, 7)]):.3f}" for g in GAMMAS}


def run(folder: Path) -> Iterator[Table]:
    tables = {name: load(folder, name) for name in CLASSES}
    # Neither peer takes missing cells.
    complete = {name: X.dropna() for name, (X, _) in tables.items()}
    yield Table("mixed_gamma", [{"data": name} | by_gamma(*own) for name, own in tables.items()])

    sizes = tables["penguins"][0].filter(regex="_mm|_g").dropna()
    species = tables["penguins"][1][sizes.index]
    yield Table("mixed_gaps", [with_gaps(sizes, species, share) for share in (0.1, 0.2)])

    sources = tables["adult"][0], tables["credit"][0]
    yield Table("mixed_scale", [at_scale(*sources, n) for n in (250_000, 500_000, 1_000_000)])

    rows = []
    for name, whole in complete.items():
        X = whole[:MAX_PAIRED]
        is_text = ~X.columns.isin(X.select_dtypes("number").columns)
        table, unit = spent(gower.gower_matrix, X.to_numpy(object), cat_features=is_text)
        for k in COUNTS:
            first = {"data": name, "rows": f"{len(X):,}", "k": str(k)}
            rows.append(first | against_fasterpam(X, k, table, unit))
    yield Table("mixed_gower", rows)

    pairs = [(name, k) for name in complete for k in COUNTS]
    rows = [{"data": name, "k": str(k)} | against_kmodes(complete[name], k) for name, k in pairs]
    yield Table("mixed_kmodes", rows)
