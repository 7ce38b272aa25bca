"""The primal-dual method JV(δ), and the sweep that makes it open exactly k sites.

Ahmadian, Norouzi-Fard, Svensson and Ward, "Better guarantees for k-means and Euclidean k-median by
primal-dual algorithms". Section numbers are the paper's. A row of weight w counts as w clients.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skrobust._assign import assign
from skrobust._kernels.papers import growth
from skrobust._model import Metric, Problem, Sites
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._papers.method import Instance, Method, Outcome, checked_factor
from skrobust._papers.options import SiteOptions
from skrobust._runtime import interruptibly, report, stop_if_cancelled, warn
from skrobust._typing import Floats, Indices, Mask

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tuning:
    # Opening costs that bisection tries. They leave a bracket far narrower than a bucket.
    n_bisections: int = 20
    # A factor (the paper's 1 + ε). A smaller one loses less in the proof, and needs more buckets.
    bucket_ratio: float = 1.1
    # Times that a step of the sweep may be taken back. Where costs obey no triangle inequality, no
    # step may be small enough.
    max_retries: int = 20
    # A share of the opening cost. Below a step of this size, rounding decides the sweep.
    min_step: float = 1e-10


TUNING = Tuning()


@dataclass(frozen=True)
class PrimalDualOptions(SiteOptions):
    """The options of JV(δ).

    Attributes
    ----------
    delta : δ, of which `inf` gives the method of Jain and Vazirani. None takes the paper's.
    """

    delta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.delta is None or (isinstance(self.delta, float) and self.delta == math.inf)):
            self.require_between("delta", 0, math.inf)


@dataclass(frozen=True)
class PrimalDual(Method):
    """Open exactly k sites by JV(δ), or by a `variant` of it (Theorems I.1 to I.3)."""

    variant: type["JV"]
    options: PrimalDualOptions

    def posed(self, problem: Problem) -> Problem:
        metric = getattr(problem.geometry, "metric", Metric())
        has_gaps = metric.is_rectangular and problem.geometry.table().max() == np.inf
        if has_gaps or metric.max_distance is not None:
            raise ValueError(
                "algorithm and init must be others than 'primal-dual' with forbidden pairs, since "
                "it sends clients to sites that they have not chosen: use 'auto'."
            )
        return problem

    def run(self, instance: Instance, rng: np.random.Generator) -> Outcome:
        problem = instance.problem
        method = self.variant(problem, self.options.delta)
        opening = method.open_exactly_k()
        found = assign(problem, opening.sites)
        report("primal-dual", found.objective)
        if opening.is_doubtful:
            warn(
                f"algorithm='primal-dual' opened {len(opening.sites)} centres, but its duals do "
                f"not prove the factor of {method.rho:.4g} for them. The distance may obey no "
                "triangle inequality.",
                ConvergenceWarning,
            )
        factor = checked_factor(problem, opening.duals.prices, found.objective, method.rho)
        return Outcome(found, instance.loss * factor, is_checked=True)


@dataclass(frozen=True, eq=False)
class DualSolution:
    """Feasible `prices` (α) of DUAL(λ), and the tight sites that witness the rows (section II)."""

    opening_cost: float
    prices: Floats
    tight: Indices

    def value(self, problem: Problem[Sites]) -> float:
        """Return the dual objective, which is at most the value of the LP."""
        return float(problem.weights @ self.prices) - self.opening_cost * problem.n_clusters


@dataclass(frozen=True, eq=False)
class Opening:
    """Duals, and the sites that pruning opens among their tight ones (IS).

    `is_doubtful` tells that the sweep gave up before the duals proved its factor.
    """

    duals: DualSolution
    sites: Indices
    is_doubtful: bool = False


class JV:
    """The method on one problem, whose table of costs must fit in memory."""

    def __init__(self, problem: Problem[Sites], delta: float | None = None) -> None:
        self.problem, self.geometry = problem, problem.geometry
        self.delta = default_delta(self.geometry.metric) if delta is None else delta
        self.rho = rho(self.geometry.metric, self.delta)

    # Section III-A: JV(δ) at one opening cost

    def price_limits(self) -> Floats:
        """Return a new array of the most that DUAL(λ) lets each price be."""
        return np.full(self.problem.n_rows, np.inf)

    def opening_costs(self, surcharge: float) -> Floats:
        """Return what each site costs to open in DUAL(λ), which for k-median is λ alone."""
        return np.full(self.geometry.n_sites, surcharge)

    def grow_duals(self, opening_cost: float) -> DualSolution:
        """Raise all prices together until each row has a witness (the dual-growth phase)."""
        prices = self.price_limits()
        tight = self._grow(np.zeros(len(prices)), prices, opening_cost, 0.0, math.inf)
        return DualSolution(opening_cost, prices, tight)

    def conflict_graph(self, *solutions: DualSolution) -> Mask:
        """Return the graph H on the tight sites of all `solutions`, listed one after another.

        Two sites conflict if some row pays for both, and the cost between them is at most δ times
        the earlier of their opening times (t). A site conflicts with itself.
        """
        sites = np.concatenate([duals.tight for duals in solutions])
        pays = [self.geometry.costs(duals.tight) < duals.prices for duals in solutions]
        conflicts = np.zeros((len(sites), len(sites)), dtype=bool)
        self._call(growth.mark_shared, np.ascontiguousarray(np.concatenate(pays).T), conflicts)
        if self.delta < math.inf and len(sites) > 1:
            offers = (paying * duals.prices for paying, duals in zip(pays, solutions, strict=True))
            times = np.concatenate([each.max(axis=1) for each in offers])
            reach = self.delta * np.minimum.outer(times, times)
            conflicts &= self.geometry.between(sites) <= reach
        return conflicts | (sites[:, None] == sites)

    def prune(self, duals: DualSolution) -> Opening:
        """Open a maximal independent set of the conflict graph (the pruning phase)."""
        none = np.zeros(len(duals.tight), dtype=bool)
        return Opening(duals, duals.tight[_extend(self.conflict_graph(duals), none, ~none)])

    # Section III-B: the factor

    def paid(self, costs: Floats) -> Floats:
        """Return what the rows add to the objective, given their costs at their nearest sites."""
        return costs

    def is_proven(self, opening: Opening) -> bool:
        """Tell whether the sites cost at most ρ times the dual value, as in Theorem III.3."""
        cost = self.problem.weights @ self.paid(self.geometry.nearest(opening.sites)[1])
        return bool(cost / self.rho <= opening.duals.value(self.problem))

    # Section IV-A: a sequence of close, good duals

    def first_opening(self) -> Opening:
        """Return the solution at an opening cost of zero, which opens each row's nearest site."""
        labels, nearest = self._nearest_sites()
        sites = np.unique(labels)
        return Opening(DualSolution(0.0, nearest, sites), sites)

    def quasi_sweep(self, duals: DualSolution, opening_cost: float, unit: float) -> DualSolution:
        """Carry duals to a higher opening cost, one bucket of prices at a time (QuasiSweep).

        While the prices in a bucket rise, every higher one falls, by enough to offset their whole
        rise. So a site is not tight while a higher price pays it, and the rise is the plain dual
        growth with the higher prices taken at the bucket's end. One bucket ends at `unit`.
        """
        weights, prices, caps = self.problem.weights, duals.prices, self.price_limits()
        tight, start = [np.zeros(0, dtype=np.intp)], 0.0
        while (is_unsettled := np.maximum(prices, caps) > start).any():
            lowest = np.min(prices, where=is_unsettled & (prices > 0), initial=np.inf)
            # Prices of zero belong to no bucket. They first rise to the lowest of the others.
            end = lowest if start == 0 else _bucket_end(lowest, unit)
            floors = np.minimum(prices, end)
            tight.append(self._grow(floors, caps, opening_cost, start, end))
            risen = np.maximum(floors, np.minimum(caps, end))
            fallen = np.maximum(prices - weights @ (risen - floors) / weights, end)
            prices, start = np.where(prices > end, fallen, risen), end
        return DualSolution(opening_cost, prices, np.concatenate(tight))

    # Section IV-B: a solution of size k

    def quasi_graph_update(self, before: Opening, after: DualSolution) -> Iterator[Indices]:
        """Yield maximal independent sets that lead to one for `after` (QuasiGraphUpdate).

        The graph starts with the tight sites of both duals, and loses the earlier ones one by one.
        So each set has at most one site fewer than the last.
        """
        sites = np.concatenate([before.duals.tight, after.tight])
        conflicts = self.conflict_graph(before.duals, after)
        is_earlier = np.arange(len(sites)) < len(before.duals.tight)
        allowed = np.ones(len(sites), dtype=bool)
        chosen = _extend(conflicts, is_earlier & np.isin(sites, before.sites), allowed)
        yield sites[chosen]
        for vertex in np.flatnonzero(is_earlier):
            allowed[vertex] = False
            if chosen[vertex]:
                chosen = _extend(conflicts, chosen & allowed, allowed)
                yield sites[chosen]

    def open_exactly_k(self) -> Opening:
        """Return k sites, or fewer if more would not lower the cost, and duals that bound them.

        The paper sweeps from an opening cost of zero, in steps too small to run. Here the sweep
        starts where bisection ended, and its step shrinks only until the duals prove the factor.
        """
        many, few = self.bisect()
        if many is few:
            return few
        problem, k = self.problem, self.problem.n_clusters
        # Tying the buckets to the opening cost keeps the result independent of the data's units.
        unit = few.duals.opening_cost / problem.weights.sum()
        step, n_retries = few.duals.opening_cost - many.duals.opening_cost, 0
        while True:
            step = max(step, TUNING.min_step * few.duals.opening_cost)
            after = self.quasi_sweep(many.duals, many.duals.opening_cost + step, unit)
            for sites in self.quasi_graph_update(many, after):
                if len(sites) == k:
                    break
            else:
                many, step = Opening(after, sites), 2 * step
                continue
            opening = Opening(max(many.duals, after, key=lambda duals: duals.value(problem)), sites)
            if self.rho == math.inf or self.is_proven(opening):
                return opening
            if n_retries == TUNING.max_retries:
                return Opening(opening.duals, sites, is_doubtful=True)
            step, n_retries = step / 4, n_retries + 1

    # Bisection, which takes the place of all but the last few steps of the paper's sequence

    def bisect(self) -> tuple[Opening, Opening]:
        """Return openings of more than k sites, and of at most k at a higher opening cost.

        Both are the same if it has exactly k sites, or if no more than k are of any use.
        """
        k, many = self.problem.n_clusters, self.first_opening()
        if len(many.sites) <= k:
            return many, many
        few, opening_cost, trial = None, self._first_opening_cost(many.duals.prices), 0
        while few is None or trial < TUNING.n_bisections:
            opening, trial = self.prune(self.grow_duals(opening_cost)), trial + 1
            if len(opening.sites) == k:
                return opening, opening
            many, few = (opening, few) if len(opening.sites) > k else (many, opening)
            opening_cost = _next_opening_cost(many, few, trial)
        return many, few

    def _first_opening_cost(self, nearest: Floats) -> float:
        """Guess what the k-th centre saves, from k sites spread evenly over the list."""
        weights, k = self.problem.weights, self.problem.n_clusters
        costs = self.geometry.costs(np.arange(k) * self.geometry.n_sites // k).min(axis=0)
        excess = float(weights @ (self.paid(costs) - nearest))
        # With no excess the sites tie for every row, and any small opening cost will do.
        return excess / k or 1e-9 * float(weights @ nearest) or 1.0

    def _nearest_sites(self) -> tuple[Indices, Floats]:
        table = self.geometry.table()
        nearest = table.min(axis=0)
        return (table == nearest).argmax(axis=0), nearest

    def _grow(
        self, floors: Floats, caps: Floats, opening_cost: float, since: float, until: float
    ) -> Indices:
        """Raise prices from `since` to `until`. It lowers `caps` to where the rows stop."""
        table, weights = self.geometry.table(), self.problem.weights
        opening_costs = self.opening_costs(opening_cost)
        return self._call(growth.grow, table, weights, floors, caps, opening_costs, since, until)

    def _call(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        stop_if_cancelled()
        # On a small table a kernel ends at once, and a sweep would spend its time on threads.
        is_long = self.geometry.table().size > BLOCK
        return interruptibly(kernel, *arguments) if is_long else kernel(*arguments)


def default_delta(metric: Metric) -> float:
    """Return the δ of the paper's factor for these costs (section III-B)."""
    if not metric.is_euclidean:
        return math.inf
    return 2.3146 if metric.squared else math.sqrt(8 / 3)


def rho(metric: Metric, delta: float) -> float:
    """Return the most that JV(δ) costs over its dual value, if the distance is a metric.

    Euclidean k-median follows the proof of Theorem III.3. Take a row of price α that pays for s
    open sites. For s = 0 it lies within (1 + δ) α of one. For s >= 2 the sites are more than δα
    apart, so its squared distances to them, each below α², add up to at least (s - 1) δ²α² / 2. It
    thus keeps (s - 1) (δ²/2 - 1) α of its price, which is at least (δ² - 2) α for s >= 3. For s = 2
    the triangle inequality leaves it (δ - 1) α, which is at least α / (1 + δ).
    """
    power = 2 if metric.squared else 1
    if delta >= 2**power:  # any two sites that a row pays for conflict
        return 3.0**power
    if not metric.is_euclidean or delta ** (2 / power) <= 2:
        return math.inf
    if metric.squared:
        return max((1 + math.sqrt(delta)) ** 2, 1 / (delta / 2 - 1))
    return max(1 + delta, 1 / (delta**2 - 2))


def _extend(conflicts: Mask, chosen: Mask, allowed: Mask) -> Mask:
    """Extend an independent set to a maximal one among the `allowed` vertices, in their order."""
    stop_if_cancelled()
    chosen, is_free = chosen.copy(), allowed & ~conflicts[chosen].any(axis=0)
    for vertex in np.flatnonzero(is_free).tolist():
        if is_free[vertex]:
            chosen[vertex] = True
            is_free[conflicts[vertex]] = False
    return chosen


def _bucket_end(price: float, unit: float) -> float:
    """Return the upper end of the bucket that holds a price (Definition IV.4)."""
    ratio = TUNING.bucket_ratio
    # The margin puts a price at the end of one bucket into the next, whatever the rounding.
    return unit * ratio ** (math.floor(math.log(price / unit, ratio) + 1e-9) + 1)


def _next_opening_cost(many: Opening, few: Opening | None, trial: int) -> float:
    """Halve the bracket on a log scale. Until there is one, take ever longer steps."""
    low = many.duals.opening_cost
    if few is None:
        return low * 2.0**trial
    high = few.duals.opening_cost
    return high / 2.0**trial if low == 0 else math.sqrt(low) * math.sqrt(high)
