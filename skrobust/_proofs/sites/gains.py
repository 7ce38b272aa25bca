"""The pricing problem over sites: what each gains at given prices, and which gain the most."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skrobust._kernels.proofs import gains as kernels
from skrobust._model import Problem
from skrobust._model.limits import SiteTerms
from skrobust._typing import Floats, Indices, Mask


@dataclass(frozen=True)
class Choice:
    """The clusters that gain the most.

    `gain` is their total gain, `sites` are their centres, and `cover` counts for each row how many
    of them hold it.
    """

    gain: float
    sites: Indices
    cover: Floats


@dataclass(frozen=True, eq=False)
class Rules:
    """Which of some sites may open together, and what each may serve.

    A fixed site is always open, so its opening cost is part of `paid` and not of `terms`. It may
    stay empty, and `n_free` other sites may open.
    """

    terms: SiteTerms
    is_fixed: Mask
    n_free: int
    paid: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> "Rules":
        """Return the rules for all sites of a problem."""
        terms = problem.site_terms()
        is_fixed = np.zeros(len(terms.opening_costs), dtype=bool)
        is_fixed[problem.fixed.centers] = True
        paid = float(terms.opening_costs[is_fixed].sum())
        terms = terms._replace(opening_costs=np.where(is_fixed, 0.0, terms.opening_costs))
        return cls(terms, is_fixed, problem.n_clusters - len(problem.fixed), paid)

    @classmethod
    def alike(cls, problem: Problem, n_sites: int) -> "Rules":
        """Return the rules for any sites of a problem that limits only the sizes of clusters."""
        terms = SiteTerms.of_sizes(n_sites, problem.n_rows, *problem.cluster_sizes)
        return cls(terms, np.zeros(n_sites, dtype=bool), problem.n_clusters)

    def of_sites(self, sites: Indices) -> "Rules":
        return replace(self, terms=self.terms.of_sites(sites), is_fixed=self.is_fixed[sites])

    def of_rows(self, rows: Indices) -> "Rules":
        return replace(self, terms=self.terms._replace(demands=self.terms.demands[rows]))

    @property
    def limits_loads(self) -> bool:
        return bool(self.terms.min_loads.any() or self.terms.max_loads.min() < np.inf)

    @property
    def n_needed(self) -> int:
        """How many of its best rows a site may need to reach its minimum load."""
        least, demands = self.terms.min_loads.max(), self.terms.demands
        if least > 0 and np.any(demands != 1):
            return len(demands)  # a worse row may be of more use, if its demand is larger
        return int(min(np.ceil(least), len(demands)))

    def loads(self) -> kernels.Loads:
        return kernels.Loads(self.terms.min_loads, self.terms.max_loads, self.terms.demands)

    def best(self, gains: Floats) -> tuple[Indices, float]:
        """Return the sites that gain the most together, of which each gains, and their total."""
        if self.is_fixed.any():
            others = best_sites(np.where(self.is_fixed, 0.0, gains), self.n_free)
            sites = np.append(np.flatnonzero(self.is_fixed & (gains > 0)), others)
        else:
            sites = best_sites(gains, self.n_free)
        return sites, float(gains[sites].sum()) - self.paid


def table_gains(
    problem: Problem, costs: Floats, prices: Floats, rules: Rules | None = None
) -> Floats:
    """Return the gain of each site of `costs[site, row]`, less its opening cost. It may be < 0."""
    rules, gains = rules or Rules.alike(problem, len(costs)), np.empty(len(costs))
    kernels.table_gains(np.ascontiguousarray(costs), problem.weights, prices, rules.loads(), gains)
    return gains - rules.terms.opening_costs


def best_sites(gains: Floats, count: int) -> Indices:
    """Return the sites with the `count` largest gains, but none that gains nothing."""
    first = max(len(gains) - count, 0)
    sites = np.argpartition(gains, min(first, len(gains) - 1))[first:]
    return sites[gains[sites] > 0]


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

    def of_sites(self, sites: Indices, limits: Floats) -> "Lists":
        """Return the lists of some sites, with the rows whose weighted cost is below its limit."""
        lengths, starts = self.lengths[sites], (np.cumsum(self.lengths) - self.lengths)[sites]
        owners = np.repeat(np.arange(len(sites)), lengths)
        entries = np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]
        is_kept = self.costs[entries] < limits[self.rows[entries]]
        entries, lengths = entries[is_kept], np.bincount(owners[is_kept], minlength=len(sites))
        return Lists(lengths, self.rows[entries], self.costs[entries])


class TableOracle:
    """Choose the best sites of a table under their rules, which by default are all alike.

    Only pairs that can count at prices under the ceilings are kept, so a call takes about a
    nanosecond for each of those. `Volume` keeps prices there. Set the ceilings a little above the
    prices, and make a new oracle when prices have reached them. Under a minimum load any pair can
    count unless prices also have floors, which `Volume.run` must then be given.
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

    @classmethod
    def of(
        cls,
        problem: Problem,
        costs: Floats,
        ceilings: Floats | float = np.inf,
        floors: Floats | float = -np.inf,
    ) -> "TableOracle":
        """Return the oracle of `costs[site, row]`. With no ceilings, it keeps every pair."""
        floors, ceilings = (np.full(problem.n_rows, limits) for limits in (floors, ceilings))
        rules = Rules.alike(problem, len(costs))
        lists = Lists.of(problem, costs, floors, ceilings, rules.n_needed)
        return cls(problem, [lists], ceilings, rules)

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

    def choose(self, prices: Floats) -> Choice:
        """Return the clusters that gain the most."""
        (sites, gain), cover = self._best(self.gains(prices)), np.zeros(len(prices))
        self.gains(prices, sites, cover)
        return Choice(gain, sites, cover)

    def _best(self, gains: Floats) -> tuple[Indices, float]:
        return self.rules.best(gains)
