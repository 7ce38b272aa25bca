"""The radius bound for free centres.

A cluster S costs Σ_j w_j (Σ_i w_i d_ij² / 2) / Σ_i w_i, with i and j in S. Charge each cluster an
opening cost λ, and price row j at the least (λ + Σ_i w_i d_ij² / 2) / Σ_i w_i over all sets of
rows. Then no cluster gains more than λ. For prototypes, the table of `pair_costs` stands in for d².
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._kernels.proofs import radius as kernels
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.products import Products
from skrobust._proofs.means.pairs import Pairs
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, check_shape, price_bound
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Columns, and multiply-adds in a part, from which matrix products are faster than differences.
    min_product_features: int = 24
    min_product_work: float = 1e7
    # What products may lose of an average pair, as a share of a row's part of the opening costs:
    # when a bound is found, and when it is checked, which must not find less.
    rough_error: float = 0.01
    fine_error: float = 1e-11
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
class RadiusProof(Proof):
    """One opening cost for all parts, which determines the prices.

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

    def value(self, problem: Problem) -> float:
        check_shape(self.labels, problem.n_rows)
        if self.parts is None:
            return self.total(problem, [_prices(self.opening_cost, problem, self.labels)])
        self.parts.check(problem)
        unpriced = set(self.unpriced.ravel())
        labels = [
            None if number in unpriced else self.labels[rows]
            for number, rows in enumerate(self.parts.rows)
        ]
        price = partial(_prices, self.opening_cost)
        return self.total(problem, self.parts.map(price, problem, TUNING.task_parts, labels))

    def total(self, problem: Problem, found: list[Floats]) -> float:
        """Return the bound, given the prices of each part. At prices of 0, no cluster gains."""
        prices = found[0] if self.parts is None else self.parts.average(found)
        n_gaining = problem.most_clusters * sum(bool(own.any()) for own in found)
        return price_bound(problem, prices, self.opening_cost * n_gaining)


def part_prices(part: Problem, opening_cost: float) -> Floats:
    """Return prices at which no cluster of the part gains more than the opening cost."""
    return _prices(opening_cost, part, np.zeros(part.n_rows, np.intp))


def _prices(opening_cost: float, part: Problem, labels: Indices | None) -> Floats:
    """Return the prices of a part, or zeros if it has no labels."""
    if not opening_cost >= 0:
        raise ValueError("The opening cost is negative.")
    if labels is None:
        return np.zeros(part.n_rows)
    return Pricing(part, opening_cost, np.float64).of_all(labels, opening_cost, lambda: None)


class Pricing:
    """The prices of one part, at opening costs of about `scale`.

    Wide rows go through matrix products in `dtype`, unless that would lose too much.
    """

    def __init__(self, part: Problem, scale: float, dtype: Any) -> None:
        X, self._part, self._products = part.geometry.X, part, None
        self._pairs: Pairs | None = None
        if Trait.PROTOTYPES in part.traits:
            self._table = part.geometry.pair_costs
            return
        is_wide = not issparse(X) and X.shape[1] >= TUNING.min_product_features
        if is_wide and X.size * part.n_rows >= TUNING.min_product_work and not part.limits_sizes:
            share = TUNING.rough_error if dtype == np.float32 else TUNING.fine_error
            products = Products(X, dtype)
            allowed = share * scale * part.most_clusters / part.total_weight
            # A price that overflowed in the table's unit would be too high.
            is_finite = scale / 1e300 < products.unit * min(part.weights.min(), 1.0)
            if is_finite and products.mean_error <= allowed:
                self._products, self._table = products, products.table
                return
        self._pairs = Pairs(X)
        self._table = self._pairs.costs

    def table(self, rows: slice | Indices) -> Matrix:
        """Return the table from which `of_table` prices some of the rows."""
        return self._table(rows)

    def of_table(self, table: Matrix, opening_cost: float) -> tuple[Floats, Floats]:
        """Return the prices of a table's rows, and the weights of the sets that give them."""
        part, (prices, masses) = self._part, np.empty((2, len(table)))
        if part.limits_sizes:
            weights = np.broadcast_to(part.weights, table.shape)
            kernels.sized_prices(table, weights, opening_cost, *part.cluster_sizes, prices, masses)
            return prices, masses
        unit = 1.0 if self._products is None else self._products.unit
        kernels.table_prices(table, part.weights, opening_cost / unit, prices, masses)
        return prices * unit, masses

    def of_all(self, labels: Indices, opening_cost: float, check: Callable[[], None]) -> Floats:
        """Return all prices, with a `check` before each piece. Equal labels are best adjacent."""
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
            return self.of_table(self.table(rows), opening_cost)[0]

        return np.concatenate(thread_map(price, chunks(n_rows, size)))

    def _skipping_far_rows(
        self,
        points: Floats,
        labels: Indices,
        opening_cost: float,
        size: int,
        check: Callable[[], None],
    ) -> Floats:
        weights = self._part.weights
        starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1], [True]]))
        (centers, radii), (prices, masses) = (
            kernels.enclose(points, starts),
            np.empty((2, len(points))),
        )

        def fill(rows: slice) -> None:
            check()
            results = rows.start, prices[rows], masses[rows]
            kernels.point_prices(points, weights, starts, centers, radii, opening_cost, *results)

        thread_map(fill, chunks(len(points), size))
        return prices
