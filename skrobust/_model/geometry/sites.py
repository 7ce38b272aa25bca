"""The geometry of k-medoids: centres are chosen among finitely many sites, in any metric."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import issparse

from skrobust._kernels.model.precomputed import read_costs
from skrobust._model.geometry import euclidean
from skrobust._model.geometry.base import CostTable, Geometry, Restriction
from skrobust._model.geometry.euclidean import BLOCK, as_points, equal_rows, take_rows
from skrobust._model.geometry.medoids import cheapest_sites
from skrobust._model.geometry.metric import Metric
from skrobust._model.sampling import rows_by_label
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices, Mask, Matrix

# The most entries in a table of all costs (256 MB). Above it, costs are computed in blocks.
MAX_TABLE = 2**25
# The share of the weight that rows without gaps must have, to be the only sites.
MIN_COMPLETE = 0.1


class NearPairs(NamedTuple):
    """For each site, the rows that may cost less there than their radius, and at most that cost.

    Site i has the entries from `starts[i]` to `starts[i + 1]`. While no price exceeds its radius,
    no other pair adds to a gain.
    """

    starts: Indices
    rows: Matrix
    costs: Floats
    radii: Floats


class Pairs(NamedTuple):
    """Some pairs of a site and a row, in any order, with their costs."""

    sites: Indices
    rows: Indices
    costs: Floats

    @classmethod
    def joined(cls, parts: list[Pairs]) -> Pairs:
        none = cls(np.arange(0), np.arange(0), np.zeros(0))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def below(self, radii: Floats | float) -> Pairs:
        """Return the pairs that cost less than one radius, or than that of their row."""
        is_kept = self.costs < (radii[self.rows] if isinstance(radii, np.ndarray) else radii)
        return self if is_kept.all() else Pairs._make(each[is_kept] for each in self)


@dataclass(eq=False)
class Sites(Geometry):
    """A centre is one of finitely many sites, and is named by its position in `sites`.

    `rows` indexes `X` and `sites` indexes `site_data`, so a smaller geometry copies no data. With
    a precomputed metric, `X[row, site]` is a distance, and a sparse `X` forbids the pairs it lacks.
    """

    X: Matrix
    site_data: Matrix
    metric: Metric
    rows: Indices
    sites: Indices
    _table: Floats | None = field(default=None, init=False, repr=False)
    # The lists of near pairs that a search has made, which a bound may use too.
    near_pairs: NearPairs | None = field(default=None, init=False, repr=False)
    # The last X that was prepared for the metric, and the result. Smaller geometries share it.
    _prepared: list[tuple[Matrix, Matrix]] = field(default_factory=list, repr=False)
    trait = Trait.SITES

    @classmethod
    def of(cls, X: Matrix, metric: Metric, sites: Matrix | None = None) -> Self:
        """Return the geometry of all rows of `X`, which are the sites too if none are given."""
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
    def n_places(self) -> int:
        return self.n_sites

    @property
    def power(self) -> int:
        return 2 if self.metric.squared else 1

    @property
    def width(self) -> int:
        return 1 if self.metric.is_precomputed else euclidean.row_width(self.X)

    @property
    def centers_fit_on_rows(self) -> bool:
        """Whether site i is row i, for every i."""
        are_rows = self.site_data is self.X and not self.metric.is_rectangular
        return are_rows and np.array_equal(self.rows, self.sites)

    @property
    def is_sparse_table(self) -> bool:
        return self.metric.is_precomputed and issparse(self.X)

    @property
    def n_pairs(self) -> int:
        """About the number of pairs that a pass over all has to look at."""
        share = self.X.nnz / (self.X.shape[0] * self.X.shape[1]) if self.is_sparse_table else 1
        return int(self.n_rows * self.n_sites * share)

    @property
    def fits_table(self) -> bool:
        """Whether all costs fit in memory, and take little more of it than a sparse table does."""
        return self.n_rows * self.n_sites <= min(MAX_TABLE, IN_CACHE + 4 * self.n_pairs)

    def pairs(self, radii: Floats | float) -> Pairs:
        """Return the pairs that cost less than one radius, or than that of their row."""
        if self.is_sparse_table:
            return self._stored(self.sites, self.rows).below(radii)

        def listed(sites: slice, rows: slice) -> Pairs:
            if self._table is None:
                costs = self._costs(self.sites[sites], self.rows[rows])
            else:
                costs = self._table[sites, rows]
            flat = np.flatnonzero(costs < np.broadcast_to(radii, self.n_rows)[rows])
            own_sites, own_rows = np.divmod(flat, costs.shape[1])
            return Pairs(sites.start + own_sites, rows.start + own_rows, costs.reshape(-1)[flat])

        width = max(min(self.n_rows, IN_CACHE // 64), 1)
        blocks = product(chunks(self.n_sites, IN_CACHE // width), chunks(self.n_rows, width))
        return Pairs.joined(thread_map(lambda block: listed(*block), list(blocks)))

    def table(self) -> Floats:
        """Return all costs, of shape (n_sites, n_rows), and keep them. Check `fits_table` first."""
        if self._table is None:
            table = np.empty((self.n_sites, self.n_rows))

            def fill(block: slice) -> None:
                table[block] = self._costs(self.sites[block], self.rows)

            thread_map(
                fill,
                chunks(
                    self.n_sites, max(IN_CACHE // self.n_rows, min(self.X.shape[1] // 4, 64), 8)
                ),
            )
            self._table = table
        return self._table

    def costs(self, centers: Indices) -> Floats:
        if self._table is not None:
            return self._table[centers]
        return self._costs(self.sites[centers], self.rows)

    def between(self, centers: Indices) -> Floats:
        """Return the costs among the given sites, as a square array."""
        return self.sites_as_rows().take(centers).costs(centers)

    def nearest(self, centers: Indices) -> tuple[Indices, Floats]:
        if self._table is not None:
            block = self._table[centers]
            return block.argmin(axis=0), block.min(axis=0)
        if self.is_sparse_table:
            sites, rows, own = self._stored(self.sites[centers], self.rows)
            labels, costs = np.full(self.n_rows, len(centers) - 1), np.full(self.n_rows, np.inf)
            np.minimum.at(costs, rows, own)
            np.minimum.at(labels, rows[own == costs[rows]], sites[own == costs[rows]])
            return labels, costs
        if self.metric.is_euclidean and len(centers) * self.X.shape[1] <= BLOCK:
            points = as_points(self.site_data[self.sites[centers]])
            labels, costs = euclidean.nearest_centers(points, _taken(self.X, self.rows))
            return labels, costs if self.metric.squared else np.sqrt(costs)
        labels, costs = np.empty(self.n_rows, dtype=np.intp), np.empty(self.n_rows)

        def fill(piece: slice) -> None:
            block = self._costs(self.sites[centers], self.rows[piece])
            labels[piece], costs[piece] = block.argmin(axis=0), block.min(axis=0)

        thread_map(fill, chunks(self.n_rows, min(BLOCK // len(centers), 2**14)))
        return labels, costs

    def tabulated(self, weights: Floats) -> CostTable:
        return _SitesTable(np.multiply(self.table().T, weights[:, None], order="C"))

    def at(self, rows: Indices) -> Indices:
        if self.centers_fit_on_rows:
            return rows
        return self.take(rows).nearest(np.arange(self.n_sites))[0]

    def best_centers(self, solution: Solution) -> Indices:
        return np.concatenate(self.shortlists(solution, 1))

    def shortlists(self, solution: Solution, count: int) -> list[Indices]:
        """Return up to `count` sites for each cluster, the cheapest first. None is listed twice."""
        return cheapest_sites(self, solution, *self._owners(solution), count)

    def _owners(self, solution: Solution) -> tuple[Indices, Floats]:
        """Return the cluster in which each site lies, and its cost at that cluster's centre."""
        centers, owners, costs = solution.centers, solution.labels.copy(), solution.costs
        if not self.centers_fit_on_rows:
            owners, costs = self.sites_as_rows().nearest(centers)
        owners[centers] = np.arange(len(centers))
        return owners, costs

    def distinct(self, centers: Indices) -> Indices:
        return np.array(list(dict.fromkeys(centers.tolist())), dtype=np.intp)

    def unused(self, candidates: Indices, taken: Indices) -> Indices:
        free = candidates[~np.isin(candidates, taken)]
        return free if len(free) > 0 else np.setdiff1d(np.arange(len(taken) + 1), taken)[:1]

    def centers_from(self, places: Matrix | Indices) -> Indices:
        """Return the sites with these indices in `site_data`, or else those nearest to them."""
        if places.ndim == 2:
            return self.with_rows(places).nearest(np.arange(self.n_sites))[0]
        order = np.argsort(self.sites, kind="stable")
        centers = order[np.minimum(np.searchsorted(self.sites[order], places), self.n_sites - 1)]
        is_absent = self.sites[centers] != places
        if self.metric.is_rectangular:  # sites have no distances
            return centers[~is_absent]
        if is_absent.any():
            centers[is_absent] = self.centers_from(self.site_data[places[is_absent]])
        return centers

    def points(self, centers: Indices) -> Matrix | None:
        if self.metric.is_precomputed:
            return None
        return as_points(self.site_data[self.sites[centers]]).astype(self.site_data.dtype)

    def indices(self, centers: Indices) -> Indices:
        return self.sites[centers]

    def take(self, rows: Indices) -> Self:
        return replace(self, rows=self.rows[rows])

    def among(self, rows: Indices | slice) -> Self:
        # Where the rows are no sites, the problem needs no distances between them.
        metric = self.metric if self.centers_fit_on_rows else self.metric.lenient()
        own = self.rows[rows]
        return replace(self, site_data=self.X, metric=metric, rows=own, sites=own)

    def with_rows(self, X: Matrix) -> Self:
        metric = replace(self.metric, max_distance=None)  # which holds only for the clients
        return replace(self, X=X, metric=metric, rows=np.arange(X.shape[0]), _prepared=[])

    def sites_as_rows(self) -> Self:
        """Return the geometry whose rows are these sites."""
        return replace(self, X=self.site_data, rows=self.sites)

    def keep_sites(self, sites: Indices) -> Self:
        """Return the geometry of all rows, with some of the sites."""
        return replace(self, sites=self.sites[sites])

    def without_gappy_sites(self, weights: Floats, n_clusters: int) -> Self:
        """Keep as sites only the rows without NaN, unless they are too few to stand for all."""
        is_complete = ~np.isnan(self.X).any(axis=1)[self.rows]
        are_enough = weights @ is_complete >= MIN_COMPLETE * weights.sum()
        if are_enough and np.count_nonzero(is_complete) >= n_clusters:
            return self.keep_sites(np.flatnonzero(is_complete))
        return self

    def equal_rows(self) -> tuple[Indices, Indices] | None:
        if self.metric.is_precomputed or issparse(self.X):
            return None
        X = _taken(self.X, self.rows)
        # A callable may tell -0.0 from 0.0, and NaN equals nothing, so there the bits are compared.
        return equal_rows(X.view(np.uint32).astype(np.float64) if self.metric.allows_nan else X)

    def on_distinct_rows(self, firsts: Indices, groups: Indices) -> Restriction:
        return EqualSites(firsts, groups) if self.centers_fit_on_rows else Restriction()

    def near(self, rows: Indices, centers: Indices, n_places: int) -> Restriction:
        if self.n_sites <= n_places:
            return Restriction()
        return SomeSites(np.union1d(self.at(rows), centers))

    def territories(self, solution: Solution, groups: list[Indices]) -> list[Restriction]:
        owned = rows_by_label(self._owners(solution)[0], len(solution.centers))
        return [
            SomeSites(np.sort(np.concatenate([owned[cluster] for cluster in group])))
            for group in groups
        ]

    def _prepared_rows(self, rows: Indices) -> Matrix:
        """Return rows as the metric takes them. All are prepared once, if memory allows."""
        for X, prepared in self._prepared:
            if X is self.X:
                return _taken(prepared, rows)
        if len(self.rows) < self.X.shape[0] / 2 or self.X.size > MAX_TABLE:
            return self.metric.prepared(_taken(self.X, rows))
        prepared = self.metric.prepared(self.X)
        self._prepared[:] = [(self.X, prepared)]
        return _taken(prepared, rows)

    def _stored(self, sites: Indices, rows: Indices) -> Pairs:
        """Return the pairs of a sparse table, which is read by columns if that is less of it."""
        if len(sites) * self.X.shape[0] < len(rows) * self.X.shape[1]:
            if not (self._prepared and self._prepared[0][0] is self.X):
                self._prepared[:] = [(self.X, self.X.T.tocsr())]
            block = self._prepared[0][1][sites].T.tocsr()[rows].tocoo()
        else:
            block = self.X[rows][:, sites].tocoo()
        costs = self.metric.within_reach(self.metric.from_distances(block.data))
        return Pairs(block.col.astype(np.intp), block.row.astype(np.intp), costs)

    def _costs(self, sites: Indices, rows: Indices) -> Floats:
        if self.is_sparse_table:
            pairs, costs = self._stored(sites, rows), np.full((len(sites), len(rows)), np.inf)
            costs[pairs.sites, pairs.rows] = pairs.costs
            return costs
        if self.metric.is_precomputed:
            return self.metric.within_reach(read_costs(self.X, rows, sites, self.metric.squared))
        centers = self.metric.prepared(self.site_data[sites])
        return self.metric.prepared_costs(centers, self._prepared_rows(rows))


def _taken(X: Matrix, rows: Indices) -> Matrix:
    is_all = len(rows) == X.shape[0] and bool(np.all(rows[1:] > rows[:-1]))
    return X if is_all else take_rows(X, rows)


@dataclass(frozen=True, eq=False)
class SomeSites(Restriction):
    """A choice among sites. `kept` is sorted."""

    kept: Indices

    def geometry(self, geometry: Geometry) -> Sites:
        assert isinstance(geometry, Sites)
        return geometry.keep_sites(self.kept)

    def into(self, centers: Indices) -> Indices:
        return np.searchsorted(self.kept, centers[np.isin(centers, self.kept)])

    def out_of(self, centers: Indices) -> Indices:
        return self.kept[centers]

    def including(self, centers: Indices) -> Restriction:
        is_kept = np.isin(centers, self.kept).all()
        return self if is_kept else SomeSites(np.union1d(self.kept, centers))

    def then(self, other: Restriction) -> Restriction:
        return SomeSites(self.kept[other.kept] if isinstance(other, SomeSites) else self.kept)


@dataclass(frozen=True, eq=False)
class EqualSites(SomeSites):
    """The first of each set of equal sites. `groups` says which of those each site equals."""

    groups: Indices

    def into(self, centers: Indices) -> Indices:
        return np.array(list(dict.fromkeys(self.groups[centers].tolist())), dtype=np.intp)


class _SitesTable(CostTable):
    def __init__(self, table: Floats) -> None:
        self._table = table
        # The last flows, and what each of their clusters costs at each site.
        self._flows, self._totals = np.empty((0, 0), dtype=np.intp), np.empty((0, 0))

    def costs(self, centers: Indices) -> Floats:
        return self._table.take(centers, axis=1)

    def best_centers(self, flows: Indices, centers: Indices, stays: Mask) -> Indices:
        if flows.shape == self._flows.shape and self._table.size > 2**16:
            changed = np.flatnonzero((flows != self._flows).any(axis=1))
            self._totals += (flows[changed] - self._flows[changed]).T @ self._table[changed]
        else:
            self._totals = flows.T.astype(np.float64) @ self._table
        self._flows, totals, best = flows, self._totals[~stays], centers.copy()
        totals[:, centers[stays]] = np.inf
        sites = totals.argmin(axis=1)
        if len(set(sites.tolist())) < len(sites):
            sites = linear_sum_assignment(totals)[1]
        best[~stays] = sites
        return best

    def candidates(self, rows: Indices, taken: Indices) -> Indices:
        if len(taken) == self._table.shape[1]:
            return taken[:0]
        costs = self._table[rows]
        costs[:, taken] = np.inf
        return costs.argmin(axis=1)
