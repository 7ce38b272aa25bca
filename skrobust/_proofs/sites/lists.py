"""The gains of sites, from a list for each of the rows that can add to its gain."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrobust._kernels.proofs import gains as kernels
from skrobust._model import Problem
from skrobust._model.geometry.sites import Pairs
from skrobust._proofs.sites.gains import Rules
from skrobust._typing import Floats, Indices


class Lists(NamedTuple):
    """The rows that some sites can take, site after site, with their weighted costs."""

    lengths: Indices
    rows: NDArray[np.intc]
    costs: Floats

    @classmethod
    def of(
        cls, problem: Problem, costs: Floats, floors: Floats, ceilings: Floats, n_needed: int = 0
    ) -> "Lists":
        """List the pairs of `costs[site, row]` that count at any prices within the two limits.

        `n_needed` is that of the sites' `Rules`.
        """
        lengths = np.empty(len(costs), dtype=np.intp)
        rows, listed = np.empty(costs.size, dtype=np.intc), np.empty(costs.size)
        costs = np.ascontiguousarray(costs)
        kernels.list_rows(costs, problem.weights, floors, ceilings, n_needed, lengths, rows, listed)
        end = lengths.sum()
        return cls(lengths, rows[:end].copy(), listed[:end].copy())

    @classmethod
    def of_pairs(cls, problem: Problem, pairs: Pairs) -> "Lists":
        """List these pairs, for all sites."""
        order = np.argsort(pairs.sites, kind="stable")
        lengths, rows = np.bincount(pairs.sites, None, problem.geometry.n_sites), pairs.rows[order]
        return cls(lengths, rows.astype(np.intc), pairs.costs[order] * problem.weights[rows])

    def of_sites(self, sites: Indices, limits: Floats) -> "Lists":
        """Return the lists of some sites, with the rows whose weighted cost is below its limit."""
        lengths, starts = self.lengths[sites], (np.cumsum(self.lengths) - self.lengths)[sites]
        owners = np.repeat(np.arange(len(sites)), lengths)
        entries = np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]
        is_kept = self.costs[entries] < limits[self.rows[entries]]
        entries, lengths = entries[is_kept], np.bincount(owners[is_kept], minlength=len(sites))
        return Lists(lengths, self.rows[entries], self.costs[entries])


class ListedGains:
    """The gains of some sites under their rules, which by default are all alike.

    Only pairs that can count at prices under the ceilings are kept, so a call takes about a
    nanosecond for each of those. Under a minimum load any pair can count unless prices have floors.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Iterable[Lists],
        ceilings: Floats,
        rules: Rules | None = None,
    ) -> None:
        self.lists = Lists._make(map(np.concatenate, zip(*blocks, strict=True)))
        lengths, rows, costs = self.lists
        self.n_sites, self.n_pairs, self.ceilings = len(lengths), len(rows), ceilings
        self.rules = rules or Rules.alike(problem, self.n_sites)
        self.limits_loads = self.rules.limits_loads
        self._arrays = np.concatenate([[0], np.cumsum(lengths)]), rows, costs
        self._weights, self._loads = problem.weights, self.rules.loads()

    def gains(
        self, prices: Floats, sites: Indices | None = None, cover: Floats | None = None
    ) -> Floats:
        """Return the gain of each site less its opening cost, and -inf if it is not in `sites`.

        The rows that those sites take are counted in `cover`.
        """
        gains = np.full(self.n_sites, -np.inf)
        sites = np.arange(self.n_sites) if sites is None else sites
        kernels.list_gains(*self._arrays, self._weights * prices, self._loads, sites, gains, cover)
        return gains - self.rules.terms.opening_costs
