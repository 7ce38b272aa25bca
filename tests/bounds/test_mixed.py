"""The bounds for prototypes and for Gower's distance, against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import skrobust as sk
from skrobust._bounds import radius, selection
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import from_record
from skrobust._proofs.kinds import PROOFS
from skrobust._proofs.prototypes import PrototypesProof
from tests.reference import mixed

pytestmark = pytest.mark.filterwarnings(
    "ignore:Number of distinct clusters", "ignore:A centre lacks half"
)
KINDS = ["nncc", "ccc", "nn", "ndbo", "nc"]
REDUCTIONS = ("fixed centers", "copies", "distinct rows")


def case(seed, terms):
    """Return a model, its table and weights, and the optimum."""
    rng, k = np.random.default_rng(seed), 2 + seed % 2
    X = mixed.random_table(rng, 7, KINDS[seed % len(KINDS)], gaps=0.25 * (seed % 3 > 0))
    gamma, weights = float(rng.choice([0.3, 1, 4])), rng.integers(1, 5, 7) * 1.0
    shared = {"metric": "prototypes", "metric_params": {"gamma": gamma}}
    if terms == "penalty":
        model, own = sk.PenalizedKMeans(k, penalty=1.2, **shared), {"penalty": 1.2}
    elif terms == "budget":
        model, own = sk.KPrototypes(k, gamma=gamma, n_outliers=1), {"n_outliers": 1}
        weights = np.ones(7)
    elif terms == "sizes":
        limits = {"min_cluster_size": 2, "max_cluster_size": 6 - k}
        model, own = sk.LowerBoundedKMeans(k, **limits, **shared), {"sizes": (2, 6 - k)}
    elif terms == "fixed":
        fixed = mixed.random_table(rng, 1, KINDS[seed % len(KINDS)], gaps=0)
        model, own = sk.KPrototypes(k, gamma=gamma, fixed_centers=fixed), {"fixed": fixed}
    else:
        model, own = sk.KPrototypes(k, gamma=gamma), {}
    return model.set_params(random_state=0), X, weights, mixed.optimum(X, k, weights, gamma, **own)


def only(monkeypatch, kind):
    allowed = [PROOFS[each] for each in (kind, *REDUCTIONS)]
    methods = [one for one in selection.METHODS if one.proof in allowed]
    monkeypatch.setattr(selection, "METHODS", methods)


@pytest.mark.parametrize("kind", ["prototype boxes", "radius", "semidefinite"])
@pytest.mark.parametrize("terms", ["plain", "penalty", "budget", "sizes", "fixed"])
def test_each_bound_is_below_the_optimum(kind, terms, monkeypatch):
    only(monkeypatch, kind)
    shares = []
    for seed in range(5):
        model, X, weights, best = case(seed, terms)
        model.fit(X, sample_weight=weights)
        assert model.lp_lower_bound_ <= best + 1e-12
        assert best * (1 - 1e-9) <= model.objective_
        shares.append(model.lp_lower_bound_ / best if best > 0 else 1.0)
    assert np.median(shares) > (0.9 if kind == "prototype boxes" and terms != "sizes" else 0.3)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_on_parts_is_below_the_optimum(seed, monkeypatch):
    only(monkeypatch, "radius")
    monkeypatch.setattr(radius, "part_size", lambda problem: 5)
    model, X, weights, best = case(2 * seed, "plain")
    # Two centres may fit a part of three rows so well that one draw of the parts proves nothing.
    fits = (model.set_params(random_state=draw).fit(X, sample_weight=weights) for draw in range(3))
    assert 0 < max(fit.lp_lower_bound_ for fit in fits) <= best


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(("tolerance", "n_pairs"), [(0.0, 1e7), (0.5, 1e7), (0.0, 100.0)])
def test_no_set_of_rows_gains_more_than_the_search_says(seed, tolerance, n_pairs):
    model, X, weights, _ = case(seed, "plain")
    model.set_params(bound=None).fit(X, sample_weight=weights)
    certificate = sk.certify(model, X, sample_weight=weights, time_limit=0)
    claim, rng = from_record(certificate._claim, Claim), np.random.default_rng(seed)
    problem, level = claim.problem(claim.certified_rows(X)), rng.choice([0.0, 2, 8])
    found = PrototypesProof.repaired(problem, rng.normal(2, 2, 7), level, tolerance, n_pairs)
    members = np.arange(2**7)[:, None] >> np.arange(7) & 1
    gains = members @ (weights * found.proof.prices) - mixed.subset_costs(X, weights, model.gamma)
    assert gains.max() <= found.proof.gain + 1e-12
    assert n_pairs < 1e7 or found.proof.gain <= level + tolerance + 1e-6
    # A stranger who understates the gain is not believed.
    forged = replace(found.proof, gain=0.0, prices=found.proof.prices + 3)
    assert forged.value(problem) <= mixed.optimum(X, model.n_clusters, weights, model.gamma)


def test_the_search_on_many_rows_and_categories_matches_all_prototypes():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((300, 3)) < 0.1, np.nan, rng.geometric(0.25, (300, 3)))
    model = sk.KPrototypes(4, categorical_features=[0, 1, 2], random_state=0).fit(X)
    certificate = sk.certify(model, X)
    proof = certificate._proof
    values = [np.unique(cells[~np.isnan(cells)]) for cells in X.T]
    centers = np.array(list(itertools.product(*values)))
    costs = ((centers[:, None] != X) & ~np.isnan(X)).sum(axis=2)
    assert np.maximum(proof["prices"] - costs, 0).sum(axis=1).max() <= proof["gain"] + 1e-9
    assert certificate.gap < 0.1
    assert certificate.verify(X)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("Estimator", [sk.PrimalDualKMedian, sk.PrimalDualKMeans])
def test_gower_reaches_the_optimum_and_no_bound_exceeds_it(Estimator, seed, either_path):
    X = mixed.random_table(np.random.default_rng(seed), 14, "nncodb", gaps=0.3 * (seed % 2))
    table = mixed.gower(X) ** (2 if Estimator is sk.PrimalDualKMeans else 1)
    best = min(table[list(own)].min(axis=0).sum() for own in itertools.combinations(range(14), 3))
    model = Estimator(3, metric="gower", random_state=0).fit(X)
    assert model.objective_ == pytest.approx(table[model.medoid_indices_].min(axis=0).sum())
    assert 0 <= model.lp_lower_bound_ <= best <= model.objective_ * (1 + 1e-12)
    assert model.objective_ <= 1.2 * best


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_only_gower_without_gaps_counts_as_a_metric(gaps, monkeypatch):
    only(monkeypatch, "lp-parts")
    X = mixed.random_table(np.random.default_rng(0), 30, "nncodb", gaps)
    model = sk.PrimalDualKMedian(2, metric="gower", random_state=0).fit(X)
    assert model.bound_method_ == ("trivial" if gaps else "lp-parts")
    # Gaps in the sites alone break the triangle inequality too.
    assert model.set_params(candidates=X.assign(n0=np.nan)).fit(X).bound_method_ == "trivial"
