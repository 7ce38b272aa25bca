"""The bound of a stream, from a ledger of prices.

Prices of different rows add up, and so do the most that a centre gains at them. The ledger keeps a
histogram of the prices and the sum of the gains. Neither depends on the number of centres, the
penalty or the budget, so the bound holds for whatever those are when it is read.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import radius
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Finder, Incumbent
from skrobust._coresets.sizing import Size
from skrobust._coresets.summary import Summary
from skrobust._data.stream import CellProblem
from skrobust._model import Means, Metric, Problem, Solution
from skrobust._model.geometry.euclidean import row_width
from skrobust._proofs.proof import MARGIN, price_bound
from skrobust._proofs.reductions.sphere import MIN_LENGTH
from skrobust._typing import Floats

# The histogram's nodes are the floats whose last bits, so many, are 0. They are up to 3% apart.
COARSE_BITS = 47


@dataclass(frozen=True)
class Tuning:
    # Rows that are priced together. Where those take more than `row_work` multiply-adds for each
    # row they are fewer, but not below `dear_part`, under which the bound falls steeply.
    part: Size = field(default=Size(512, 30))
    row_work: float = 8e5
    dear_part: Size = field(default=Size(512, 7))
    # The shares of a mean's price that are tried as what its rows give up for their spread.
    discounts: tuple[float, ...] = (1e-6, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.45)


TUNING = Tuning()


class Terms(NamedTuple):
    """What the optimum depends on besides the rows. `fixed` has points with all their columns."""

    n_clusters: int
    penalty: float
    budget: float
    fixed: Floats
    is_spherical: bool

    @property
    def serves_all(self) -> bool:
        """Whether only a `sample_penalty` lets a row be left out."""
        return self.penalty == np.inf and self.budget == 0


@dataclass(frozen=True, eq=False)
class Ledger:
    """Prices of some rows, of which none exceeds the row's cost at any of the `fixed` centres.

    Attributes
    ----------
    fixed : points with all their columns.
    prices, masses : the histogram. Each row's weight is shared between the two nodes around its
        price, so that their mean is the price. That understates every concave function of it.
    settled : the weighted prices of rows that have a `sample_penalty`, which are not in it.
    loss : what is to be taken off the weighted prices, for the spread of cells.
    gain : the most that any one centre gains.
    """

    fixed: Floats
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    masses: Floats = field(default_factory=lambda: np.zeros(0))
    settled: float = 0.0
    loss: float = 0.0
    gain: float = 0.0

    def value(self, terms: Terms) -> float:
        """Return the bound with these terms. It can be negative."""
        n_clusters, penalty, budget, fixed, _ = terms
        n_free = n_clusters - len(common(self.fixed, fixed))
        owed = self.loss + n_free * self.gain
        value = self.settled * (1 - MARGIN) - owed * (1 + MARGIN)
        if len(self.prices) == 0:
            return value
        nodes = Problem.of(Means(self.prices[:, None]), n_clusters, self.masses, penalty, budget)
        return value + price_bound(nodes, self.prices, 0.0)

    def __add__(self, other: Ledger) -> Ledger:
        """Return the ledger of both sets of rows, which must have none in common."""
        prices, nodes = np.unique(np.append(self.prices, other.prices), return_inverse=True)
        return Ledger(
            common(self.fixed, other.fixed),
            prices,
            np.bincount(nodes, np.append(self.masses, other.masses)).astype(np.float64),
            self.settled + other.settled,
            self.loss + other.loss,
            self.gain + other.gain,
        )


@dataclass(frozen=True, eq=False)
class FitBound:
    """The bound of a `fit` on the stream's first rows, and the terms for which it was proven."""

    bound: float
    method: str
    n_clusters: int
    penalty: float
    budget: float
    fixed: Floats

    def value(self, terms: Terms) -> float:
        """Return a bound for those rows, which is 0 if the terms allow more than they did."""
        n_clusters, penalty, budget, fixed, _ = terms
        has_fixed = len(common(self.fixed, fixed)) == len(self.fixed)
        if n_clusters > self.n_clusters or budget > self.budget or not has_fixed:
            return 0.0
        # A lower penalty lowers what any row pays by at most the same factor.
        return self.bound * (1.0 if penalty >= self.penalty else penalty / self.penalty)


def common(points: Floats, others: Floats) -> Floats:
    """Return those of the points that are among the others, each once."""
    positions = {point.tobytes(): at for at, point in enumerate(points)}
    found = {positions.get(point.tobytes(), -1) for point in others} - {-1}
    return points[np.array(sorted(found), dtype=np.intp)]


def part_size(n_clusters: int, cells: Summary) -> int:
    """Return how many such cells to price together."""
    affordable = int(TUNING.row_work / row_width(cells.means))
    return min(TUNING.part(n_clusters), max(affordable, TUNING.dear_part(n_clusters)))


def priced(
    problem: CellProblem,
    solution: Solution,
    cap: float,
    fixed: Floats,
    ratio: float | None,
    size: int,
    rng: np.random.Generator,
) -> tuple[Ledger, float]:
    """Price the rows of some cells by the radius bound on their means, in parts of about `size`.

    `cap` is about the most that a row will pay, and `fixed` has the fixed centres with all their
    columns. `ratio` is the opening cost over the cost of an average cluster. If it is None the best
    is sought. It is returned with the ledger.
    """
    cells, geometry = problem.cells, problem.outline.geometry
    # A row costs at least `scale` times its squared distance to `length` times the centre, less
    # `shift`. On the sphere that is exact but for rows of zeros, whatever the length.
    length, scale, shift = 1.0, 1.0, 0.0
    if problem.is_spherical:
        length = max(1 - solution.inertia / (solution.served.sum() or 1.0), MIN_LENGTH)
        scale, shift = 1 / (2 * length), (1 - length) ** 2 / (2 * length)
    points, limits = length * geometry.placed(solution.centers), np.full(len(cells), np.inf)
    if len(fixed) > 0:
        limits = Means(cells.means).nearest(points[: len(fixed)])[1]
    caps = np.minimum(problem.of_means.penalties, cap)
    rest = Problem.of(
        Means(cells.means),
        problem.n_clusters - len(fixed),
        cells.weights,
        np.minimum((caps + shift) / scale, limits),
    )
    if rest.n_clusters == 0:  # no centre gains more than all prices
        prices, gain, ratio = limits, float(cells.weights @ limits), 1.0
    else:
        costs = rest.geometry.nearest(points)[1] if problem.is_spherical else solution.costs
        costs = costs if problem.is_spherical else np.maximum(costs - cells.variances, 0.0)
        start = rest.solution(points, solution.labels, costs)
        prices, gain, ratio = _radius_prices(rest, start, ratio, size, rng)
    spreads = (np.sqrt(cells.variances) + cells.errors) ** 2
    prices, losses, kept = _discounted(
        scale * np.minimum(prices, limits), shift, scale * spreads, caps, cells.weights
    )
    prices[problem.is_blank], losses[problem.is_blank] = 1.0, 0.0  # no centre gains at this price
    prices, is_settled = np.minimum(prices, cells.least_penalties), cells.default_shares == 0
    loss = float(cells.weights @ losses)
    if problem.is_spherical:
        loss -= Metric("cosine").lowered(0.0, float(cells.weights.sum()))
        loss += MARGIN * shift * float(cells.weights.sum())
    settled = float(cells.weights[is_settled] @ prices[is_settled])
    nodes = _histogram(prices[~is_settled], cells.weights[~is_settled])
    return Ledger(fixed, *nodes, settled, loss, kept * scale * gain), ratio


def _radius_prices(
    problem: Problem, solution: Solution, ratio: float | None, size: int, rng: np.random.Generator
) -> tuple[Floats, float, float]:
    """Return prices, the most that a centre gains at them, and the ratio as `priced` has it."""
    if solution.objective == 0 or problem.n_rows <= problem.n_clusters:
        return np.zeros(problem.n_rows), 0.0, 1.0
    size = problem.n_rows if problem.n_rows < 2 * size else size
    parts = stratified_parts(problem, solution, size, rng)
    cluster_cost = solution.objective / (problem.n_clusters * len(parts.rows))
    tolls = radius.tolls_for(problem, solution)
    if ratio is None:
        ratio = radius.best_opening_cost(problem, solution, parts, tolls, rng) / cluster_cost
    prices, gain = radius.proven(problem, solution, parts, tolls, ratio * cluster_cost)[1]
    return prices, gain / problem.n_clusters, ratio


def _discounted(
    prices: Floats, shift: float, spreads: Floats, caps: Floats, weights: Floats
) -> tuple[Floats, Floats, float]:
    """Turn prices of means into prices of their rows, less a loss. Return the factor too.

    A row at a squared distance s from a mean costs at least (1 - ε) times the mean's cost, less
    (1 / ε - 1) s. A cell that would lose more than its price gets neither.
    """
    if not spreads.any():
        return np.maximum(prices - shift, 0.0), np.zeros(len(prices)), 1.0
    discounts = np.array(TUNING.discounts)[:, None]
    lowered, losses = (1 - discounts) * prices - shift, (1 / discounts - 1) * spreads
    worths = np.maximum(np.minimum(lowered, caps) - losses, 0.0)
    best = np.argmax(worths @ weights)
    is_worth = worths[best] > 0
    return (
        np.where(is_worth, lowered[best], 0.0),
        np.where(is_worth, losses[best], 0.0),
        1 - TUNING.discounts[best],
    )


def _histogram(prices: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the nodes around the positive prices, and the weight that each gets."""
    prices, weights = prices[prices > 0], weights[prices > 0]
    if len(prices) == 0:
        return prices, weights
    keys = prices.view(np.int64) >> COARSE_BITS
    nodes = (np.arange(keys.min(), keys.max() + 2) << COARSE_BITS).view(np.float64)
    below = keys - keys.min()
    upper = (prices - nodes[below]) / np.diff(nodes)[below]
    masses = np.bincount(below + 1, weights * upper).astype(np.float64, copy=False)
    masses += np.bincount(below, weights * (1 - upper), len(nodes))
    return nodes[masses > 0], masses[masses > 0]


def for_shifted_rows(bound: float, shifts: float) -> float:
    """Lower a bound so that it holds too once rounding has shifted the rows, at this cost.

    The cost of a stream is that of such rows. The root of a cost is a norm of distances.
    """
    return max(bound**0.5 - shifts**0.5, 0.0) ** 2 if min(bound, shifts) > 0 else bound


def on_cells(
    find_bound: Finder, problem: CellProblem, centers: Floats, rng: np.random.Generator
) -> tuple[float, str]:
    """Return a bound from all methods at the effort "tight", and the name of the one that gave it.

    The root of a cost is a norm of distances. So moving each row to the best centre of its cell
    changes the root of the optimum by at most the root of what those moves cost.
    """
    cells, outline = problem.cells, problem.outline
    penalties = np.where(cells.default_shares > 0, problem.penalty, np.inf)
    limits = replace(outline.limits, penalties=np.minimum(penalties, cells.least_penalties))
    geometry = outline.geometry.with_rows(cells.means)
    moved = outline.with_rows(geometry, cells.weights, limits)
    if moved.n_rows <= moved.n_clusters - len(moved.fixed) or moved.budget >= moved.total_weight:
        return 0.0, "trivial"
    found = find_bound(moved, Incumbent(assign(moved, centers)), "tight", rng)
    if found is None:
        return 0.0, "trivial"
    # On the sphere, the error of a short mean turns its direction by much more.
    errors = np.sqrt(2 * cells.errors) if problem.is_spherical else cells.errors
    moves = float(cells.weights @ (np.sqrt(problem.own_costs()) + errors) ** 2)
    root = max(np.sqrt(max(found.value, 0.0)) - np.sqrt(moves * (1 + MARGIN)), 0.0)
    return float(root**2 * (1 - MARGIN)), found.proof.method
