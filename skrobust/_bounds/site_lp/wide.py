"""Costs between wide rows and sites from float32 matrix products, never above the true ones.

Lower costs only raise gains, so a bound that is proven with them holds for the true costs too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.bounds import gains as kernels
from skrobust._model import Problem, Sites
from skrobust._model.geometry.euclidean import take_rows, unit_rows
from skrobust._model.geometry.products import Products
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Columns. With fewer, adding up differences is as fast.
    min_features: int = 32
    # The most that rounding may take from an average pair, as a share of a row's mean cost.
    max_error: float = 1e-3
    # Sites and rows in a tile of products, which should stay in cache.
    tile_sites: int = 384
    tile_rows: int = 768
    # Stripes of sites whose results are held in memory together.
    stripes_at_once: int = 16


TUNING = Tuning()


class WideCosts:
    """The costs of a problem whose metric is Euclidean or cosine."""

    def __init__(self, problem: Problem[Sites], points: Floats) -> None:
        geometry, self._weights = problem.geometry, problem.weights
        self._products, self._is_symmetric = (
            Products(points, np.float32),
            geometry.centers_fit_on_rows,
        )
        self._n_sites, self._first_site = geometry.n_sites, len(points) - geometry.n_sites
        # A table times `_factor` holds squared distances, or cosine distances. Costs are those to
        # the power `_power`, which is 1/2, 1 or 2.
        is_cosine = not geometry.metric.is_euclidean
        self._factor = self._products.unit / (2 if is_cosine else 1)
        self._power = geometry.power / (1 if is_cosine else 2)

    @staticmethod
    def suits(geometry: Sites) -> bool:
        metric, X = geometry.metric, geometry.X
        is_wide = (
            not (issparse(X) or issparse(geometry.site_data)) and X.shape[1] >= TUNING.min_features
        )
        return is_wide and (metric.is_euclidean or metric.name == "cosine")

    @classmethod
    def of(cls, problem: Problem[Sites], cost: float) -> "WideCosts | None":
        """Return the costs, unless float32 is too coarse for a solution that costs about `cost`."""
        geometry = problem.geometry
        if not cls.suits(geometry):
            return None
        points = take_rows(geometry.X, geometry.rows)
        if not geometry.centers_fit_on_rows:
            points = np.concatenate([points, take_rows(geometry.site_data, geometry.sites)])
        if not geometry.metric.is_euclidean:
            points, is_zero = unit_rows(points)
            if is_zero.any():  # a row of zeros costs more than its distance says
                return None
        found = cls(problem, points)
        typical = (cost / problem.total_weight) ** (1 / found._power)
        return found if found._products.mean_error <= TUNING.max_error * typical else None

    def costs(self, sites: Indices) -> Floats:
        """Return at most the costs at some sites, of shape (n_sites, n_rows)."""
        table = self._products.table(sites + self._first_site, slice(len(self._weights)))
        costs = np.multiply(np.maximum(table, 0, out=table), self._factor, dtype=np.float64)
        return costs if self._power == 1 else np.power(costs, self._power, out=costs)

    def gains(self, prices: Floats, is_timed: bool) -> Floats:
        """Return at least the gain of every site, with no size limits.

        Where the rows are the sites, a tile above the diagonal serves its mirror image too.
        """
        weights, n_rows, offset = self._weights, len(prices), self._first_site

        def stripe(sites: slice) -> Floats:
            gains, start = np.zeros(self._n_sites), sites.stop if self._is_symmetric else 0
            tiles = chunks(n_rows - start, TUNING.tile_rows)
            tiles = [slice(start + tile.start, start + tile.stop) for tile in tiles]
            for rows in [sites, *tiles] if self._is_symmetric else tiles:
                if is_timed and out_of_time():
                    raise TimeoutError
                table = self._products.table(slice(offset + sites.start, offset + sites.stop), rows)
                terms = table, self._factor, self._power
                kernels.add_row_gains(*terms, weights[rows], prices[rows], gains[sites])
                if self._is_symmetric and rows != sites:
                    kernels.add_column_gains(*terms, weights[sites], prices[sites], gains[rows])
            return gains

        total, stripes = np.zeros(self._n_sites), chunks(self._n_sites, TUNING.tile_sites)
        for group in chunks(len(stripes), TUNING.stripes_at_once):
            total += np.sum(thread_map(stripe, stripes[group]), axis=0)
        return total
