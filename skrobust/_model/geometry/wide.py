"""Costs between wide rows and sites from float32 matrix products, never above the true ones.

Lower costs only raise the gains of sites, so a bound proven with them holds for the true costs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array, issparse

from skrobust._kernels.model.near import near_pairs
from skrobust._model.geometry.euclidean import take_rows, unit_rows
from skrobust._model.geometry.products import Products
from skrobust._model.geometry.sites import MAX_TABLE, NearPairs, Sites
from skrobust._runtime import IN_CACHE, chunks, out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices, Matrix

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tuning:
    # Columns. With fewer, adding up differences is as fast.
    min_features: int = 32
    # The most that rounding may take from an average pair, as a share of a row's mean cost.
    max_error: float = 1e-3


TUNING = Tuning()
# The sites in a tile of products, which has twice as many rows.
TILE = math.isqrt(IN_CACHE // 2) // 32 * 32


class Tile(NamedTuple):
    """The products of some sites and rows. If `is_mirrored`, it also serves transposed."""

    table: Matrix
    sites: slice
    rows: slice
    is_mirrored: bool


class WideCosts:
    """The costs of dense rows in the Euclidean or the cosine metric.

    An entry of a table stands for the cost `max(factor * entry, 0) ** power`.
    """

    def __init__(self, geometry: Sites, points: Matrix) -> None:
        self._products = Products(points, np.float32)
        self._is_symmetric = geometry.centers_fit_on_rows
        self.n_rows, self.n_sites = geometry.n_rows, geometry.n_sites
        self._first_site = len(points) - geometry.n_sites
        is_cosine = not geometry.metric.is_euclidean
        self.factor = self._products.unit / (2 if is_cosine else 1)
        self.power = geometry.power / (1 if is_cosine else 2)

    @staticmethod
    def suits(geometry: Sites) -> bool:
        is_dense = not (issparse(geometry.X) or issparse(geometry.site_data))
        metric = geometry.metric
        is_known = metric.is_euclidean or (metric.name == "cosine" and metric.max_distance is None)
        return is_dense and is_known and geometry.width >= TUNING.min_features

    @classmethod
    def of(cls, geometry: Sites, mean_cost: float) -> WideCosts | None:
        """Return the costs, unless float32 is too coarse for rows that cost about `mean_cost`."""
        if not cls.suits(geometry):
            return None
        points = take_rows(geometry.X, geometry.rows)
        if not geometry.centers_fit_on_rows:
            points = np.concatenate([points, take_rows(geometry.site_data, geometry.sites)])
        if not geometry.metric.is_euclidean:
            points, is_zero = unit_rows(points)
            if is_zero.any():  # a row of zeros costs more than its distance says
                return None
        found = cls(geometry, points)
        is_fine = found._products.mean_error <= TUNING.max_error * mean_cost ** (1 / found.power)
        return found if is_fine else None

    def costs(self, sites: Indices) -> Floats:
        """Return at most the costs at some sites, of shape (n_sites, n_rows)."""
        return self._costs(self._products.table(sites + self._first_site, slice(self.n_rows)))

    def _costs(self, entries: Matrix) -> Floats:
        costs = np.multiply(np.maximum(entries, 0, out=entries), self.factor, dtype=np.float64)
        return costs if self.power == 1 else np.power(costs, self.power, out=costs)

    def cost_of_rank(self, centers: Indices, rank: int) -> Floats:
        """Return each row's cost at its nearest centre but `rank - 1`."""

        def of_rows(rows: slice) -> Matrix:
            table = self._products.table(centers + self._first_site, rows)
            return np.partition(table, rank - 1, axis=0)[rank - 1].copy()

        return self._costs(np.concatenate(thread_map(of_rows, chunks(self.n_rows, 2 * TILE))))

    def map_stripes(self, function: Callable[[Iterator[Tile]], Result]) -> Iterator[Result]:
        """Apply a function to the tiles of each stripe of sites. Together they hold every pair.

        It raises TimeoutError once the user's time limit has passed.
        """
        stripes = chunks(self.n_sites, TILE)
        # A stripe's result may have an entry for each row, and a group's are in memory together.
        for group in chunks(len(stripes), MAX_TABLE // self.n_rows):
            yield from thread_map(lambda sites: function(self._tiles(sites)), stripes[group])

    def _tiles(self, sites: slice) -> Iterator[Tile]:
        start = sites.stop if self._is_symmetric else 0
        later = chunks(self.n_rows - start, 2 * TILE)
        later = [slice(start + rows.start, start + rows.stop) for rows in later]
        own = slice(self._first_site + sites.start, self._first_site + sites.stop)
        for rows in [sites, *later] if self._is_symmetric else later:
            stop_if_cancelled()
            if out_of_time():
                raise TimeoutError
            is_mirrored = self._is_symmetric and rows != sites
            yield Tile(self._products.table(own, rows), sites, rows, is_mirrored)

    def near_pairs(self, radii: Floats) -> NearPairs:
        """List all pairs in which the row may cost less than its radius."""
        # Rounding the limits upwards lists too many pairs at worst.
        limits = np.minimum(radii ** (1 / self.power) / self.factor * (1 + 1e-6), 3e38)
        limits = np.nextafter(limits.astype(np.float32), np.float32(np.inf))

        def collect(tiles: Iterator[Tile]) -> list[tuple]:
            return [
                near_pairs(tile.table, tile.sites.start, tile.rows.start, limits, tile.is_mirrored)
                for tile in tiles
            ]

        found = (piece for pieces in self.map_stripes(collect) for piece in pieces)
        sites, rows, entries = map(np.concatenate, zip(*found, strict=True))
        table = coo_array((entries, (sites, rows)), (self.n_sites, self.n_rows)).tocsr()
        starts, rows = table.indptr.astype(np.intp), table.indices.astype(np.intc, copy=False)
        return NearPairs(starts, rows, self._costs(table.data), radii)
