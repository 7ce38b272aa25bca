"""The detector beside IsolationForest, refits beside fresh fits, and stability on a real table."""

import copy
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon
from sklearn.base import clone
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import train_test_split

from benchmarks.data import clinc150, stored
from benchmarks.tables import Table
from skrobust import ClusterOutlierDetector, KPrototypes, PrimalDualKMeans
from skrobust._typing import Floats
from skrobust.metrics import match_clusters
from skrobust.model_selection import stability_curve

N_SPLITS = 5
# The parts of the shuffled rows, in hundredths, that the first and the second fit see.
MONTHS = {
    "a tenth is added": ((0, 90), (0, 100)),
    "a fifth is replaced": ((0, 83), (17, 100)),
    "all are replaced": ((0, 50), (50, 100)),
}


def held_out(Detector: Any, X: Floats, y: np.ndarray, seed: int) -> list[float]:
    """Return the AUC, the average precision, and the processor's seconds to fit and score."""
    train, test, _, truth = train_test_split(X, y, test_size=0.4, stratify=y, random_state=seed)
    started = time.process_time()
    scores = -Detector(random_state=seed).fit(train).score_samples(test)
    seconds = time.process_time() - started
    return [roc_auc_score(truth, scores), average_precision_score(truth, scores), seconds]


def anomalies(folder: Path) -> Table:
    names, found = [], []
    for path in sorted([*folder.glob("anomalies/*.npz"), *folder.glob("outliers/*.npz")]):
        X, y = (stored(path.parent, path.stem, key) for key in "Xy")
        names.append(f"{path.stem.partition('_')[2]}, {len(X):,} × {X.shape[1]}")
        runs = [
            [held_out(Detector, X, y, seed) for seed in range(N_SPLITS)]
            for Detector in (ClusterOutlierDetector, IsolationForest)
        ]
        found.append(np.mean(runs, axis=1))
    ours, theirs = np.swapaxes(found, 0, 1)
    lines = [*zip(names, ours, theirs, strict=True), ("mean", ours.mean(0), theirs.mean(0))]
    cells = [[name, *map("{:.3f} / {:.3f}".format, *pair)] for name, *pair in lines]
    wins = [*(ours > theirs).sum(axis=0)[:2], np.sum(ours[:, 2] < theirs[:, 2])]
    cells.append(["ours is better on", *(f"{count} of {len(names)}" for count in wins)])
    cells.append(["Wilcoxon's p", *map("{:.2g}".format, wilcoxon(ours, theirs).pvalue)])
    headings = ["ours / IsolationForest", "AUC", "average precision", "CPU seconds"]
    return Table("anomalies", [dict(zip(headings, line, strict=True)) for line in cells])


def refits(folder: Path) -> Table:
    X, rows = np.random.default_rng(0).permutation(clinc150(folder)), []
    for change, parts in MONTHS.items():
        first, second = (X[len(X) * start // 100 : len(X) * end // 100] for start, end in parts)
        old = PrimalDualKMeans(150, bound=None, random_state=0).fit(first)
        fresh = clone(old).fit(second)
        for name, params in [("warm_start", True), ("init", old.cluster_centers_)]:
            new = copy.deepcopy(old).set_params(**{name: params}).fit(second)
            match = match_clusters(old, new, second)
            counts = match.counts[:-1, :-1]
            rows.append(
                {
                    "rows": change,
                    "refit by": name,
                    "rows that keep their label": f"{match.same_label:.1%}",
                    "clusters that lose most": str(np.sum(2 * counts.diagonal() < counts.sum(1))),
                    "cost / fresh fit's": f"{new.inertia_ / fresh.inertia_:.4f}",
                }
            )
    return Table("refits", rows)


def stability(folder: Path) -> Table:
    X = pd.read_csv(folder / "mixed/credit.csv").drop(columns="Status")
    model, counts = KPrototypes(n_outliers=0.02), [2, 3, 4, 5, 6, 7, 8, 12, 20]
    curve = stability_curve(model, X, param_range=counts, random_state=0)
    lines = {
        "all rows": curve.stability,
        "least stable cluster": [own.min() for own in curve.cluster_stability],
    }
    rows = [
        {"n_clusters": name}
        | {str(k): f"{value:.2f}" for k, value in zip(counts, own, strict=True)}
        for name, own in lines.items()
    ]
    return Table("stability", rows)


def run(folder: Path) -> Iterator[Table]:
    for measure in (anomalies, refits, stability):
        yield measure(folder)
