"""ClusterOutlierDetector beside IsolationForest, on rows that neither has seen."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import train_test_split

from benchmarks.data import stored
from benchmarks.fetch import manifest
from benchmarks.tables import Details, Table, shape, timed
from skrobust import ClusterOutlierDetector
from skrobust._typing import Floats

N_SPLITS = 5
SCORES = {"AUC": roc_auc_score, "average precision": average_precision_score}


def held_out(Detector: Any, X: Floats, y: np.ndarray, seed: int) -> list[float]:
    """Return the scores, and the seconds to fit and to rank the held-out rows."""
    train, test, _, truth = train_test_split(X, y, test_size=0.4, stratify=y, random_state=seed)
    ranks, seconds = timed(lambda: -Detector(random_state=seed).fit(train).score_samples(test))
    return [*(score(truth, ranks) for score in SCORES.values()), seconds]


def beside_isolation_forest(folder: Path) -> Iterator[Table]:
    names, found, rows = [], [], []
    for file in manifest():
        if file.path.startswith(("anomalies/", "outliers/")):
            X, y = (stored(folder, file.path.removesuffix(".npz"), key) for key in "Xy")
            names.append(Path(file.path).stem.partition("_")[2])
            runs = [
                [held_out(Detector, X, y, seed) for seed in range(N_SPLITS)]
                for Detector in (ClusterOutlierDetector, IsolationForest)
            ]
            found.append(np.mean(runs, axis=1))
            cells = zip(
                [*SCORES, "seconds"], map("{:.3f} / {:.3f}".format, *found[-1]), strict=True
            )
            rows.append({"ours / IsolationForest": f"{names[-1]}, {shape(X)}", **dict(cells)})
    yield Details("anomalies_each", rows)

    rows = []
    for column, score in enumerate(SCORES):
        ours, theirs = np.array(found)[:, :, column].T
        worst = np.argmin(ours - theirs)
        rows.append({
            "score": score,
            "median": f"{np.median(ours):.3f} / {np.median(theirs):.3f}",
            "mean": f"{ours.mean():.3f} / {theirs.mean():.3f}",
            "ours is better on": f"{np.sum(ours > theirs)} of {len(names)}",
            "our largest loss": f"{ours[worst]:.3f} / {theirs[worst]:.3f} on {names[worst]}",
        })  # fmt: skip
    yield Table("anomalies", rows)


STEPS = [beside_isolation_forest]
