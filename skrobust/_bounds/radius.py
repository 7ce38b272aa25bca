"""The radius bound for free centres.

A cluster S costs Σ_j w_j (Σ_i w_i d_ij² / 2) / Σ_i w_i, with i and j in S. Charge each cluster an
opening cost λ, and price row j at the least (λ + Σ_i w_i d_ij² / 2) / Σ_i w_i over all sets of
rows. Then no cluster gains more than λ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from skrobust._bounds.pairs import Pairs
from skrobust._bounds.partition import Parts, short_labels, stop_if_late, stratified_parts
from skrobust._bounds.proof import (
    ANY_ROWS,
    Bound,
    ByEffort,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._kernels.bounds import radius as kernels
from skrobust._model import Budget, Problem, Scope, Solution, Trait
from skrobust._model.geometry.euclidean import row_width
from skrobust._model.geometry.products import Products
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Rows. A part has at least `min_part`, and at least `rows_per_center` for each centre. With
    # fewer, the centres fit the part much better than they fit the whole.
    min_part: int = 512
    rows_per_center: int = 30
    # Multiply-adds in all. Parts are as large as this pays for, since larger parts lose less.
    work: ByEffort[float] = field(default=ByEffort(auto=3e8, tight=1e11))
    # Multiply-adds for each row. However many the rows are, parts may grow to twice their least
    # size within this.
    row_work: float = 1e5
    # Multiply-adds that a pair of rows costs besides one for each feature.
    pair_overhead: int = 16
    # Rows. Size limits cannot be split over parts, so they are used only on problems up to this
    # size.
    max_limited: ByEffort[int] = field(default=ByEffort(auto=1000, tight=10_000))
    # Rows of a part under size limits, where there may be thousands of clusters. Larger parts would
    # take far longer than the search, so the neighbours' bound is used instead.
    max_limited_part: ByEffort[int] = field(default=ByEffort(auto=2**13, tight=2**16))
    # Rows whose prices decide the opening cost: as many as give a table of `trial_pairs`, within
    # the two limits. The bound is flat at its top, so a small error in that cost loses little.
    trial_pairs: int = 2**20
    min_trial: int = 256
    max_trial: int = 1024
    # Sampled rows for each centre. With fewer, scaling each cluster's to its weight adds noise.
    min_stratum: int = 8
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
    # The search for the opening cost ends when it can win less than the share `tolerance` of the
    # cost, or after `max_steps`. A step changes it by at most `bracket_factor`.
    tolerance: float = 1e-3
    max_steps: int = 30
    bracket_factor: int = 4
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
    scope = Scope(Trait.MEANS, ANY_ROWS)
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


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the radius bound, on parts if the problem is large."""
    solution, n_rows = incumbent.solution, problem.n_rows
    labels, is_limited = short_labels(solution).astype(np.intp), problem.limits_sizes
    if is_limited and n_rows <= TUNING.max_limited[effort]:
        if effort != "auto" and n_rows <= TUNING.max_limited["auto"]:
            return None  # "auto" has already found this bound.
        opening_cost = _opening_cost(problem, solution.costs, labels, solution.objective, rng)
        prices = _prices_in_time(opening_cost, problem, labels)
        proof = RadiusProof(opening_cost, None, labels)
        return None if prices is None else Bound(proof.total(problem, [prices]), proof)
    size = part_size(problem, effort)
    if is_limited and size > TUNING.max_limited_part[effort]:
        return None
    if effort != "auto" and not is_limited and size == part_size(problem, "auto"):
        return None
    parts = stratified_parts(problem, solution, size, rng)
    opening_cost, found = price_parts(problem, solution, parts, rng)
    unpriced = np.flatnonzero([own is None for own in found])
    proof = RadiusProof(opening_cost, parts, labels, unpriced)
    filled = [
        np.zeros(len(rows)) if own is None else own
        for rows, own in zip(parts.rows, found, strict=True)
    ]
    return Bound(proof.total(problem, filled), proof)


def price_parts(
    problem: Problem, solution: Solution, parts: Parts, rng: np.random.Generator
) -> tuple[float, list[Floats | None]]:
    """Return a good opening cost, and the prices of each part, or None for one that is too late."""
    part, rows = next(iter(parts.problems(problem))), parts.rows[0]
    labels, budget = short_labels(solution), 0.0
    if problem.budget > 0:  # The part may drop what the budget drops of its rows in the solution.
        dropped = problem.dropped(np.minimum(solution.costs, problem.penalties))
        budget = float(part.weights @ (dropped / problem.weights)[rows])
    part = replace(part, constraint=Budget(part.penalties, budget))
    cost = solution.objective / len(parts.rows)
    opening_cost = _opening_cost(part, solution.costs[rows], labels[rows], cost, rng)
    return opening_cost, prices_at(problem, solution, parts, opening_cost)


def prices_at(
    problem: Problem, solution: Solution, parts: Parts, opening_cost: float
) -> list[Floats | None]:
    """Return the prices of each part at an opening cost, or None for one that is too late."""
    labels = short_labels(solution)
    price, own = partial(_prices_in_time, opening_cost), [labels[rows] for rows in parts.rows]
    return parts.map(price, problem, TUNING.task_parts, own)


def part_prices(part: Problem, opening_cost: float) -> Floats:
    """Return prices at which no cluster of the part gains more than the opening cost."""
    return _prices(opening_cost, part, np.zeros(part.n_rows, np.intp))


def typical_best(problem: Problem) -> float:
    """Return the share of the cost up to which this bound may beat a stronger kind of proof.

    That happens only under size limits, which the stronger methods may ignore.
    """
    return float(problem.limits_sizes)


def part_size(problem: Problem, effort: Effort) -> int:
    """Return the rows of a part that the effort pays for."""
    pair_work, least = (
        row_width(problem.geometry.X) + TUNING.pair_overhead,
        TUNING.rows_per_center * problem.most_clusters,
    )
    affordable = max(
        TUNING.work[effort] / problem.n_rows / pair_work,
        min(TUNING.row_work / pair_work, 2 * least),
    )
    return min(max(TUNING.min_part, least, int(affordable)), problem.n_rows)


def _opening_cost(
    part: Problem, costs: Floats, labels: Indices, cost: float, rng: np.random.Generator
) -> float:
    """Return the best opening cost for a part, by bisection on the slope of its concave bound.

    The rows have these `costs` and `short_labels` in a solution of this `cost`. If they are many,
    the bound is estimated from a sample, in which costly and heavy rows are likelier. So are those
    of small clusters, since each cluster adds about as much to the slope as any other.
    """
    rows, trial, n_clusters = np.arange(part.n_rows), part, part.most_clusters
    if part.n_rows > TUNING.max_trial:
        size = int(np.clip(TUNING.trial_pairs // part.n_rows, TUNING.min_trial, TUNING.max_trial))
        shares = 1 / part.total_weight + 1 / n_clusters / np.bincount(labels, part.weights)[labels]
        scores = part.weights * (part.capped(costs) + cost * shares)
        chances = np.minimum(size * scores / scores.sum(), 1.0)
        rows = _systematic_sample(chances, labels, rng)
        weights = part.weights[rows] / chances[rows]
        if size < TUNING.min_stratum * n_clusters:
            labels = np.minimum(labels, 1)
        totals = np.bincount(labels, part.weights).astype(np.float64)
        weights = _post_stratified(weights, labels[rows], totals)
        trial = replace(part.without_limits().take(rows), weights=weights)
    pricing = _Pricing(part, cost / n_clusters, np.float32)
    table = pricing.table(rows)
    low, high, opening_cost = 0.0, math.inf, cost / n_clusters
    best, factor = (-math.inf, opening_cost), TUNING.bracket_factor
    for _ in range(TUNING.max_steps):
        prices, masses = pricing.of_table(table, opening_cost)
        paid = np.minimum(prices, trial.penalties)
        kept = trial.weights - trial.dropped(paid)
        best = max(best, (float(kept @ paid) - opening_cost * n_clusters, opening_cost))
        slope = float(kept @ ((prices < trial.penalties) / masses)) - n_clusters
        low, high = (opening_cost, high) if slope > 0 else (low, opening_cost)
        width = min(high, factor**2 * opening_cost) - low
        if abs(slope) * width <= TUNING.tolerance * cost or out_of_time():
            break
        opening_cost = high / factor if low == 0 else min(factor * low, low * math.sqrt(high / low))
    return best[1]


def _systematic_sample(chances: Floats, labels: Indices, rng: np.random.Generator) -> Indices:
    """Take each row with its chance, and of each cluster within one of the number expected."""
    order = np.argsort(labels, kind="stable")
    counts = np.floor(np.cumsum(chances[order]) + rng.random())
    return order[np.diff(counts, prepend=0) > 0]


def _post_stratified(weights: Floats, labels: Indices, totals: Floats) -> Floats:
    """Scale a sample's weights so that the outliers and each cluster have their true `totals`.

    Between tight clusters the bound is flat over a long range of opening costs. A slight excess of
    weight would tilt it, and send the search far beyond the top.
    """
    weights = weights * (totals[labels] / np.bincount(labels, weights)[labels])
    is_served = labels > 0
    if is_served.any():  # They also stand for the clusters that the sample missed.
        weights[is_served] *= totals[1:].sum() / weights[is_served].sum()
    return weights


def _prices(opening_cost: float, part: Problem, labels: Indices | None) -> Floats:
    """Return the prices of a part, or zeros if it has no labels."""
    if not opening_cost >= 0:
        raise ValueError("The opening cost is negative.")
    if labels is None:
        return np.zeros(part.n_rows)
    return _Pricing(part, opening_cost, np.float64).of_all(labels, opening_cost, lambda: None)


def _prices_in_time(opening_cost: float, part: Problem, labels: Indices) -> Floats | None:
    """Return the prices of a part, which float32 may lower slightly, or None if time runs out."""
    try:
        stop_if_late()
        return _Pricing(part, opening_cost, np.float32).of_all(labels, opening_cost, stop_if_late)
    except TimeoutError:
        return None


class _Pricing:
    """The prices of one part, at opening costs of about `scale`.

    Wide rows go through matrix products in `dtype`, unless that would lose too much.
    """

    def __init__(self, part: Problem, scale: float, dtype: Any) -> None:
        X, self._part, self._products = part.geometry.X, part, None
        is_wide = not issparse(X) and X.shape[1] >= TUNING.min_product_features
        if is_wide and X.size * part.n_rows >= TUNING.min_product_work and not part.limits_sizes:
            share = TUNING.rough_error if dtype == np.float32 else TUNING.fine_error
            products = Products(X, dtype)
            allowed = share * scale * part.most_clusters / part.total_weight
            # A price that overflowed in the table's unit would be too high.
            is_finite = scale / 1e300 < products.unit * min(part.weights.min(), 1.0)
            if is_finite and products.mean_error <= allowed:
                self._products = products
                return
        self._pairs = Pairs(X)

    def table(self, rows: slice | Indices) -> Matrix:
        """Return the table from which `of_table` prices some of the rows."""
        return self._pairs.costs(rows) if self._products is None else self._products.table(rows)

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
        elif self._pairs.rest is None and not part.limits_sizes:
            return self._skipping_far_rows(labels, opening_cost, size, check)
        else:
            size = TUNING.piece_rows

        def price(rows: slice) -> Floats:
            check()
            return self.of_table(self.table(rows), opening_cost)[0]

        return np.concatenate(thread_map(price, chunks(n_rows, size)))

    def _skipping_far_rows(
        self, labels: Indices, opening_cost: float, size: int, check: Callable[[], None]
    ) -> Floats:
        points, weights = self._pairs.points, self._part.weights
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
