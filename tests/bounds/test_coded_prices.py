"""The radius bound's prices from 8-bit products, against sorted distances in float64."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import OutlierKMeans, certify
from skrobust._bounds import coded_prices
from skrobust._model import Means, Problem
from tests.support.problems import tune

DIGITS = load_digits().data


@pytest.mark.parametrize("leeway", [0.01, -0.2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_no_price_is_above_the_least_over_all_balls(monkeypatch, unit, dtype, leeway):
    tune(monkeypatch, coded_prices, leeway=leeway)
    rng = np.random.default_rng(0)
    X = (unit * (np.r_[DIGITS[:900], DIGITS[:5]] + 1000)).astype(dtype)
    weights, opening_cost = rng.uniform(0.2, 3, len(X)), 1000 * unit**2
    tolls = (rng.uniform(0, 200, len(X)) * unit**2).astype(np.float32).astype(float)
    part = Problem.of(Means(X), 300, weights)
    found = coded_prices.coded_prices(part, tolls, opening_cost, lambda: None)

    table = cdist(X, X, "sqeuclidean") + tolls
    order = table.argsort(axis=1)
    sums = np.cumsum(weights[order] * np.take_along_axis(table, order, axis=1), axis=1)
    true = ((opening_cost + sums / 2) / np.cumsum(weights[order], axis=1)).min(axis=1) - tolls / 2
    assert (found <= true).all()
    assert found.sum() >= (0.9999 if leeway > 0 else 0.75) * true.sum()


def test_the_checker_confirms_a_bound_for_many_clusters():
    model = OutlierKMeans(260, max_no_improvement=0, random_state=0).fit(DIGITS)
    assert model.optimality_gap_ < 0.3
    assert certify(model, DIGITS, target_gap=0.3).verify(DIGITS)
