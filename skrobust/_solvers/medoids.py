"""The best sites for each cluster of a solution, in work that is linear in the rows."""

from dataclasses import replace

import numpy as np

from skrobust._problem import Problem, SiteSpace, Solution
from skrobust._problem.sampling import draw
from skrobust._problem.summary import rows_by_label
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices

# The sites nearest to a centre that may replace it in one step.
N_CANDIDATES = 2048
# The rows on which they are first compared.
FIRST_SAMPLE = 32


def best_sites(problem: Problem[SiteSpace], solution: Solution, count: int) -> list[Indices]:
    """Return up to `count` sites for each cluster, the cheapest first. No site is listed twice.

    Candidates race on ever larger samples of the cluster, and the last few meet all its rows.
    """
    space, centers = problem.space, solution.centers
    owners, distances = site_owners(space, solution)
    members, candidates = (rows_by_label(each, len(centers)) for each in (solution.labels, owners))

    def race(cluster: int) -> Indices:
        rows, sites = members[cluster], candidates[cluster]
        rows = rows[solution.served[rows] > 0]
        if len(rows) == 0:
            return centers[[cluster]]
        if len(sites) > N_CANDIDATES:
            sites = sites[np.argpartition(distances[sites], N_CANDIDATES)[:N_CANDIDATES]]
        weights, rng, n_drawn = solution.served[rows], np.random.default_rng(cluster), FIRST_SAMPLE
        while len(sites) > max(2 * count, 8) and n_drawn < len(rows):
            sample = rows[draw(weights, n_drawn, rng)]
            ranked = _ranked(space, sites, sample, np.ones(n_drawn))
            sites, n_drawn = ranked[: max(len(sites) // 3, count)], 4 * n_drawn
        return _ranked(space, np.union1d(sites, centers[[cluster]]), rows, weights)[:count]

    return thread_map(race, range(len(centers)))


def site_owners(space: SiteSpace, solution: Solution) -> tuple[Indices, Floats]:
    """Return the cluster in which each site lies, and its cost at that cluster's centre."""
    centers, owners, costs = solution.centers, solution.labels.copy(), solution.costs
    if not space.rows_are_sites:
        owners, costs = replace(space, X=space.site_data, rows=space.sites).nearest(centers)
    owners[centers] = np.arange(len(centers))
    return owners, costs


def _ranked(space: SiteSpace, sites: Indices, rows: Indices, weights: Floats) -> Indices:
    totals = np.zeros(len(sites))
    for block in chunks(len(rows), 2**18 // len(sites)):
        totals += space.take(rows[block]).costs(sites) @ weights[block]
    return sites[np.argsort(totals, kind="stable")]
