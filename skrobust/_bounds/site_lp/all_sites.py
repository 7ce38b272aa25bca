"""The LP bound over finitely many sites. doc/bounds/sites.rst derives it.

Each round fits prices on a pool of sites. An exact pass over all sites then proves their bound,
and shows which sites the pool lacks.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from skrobust._bounds.proof import (
    ANY_ROWS,
    Bound,
    Effort,
    Incumbent,
    Proof,
    Strength,
    check_shape,
    price_bound,
)
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import Lists, TableOracle, best_sites
from skrobust._bounds.site_lp.passes import Passes, least_work, pair_work
from skrobust._bounds.site_lp.volume import Volume
from skrobust._model import Problem, Scope, Sites, Trait
from skrobust._model.geometry.sites import MAX_TABLE
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices

# Steps of the ascent in a round, and the pace that it gets back at the start of each.
N_STEPS, MIN_PACE = 50, 1e-3
# The work of a step besides its pairs: for each row, and for the calls from Python.
ROW_WORK, STEP_WORK = 30, 60_000
# The work of polishing offered centres, in sweeps over a table of costs.
POLISH_SWEEPS = 3
# The pool takes in this many sites a round for each centre, and keeps those of a few rounds.
INTAKE, MIN_INTAKE, ROUNDS_KEPT = 20, 256, 4
# The most pairs that the oracle should list (100 MB), and the sites from which that is estimated.
MAX_PAIRS, N_PROBES = 2**23, 32
# A gap below this share of the cost is rounding.
CLOSED = 1e-7


@dataclass(frozen=True)
class Plan:
    """Spend about `work`. Stop once `patience` rounds close less than `progress` of the gap."""

    work: float
    patience: int
    progress: float

    def has_stalled(self, values: list[float], cost: float) -> bool:
        """Judge the best value after each round. The first two rounds mostly fill the pool."""
        if len(values) <= self.patience + 2:
            return False
        return values[-1] - values[-1 - self.patience] < self.progress * (cost - values[-1])


PLANS = {"auto": Plan(1e9, 2, 0.03), "tight": Plan(1.5e11, 10, 0.003)}


@dataclass(frozen=True, eq=False)
class SiteProof(Proof):
    """A price for each row. Checking it takes one pass over all sites."""

    prices: Floats
    method = "lp"
    scope = Scope(Trait.SITES, ANY_ROWS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        return _gains_bound(problem, self.prices, Passes(problem).gains(self.prices))


def _gains_bound(problem: Problem[Sites], prices: Floats, gains: Floats) -> float:
    gain = float(gains[best_sites(gains, problem.n_clusters)].sum())
    return problem.geometry.metric.lowered(
        price_bound(problem, prices, gain), problem.weights.sum()
    )


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    plan, best = PLANS[effort], None
    allowance = plan.work + _search_work(problem)
    if least_work(problem) > allowance:
        return None
    # A time limit cuts a long pass short only if "auto" has had its turn.
    with suppress(TimeoutError):
        passes = Passes(problem, is_timed=effort == "tight")
        values = []
        for found in _rounds(passes, incumbent, allowance, rng):
            best = found if best is None or found.value > best.value else best
            values.append(best.value)
            if _is_closed(best, incumbent) or out_of_time():
                break
            if plan.has_stalled(values, incumbent.solution.objective):
                break
    return best


def _is_closed(found: Bound, incumbent: Incumbent) -> bool:
    return found.value >= incumbent.solution.objective * (1 - CLOSED)


def _search_work(problem: Problem[Sites]) -> float:
    """Return about what the search spends on all rows, which is linear in the size of the input."""
    geometry = problem.geometry
    n_pairs = min(max(25 * problem.n_clusters, 500), 4000)
    if geometry.metric.is_precomputed:
        n_pairs = 3 * geometry.n_sites
    return problem.n_rows * n_pairs * pair_work(geometry)


def _rounds(
    passes: Passes, incumbent: Incumbent, allowance: float, rng: np.random.Generator
) -> Iterator[Bound]:
    """Yield the bound of each round, while the allowance covers the next."""
    problem, geometry = passes.problem, passes.problem.geometry
    intake = max(INTAKE * problem.n_clusters, MIN_INTAKE)
    start = PriceRange.of(problem, incumbent.solution)
    pool = _first_pool(problem, incumbent.solution.centers, start, intake, rng)
    prices = start.prices(problem.weights, passes.gains(start.low, pool).max(initial=0.0))
    if passes.estimate(prices, rng) > allowance:
        return
    pool, oracle, floors = _oracle(passes, pool, prices, incumbent.solution.objective, rng)
    volume = Volume(problem, oracle, prices)
    # Polishing is cheap where it is only a few sweeps over a table.
    interval = 1 if geometry.fits_table and not problem.limits_sizes else 3
    other_work, spent, offered = 0.0, passes.work, np.zeros(0, dtype=np.intp)
    for n_rounds in itertools.count(1):
        cost = incumbent.solution.objective
        volume.run(N_STEPS, cost, floors)
        other_work += N_STEPS * (oracle.n_pairs + ROW_WORK * problem.n_rows + STEP_WORK)
        gains = passes.gains(volume.prices)
        found = Bound(_gains_bound(problem, volume.prices, gains), SiteProof(volume.prices))
        if n_rounds % interval == 0 and not _is_closed(found, incumbent):
            n_open = min(max(round(volume.opened.sum()), 1), problem.n_clusters)
            centers = np.sort(pool[best_sites(volume.opened, n_open)])
            if len(centers) > 0 and not np.array_equal(centers, offered):
                incumbent.offer(offered := centers)
                other_work += POLISH_SWEEPS * min(geometry.n_sites * problem.n_rows, MAX_TABLE)
        yield found

        before, spent = spent, other_work + passes.work
        if 2 * spent - before > allowance:
            return
        opened = np.zeros(geometry.n_sites)
        opened[pool] = volume.opened
        kept = pool[np.argsort(-gains[pool], kind="stable")[: ROUNDS_KEPT * intake]]
        new = np.argsort(-gains, kind="stable")[:intake]
        pool = _merged(incumbent.solution.centers, np.flatnonzero(opened > 0.01), new, kept)
        pool, oracle, floors = _oracle(passes, pool, volume.prices, cost, rng)
        volume.opened = opened[pool]
        volume.switch(oracle)
        volume.pace = max(volume.pace, MIN_PACE)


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

    Prices get as much room to move as makes a step about three times as slow as with none.
    """
    problem, sizes = passes.problem, np.abs(prices)
    n_probes = min(max(2**19 // problem.n_rows, 4), N_PROBES)
    probes = problem.geometry.costs(rng.choice(pool, n_probes))

    def length(room: Floats | float) -> float:
        return float(Lists.of(problem, probes, prices - room, prices + room).lengths.mean())

    allowed = 3 * length(0.0) + STEP_WORK / len(pool) + 8
    room = sizes + np.median(sizes) + 0.1 * cost / problem.weights.sum()
    for _ in range(6):
        if length(room) <= allowed:
            break
        room /= 2
    count = max(int(MAX_PAIRS / (length(room) + 1)), 4 * problem.n_clusters)
    return *passes.oracle(np.sort(pool[:count]), prices - room, prices + room), prices - room
