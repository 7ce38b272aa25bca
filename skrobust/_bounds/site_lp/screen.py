"""Upper limits on the gains of all sites, from float32 costs.

Only the best sites count in a bound. These limits rule out nearly all others, several times faster
than their exact gains would.

Let a row x cost its price at the distance r. In d columns and with the unit roundoff u, a distance
that counts errs by less than e = 8 (d + 9) u (|x|₁ + r), so the row gets the price of the distance
r + e. A cost is convex in the distance, so the price rises by at least as much as any such cost.
"""

import numpy as np

from skrobust._kernels.bounds.screen import CHUNK_ROWS, cell_gains
from skrobust._model import Problem, Sites
from skrobust._model.geometry.euclidean import take_rows
from skrobust._proofs.sites.passes import can_skip
from skrobust._runtime import out_of_time, thread_map
from skrobust._typing import Floats, Indices, Matrix

EPSILON = float(np.finfo(np.float32).eps)
# Rows are scaled to a width of 2 to this power. That leaves float32 room for squares, and makes
# all that underflows far less than `TINY`.
WIDTH_BITS, TINY = 40, 1e-10


class Screen:
    """Dense rows and sites in the Euclidean or the Manhattan metric, centred and scaled."""

    def __init__(self, problem: Problem[Sites]) -> None:
        geometry = problem.geometry
        X, sites = (
            take_rows(geometry.X, geometry.rows),
            take_rows(geometry.site_data, geometry.sites),
        )
        origin = np.median(X[:: len(X) // 64 + 1], axis=0).astype(np.float64)
        X, sites = X - origin, sites - origin
        widest = max(np.abs(X).max(), np.abs(sites).max(), 1e-100)
        scale, self._power = 2.0 ** (WIDTH_BITS - np.frexp(widest)[1]), geometry.power
        self._norms = scale * np.abs(X).sum(axis=1)
        X, sites = (scale * np.c_[points, points.sum(axis=1)] for points in (X, sites))
        self._sites, self._rows, self._scale = sites.astype(np.float32), _in_chunks(X), scale
        self._columns = np.ascontiguousarray(self._rows.transpose(0, 2, 1))
        self._heaviest = float(problem.weights.max())
        self._weights = _in_chunks(np.maximum(problem.weights / self._heaviest, TINY))
        self._is_manhattan = geometry.metric.is_manhattan

    @staticmethod
    def suits(geometry: Sites) -> bool:
        is_known = geometry.metric.is_euclidean or geometry.metric.is_manhattan
        return is_known and can_skip(geometry) and isinstance(geometry.site_data, np.ndarray)

    def gains(self, prices: Floats, cells: list[Indices]) -> tuple[Floats, int]:
        """Return at least the gain of each site of some cells, and the pairs that this took.

        It raises a TimeoutError once the user's time limit has passed.
        """
        error, power = 4 * (self._sites.shape[1] + 8) * EPSILON, self._power
        with np.errstate(over="ignore"):  # An infinite limit rules nothing out.
            radii = self._scale * np.maximum(prices, 0.0) ** (1 / power)
            radii += (prices > 0) * (error * self._norms + TINY) + error * radii
            raised = _in_chunks(radii**power)
        rows = self._rows, self._columns, self._weights, raised
        exponent = power if self._is_manhattan else power / 2

        def of_cell(cell: Indices) -> tuple[Floats, int]:
            if out_of_time():
                raise TimeoutError
            return cell_gains(self._sites[cell], *rows, self._is_manhattan, exponent)

        gains, counts = zip(*thread_map(of_cell, cells), strict=True)
        factor = (1 + CHUNK_ROWS * EPSILON) * self._heaviest
        with np.errstate(over="ignore"):
            return np.concatenate(gains) / self._scale**power * factor, sum(counts)


def _in_chunks(values: Floats) -> Matrix:
    """Return the values in float32, filled up with zeros to whole chunks."""
    padded = np.zeros((-(-len(values) // CHUNK_ROWS) * CHUNK_ROWS, *values.shape[1:]), np.float32)
    padded[: len(values)] = values
    return padded.reshape(-1, CHUNK_ROWS, *values.shape[1:])
