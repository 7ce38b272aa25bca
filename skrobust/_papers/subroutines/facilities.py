"""k-facility location: at most k sites, each with an opening cost, for rows of weight 1."""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Sites
from skrobust._runtime import chunks, stop_if_cancelled
from skrobust._search.kmedoids import fasterpam
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Subgradient steps of the bound. It needs to prove only a loose factor, and ends once it has.
    max_steps: int = 200
    # The factor by which each step is shorter than the last. It ends at 2% of the first.
    step_decay: float = 0.98
    # Costs that are read at a time, so that they stay in the cache.
    block: int = 2**16


TUNING = Tuning()


def locate_facilities(problem: Problem[Sites], opening: Floats) -> tuple[Indices, float]:
    """Return sites and their cost, which no single opening, closing or swap lowers."""
    table = problem.geometry.table()
    sites, cost = np.argmin(table.sum(axis=1) + opening, keepdims=True), np.inf
    while True:
        opened = _opened(table, opening, sites, problem.n_clusters)
        swapped = fasterpam.descended(problem, opened, opening).centers
        sites, before = minimal(table, opening, swapped), cost
        cost = float(table[sites].min(axis=0).sum() + opening[sites].sum())
        if cost >= before * (1 - 1e-12):
            return sites, cost


def minimal(table: Floats, opening: Floats, sites: Indices) -> Indices:
    """Close sites for as long as that does not raise the cost. The result is a minimal set."""
    while len(sites) > 1:
        stop_if_cancelled()
        costs = table[sites]
        first, second = np.partition(costs, 1, axis=0)[:2]
        rises = np.bincount(costs.argmin(axis=0), second - first, len(sites)) - opening[sites]
        if rises.min() > 0:
            break
        sites = np.delete(sites, rises.argmin())
    return sites


def _opened(table: Floats, opening: Floats, sites: Indices, n_clusters: int) -> Indices:
    """Open the site that saves most, while one saves anything. Savings only shrink."""
    costs, chosen = table[sites].min(axis=0), sites.tolist()
    savings = _gains(table, costs) - opening
    while len(chosen) < n_clusters and savings[site := savings.argmax()] > 0:
        stop_if_cancelled()
        savings[site] = np.maximum(costs - table[site], 0.0).sum() - opening[site]
        if savings[site] > 0 and savings[site] >= savings.max():
            chosen.append(site)
            costs = np.minimum(costs, table[site])
    return np.array(chosen)


def _gains(table: Floats, prices: Floats) -> Floats:
    blocks = chunks(len(table), TUNING.block // len(prices))
    return np.concatenate([np.maximum(prices - table[block], 0.0).sum(axis=1) for block in blocks])


def opening_bound(problem: Problem[Sites], opening: Floats, sites: Indices, enough: float) -> float:
    """Return a lower bound from the LP's dual, by subgradient steps that end once it is `enough`.

    For any prices, the optimum is at least their sum less the k largest surpluses of a site's gain
    over its opening cost. They start at what each row costs at `sites`.
    """
    table, best = problem.geometry.table(), 0.0
    prices = table[sites].min(axis=0)
    cost = prices.sum() + opening[sites].sum()
    for step in range(TUNING.max_steps):
        stop_if_cancelled()
        surpluses = _gains(table, prices) - opening
        chosen = np.argsort(-surpluses)[: problem.n_clusters]
        chosen = chosen[surpluses[chosen] > 0]
        value = prices.sum() - surpluses[chosen].sum()
        best = max(best, value - 1e-9 * np.abs(prices).sum())
        slopes = 1.0 - (table[chosen] < prices).sum(axis=0)
        if best >= enough or not slopes.any():
            break
        prices = prices + TUNING.step_decay**step * (cost - value) / (slopes @ slopes) * slopes
    return best
