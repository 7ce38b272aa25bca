"""Bring clusters of wide rows near to limits on their sizes, before any exact labels are sought.

Large clusters are cut in two and small ones merged, and then Hartigan's descent makes only the
moves that the limits allow. That moves centres to where the rows are dense, which alternating with
exact labels does only slowly and at a great cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import issparse

from skrobust._assign.sizes import filled
from skrobust._model import Means, Problem, Scope, Solution, Trait
from skrobust._model.sampling import rows_by_label
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._search.iterated import Settings
from skrobust._search.kmeans import breathing, solver
from skrobust._search.kmeans.hartigan import DenseRows, Partition
from skrobust._typing import Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # A cluster that misses a limit by less than this factor is left to the exact labels, which
    # move a few of its rows.
    leeway: float = 1.2


TUNING = Tuning()
SCOPE = Scope(Trait.SIZE_LIMITS, Trait.MEANS | Trait.SPHERE)


def suits(problem: Problem, start: Solution) -> bool:
    """Tell whether `evened` takes the problem, and the start needs it."""
    if not SCOPE.covers(problem.traits) or problem.obeys(start):
        return False
    is_wide = not (issparse(problem.geometry.X) or solver.is_narrow(problem))
    return is_wide and np.count_nonzero(start.loads) == problem.n_clusters


def evened(problem: Problem[Means], start: Solution, settings: Settings) -> tuple[Solution, bool]:
    """Return a solution within the limits, from one that ignores them.

    Also tell whether its exact labels changed so little that further steps would not pay.
    """
    rows, k = DenseRows(problem), problem.n_clusters
    partition = rows.of_labels(start.labels, start.costs, k)
    for _ in range(settings.max_iter):
        if out_of_time() or (labels := _recut(rows, partition)) is None:
            break
        partition = rows.of_labels(labels, partition.costs, k)
    tol, temperatures = breathing.round_tol(problem, settings), breathing.TUNING.temperatures
    rows.descend(partition, tol, 1)  # the temperatures go by the margins that a pass has seen
    n_iter = rows.descend(partition, tol, settings.max_iter, temperatures)
    centers = problem.geometry.rounded(rows.centers(partition))
    found = filled(problem, centers, replace(start, multipliers=np.zeros(k)))
    change, last = abs(found.objective - partition.objective), breathing.last(problem, settings)
    return replace(found, n_iter=n_iter), change <= last.tol * found.objective


def _recut(rows: DenseRows, partition: Partition) -> Indices | None:
    """Return labels after as many cuts as merges, or None if none of those helps."""
    problem, labels = rows.problem, partition.labels.astype(np.intp)
    (fewest, most), sizes = problem.cluster_sizes, np.bincount(labels)
    is_large, is_small = sizes > TUNING.leeway * most, TUNING.leeway * sizes < fewest
    scatters = np.bincount(labels, problem.weights * partition.costs)
    cuts = np.lexsort((-scatters, -sizes * is_large))
    cuts = cuts[sizes[cuts] >= 2 * max(fewest, 1)]
    cuts = cuts[: max(is_large.sum(), is_small.sum())]
    if len(cuts) == 0:
        return None
    heirs, rises = rows.cheapest_merges(partition)
    members, is_taken = rows_by_label(labels, len(sizes)), np.zeros(len(sizes), dtype=bool)
    waiting = cuts.tolist()[::-1]
    for closed in np.lexsort((rises, ~is_small)).tolist():
        while waiting and is_taken[waiting[-1]]:
            waiting.pop()
        if not waiting or not (is_large[waiting[-1]] or is_small[closed]):
            break
        three = [closed, heirs[closed], waiting[-1]]
        if rises[closed] < np.inf and len(set(three)) == 3 and not is_taken[three].any():
            stop_if_cancelled()
            own = members[waiting.pop()]
            n_parts = max(-(-len(own) // most), 2)
            labels[members[closed]] = heirs[closed]
            labels[own[_along(rows.X[own])[: len(own) * (n_parts // 2) // n_parts]]] = closed
            is_taken[three] = True
    return labels if is_taken.any() else None


def _along(points: Matrix) -> Indices:
    """Return the order of points along about the direction in which they spread most."""
    offsets = points - points.mean(axis=0, dtype=float)
    places = offsets @ offsets[0]
    for _ in range(3):
        places = offsets @ (np.sign(places) @ offsets)
    return np.argsort(places, kind="stable")
