"""The radius bound for free centres.

A cluster S costs Σ_j w_j (Σ_i w_i d_ij² / 2) / Σ_i w_i, with i and j in S. Charge each cluster an
opening cost λ, and price row j at the least (λ + Σ_i w_i d_ij² / 2) / Σ_i w_i over all sets of
rows. Then no cluster gains more than λ. For prototypes, the table of `pair_costs` stands in for d².

Each row i may have a toll t_i, which is added to every d_ij² and taken off twice its own price.
Over the rows of any cluster the two cancel, so all tolls give a bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.proofs import radius as kernels
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.products import Products
from skrobust._proofs.means.pairs import Pairs
from skrobust._proofs.parts import Parts, Priced, PricedProof
from skrobust._proofs.proof import ANY_ROWS, MARGIN, Strength, check_shape
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Columns, and multiply-adds in a part, from which matrix products are faster than differences.
    min_product_features: int = 24
    min_product_work: float = 1e7
    # What products may lose of an average pair, as a share of a row's part of the opening costs.
    max_error: float = 1e-11
    # Rows that one matrix product prices, and the most entries in its table.
    product_rows: int = 256
    product_entries: int = 2**22
    # Parts in one joblib task, which must be long enough to hide the cost of sending it.
    task_parts: int = 16
    # A thread prices `piece_rows` rows at a time, which is one tile of the kernel. If the part has
    # fewer rows than `piece_columns`, it takes more in proportion.
    piece_rows: int = 32
    piece_columns: int = 2**15


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class RadiusProof(PricedProof):
    """One opening cost for all parts, and any `tolls` of the rows. They determine the prices.

    If `parts` is None, all rows are priced together and under the size limits. `labels` change no
    price. They say which rows are close together, so that distant ones can be skipped. The parts
    whose numbers are in `unpriced` were not reached in time, and give their rows the price 0.
    """

    method = "radius"
    scope = Scope(Trait.NONE, Trait.MEANS | Trait.PROTOTYPES | ANY_ROWS)
    strength = Strength.ROUGH
    opening_cost: float
    parts: Parts | None
    labels: Indices
    unpriced: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    tolls: Floats | None = None

    def priced(self, problem: Problem) -> Priced:
        check_shape(self.labels, problem.n_rows)
        tolls = np.zeros(problem.n_rows) if self.tolls is None else self.tolls
        check_shape(tolls, problem.n_rows)
        if self.parts is None:
            return priced_part(self.opening_cost, problem, self.labels, tolls)
        self.parts.check(problem)
        unpriced = set(self.unpriced.ravel())
        labels = [
            None if number in unpriced else self.labels[rows]
            for number, rows in enumerate(self.parts.rows)
        ]
        price, own = partial(priced_part, self.opening_cost), [tolls[at] for at in self.parts.rows]
        return self.parts.joined(self.parts.map(price, problem, TUNING.task_parts, labels, own))


def priced_part(
    opening_cost: float, part: Problem, labels: Indices | None, tolls: Floats
) -> Priced:
    """Return the prices of a part, or if it has no labels zeros, at which no cluster gains."""
    if not (opening_cost >= 0 and tolls.min() >= 0):
        raise ValueError("The opening cost or a toll is negative.")
    if not float(tolls.max()) * 4 * part.total_weight < np.inf:  # which would stall the prices
        raise ValueError("The tolls are too large.")
    if labels is None:
        return Priced(np.zeros(part.n_rows), 0.0)
    return Pricing(part, tolls, opening_cost).of_all(labels, opening_cost, lambda: None)


class Pricing:
    """The prices of one part, at opening costs of about `scale`.

    Wide rows go through matrix products, unless that would lose too much.
    """

    def __init__(self, part: Problem, tolls: Floats, scale: float) -> None:
        X, self._part, self._products = part.geometry.X, part, None
        self._pairs: Pairs | None = None
        self._tolls, self._unit = tolls, 1.0
        if Trait.PROTOTYPES in part.traits:
            self._table = part.geometry.pair_costs
            return
        is_wide = not issparse(X) and X.shape[1] >= TUNING.min_product_features
        if is_wide and X.size * part.n_rows >= TUNING.min_product_work and not part.limits_sizes:
            products = Products(X, np.float64)
            allowed = TUNING.max_error * scale * part.most_clusters / part.total_weight
            # A price that overflowed in the table's unit would be too high.
            is_finite = scale / 1e300 < products.unit * min(part.weights.min(), 1.0)
            is_finite &= tolls.max() / 1e30 < products.unit
            if is_finite and products.mean_error <= allowed:
                self._products, self._table = products, products.table
                self._tolls, self._unit = tolls / products.unit, products.unit
                return
        self._pairs = Pairs(X)
        self._table = self._pairs.costs

    def table(self, rows: slice | Indices) -> Matrix:
        """Return the table from which `of_table` prices some of the rows."""
        return self._table(rows)

    def of_table(
        self, table: Matrix, rows: slice | Indices, opening_cost: float
    ) -> tuple[Floats, Floats]:
        """Return the prices of a table's `rows`, and the weights of the sets that give them."""
        part, tolls, (prices, masses) = self._part, self._tolls, np.empty((2, len(table)))
        if part.limits_sizes:
            weights, sizes = np.broadcast_to(part.weights, table.shape), part.cluster_sizes
            kernels.sized_prices(table + tolls, weights, opening_cost, *sizes, prices, masses)
        else:
            opening_cost /= self._unit
            kernels.table_prices(
                table, part.weights, tolls, tolls[rows], opening_cost, prices, masses
            )
        return self._refunded(prices, rows), masses

    def of_all(self, labels: Indices, opening_cost: float, check: Callable[[], None]) -> Priced:
        """Return all prices, with a `check` before each piece. Equal labels are best adjacent."""
        gain = opening_cost * self._part.most_clusters
        return Priced(self._all_prices(labels, opening_cost, check), gain)

    def _refunded(self, prices: Floats, rows: slice | Indices) -> Floats:
        """Refund the rows' own tolls. That cancels digits, so the tolls bear a margin too."""
        return (prices - self._tolls[rows] * (1 + MARGIN) / 2) * self._unit

    def _all_prices(
        self, labels: Indices, opening_cost: float, check: Callable[[], None]
    ) -> Floats:
        part, n_rows = self._part, self._part.n_rows
        size = TUNING.piece_rows * max(TUNING.piece_columns // n_rows, 1)
        if self._products is not None:
            size = max(
                min(TUNING.product_rows, TUNING.product_entries // n_rows), TUNING.piece_rows
            )
        elif part.limits_sizes or (self._pairs is not None and self._pairs.rest is not None):
            size = TUNING.piece_rows
        elif self._pairs is not None:
            return self._skipping_far_rows(self._pairs.points, labels, opening_cost, size, check)

        def price(rows: slice) -> Floats:
            check()
            return self.of_table(self.table(rows), rows, opening_cost)[0]

        return np.concatenate(thread_map(price, chunks(n_rows, size)))

    def _skipping_far_rows(
        self,
        points: Floats,
        labels: Indices,
        opening_cost: float,
        size: int,
        check: Callable[[], None],
    ) -> Floats:
        terms = points, self._part.weights, self._tolls
        starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1], [True]]))
        (centers, radii), (prices, masses) = (
            kernels.enclose(points, starts),
            np.empty((2, len(points))),
        )

        def fill(rows: slice) -> None:
            check()
            results = rows.start, prices[rows], masses[rows]
            kernels.point_prices(*terms, starts, centers, radii, opening_cost, *results)

        thread_map(fill, chunks(len(points), size))
        return self._refunded(prices, slice(None))
