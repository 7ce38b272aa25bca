"""Every kind of proof, against the manual's formula and against brute force."""

import copy
import importlib
import inspect
import pkgutil
from contextlib import suppress

import numpy as np
import pytest

from skrobust import Certificate, _proofs
from skrobust._proofs.certificate.certificate import REFUSALS
from skrobust._proofs.kinds import PROOFS
from skrobust._proofs.proof import Proof
from tests.proofs import formulas
from tests.proofs.edits import edited, shaken
from tests.proofs.examples import EXAMPLES, PARTS, TREE, certified, solved
from tests.support.stored import CERTIFICATE_FILES

each_example = pytest.mark.parametrize("name", EXAMPLES)
# A search on boxes may end this share above the largest gain, if it has to raise its level.
SLACKS = dict.fromkeys(["continuous", "region tree", "cluster means"], 0.01)


def kinds_in(proof):
    return [proof["kind"], *kinds_in(proof["proof"])] if proof.get("proof") else [proof["kind"]]


def test_every_kind_has_a_name_a_formula_an_example_and_a_stored_file():
    found = pkgutil.walk_packages(_proofs.__path__, f"{_proofs.__name__}.")
    values = [
        value for each in found for value in vars(importlib.import_module(each.name)).values()
    ]
    classes = {value for value in values if Proof in getattr(value, "__mro__", [])[1:]}
    assert {each for each in classes if not inspect.isabstract(each)} == set(PROOFS.values())
    assert set(formulas.FORMULAS) == set(PROOFS)
    assert {example.kinds.split(", ")[0] for example in EXAMPLES.values()} == set(PROOFS)
    assert {Certificate.load(path)._proof["kind"] for path in CERTIFICATE_FILES} == set(PROOFS)


@each_example
def test_the_value_is_that_of_the_formula(name):
    case = solved(name)
    assert kinds_in(case.proof) == EXAMPLES[name].kinds.split(", ")
    assert certified(name).verify(EXAMPLES[name].rows)
    value = case.value(case.proof)
    assert value == pytest.approx(formulas.value(case.terms, case.proof), rel=1e-6)
    assert 0.1 * case.optimum < value <= case.optimum or name == "trivial"


# These searches lower prices that gain too much, and no formula says by how much.
@pytest.mark.parametrize("name", [name for name in EXAMPLES if "boxes" not in name])
def test_the_value_of_other_duals_is_that_of_the_formula(name):
    case, rng = solved(name), np.random.default_rng(0)
    for _ in range(5):
        proof = shaken(case.proof, rng)
        expected, slack = formulas.value(case.terms, proof), SLACKS.get(proof["kind"], 1e-6)
        assert -1e-9 <= (expected - case.value(proof)) / case.optimum <= slack


@each_example
def test_a_proof_with_an_edited_field_is_refused_or_still_a_bound(name):
    case, proof = solved(name), copy.deepcopy(solved(name).proof)
    if "cutoff" in proof:  # which would hold any value below the optimum
        proof["cutoff"] *= 1.5
    for forged, edit in edited(proof):
        with suppress(*REFUSALS):
            # `verify` refuses a value that is not finite.
            assert not case.optimum < case.value(forged) < np.inf, edit


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("lp", {"prices": np.zeros(6)}, "shape"),
        ("lp", {"prices": np.full(7, np.inf)}, "finite"),
        ("radius", {"opening_cost": -1.0}, "negative"),
        ("radius", {"tolls": np.full(7, -1.0)}, "negative"),
        ("radius of sizes", {"tolls": np.full(7, 1e308)}, "large"),
        ("shares", {"proofs": [None]}, "each part"),
        ("fixed centers", {"surcharges": np.array([-1.0])}, "negative"),
        ("sphere", {"length": 1.5}, "range"),
        ("copies", {"counts": np.arange(7)}, "copies"),
        ("site tree of sets and rows", {"duals": -TREE["duals"]}, "negative"),
        ("site tree of sets and rows", {"n_sites": np.array([3, 0, 1, 0, 1])}, "lacks"),
        *[
            (name, {"parts": PARTS | {"rows": [PARTS["rows"][0], np.array(rows, np.intp)]}}, "part")
            for name in ("radius of parts", "semidefinite of parts", "lp-parts of parts")
            for rows in ([], [0, 1, -1], [0, 1, 7], [0, 1, 2**58], [[0, 1, 2]])
        ],
    ],
)
def test_duals_outside_the_terms_of_their_formula_are_refused(name, changes, reason):
    with pytest.raises(ValueError, match=reason):
        solved(name).value(solved(name).proof | changes)


@each_example
def test_a_proof_for_another_problem_is_refused_or_still_a_bound(name):
    case = solved(name)
    for other in EXAMPLES:
        with suppress(*REFUSALS):
            assert case.value(solved(other).proof) <= case.optimum, other
