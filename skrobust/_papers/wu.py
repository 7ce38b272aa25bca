"""Lower-bounded k-median by reduction to capacitated facility location.

Wu, Shi, Guo, Zhang, Huang and Wang, "An approximation algorithm for lower-bounded k-median with
constant factor". Section and lemma numbers are the paper's, and B is the minimum size.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from skrobust._assign import assign
from skrobust._model import Limits, Problem, Sites
from skrobust._papers.jain import OpeningCosts
from skrobust._papers.method import Instance, Method, Outcome, checked_factor
from skrobust._papers.options import Options
from skrobust._papers.subroutines.fractional import nearest_mass
from skrobust._runtime import IN_CACHE, chunks, interruptibly, thread_map
from skrobust._search.kmedoids import fasterpam
from skrobust._search.starts import completed
from skrobust._typing import Floats, Indices, Mask

# The factor that the paper assumes of its solver for k-facility location.
FACILITY_FACTOR = 3.25


@dataclass(frozen=True)
class ReductionOptions(Options):
    """The options of the reduction.

    Attributes
    ----------
    alpha : the share of B that every cluster has after section 2. Section 3.5 takes 2/3.
    bicriteria : whether to stop there, with the solution of Theorem 2.
    """

    alpha: float = 2 / 3
    bicriteria: bool = False

    def __post_init__(self) -> None:
        self.require(isinstance(self.bicriteria, bool | np.bool_), "bicriteria", "True or False")
        # Phase III needs positive penalties, and Lemma 7 needs two clusters to hold more than B.
        self.require_between("alpha", 0 if self.bicriteria else 0.5, 1)


@dataclass(frozen=True)
class LowerBounded(Method):
    """The solution of Theorem 1, or that of Theorem 2, whose clusters may be too small.

    The method sees a row of weight `unit` as one client, and so a cell of rows as several.
    """

    options: ReductionOptions
    min_size: int
    unit: float

    @classmethod
    def of(cls, problem: Problem, options: ReductionOptions) -> "LowerBounded":
        return cls(options, max(problem.cluster_sizes[0], 1), float(problem.weights.min()))

    def posed(self, problem: Problem) -> Problem:
        """Give every row the least weight, since the paper's clients all count alike."""
        if problem.cluster_sizes[1] < problem.n_rows:
            raise ValueError(
                "algorithm='reduction' cannot take max_cluster_size. Use algorithm='auto'."
            )
        if self.min_size == 1:
            for key, default in vars(ReductionOptions()).items():
                expected = "left out with min_cluster_size=1, which every cluster meets"
                self.options.require(getattr(self.options, key) == default, key, expected)
        return Problem.of(problem.geometry, problem.most_clusters, self.unit)

    def run(self, instance: Instance, rng: np.random.Generator) -> Outcome:
        alpha, size = self.options.alpha, self.min_size
        problem = replace(instance.problem, weights=np.rint(instance.problem.weights / self.unit))
        sites, factor = alpha_covered(problem, size, alpha, rng)
        factor *= (1 + alpha) / (1 - alpha)
        cost, relaxed = assign(problem, sites).objective, None
        if self.options.bicriteria:
            relaxed = partial(Problem.with_sizes, min_size=math.ceil(alpha * size))
        else:
            # Theorems 3 to 6, with an exact solution of Phase IV.
            factor += 4 * (1 + factor) * (3 * alpha - 1) / (2 * alpha - 1)
        if len(sites) > 1 and not self.options.bicriteria:
            consolidated = consolidate(problem, sites, size, alpha)
            moved = way_back(consolidated, *solve_capacitated(consolidated))
            # By Theorem 3 the rows go on from their sites, and cost at most both distances.
            cost += float((moved * consolidated.distances).sum())
            sites = sites[moved.sum(axis=0) > 0]
        found = replace(assign(problem, sites), objective=cost * self.unit)
        return Outcome(found, instance.loss * factor, relaxed=relaxed)


# Section 2: a bi-criteria solution. A row's weight is its number of clients.


def opening_costs(table: Floats, counts: Floats, min_size: int, alpha: float) -> Floats:
    """Return each site's cost in k-facility location, from its B nearest clients (Lemma 1)."""

    def totals(block: slice) -> Floats:
        costs = table[block].T
        return (nearest_mass(costs, counts, min_size) * costs).sum(axis=0)

    blocks = chunks(len(table), IN_CACHE // len(counts))
    return 2 * alpha / (1 - alpha) * np.concatenate(thread_map(totals, blocks))


def alpha_covered(
    problem: Problem[Sites], min_size: int, alpha: float, rng: np.random.Generator
) -> tuple[Indices, float]:
    """Return sites of which each is the nearest for at least αB clients (Theorem 2).

    Also return a factor: the clients cost at most so many times the optimum of k-facility location.
    """
    geometry, least = problem.geometry, alpha * min_size
    opening = np.zeros(geometry.sites.max() + 1)
    opening[geometry.sites] = opening_costs(geometry.table(), problem.weights, min_size, alpha)
    terms = Limits(problem.penalties, None, "site", sample_demand=problem.weights)
    facilities = replace(problem, limits=replace(terms, opening_costs=opening))
    located = OpeningCosts(facilities).open_exactly_k()
    sites = covered(problem, located.sites, least)
    # The later phases ask only that sites be covered and their clients cheap. The opening costs
    # keep more of them closed than that needs, so these are all k, less those that are not covered.
    more = fasterpam.descended(problem, completed(problem, sites, rng)).centers
    solutions = (assign(problem, each) for each in (sites, covered(problem, more, least)))
    found = min(solutions, key=lambda solution: solution.objective)
    prices = located.duals.prices
    return found.centers, checked_factor(facilities, prices, found.objective, FACILITY_FACTOR)


def covered(problem: Problem[Sites], sites: Indices, least: float) -> Indices:
    """Close the site of fewest clients, while they are fewer than `least`.

    For αB, each such step saves the site's opening cost and adds no more than that (Lemma 2).
    """
    while len(sites) > 1 and (loads := assign(problem, sites).loads).min() < least:
        sites = np.delete(sites, loads.argmin())
    return sites


# Sections 3.1 to 3.3: Phases I to III


@dataclass(frozen=True)
class Consolidated:
    """The instance of Phase III: `sizes[i]` rows stand on facility i, and no other one is left."""

    distances: Floats
    sizes: Indices
    min_size: int
    alpha: float

    @property
    def nearest(self) -> Indices:
        """Each facility's nearest other. Of equal ones the first, so cycles have two members."""
        return np.where(np.eye(len(self.sizes)), np.inf, self.distances).argmin(axis=1)

    @property
    def penalties(self) -> Floats:
        """What closing each facility costs (Phase III)."""
        gaps = self.distances[np.arange(len(self.sizes)), self.nearest]
        return (2 * self.alpha - 1) / self.alpha * gaps * self.sizes


def consolidate(
    problem: Problem[Sites], sites: Indices, min_size: int, alpha: float
) -> Consolidated:
    """Move each row onto the nearest of the sites (Phase I), and drop all other sites (II)."""
    sizes = assign(problem, sites).loads.astype(np.intp)
    distances = problem.geometry.between(sites)
    distances = (distances + distances.T) / 2
    np.fill_diagonal(distances, 0.0)
    return Consolidated(distances, sizes, min_size, alpha)


# Section 3.4: Phase IV


def solve_capacitated(instance: Consolidated) -> tuple[Mask, Indices]:
    """Solve the instance of Lemma 6. Return the closed facilities, and the rows sent from i to j.

    A facility demands the rows that it lacks and supplies for free those that it can spare. For
    its penalty it closes, and supplies B more. It then meets its own demand first, which in a
    metric loses nothing.
    """
    sizes, n_sites = instance.sizes, len(instance.sizes)
    short = np.flatnonzero(sizes < instance.min_size)
    sent = np.zeros((n_sites, n_sites), dtype=np.intp)
    if len(short) == 0:
        return np.zeros(n_sites, dtype=bool), sent
    demands, spare = instance.min_size - sizes[short], np.maximum(sizes - instance.min_size, 0)

    # A facility would rather close than fetch one row from further than its penalty. So no optimum
    # uses the other pairs, and leaving them out keeps the program small.
    sources, targets = np.nonzero(instance.distances[:, short] <= instance.penalties[short])
    # The variables are one for each facility's closing, and then the flow of each pair.
    costs = np.concatenate([instance.penalties, instance.distances[sources, short[targets]]])
    each = sparse.identity(n_sites, format="csr")
    supplied = [-sparse.diags(sizes - spare, dtype=float), each[sources].T]
    received = [each[short].multiply(demands[:, None]), each[short[targets]].T.tocsr()[short]]
    result = interruptibly(
        milp,
        costs / (instance.penalties[short].max() or 1.0),
        constraints=[
            LinearConstraint(sparse.hstack(supplied), ub=spare),
            LinearConstraint(sparse.hstack(received), demands, demands),
        ],
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, np.concatenate([np.ones(n_sites), demands[targets]])),
        options={"mip_rel_gap": 0.0},
    )
    if not result.success:
        raise RuntimeError(f"HiGHS did not solve the capacitated instance: {result.message}")
    values = np.rint(result.x).astype(np.intp)
    sent[sources, short[targets]] = values[n_sites:]
    return values[:n_sites] > 0, sent


def way_back(instance: Consolidated, is_closed: Mask, sent: Indices) -> Indices:
    """Return how many rows of facility i end at facility j, where each gets none or B (Lemma 7).

    Rows left on a closed facility pass to its nearest, leaves first, until they meet an open one
    or are enough to open their own.
    """
    nearest, is_open = instance.nearest, ~is_closed
    moved = sent + np.diag(instance.sizes - sent.sum(axis=1))

    def pass_on(source: int, target: int) -> None:
        if moved[:, source].sum() >= instance.min_size:
            is_open[source] = True
        else:
            moved[:, target] += moved[:, source]
            moved[:, source] = 0

    waiting = np.bincount(nearest[is_closed], minlength=len(nearest))
    ready = np.flatnonzero(is_closed & (waiting == 0)).tolist()
    for source in ready:
        target = nearest[source]
        pass_on(source, target)
        waiting[target] -= 1
        if is_closed[target] and waiting[target] == 0:
            ready.append(target)

    # What still waits is pairs of closed facilities that are each other's nearest.
    stranded = []
    is_first = is_closed & (waiting > 0) & (np.arange(len(nearest)) < nearest)
    for first in np.flatnonzero(is_first).tolist():
        second = nearest[first]
        pass_on(first, second)
        if is_open[first] or moved[:, second].sum() >= instance.min_size:
            pass_on(second, first)
        else:
            stranded.append(second)
    for source in stranded:
        # No facility is open only if a distance that is no metric left clusters below αB.
        targets = np.flatnonzero(is_open) if is_open.any() else np.array(stranded[-1:])
        target = targets[instance.distances[source, targets].argmin()]
        if target != source:
            pass_on(source, target)
    return moved
