"""The geometry of Euclidean k-means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.model.coded import CodedPoints
from skrobust._model.geometry import euclidean
from skrobust._model.geometry.base import CostTable, Screen
from skrobust._model.geometry.euclidean import as_points, cluster_means
from skrobust._model.geometry.metric import Metric
from skrobust._model.geometry.points import Points
from skrobust._model.geometry.sites import Sites
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Floats, Indices, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Means(Points):
    """A centre is any point, and a row costs its squared distance to it."""

    trait = Trait.MEANS

    @property
    def power(self) -> int:
        return 2

    def costs(self, centers: Floats) -> Floats:
        return euclidean.squared_distances(centers, self.X)

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        return euclidean.nearest_centers(centers, self.X)

    def screened(self, centers: Floats) -> Screen:
        everywhere = super().screened(centers)
        if issparse(self.X) or not euclidean.suits_codes(*centers.shape):
            return everywhere
        with np.errstate(all="ignore"):
            coded = CodedPoints(as_points(self.placed(centers)), self.X.dtype)

        def screen(rows: Indices, weights: Floats, prices: Floats, count: int) -> Floats:
            if not euclidean.suits_codes(len(centers) // count, centers.shape[1]):
                return everywhere(rows, weights, prices, count)
            return self.take(rows)._screened(coded, weights, prices, count)

        return screen

    def _screened(self, coded: CodedPoints, weights: Floats, prices: Floats, count: int) -> Floats:
        return coded.cheapest(np.asarray(self.X), weights, prices, count).T

    def from_squares(self, squares: Floats) -> Floats:
        """Turn squared distances into costs, in place."""
        return squares

    def tabulated(self, weights: Floats) -> CostTable:
        return _MeansTable(self, weights)

    def at(self, rows: Indices) -> Floats:
        return self.placed(super().at(rows))

    def placed(self, points: Floats) -> Floats:
        """Return the centres nearest to some points. That of a cluster's mean is its best."""
        return points

    def best_centers(self, solution: Solution) -> Floats:
        return self.placed(
            cluster_means(self.X, solution.served, solution.labels, solution.centers)
        )

    def merged(self, weights: Floats, labels: Indices, seeds: Indices) -> Self:
        """Return the mean of each cell. Sparse rows stay sparse, so there the seeds stand in."""
        if issparse(self.X):
            return self.take(seeds)
        return self.with_rows(cluster_means(self.X, weights, labels, self.at(seeds)))

    def on_sites(self, sites: Matrix | None = None) -> Sites:
        """Return the geometry whose centres are restricted to `sites`, by default the rows."""
        return Sites.of(self.X, Metric(squared=True), sites)


class _MeansTable(CostTable):
    """Finds all means by one matrix product."""

    _geometry: Means

    def __init__(self, geometry: Means, weights: Floats) -> None:
        super().__init__(geometry, weights)
        self._points = geometry.X if issparse(geometry.X) else as_points(geometry.X)

    def best_centers(self, flows: Indices, centers: Floats, stays: Mask) -> Floats:
        masses = flows * self._weights[:, None]
        means = np.ascontiguousarray(masses.T @ self._points / masses.sum(axis=0)[:, None])
        means = self._geometry.placed(means)
        means[stays] = centers[stays]
        return means
