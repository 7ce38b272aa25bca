"""The LP bound over finitely many sites, by column generation.

Each round fits prices on a pool of sites. An exact pass over all sites then solves the pricing
problem, which proves the bound of those prices and shows which sites the pool lacks.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import SECOND, Allowance, best_round
from skrobust._bounds.site_lp import coarse, own_rows
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.passes import Passes, exact_pair_work, least_work, probed_costs
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Scope, Sites, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import MAX_TABLE, SomeSites
from skrobust._proofs.sites.gains import Rules, best_sites
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.lp import SiteProof, gains_bound
from skrobust._proofs.sites.passes import can_skip
from skrobust._runtime import time_left
from skrobust._typing import Floats, Indices, Mask

# The pairs that an oracle should list at most, which take less than half the memory of a table.
MAX_LISTED = MAX_TABLE // 4


@dataclass(frozen=True)
class Tuning:
    # The work of each effort. The bound may also spend a few times what the search did: as much as
    # `search_sweeps` over precomputed costs, or over half the sites that join the pool in a round,
    # counted up to `max_searched`.
    work: ByEffort[float] = field(default=ByEffort(auto=1e9, tight=1.5e11))
    search_sweeps: int = 12
    max_searched: int = 1500
    # Sites that join the pool in a round. It keeps those of `rounds_kept` rounds besides.
    n_new: Size = field(default=Size(256, 20))
    rounds_kept: int = 4
    # Room for the prices may make the lists this many times as long. To that end it is halved, a
    # few times at most.
    slowdown: int = 3
    max_halvings: int = 6
    # Sweeps over a table that polishing offered centres takes. Under limits on loads it is slower,
    # so centres are offered only once in `offer_interval` rounds.
    polish_sweeps: int = 3
    offer_interval: int = 3
    # With so many rows that cells stand for them, rounds are slow and add little. The default
    # effort then ends at this gap.
    enough_gap: float = 0.02


TUNING = Tuning()
_ONLY_OUTLIERS = Scope(Trait.SITES | Trait.FIXED_CENTERS, Trait.OUTLIERS)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    if len(problem.fixed) > 0 and _ONLY_OUTLIERS.covers(problem.traits):
        return None  # the fixed centres are then the same as penalties, which are quicker
    allowance = Allowance.of(effort, TUNING.work, _search_work(problem))
    if not _can_start(least_work(problem, len(incumbent.solution.centers)), allowance.granted):
        return None
    passes, patience = Passes(problem, incumbent.solution.objective), dual_ascent.TUNING.patience
    rounds = _rounds(passes, incumbent, effort, allowance, rng)
    best = best_round(rounds, incumbent, allowance, patience[effort])
    # The lists of a search hold the prices down, so a higher effort goes on without them.
    if best and best.value < incumbent.goal and effort != "auto" and passes.forget_lists():
        best = best_round(itertools.chain([best], rounds), incumbent, allowance, patience[effort])
    return best


def can_pass(problem: Problem[Sites]) -> bool:
    """Tell whether the time left allows an exact pass over all pairs."""
    n_pairs = problem.geometry.n_pairs
    return _can_start(n_pairs * exact_pair_work(problem.geometry), TUNING.work.tight)


def _can_start(pass_work: float, granted: float) -> bool:
    """Tell whether a pass is paid for, and leaves half of the time for finding its prices."""
    return pass_work <= min(granted, SECOND * time_left() / 2)


def _priced_rows(
    passes: Passes, prices: Floats, allowance: Allowance, rng: np.random.Generator
) -> Mask | bool:
    """Return the rows for which a pass is paid, or else True for all or False for none.

    The other rows get the price 0, so passes skip them, and the bound falls in proportion. That is
    of no use once it falls below the bound on parts.
    """
    problem, geometry = passes.problem, passes.problem.geometry
    work = passes.estimate(prices, rng) + 1
    # A third of the time is left for finding the prices.
    share = min(allowance.granted, passes.speed * time_left() * 2 / 3) / work
    if share >= 1 or passes.rules.limits_loads or not can_skip(geometry):
        return share >= 1
    return share > own_rows.typical_best(problem) and rng.random(problem.n_rows) < share


def _search_work(problem: Problem[Sites]) -> float:
    """Return a few times what the search spends, which is linear in the size of the input."""
    geometry = problem.geometry
    n_sites = min(TUNING.n_new(problem.n_clusters) / 2, TUNING.max_searched)
    if geometry.metric.is_precomputed:
        n_sites = geometry.n_pairs / problem.n_rows
    return TUNING.search_sweeps * n_sites * problem.n_rows * exact_pair_work(geometry)


def _rounds(
    passes: Passes,
    incumbent: Incumbent,
    effort: Effort,
    allowance: Allowance,
    rng: np.random.Generator,
) -> Iterator[Bound]:
    """Yield the bound of each round."""
    problem, n_new = passes.problem, TUNING.n_new(passes.problem.n_clusters)

    def proved(prices: Floats) -> tuple[Bound, Floats]:
        prices = prices * is_priced
        gains = passes.gains(prices)
        allowance.spent += passes.take_work()
        return Bound(gains_bound(passes, prices, gains), SiteProof(prices)), gains

    pool, prices = first_prices(passes, incumbent.solution, rng)
    passes.take_work()  # Every method has its first prices for free.
    if not np.any(is_priced := _priced_rows(passes, prices, allowance, rng)):
        return
    enough = np.inf
    shared = coarse.fitted_prices(problem, incumbent.solution, prices, effort, allowance, rng)
    if shared is not None:
        if effort == "auto":
            enough = (1 - TUNING.enough_gap) * incumbent.solution.objective
        yield (found := proved(shared)[0])
        prices = shared if found.value > proved(prices)[0].value else prices

    ascent, offered = Ascent(Rows.of(problem), prices, allowance), pool[:0]
    opened = np.zeros(problem.geometry.n_sites)
    interval = TUNING.offer_interval if passes.rules.limits_loads else 1
    for n_rounds in itertools.count(1):
        cost = incumbent.solution.objective
        pool, oracle, floors = _oracle(passes, pool, ascent.prices, cost, rng)
        ascent.opened = opened[pool]
        ascent.climb(oracle, cost, floors)
        opened[:], opened[pool] = 0.0, ascent.opened
        found, gains = proved(ascent.prices)
        if n_rounds % interval == 0 and found.value < incumbent.goal:
            centers = rounded_sites(passes.rules, opened)
            if len(centers) > 0 and not np.array_equal(centers, offered):
                incumbent.offer(offered := centers, promising_sites(problem, centers, gains))
                allowance.spent += TUNING.polish_sweeps * min(len(gains) * len(prices), MAX_TABLE)
        yield found
        if found.value >= enough:
            return
        used, order = best_sites(opened, n_new), np.argsort(-gains, kind="stable")
        kept = order[np.isin(order, pool)][: TUNING.rounds_kept * n_new]
        pool = _merged(_required(passes, incumbent.solution), used, order[:n_new], kept)


def first_prices(
    passes: Passes, solution: Solution, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Return a first pool of sites, and prices at which the solution's centres gain alike."""
    problem, start = passes.problem, PriceRange.of(passes.problem, solution)
    pool = _first_pool(
        problem, _required(passes, solution), start, TUNING.n_new(problem.n_clusters), rng
    )
    gain = passes.gains(np.minimum(start.low + start.tolls, passes.ceilings), pool).max(initial=0.0)
    opening_costs = passes.rules.terms.opening_costs[solution.centers]
    wanted = gain + np.append(opening_costs, 0.0)[: start.labels.max() + 1]
    return pool, np.minimum(start.prices(problem.weights, wanted), passes.ceilings)


def rounded_sites(rules: Rules, opened: Floats) -> Indices:
    """Return the fixed sites, and those others that a fractional solution opens the most."""
    opened = np.where(rules.is_fixed, 0.0, opened)
    count = min(max(round(opened.sum()), 1), rules.n_free)
    return np.union1d(np.flatnonzero(rules.is_fixed), best_sites(opened, count))


def promising_sites(problem: Problem[Sites], centers: Indices, gains: Floats) -> Restriction:
    """Return the centres, and as many sites of the largest gain as would join a pool and fit."""
    count = min(MAX_TABLE // problem.n_rows - len(centers), TUNING.n_new(problem.n_clusters))
    if problem.geometry.fits_table or count < len(centers):
        return Restriction()
    return SomeSites(np.union1d(centers, np.argsort(-gains, kind="stable")[:count]))


def _required(passes: Passes, solution: Solution) -> Indices:
    """Return the sites that every pool holds, so that no bound on a pool exceeds the cost."""
    return np.append(np.flatnonzero(passes.rules.is_fixed), solution.centers)


def _first_pool(
    problem: Problem[Sites],
    centers: Indices,
    start: PriceRange,
    count: int,
    rng: np.random.Generator,
) -> Indices:
    """Return the centres, sites near each of them, and `count` random sites."""
    geometry, others = problem.geometry, rng.permutation(problem.geometry.n_sites)[:count]
    if not geometry.centers_fit_on_rows:
        return _merged(centers, others)
    order = np.lexsort((start.low, start.labels))
    ranks = np.arange(len(order)) - np.searchsorted(start.labels[order], start.labels[order])
    return _merged(centers, order[np.argsort(ranks, kind="stable")[:count]], others)


def _merged(*groups: Indices) -> Indices:
    """Return the sites of all groups, each once, in the order in which they first come."""
    sites = np.concatenate(groups).astype(np.intp)
    return sites[np.sort(np.unique(sites, return_index=True)[1])]


def _oracle(
    passes: Passes, pool: Indices, prices: Floats, cost: float, rng: np.random.Generator
) -> tuple[Indices, TableOracle, Floats]:
    """Return as many of the first sites of `pool` as memory allows, their oracle and its floors.

    The oracle lists only the pairs that matter while each price stays within some room around its
    present value. More room means longer lists, so it is halved until the lists are short enough.
    """
    problem, probes = passes.problem, probed_costs(passes.problem, pool, rng)

    def n_pairs(room: Floats | float) -> float:
        lists = Lists.of(problem, probes, prices - room, prices + room, passes.rules.n_needed)
        return len(pool) * float(lists.lengths.mean())

    allowed = dual_ascent.step_work(TUNING.slowdown * n_pairs(0.0), problem.n_rows)
    scales = dual_ascent.scales(prices, cost / problem.total_weight)
    for room in (scales / 2**n_halvings for n_halvings in range(TUNING.max_halvings + 1)):
        if (listed := n_pairs(room)) <= allowed:
            break
    # A pool of the centres alone would leave the ascent no choice.
    count = max(int(len(pool) * MAX_LISTED / (listed + 1)), 2 * problem.n_clusters)
    return *passes.oracle(np.sort(pool[:count]), prices - room, prices + room), prices - room
