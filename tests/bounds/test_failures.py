"""A bound that fails leaves the solution, and the best bound of the other methods."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from skrobust import (
    BicriteriaKMeans,
    FacilityLocation,
    PrimalDualKMeans,
    PrimalDualKMedian,
    certify,
)
from skrobust._bounds import selection
from skrobust._bounds.accounts import Audit
from skrobust._bounds.proof import Bound
from skrobust._bounds.site_lp import all_sites
from skrobust._estimators import proving
from skrobust._proofs.sites.lp import SiteProof
from tests.reference.brute_force import site_optimum

TABLE = np.random.default_rng(1).uniform(1, 2, (12, 12)) * (1 - np.eye(12))


def fit_with(monkeypatch, find):
    """Fit with `find` in place of the LP over sites."""
    methods = [
        replace(method, find=find) if method.find is all_sites.steps else method
        for method in selection.METHODS
    ]
    monkeypatch.setattr(selection, "METHODS", methods)
    return PrimalDualKMedian(3, metric="precomputed", random_state=0).fit(TABLE)


@pytest.mark.parametrize(
    "find",
    [
        lambda *_: Bound(np.nan, SiteProof(np.zeros(12))),
        lambda *_: Bound(np.inf, SiteProof(np.zeros(12))),
        lambda *_: round((np.zeros(1) / 0)[0]),
        lambda *_: np.linalg.cholesky(-np.eye(2)),
        lambda *_: 10.0**400,
    ],
)
def test_a_numerical_failure_costs_only_its_own_bound(monkeypatch, find):
    with pytest.warns(RuntimeWarning) as caught:
        model = fit_with(monkeypatch, find)
    assert "failed numerically" in str(caught[-1].message)
    optimum = site_optimum(TABLE.T, 3)
    assert 0.99 * optimum < model.lp_lower_bound_ <= optimum == pytest.approx(model.objective_)


@pytest.mark.parametrize(
    ("find", "error"), [(lambda *_: np.ones(2) + np.ones(3), ValueError), (lambda: 0, TypeError)]
)
def test_a_mistake_in_the_code_is_raised(monkeypatch, find, error):
    with pytest.raises(error):
        fit_with(monkeypatch, find)


def test_an_ascent_ends_when_it_finds_a_solution_that_costs_nothing():
    is_far = np.random.default_rng(2).random((100, 100)) > 0.13
    model = FacilityLocation(10, metric="precomputed", random_state=0).fit(is_far)
    assert not is_far[:, model.medoid_indices_].all(axis=1).any()
    assert model.objective_ == model.lp_lower_bound_ == 0


def test_a_bound_above_its_own_cost_is_an_error_on_every_path(monkeypatch):
    X = np.random.default_rng(0).random((60, 2))
    fitted, prove = PrimalDualKMeans(2).fit(X), proving.prove
    monkeypatch.setattr(proving, "prove", lambda *args: replace(prove(*args), value=1e3))
    monkeypatch.setattr(Audit, "bound", lambda *_: (1e3, "radius"))
    for call in (
        lambda: PrimalDualKMeans(2).fit(X),
        lambda: PrimalDualKMeans(2).fit(da.from_array(X, chunks=30)),
        lambda: PrimalDualKMeans(2).partial_fit(X),
        lambda: certify(fitted, X),
    ):
        with pytest.raises(RuntimeError, match="above the cost"):
            call()
    assert BicriteriaKMeans(2).fit(X).optimality_gap_ < 0
