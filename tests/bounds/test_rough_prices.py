"""The radius bound's prices in 32 and in 8 bits, against sorted distances in float64."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import OutlierKMeans, certify
from skrobust._bounds import rough_prices
from skrobust._bounds.rough_prices import RoughPricing, coded_prices, pricing_for
from skrobust._model import Means, Problem
from tests.support.problems import tune

DIGITS = load_digits().data
CHANGES = {
    "plain": lambda X, weights: (X, weights),
    "offset": lambda X, weights: (X + 1e6, weights),
    "float32": lambda X, weights: ((X / 3 + 1000).astype(np.float32) * 3, weights),
    "odd width": lambda X, weights: (X[:, :43].copy(), weights),
    "many twins": lambda X, weights: (np.r_[X[:250], X[:1] + 1e-3 * X[250:]], weights),
    "light rows": lambda X, weights: (X, np.where(np.arange(len(X)) % 7, weights, 1e-24)),
    "a heavy row": lambda X, weights: (X, np.r_[1e9, weights[1:]]),
}


def case(change, unit):
    """Return a part, its tolls, an opening cost, and the least price over all balls."""
    rng = np.random.default_rng(0)
    X, weights = CHANGES[change](DIGITS[:603], rng.uniform(0.2, 3, 603))
    X, opening_cost = X * X.dtype.type(unit), 1000 * unit**2
    tolls = (rng.uniform(0, 200, len(X)) * unit**2).astype(np.float32).astype(float)
    table = cdist(X, X, "sqeuclidean") + tolls
    order = table.argsort(axis=1)
    sums = np.cumsum(weights[order] * np.take_along_axis(table, order, axis=1), axis=1)
    true = ((opening_cost + sums / 2) / np.cumsum(weights[order], axis=1)).min(axis=1) - tolls / 2
    return Problem.of(Means(X), 150, weights), tolls, opening_cost, true


@pytest.mark.parametrize("unit", [1.0, 1e-12])
@pytest.mark.parametrize("change", CHANGES)
def test_no_price_in_bytes_is_above_the_least_over_all_balls(monkeypatch, change, unit):
    part, tolls, opening_cost, true = case(change, unit)
    tune(monkeypatch, rough_prices, max_error=np.inf)
    found = coded_prices(part, tolls, opening_cost, lambda: None)
    assert (found <= true).all()
    assert part.weights[1:] @ (found - 0.98 * true)[1:] >= 0
    # Limits that are far too low, and lists that are far too short, only lower the prices.
    for settings in ({"leeway": -0.2}, {"min_rows": 1, "n_measured": 1, "loss": 0.5}):
        tune(monkeypatch, rough_prices, **settings)
        assert (coded_prices(part, tolls, opening_cost, lambda: None) <= true).all()


@pytest.mark.parametrize("layout", [np.asarray, csr_array])
@pytest.mark.parametrize("unit", [1.0, 1e-20])
@pytest.mark.parametrize("change", CHANGES)
def test_each_price_in_float32_is_just_below_the_least_over_all_balls(change, unit, layout):
    part, tolls, opening_cost, true = case(change, unit)
    part = Problem.of(Means(layout(part.geometry.X)), 2, part.weights)
    pricing = pricing_for(part, tolls, 1e12 * opening_cost)  # at which no error is too large
    assert isinstance(pricing, RoughPricing)
    found = pricing.of_all(np.zeros(part.n_rows, np.intp), opening_cost, lambda: None).prices
    assert (found <= true).all()
    assert (found >= true - 0.005 * np.abs(true) - 0.1 * unit**2).all()


def test_the_checker_confirms_a_bound_for_many_clusters():
    model = OutlierKMeans(260, max_no_improvement=0, random_state=0).fit(DIGITS)
    assert model.optimality_gap_ < 0.3
    assert certify(model, DIGITS, target_gap=0.3).verify(DIGITS)
