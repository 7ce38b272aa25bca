"""The LP over sites in which each cluster has its own limits, and a site of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from skrobust._model import Problem, Scope, Sites, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._model.limits import SiteTerms
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape, check_square, price_bound
from skrobust._proofs.sites.gains import Rules, table_gains
from skrobust._runtime import chunks, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True, eq=False)
class Kinds:
    """The different pairs of limits in `ranges`, and which of them each cluster has."""

    demands: Floats
    ranges: Floats
    of_cluster: Indices

    @classmethod
    def of(cls, demands: Floats, lower: Floats, upper: Floats) -> "Kinds":
        ranges, of_cluster = np.unique(np.column_stack([lower, upper]), axis=0, return_inverse=True)
        return cls(demands, ranges, of_cluster.ravel())

    def gains(self, problem: Problem, costs: Floats, prices: Floats) -> Floats:
        """Return what a cluster of each kind gains at each place of `costs[place, row]`."""
        gains = np.empty((len(self.ranges), len(costs)))
        for kind in range(len(gains)):
            stop_if_cancelled()
            gains[kind] = table_gains(problem, costs, prices, self.rules(np.full(len(costs), kind)))
        return gains

    def rules(self, kinds: Indices) -> Rules:
        lower, upper = self.ranges[kinds].T.copy()
        terms = SiteTerms(np.zeros(len(kinds)), lower, upper, self.demands)
        return Rules(terms, np.zeros(len(kinds), dtype=bool), len(kinds))


@dataclass(frozen=True, eq=False)
class ClusterSitesProof(Proof):
    """A price for each row."""

    prices: Floats
    method = "lp"
    scope = Scope(Trait.SITES | Trait.LOADS, Trait.OUTLIER_BUDGET | Trait.FIXED_CENTERS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        check_shape(self.prices, problem.n_rows)
        if (kinds := cluster_kinds(problem)) is None:
            raise ValueError("The proof is for limits on each cluster.")
        check_square(len(kinds.of_cluster))
        gains = kind_gains(problem, kinds, self.prices)
        return matched_bound(problem, kinds, self.prices, gains)[0]


def cluster_kinds(problem: Problem) -> Kinds | None:
    loads = problem.limits
    return Kinds.of(loads.demands, *loads.load_ranges) if loads.per == "center" else None


def kind_gains(problem: Problem[Sites], kinds: Kinds, prices: Floats) -> Floats:
    sites = np.arange(problem.geometry.n_sites)

    def gains(block: slice) -> Floats:
        return kinds.gains(problem, problem.geometry.costs(sites[block]), prices)

    return np.hstack(thread_map(gains, chunks(len(sites), BLOCK // problem.n_rows)))


def matched_sites(fixed: Indices, gains: Floats) -> Indices:
    """Return different sites of the most total `gains[cluster, site]`, the first being `fixed`."""
    others = np.delete(np.arange(gains.shape[1]), fixed)
    chosen = linear_sum_assignment(gains[len(fixed) :, others], maximize=True)[1]
    return np.concatenate([fixed, others[chosen]])


def matched_bound(
    problem: Problem[Sites], kinds: Kinds, prices: Floats, gains: Floats
) -> tuple[float, Indices]:
    """Return the bound at these prices and `gains[kind, site]`, and the sites that give it."""
    sites = matched_sites(problem.fixed.centers, gains[kinds.of_cluster])
    chosen = gains[kinds.of_cluster, sites]
    # Every cluster may take the same rows, so the sums can be that many times the prices.
    size = np.abs(chosen).sum() + len(sites) * problem.weights @ np.abs(prices)
    value = price_bound(problem, prices, float(chosen.sum())) - 1e-3 * MARGIN * float(size)
    return problem.geometry.metric.lowered(value, problem.total_weight), sites
