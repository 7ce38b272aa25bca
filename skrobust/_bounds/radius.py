"""The radius bound for free centres.

A cluster S costs Σ_j w_j (Σ_i w_i d_ij² / 2) / Σ_i w_i, with i and j in S. Charge each cluster an
opening cost λ, and price row j at the least (λ + Σ_i w_i d_ij² / 2) / Σ_i w_i over all sets of
rows. Then no cluster gains more than λ.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from skrobust._bounds.pairs import Pairs
from skrobust._bounds.partition import Parts, short_labels, stratified_parts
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
from skrobust._model import Budget, Problem, Scope, Trait
from skrobust._model.geometry.euclidean import row_width
from skrobust._runtime import chunks, out_of_time, thread_map
from skrobust._typing import Floats, Indices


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
    # Rows of the one part on which the opening cost is chosen, in all and for each centre. It is
    # priced many times, so it may be smaller than the others.
    trial_part: int = 2048
    trial_rows_per_center: int = 10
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
    price. They say which rows are close together, so that distant ones can be skipped.
    """

    method = "radius"
    scope = Scope(Trait.MEANS, ANY_ROWS)
    strength = Strength.ROUGH
    opening_cost: float
    parts: Parts | None
    labels: Indices

    def value(self, problem: Problem) -> float:
        if not self.opening_cost >= 0:
            raise ValueError("The opening cost is negative.")
        check_shape(self.labels, problem.n_rows)
        price = partial(_all_prices, opening_cost=self.opening_cost)
        if self.parts is None:
            prices, n_parts = price(problem, self.labels), 1
        else:
            self.parts.check(problem)
            n_parts, labels = len(self.parts.rows), [self.labels[rows] for rows in self.parts.rows]
            prices = self.parts.average(self.parts.map(price, problem, TUNING.task_parts, labels))
        gain = self.opening_cost * problem.most_clusters * n_parts
        return price_bound(problem, np.minimum(prices, problem.penalties), gain)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the radius bound, on parts if the problem is large."""
    solution, n_rows = incumbent.solution, problem.n_rows
    labels = short_labels(solution)
    is_limited = problem.limits_sizes
    if is_limited and n_rows <= TUNING.max_limited[effort]:
        if effort == "tight" and n_rows <= TUNING.max_limited["auto"]:
            return None  # "auto" has already found this bound.
        proof = RadiusProof(
            _opening_cost(problem, labels, solution.objective), None, labels.astype(np.intp)
        )
        return Bound(proof.value(problem), proof)
    size = _part_size(problem, effort)
    if is_limited and size > TUNING.max_limited_part[effort]:
        return None
    if effort == "tight" and not is_limited and size == _part_size(problem, "auto"):
        return None
    parts = trial = stratified_parts(problem, solution, size, rng)
    if size > (
        smaller := max(TUNING.trial_part, TUNING.trial_rows_per_center * problem.most_clusters)
    ):
        trial = stratified_parts(problem, solution, smaller, rng)
    share = 1 / len(trial.rows)
    part = next(iter(trial.problems(problem)))
    budget = Budget(part.penalties, share * problem.without_limits().budget)
    part = replace(part, constraint=budget)
    opening_cost = _opening_cost(part, labels[trial.rows[0]], share * solution.objective) / share
    proof = RadiusProof(opening_cost / len(parts.rows), parts, labels.astype(np.intp))
    return Bound(proof.value(problem), proof)


def typical_best(problem: Problem) -> float:
    """Return the share of the cost up to which this bound may beat a stronger kind of proof.

    That happens only under size limits, which the stronger methods may ignore.
    """
    return float(problem.limits_sizes)


def _part_size(problem: Problem, effort: Effort) -> int:
    pair_work, least = (
        row_width(problem.geometry.X) + TUNING.pair_overhead,
        TUNING.rows_per_center * problem.most_clusters,
    )
    affordable = max(
        TUNING.work[effort] / problem.n_rows / pair_work,
        min(TUNING.row_work / pair_work, 2 * least),
    )
    return min(max(TUNING.min_part, least, int(affordable)), problem.n_rows)


def _opening_cost(part: Problem, labels: Indices, cost: float) -> float:
    """Return the best opening cost for a part, by bisection on the slope of its concave bound."""
    price, n_clusters = _Pricing(part, labels), part.most_clusters
    low, high, opening_cost = 0.0, math.inf, cost / n_clusters
    best, factor = (-math.inf, opening_cost), TUNING.bracket_factor
    for _ in range(TUNING.max_steps):
        prices, masses = price(opening_cost)
        paid = np.minimum(prices, part.penalties)
        kept = part.weights - part.dropped(paid)
        best = max(best, (float(kept @ paid) - opening_cost * n_clusters, opening_cost))
        slope = float(kept @ ((prices < part.penalties) / masses)) - n_clusters
        low, high = (opening_cost, high) if slope > 0 else (low, opening_cost)
        width = min(high, factor**2 * opening_cost) - low
        if abs(slope) * width <= TUNING.tolerance * cost or out_of_time():
            break
        opening_cost = high / factor if low == 0 else min(factor * low, low * math.sqrt(high / low))
    return best[1]


def _all_prices(part: Problem, labels: Indices, opening_cost: float) -> Floats:
    return _Pricing(part, labels)(opening_cost)[0]


class _Pricing:
    """The prices of one part at any opening cost. It is fastest if equal labels are adjacent."""

    def __init__(self, part: Problem, labels: Indices) -> None:
        if len(labels) != part.n_rows:
            raise ValueError("The proof belongs to another problem.")
        self._part, self._pairs = part, Pairs(part.geometry.X)
        starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1], [True]]))
        self._balls = starts, *kernels.enclose(self._pairs.points, starts)

    def __call__(self, opening_cost: float) -> Floats:
        """Return the prices of the rows and, below them, the weights of the sets that give them."""
        n_rows = self._part.n_rows
        found = np.empty((2, n_rows))
        pieces = chunks(n_rows, TUNING.piece_rows * max(TUNING.piece_columns // n_rows, 1))
        thread_map(lambda rows: self._fill(opening_cost, rows, *found[:, rows]), pieces)
        return found

    def _fill(self, opening_cost: float, rows: slice, prices: Floats, masses: Floats) -> None:
        part, pairs = self._part, self._pairs
        if part.limits_sizes:
            costs, sizes = pairs.costs(rows), part.cluster_sizes
            weights = np.broadcast_to(part.weights, costs.shape)
            kernels.sized_prices(costs, weights, opening_cost, *sizes, prices, masses)
        elif pairs.rest is None:
            starts, centers, radii = self._balls
            rest = opening_cost, rows.start, prices, masses
            kernels.point_prices(pairs.points, part.weights, starts, centers, radii, *rest)
        else:
            kernels.table_prices(pairs.costs(rows), part.weights, opening_cost, prices, masses)
