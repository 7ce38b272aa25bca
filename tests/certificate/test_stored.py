"""Certificates that earlier releases stored, and what a new one stores."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris

from skrobust import Certificate, certify
from tests.support.estimators import constrained, each
from tests.support.stored import CERTIFICATE_FILES, TESTS, rows_of

IRIS = load_iris().data
STORED = sorted(Path(__file__).parents[1].glob("pickles/*/certificates/*.pickle"))
each_stored = pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)

FRESH = """
import pickle, sys
stored = [pickle.load(open(path, "rb")) for path in sys.argv[1:]]
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris
X = load_iris().data
rows = [cdist(X, X, "cityblock") if "lp-precomputed" in path else X for path in sys.argv[1:]]
print(sum(each.verify(X) for each, X in zip(stored, rows)))
"""


def names_of_the_package(value):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(value))]
    return [word for word in words if isinstance(word, str) and "skrobust" in word]


@each_stored
def test_a_stored_certificate_verifies(path):
    X = cdist(IRIS, IRIS, "cityblock") if path.stem == "lp-precomputed" else IRIS
    stored = pickle.loads(path.read_bytes())
    assert type(stored) is Certificate
    assert path.stem.startswith(stored.method)
    assert names_of_the_package(stored) == [Certificate.__module__]
    again = pickle.loads(pickle.dumps(stored))
    assert repr(again) == repr(stored)
    assert again.verify(X) is True
    again.lower_bound = 1.01 * again.lower_bound + 1e-3
    assert again.verify(X) is False


@pytest.mark.parametrize(
    "path", CERTIFICATE_FILES + sorted(TESTS.glob("pickles/*/proofs/*")), ids=lambda path: path.name
)
def test_each_stored_kind_of_proof_verifies(path):
    stored = Certificate.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    assert stored.verify(rows_of(path)) is True
    stored.lower_bound = 1.001 * stored.lower_bound + 1e-3
    assert stored.verify(rows_of(path)) is False


def test_they_open_before_anything_is_imported():
    assert len(STORED) >= 18
    command, root = [sys.executable, "-c", FRESH, *map(str, STORED)], Path(__file__).parents[2]
    result = subprocess.run(command, capture_output=True, text=True, cwd=root)
    assert result.stdout.split() == [str(len(STORED))], result.stderr


@each()
def test_a_new_certificate_holds_no_other_object_of_the_package(Estimator):
    X, params = IRIS[::15], {"fixed_centers": IRIS[[1]]}
    if "KMedian" in Estimator.__name__:
        params |= {"candidates": csr_array(IRIS[3::20]), "metric": "manhattan"}
    model = constrained(Estimator, np.int8(3), bound=None, **params).fit(X)
    certificate = certify(model, X, time_limit=0)
    assert names_of_the_package(certificate) == [Certificate.__module__]
    assert pickle.loads(pickle.dumps(certificate)).verify(X)
