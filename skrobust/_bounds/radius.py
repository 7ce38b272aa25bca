"""Find the parts, the tolls and the opening cost of the radius bound."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from skrobust._bounds import rounds
from skrobust._bounds.partition import short_labels, stratified_parts
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rough_prices import part_prices, pricing_for, takes_codes
from skrobust._coresets.sizing import Size
from skrobust._model import Limits, Problem, Solution, Trait
from skrobust._model.geometry.euclidean import row_width
from skrobust._proofs.means import radius as checker
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.parts import Parts, Priced
from skrobust._proofs.proof import price_bound, stop_if_late
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The fewest rows of a part. With fewer, the centres fit it much better than they fit the whole.
    min_part: Size = field(default=Size(512, 24))
    # The share of the default work up to which parts grow beyond that, since larger ones lose less.
    work_share: float = 0.2
    # The work for each row. Where wide rows would make parts of the least size take more, they
    # shrink, but not below `dear_part`, under which the bound falls steeply.
    max_row_work: float = 1.15e4
    dear_part: Size = field(default=Size(2048, 7))
    # The work of a pair of rows, and of each of their columns in float32 and in bytes.
    pair_work: float = 0.8
    column_work: float = 0.02
    byte_work: float = 0.004
    # Rows. Size limits cannot be split over parts, so they are used only on problems up to this
    # size.
    max_limited: ByEffort[int] = field(default=ByEffort(auto=1000, tight=10_000))
    # Rows of a part under size limits, where there may be thousands of clusters. Larger parts would
    # take far longer than the search, so the neighbours' bound is used instead.
    max_limited_part: int = 2**13
    # A row far from its centre is too seldom among the nearest rows of others, and one near it too
    # often. So a row's toll is lower by a multiple of its cost, or of its price if it has one.
    # Those count up to `max_toll` times their mean.
    cost_toll: float = 0.7
    price_toll: float = 1.1
    max_toll: int = 100
    # Rows whose prices decide the opening cost, if a part has more than twice as many. The bound is
    # flat at its top, so a small error in that cost loses little.
    trial_rows: int = 512
    # The search for the opening cost ends when it can win next to nothing, or after `max_steps`. A
    # step changes it by at most `bracket_factor`.
    max_steps: int = 30
    bracket_factor: int = 4
    # The share of the cost that this bound seldom exceeds in few dimensions.
    typical_best: float = 0.8


TUNING = Tuning()


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the radius bound, on parts if the problem is large."""
    solution, n_rows, is_limited = incumbent.solution, problem.n_rows, problem.limits_sizes
    is_whole, size = is_limited and n_rows <= TUNING.max_limited[effort], part_size(problem)
    # A higher effort adds only the size limits. Larger parts are stages of the semidefinite bound.
    if effort != "auto" and (not is_whole or n_rows <= TUNING.max_limited.auto):
        return None
    if is_limited and not is_whole and size > TUNING.max_limited_part:
        return None
    if is_whole:
        tolls = tolls_for(problem, solution)
        opening_cost = best_opening_cost(problem, solution, None, tolls, rng)
        proof, priced = proven(problem, solution, None, tolls, opening_cost)
    else:
        proof, priced = on_parts(problem, solution, rng)
    found = Bound(price_bound(problem, *priced), proof, work(problem, n_rows if is_whole else size))
    return found if priced.prices.any() else None


def on_parts(
    problem: Problem,
    solution: Solution,
    rng: np.random.Generator,
    size: int | None = None,
    prices: Floats | None = None,
) -> tuple[RadiusProof, Priced]:
    """Return the proof on parts of a size, and its prices. Earlier `prices` give better tolls."""
    parts = stratified_parts(problem, solution, size or part_size(problem), rng)
    tolls = tolls_for(problem, solution, prices)
    opening_cost = best_opening_cost(problem, solution, parts, tolls, rng)
    return proven(problem, solution, parts, tolls, opening_cost)


def work(problem: Problem, size: int) -> float:
    """Return about the nanoseconds that parts of a size take."""
    return problem.n_rows * min(size, problem.n_rows) * _pair_work(problem)


def tolls_for(problem: Problem, solution: Solution, prices: Floats | None = None) -> Floats:
    """Return tolls that make each row about as often a neighbour of others as any."""
    share, values = TUNING.cost_toll, solution.costs
    if prices is not None:
        share, values = TUNING.price_toll, prices
    elif problem.limits_sizes:  # which send rows to far centres, however crowded they are
        values = problem.geometry.nearest(solution.centers)[1]
    values = np.clip(values, 0.0, problem.caps(solution.costs))
    values = np.minimum(values, TUNING.max_toll * (problem.weights @ values) / problem.total_weight)
    # With no more digits than float32 has, they are the same for the search and for the check.
    digits, exponents = np.frexp(share * (values.max() - values))
    return np.ldexp(digits.astype(np.float32).astype(np.float64), exponents)


def best_opening_cost(
    problem: Problem,
    solution: Solution,
    parts: Parts | None,
    tolls: Floats,
    rng: np.random.Generator,
) -> float:
    """Return the opening cost that suits the first part, or the whole with its limits."""
    labels = short_labels(solution).astype(np.intp)
    if parts is None:
        return _opening_cost(problem, solution.costs, labels, tolls, solution.objective, rng)
    part, rows, dropped = next(iter(parts.problems(problem))), parts.rows[0], 0.0
    if problem.can_drop:  # The part may drop what the budget drops of its rows in the solution.
        shares = problem.dropped(np.minimum(solution.costs, problem.penalties)) / problem.weights
        dropped = float(part.weights @ shares[rows])
    part = replace(part, limits=Limits(part.penalties, dropped))
    cost = solution.objective / len(parts.rows)
    return _opening_cost(part, solution.costs[rows], labels[rows], tolls[rows], cost, rng)


def proven(
    problem: Problem, solution: Solution, parts: Parts | None, tolls: Floats, opening_cost: float
) -> tuple[RadiusProof, Priced]:
    """Return the proof and its prices. A part that comes too late has the prices 0."""
    labels, price = short_labels(solution).astype(np.intp), partial(_priced_in_time, opening_cost)
    if parts is None:
        found = [price(problem, labels, tolls)]
    else:
        own = ([values[rows] for rows in parts.rows] for values in (labels, tolls))
        found = parts.map(price, problem, checker.TUNING.task_parts, *own)
    unpriced = np.flatnonzero([not one.prices.any() for one in found])
    priced = found[0] if parts is None else parts.joined(found)
    return RadiusProof(opening_cost, parts, labels, unpriced, tolls), priced


def typical_best(problem: Problem) -> float:
    """Return the share of the cost up to which this bound may beat a stronger kind of proof.

    Those may ignore size limits, and the continuous LP of means may have had too little work.
    """
    return 1.0 if problem.limits_sizes else TUNING.typical_best * (Trait.MEANS in problem.traits)


def part_size(problem: Problem) -> int:
    """Return the rows of a part that the default effort pays for."""
    pair_work, k = _pair_work(problem), problem.most_clusters
    least = min(TUNING.min_part(k), max(TUNING.dear_part(k), TUNING.max_row_work / pair_work))
    paid = TUNING.work_share * rounds.default_work(problem) / problem.n_rows / pair_work
    return min(int(max(least, paid)), problem.n_rows)


def _pair_work(problem: Problem) -> float:
    column_work = TUNING.byte_work if takes_codes(problem) else TUNING.column_work
    return TUNING.pair_work + column_work * row_width(problem.geometry.X)


def _opening_cost(
    part: Problem,
    costs: Floats,
    labels: Indices,
    tolls: Floats,
    cost: float,
    rng: np.random.Generator,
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
    pricing = pricing_for(part, tolls, cost / n_clusters)
    table = pricing.table(rows)
    low, high, opening_cost = 0.0, math.inf, cost / n_clusters
    best, factor = (-math.inf, opening_cost), TUNING.bracket_factor
    for _ in range(TUNING.max_steps):
        prices, masses = pricing.of_table(table, rows, opening_cost)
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


def _priced_in_time(opening_cost: float, part: Problem, labels: Indices, tolls: Floats) -> Priced:
    """Return the prices of a part, which rounding may lower slightly, or 0 if time runs out."""
    try:
        stop_if_late()
        return part_prices(part, labels, tolls, opening_cost, stop_if_late)
    except TimeoutError:
        return Priced(np.zeros(part.n_rows), 0.0)
