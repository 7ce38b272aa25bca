"""Prices of the radius bound in 32 or 8 bits. They are quick, and never above the checker's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.bounds.levels import rough_levels
from skrobust._kernels.bounds.near_pairs import CodedRows
from skrobust._model import Problem, Trait
from skrobust._model.geometry.euclidean import suits_codes
from skrobust._model.geometry.products import Products
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._proofs.means import radius as checker
from skrobust._proofs.means.pairs import Pairs
from skrobust._proofs.means.radius import Pricing
from skrobust._proofs.parts import Priced
from skrobust._proofs.proof import MARGIN
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix

# The kernels take no cost above the first, and no weight below the second, in their units.
MAX_COST, MIN_WEIGHT = 1e30, 1e-20


@dataclass(frozen=True)
class Tuning:
    # Rows. Fewer are priced exactly in next to no time.
    min_rows: int = 256
    # The share of a price that the search for it may lose.
    leeway: float = 0.002
    # What float32 products may lose in all, as a share of the opening costs.
    product_loss: float = 0.01
    # Clusters. With fewer, so large a share of the pairs is near that bytes rule out too few.
    min_clusters: int = 100
    # The mean error of bytes up to which most pairs can be ruled out, as a share of the distance
    # that stands for a row's part of the opening costs.
    max_error: float = 0.15
    # The share of a price that may be given away so that a row is measured against fewer others,
    # and how many are few enough, as a multiple of the rows of an average cluster.
    loss: float = 0.05
    n_measured: int = 4


TUNING = Tuning()


def part_prices(
    part: Problem, labels: Indices, tolls: Floats, opening_cost: float, check: Callable[[], None]
) -> Priced:
    """Return at most the prices of a part, the quickest way. `check` precedes each piece."""
    if (prices := coded_prices(part, tolls, opening_cost, check)) is not None:
        return Priced(prices, opening_cost * part.most_clusters)
    return pricing_for(part, tolls, opening_cost).of_all(labels, opening_cost, check)


def pricing_for(part: Problem, tolls: Floats, scale: float) -> "Pricing | RoughPricing":
    """Return the quickest pricing that loses little at opening costs of about `scale`."""
    X, k = part.geometry.X, part.most_clusters
    is_in_range = MAX_COST**-3 < float(scale) / float(part.weights.max()) < MAX_COST**3
    if part.n_rows >= TUNING.min_rows and is_in_range and not part.limits_sizes:
        if Trait.PROTOTYPES in part.traits:
            return RoughPricing(part, tolls, part.geometry.pair_costs, 1.0)
        if issparse(X):
            return RoughPricing(part, tolls, Pairs(X).costs, 1.0)
        # Among many clusters in few columns, the checker skips most pairs.
        if k <= X.shape[1] ** 2 or X.shape[1] >= checker.TUNING.min_product_features:
            products = Products(X, np.float32)
            if part.weights @ products.errors <= TUNING.product_loss * scale * k:
                return RoughPricing(part, tolls, products.table, float(products.unit))
    return Pricing(part, tolls, scale)


@dataclass(frozen=True, eq=False)
class RoughPricing:
    """`Pricing` in float32. Times `unit`, a `table` has at most some rows' squared distances."""

    part: Problem
    tolls: Floats
    table: Callable[[slice | Indices], Matrix]
    unit: float

    def of_table(
        self, table: Matrix, rows: slice | Indices, opening_cost: float
    ) -> tuple[Floats, Floats]:
        """Return the prices of a table's `rows`, and about the weights of the sets that give them.

        A weight that is raised, or a toll that is lowered but refunded in full, lowers the prices.
        """
        heaviest, (levels, masses) = float(self.part.weights.max()), np.empty((2, len(table)))
        unit = 2 * float(opening_cost) / heaviest
        weights = np.maximum(self.part.weights / heaviest, MIN_WEIGHT).astype(np.float32)
        tolls = (np.minimum(self.tolls, MAX_COST * unit) / unit).astype(np.float32)
        scale = min(self.unit / unit, float(np.finfo(table.dtype).max))
        scale *= scale >= np.finfo(table.dtype).smallest_normal
        rough_levels(table, scale, weights, tolls, tolls[rows], TUNING.leeway, levels, masses)
        return (levels * unit - self.tolls[rows] * (1 + MARGIN)) / 2, masses * heaviest

    def of_all(self, labels: Indices, opening_cost: float, check: Callable[[], None]) -> Priced:
        """Return all prices, with a `check` before each piece."""

        def price(rows: slice) -> Floats:
            check()
            return self.of_table(self.table(rows), rows, opening_cost)[0]

        pieces = chunks(self.part.n_rows, max(IN_CACHE // self.part.n_rows, TUNING.min_rows))
        prices = np.concatenate(thread_map(price, pieces))
        return Priced(prices, opening_cost * self.part.most_clusters)


def takes_codes(problem: Problem) -> bool:
    """Tell whether the parts of a problem may be priced in bytes."""
    X, k = problem.geometry.X, problem.most_clusters
    is_dense = Trait.MEANS in problem.traits and not issparse(X)
    return is_dense and k >= TUNING.min_clusters and suits_codes(*X.shape)


def coded_prices(
    part: Problem, tolls: Floats, opening_cost: float, check: Callable[[], None]
) -> Floats | None:
    """Return at most the prices of a part, or None if bytes do not suit it."""
    if part.limits_sizes or not takes_codes(part):
        return None
    X, n_rows, k = part.geometry.X[:], part.n_rows, part.most_clusters
    origin = np.median(X[:: n_rows // 64 + 1], axis=0)
    widest = max(float(X.max()) - float(origin.min()), float(origin.max()) - float(X.min()))
    if not MAX_COST**-0.5 < widest < MAX_COST:  # so that float32 loses nothing to its range
        return None
    scale = 2.0 ** -int(np.frexp(widest)[1])  # which rounds nothing
    points = np.zeros((n_rows, -(-X.shape[1] // 8) * 8), np.float32)
    np.subtract(X, origin, out=points[:, : X.shape[1]])
    points *= scale
    coded, unit = CodedRows(points), scale**-2
    error = np.asarray(coded.errors)[:n_rows].mean(dtype=float)
    typical = float(opening_cost) / unit * k / part.total_weight
    largest = max(2 * float(opening_cost) / float(part.weights.min()), tolls.max())
    if not (largest < MAX_COST * unit and error <= TUNING.max_error * typical**0.5):
        return None
    rounded = (tolls / unit).astype(np.float32)  # They are both charged and refunded.
    usual, shares = TUNING.n_measured * -(-n_rows // k), (TUNING.leeway, TUNING.loss)
    capacity = max(min(2 * usual + TUNING.min_rows, MAX_TABLE // n_rows), TUNING.min_rows, 2)
    lengths = min(usual, capacity // 2), capacity
    levels = coded.levels(part.weights, rounded, 2 * opening_cost / unit, *shares, *lengths, check)
    return (levels - rounded) * (unit / 2)
