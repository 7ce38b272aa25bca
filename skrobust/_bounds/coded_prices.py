"""The radius bound's prices for large parts of wide rows, of which 8-bit products skip most pairs.

Rounded distances give each row a limit just above its level, which is twice its price before its
toll is refunded. Every pair that may lie within the limit is then measured. If the true level is
below the limit, those pairs give it. So the less of their level and the limit is never too high.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.model.coded import CodedPoints
from skrobust._kernels.proofs.radius import table_prices
from skrobust._model import Problem, Trait
from skrobust._model.geometry.euclidean import as_points, suits_codes
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Matrix


@dataclass(frozen=True)
class Tuning:
    # Clusters. With fewer, so large a share of the pairs is near that float32 products are quicker.
    min_clusters: int = 256
    # The mean error of rounding up to which most pairs can be skipped, as a share of the distance
    # that stands for a row's part of the opening costs.
    max_error: float = 0.15
    # The share of a row's price by which its limit lies above what rounded distances give.
    leeway: float = 0.01


TUNING = Tuning()


def coded_prices(
    part: Problem, tolls: Floats, opening_cost: float, check: Callable[[], None]
) -> Floats | None:
    """Return at most the prices of a part, or None if bytes do not suit it.

    `check` is called before each piece of work.
    """
    X, k = part.geometry.X, part.most_clusters
    is_plain = Trait.MEANS in part.traits and not (issparse(X) or part.limits_sizes)
    if not (is_plain and k >= TUNING.min_clusters and suits_codes(*X.shape)):
        return None
    coded, n_rows = CodedPoints(as_points(X), X.dtype), part.n_rows
    unit, errors = coded.scale**-2, np.asarray(coded.errors)[:n_rows]
    typical = float(opening_cost) / unit * k / part.total_weight
    is_in_range = max(float(opening_cost) / float(part.weights.min()), tolls.max()) < 1e30 * unit
    if not (is_in_range and errors.mean(dtype=float) <= TUNING.max_error * typical**0.5):
        return None
    # The rounded tolls are both charged and refunded. No level reaches those of the padding.
    padding = 0, coded.distances(X[:1])[0].shape[1] - n_rows
    rounded: Matrix = np.pad(tolls / unit, padding, constant_values=1e37).astype(np.float32)
    weights, opening_cost = np.pad(part.weights, padding, mode="edge"), opening_cost / unit

    def price(rows: slice) -> Floats:
        check()
        table, own = coded.distances(X[rows])[0], rounded[rows]
        prices, masses = np.empty((2, len(table)))
        table_prices(table, weights, rounded, own, opening_cost, prices, masses)
        levels = 2 * prices + TUNING.leeway * (2 * prices - own)
        coded.lower_levels(X, rows.start, table, weights, rounded, 2 * opening_cost, levels)
        return (levels - own.astype(np.float64) * (1 + MARGIN)) * (unit / 2)

    return np.concatenate(thread_map(price, chunks(n_rows, max(4 * IN_CACHE // n_rows, 32))))
