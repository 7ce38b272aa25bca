"""A pool of free centres that follows the local maxima of the gain as the prices move."""

from dataclasses import dataclass

import numpy as np

from skrobust._bounds.dual_ascent import Choice
from skrobust._bounds.per_cluster.pool import pool_size
from skrobust._model import Means, Problem
from skrobust._proofs.sites.per_cluster import Kinds
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Steps that a new place climbs from a random row. All of a round's climbs together visit as
    # many places as the pool holds.
    n_climbs: int = 3


TUNING = Tuning()


class ClimbingOracle:
    """The oracle of an ascent for rows of demand 1. Each answer moves to the mean of its rows.

    That mean gains at least as much, and takes the slot of the place that was chosen longest ago.
    """

    limits_loads = True

    def __init__(
        self, problem: Problem[Means], kinds: Kinds, centers: Floats, rng: np.random.Generator
    ) -> None:
        self._problem, self._kinds = problem, kinds
        self.n_sites, self.ceilings = pool_size(problem), np.full(problem.n_rows, np.inf)
        rows = rng.integers(problem.n_rows, size=self.n_sites - len(centers))
        self.points = np.concatenate([problem.geometry.X[rows], centers])
        self.costs = problem.geometry.costs(self.points)
        self.n_pairs = len(kinds.ranges) * self.costs.size
        self._last_used, self._clock = np.zeros(self.n_sites, dtype=np.intp), 0

    def choose(self, prices: Floats) -> Choice:
        problem, kinds = self._problem, self._kinds
        places = kinds.gains(problem, self.costs, prices).argmax(axis=1)
        self._last_used[places] = self._clock + 1
        points = self._means(self._members(self.costs[places], prices, kinds.ranges))
        costs = self._insert(points)
        members = self._members(costs, prices, kinds.ranges)
        gains = (members * (prices - costs)) @ problem.weights
        counts = np.bincount(kinds.of_cluster)
        return Choice(float(counts @ gains), places, counts @ members)

    def explore(self, prices: Floats, rng: np.random.Generator) -> None:
        """Add the places to which clusters of random kinds climb from random rows."""
        geometry, count = self._problem.geometry, self.n_sites // TUNING.n_climbs
        ranges = self._kinds.ranges[rng.choice(self._kinds.of_cluster, count)]
        points = geometry.X[rng.integers(geometry.n_rows, size=count)]
        for _ in range(TUNING.n_climbs):
            points = self._means(self._members(geometry.costs(points), prices, ranges))
        self._insert(points)

    def _members(self, costs: Floats, prices: Floats, ranges: Floats) -> Floats:
        """Return 1 for the rows that gain most at each place, as many as its range allows."""
        values = self._problem.weights * (prices - costs)
        sizes = np.clip(np.sum(values > 0, axis=1), *ranges.T)
        members, order = np.empty_like(values), np.argsort(-values, axis=1, kind="stable")
        np.put_along_axis(members, order, np.arange(len(prices)) < sizes[:, None], axis=1)
        return members

    def _means(self, members: Floats) -> Floats:
        masses = members * self._problem.weights
        totals = masses.sum(axis=1, keepdims=True)
        return masses @ self._problem.geometry.X / np.where(totals > 0, totals, 1.0)

    def _insert(self, points: Floats) -> Floats:
        self._clock += 1
        slots = np.argsort(self._last_used, kind="stable")[: len(points)]
        self.points[slots], self.costs[slots] = points, self._problem.geometry.costs(points)
        self._last_used[slots] = self._clock
        return self.costs[slots]
