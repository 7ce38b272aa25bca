"""Combine the better parts of two solutions in which each row goes to its nearest site.

With many centres, two good solutions differ in several regions that hardly affect each other, and
each is better in some of them.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from skrobust._model import Problem, Sites, Solution
from skrobust._typing import Floats, Indices, Mask


def crossed(problem: Problem[Sites], old: Solution, new: Solution) -> Indices:
    """Return sites that cost no more than either solution does.

    A region is a set of sites that only one of the two opens, linked by the rows that they share.
    """
    changed, n_sites = np.setxor1d(old.centers, new.centers), problem.geometry.n_sites
    # A row is at the position -1 if both open its site, or if it has none.
    positions = np.full(n_sites + 1, -1)
    positions[changed] = np.arange(len(changed))
    ends = np.array([positions[np.append(each.centers, -1)[each.labels]] for each in (old, new)])
    links = ends[:, ends.min(axis=0) >= 0]
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(changed),) * 2)
    n_regions, regions = connected_components(graph, directed=False)

    before, after = (np.minimum(each.costs, problem.penalties) for each in (old, new))
    rows = np.flatnonzero(ends.max(axis=0) >= 0)
    row_savings = problem.weights[rows] * (before[rows] - after[rows])
    signs = np.where(np.isin(changed, new.centers), 1, -1)
    opening_costs = problem.site_terms().opening_costs[changed]
    saved = np.bincount(regions[ends.max(axis=0)[rows]], row_savings, n_regions)
    paid = np.bincount(regions, signs * opening_costs, n_regions)
    savings = np.subtract(saved, paid, dtype=np.float64)
    added = np.bincount(regions, signs, n_regions).astype(np.intp)
    is_taken = _best_regions(savings, added, problem.n_clusters - len(old.centers))
    return np.setxor1d(old.centers, changed[is_taken[regions]])


def _best_regions(savings: Floats, added: Indices, room: int) -> Mask:
    """Choose the regions that save the most together, and add at most `room` centres."""
    # For each number of added centres, the largest saving and a bit for each region that it takes.
    best = {0: (0.0, 0)}
    for region, (saving, count) in enumerate(zip(savings.tolist(), added.tolist(), strict=True)):
        for total, (saved, taken) in list(best.items()):
            option = saved + saving, taken | 1 << region
            best[total + count] = max(option, best.get(total + count, option))
    taken = max(option for total, option in best.items() if total <= room)[1]
    return np.array([taken >> region & 1 for region in range(len(savings))], dtype=bool)
