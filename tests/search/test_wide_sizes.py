"""Limits on the sizes of many clusters of wide rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skrobust import LowerBoundedKMeans
from skrobust._assign import assign
from skrobust._model import Means, Problem
from skrobust._model.geometry.sphere import Sphere
from skrobust._search.constrained import recutting, solver

DIGITS = np.ascontiguousarray(load_digits().data)


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
@pytest.mark.parametrize("kind", [Means, Sphere])
def test_a_screen_keeps_the_cheapest_costs_of_each_row(kind, scale):
    rng = np.random.default_rng(0)
    X = (DIGITS[:500] * scale).astype(np.float32)
    X[0], X[1] = 0, 1e6 * X[1]
    geometry, rows = kind.of(X), np.arange(400)
    centers = geometry.at(np.arange(200, 500))
    whole, weights = geometry.costs(centers)[:, rows], rng.lognormal(size=len(rows))
    prices = np.median(whole) * rng.normal(0, 0.3, len(centers))
    found = geometry.screened(centers)(rows, weights, prices, 4)
    is_given = found < np.inf
    assert is_given.mean() < 0.25
    np.testing.assert_allclose(found[is_given], whole[is_given], rtol=1e-12)
    best = [np.sort(weights * each - prices[:, None], axis=0)[:4] for each in (found, whole)]
    np.testing.assert_allclose(*best, rtol=1e-9)


def least_cost(X, centers, most):
    """Match rows to the places in clusters, none of which may stay empty."""
    costs = np.repeat(cdist(X, centers, "sqeuclidean"), most, axis=1)
    bonus = 1e6 * (np.arange(costs.shape[1]) % most == 0)
    return costs[linear_sum_assignment(costs - bonus)].sum()


def test_screened_labels_are_the_best_within_the_limits(monkeypatch):
    monkeypatch.setattr("skrobust._assign.transport.IN_CACHE", 2**12)
    X, centers = DIGITS[:900], DIGITS[900:1200]
    found = assign(Problem.of(Means(X), 300).with_sizes(1, 4), centers)
    assert found.objective == pytest.approx(least_cost(X, centers, 4), rel=1e-12)


def test_centres_move_to_where_the_rows_are_dense(monkeypatch):
    """Half of the rows are so close together that one centre would serve them."""
    X = np.vstack([DIGITS[:600], DIGITS[600:1200] / 20])
    monkeypatch.setattr(solver, "TUNING", replace(solver.TUNING, block_work=0))
    model = LowerBoundedKMeans(40, min_cluster_size=1, max_cluster_size=40, bound=None)
    cost = model.set_params(random_state=0).fit(X).inertia_
    assert cost == pytest.approx(least_cost(X, model.cluster_centers_, 40), rel=1e-12)
    assert model.set_params(n_jobs=3).fit(X).inertia_ == cost
    monkeypatch.setattr(recutting, "suits", lambda *_: False)
    assert cost < 1.01 * model.fit(X).inertia_
