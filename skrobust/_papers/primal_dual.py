"""The primal-dual method JV(δ), with weights and penalties, and the search on its opening cost.

It follows section III of Ahmadian, Norouzi-Fard, Svensson and Ward, "Better guarantees for
k-means and Euclidean k-median by primal-dual algorithms", and for penalties section 3 of Ren et
al. Every function needs a problem whose table of costs fits, and ignores budgets and size limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from skrobust._kernels.papers import growth
from skrobust._model import Metric, Problem, Sites
from skrobust._typing import Floats, Indices, Mask

# The most that one trial multiplies or divides the opening cost by, before k is bracketed.
MAX_JUMP = 1e4


@dataclass(frozen=True, eq=False)
class Duals:
    """Feasible `prices` (α) at an `opening_cost` (λ), and tight sites that witness the rows."""

    opening_cost: float
    prices: Floats
    tight: Indices

    def value(self, problem: Problem[Sites]) -> float:
        """Return the dual objective, which is at most the value of the LP."""
        return float(problem.weights @ self.prices) - self.opening_cost * problem.n_clusters


@dataclass(frozen=True, eq=False)
class Opening:
    """Duals, and the sites that pruning opens among their tight ones."""

    duals: Duals
    sites: Indices


def conflict_reach(metric: Metric) -> float:
    """Return the δ that gives the least proven factor for these costs."""
    if not metric.is_euclidean:
        return math.inf
    return 2.3146 if metric.squared else math.sqrt(8 / 3)


def proven_factor(metric: Metric) -> float:
    """Return the most that JV(δ) costs over its dual value (ρ), if the distance is a metric."""
    if not metric.is_euclidean:
        return 9.0 if metric.squared else 3.0
    reach = conflict_reach(metric)
    return (1 + math.sqrt(reach)) ** 2 if metric.squared else 1 + reach


def grow_duals(problem: Problem[Sites], opening_cost: float) -> Duals:
    """Raise all prices together, until each row has a witness or has reached its penalty."""
    prices, floors = problem.penalties.copy(), np.zeros(problem.n_rows)
    table = problem.geometry.table()
    tight = growth.grow(table, problem.weights, floors, prices, opening_cost, 0.0, math.inf)
    return Duals(opening_cost, prices, tight)


def conflict_graph(geometry: Sites, *solutions: Duals) -> Mask:
    """Return the conflicts among the tight sites of all `solutions`, listed one after another.

    Two sites conflict if some row pays for both, and the cost between them is at most δ times
    the earlier of their opening times (t). A site conflicts with itself.
    """
    sites = np.concatenate([duals.tight for duals in solutions])
    offers = np.concatenate([(geometry.costs(d.tight) < d.prices) * d.prices for d in solutions])
    conflicts = np.zeros((len(sites), len(sites)), dtype=bool)
    growth.mark_shared(np.ascontiguousarray((offers > 0).T), conflicts)
    reach = conflict_reach(geometry.metric)
    if reach < math.inf and len(sites) > 1:
        times = offers.max(axis=1)
        conflicts &= geometry.between(sites) <= reach * np.minimum.outer(times, times)
    return conflicts | (sites[:, None] == sites)


def extend(conflicts: Mask, chosen: Mask, allowed: Mask) -> Mask:
    """Extend an independent set to a maximal one among the `allowed` vertices, in their order."""
    chosen, is_free = chosen.copy(), allowed & ~conflicts[chosen].any(axis=0)
    for vertex in np.flatnonzero(is_free).tolist():
        if is_free[vertex]:
            chosen[vertex] = True
            is_free[conflicts[vertex]] = False
    return chosen


def open_sites(problem: Problem[Sites], opening_cost: float) -> Opening:
    """Run JV(δ): grow the duals, then open a maximal set of tight sites with no conflict."""
    duals = grow_duals(problem, opening_cost)
    none = np.zeros(len(duals.tight), dtype=bool)
    return Opening(duals, duals.tight[extend(conflict_graph(problem.geometry, duals), none, ~none)])


def open_for_free(problem: Problem[Sites]) -> Opening:
    """Return the solution at an opening cost of zero: the nearest site of each row it serves."""
    table = problem.geometry.table()
    nearest = table.min(axis=0)
    labels = (table == nearest).argmax(axis=0)
    sites = np.unique(labels[nearest < problem.penalties])
    return Opening(Duals(0.0, np.minimum(nearest, problem.penalties), sites), sites)


def search_opening_cost(problem: Problem[Sites], n_trials: int) -> tuple[Opening, Opening]:
    """Return openings of more than k sites, and of at most k at a higher opening cost.

    Both are the same if it has exactly k sites, or if no more than k are of any use.
    """
    k, many = problem.n_clusters, open_for_free(problem)
    if len(many.sites) <= k:
        return many, many
    few, opening_cost, trial = None, _first_opening_cost(problem, many.duals.prices), 0
    while few is None or trial < n_trials:
        opening, trial = open_sites(problem, opening_cost), trial + 1
        if len(opening.sites) == k:
            return opening, opening
        many, few = (opening, few) if len(opening.sites) > k else (many, opening)
        opening_cost = _next_opening_cost(many, few, k, trial)
    return many, few


def _first_opening_cost(problem: Problem[Sites], nearest: Floats) -> float:
    """Guess what the k-th centre saves, from k sites spread evenly over the list."""
    geometry, k = problem.geometry, problem.n_clusters
    costs = geometry.costs(np.arange(k) * geometry.n_sites // k).min(axis=0)
    excess = float(problem.weights @ (np.minimum(costs, problem.penalties) - nearest))
    # With no excess the sites tie for every row, and any small opening cost will do.
    return 0.3 * excess / k or 1e-9 * float(problem.weights @ nearest) or 1.0


def _next_opening_cost(many: Opening, few: Opening | None, k: int, trial: int) -> float:
    """Aim at k sites, taking their number for a power of the opening cost."""
    low, surplus = many.duals.opening_cost, len(many.sites) / k
    boldness = 1.3**trial
    if few is None:
        return low * min(surplus * boldness, MAX_JUMP) ** min(boldness, 2)
    high, shortage = few.duals.opening_cost, k / max(len(few.sites), 0.5)
    if low == 0:
        return high / min(shortage * boldness, MAX_JUMP) ** min(boldness, 2)
    share = math.log(surplus) / math.log(surplus * shortage)
    return low * (high / low) ** min(max(share, 0.2), 0.8)
