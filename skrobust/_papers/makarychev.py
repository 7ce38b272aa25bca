"""k-means with βk centres, at a cost that is compared with the optimum for k.

Makarychev, Makarychev, Sviridenko and Ward, "A bi-criteria approximation algorithm for k-means".
Section numbers are the paper's. Its reduction to sites, of section 3, is `centroid_sets`. The
local search of section 5 is Algorithm 1 of Wang et al. with βk centres, so `wang` runs it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skrobust._assign import assign
from skrobust._model.sampling import draw
from skrobust._papers.method import Instance, Method, Outcome, checked_factor
from skrobust._papers.subroutines.fractional import nearest_mass, radii, solve_lp
from skrobust._runtime import stop_if_cancelled
from skrobust._search import selection
from skrobust._search.iterated import Settings
from skrobust._search.starts import completed
from skrobust._typing import Floats, Indices

# An opening below this is a rounding error.
NO_MASS = 1e-9


@dataclass(frozen=True)
class Tuning:
    # Rows of the LP. The time that HiGHS takes grows much faster than their number.
    max_lp_rows: int = 2000


TUNING = Tuning()


# Section 4: rounding the LP

# Picks one site from each group, given the sites' costs, the rows' weights and the groups.
Rounding = Callable[[Floats, Floats, Floats, np.random.Generator], Indices]


@dataclass(frozen=True)
class LPRounding(Method):
    """Solve the LP (3) to (7) for k centres, and round it to βk (Theorem 8)."""

    rounding: Rounding

    def fits(self, n_rows: int, n_sites: int, n_centers: int) -> bool:
        return n_rows <= TUNING.max_lp_rows and super().fits(n_rows, n_sites, n_centers)

    def run(self, instance: Instance, rng: np.random.Generator) -> Outcome:
        problem, k = instance.problem, instance.k
        for_k = replace(problem, n_clusters=min(k, problem.geometry.n_sites))
        opened, prices = solve_lp(for_k, selection.solve(for_k, Settings(), rng))
        support = np.flatnonzero(opened)
        costs = problem.geometry.costs(support)
        groups = form_groups(costs, opened[support], problem.n_clusters)
        # Several groups can pick one site, as they all do if the LP's solution is whole.
        picked = support[self.rounding(costs, problem.weights, groups, rng)]
        found = assign(problem, completed(problem, picked, rng))
        # The theorem is about the mean of all draws, so the prices must prove it for this one.
        factor = checked_factor(for_k, prices, found.objective, alpha(problem.n_clusters / k))
        return Outcome(found, instance.loss * factor, is_checked=True)


def alpha(beta: float) -> float:
    """Return the most that the rounding is expected to cost, over the value of the LP (14)."""
    if beta <= 1:
        return np.inf
    gamma, outer = np.linspace(0, 1, 1001)[1:], beta / (beta - 1)
    far = np.exp(gamma - beta) * (1 - gamma)
    hops = 3 * (outer + np.maximum(outer, 2 * beta / (beta - gamma)))
    return float(np.max(1 - np.exp(-beta) + far * hops + beta * (np.exp(-beta) - far) / gamma))


def form_groups(costs: Floats, opened: Floats, n_groups: int) -> Floats:
    """Partition the openings into groups of mass 1/β, and return each site's share of each.

    The first groups are disjoint balls, taken around the rows in order of their LP cost. So any
    other row's ball meets that of a row that costs no more, its witness. A site that the
    paper splits into copies is here shared between groups.
    """
    mass = opened.sum() / n_groups
    balls = nearest_mass(costs, opened, mass).T
    balls[balls < NO_MASS] = 0.0
    witnesses, is_taken = [], np.zeros(len(opened), dtype=bool)
    for row in np.argsort(radii(costs, opened), kind="stable"):
        if not balls[row, is_taken].any():
            witnesses.append(row)
            is_taken |= balls[row] > 0
    # What the balls leave is laid end to end, and cut into equal lengths.
    ends = np.cumsum(opened - balls[witnesses].sum(axis=0))
    cuts = mass * np.arange(n_groups - len(witnesses))[:, None]
    others = np.diff(np.clip(ends - cuts, 0.0, mass), axis=1, prepend=0.0)
    groups = np.concatenate([balls[witnesses], np.where(others < NO_MASS, 0.0, others)])
    return groups / groups.sum(axis=1, keepdims=True)


def draw_from_groups(
    costs: Floats, weights: Floats, groups: Floats, rng: np.random.Generator
) -> Indices:
    """Draw one site from each group, independently. Equation (14) bounds the expected cost."""
    return np.concatenate([draw(shares, 1, rng) for shares in groups])


# Section 1.1: pipage rounding, which the paper names and does not describe


def pipage(costs: Floats, weights: Floats, groups: Floats, rng: np.random.Generator) -> Indices:
    """Pick one site from each group, at no more than the expected cost of `draw_from_groups`.

    The expected cost is linear in the shares of one group. So moving share between two of its
    sites, in the better direction, ends with all of it on the site of least expected cost.
    """
    order = np.argsort(costs, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0)
    rises = np.diff(np.take_along_axis(costs, order, axis=0), axis=0, prepend=0.0)

    def log_misses(shares: Floats) -> Floats:
        """Return the log of the chance that the group picks no site before each rank of a row."""
        return np.log(np.maximum(np.cumsum(shares[order[::-1]], axis=0)[::-1], 1e-40))

    chosen, is_open = groups.argmax(axis=1), np.count_nonzero(groups, axis=1) > 1
    total = np.zeros_like(costs)
    first_ranks = ranks[chosen[~is_open]].min(axis=0, initial=len(costs))
    is_unserved = np.arange(len(costs))[:, None] <= first_ranks
    for shares in groups[is_open]:
        stop_if_cancelled()
        total += log_misses(shares)
    for group in np.flatnonzero(is_open):
        stop_if_cancelled()
        sites = np.flatnonzero(groups[group])
        total -= log_misses(groups[group])
        # A row pays each rise in cost up to the group's site, unless another serves it before.
        paid = np.cumsum(rises * np.exp(total) * is_unserved, axis=0)
        chosen[group] = sites[np.argmin(np.take_along_axis(paid, ranks[sites], axis=0) @ weights)]
        is_unserved &= np.arange(len(costs))[:, None] <= ranks[chosen[group]]
    return chosen
