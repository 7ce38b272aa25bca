"""Does a grid search with robust_scorer find the planted clusters and the planted noise?"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV, KFold

from benchmarks.tables import Table
from skrobust import OutlierKMeans, PenalizedKMeans
from skrobust._typing import Floats, Mask
from skrobust.metrics import robust_scorer, silhouette_score

GRIDS = {
    OutlierKMeans: {"n_outliers": [0.01, 0.05, 0.15]},
    PenalizedKMeans: {"penalty": [4.0, 16.0, 64.0, 256.0]},
}
SEEDS = [range(20), range(1000, 1020)]


def planted(seed: int, n_rows: int = 400) -> tuple[Floats, int, Mask]:
    """Return blobs of unequal sizes and spreads with 5% noise, their number, and the noise."""
    rng = np.random.default_rng(seed)
    n_features, n_clusters = round(2 * 15 ** (seed % 20 / 19)), int(rng.integers(3, 9))
    reach = 20 if n_features <= 3 else 10
    while pdist(centers := rng.uniform(-reach, reach, (n_clusters, n_features))).min() < 8:
        pass
    labels = rng.choice(n_clusters, n_rows, p=rng.dirichlet(np.full(n_clusters, 8)))
    spreads = rng.uniform(0.7, 1.2, (n_clusters, 1))
    X = centers[labels] + spreads[labels] * rng.normal(size=(n_rows, n_features))
    is_noise = rng.permutation(n_rows) < n_rows // 20
    X[is_noise] = rng.uniform(-1.3 * reach, 1.3 * reach, (is_noise.sum(), n_features))
    return X, n_clusters, is_noise


def silhouette(model: Any, X: Floats, y: object = None) -> float:
    labels = model.predict(X)
    is_defined = 2 <= len(set(labels) - {-1}) < np.sum(labels >= 0)
    return silhouette_score(X, labels) if is_defined else -1.0


SCORERS: dict[str, Callable[..., float]] = {
    "robust_scorer": robust_scorer,
    "silhouette of the inliers": silhouette,
    "score": lambda model, X, y=None: model.score(X),
}


def choices(Estimator: type, seed: int) -> list[tuple[bool, float]]:
    """Return, for each scorer, whether it picks the true k, and the outlier F1 of its pick."""
    X, n_clusters, is_noise = planted(seed)
    model = Estimator(bound=None, random_state=0)
    grid = {"n_clusters": range(2, 11), **GRIDS[Estimator]}
    folds = KFold(3, shuffle=True, random_state=0)
    results = GridSearchCV(model, grid, scoring=SCORERS, cv=folds, refit=False).fit(X).cv_results_
    picks = [results["params"][results[f"rank_test_{name}"].argmin()] for name in SCORERS]
    fits = (model.set_params(**pick).fit(X) for pick in picks)
    return [(fit.n_clusters == n_clusters, f1_score(is_noise, fit.outlier_mask_)) for fit in fits]


def run(folder: Path) -> Iterator[Table]:
    rows = []
    for Estimator in GRIDS:
        for seeds in SEEDS:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                found = np.array([choices(Estimator, seed) for seed in seeds])
            row = {"estimator": Estimator.__name__, "seeds": f"{seeds[0]} to {seeds[-1]}"}
            for name, (hits, f1) in zip(SCORERS, found.sum(axis=0), strict=True):
                row[name] = f"{hits:.0f} of {len(seeds)}, F1 {f1 / len(seeds):.2f}"
            rows.append(row)
    yield Table("selection", rows)
