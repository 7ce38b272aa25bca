"""Good labels under limits on the sum of the demands in each cluster.

Finding any labels is NP-hard, so centres for which none are found get a solution that costs `inf`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.solver import Assignment, Depth, assign_loads
from skrobust._assign.packing import pack
from skrobust._assign.sizes import assigned
from skrobust._model import Limits, Problem, Solution
from skrobust._typing import Centers, Indices


@dataclass(frozen=True)
class Tuning:
    # Numbers of clusters that are tried in turn, before bin packing is given up.
    n_packings: int = 6


TUNING = Tuning()
# Bin packing can take seconds, and depends only on the limits and the number of clusters.
_PACKINGS: WeakKeyDictionary[Limits, dict[int, Assignment]] = WeakKeyDictionary()


class Packing(NamedTuple):
    """Labels for `n_clusters` clusters within the limits, or whether it is proved that none are."""

    labels: Indices | None
    n_clusters: int = 0
    is_infeasible: bool = False


def assign(problem: Problem, centers: Centers, like: Solution | None = None) -> Solution:
    """Return a good solution in which all centres are used, but for those that it closes.

    Where all clusters have the same limits, it closes all that no row is nearest to, if the limits
    then hold. Otherwise it closes the least used, for as long as it finds no labels that bring all
    to the minimum.
    """
    if like is not None:
        return improved(problem, centers, like, "quick")
    limits, plain = problem.limits, problem.nearest(centers)
    if not problem.allows_order(centers):
        return replace(plain, objective=np.inf)
    labels = plain.labels[~plain.outliers]
    sizes = np.bincount(labels, minlength=len(centers))
    if problem.obeys(plain):
        is_tidy = sizes.all() or limits.per == "center"
        return plain if is_tidy else assign(problem, centers[sizes > 0])
    fewest, most = problem.center_range
    count, n_closed = min(len(centers), most), 1
    loads = np.bincount(labels, limits.demands[~plain.outliers], len(centers))
    order = np.argsort(-loads, kind="stable")
    packed = packing(limits, count)
    if packed.labels is None:
        return replace(plain, objective=np.inf)
    while count > packed.n_clusters and limits.load_range[0] > 0:
        found = improved(problem, centers[np.sort(order[:count])], depth="quick")
        if found.objective < np.inf:
            return improved(problem, found.centers, found)
        count, n_closed = max(count - n_closed, fewest, packed.n_clusters), 2 * n_closed
    centers = centers[np.sort(order[:count])]
    if (found := improved(problem, centers)).objective < np.inf:
        return found
    labels = np.where(packed.labels < packed.n_clusters, packed.labels, -1)
    return improved(problem, centers, problem.labelled(centers, labels))


def improved(
    problem: Problem, centers: Centers, known: Solution | None = None, depth: Depth = "normal"
) -> Solution:
    """Assign the rows to all the centres, no worse than with the labels of `known`."""
    labels = None if known is None else np.where(known.outliers, len(centers) + 1, known.labels)
    multipliers = None if known is None else known.multipliers
    instance = Instance.at(problem, centers)
    found = assign_loads(instance, multipliers=multipliers, labels=labels, depth=depth)
    if found.labels is None:
        return replace(problem.nearest(centers), objective=np.inf)
    costs = problem.geometry.costs_at(centers, found.labels)
    return assigned(problem, centers, found.labels, costs, found.multipliers)


def packing(limits: Limits, n_centers: int) -> Packing:
    """Return labels within the limits for at most so many clusters, whatever they cost."""
    demands, known = limits.demands, _PACKINGS.setdefault(limits, {})
    fewest, most = limits.center_range(len(demands))
    counts = np.arange(fewest, min(n_centers, most) + 1)
    lower, upper = limits.load_range
    # Without a minimum more clusters never hurt. With one, the mean load should be midway.
    middle = (lower + min(upper, lower + 4 * demands.max())) / 2
    counts = counts[-1:] if lower == 0 else counts
    counts = counts[np.argsort(np.abs(demands.sum() / counts - middle), kind="stable")]
    is_infeasible = len(counts) <= TUNING.n_packings
    for count in counts[: TUNING.n_packings].tolist():
        if count not in known:
            known[count] = pack(limits, count)
        if known[count].labels is not None:
            return Packing(known[count].labels, count)
        is_infeasible &= known[count].is_infeasible
    return Packing(None, is_infeasible=is_infeasible)


def arranged(problem: Problem, centers: Centers) -> Centers:
    """Return the centres in an order that suits the limits of each place in it.

    The fixed centres come first, and larger limits go to those with more demand nearby.
    """
    if (limits := problem.limits).per != "center":
        return centers
    centers, n_fixed = problem.fixed.first(centers)[0], len(problem.fixed)
    nearby = np.bincount(problem.geometry.nearest(centers)[0], limits.demands, len(centers))
    middles = np.add(*limits.load_ranges)
    entries, others = (
        n_fixed + np.argsort(key[n_fixed:], kind="stable") for key in (middles, nearby)
    )
    ordered = centers.copy()
    ordered[entries] = centers[others]
    return ordered
