"""A certificate as a file, which may come from anyone."""

import copy
import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import load_iris

import skrobust
from skrobust import Certificate, certify
from skrobust._proofs.certificate import archive
from tests.proofs.edits import leaves
from tests.proofs.examples import WEIGHTS, X
from tests.proofs.terms import Terms, optimum

TESTS = Path(__file__).parents[1]
IRIS = load_iris().data
# Written by the first release of the format. Never rewrite them.
STORED = {"lp": IRIS, "line": IRIS[:, 2:3], "branch-and-bound": IRIS}
GOOD = (TESTS / "files/1/lp.npz").read_bytes()


def saved(certificate):
    certificate.save(file := io.BytesIO())
    return file.getvalue()


def loaded(data):
    return Certificate.load(io.BytesIO(data))


def members(data=GOOD):
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        return dict(file)


def packed(arrays, save=np.savez):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


def with_header(text, data=GOOD, **changes):
    """A forgery, with a checksum that matches."""
    arrays = members(data) | changes | {"header": np.frombuffer(text.encode(), np.uint8)}
    del arrays["checksum"]
    return packed(arrays | {"checksum": np.frombuffer(archive.checksum(arrays), np.uint8)})


def with_member(name, data):
    with zipfile.ZipFile(file := io.BytesIO(GOOD), "a") as zipped:
        zipped.writestr(name, data)
    return file.getvalue()


def declaring(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return with_member("more.npy", file.getvalue())


def with_huge_member():
    at = GOOD.index(b"PK\x01\x02") + 20  # the sizes of the first member in the zip's directory
    return GOOD[:at] + 2 * (2**31).to_bytes(4, "little") + GOOD[at + 8 :]


HEADER = members()["header"].tobytes().decode()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_verifies(name):
    stored = Certificate.load(TESTS / f"files/1/{name}.npz")
    assert (stored.method, stored.n_clusters) == (name, 10 if name == "branch-and-bound" else 3)
    assert 0 < stored.gap < 1e-3
    assert stored.verify(STORED[name]) is True
    assert stored.verify(STORED[name][::-1]) is False


@pytest.mark.parametrize(
    "path", sorted(TESTS.glob("pickles/*/certificates/*")), ids=lambda p: p.stem
)
def test_every_kind_of_proof_survives(path):
    old = pickle.loads(path.read_bytes())
    new = loaded(data := saved(old))
    assert (repr(new), repr(new.problem)) == (repr(old), repr(old.problem))
    for part in ("_claim", "_proof"):
        assert_holds(getattr(new, part), getattr(old, part))
    assert saved(new) == data


def assert_holds(new, old):
    """A record of an older release may lack fields, and have some that are no longer read."""
    if isinstance(old, dict):
        for name in old.keys() & new.keys():
            assert_holds(new[name], old[name])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        np.testing.assert_array_equal(new, old)


SITES = X[:5] + 0.25


@pytest.mark.parametrize(
    ("name", "params", "stated"),
    [
        ("PrimalDualKMeans", {}, {"objective": "k-means", "candidates": "free", "constraints": {}}),
        ("BicriteriaKMeans", {}, {"n_clusters": 2, "max_centers": 4}),
        ("SphericalKMeans", {}, {"objective": "k-median", "metric": "cosine"}),
        ("PenalizedKMedian", {"penalty": 0}, {"constraints": {"penalty": 0}}),
        (
            "OutlierKMedian",
            {"n_outliers": 1, "metric": "minkowski", "metric_params": {"p": np.inf, "w": (1, 2)}},
            {"metric_params": {"p": np.inf, "w": [1, 2]}, "constraints": {"n_outliers": 1}},
        ),
        (
            "LowerBoundedKMedian",
            {"max_cluster_size": 4, "fixed_centers": [3]},
            {
                "candidates": "data",
                "constraints": {
                    "n_outliers": 0,
                    "min_cluster_size": 2,
                    "max_cluster_size": 4,
                    "fixed_centers": [3],
                },
            },
        ),
        (
            "FacilityLocation",
            {"opening_cost": 2, "capacity": 4},
            {
                "constraint_kind": "facilities",
                "constraints": {
                    "n_outliers": 0,
                    "sample_demand": 1,
                    "opening_cost": 2,
                    "min_load": 0,
                    "capacity": 4,
                },
            },
        ),
        ("PrimalDualKMedian", {"candidates": SITES}, {"candidates": SITES, "n_samples": 7}),
        ("PrimalDualKMedian", {"candidates": csr_array(SITES)}, {"sample_weight": WEIGHTS}),
    ],
)
def test_a_loaded_certificate_states_its_problem_and_verifies(name, params, stated, tmp_path):
    model = getattr(skrobust, name)(2, bound=None, random_state=0, **params)
    made = certify(model.fit(X, sample_weight=WEIGHTS), X, sample_weight=WEIGHTS, target_gap=0.5)
    made.save(tmp_path / "proof")
    again = Certificate.load(str(tmp_path / "proof"))
    assert (again.objective, again.lower_bound) == (made.objective, made.lower_bound)
    np.testing.assert_equal({key: again.problem[key] for key in stated}, stated)
    again.problem["sample_weight"][:] = 0
    assert again.verify(X) is True


def test_a_callable_metric_is_refused_before_anything_is_written(tmp_path):
    model = skrobust.PrimalDualKMedian(2, metric=lambda a, b: np.abs(a - b).sum(), bound=None)
    made = certify(model.fit(X), X, target_gap=0.5)
    assert made.problem["metric"] is model.metric
    with pytest.raises(ValueError, match=r"callable metric .* metric='precomputed'"):
        made.save(tmp_path / "proof.npz")
    assert not list(tmp_path.iterdir())


def test_a_bad_path(tmp_path):
    with pytest.raises(FileNotFoundError):
        Certificate.load(tmp_path / "absent.npz")
    with pytest.raises(TypeError, match="path must be"):
        Certificate.load(GOOD)


def edited(old, new):
    assert old in HEADER
    return with_header(HEADER.replace(old, new))


BAD = {
    "empty": (b"", "cut short"),
    "a pickle": (pickle.dumps(X), r"no \.npz"),
    "other arrays": (packed({"X": X}), "no header"),
    "objects": (packed(members() | {"proof/prices": np.array([{}])}), "other things than numbers"),
    "edited": (packed(members() | {"proof/prices": np.zeros(150)}), "altered"),
    "compressed": (packed(members(), np.savez_compressed), "compressed"),
    "huge member": (with_huge_member(), "more bytes than the file has"),
    "huge shape": (declaring((10**6, 10**6)), "do not fill"),
    "huge and empty": (declaring((10**15, 0)), "do not fill"),
    "one name twice": (with_member("header", b""), "one name"),
    "spare array": (with_header(HEADER, more=X), "does not mention"),
    "shared array": (edited("proof/prices", "claim/weights"), "used twice"),
    "no JSON": (with_header(HEADER[:-9]), "Cannot load"),
    "deep": (edited('"params": {}', '"params": ' + "[" * 40 + "]" * 40), "nested"),
    "very deep": (with_header("[" * 10**5), "damaged"),
    "newer": (edited('"version": 1', '"version": 2'), "version 2 .* newer skrobust"),
    "new kind": (edited('"kind": "lp"', '"kind": "oracle"'), "'oracle' .* newer skrobust"),
    "new field": (edited('"n_outliers"', '"colors": 2, "n_outliers"'), "newer skrobust"),
    "threads": (edited('"params": {}', '"params": {"n_jobs": 3}'), "n_jobs"),
    "vast k": (edited('"n_clusters": 3', f'"n_clusters": {10**400}'), "too large"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_gets_a_clear_error(name):
    with pytest.raises(ValueError, match=BAD[name][1]):
        loaded(BAD[name][0])


def test_a_file_that_is_cut_short():
    for length in range(1, len(GOOD), 37):
        with pytest.raises(ValueError, match="cut short"):
            loaded(GOOD[:length])


def test_changed_bytes_give_an_error_or_the_same_certificate():
    rng, n_refused, unchanged = np.random.default_rng(0), 0, saved(loaded(GOOD))
    for _ in range(200):
        data = bytearray(GOOD)
        # Half of the changes hit the zip's directory, which no checksum covers.
        at = rng.integers(rng.choice([0, GOOD.index(b"PK\x01\x02")]), len(data))
        data[at : at + rng.choice([1, 1, 1, 0, 9])] = rng.bytes(1)
        try:
            assert saved(loaded(data)) == unchanged
        except ValueError:
            n_refused += 1
    assert n_refused > 100


@pytest.mark.parametrize("X", [X, X[:, :1]], ids=["lp", "line"])
def test_no_forged_header_proves_too_much(X):
    model = skrobust.PenalizedKMedian(2, penalty=5, bound=None, random_state=0).fit(X)
    data, rng = saved(certify(model, X, target_gap=0.01)), np.random.default_rng(0)
    header = json.loads(members(data)["header"].tobytes())
    values = [None, True, -1, 0, 1, 3, 2**31, 2**63, 1e300, {"$float": "nan"}, "budget", [], {}]
    n_held = 0
    for _ in range(80):
        places = list(leaves(forged := copy.deepcopy(header)))
        record, key = places[rng.integers(len(places))]
        record[key] = values[rng.integers(len(values))]
        try:
            found = loaded(with_header(json.dumps(forged), data))
        except ValueError:
            continue
        assert found.problem["n_samples"] == 7
        if found.verify(X, n_jobs=1):
            n_held += 1
            assert found.lower_bound <= optimum(Terms.of(found._claim, X))
    assert 0 < n_held < 20


def test_the_root_of_a_tree_does_not_prove_what_its_leaves_do():
    tree = Certificate.load(TESTS / "files/1/branch-and-bound.npz")
    root = {"n_duals": [150], "n_sites": [0], "sites": [], "rows": [-1]}
    root = {name: np.array(values, dtype=np.intp) for name, values in root.items()}
    cut = replace(tree, _proof=tree._proof | root | {"duals": tree._proof["duals"][:150]})
    assert cut.verify(IRIS) is False
    assert replace(cut, lower_bound=0.99 * tree.objective).verify(IRIS) is True


@pytest.mark.parametrize("name", STORED)
@pytest.mark.parametrize("k", [2**31, 2**62])
def test_a_huge_k_is_no_burden(name, k):
    stored = Certificate.load(TESTS / f"files/1/{name}.npz")
    forged = replace(stored, _claim=stored._claim | {"n_clusters": k, "max_centers": k})
    assert loaded(saved(forged)).verify(STORED[name]) is False
