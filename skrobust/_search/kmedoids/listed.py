"""Swaps for any site on wide rows, where no table of all costs fits.

In many dimensions the best medoids are hubs that no coreset foresees. But a swap concerns only rows
that are nearer to the new site than to their second centre, and one pass lists all those pairs.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._assign import assign
from skrobust._kernels.search.listed import ListedSwaps
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.sites import NearPairs
from skrobust._model.geometry.wide import WideCosts
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._search.iterated import Settings, iterated_local_search
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Multiply-adds in the pass over all pairs. It is quadratic, so more rows go without it.
    max_work: float = 1e12
    # Pairs in all lists (400 MB while they are made), and the rows from which that is estimated.
    max_pairs: int = 2**24
    n_probes: int = 128
    # A row is listed at the sites that are nearer than its centre of this rank, so that its two
    # nearest stay listed while centres move. Beyond those it is taken to pay `beyond` times that.
    rank: int = 3
    beyond: float = 1.05
    # In shares of an average cluster's cost: the mean rise that each sweep of a round lets pass.
    temperatures: tuple[float, ...] = (0.006, 0.003, 0.0015)
    # Rounds in a row without progress after which the search ends by default.
    patience: int = 2
    # Sites in one call of the kernel, which Ctrl-C cannot interrupt.
    call_sites: int = 2048


TUNING = Tuning()


class ListedMoves:
    """Sweeps over all sites. A round anneals, and then descends to a local optimum."""

    def __init__(self, problem: Problem[Sites], pairs: NearPairs, caps: Floats) -> None:
        self.terms = pairs.starts, pairs.rows, pairs.costs, problem.weights, caps
        self.patience = TUNING.patience
        # A fixed shuffle: in sorted data, centres would otherwise creep from row to row.
        self.order = np.random.default_rng(0).permutation(problem.geometry.n_sites)

    @property
    def objective(self) -> float:
        return self.swaps.objective

    @property
    def centers(self) -> Indices:
        return self.swaps.centers

    def descend(self, centers: Indices) -> None:
        self.swaps = ListedSwaps(*self.terms, centers)
        while self._sweep(np.zeros(len(self.order))) > 0:
            pass

    def perturb(self, rng: np.random.Generator) -> None:
        for temperature in TUNING.temperatures:
            mean = temperature * self.objective / len(self.centers)
            self._sweep(rng.exponential(mean, len(self.order)))
        self.descend(self.centers)

    def _sweep(self, allowances: Floats) -> int:
        n_swaps = 0
        for piece in chunks(len(self.order), TUNING.call_sites):
            stop_if_cancelled()
            n_swaps += (
                0 if out_of_time() else self.swaps.sweep(self.order[piece], allowances[piece])
            )
        return n_swaps


def improved(
    problem: Problem[Sites], solution: Solution, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Return a solution that is no dearer, after swaps for all sites if their lists fit."""
    geometry = problem.geometry
    work = geometry.n_rows * geometry.n_sites * geometry.width
    if work > TUNING.max_work or len(solution.centers) < TUNING.rank or out_of_time():
        return solution
    if (wide := WideCosts.of(geometry, solution.objective / problem.total_weight)) is None:
        return solution
    caps, probes = (
        problem.caps(solution.costs),
        rng.integers(geometry.n_sites, size=TUNING.n_probes),
    )
    radii = np.minimum(wide.cost_of_rank(solution.centers, TUNING.rank) * (1 + 1e-3), caps)
    if (wide.costs(probes) < radii).mean() * geometry.n_rows * geometry.n_sites > TUNING.max_pairs:
        return solution
    try:
        geometry.near_pairs = pairs = wide.near_pairs(radii)
    except TimeoutError:
        return solution
    moves = ListedMoves(problem, pairs, np.minimum(TUNING.beyond * radii, caps))
    found = assign(problem, iterated_local_search(moves, solution.centers, settings, rng))
    return min(solution, found, key=lambda one: one.objective)
