"""Open exactly k sites where the number that JV(δ) opens jumps over k.

It follows section IV of Ahmadian, Norouzi-Fard, Svensson and Ward, and for penalties section 4 of
Ren et al. The papers sweep from an opening cost of zero in steps too small to run. Here the sweep
starts where bisection ended, and its step shrinks only until the duals prove the papers' factor.
"""

import math
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skrobust._kernels.papers import growth
from skrobust._model import Problem, Sites
from skrobust._papers.primal_dual import (
    Duals,
    Opening,
    conflict_graph,
    extend,
    proven_factor,
    search_opening_cost,
)
from skrobust._runtime import warn
from skrobust._typing import Indices

# Opening costs that bisection tries. They leave a bracket far narrower than a bucket.
BISECTIONS = 20
# Prices in one bucket differ by at most this factor (the papers' 1 + ε).
BUCKET_RATIO = 1.1
# How often a step may be taken back. Where costs obey no triangle inequality, no step may do.
MAX_RETRIES = 20
# The least step, as a share of the opening cost. Below it rounding decides the sweep.
MIN_STEP = 1e-10


def open_exactly_k(problem: Problem[Sites], n_bisections: int = BISECTIONS) -> Opening:
    """Return k sites, or fewer if more would not lower the cost, and the duals that bound them."""
    many, few = search_opening_cost(problem, n_bisections)
    if many is few:
        return few
    k, factor = problem.n_clusters, proven_factor(problem.geometry.metric)
    # Tying the buckets to the opening cost keeps the result independent of the data's units.
    unit = few.duals.opening_cost / problem.weights.sum()
    step, n_retries = few.duals.opening_cost - many.duals.opening_cost, 0
    while True:
        step = max(step, MIN_STEP * few.duals.opening_cost)
        after = sweep(problem, many.duals, many.duals.opening_cost + step, unit)
        for sites in interpolate(problem.geometry, many, after):
            if len(sites) == k:
                break
        else:
            many, step = Opening(after, sites), 2 * step
            continue
        duals = max(many.duals, after, key=lambda duals: duals.value(problem))
        is_proven = problem.evaluate(sites).objective <= factor * duals.value(problem)
        if is_proven:
            return Opening(duals, sites)
        if n_retries == MAX_RETRIES:
            warn(
                f"algorithm='primal-dual' opened {k} centres, but its duals do not prove the "
                f"factor of {factor:.4g} for them. The distance may obey no triangle inequality.",
                ConvergenceWarning,
            )
            return Opening(duals, sites)
        step, n_retries = step / 4, n_retries + 1


def sweep(problem: Problem[Sites], duals: Duals, opening_cost: float, unit: float) -> Duals:
    """Carry duals to a higher opening cost (QuasiSweep), one bucket of prices at a time.

    Bucket b ends at `unit * BUCKET_RATIO**b`. While the prices in a bucket rise, every higher one
    falls, by enough to offset their whole rise. So a site is not tight while a higher price pays
    it, and the rise is the plain dual growth with the higher prices taken at the bucket's end.
    """
    table, weights = problem.geometry.table(), problem.weights
    prices, caps = duals.prices, problem.penalties.copy()
    tight, start = [np.zeros(0, dtype=np.intp)], 0.0
    while (is_unsettled := np.maximum(prices, caps) > start).any():
        lowest = np.min(prices, where=is_unsettled & (prices > 0), initial=np.inf)
        # Prices of zero belong to no bucket. They first rise to the lowest of the others.
        end = lowest if start == 0 else _bucket_end(lowest, unit)
        floors = np.minimum(prices, end)
        tight.append(growth.grow(table, weights, floors, caps, opening_cost, start, end))
        risen = np.maximum(floors, np.minimum(caps, end))
        fallen = np.maximum(prices - weights @ (risen - floors) / weights, end)
        prices, start = np.where(prices > end, fallen, risen), end
    return Duals(opening_cost, prices, np.concatenate(tight))


def _bucket_end(price: float, unit: float) -> float:
    # The margin puts a price at the end of one bucket into the next, whatever the rounding.
    return unit * BUCKET_RATIO ** (math.floor(math.log(price / unit, BUCKET_RATIO) + 1e-9) + 1)


def interpolate(geometry: Sites, before: Opening, after: Duals) -> Iterator[Indices]:
    """Yield maximal independent sets that lead to one for `after` (QuasiGraphUpdate).

    The graph starts with the tight sites of both duals, and loses the earlier ones one by one. So
    each set has at most one site fewer than the last.
    """
    sites = np.concatenate([before.duals.tight, after.tight])
    conflicts = conflict_graph(geometry, before.duals, after)
    is_earlier = np.arange(len(sites)) < len(before.duals.tight)
    allowed = np.ones(len(sites), dtype=bool)
    chosen = extend(conflicts, is_earlier & np.isin(sites, before.sites), allowed)
    yield sites[chosen]
    for vertex in np.flatnonzero(is_earlier):
        allowed[vertex] = False
        if chosen[vertex]:
            chosen = extend(conflicts, chosen & allowed, allowed)
            yield sites[chosen]
