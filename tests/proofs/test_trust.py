"""What `verify` rests on, and what it does when it cannot finish."""

import itertools
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from skrobust import PrimalDualKMeans, PrimalDualKMedian, _runtime, certify
from skrobust._proofs.means.radius import RadiusProof
from tests.proofs.examples import EXAMPLES, X, certified, solved
from tests.support.stored import CERTIFICATE_FILES, TESTS

TRUSTED = ("_proofs", "_model", "_reader", "_runtime", "_typing", "_kernels")
KERNELS = ("proofs", "model", "common")
# `skrobust/__init__.py` imports the estimators, so an empty package takes its place.
ALONE = """
import pathlib, sys, types
sys.modules["skrobust"] = package = types.ModuleType("skrobust")
package.__path__ = [sys.argv[1]]
from skrobust._proofs.certificate.certificate import Certificate
from tests.support.stored import CERTIFICATE_FILES, rows_of
print(sum(Certificate.load(path).verify(rows_of(path)) for path in CERTIFICATE_FILES))
print(*(name for name, module in sys.modules.items() if getattr(module, "__file__", None)))
"""


def test_every_kind_verifies_without_the_solver():
    command = [sys.executable, "-c", ALONE, _runtime.__file__.removesuffix("_runtime.py")]
    result = subprocess.run(command, capture_output=True, text=True, cwd=TESTS.parent)
    assert result.returncode == 0, result.stderr
    n_verified, *modules = result.stdout.split()
    assert int(n_verified) == len(CERTIFICATE_FILES)
    paths = [name.split(".")[1:] for name in modules if name.startswith("skrobust.")]
    assert {path[0] for path in paths} <= set(TRUSTED)
    assert {path[1] for path in paths if path[0] == "_kernels" and path[1:]} == set(KERNELS)


def failing(error):
    def value(self, problem):
        raise error

    return value


@pytest.mark.parametrize("error", [AttributeError, IndexError, TypeError, ZeroDivisionError])
def test_a_mistake_of_ours_does_not_pass_for_a_forgery(error, monkeypatch):
    certificate = certified("radius")
    monkeypatch.setattr(RadiusProof, "value", failing(error))
    with pytest.raises(error):
        certificate.verify(X)


def test_a_check_that_runs_out_of_memory_proves_nothing(monkeypatch):
    certificate = certified("radius")
    monkeypatch.setattr(RadiusProof, "value", failing(MemoryError))
    assert certificate.verify(X) is False


@pytest.mark.parametrize("time_limit", [-1, np.nan, "1", True])
def test_a_bad_time_limit_is_named(time_limit):
    with pytest.raises(ValueError, match="time_limit"):
        certified("radius").verify(X, time_limit=time_limit)


@pytest.fixture
def clock(monkeypatch):
    """A clock that gains a second whenever it is read."""
    seconds = itertools.count()
    monkeypatch.setattr(_runtime, "time", SimpleNamespace(time=lambda: next(seconds)))
    return seconds


@pytest.mark.parametrize("name", [name for name in EXAMPLES if not EXAMPLES[name].record])
def test_a_check_that_is_late_gives_no_answer(name, request):
    certificate, rows = certified(name), EXAMPLES[name].rows
    clock = request.getfixturevalue("clock")
    started = next(clock)
    assert certificate.verify(rows, n_jobs=1, time_limit=1e9) is True
    needed = next(clock) - started
    assert certificate.verify(rows, n_jobs=1, time_limit=needed) is True
    for time_limit in (0, needed / 2, needed - 3):
        with pytest.raises(TimeoutError, match="time_limit"):
            certificate.verify(rows, n_jobs=1, time_limit=time_limit)


def costly_proofs():
    """Small records that ask for much work: searches on boxes, and a million pairs a part."""
    rows = np.random.default_rng(0).normal(size=(1000, 8))
    means, medians = PrimalDualKMeans(2), PrimalDualKMedian(2, candidates="free")
    frame = {"kind": "frame", "origin": np.zeros(8), "axes": np.eye(8), "spacing": 0.0}
    boxes = {"prices": np.full(1000, 3.0), "gain": 0.0}
    parts = {"kind": "parts", "rows": [np.arange(1000)] * 2000, "n_rows": 1000}
    radius = {"opening_cost": 1e3, "parts": parts, "labels": np.zeros(1000, np.intp)}
    return rows, {
        "means": (means, {"kind": "continuous", "frame": frame, "work": 2**60, **boxes}),
        "medians": (medians, {"kind": "median boxes", "n_pairs": 1e18, **boxes}),
        "parts": (means, {"kind": "radius", **radius}),
    }


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("name", ["means", "medians", "parts"])
def test_a_costly_proof_is_given_up(name, n_jobs):
    rows, proofs = costly_proofs()
    model, proof = proofs[name]
    certificate = certify(model.set_params(bound=None).fit(rows), rows, time_limit=0)
    method = "radius" if name == "parts" else "continuous"
    with pytest.raises(TimeoutError):
        replace(certificate, method=method, _proof=proof).verify(
            rows, n_jobs=n_jobs, time_limit=0.1
        )


@pytest.mark.parametrize("name", ["semidefinite of parts", "lp-parts of parts"])
def test_a_matrix_that_nothing_could_interrupt_is_refused(name):
    case = solved(name)
    parts = case.proof["parts"] | {"rows": [np.arange(5000) % 7, np.arange(3)]}
    with pytest.raises(ValueError, match="more than 4096 rows"):
        case.value(case.proof | {"parts": parts})
