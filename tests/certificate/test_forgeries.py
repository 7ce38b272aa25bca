"""`verify` is given a certificate by someone else."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import skrobust
from skrobust import certify
from skrobust._bounds import selection
from tests.reference.brute_force import optimum_with_fixed
from tests.reference.fits import dense, distance_table
from tests.support.estimators import constrained, each, plain

X = np.array([[0, 0.5], [1, 0], [0.5, 2], [6, 1], [7, 0], [5, 7], [9, 12]])
WEIGHTS = np.array([1.0, 2, 1, 1, 3, 1, 1])
SPARSE = csr_array(np.c_[np.zeros((7, 8)), X])

# The proofs that may be found, an estimator, and its parameters.
SUBJECTS = {
    "spectral": (["Spectral"], "PrimalDualKMeans", {}),
    "radius": (["Radius"], "OutlierKMeans", {}),
    "radius with limits": (["Radius"], "LowerBoundedKMeans", {}),
    "neighbors": (["Neighbors"], "LowerBoundedKMeans", {}),
    "continuous": (["Continuous"], "PenalizedKMeans", {}),
    "semidefinite": (["Semidefinite"], "PrimalDualKMeans", {}),
    "lp": (["Site"], "LowerBoundedKMedian", {"candidates": X[:5] + 0.25}),
    "lp-parts": (["OwnRows"], "PrimalDualKMedian", {"metric": "manhattan"}),
    "free": (["FreeCenters", "Radius"], "PrimalDualKMeans", {"candidates": "data"}),
    "fixed": (["FixedCenters", "Site"], "LowerBoundedKMedian", {"fixed_centers": [[4.0, 3.0]]}),
    "sparse": (["Radius"], "PrimalDualKMeans", {}),
}


@pytest.fixture(scope="module")
def genuine():
    found = {}
    for name, (proofs, Estimator, params) in SUBJECTS.items():
        rows = SPARSE if name == "sparse" else X
        model = constrained(getattr(skrobust, Estimator), 2, bound=None, **params)
        methods = [m for m in selection.METHODS if m.proof.__name__.removesuffix("Proof") in proofs]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(selection, "METHODS", methods)
            model.fit(rows, sample_weight=WEIGHTS)
            found[name] = certify(model, rows, sample_weight=WEIGHTS)
        assert found[name].lower_bound > 0
        assert found[name].verify(rows)
    return found


def stated_optimum(claim, rows):
    """The optimum of the problem that a certificate states."""
    rows, space, constraint = dense(rows), claim["space"], claim["constraint"]
    weights = np.pad(claim["weights"], (0, len(rows) - len(claim["weights"])))
    present, metric = weights > 0, space["metric"]

    def costs(points):
        table = distance_table(metric["name"], dense(points), rows, weights)
        return table[:, present] ** (1 + metric["squared"])

    fixed = costs(rows[:0] if space["fixed"] is None else space["fixed"])
    sites = rows[present] if space["sites"] is None else space["sites"]
    terms = {"X": rows[present]} if space["is_free"] else {"costs": costs(sites)}
    if constraint["kind"] != "penalties":
        terms["budget"] = constraint.get("n_outliers", 0)
    if constraint["kind"] == "size limits":
        terms["sizes"] = constraint["min_size"], constraint["max_size"]
    n_others = claim["n_clusters"] - len(fixed)
    if n_others > 4:
        return 0.0
    terms["penalties"] = constraint["penalties"]
    return optimum_with_fixed(fixed, n_others, weights[present], **terms)


def forged(certificate, objective=None, **claim):
    other = copy.deepcopy(certificate)
    other._claim |= claim
    other.objective = certificate.objective if objective is None else objective
    return other


def test_a_proof_of_another_problem(genuine):
    for name, certificate in genuine.items():
        rows = SPARSE if name == "sparse" else X
        optimum = stated_optimum(certificate._claim, rows)
        for other in genuine.values():
            bound = {"lower_bound": optimum * (1 + 1e-6), "method": other.method}
            assert replace(certificate, **bound, _proof=other._proof).verify(rows) is False


@pytest.mark.parametrize("name", ["spectral", "radius", "continuous", "semidefinite", "free"])
def test_a_proof_for_means_is_none_for_medians(genuine, name):
    bound = {"lower_bound": 0.0, "method": genuine[name].method, "_proof": genuine[name]._proof}
    assert replace(genuine["lp-parts"], **bound).verify(X) is False


def test_too_many_centres(genuine):
    cost = float(WEIGHTS[5:] @ ((X[5:, None] - X[:5]) ** 2).sum(axis=2).min(axis=1))
    assert forged(genuine["spectral"], cost, centers=X[:5]).verify(X) is False
    # Only BicriteriaKMeans may open more, and then the certificate says so.
    open_about_it = forged(genuine["spectral"], cost, centers=X[:5], max_centers=5)
    assert open_about_it.verify(X)
    assert "max_centers=5" in repr(open_about_it)
    for name in ("lp-parts", "radius", "continuous", "neighbors"):
        assert forged(genuine[name], max_centers=5).verify(X) is False


@each()
def test_certify_refuses_more_centres_than_the_estimator_may_open(Estimator):
    model = plain(Estimator, 2, bound=None)
    model.fit(X).cluster_centers_ = X[:5]
    with pytest.raises(ValueError, match="n_clusters=2"):
        certify(model, X)


@pytest.mark.parametrize(
    ("labels", "holds"),
    [
        ([0, 0, 0, 1, 1, 1, -1], True),
        ([0, 0, 0, 1, 1, -1, -1], False),
        ([0, 0, 0, 1, 1, -2, -3], False),
        ([0, 0, 0, 0, 0, 1, 1], False),
        ([0, 0, 0, 0, 1, -1, -1], False),
    ],
)
def test_broken_limits_or_budget(genuine, labels, holds):
    labels, centers = np.array(labels, dtype=np.intp), X[[0, 4]]
    cost = float(WEIGHTS * (labels >= 0) @ ((X - centers[labels % 2]) ** 2).sum(axis=1))
    assert forged(genuine["neighbors"], cost, labels=labels, centers=centers).verify(X) is holds


@pytest.mark.parametrize("name", ["continuous", "radius", "neighbors"])
def test_rows_that_are_dropped_without_paying(genuine, name):
    other = forged(genuine[name], 0.0, labels=np.full(7, -1, dtype=np.intp))
    other._claim["constraint"]["penalties"] = np.full(7, 1e3)
    assert replace(other, lower_bound=0.0).verify(X) is False


def test_fixed_centres_that_are_ignored(genuine):
    for name in ("spectral", "lp-parts", "lp"):
        other = forged(genuine[name])
        other._claim["space"]["fixed"] = np.array([[50.0, 50.0]])
        trivial = {"lower_bound": 0.0, "method": "trivial", "_proof": {"kind": "trivial"}}
        assert replace(other, **trivial).verify(X) is False


def test_a_column_that_counts_twice(genuine):
    other = forged(genuine["sparse"])
    other._claim["space"]["columns"] = np.r_[-2, -1, other._claim["space"]["columns"]]
    other.objective, other.lower_bound = 2 * other.objective, 0.0
    assert other.verify(SPARSE) is False


def test_a_stored_cache_is_not_read(genuine):
    other = forged(genuine["radius"])
    other._proof["parts"]["_copies"] = np.full(7, 0.01)
    assert other.verify(X)
    assert replace(other, lower_bound=1.01 * other.lower_bound).verify(X) is False


@pytest.mark.parametrize("name", ["radius", "semidefinite", "lp-parts"])
def test_a_part_with_a_row_far_beyond_the_last(genuine, name):
    other = forged(genuine[name])
    other._proof["parts"]["rows"][0][0] = 2**58
    assert other.verify(X) is False


def leaves(record):
    """Yield each container in a record with each of its keys."""
    for key in list(record) if isinstance(record, dict) else range(len(record)):
        yield record, key
        if isinstance(record[key], dict | list):
            yield from leaves(record[key])


def mutations(value, rng):
    yield from (None, "other")
    if isinstance(value, str):
        yield from ("penalties", "budget", "trivial", "chebyshev")
    elif isinstance(value, bool):
        yield not value
    elif isinstance(value, list):
        yield from ([], value * 2)
    elif isinstance(value, int | float):
        yield from (0 * value, -value, value + 1, value - 1, value / 3, np.nan, np.inf, 10**13)
    elif isinstance(value, np.ndarray):
        yield from (value[:0], value[1:], value[None], value[::-1], value.astype(np.float32))
        yield from (-value, 2 * value, np.zeros_like(value), np.concatenate([value, value]))
        for entry in (-1, 10**4) if value.dtype.kind in "iu" else (-1, 1e4, np.nan, np.inf):
            changed = value.copy() if value.size else np.zeros(1, value.dtype)
            changed.flat[rng.integers(changed.size)] = np.array(entry).astype(value.dtype)
            yield changed
    elif value is None:
        yield from (1, np.zeros(7, dtype=np.intp))


@pytest.mark.parametrize("name", SUBJECTS)
def test_no_change_of_a_stored_value_proves_too_much(genuine, name):
    certificate, rng = copy.deepcopy(genuine[name]), np.random.default_rng(0)
    rows = SPARSE if name == "sparse" else X
    unchanged = stated_optimum(certificate._claim, rows)
    for part in (certificate._claim, certificate._proof):
        if part is certificate._proof:
            certificate.lower_bound = unchanged * (1 + 1e-6)
        for record, key in list(leaves(part)):
            value = record[key]
            for record[key] in mutations(value, rng):
                holds = certificate.verify(rows, n_jobs=1)
                assert holds is False or part is certificate._claim, (key, record[key])
                if holds:
                    optimum = stated_optimum(certificate._claim, rows)
                    assert certificate.lower_bound <= optimum, (key, record[key])
            record[key] = value


@pytest.mark.parametrize("field", ["objective", "lower_bound", "method", "_claim", "_proof"])
@pytest.mark.parametrize("value", [None, np.nan, np.inf, 1e6, "lp", {}, np.ones(2)])
def test_nonsense_in_an_attribute(genuine, field, value):
    assert replace(genuine["radius"], **{field: value}).verify(X) is False
