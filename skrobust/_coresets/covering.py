"""The few rows that decide whether some sites can cover all, and the sites that matter for them.

Rows join as they are found uncovered, as in Contardo, Iori and Kramer, "A scalable exact algorithm
for the vertex p-center problem". So no step needs all pairs of a large problem.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from skrobust._coresets.sizing import Size
from skrobust._kernels.coresets.dominance import are_maximal
from skrobust._model import Problem, Sites
from skrobust._model.geometry import sites as site_geometry
from skrobust._model.geometry.distances import narrow_indices
from skrobust._typing import Indices, Mask


@dataclass(frozen=True)
class Tuning:
    # Sites that are drawn, if there are more and their costs must be computed.
    pool: Size = Size(2**14, 50)  # noqa: RUF009
    # Rows that join at once, besides as many as the budget can drop.
    n_new: Size = Size(16, 3)  # noqa: RUF009


TUNING = Tuning()


class Core:
    """Some rows, a pool of sites, and the pairs of those that cost less than `limit`.

    `limit` may be lowered at any time. `costs[position in rows, site]` stores each such pair.
    """

    def __init__(self, problem: Problem[Sites], limit: float, rng: np.random.Generator) -> None:
        self.problem, self.limit, geometry = problem, limit, problem.geometry
        self.rows, self.sites = np.arange(0), np.arange(geometry.n_sites)
        if not geometry.metric.is_precomputed:
            self.sites = np.sort(rng.permutation(self.sites)[: TUNING.pool(problem.n_clusters)])
        self.costs = csr_array((0, geometry.n_sites))
        self.fixed_costs = np.full(problem.n_rows, np.inf)
        if len(problem.fixed) > 0:
            self.fixed_costs = geometry.nearest(problem.fixed.centers)[1]

    @property
    def has_all_sites(self) -> bool:
        return len(self.sites) == self.problem.geometry.n_sites

    def grow(self, rows: Indices) -> int:
        """Add the first few of these rows that are new, and return how many, or 0 if it is full."""
        problem = self.problem
        count = TUNING.n_new(problem.n_clusters) + int(problem.budget_share * problem.n_rows)
        rows = rows[~np.isin(rows, self.rows)][:count]
        if len(rows) == 0 or self.costs.nnz > site_geometry.MAX_TABLE // 4:
            return 0
        if not self.has_all_sites:
            self.add_sites(problem.geometry.at(rows))
        self.rows = np.append(self.rows, rows)
        self.costs = vstack([self.costs, self._listed(rows, self.sites)], format="csr")
        return len(rows)

    def keep(self, is_kept: Mask) -> None:
        """Let go of the other rows."""
        self.rows, self.costs = self.rows[is_kept], self.costs[is_kept]

    def add_sites(self, sites: Indices) -> None:
        sites = np.setdiff1d(sites, self.sites)
        if len(sites) > 0 and len(self.rows) > 0:
            self.costs = self.costs + self._listed(self.rows, sites)
        self.sites = np.union1d(self.sites, sites)

    def _listed(self, rows: Indices, sites: Indices) -> csr_array:
        geometry = self.problem.geometry
        pairs = geometry.take(rows).keep_sites(sites).pairs(self.limit)
        # A sum of sparse matrices would lose the pairs that cost exactly 0.
        costs = np.maximum(pairs.costs, np.finfo(np.float64).tiny)
        shape = len(rows), geometry.n_sites
        return narrow_indices(csr_array((costs, (pairs.rows, sites[pairs.sites])), shape))

    def within(self, radius: float) -> tuple[Indices, csr_array]:
        """Return the positions of the rows that no fixed centre covers, and their sites that do."""
        costs, needed = self.costs, np.flatnonzero(self.fixed_costs[self.rows] >= radius)
        covers = csr_array(
            (costs.data < radius, costs.indices, costs.indptr), costs.shape, copy=True
        )
        covers.eliminate_zeros()
        return needed, narrow_indices(covers if len(needed) == len(self.rows) else covers[needed])


def maximal_sites(covers: csr_array) -> tuple[Indices, csr_array]:
    """Return the sites of `covers[row, site]` whose rows no other has too, and their pairs."""
    by_site = narrow_indices(covers.T.tocsr())
    sites = np.flatnonzero(are_maximal(by_site.indptr, by_site.indices, covers.shape[0]))
    return sites, by_site[sites].astype(np.float64)
