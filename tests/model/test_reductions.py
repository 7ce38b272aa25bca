"""A reduction keeps the cost of every solution, by sums that do not go through it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust._model import Limits, Metric, Space
from skrobust._model.reductions import DistinctRows, OtherCenters


@pytest.mark.parametrize("is_free", [True, False])
@pytest.mark.parametrize("kind", [DistinctRows, OtherCenters])
def test_both_problems_cost_the_same_at_any_centres(kind, is_free):
    rng = np.random.default_rng(0)
    X, weights = rng.integers(4, size=(40, 2)).astype(float), rng.uniform(1, 2, 40)
    fixed = np.array([[0.5, 0.5]]) if kind is OtherCenters else None
    space = Space(Metric(squared=True), is_free, fixed=fixed)
    whole = space.problem(X, weights, 3, Limits(np.full(40, 3.0)))
    reduction = kind.of(whole)
    assert (reduction.problem.n_rows, reduction.problem.n_clusters) < (40, 3)
    for _ in range(10):
        rows = rng.choice(40, 2, replace=False)
        points = X[rows] if fixed is None else np.r_[fixed, X[rows]]
        cost = weights @ np.minimum(cdist(X, points, "sqeuclidean").min(axis=1), 3.0)
        found = reduction.problem.nearest(reduction.into(whole.geometry.centers_from(points)))
        back = reduction.solution(found)
        assert [reduction.bound(found.objective), back.objective] == pytest.approx([cost, cost])
        assert set(map(tuple, whole.geometry.points(back.centers))) == set(map(tuple, points))
