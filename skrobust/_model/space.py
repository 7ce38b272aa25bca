"""Where an estimator's centres may stand, and the choice of a geometry from that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.base import Geometry
from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._model.geometry.means import Means
from skrobust._model.geometry.medians import CoordinateMedians, GeometricMedians
from skrobust._model.geometry.metric import Metric, has_nan
from skrobust._model.geometry.points import Points
from skrobust._model.geometry.prototypes import Prototypes
from skrobust._model.geometry.sites import Sites
from skrobust._model.geometry.sphere import Sphere
from skrobust._model.limits import Limits
from skrobust._model.problem import Problem
from skrobust._runtime import chunks, stop_if_cancelled
from skrobust._typing import Centers, Floats, Indices, Matrix

# The geometry of free centres for each metric that has one, by its name and whether it is squared.
FREE_GEOMETRIES: dict[tuple[str, bool], type[Points]] = {
    ("euclidean", True): Means,
    ("l2", True): Means,
    ("prototypes", True): Prototypes,
    ("cosine", False): Sphere,
    ("euclidean", False): GeometricMedians,
    ("l2", False): GeometricMedians,
    ("manhattan", False): CoordinateMedians,
    ("cityblock", False): CoordinateMedians,
    ("l1", False): CoordinateMedians,
}


@dataclass(frozen=True, eq=False)
class Space:
    """All that defines a geometry besides the rows. A certificate stores it.

    Attributes
    ----------
    is_free : whether centres stand anywhere. If not, they stand on `sites`, or else on rows.
    sites : points, or with a precomputed metric the indices of columns.
    fixed : the centres that must stay open, as points or as indices of rows or sites.
    columns : if given, only these columns of any row, site or centre hold values other than 0.
    skips_gaps : whether, of the rows, only those without NaN are sites, if there are enough.
    """

    metric: Metric
    is_free: bool = False
    sites: Matrix | None = None
    fixed: Matrix | Indices | None = None
    columns: Indices | None = None
    skips_gaps: bool = False

    @property
    def n_fixed(self) -> int:
        return 0 if self.fixed is None else len(self.fixed)

    def problem(self, X: Matrix, weights: Floats, n_clusters: int, limits: Limits) -> Problem:
        """Return the problem of the rows of positive weight. `limits` are for those alone."""
        X, present = self.narrow(X), np.flatnonzero(weights)
        geometry: Geometry
        if self.is_free:
            rows = X if len(present) == X.shape[0] else X[present]
            if self.metric.is_mixed:
                geometry = Prototypes.with_columns(rows, weights[present], self.metric.columns)
            else:
                geometry = FREE_GEOMETRIES[str(self.metric.name), self.metric.squared].of(rows)
        else:
            geometry = self.site_geometry(X).take(present)
            if self.sites is None:
                geometry = geometry.keep_sites(present)
                if self.skips_gaps and not sparse.issparse(X):
                    geometry = geometry.without_gappy_sites(weights[present], n_clusters)
        fixed = FixedCenters()
        if self.fixed is not None:
            geometry, fixed = self._with_fixed(geometry, self.narrow(self.fixed))
        return Problem(geometry, n_clusters, weights[present], limits, fixed)

    def site_geometry(self, X: Matrix) -> Sites:
        """Return the geometry of all rows of `X` and all sites."""
        if self.sites is None:
            return Sites.of(X, self.metric)
        if self.metric.is_precomputed:
            return Sites.of(X, self.metric).keep_sites(self.sites)
        return Sites.of(X, self.metric, self.narrow(self.sites))

    def _with_fixed(self, geometry: Geometry, places: Matrix) -> tuple[Geometry, FixedCenters]:
        if not isinstance(geometry, Sites):
            return geometry, FixedCenters(geometry.rounded(geometry.centers_from(places)))
        indices, site_data = places, geometry.site_data
        if places.ndim == 2:
            indices = equal_sites(geometry, as_points(places))
            if (is_new := indices < 0).any() and geometry.n_sites < site_data.shape[0]:
                with_absent_rows = replace(geometry, sites=np.arange(site_data.shape[0]))
                indices[is_new] = equal_sites(with_absent_rows, as_points(places)[is_new])
            if (is_new := indices < 0).any():
                indices[is_new] = site_data.shape[0] + np.arange(is_new.sum())
                site_data = _stacked(site_data, as_points(places)[is_new])
        added = indices[~np.isin(indices, geometry.sites)]
        if len(added) == 0:
            return geometry, FixedCenters(geometry.centers_from(indices))
        wider = replace(
            geometry,
            site_data=site_data,
            metric=self.metric.between(geometry.X, site_data),
            sites=np.concatenate([geometry.sites, added]),
        )
        return wider, FixedCenters(
            wider.centers_from(indices), replace(geometry, metric=wider.metric)
        )

    def centers(
        self, geometry: Geometry, points: Matrix | None, indices: Indices | None
    ) -> Centers:
        """Return the centres that stand exactly on `points`, or raise a LookupError.

        `indices` say which of several equal sites is meant. Without points they alone count.
        """
        if not isinstance(geometry, Sites):
            return geometry.centers_from(self.narrow(points))
        if points is not None:
            indices = equal_sites(geometry, as_points(self.narrow(points)), indices)
        if indices is None or not np.isin(indices, geometry.sites).all():
            raise LookupError("A centre stands on no site.")
        return geometry.centers_from(indices)

    def without_gaps(self, centers: Matrix | None) -> Space:
        """Return the space in which rows with gaps are no sites, unless `centers` stand on some.

        With "nan_euclidean" such a row is too near to all others, and so would win as a centre.
        """
        has_gaps = centers is not None and has_nan(centers[self.n_fixed :])
        return replace(self, skips_gaps=self.metric.name == "nan_euclidean" and not has_gaps)

    def without_empty_columns(self, X: Matrix, *points: Matrix | None) -> Space:
        """Return the space without the columns that `X` and all of `points` leave empty.

        Hashed features have millions of those, and centres are dense. Nothing is left out unless
        X is sparse, the metric ignores such columns and they are most of all.
        """
        if not (sparse.issparse(X) and self.metric.ignores_empty_columns):
            return self
        is_used = np.zeros(X.shape[1], dtype=bool)
        is_used[0] = True  # a matrix needs a column
        for matrix in (X, self.sites, self.fixed, *points):
            if matrix is not None and matrix.ndim == 2:
                is_used[matrix.nonzero()[1]] = True
        return (
            self
            if 2 * is_used.sum() > len(is_used)
            else replace(self, columns=np.flatnonzero(is_used))
        )

    def narrow(self, places: Matrix | Indices) -> Matrix:
        """Return points in the columns that are kept. Indices stay as they are."""
        if self.columns is None or places.ndim == 1:
            return places
        narrow = places[:, self.columns]
        return narrow if sparse.issparse(narrow) else np.ascontiguousarray(narrow)

    def widen(self, points: Matrix | None, n_features: int) -> Matrix | None:
        """Return dense points with all their columns again."""
        if self.columns is None or points is None:
            return points
        wide = np.zeros((len(points), n_features), dtype=points.dtype)
        wide[:, self.columns] = points
        return wide


def equal_sites(geometry: Sites, points: Floats, hints: Indices | None = None) -> Indices:
    """Return for each point the index of a site equal to it, or -1. No site is returned twice.

    `hints` are tried first, which spares a pass over the sites if they are all right.
    """

    def are_equal(sites: Floats, points: Floats) -> np.ndarray:
        return np.all((sites == points) | ((sites != sites) & (points != points)), axis=1)

    found = np.full(len(points), -1)
    if hints is not None and len(hints) == len(points):
        tried = np.flatnonzero(np.isin(hints, geometry.sites))
        tried = tried[are_equal(as_points(geometry.site_data[hints[tried]]), points[tried])]
        found[tried] = hints[tried]
    for block in chunks(geometry.n_sites if np.any(found < 0) else 0, BLOCK // points.shape[1]):
        indices = geometry.sites[block]
        sites = as_points(geometry.site_data[indices])
        for point in np.flatnonzero(found < 0):
            stop_if_cancelled()
            unused = np.setdiff1d(indices[are_equal(sites, points[point])], found)
            found[point] = unused[0] if len(unused) > 0 else -1
    return found


def _stacked(rows: Matrix, more: Floats) -> Matrix:
    if sparse.issparse(rows):
        return sparse.csr_array(sparse.vstack([rows, sparse.csr_array(more.astype(rows.dtype))]))
    return np.concatenate([rows, more], dtype=rows.dtype)
