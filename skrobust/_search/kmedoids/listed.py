"""Swaps for any site on wide rows, where no table of all costs fits.

In many dimensions the best medoids are hubs that no coreset foresees. But a swap concerns only rows
that are nearer to the new site than to their second centre, and one pass lists all those pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skrobust._kernels.search.listed import ListedSwaps
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.geometry.sites import MAX_TABLE, NearPairs
from skrobust._model.geometry.wide import WideCosts
from skrobust._runtime import calls, out_of_time, stop_if_cancelled
from skrobust._search import iterated
from skrobust._search.iterated import Settings, Snapshot, best_of_rounds
from skrobust._typing import Floats, Indices

# A row is listed at the sites that are nearer than its third centre, so that its two nearest stay
# listed while one of them moves.
RANK = 3


@dataclass(frozen=True)
class Tuning:
    # Multiply-adds in the pass over all pairs. It is quadratic, so more rows go without it.
    max_work: float = 1e12
    # A share of an average cluster's cost: the mean rise that a round's first sweep lets pass.
    temperature: float = 0.004


TUNING = Tuning()


def improved(
    problem: Problem[Sites], solution: Solution, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Return a solution that is no dearer, after swaps for all sites if their lists fit."""
    geometry = problem.geometry
    n_pairs = geometry.n_rows * geometry.n_sites
    if n_pairs * geometry.width > TUNING.max_work or len(solution.centers) < RANK or out_of_time():
        return solution
    if (wide := WideCosts.of(geometry, solution.objective / problem.total_weight)) is None:
        return solution
    radii = wide.cost_of_rank(solution.centers, RANK) * (1 + 1e-3)
    radii = np.minimum(radii, problem.caps(solution.costs))
    probes = rng.integers(geometry.n_sites, size=BLOCK // geometry.n_rows + 1)
    # While the lists are made, a pair takes the memory of two entries of a table or more.
    if 2 * (wide.costs(probes) < radii).mean() * n_pairs > MAX_TABLE:
        return solution
    try:
        geometry.near_pairs = pairs = wide.near_pairs(radii)
    except TimeoutError:
        return solution
    rounds = _rounds(pairs, problem.weights, solution.centers, rng)
    found = best_of_rounds(rounds, settings, iterated.TUNING.second_patience)
    return min(solution, problem.nearest(found.centers), key=lambda one: one.objective)


def _rounds(
    pairs: NearPairs, weights: Floats, centers: Indices, rng: np.random.Generator
) -> Iterator[Snapshot]:
    """Sweep over all sites. A round lets some rises pass, and then descends to a local optimum."""
    n_sites, n_pairs = len(pairs.starts) - 1, len(pairs.rows)
    # Always the same shuffle: in sorted data, centres would otherwise creep from row to row.
    order = np.random.default_rng(0).permutation(n_sites)

    def sweep(allowances: Floats) -> int:
        n_swaps = 0
        for piece in calls(n_sites, n_pairs // n_sites + len(centers)):
            stop_if_cancelled()
            n_swaps += 0 if out_of_time() else swaps.sweep(order[piece], allowances[piece])
        return n_swaps

    while True:
        swaps = ListedSwaps(pairs.starts, pairs.rows, pairs.costs, weights, pairs.radii, centers)
        while sweep(np.zeros(n_sites)) > 0:
            pass
        yield Snapshot(swaps.centers, swaps.objective)
        sweep(rng.exponential(TUNING.temperature * swaps.objective / len(centers), n_sites))
        centers = swaps.centers
