"""A geometry that no search knows of, with only the methods that it must have."""

import itertools

import numpy as np
import pytest

from skrobust._model import Limits, Problem
from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.points import Points
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve


class Modes(Points):
    """A row costs the number of columns in which it differs from its centre."""

    power = 1

    def costs(self, centers):
        return (centers[:, None] != self.X).sum(axis=2).astype(float)

    def best_centers(self, solution):
        centers = solution.centers.copy()
        for cluster in np.flatnonzero(solution.loads):
            weights = solution.served * (solution.labels == cluster)
            centers[cluster] = [np.bincount(own.astype(int), weights).argmax() for own in self.X.T]
        return centers


@pytest.mark.parametrize("terms", ["plain", "penalty", "budget", "fixed", "sizes"])
@pytest.mark.parametrize("seed", range(2))
def test_the_searches_find_its_optimum(terms, seed):
    rng = np.random.default_rng(seed)
    geometry = Modes(rng.integers(3, size=(12, 3)).astype(float))
    penalty, budget = 1.5 if terms == "penalty" else np.inf, 2 * (terms == "budget")
    problem = Problem.of(geometry, 2, 1.0, penalty, budget)
    places = np.array(list(itertools.product(range(3), repeat=3)), dtype=float)
    costs = np.minimum(geometry.costs(places), penalty)
    first, second = costs[:1, None] if terms == "fixed" else costs[:, None], costs[None]
    totals = np.sort(np.minimum(first, second))[..., : 12 - budget].sum(axis=2)
    if terms == "fixed":
        problem = Problem(geometry, 2, problem.weights, problem.limits, FixedCenters(places[:1]))
    if terms == "sizes":
        problem = Problem(geometry, 2, problem.weights, Limits.of_sizes(problem.penalties, 0, 6, 6))
        totals = second.sum(axis=2) + np.sort(first - second)[..., :6].sum(axis=2)
    found = solve(problem, Settings(), rng)
    assert problem.is_feasible(found)
    assert found.objective == totals.min()
