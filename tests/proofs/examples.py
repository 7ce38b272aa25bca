"""Certificates of seven rows, with at least one for each kind of proof."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import skrobust as sk
from skrobust._bounds import selection
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import from_record
from skrobust._proofs.kinds import PROOFS
from skrobust._proofs.proof import Proof, checked_value
from tests.proofs.terms import Terms, optimum
from tests.support.free_problems import pentagon_rows

X = np.array([[0, 0.5], [1, 0], [0.5, 2], [6, 1], [7, 0.2], [5, 7], [9, 12]])
WEIGHTS = np.array([1.0, 2, 1, 1, 3, 1, 1])
DEMANDS = {"sample_demand": np.array([1.0, 2, 1, 2, 1, 1, 2])}
PENALTIES = {"sample_penalty": np.array([9.0, 3, 8, 2, 30, 40, 7])}
SIZES = {"min_cluster_size": 3, "max_cluster_size": 4}
EACH = {"min_cluster_size": [2, 5], "max_cluster_size": [3, 8]}
FREE, MANHATTAN = {"candidates": "free"}, {"candidates": "free", "metric": "manhattan"}
PENTAGON, UNEVEN = pentagon_rows(0)
# A column of numbers and two of categories, each of which is its own code, with gaps.
CODED = np.c_[X[:, 0], [0, 1, 0, 2, 2, 1, np.nan], [0, 0, 1, 1, 1, 0, 1]]
CODED[2, 0] = np.nan
MIXED = {"metric": "prototypes", "metric_params": {"categorical_features": [1, 2], "gamma": 0.7}}
# Whole costs from seven clients to five sites, whose LP is below the optimum.
TABLE = np.random.default_rng(52).integers(1, 20, (7, 5)) * 1.0
TABLE[[0, 3], [1, 2]] = np.inf
# A site reaches the four points off a line of the Fano plane. Covering takes 3, and the LP 1.75.
FANO = np.array([np.roll([5.0, 5, 1, 5, 1, 1, 1], shift) for shift in range(7)])


def facilities(**params):
    return sk.FacilityLocation(3, metric="precomputed", opening_cost=[9, 5, 8, 6, 7], **params)


@dataclass(frozen=True)
class Example:
    """`kinds` are those that the proof holds, from the outside in. Only their methods may run.

    A proof that no method would find on so few rows is given as `record`.
    """

    kinds: str
    model: BaseEstimator
    arguments: dict = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: X)
    record: dict | None = None


# Two parts that share a row, with made-up duals.
PARTS = {"kind": "parts", "rows": [np.array([0, 1, 3, 5, 6]), np.array([2, 4, 6])], "n_rows": 7}
RADIUS = {
    "kind": "radius",
    "opening_cost": 9.0,
    "parts": PARTS,
    "labels": np.arange(7),
    "tolls": None,
}
OWN_ROWS = {"kind": "lp-parts", "parts": PARTS, "prices": [np.full(5, 3.0), np.full(3, 4.0)]}
SAMPLE = {
    "kind": "lp-sample",
    "prices": np.array([1.5, 0, 0, 4, 0, 0, 6]),
    "rest": {
        "kind": "lp-parts",
        "parts": {"kind": "parts", "rows": [np.arange(4)], "n_rows": 4},
        "prices": [np.array([1.0, 2, 1, 3])],
    },
}
CHEAP_REST = SAMPLE["rest"] | {"prices": [np.ones(4)]}
CUTS = {
    "kind": "duals",
    "prices": np.array([8.0, 7, 20, 22, 30]),
    "triangle": np.zeros(15, np.float16),
    "scale": 0.5,
    "cuts": np.array([[3, 2, 4], [2, 0, 1]], np.uint16),
    "multipliers": np.array([0.5, 0.25], np.float32),
}
SEMIDEFINITE = {"kind": "semidefinite", "parts": PARTS, "duals": [CUTS, None], "opening_cost": 9.0}
WHOLE = {"kind": "parts", "rows": [np.arange(5)], "n_rows": 5}
TOLLS = {
    "parts": None,
    "labels": np.arange(3),
    "tolls": np.array([1.0, 0, 4]),
    "unpriced": np.arange(0),
}
SHARES = {
    "kind": "shares",
    "parts": PARTS | {"rows": [*PARTS["rows"], np.array([1])]},
    "proofs": [SEMIDEFINITE | {"parts": WHOLE, "duals": [CUTS]}, RADIUS | TOLLS, None],
}
# Is any site but site 2 used? If so, does site 2 serve row 4?
PRICES = np.array([9.0, 10, 8, 9, 12, 8, 9])
TREE = {
    "kind": "site tree",
    "cutoff": 90.0,
    "n_duals": np.array([7, 7, 0, 8, 8]),
    "duals": np.r_[PRICES / 40, 3 * PRICES, PRICES, 1.5, 0.7 * PRICES, 0.5],
    "n_sites": np.array([4, 0, 1, 0, 0]),
    "sites": np.array([0, 1, 3, 4, 2]),
    "rows": np.array([-1, -1, 4, -1, -1]),
}

EXAMPLES = {
    "trivial": Example("trivial", sk.PrimalDualKMeans(2)),
    "line": Example("line", sk.PenalizedKMeans(2, penalty=3), rows=X[:, :1]),
    "line of medoids": Example("line", sk.PrimalDualKMedian(3), rows=X[:, 1:]),
    "spectral": Example("spectral", sk.PrimalDualKMeans(2)),
    "radius": Example("radius", sk.OutlierKMeans(2, n_outliers=1)),
    "radius of sizes": Example("radius", sk.LowerBoundedKMeans(2, n_outliers=1, **SIZES)),
    "radius of parts": Example(
        "radius", sk.PrimalDualKMeans(2), record=RADIUS | {"unpriced": np.array([1])}
    ),
    "neighbors": Example(
        "neighbors", sk.LowerBoundedKMeans(2, **SIZES), {"sample_weight": np.ones(7)}
    ),
    "continuous": Example("continuous", sk.PenalizedKMeans(2), PENALTIES),
    "continuous of sizes": Example("continuous", sk.LowerBoundedKMeans(2, n_outliers=1, **SIZES)),
    "region tree": Example(
        "region tree", sk.PrimalDualKMeans(4), {"sample_weight": UNEVEN}, PENTAGON
    ),
    "semidefinite": Example("semidefinite", sk.OutlierKMeans(2, n_outliers=1)),
    "semidefinite of parts": Example(
        "semidefinite", sk.PrimalDualKMeans(2), record=SEMIDEFINITE | {"is_merged": True}
    ),
    "shares": Example("shares", sk.OutlierKMeans(2, n_outliers=1), record=SHARES),
    "lp": Example("lp", sk.PenalizedKMedian(2, candidates=X[:5] + 0.25), PENALTIES),
    "lp of sizes": Example("lp", sk.LowerBoundedKMedian(2, n_outliers=1, **SIZES)),
    "lp of facilities": Example("lp", facilities(capacity=5, fixed_centers=[4]), DEMANDS, TABLE),
    "site tree": Example("site tree", facilities(), rows=TABLE),
    "site tree of demands": Example("site tree", facilities(capacity=4), DEMANDS, TABLE + 0.1),
    "site tree of sets and rows": Example(
        "site tree", facilities(capacity=4, n_outliers=1), DEMANDS, TABLE + 0.1, TREE
    ),
    "covering": Example("covering", sk.KCenter(2, n_outliers=1, fixed_centers=[6])),
    "covering by a tree": Example("covering", sk.KCenter(2, metric="precomputed"), rows=FANO),
    "lp-parts": Example("lp-parts", sk.OutlierKMedian(2, n_outliers=1, metric="manhattan")),
    "lp-sample": Example("lp-sample", sk.PrimalDualKMedian(2), record=SAMPLE),
    "lp-sample of facilities": Example(
        "lp-sample",
        sk.FacilityLocation(3, opening_cost=2, capacity=3, n_outliers=1, fixed_centers=[4]),
        record=SAMPLE | {"prices": np.array([2.0, 0, 0, 1, 0, 0, 2]), "rest": CHEAP_REST},
    ),
    "lp-sample alone": Example(
        "lp-sample",
        sk.PrimalDualKMedian(2),
        record=SAMPLE | {"prices": np.arange(7.0), "rest": None},
    ),
    "lp-parts of parts": Example("lp-parts", sk.PrimalDualKMedian(2), record=OWN_ROWS),
    "free centers": Example("free centers, radius", sk.PrimalDualKMeans(2, candidates="data")),
    "sphere": Example("sphere, semidefinite", sk.SphericalKMeans(2, n_outliers=1)),
    "fixed centers": Example(
        "fixed centers, lp", sk.LowerBoundedKMedian(3, max_cluster_size=3, fixed_centers=[0])
    ),
    "all centers fixed": Example(
        "fixed centers", sk.LowerBoundedKMeans(2, fixed_centers=X[[0, 6]], **SIZES)
    ),
    "distinct rows": Example(
        "distinct rows, lp",
        sk.PrimalDualKMedian(2),
        {"sample_weight": np.tile(WEIGHTS, 2)},
        np.tile(X, (2, 1)),
        {"kind": "distinct rows", "proof": {"kind": "lp", "prices": PRICES / 2}},
    ),
    "copies": Example("copies, radius", sk.LowerBoundedKMeans(2, min_cluster_size=5), DEMANDS),
    "cluster sites": Example("cluster sites", sk.LowerBoundedKMedian(2, **EACH), DEMANDS),
    "cluster means": Example("cluster means", sk.LowerBoundedKMeans(2, **EACH), DEMANDS),
    "single median": Example("single median", sk.PrimalDualKMedian(1, **FREE)),
    "single median of columns": Example("single median", sk.PrimalDualKMedian(1, **MANHATTAN)),
    "median grid": Example("median grid, lp", sk.LowerBoundedKMedian(2, **SIZES, **MANHATTAN)),
    "median boxes": Example("median boxes", sk.OutlierKMedian(2, n_outliers=1, **FREE)),
    "prototype boxes": Example("prototype boxes", sk.PenalizedKMeans(2, **MIXED), PENALTIES, CODED),
    "prototype boxes of sizes": Example(
        "prototype boxes", sk.LowerBoundedKMeans(2, **SIZES, **MIXED), rows=CODED
    ),
    "radius of prototypes": Example(
        "radius", sk.LowerBoundedKMeans(2, **SIZES, **MIXED), rows=CODED
    ),
    "semidefinite of prototypes": Example(
        "semidefinite", sk.OutlierKMeans(2, n_outliers=1, **MIXED), rows=CODED
    ),
    "medians on rows": Example("medians on rows, lp", sk.PenalizedKMedian(2, **FREE), PENALTIES),
    "medians by parts": Example(
        "medians by parts, lp-parts",
        sk.PrimalDualKMedian(2, **FREE),
        record={"kind": "medians by parts", "proof": OWN_ROWS},
    ),
}


@dataclass(frozen=True)
class Solved:
    """An example's problem in the package's terms and in the tests' own, and a proof's record."""

    problem: object
    terms: Terms
    optimum: float
    proof: dict

    def value(self, proof):
        """The value that `verify` would give a record."""
        with np.errstate(all="ignore"):
            return checked_value(from_record(proof, Proof), self.problem)


@cache
def certified(name):
    example, kinds = EXAMPLES[name], EXAMPLES[name].kinds.split(", ")
    arguments = {"sample_weight": WEIGHTS} | example.arguments
    model = clone(example.model).set_params(bound=None, random_state=0)
    # The method for the continuous LP also grows its tree.
    allowed = [PROOFS[kind.replace("region tree", "continuous")] for kind in kinds]
    methods = [one for one in selection.METHODS if one.proof in allowed and not example.record]
    target = {"target_gap": 0} if "tree" in example.kinds and not example.record else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "METHODS", methods)
        return sk.certify(model.fit(example.rows, **arguments), example.rows, **arguments, **target)


@cache
def solved(name):
    certificate, rows = certified(name), EXAMPLES[name].rows
    terms, problem = Terms.of(certificate._claim, rows), from_record(certificate._claim, Claim)
    proof = EXAMPLES[name].record or certificate._proof
    return Solved(problem.problem(rows), terms, optimum(terms), proof)
