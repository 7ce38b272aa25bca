"""Find the parts and the opening cost of the radius bound."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from skrobust._bounds import rounds
from skrobust._bounds.partition import short_labels, stratified_parts
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._coresets.sizing import Size
from skrobust._model import Limits, Problem, Solution
from skrobust._model.geometry.euclidean import row_width
from skrobust._proofs.means import radius as checker
from skrobust._proofs.means.radius import Pricing, RadiusProof
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import stop_if_late
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The fewest rows of a part. With fewer, the centres fit it much better than they fit the whole.
    min_part: Size = field(default=Size(512, 30))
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
    # Rows whose prices decide the opening cost, if a part has more than twice as many. The bound is
    # flat at its top, so a small error in that cost loses little.
    trial_rows: int = 512
    # The search for the opening cost ends when it can win next to nothing, or after `max_steps`. A
    # step changes it by at most `bracket_factor`.
    max_steps: int = 30
    bracket_factor: int = 4


TUNING = Tuning()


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
    return Bound(proof.total(problem, filled(parts, found)), proof)


def filled(parts: Parts, found: list[Floats | None]) -> list[Floats]:
    """Give the price 0 to the rows of each part that came too late."""
    pairs = zip(parts.rows, found, strict=True)
    return [np.zeros(len(rows)) if own is None else own for rows, own in pairs]


def price_parts(
    problem: Problem, solution: Solution, parts: Parts, rng: np.random.Generator
) -> tuple[float, list[Floats | None]]:
    """Return a good opening cost, and the prices of each part, or None for one that is too late."""
    part, rows = next(iter(parts.problems(problem))), parts.rows[0]
    # The part may drop what the budget drops of its rows in the solution.
    labels, dropped = short_labels(solution), 0.0
    if problem.can_drop:
        shares = problem.dropped(np.minimum(solution.costs, problem.penalties)) / problem.weights
        dropped = float(part.weights @ shares[rows])
    part = replace(part, limits=Limits(part.penalties, dropped))
    cost = solution.objective / len(parts.rows)
    opening_cost = _opening_cost(part, solution.costs[rows], labels[rows], cost, rng)
    return opening_cost, prices_at(problem, solution, parts, opening_cost)


def prices_at(
    problem: Problem, solution: Solution, parts: Parts, opening_cost: float
) -> list[Floats | None]:
    """Return the prices of each part at an opening cost, or None for one that is too late."""
    labels = short_labels(solution)
    price, own = partial(_prices_in_time, opening_cost), [labels[rows] for rows in parts.rows]
    return parts.map(price, problem, checker.TUNING.task_parts, own)


def typical_best(problem: Problem) -> float:
    """Return the share of the cost up to which this bound may beat a stronger kind of proof.

    That happens only under size limits, which the stronger methods may ignore.
    """
    return float(problem.limits_sizes)


def part_size(problem: Problem, effort: Effort) -> int:
    """Return the rows of a part that the effort pays for."""
    pair_work, k = row_width(problem.geometry.X) + TUNING.pair_overhead, problem.most_clusters
    affordable = max(
        TUNING.work[effort] / problem.n_rows / pair_work,
        min(TUNING.row_work / pair_work, TUNING.min_part(2 * k)),
    )
    return min(max(TUNING.min_part(k), int(affordable)), problem.n_rows)


def _opening_cost(
    part: Problem, costs: Floats, labels: Indices, cost: float, rng: np.random.Generator
) -> float:
    """Return the best opening cost for a part, by bisection on the slope of its concave bound.

    The rows have these `costs` and `short_labels` in a solution of this `cost`. If they are many,
    the bound is estimated from a sample, in which costly and heavy rows are likelier. So are those
    of small clusters, since each cluster adds about as much to the slope as any other.
    """
    rows, trial, n_clusters = np.arange(part.n_rows), part, part.most_clusters
    if part.n_rows > 2 * (size := TUNING.trial_rows):
        shares = 1 / part.total_weight + 1 / n_clusters / np.bincount(labels, part.weights)[labels]
        scores = part.weights * (part.capped(costs) + cost * shares)
        chances = np.minimum(size * scores / scores.sum(), 1.0)
        rows = _systematic_sample(chances, labels, rng)
        weights = part.weights[rows] / chances[rows]
        totals = np.bincount(labels, part.weights).astype(np.float64)
        weights = _post_stratified(weights, labels[rows], totals)
        trial = replace(part.without_limits().take(rows), weights=weights)
    pricing = Pricing(part, cost / n_clusters, np.float32)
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
        if abs(slope) * width <= rounds.TUNING.tolerance.auto * cost or out_of_time():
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


def _prices_in_time(opening_cost: float, part: Problem, labels: Indices) -> Floats | None:
    """Return the prices of a part, which float32 may lower slightly, or None if time runs out."""
    try:
        stop_if_late()
        return Pricing(part, opening_cost, np.float32).of_all(labels, opening_cost, stop_if_late)
    except TimeoutError:
        return None
