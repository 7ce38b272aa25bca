"""The rows, the places where a centre may stand, and the costs between them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from skrobust._problem import euclidean
from skrobust._problem.euclidean import BLOCK, take_rows
from skrobust._problem.metric import Metric
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Centers, Floats, Indices, Matrix

# The most entries in a table of all costs (256 MB). Above it, costs are computed in blocks.
MAX_TABLE = 2**25


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """Euclidean k-means: a centre is any point, and a row costs its squared distance."""

    X: Matrix

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    def take(self, rows: Indices) -> FreeSpace:
        """Return the space of some of the rows."""
        return FreeSpace(take_rows(self.X, rows))

    def at(self, rows: Indices) -> Centers:
        """Return centres that stand on the given rows."""
        return euclidean.as_points(self.X[rows])

    def costs(self, centers: Floats) -> Floats:
        """Return the cost of each row at each centre, of shape (n_centers, n_rows)."""
        return euclidean.squared_distances(centers, self.X)

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        """Return each row's nearest centre and its cost there."""
        return euclidean.nearest_centers(centers, self.X)

    def on_sites(self, sites: Matrix | None = None) -> SiteSpace:
        """Return the space whose centres are restricted to `sites`, by default the rows."""
        return SiteSpace.of(self.X, Metric(squared=True), sites)


@dataclass(eq=False)
class SiteSpace:
    """A centre is one of finitely many sites, named by its position in `sites`.

    `rows` indexes `X` and `sites` indexes `site_data`, so a subspace copies no data. With a
    precomputed metric, `X[row, site]` is a distance.
    """

    X: Matrix
    site_data: Matrix
    metric: Metric
    rows: Indices
    sites: Indices
    _table: Floats | None = field(default=None, init=False, repr=False)

    @classmethod
    def of(cls, X: Matrix, metric: Metric, sites: Matrix | None = None) -> SiteSpace:
        """Return the space of all rows of `X`, which are also the sites unless some are given."""
        site_data = X if sites is None else sites
        n_sites = X.shape[1] if metric.is_precomputed else site_data.shape[0]
        metric = metric.between(X, site_data)
        return cls(X, site_data, metric, np.arange(X.shape[0]), np.arange(n_sites))

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def n_sites(self) -> int:
        return len(self.sites)

    @property
    def rows_are_sites(self) -> bool:
        """Whether site i is row i, for every i."""
        return self.site_data is self.X and np.array_equal(self.rows, self.sites)

    @property
    def fits_table(self) -> bool:
        return self.n_rows * self.n_sites <= MAX_TABLE

    def take(self, rows: Indices) -> SiteSpace:
        """Return the space of some of the rows, with every site."""
        return replace(self, rows=self.rows[rows])

    def keep_sites(self, sites: Indices) -> SiteSpace:
        """Return the space of all rows, with some of the sites."""
        return replace(self, sites=self.sites[sites])

    def at(self, rows: Indices) -> Centers:
        """Return the sites on or nearest to the given rows."""
        if self.rows_are_sites:
            return rows
        return self.take(rows).nearest(np.arange(self.n_sites))[0]

    def table(self) -> Floats:
        """Return all costs, of shape (n_sites, n_rows), and keep them. Check `fits_table` first."""
        if self._table is None:
            table = np.empty((self.n_sites, self.n_rows))

            def fill(block: slice) -> None:
                table[block] = self._costs(self.sites[block], self.rows)

            thread_map(fill, chunks(self.n_sites, max(2**18 // self.n_rows, 8)))
            self._table = table
        return self._table

    def costs(self, centers: Indices) -> Floats:
        """Return the cost of each row at each centre, of shape (n_centers, n_rows)."""
        if self._table is not None:
            return self._table[centers]
        return self._costs(self.sites[centers], self.rows)

    def between(self, centers: Indices) -> Floats:
        """Return the costs among the given sites, as a square array."""
        return replace(self, X=self.site_data, rows=self.sites[centers]).costs(centers)

    def nearest(self, centers: Indices) -> tuple[Indices, Floats]:
        """Return each row's nearest centre and its cost there."""
        if self._table is not None:
            block = self._table[centers]
            return block.argmin(axis=0), block.min(axis=0)
        if self.metric.is_euclidean and len(centers) * self.X.shape[1] <= BLOCK:
            points = euclidean.as_points(self.site_data[self.sites[centers]])
            labels, costs = euclidean.nearest_centers(points, self._data(self.rows))
            return labels, costs if self.metric.squared else np.sqrt(costs)
        labels, costs = np.empty(self.n_rows, dtype=np.intp), np.empty(self.n_rows)

        def fill(piece: slice) -> None:
            block = self._costs(self.sites[centers], self.rows[piece])
            labels[piece], costs[piece] = block.argmin(axis=0), block.min(axis=0)

        thread_map(fill, chunks(self.n_rows, min(BLOCK // len(centers), 2**14)))
        return labels, costs

    def _data(self, rows: Indices) -> Matrix:
        is_all = len(rows) == self.X.shape[0] and bool(np.all(rows[1:] > rows[:-1]))
        return self.X if is_all else take_rows(self.X, rows)

    def _costs(self, sites: Indices, rows: Indices) -> Floats:
        if self.metric.is_precomputed:
            return self.metric.from_distances(self.X[np.ix_(rows, sites)].T)
        return self.metric.costs(self.site_data[sites], self._data(rows))


Space: TypeAlias = FreeSpace | SiteSpace
