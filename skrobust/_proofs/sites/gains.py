"""What each site gains at given prices, and what the best sites gain together."""

from dataclasses import dataclass, replace

import numpy as np

from skrobust._kernels.proofs import gains as kernels
from skrobust._model import Problem
from skrobust._model.limits import SiteTerms
from skrobust._typing import Floats, Indices, Mask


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
