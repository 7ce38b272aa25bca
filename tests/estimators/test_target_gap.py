"""Fits that go on until a gap is reached, or stop at a time limit."""

import dask.array as da
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, load_iris
from sklearn.exceptions import ConvergenceWarning

from skrobust import PrimalDualKMeans, PrimalDualKMedian, SphericalKMeans, certify
from skrobust._estimators import proving
from tests.reference.brute_force import free_optimum
from tests.reference.fits import Reference
from tests.support.estimators import constrained, each
from tests.support.problems import tune
from tests.support.tiny import tiny_rows, tiny_weights

may_miss = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@may_miss
@each()
def test_a_target_never_gives_less_than_the_default(Estimator, either_path):
    for seed in range(3):
        X = tiny_rows(seed)
        default = constrained(Estimator, 2).fit(X)
        model = constrained(Estimator, 2, target_gap=0.0, time_limit=20).fit(X)
        Reference(model, X).check(slack=np.inf if either_path else 1)
        assert model.objective_ <= default.objective_ * (1 + 1e-9)
        assert model.lp_lower_bound_ >= default.lp_lower_bound_ * (1 - 1e-9)


@may_miss
@pytest.mark.parametrize("time_limit", [1e-9, 1e-3, 1e-2, 0.1])
def test_a_stop_at_any_time_leaves_a_true_bound(time_limit, either_path, monkeypatch):
    tune(monkeypatch, proving, grace=0.0)
    for seed in range(6):
        X, weights = tiny_rows(seed, 9, 3), tiny_weights(seed + 12, 9)
        model = PrimalDualKMeans(3, target_gap=0.0, time_limit=time_limit, random_state=seed)
        model.fit(X, sample_weight=weights)
        certificate = certify(model, X, sample_weight=weights, time_limit=time_limit)
        assert max(model.lp_lower_bound_, certificate.lower_bound) <= free_optimum(X, 3, weights)
        assert model.n_clusters_ == 3
        assert certificate.verify(X)


def test_a_target_that_the_default_misses_is_reached(capsys):
    X = np.random.default_rng(0).normal(size=(3000, 12))
    wanted = 0.95 * PrimalDualKMeans(8, random_state=0).fit(X).optimality_gap_
    model = PrimalDualKMeans(8, target_gap=wanted, verbose=1, random_state=0).fit(X)
    assert model.optimality_gap_ <= wanted
    assert f"gap {model.optimality_gap_:.2%}" in capsys.readouterr().out


@pytest.mark.parametrize("Estimator", [PrimalDualKMeans, PrimalDualKMedian, SphericalKMeans])
def test_a_missed_target_warns(Estimator, monkeypatch):
    tune(monkeypatch, proving, grace=0.0)
    X = load_digits().data
    with pytest.warns(ConvergenceWarning, match="target_gap=0. Time ran out"):
        model = Estimator(10, target_gap=0, time_limit=1e-3, random_state=0).fit(X)
    assert len(set(model.labels_)) == 10


def test_certify_goes_on_until_the_target():
    X = load_iris().data
    certificate = certify(KMeans(3, n_init=10, random_state=0).fit(X), X, target_gap=0.005)
    assert 0.995 * 78.8514 <= certificate.lower_bound <= 78.8515  # the published optimum
    assert certificate.verify(X)


@may_miss
def test_blocks_take_a_target_and_a_limit():
    X = tiny_rows(0, 10)
    model = PrimalDualKMeans(2, target_gap=0.0, time_limit=20, random_state=0)
    assert 0 < model.fit(da.from_array(X, chunks=(5, 2))).lp_lower_bound_ <= free_optimum(X, 2)


@pytest.mark.parametrize("name", ["target_gap", "time_limit"])
@pytest.mark.parametrize("value", [-1.0, np.nan, "soon"])
def test_bad_values_are_named(name, value):
    X = tiny_rows(0)
    with pytest.raises((ValueError, TypeError), match=name):
        PrimalDualKMeans(2, **{name: value}).fit(X)
    with pytest.raises((ValueError, TypeError), match=name):
        certify(PrimalDualKMeans(2).fit(X), X, **{name: value})


def test_a_target_needs_a_bound():
    with pytest.raises(ValueError, match="target_gap"):
        PrimalDualKMeans(2, target_gap=0.1, bound=None).fit(tiny_rows(0))
