"""The data on which earlier releases fitted and certified what they stored."""

from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris

TESTS = Path(__file__).parents[1]
IRIS = load_iris().data
_TABLE = cdist(IRIS, IRIS[::15], "cityblock")
# A stored certificate is named for its kind and then for its rows, as in `radius.few.npz`.
ROWS = {
    "few": IRIS[::5],
    "column": IRIS[::5, 2:3],
    "plane": IRIS[::3, :2],
    "repeated": np.tile(IRIS[::5], (67, 1)),
    "mixed": [
        [length, None if at % 7 == 0 else width, "long" if petal > 4 else "short", at % 3 == 0]
        for at, (length, width, petal, _) in enumerate(IRIS[::5].tolist())
    ],
    "table": np.where(_TABLE > 6, np.inf, _TABLE),
}
CERTIFICATE_FILES = sorted(TESTS.glob("files/*/kinds/*.npz"))


def rows_of(path):
    return ROWS[path.stem.partition(".")[2]]


def fit_params(name, n_rows):
    return {"sample_demand": 1.0 + np.arange(n_rows) % 3} if name.startswith("demands") else {}
