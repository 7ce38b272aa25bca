"""The best sites for each cluster of a solution, in work that is linear in the rows."""

from dataclasses import dataclass

import numpy as np

from skrobust._model.geometry.base import Geometry
from skrobust._model.sampling import draw, rows_by_label
from skrobust._model.solution import Solution
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Sites. Only so many, the nearest to a centre, may replace it in one step. A step costs
    # their number times the first sample, however large the cluster is.
    n_candidates: int = 2048
    # Rows. The first comparison needs only to rule out sites at the cluster's edge.
    first_sample: int = 32


TUNING = Tuning()
# The sites of a cluster that are worth comparing on all its rows.
SHORTLIST = 8


def cheapest_sites(
    geometry: Geometry, solution: Solution, owners: Indices, distances: Floats, count: int
) -> list[Indices]:
    """Return up to `count` sites for each cluster, of those that it owns, the cheapest first.

    This is successive halving: ever fewer candidates are compared on ever larger samples of the
    cluster, and the last few on all its rows. `distances` are the sites' costs at their owners.
    """
    centers = solution.centers
    members, candidates = (rows_by_label(each, len(centers)) for each in (solution.labels, owners))

    def choose(cluster: int) -> Indices:
        rows, sites = members[cluster], candidates[cluster]
        rows = rows[solution.served[rows] > 0]
        if len(rows) == 0:
            return centers[[cluster]]
        if len(sites) > (most := TUNING.n_candidates):
            sites = sites[np.argpartition(distances[sites], most)[:most]]
        weights, rng = solution.served[rows], np.random.default_rng(cluster)
        n_drawn = TUNING.first_sample
        while len(sites) > max(2 * count, SHORTLIST) and n_drawn < len(rows):
            sample = rows[draw(weights, n_drawn, rng)]
            ranked = _ranked(geometry, sites, sample, np.ones(n_drawn))
            sites, n_drawn = ranked[: max(len(sites) // 3, count)], 4 * n_drawn
        return _ranked(geometry, np.union1d(sites, centers[[cluster]]), rows, weights)[:count]

    return thread_map(choose, range(len(centers)))


def _ranked(geometry: Geometry, sites: Indices, rows: Indices, weights: Floats) -> Indices:
    totals = np.zeros(len(sites))
    for block in chunks(len(rows), IN_CACHE // len(sites)):
        totals += geometry.take(rows[block]).costs(sites) @ weights[block]
    return sites[np.argsort(totals, kind="stable")]
