"""Upper limits on the gains of all sites, from float32 costs.

Only the best sites count in a bound. These limits rule out nearly all others, several times faster
than their exact gains would.

Let a row x cost its price at the distance r. In d columns and with the unit roundoff u, a distance
that counts errs by less than e = 8 (d + 9) u (|x|₁ + r), so the row gets the price of the distance
r + e. A cost is convex in the distance, so the price rises by at least as much as any such cost.
That holds for mixed tables too, where a cap or a weighted mean raises no column's error.
"""

import numpy as np

from skrobust._kernels.bounds.screen import CHUNK_ROWS, Cell
from skrobust._model import Metric, Problem, Sites
from skrobust._model.geometry.euclidean import take_rows
from skrobust._model.geometry.wide import WideCosts
from skrobust._proofs.sites.passes import CELL_SITES
from skrobust._runtime import out_of_time, thread_map
from skrobust._typing import Floats, Indices, Matrix

EPSILON = float(np.finfo(np.float32).eps)
# Rows are scaled to a width of 2 to this power. That leaves float32 room for squares, and makes
# all that underflows far less than `TINY`.
WIDTH_BITS, TINY = 40, 1e-10


class Screen:
    """Dense sites, centred, scaled and cut into cells."""

    def __init__(self, geometry: Sites) -> None:
        metric, X = geometry.metric, _points(geometry)
        # A cosine distance is at least half the squared distance of the rows at length 1.
        self._power, self._factor = (2, 0.5) if metric.name == "cosine" else (geometry.power, 1.0)
        self._is_manhattan = metric.columns.is_gower if metric.is_mixed else metric.is_manhattan
        self._units, caps, weights = _column_terms(geometry)
        some = np.sort(X[:: len(X) // 64 + 1], axis=0)
        middles = np.take_along_axis(some, np.sum(some == some, axis=0)[None] // 2, axis=0)
        self._origin = np.nan_to_num(middles).astype(np.float64)
        sites = self._centred(_points(geometry.sites_as_rows()))
        widest = max(_largest(self._centred(X)), _largest(sites), 1e-100)
        self._scale, self._terms = 2.0 ** (WIDTH_BITS - np.frexp(widest)[1]), None
        if metric.is_mixed:
            self._terms = np.array(
                [self._scale * np.minimum(caps, 2 * widest), weights], np.float32
            )
        cells, sites = _kd_cells(sites, caps, weights), self._scaled(sites).astype(np.float32)
        self._cells = [Cell(sites[cell]) for cell in cells]
        self._places = np.argsort(np.concatenate(cells))

    @staticmethod
    def suits(geometry: Sites) -> bool:
        metric = geometry.metric
        is_known = metric.is_euclidean or metric.is_manhattan or metric == Metric("cosine")
        if metric.is_mixed:  # float32 must hold the ratios of the columns' weights
            weights = metric.columns.weights[metric.columns.weights > 0]
            is_known = len(weights) > 0 and bool(weights.min() > TINY * weights.max())
        is_dense = isinstance(geometry.X, np.ndarray) and isinstance(geometry.site_data, np.ndarray)
        return is_known and is_dense and not (geometry.fits_table or WideCosts.suits(geometry))

    def gains(self, problem: Problem[Sites], prices: Floats) -> tuple[Floats, int]:
        """Return at least the gain of each site, and the number of terms that this took.

        `problem` has some of the geometry's rows. It raises a TimeoutError after the time limit.
        """
        X = self._centred(_points(problem.geometry))
        error, power = 4 * (X.shape[1] + 9) * EPSILON, self._power
        with np.errstate(over="ignore"):  # An infinite limit rules nothing out.
            radii = self._scale * (np.maximum(prices, 0.0) / self._factor) ** (1 / power)
            norms = self._scale * np.nansum(np.abs(X), axis=1)
            radii += (prices > 0) * (error * norms + TINY) + error * radii
            raised = _in_chunks(radii**power)
        rows, heaviest = _in_chunks(self._scaled(X)), float(problem.weights.max())
        columns = np.ascontiguousarray(rows.transpose(0, 2, 1))
        weights = _in_chunks(np.maximum(problem.weights / heaviest, TINY))
        chunks, exponent = (
            (rows, columns, weights, raised),
            power if self._is_manhattan else power / 2,
        )

        def of_cell(cell: Cell) -> tuple[Floats, int]:
            if out_of_time():
                raise TimeoutError
            return cell.gains(*chunks, self._is_manhattan, exponent, self._terms)

        found, counts = zip(*thread_map(of_cell, self._cells), strict=True)
        gains = np.concatenate(found)[self._places]
        factor = (1 + CHUNK_ROWS * EPSILON) * heaviest * self._factor
        with np.errstate(over="ignore"):
            return gains / self._scale**power * factor, sum(counts)

    def _centred(self, points: Matrix) -> Floats:
        return (points - self._origin) * self._units

    def _scaled(self, points: Floats) -> Floats:
        """Return centred points in the kernel's unit, each followed by the sum of its values."""
        return self._scale * np.c_[points, points.sum(axis=1)]


def _points(geometry: Sites) -> Matrix:
    return geometry.metric.prepared(take_rows(geometry.X, geometry.rows))


def _largest(values: Floats) -> float:
    return np.fmax.reduce(np.abs(values), axis=None, initial=0.0)


def _column_terms(geometry: Sites) -> tuple[Floats, Floats, Floats]:
    """Return each column's factor, the cap on its differences after that, and its weight."""
    if not geometry.metric.is_mixed:
        ones = np.ones(geometry.X.shape[1])
        return ones, np.inf * ones, ones
    columns = geometry.metric.columns
    factors, caps, weights = columns.terms
    # Codes that differ do so by 1 at least, which is their cap.
    roots = (weights > 0) * 1.0 if columns.is_gower else np.sqrt(weights)
    factors = np.where(columns.is_category, 1.0, factors) * roots
    return factors, np.where(weights > 0, caps, 0.0) * roots, weights / weights.max()


def _kd_cells(points: Floats, caps: Floats, weights: Floats) -> list[Indices]:
    """Return the leaves of a k-d tree that cuts the most spread column at its mean."""
    cells, stack = [], [np.arange(len(points))]
    if (
        is_gap := np.isnan(points)
    ).any():  # Gaps lie below all values, so that cuts set them apart.
        points = np.where(is_gap, -2 * np.fmax.reduce(np.abs(points), initial=0.0), points)
    while stack:
        if len(cell := stack.pop()) <= CELL_SITES:
            cells.append(cell)
            continue
        some = points[cell[:: len(cell) // CELL_SITES]]
        spreads = np.minimum(np.abs(some - some[::-1]), caps).sum(axis=0) * weights
        values = points[cell, spreads.argmax()]
        is_low = values < values.mean()
        if is_low.all() or not is_low.any():
            is_low = np.arange(len(cell)) < len(cell) // 2
        stack += [cell[is_low], cell[~is_low]]
    return cells


def _in_chunks(values: Floats) -> Matrix:
    """Return the values in float32, filled up with zeros to whole chunks."""
    padded = np.zeros((-(-len(values) // CHUNK_ROWS) * CHUNK_ROWS, *values.shape[1:]), np.float32)
    padded[: len(values)] = values
    return padded.reshape(-1, CHUNK_ROWS, *values.shape[1:])
