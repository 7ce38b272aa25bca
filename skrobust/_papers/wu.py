"""Lower-bounded k-median by reduction to capacitated facility location.

Wu, Shi, Guo, Zhang, Huang and Wang, "An approximation algorithm for lower-bounded k-median with
constant factor". Section and lemma numbers are the paper's, and B is the minimum size.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.exceptions import ConvergenceWarning

from skrobust._assign import assign
from skrobust._model import Problem, Sites, Solution
from skrobust._papers.options import Options
from skrobust._papers.subroutines.facilities import locate_facilities, opening_bound
from skrobust._runtime import interruptibly, warn
from skrobust._search.iterated import Settings
from skrobust._search.starts import Start
from skrobust._typing import Floats, Indices, Mask

# The factor that the paper assumes of its solver for k-facility location.
FACILITY_FACTOR = 3.25


@dataclass(frozen=True)
class Tuning:
    # Pairs of a row and a site. Their table is held twice, which takes 256 MB.
    max_pairs: int = 2**24


TUNING = Tuning()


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


def solve(
    problem: Problem[Sites],
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
    *,
    options: ReductionOptions,
) -> Solution:
    """Return the solution of Theorem 1, or that of Theorem 2, whose clusters may be too small."""
    _check(problem, options)
    unweighted = replace(problem, weights=np.ones(problem.n_rows))
    sites = alpha_covered(unweighted, options.alpha)
    if options.bicriteria:
        return problem.solution(sites, *problem.geometry.nearest(sites))
    if len(sites) > 1:
        instance = consolidate(unweighted, sites, options.alpha)
        moved = way_back(instance, *solve_capacitated(instance))
        sites = sites[moved.sum(axis=0) > 0]
    # The cheapest assignment to these sites costs no more than that of Theorem 3.
    found = assign(unweighted, sites)
    return problem.solution(found.centers, found.labels, found.costs)


def _check(problem: Problem[Sites], options: ReductionOptions) -> None:
    """Refuse what the paper does not have, what is too large, and options that can do nothing."""
    n_rows, n_sites, max_pairs = problem.n_rows, problem.geometry.n_sites, TUNING.max_pairs
    refused = {
        "max_cluster_size": problem.cluster_sizes[1] < n_rows,
        "unequal sample_weight": problem.weights.min() < problem.weights.max(),
        f"{n_rows} rows × {n_sites} sites, which is above its limit of {max_pairs} pairs": (
            n_rows * n_sites > max_pairs
        ),
    }
    for what, is_refused in refused.items():
        if is_refused:
            raise ValueError(f"algorithm='reduction' cannot take {what}. Use algorithm='auto'.")
    if _min_size(problem) == 1:
        for key, default in vars(ReductionOptions()).items():
            expected = "left out with min_cluster_size=1, which every cluster meets"
            options.require(getattr(options, key) == default, key, expected)


def _min_size(problem: Problem) -> int:
    return max(problem.cluster_sizes[0], 1)


# Section 2: a bi-criteria solution


def opening_costs(table: Floats, min_size: int, alpha: float) -> Floats:
    """Return each site's cost in k-facility location, from the B rows nearest to it (Lemma 1)."""
    nearest = np.partition(table, min_size - 1, axis=1)[:, :min_size]
    return 2 * alpha / (1 - alpha) * nearest.sum(axis=1)


def alpha_covered(problem: Problem[Sites], alpha: float) -> Indices:
    """Return sites of which each is the nearest for at least αB rows (Theorem 2).

    No site of a local optimum of k-facility location can close for free, as Lemma 2 requires.
    """
    opening = opening_costs(problem.geometry.table(), _min_size(problem), alpha)
    sites, cost = locate_facilities(problem, opening)
    if opening_bound(problem, opening, sites, cost / FACILITY_FACTOR) * FACILITY_FACTOR < cost:
        warn(
            f"The facility location step was not proven within {FACILITY_FACTOR} times its "
            "optimum, so the factor of algorithm='reduction' may not hold for this fit.",
            ConvergenceWarning,
        )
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


def consolidate(problem: Problem[Sites], sites: Indices, alpha: float) -> Consolidated:
    """Move each row onto the nearest of the sites (Phase I), and drop all other sites (II)."""
    sizes = np.bincount(problem.geometry.nearest(sites)[0], minlength=len(sites))
    distances = problem.geometry.between(sites)
    distances = (distances + distances.T) / 2
    np.fill_diagonal(distances, 0.0)
    return Consolidated(distances, sizes, _min_size(problem), alpha)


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
