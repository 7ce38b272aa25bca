"""Lower-bounded k-median by reduction to capacitated facility location.

Wu, Shi, Guo, Zhang, Huang and Wang, "An approximation algorithm for lower-bounded k-median with
constant factor". Lemma numbers are the paper's, and B is the minimum size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from skrobust._model import Problem, Sites, Solution
from skrobust._papers.facilities import locate_facilities, opening_bound
from skrobust._runtime import interruptibly
from skrobust._typing import Floats, Indices, Mask

ALPHA = 2 / 3
# The factor that the paper assumes of its solver for k-facility location.
FACILITY_FACTOR = 3.25
# The most pairs of a row and a site.
MAX_PAIRS = 2**24


@dataclass(frozen=True)
class Consolidated:
    """Phases I to III: `sizes[i]` rows stand on facility i, and no other facility is left."""

    distances: Floats
    sizes: Indices
    min_size: int

    @property
    def nearest(self) -> Indices:
        """Each facility's nearest other. Of equal ones the first, so cycles have two members."""
        return np.where(np.eye(len(self.sizes)), np.inf, self.distances).argmin(axis=1)

    @property
    def penalties(self) -> Floats:
        """What closing each facility costs in Phase III."""
        gaps = self.distances[np.arange(len(self.sizes)), self.nearest]
        return (2 * ALPHA - 1) / ALPHA * gaps * self.sizes


def reduce_and_solve(problem: Problem[Sites]) -> tuple[Solution, bool]:
    """Return the paper's solution, and whether k-facility location was proven within 3.25."""
    opening = opening_costs(problem.geometry.table(), _min_size(problem))
    sites, cost = locate_facilities(problem, opening)
    is_proven = opening_bound(problem, opening, sites, cost / FACILITY_FACTOR) * FACILITY_FACTOR
    return problem.evaluate(_feasible_sites(problem, sites)), bool(is_proven >= cost)


def _min_size(problem: Problem) -> int:
    return max(problem.cluster_sizes[0], 1)


def opening_costs(table: Floats, min_size: int) -> Floats:
    """Return each site's cost in k-facility location, from the B rows nearest to it (Lemma 1)."""
    nearest = np.partition(table, min_size - 1, axis=1)[:, :min_size]
    return 2 * ALPHA / (1 - ALPHA) * nearest.sum(axis=1)


def consolidate(problem: Problem[Sites], sites: Indices) -> Consolidated:
    """Move each row onto the nearest of the sites."""
    sizes = np.bincount(problem.geometry.nearest(sites)[0], minlength=len(sites))
    distances = problem.geometry.between(sites)
    distances = (distances + distances.T) / 2
    np.fill_diagonal(distances, 0.0)
    return Consolidated(distances, sizes, _min_size(problem))


def _feasible_sites(problem: Problem[Sites], sites: Indices) -> Indices:
    """Return those sites of an α-covered solution that stay open."""
    if len(sites) == 1:
        return sites
    instance = consolidate(problem, sites)
    moved = way_back(instance, *solve_capacitated(instance))
    return sites[moved.sum(axis=0) > 0]


def solve_capacitated(instance: Consolidated) -> tuple[Mask, Indices]:
    """Solve Phase IV exactly. Return the closed facilities, and the rows sent from i to j.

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

    # The variables are one for each facility's closing, then the flows to each short facility.
    costs = np.concatenate([instance.penalties, instance.distances[:, short].ravel()])
    each, each_short = sparse.identity(n_sites, format="csr"), sparse.identity(len(short))
    supplied = [-sparse.diags(sizes - spare, dtype=float), sparse.kron(each, [[1] * len(short)])]
    received = [each[short].multiply(demands[:, None]), sparse.kron([[1] * n_sites], each_short)]
    result = interruptibly(
        milp,
        costs / (instance.penalties[short].max() or 1.0),
        constraints=[
            LinearConstraint(sparse.hstack(supplied), ub=spare),
            LinearConstraint(sparse.hstack(received), demands, demands),
        ],
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, np.concatenate([np.ones(n_sites), np.tile(demands, n_sites)])),
        options={"mip_rel_gap": 0.0},
    )
    if not result.success:
        raise RuntimeError(f"HiGHS did not solve the capacitated instance: {result.message}")
    values = np.rint(result.x).astype(np.intp)
    sent[:, short] = values[n_sites:].reshape(n_sites, len(short))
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
