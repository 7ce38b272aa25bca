"""The generalised assignment: whole rows with demands go to given clusters with limited loads.

It is NP-hard, even to find any feasible labels. So `assign_loads` solves the transport relaxation,
rounds its few split rows, and repairs and improves the labels by ejection chains. What is small or
stuck is solved exactly.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from skrobust._assign import highs
from skrobust._assign.knapsack import relaxation as relaxing
from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.relaxation import Relaxation, relax
from skrobust._assign.transport import Arcs
from skrobust._kernels.model.chains import Chains, enumerate_labels
from skrobust._runtime import CALL_WORK, out_of_time, stop_if_cancelled
from skrobust._typing import Floats, Indices

Depth = Literal["quick", "normal", "exact"]


@dataclass(frozen=True)
class Tuning:
    # Arcs into and out of each cluster that the chains may use: those of least reduced cost. They
    # grow fourfold, and so do the arcs of each row, if no labels are found.
    cluster_arcs: int = 24
    # Times that the chains leave the limits and come back, unless the search is quick. They give up
    # after a third of these if they have found no labels, since such rounds are long.
    n_rounds: int = 12
    # Rows up to which enumeration is tried.
    enumerated_rows: int = 24


TUNING = Tuning()


class Assignment(NamedTuple):
    """The outcome of `assign_loads`.

    Attributes
    ----------
    labels : labels within all limits, as `Instance` numbers them, or None if none were found.
    cost : what they cost with their penalties, or `inf`.
    bound : no labels cost less. It rests on HiGHS' tolerances where HiGHS finished the search.
    multipliers : the Lagrangian multiplier of a unit of each cluster's load. It is positive only
        where the minimum binds, and negative only where the maximum does.
    """

    labels: Indices | None
    cost: float
    bound: float
    multipliers: Floats

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proved that no labels meet the limits."""
        return self.bound == np.inf

    @property
    def is_optimal(self) -> bool:
        return self.labels is not None and self.bound >= self.cost - 1e-9 * abs(self.cost)


def assign_loads(
    instance: Instance,
    *,
    multipliers: Floats | None = None,
    labels: Indices | None = None,
    depth: Depth = "normal",
    cutoff: float = np.inf,
) -> Assignment:
    """Return cheap labels within the limits, with a bound on the cheapest.

    Parameters
    ----------
    multipliers : those of similar clusters, which save work.
    labels : labels to improve on. If they are feasible, the result costs no more.
    depth : "quick" is for inner loops, and gives up early. "normal" searches longer, enumerates
        tiny problems, and asks HiGHS if it finds no labels. "exact" also lets HiGHS prove the
        optimum, unless the problem is too large or the time limit passes.
    cutoff : no labels are sought once the bound shows that none cost less than this.
    """
    relaxation = relax(instance, multipliers)
    if relaxation is None:
        return Assignment(None, np.inf, np.inf, np.zeros(instance.n_clusters))
    best = Assignment(None, np.inf, relaxation.bound, relaxation.multipliers[:-2])
    best = _better(_better(best, labels, instance), relaxation.labels, instance)

    def is_settled() -> bool:
        return best.is_optimal or best.bound >= cutoff

    if depth != "quick" and instance.n_rows <= TUNING.enumerated_rows and not is_settled():
        best = _enumerated(best, instance, relaxation)
    n_arcs = -1
    for breadth in (1,) if depth == "quick" else (1, 4, 16):
        if is_settled() or (breadth > 1 and best.labels is not None):
            break
        arcs, n_before = _core(best, instance, relaxation, breadth), n_arcs
        if (n_arcs := len(arcs.rows)) > n_before:
            found = _chained(
                best.labels, instance, relaxation, arcs, 1 if depth == "quick" else TUNING.n_rounds
            )
            best = _better(best, found, instance)
    if not is_settled() and (depth == "exact" or (depth == "normal" and best.labels is None)):
        best = _integer_program(best, instance, relaxation, depth == "exact")
    return best


def _better(best: Assignment, labels: Indices | None, instance: Instance) -> Assignment:
    """Take the labels if they are feasible and cheaper. No labels are returned but through here."""
    if labels is None or not instance.admits(labels):
        return best
    cost = float(instance.entries(np.arange(len(labels)), labels).sum())
    return best._replace(labels=labels, cost=cost) if cost < best.cost else best


def _ranks(groups: Indices, order: Indices) -> Indices:
    """Return the place of each item among those of its group, when all are taken in `order`."""
    sizes, ranks = np.bincount(groups), np.empty_like(order)
    # NumPy sorts small integers by radix.
    order = order[np.argsort(groups[order].astype(np.min_scalar_type(len(sizes))), kind="stable")]
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def _core(best: Assignment, instance: Instance, relaxation: Relaxation, breadth: int) -> Arcs:
    """Return the arcs, by rows, that the chains may use besides those of the rounded labels."""
    arcs, labels = relaxation.arcs, relaxation.labels
    if breadth > 1:
        arcs = instance.listed(relaxation.multipliers, breadth * relaxing.TUNING.row_arcs)
    excess = instance.reduced_costs(arcs, relaxation.multipliers)[0]
    is_useful = (arcs.targets != labels[arcs.rows]) & (excess <= best.cost - relaxation.bound)
    arcs, order = arcs.take(is_useful), np.argsort(excess[is_useful], kind="stable")
    ranks = np.minimum(_ranks(arcs.targets, order), _ranks(labels[arcs.rows], order))
    return arcs.take(ranks < breadth * TUNING.cluster_arcs)


def _chained(
    known: Indices | None, instance: Instance, relaxation: Relaxation, arcs: Arcs, n_rounds: int
) -> Indices | None:
    """Return the best labels that chains along `arcs` reach from the rounded relaxation."""
    labels = relaxation.labels.copy()
    if known is not None and np.count_nonzero(known != labels) > len(arcs.rows):
        known = None
    if known is not None:
        rows = np.flatnonzero(known != labels)
        arcs = arcs.take(arcs.targets != known[arcs.rows])
        arcs = arcs.joined(Arcs(rows, known[rows], instance.entries(rows, known[rows])))
    rows = np.unique(arcs.rows)
    if len(rows) == 0:
        return None
    arcs = Arcs(rows, labels[rows], instance.entries(rows, labels[rows])).joined(arcs)

    sizes = instance.sizes(slice(None), labels)
    sizes[rows] = 0.0
    settled = np.bincount(labels, sizes, instance.n_clusters + 2)
    lower, upper = instance.ranges
    chains = Chains(
        np.append(np.searchsorted(arcs.rows, rows), len(arcs.rows)),
        arcs.targets,
        arcs.costs,
        instance.sizes(arcs.rows, arcs.targets),
        lower - settled,
        upper - settled,
        relaxation.multipliers,
    )
    if known is not None:
        chains.remember(np.flatnonzero(arcs.targets == known[arcs.rows]))
    for n_done in range(1, n_rounds + 1):
        while not (chains.advance(CALL_WORK // 16) or (chains.is_feasible and out_of_time())):
            stop_if_cancelled()
        if out_of_time() if chains.is_feasible else 3 * n_done >= TUNING.n_rounds:
            break
    labels[rows] = arcs.targets[chains.best]
    return labels


def _enumerated(best: Assignment, instance: Instance, relaxation: Relaxation) -> Assignment:
    """Search all labels of a few rows, the largest demands first."""
    if (arcs := instance.within(relaxation.multipliers, np.inf, highs.TUNING.max_arcs)) is None:
        return best
    excess = instance.reduced_costs(arcs, relaxation.multipliers)[0]
    turns = np.argsort(np.argsort(-instance.demands, kind="stable"))[arcs.rows]
    order = np.lexsort((excess, turns))
    arcs, chosen = arcs.take(order), np.full(instance.n_rows, -1, dtype=np.intp)
    is_complete = enumerate_labels(
        arcs._replace(rows=turns[order]).starts(instance.n_rows),
        arcs.targets,
        excess[order],
        instance.sizes(arcs.rows, arcs.targets),
        instance.ranges[0],
        instance.ranges[1],
        relaxation.multipliers,
        best.cost - relaxation.bound,
        highs.TUNING.work,
        chosen,
    )
    if chosen[0] >= 0:
        labels = np.empty_like(chosen)
        labels[arcs.rows[chosen]] = arcs.targets[chosen]
        best = _better(best, labels, instance)
        is_complete = is_complete and instance.admits(labels)
    return best._replace(bound=best.cost) if is_complete else best


def _integer_program(
    best: Assignment, instance: Instance, relaxation: Relaxation, to_the_end: bool
) -> Assignment:
    """Give HiGHS the arcs whose reduced costs leave them a chance."""
    if best.labels is not None and out_of_time():
        return best
    gap = best.cost - relaxation.bound
    if (arcs := instance.within(relaxation.multipliers, gap, highs.TUNING.max_arcs)) is None:
        return best
    n_arcs, (lower, upper) = len(arcs.rows), instance.ranges
    # HiGHS' tolerances are absolute, so the costs are brought to a size that suits them.
    unit = (best.cost if best.labels is not None else arcs.costs.max()) / 1e6 or 1.0
    columns, sizes = np.arange(n_arcs), instance.sizes(arcs.rows, arcs.targets)
    once = csr_matrix((np.ones(n_arcs), (arcs.rows, columns)), (instance.n_rows, n_arcs))
    loads = csr_matrix((sizes, (arcs.targets, columns)), (len(lower), n_arcs))
    least, most = (np.append(np.ones(instance.n_rows), side) for side in (lower, upper))
    work, gap = (None, 0.0) if to_the_end else (highs.TUNING.work, 0.01)
    chosen, bound = highs.solve_binary(
        arcs.costs / unit, vstack([once, loads]), least, most, work, gap
    )
    if chosen is None:
        return best._replace(bound=np.inf) if bound == np.inf and best.labels is None else best
    labels = np.zeros(instance.n_rows, dtype=np.intp)
    labels[arcs.rows[chosen]] = arcs.targets[chosen]
    best = _better(best, labels, instance)
    return best._replace(bound=max(best.bound, unit * (bound - 1e-5)))
