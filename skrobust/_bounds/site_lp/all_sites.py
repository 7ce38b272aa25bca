"""The LP bound over finitely many sites, by column generation.

Each round fits prices on a pool of sites. An exact pass over all sites then solves the pricing
problem, which proves the bound of those prices and shows which sites the pool lacks. Where rounds
are dear, the first takes its prices from coresets, or else makes its pass in slices.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds import dual_ascent
from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import SECOND, Allowance, paid_rounds
from skrobust._bounds.site_lp import coarse, slices
from skrobust._bounds.site_lp import master as pools
from skrobust._bounds.site_lp.master import SiteMaster
from skrobust._bounds.site_lp.passes import (
    Passes,
    exact_pair_work,
    is_quadratic,
    least_work,
    pair_work,
)
from skrobust._model import Problem, Scope, Sites, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import MAX_TABLE, SomeSites
from skrobust._proofs.sites.gains import Rules, best_sites
from skrobust._proofs.sites.lp import SiteProof, gains_bound
from skrobust._runtime import time_left
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The work of each effort. The bound may also spend a few times what the search did: as much as
    # `search_sweeps` over precomputed costs, or over half the sites that join the pool in a round,
    # counted up to `max_searched`.
    work: ByEffort[float] = field(default=ByEffort(auto=1e9, tight=1.5e11))
    search_sweeps: int = 12
    max_searched: int = 1500
    # Sweeps over a table that polishing offered centres takes. Under limits on loads it is slower,
    # so centres are offered only once in `offer_interval` rounds.
    polish_sweeps: int = 3
    offer_interval: int = 3
    # Rounds are dear if fewer than so many are paid for. They then add little, as they do when
    # cells stand for the rows, so the default effort ends at `enough_gap`.
    n_rounds: int = 12
    enough_gap: float = 0.02


TUNING = Tuning()
_ONLY_OUTLIERS = Scope(Trait.SITES | Trait.FIXED_CENTERS, Trait.OUTLIERS)


def steps(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield a bound after each round that `effort` pays for."""
    if len(problem.fixed) > 0 and _ONLY_OUTLIERS.covers(problem.traits):
        return  # the fixed centres are then the same as penalties, which are quicker
    allowance = Allowance.of(effort, TUNING.work, _search_work(problem))
    if not slices.are_worthwhile(problem, least_work(problem, incumbent.solution), allowance):
        return
    passes, patience = Passes(problem, incumbent.solution.objective), dual_ascent.TUNING.patience
    rounds, best = _rounds(passes, incumbent, effort, allowance, rng), None
    for best in paid_rounds(rounds, incumbent, allowance, patience[effort]):
        yield best
    # The lists of a search hold the prices down, so a higher effort goes on without them.
    if best and best.value < incumbent.goal and effort != "auto" and passes.forget_lists():
        rounds = itertools.chain([best], rounds)
        yield from paid_rounds(rounds, incumbent, allowance, patience[effort])


def can_pass(problem: Problem[Sites]) -> bool:
    """Tell whether an exact pass over all pairs is paid for, and leaves half of the time."""
    work = problem.geometry.n_pairs * exact_pair_work(problem.geometry)
    return work <= min(TUNING.work.tight, SECOND * time_left() / 2)


def _search_work(problem: Problem[Sites]) -> float:
    """Return a few times what the search spends, which is linear in the size of the input."""
    geometry = problem.geometry
    n_sites = min(pools.TUNING.n_new(problem.n_clusters) / 2, TUNING.max_searched)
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
    problem, offered = passes.problem, np.arange(0)

    def proved(prices: Floats) -> tuple[Bound, Floats]:
        gains = passes.gains(prices)
        allowance.spent += passes.take_work()
        return Bound(gains_bound(passes, prices, gains), SiteProof(prices)), gains

    def offer(opened: Floats, gains: Floats) -> None:
        nonlocal offered
        centers = rounded_sites(passes.rules, opened)
        if len(centers) > 0 and not np.array_equal(centers, offered):
            incumbent.offer(offered := centers, promising_sites(problem, centers, gains))
            allowance.spent += TUNING.polish_sweeps * min(len(gains) * problem.n_rows, MAX_TABLE)

    master = SiteMaster(passes, incumbent.solution, rng)
    passes.take_work()  # Every method has its first prices for free.
    prices, shared, enough = master.first_prices, None, np.inf
    work, limits_loads = passes.estimate(prices, rng), passes.rules.limits_loads
    allowance.restart_clock()
    round_work = work + len(master.pool) * problem.n_rows * pair_work(problem.geometry)
    is_dear = is_quadratic(problem.geometry) and not allowance.covers(TUNING.n_rounds * round_work)
    # The prices of coresets take one pass to prove, and another to compare.
    if allowance.covers(2 * work):
        shared = coarse.fitted_prices(problem, incumbent.solution, prices, effort, allowance, rng)
    if effort == "auto" and (is_dear or shared is not None):
        enough = 1 - TUNING.enough_gap
    if shared is not None:
        yield (found := proved(shared)[0])
        prices = shared if found.value > proved(prices)[0].value else prices
    # Slices ignore limits on loads, so under those one whole round is better.
    elif is_dear and not (limits_loads and allowance.covers(work)):
        if not slices.are_worthwhile(problem, work, allowance):
            return
        sliced = slices.SlicedPass(passes, master, incumbent.solution, allowance)
        found = sliced.bound(problem, rng)
        is_whole = isinstance(found.proof, SiteProof)
        if is_whole and found.value < (1 - TUNING.enough_gap) * incumbent.solution.objective:
            offer(sliced.master.opened, sliced.gains)
        yield found
        if not is_whole or found.value >= enough * incumbent.solution.objective:
            return
        if effort == "auto" and not allowance.covers(2 * round_work):  # the first seldom gains
            return
        prices = sliced.prices
        master.renew(sliced.gains, incumbent.solution.centers)

    ascent = Ascent(Rows.of(problem), prices, allowance)
    for n_rounds in itertools.count(1):
        master.climb(passes, ascent, incumbent.solution.objective)
        found, gains = proved(ascent.prices)
        if found.value < incumbent.goal and not (limits_loads and n_rounds % TUNING.offer_interval):
            offer(master.opened, gains)
        yield found
        if found.value >= enough * incumbent.solution.objective:
            return
        master.renew(gains, incumbent.solution.centers)


def rounded_sites(rules: Rules, opened: Floats) -> Indices:
    """Return the fixed sites, and those others that a fractional solution opens the most."""
    opened = np.where(rules.is_fixed, 0.0, opened)
    count = min(max(round(opened.sum()), 1), rules.n_free)
    return np.union1d(np.flatnonzero(rules.is_fixed), best_sites(opened, count))


def promising_sites(problem: Problem[Sites], centers: Indices, gains: Floats) -> Restriction:
    """Return the centres, and as many sites of the largest gain as would join a pool and fit."""
    count = min(MAX_TABLE // problem.n_rows - len(centers), pools.TUNING.n_new(problem.n_clusters))
    if problem.geometry.fits_table or count < len(centers):
        return Restriction()
    return SomeSites(np.union1d(centers, np.argsort(-gains, kind="stable")[:count]))
