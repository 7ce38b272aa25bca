"""The LP bound over finitely many sites, by column generation. doc/bounds/sites.rst derives it.

Each round fits prices on a pool of sites. An exact pass over all sites then solves the pricing
problem, which proves the bound of those prices and shows which sites the pool lacks.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.site_lp import coarse, coarse_clients
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.passes import Passes, exact_pair_work, least_work
from skrobust._bounds.site_lp.volume import Rows, Volume
from skrobust._model import Problem, Scope, Sites, Solution, Trait
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.sites import MAX_TABLE, SomeSites
from skrobust._proofs.sites.gains import best_sites
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.lp import SiteProof, gains_bound
from skrobust._runtime import out_of_time, time_left, time_share
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Plan:
    """What an effort pays for.

    The rounds spend about `work`, in units of roughly a nanosecond. They stop early once `patience`
    rounds together close less than the share `progress` of the gap.
    """

    work: float
    patience: int
    progress: float

    def has_stalled(self, values: list[float], cost: float) -> bool:
        """Tell whether to stop, given the best bound after each round so far."""
        if len(values) <= self.patience + TUNING.warm_up_rounds:
            return False
        return values[-1] - values[-1 - self.patience] < self.progress * (cost - values[-1])


@dataclass(frozen=True)
class Tuning:
    # What each effort pays for.
    plans: ByEffort[Plan] = field(
        default=ByEffort(
            auto=Plan(work=1e9, patience=2, progress=0.03),
            tight=Plan(work=1.5e11, patience=10, progress=0.003),
        )
    )
    # Under the "open" effort, the work that a second of the time limit is taken to pay for, which
    # is generous since the clock ends the rounds. And the most in all, if there is no limit.
    open_rate: float = 4e9
    max_open_work: float = 1e14
    # The work of a pass for each second left, above which a weaker method makes better use of it.
    first_pass_rate: float = 5e8
    # The share of the time left that prices from coresets may take. The rest is for their proof.
    coarse_share: float = 0.8
    # Prices from cells of clients are no use if they leave more than `max_cells_gap`. Otherwise the
    # default effort ends at `enough_gap`, since rounds on so many rows are slow and add little.
    max_cells_gap: float = 0.15
    enough_gap: float = 0.02
    # Rounds whose progress is not judged, since they mostly fill the pool.
    warm_up_rounds: int = 2
    # Steps of the ascent in a round, and the least step size at its start. New sites change the
    # function, so an ascent that has converged must be able to move again.
    n_steps: int = 50
    min_step_size: float = 1e-3
    # Nanoseconds that a step takes besides its pairs: for each row, and for the calls from Python.
    row_work: int = 30
    step_work: int = 60_000
    # The bound may also spend `search_factor` times what the search did. That
    # meets about `search_per_center` sites for
    # each row and centre, within the next two limits. On precomputed distances it makes
    # `search_sweeps` over all of them.
    search_per_center: int = 25
    search_factor: float = 4.0
    min_search: int = 500
    max_search: int = 4000
    search_sweeps: int = 3
    # Sweeps over a table of costs that polishing offered centres takes. Where polishing is slower,
    # centres are offered only once in `offer_interval` rounds.
    polish_sweeps: int = 3
    offer_interval: int = 3
    # Sites for each centre, besides `min_new`, among which offered centres are polished where no
    # table holds all sites. Those of the largest gain nearly always include the best.
    offered_per_center: int = 6
    # Sites that join the pool in a round, for each centre and at the least. The pool keeps as many
    # old sites as join in `rounds_kept` rounds, and all that are open by more than `min_opening`.
    new_per_center: int = 20
    min_new: int = 256
    rounds_kept: int = 4
    min_opening: float = 0.01
    # Pairs that the oracle should list at most (100 MB). It lists `min_pool_per_center` sites for
    # each centre even so, since fewer leave the ascent no choice.
    max_pairs: int = 2**23
    min_pool_per_center: int = 4
    # Sites from which the length of the lists is estimated. Within the two limits, they are as many
    # as give `probe_pairs` pairs.
    min_probes: int = 4
    max_probes: int = 32
    probe_pairs: int = 2**19
    # Room for the prices may make a list `slowdown` times as long as without, plus `spare_rows`.
    slowdown: int = 3
    spare_rows: int = 8
    # The first room includes the share `least_room` of the mean cost, so that a price of zero can
    # move. It is halved at most `max_halvings` times.
    least_room: float = 0.1
    max_halvings: int = 6


TUNING = Tuning()
_ONLY_OUTLIERS = Scope(Trait.SITES | Trait.FIXED_CENTERS, Trait.OUTLIERS)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    if len(problem.fixed) > 0 and _ONLY_OUTLIERS.covers(problem.traits):
        return None  # the fixed centres are then the same as penalties, which are quicker
    plan, best = TUNING.plans[effort], None
    allowance = plan.work + TUNING.search_factor * _search_work(problem)
    if effort == "open":
        allowance = min(TUNING.open_rate * time_left(), TUNING.max_open_work)
    if not _can_start(least_work(problem), allowance):
        return None
    with suppress(TimeoutError):
        passes, values = Passes(problem, incumbent.solution.objective), []
        for found in _rounds(passes, incumbent, effort, allowance, rng):
            if best is None or found.value > best.value:
                best = found
                incumbent.report(found.proof.method, found.value)
            values.append(best.value)
            if max(best.value, 0.0) >= incumbent.goal or out_of_time():
                break
            if plan.has_stalled(values, incumbent.solution.objective):
                if effort == "auto" or not passes.forget_lists():
                    break
                values.clear()
    return best


def can_pass(problem: Problem[Sites]) -> bool:
    """Tell whether the time left allows an exact pass over all pairs."""
    n_pairs = problem.n_rows * problem.geometry.n_sites
    return _can_start(n_pairs * exact_pair_work(problem.geometry), TUNING.plans.tight.work)


def _can_start(pass_work: float, allowance: float) -> bool:
    return pass_work <= min(allowance, TUNING.first_pass_rate * time_left())


def _search_work(problem: Problem[Sites]) -> float:
    """Return about what the search spends on all rows, which is linear in the size of the input."""
    geometry = problem.geometry
    n_pairs = min(
        max(TUNING.search_per_center * problem.n_clusters, TUNING.min_search), TUNING.max_search
    )
    if geometry.metric.is_precomputed:
        n_pairs = TUNING.search_sweeps * geometry.n_sites
    return problem.n_rows * n_pairs * exact_pair_work(geometry)


def _rounds(
    passes: Passes, incumbent: Incumbent, effort: Effort, allowance: float, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bound of each round, while the allowance covers the next."""
    problem, geometry = passes.problem, passes.problem.geometry
    n_new = _n_new(problem)
    pool, prices = first_prices(passes, incumbent.solution, rng)
    if not _can_start(passes.estimate(prices, rng), allowance):
        return
    cost = incumbent.solution.objective
    if (cells := coarse.first_cells(problem, incumbent.solution, rng)) is not None:
        with time_share(TUNING.coarse_share):
            prices = coarse.fitted_prices(problem, cells, prices, cost, effort, rng)
        yield Bound(gains_bound(passes, prices, passes.gains(prices)), SiteProof(prices))
        if effort == "auto":
            return
    with time_share(TUNING.coarse_share):
        shared = coarse_clients.fitted_prices(problem, incumbent.solution, prices, rng)
    enough = np.inf
    if shared is not None:
        found = Bound(gains_bound(passes, shared, passes.gains(shared)), SiteProof(shared))
        yield found
        if found.value >= (1 - TUNING.max_cells_gap) * cost:
            prices = shared
            enough = (1 - TUNING.enough_gap) * cost if effort == "auto" else np.inf
    pool, oracle, floors = _oracle(passes, pool, prices, cost, rng)
    volume = Volume(Rows.of(problem), oracle, prices)
    # Polishing is cheap where it is only a few sweeps over a table.
    interval = TUNING.offer_interval if oracle.limits_loads else 1
    other_work, spent, offered = 0.0, passes.work, np.zeros(0, dtype=np.intp)
    for n_rounds in itertools.count(1):
        cost = incumbent.solution.objective
        volume.run(TUNING.n_steps, cost, floors)
        other_work += TUNING.n_steps * (
            oracle.n_pairs + TUNING.row_work * problem.n_rows + TUNING.step_work
        )
        gains = passes.gains(volume.prices)
        found = Bound(gains_bound(passes, volume.prices, gains), SiteProof(volume.prices))
        if n_rounds % interval == 0 and found.value < incumbent.goal:
            centers = rounded_sites(problem, pool, volume.opened)
            if len(centers) > 0 and not np.array_equal(centers, offered):
                incumbent.offer(offered := centers, promising_sites(problem, centers, gains))
                other_work += TUNING.polish_sweeps * min(
                    geometry.n_sites * problem.n_rows, MAX_TABLE
                )
        yield found

        before, spent = spent, other_work + passes.work
        # The next round is expected to take as much work as this one did.
        if 2 * spent - before > allowance or found.value >= enough:
            return
        opened = np.zeros(geometry.n_sites)
        opened[pool] = volume.opened
        kept = pool[np.argsort(-gains[pool], kind="stable")[: TUNING.rounds_kept * n_new]]
        new = np.argsort(-gains, kind="stable")[:n_new]
        used = np.flatnonzero(opened > TUNING.min_opening)
        pool = _merged(problem.fixed.centers, incumbent.solution.centers, used, new, kept)
        pool, oracle, floors = _oracle(passes, pool, volume.prices, cost, rng)
        volume.opened = opened[pool]
        volume.switch(oracle)
        volume.step_size = max(volume.step_size, TUNING.min_step_size)


def _n_new(problem: Problem) -> int:
    return max(TUNING.new_per_center * problem.n_clusters, TUNING.min_new)


def first_prices(
    passes: Passes, solution: Solution, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Return a first pool of sites, and prices at which the solution's centres gain alike."""
    problem, start = passes.problem, PriceRange.of(passes.problem, solution)
    pool = _first_pool(problem, solution.centers, start, _n_new(problem), rng)
    gain = passes.gains(np.minimum(start.low + start.tolls, passes.ceilings), pool).max(initial=0.0)
    opening_costs = passes.rules.terms.opening_costs[solution.centers]
    wanted = gain + np.append(opening_costs, 0.0)[: start.labels.max() + 1]
    return pool, np.minimum(start.prices(problem.weights, wanted), passes.ceilings)


def rounded_sites(problem: Problem[Sites], sites: Indices, opened: Floats) -> Indices:
    """Return the fixed sites, and those others that a fractional solution opens the most."""
    fixed = problem.fixed.centers
    opened = np.where(np.isin(sites, fixed), 0.0, opened)
    count = min(max(round(opened.sum()), 1), problem.n_clusters - len(fixed))
    return np.union1d(fixed, sites[best_sites(opened, count)])


def promising_sites(problem: Problem[Sites], centers: Indices, gains: Floats) -> Restriction:
    """Return the centres and as many sites of the largest gain as a table of costs can hold."""
    count = min(
        MAX_TABLE // problem.n_rows - len(centers),
        TUNING.offered_per_center * len(centers) + TUNING.min_new,
    )
    if problem.geometry.fits_table or count < len(centers):
        return Restriction()
    return SomeSites(np.union1d(centers, np.argsort(-gains, kind="stable")[:count]))


def _first_pool(
    problem: Problem[Sites],
    centers: Indices,
    start: PriceRange,
    count: int,
    rng: np.random.Generator,
) -> Indices:
    """Return the centres, sites near each of them, and `count` random sites."""
    geometry, others = problem.geometry, rng.permutation(problem.geometry.n_sites)[:count]
    centers = np.append(problem.fixed.centers, centers)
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
    problem, sizes = passes.problem, np.abs(prices)
    n_probes = min(max(TUNING.probe_pairs // problem.n_rows, TUNING.min_probes), TUNING.max_probes)
    probes = problem.geometry.costs(rng.choice(pool, n_probes))

    def length(room: Floats | float) -> float:
        lists = Lists.of(problem, probes, prices - room, prices + room, passes.rules.n_needed)
        return float(lists.lengths.mean())

    allowed = TUNING.slowdown * length(0.0) + TUNING.step_work / len(pool) + TUNING.spare_rows
    room = sizes + np.median(sizes) + TUNING.least_room * cost / problem.weights.sum()
    for _ in range(TUNING.max_halvings):
        if length(room) <= allowed:
            break
        room /= 2
    count = max(
        int(TUNING.max_pairs / (length(room) + 1)), TUNING.min_pool_per_center * problem.n_clusters
    )
    return *passes.oracle(np.sort(pool[:count]), prices - room, prices + room), prices - room
