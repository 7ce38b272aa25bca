"""`verify` is given a certificate whose problem, solution or figures someone has changed."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array

from skrobust import FacilityLocation, KCenter, PrimalDualKMeans, PrimalDualKMedian, certify
from skrobust._proofs.means.radius import RadiusProof
from tests.proofs.edits import edited
from tests.proofs.examples import EXAMPLES, WEIGHTS, X, certified
from tests.proofs.terms import Terms, optimum

SPARSE = csr_array(np.c_[np.zeros((7, 8)), X])
WITHOUT_PROOF = {"lower_bound": 0.0, "method": "trivial", "_proof": {"kind": "trivial"}}


def forged(name, objective=None, **claim):
    other = copy.deepcopy(certified(name))
    other._claim |= claim
    return other if objective is None else replace(other, objective=objective)


@pytest.mark.parametrize(
    "name",
    [
        *("line", "spectral", "radius of sizes", "continuous", "lp", "lp of facilities"),
        *("lp-parts", "sphere", "fixed centers", "all centers fixed", "copies", "cluster sites"),
        *("single median", "median grid", "covering", "shares"),
    ],
)
def test_a_claim_with_an_edited_field_is_refused_or_still_true(name):
    certificate, rows = certified(name), EXAMPLES[name].rows
    for claim, edit in edited(certificate._claim):
        if replace(certificate, _claim=claim).verify(rows, n_jobs=1):
            assert certificate.lower_bound <= optimum(Terms.of(claim, rows)), edit


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (SPARSE, {"candidates": SPARSE[:4], "metric": "manhattan"}),
        (X, {"metric": "minkowski", "metric_params": {"p": 3, "w": np.ones(2)}}),
        (X, {"metric": "mahalanobis", "fixed_centers": [[4.0, 3.0]]}),
    ],
    ids=["sparse", "minkowski", "mahalanobis"],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_edited_space_raises_no_error(rows, params):
    certificate = certify(PrimalDualKMedian(2, random_state=0, **params).fit(rows), rows)
    claim = certificate._claim
    answers = [
        replace(certificate, _claim=claim | {"space": space}).verify(rows, n_jobs=1)
        for space, _ in edited(claim["space"])
    ]
    assert certificate.verify(rows)
    assert sum(answers) < len(answers) / 4


@pytest.mark.parametrize("field", ["objective", "lower_bound", "method", "_claim", "_proof"])
@pytest.mark.parametrize("value", [None, np.nan, np.inf, 1e6, "lp", {}, np.ones(2)])
def test_nonsense_in_an_attribute(field, value):
    assert replace(certified("radius"), **{field: value}).verify(X) is False


def test_a_bound_above_the_cost_is_false_even_if_its_proof_is_miscounted(monkeypatch):
    monkeypatch.setattr(RadiusProof, "value", lambda self, problem: 1e6)
    certificate = certified("radius")
    assert replace(certificate, lower_bound=certificate.objective).verify(X) is True
    assert replace(certificate, lower_bound=1.001 * certificate.objective).verify(X) is False


def test_too_many_centres():
    cost = float(WEIGHTS[5:] @ ((X[5:, None] - X[:5]) ** 2).sum(axis=2).min(axis=1))
    assert forged("spectral", cost, centers=X[:5]).verify(X) is False
    # Only BicriteriaKMeans may open more, and then the certificate says so.
    open_about_it = forged("spectral", 0.0, centers=X, max_centers=7)
    assert open_about_it.verify(X)
    assert open_about_it.lower_bound > open_about_it.objective
    assert "max_centers=7" in repr(open_about_it)
    for name in ("lp-parts", "radius", "continuous", "neighbors"):
        assert forged(name, max_centers=5).verify(X) is False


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
def test_broken_limits_or_budget(labels, holds):
    labels, centers = np.array(labels, dtype=np.intp), X[[0, 4]]
    cost = float(WEIGHTS * (labels >= 0) @ ((X - centers[labels % 2]) ** 2).sum(axis=1))
    assert forged("radius of sizes", cost, labels=labels, centers=centers).verify(X) is holds


@pytest.mark.parametrize("name", ["continuous", "radius", "neighbors"])
def test_rows_that_are_dropped_without_paying(name):
    other = forged(name, 0.0, labels=np.full(7, -1, dtype=np.intp))
    other._claim["constraint"]["penalties"] = np.full(7, 1e3)
    assert replace(other, **WITHOUT_PROOF).verify(X) is False


@pytest.mark.parametrize("name", ["spectral", "lp-parts", "lp of sizes"])
def test_fixed_centres_that_are_ignored(name):
    other = replace(forged(name), **WITHOUT_PROOF)
    assert other.verify(X) is True
    other._claim["space"]["fixed"] = np.array([[50.0, 50.0]])
    assert other.verify(X) is False


def test_a_column_that_counts_twice():
    other = certify(PrimalDualKMeans(2, random_state=0).fit(SPARSE), SPARSE, time_limit=0)
    other._claim["space"]["columns"] = np.r_[-2, -1, other._claim["space"]["columns"]]
    assert replace(other, objective=2 * other.objective, **WITHOUT_PROOF).verify(SPARSE) is False


def test_a_stored_cache_is_not_read():
    other = forged("radius")
    other._proof["parts"]["_copies"] = np.full(7, 0.01)
    assert other.verify(X)
    assert replace(other, lower_bound=1.01 * other.lower_bound).verify(X) is False


@pytest.mark.parametrize("Estimator", [FacilityLocation, KCenter])
def test_a_claim_cannot_make_the_missing_pairs_of_clients_cost_nothing(Estimator):
    table = csr_array([[1.0, 2, 0], [2, 1, 3], [0, 3, 1]])
    certificate = certify(Estimator(2, metric="precomputed").fit(table.toarray()), table.toarray())
    certificate._claim["space"]["metric"]["is_rectangular"] = False
    certificate._claim["space"]["sites"] = None
    assert certificate.objective < Estimator(2, metric="precomputed").fit(table).objective_
    assert not certificate.verify(table)


def test_a_table_that_holds_a_pair_twice_bears_out_nothing():
    certificate = certify(KCenter(1, metric="precomputed").fit([[3.0], [1]]), [[3.0], [1]])
    assert certificate.verify(coo_array(([3.0, 1], ([0, 1], [0, 0]))))
    assert not certificate.verify(coo_array(([1.0, 2, 1], ([0, 0, 1], [0, 0, 0]))))


def test_a_claim_cannot_state_fewer_columns_than_its_solution_uses():
    table = [[5.0, 6, 1], [7, 5, 1]]
    certificate = certify(KCenter(1, metric="precomputed").fit(table), table)
    assert certificate.verify(table)
    certificate._claim["space"]["sites"] = np.arange(2)
    assert certificate.problem["candidates"].tolist() == [0, 1]
    assert not certificate.verify(table)
