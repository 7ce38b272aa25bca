"""The generalised assignment: whole rows with demands go to given clusters with limited loads.

It is NP-hard, even to find any feasible labels. So `assign_loads` solves the transport relaxation,
rounds its few split rows, and repairs and improves the labels by ejection chains. What is small or
stuck is solved exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from skrobust._assign.highs import solve_binary
from skrobust._assign.knapsack.costs import Costs, Table
from skrobust._assign.knapsack.limits import LoadLimits
from skrobust._assign.knapsack.relaxation import (
    Relaxation,
    first_arcs,
    reduced_costs,
    relax,
)
from skrobust._assign.transport import Arcs
from skrobust._kernels.model.chains import Chains, enumerate_labels
from skrobust._runtime import out_of_time, stop_if_cancelled
from skrobust._typing import Floats, Indices

Effort = Literal["quick", "normal", "exact"]


@dataclass(frozen=True)
class Tuning:
    # Clusters that the chains may try for a row, and arcs into and out of each cluster that they
    # may use. Those of least reduced cost are taken. Both grow fourfold if no labels are found.
    row_arcs: int = 6
    cluster_arcs: int = 24
    # Times that the chains leave the limits and come back, for each effort.
    rounds: dict[str, int] = field(default_factory=lambda: {"quick": 1, "normal": 12, "exact": 48})
    # Rounds after which the chains give up if they have found no labels. Such rounds are long.
    failed_rounds: int = 4
    # Rows up to which enumeration is tried, and the nodes after which it gives up.
    enumerated_rows: int = 24
    enumerated_nodes: int = 2**18
    # Arcs up to which HiGHS is asked, and its nodes times the arcs when it only has to find labels.
    integer_arcs: int = 2**15
    integer_work: int = 2**19
    # Entries of a table up to which all are listed, to choose those for HiGHS.
    listed_arcs: int = 2**21


TUNING = Tuning()


class Assignment(NamedTuple):
    """The outcome of `assign_loads`.

    Attributes
    ----------
    labels : labels within all limits, as `LoadLimits` numbers them, or None if none were found.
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
    costs: Floats | Table | Arcs,
    limits: LoadLimits,
    *,
    multipliers: Floats | None = None,
    labels: Indices | None = None,
    effort: Effort = "normal",
    cutoff: float = np.inf,
) -> Assignment:
    """Return cheap labels within the limits, with a bound on the cheapest.

    Parameters
    ----------
    costs : the weighted cost of each whole row at each cluster, of shape (n_clusters, n_rows), or
        a `Table` of them, or a list of arcs with no pair twice. A pair that costs `inf` or is not
        listed is forbidden.
    multipliers : those of similar clusters, which save work.
    labels : labels to improve on. If they are feasible, the result costs no more.
    effort : "quick" is for inner loops, and gives up early. "normal" searches longer, enumerates
        tiny problems, and asks HiGHS if it finds no labels. "exact" also lets HiGHS prove the
        optimum, unless the problem is too large or the time limit passes.
    cutoff : no labels are sought once the bound shows that none cost less than this.
    """
    options = Costs(costs, limits)
    relaxation = relax(options, multipliers)
    if relaxation is None:
        return Assignment(None, np.inf, np.inf, np.zeros(limits.n_clusters))
    best = Assignment(None, np.inf, relaxation.bound, relaxation.multipliers[:-2])
    best = _better(_better(best, labels, options), relaxation.labels, options)

    def is_settled() -> bool:
        return best.is_optimal or best.bound >= cutoff

    if effort != "quick" and options.n_rows <= TUNING.enumerated_rows and not is_settled():
        best = _enumerated(best, options, relaxation)
    n_arcs = -1
    for breadth in (1,) if effort == "quick" else (1, 4, 16):
        if is_settled() or (breadth > 1 and best.labels is not None):
            break
        arcs, n_before = _core(best, options, relaxation, breadth), n_arcs
        if (n_arcs := len(arcs.rows)) > n_before:
            found = _chained(best.labels, options, relaxation, arcs, TUNING.rounds[effort])
            best = _better(best, found, options)
    if not is_settled() and (effort == "exact" or (effort == "normal" and best.labels is None)):
        best = _integer_program(best, options, relaxation, effort == "exact")
    return best


def _better(best: Assignment, labels: Indices | None, options: Costs) -> Assignment:
    """Take the labels if they are feasible and cheaper. No labels are returned but through here."""
    if labels is None or not options.limits.are_met(labels):
        return best
    cost = float(options.at(np.arange(len(labels)), labels).sum())
    return best._replace(labels=labels, cost=cost) if cost < best.cost else best


def _ranks(groups: Indices, order: Indices) -> Indices:
    """Return the place of each item among those of its group, when all are taken in `order`."""
    sizes, ranks = np.bincount(groups), np.empty_like(order)
    # NumPy sorts small integers by radix.
    order = order[np.argsort(groups[order].astype(np.min_scalar_type(len(sizes))), kind="stable")]
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def _core(best: Assignment, options: Costs, relaxation: Relaxation, breadth: int) -> Arcs:
    """Return the arcs, by rows, that the chains may use besides those of the rounded labels."""
    limits, labels = options.limits, relaxation.labels
    arcs = options.listed(relaxation.multipliers, breadth * TUNING.row_arcs)
    excess = reduced_costs(arcs, limits, relaxation.multipliers)[0]
    is_useful = (arcs.targets != labels[arcs.rows]) & (excess <= best.cost - relaxation.bound)
    arcs, order = arcs.take(is_useful), np.argsort(excess[is_useful], kind="stable")
    ranks = np.minimum(_ranks(arcs.targets, order), _ranks(labels[arcs.rows], order))
    return arcs.take(ranks < breadth * TUNING.cluster_arcs)


def _chained(
    known: Indices | None, options: Costs, relaxation: Relaxation, arcs: Arcs, n_rounds: int
) -> Indices | None:
    """Return the best labels that chains along `arcs` reach from the rounded relaxation."""
    limits, labels = options.limits, relaxation.labels.copy()
    if known is not None and np.count_nonzero(known != labels) > len(arcs.rows):
        known = None
    if known is not None:
        rows = np.flatnonzero(known != labels)
        arcs = arcs.take(arcs.targets != known[arcs.rows])
        arcs = arcs.joined(Arcs(rows, known[rows], options.at(rows, known[rows])))
    rows = np.unique(arcs.rows)
    if len(rows) == 0:
        return None
    arcs = Arcs(rows, labels[rows], options.at(rows, labels[rows])).joined(arcs)

    sizes = limits.sizes(slice(None), labels)
    sizes[rows] = 0.0
    settled = np.bincount(labels, sizes, limits.n_clusters + 2)
    lower, upper = limits.ranges
    chains = Chains(
        np.append(np.searchsorted(arcs.rows, rows), len(arcs.rows)),
        arcs.targets,
        arcs.costs,
        limits.sizes(arcs.rows, arcs.targets),
        lower - settled,
        upper - settled,
        relaxation.multipliers,
    )
    if known is not None:
        chains.remember(np.flatnonzero(arcs.targets == known[arcs.rows]))
    for n_done in range(1, n_rounds + 1):
        while not (chains.advance(2**23) or (chains.is_feasible and out_of_time())):
            stop_if_cancelled()
        if out_of_time() if chains.is_feasible else n_done >= TUNING.failed_rounds:
            break
    labels[rows] = arcs.targets[chains.best]
    return labels


def _enumerated(best: Assignment, options: Costs, relaxation: Relaxation) -> Assignment:
    """Search all labels of a few rows, the largest demands first."""
    limits, arcs = options.limits, options.all
    excess = reduced_costs(arcs, limits, relaxation.multipliers)[0]
    turns = np.argsort(np.argsort(-limits.demands, kind="stable"))[arcs.rows]
    order = np.lexsort((excess, turns))
    arcs, chosen = arcs.take(order), np.full(options.n_rows, -1, dtype=np.intp)
    is_complete = enumerate_labels(
        first_arcs(arcs._replace(rows=turns[order]), options.n_rows),
        arcs.targets,
        excess[order],
        limits.sizes(arcs.rows, arcs.targets),
        *limits.ranges,
        relaxation.multipliers,
        best.cost - relaxation.bound,
        TUNING.enumerated_nodes,
        chosen,
    )
    if chosen[0] >= 0:
        labels = np.empty_like(chosen)
        labels[arcs.rows[chosen]] = arcs.targets[chosen]
        best = _better(best, labels, options)
        is_complete = is_complete and limits.are_met(labels)
    return best._replace(bound=best.cost) if is_complete else best


def _integer_program(
    best: Assignment, options: Costs, relaxation: Relaxation, to_the_end: bool
) -> Assignment:
    """Give HiGHS the arcs whose reduced costs leave them a chance."""
    limits = options.limits
    if options.table is not None and options.n_rows * limits.n_clusters > TUNING.listed_arcs:
        return best
    arcs = options.all
    excess = reduced_costs(arcs, limits, relaxation.multipliers)[0]
    arcs = arcs.take(excess <= best.cost - relaxation.bound)
    n_arcs, (lower, upper) = len(arcs.rows), limits.ranges
    if n_arcs > TUNING.integer_arcs or (best.labels is not None and out_of_time()):
        return best
    # HiGHS' tolerances are absolute, so the costs are brought to a size that suits them.
    unit = (best.cost if best.labels is not None else arcs.costs.max()) / 1e6 or 1.0
    columns, sizes = np.arange(n_arcs), limits.sizes(arcs.rows, arcs.targets)
    once = csr_matrix((np.ones(n_arcs), (arcs.rows, columns)), (options.n_rows, n_arcs))
    loads = csr_matrix((sizes, (arcs.targets, columns)), (len(lower), n_arcs))
    least, most = (np.append(np.ones(options.n_rows), side) for side in (lower, upper))
    work, gap = (None, 0.0) if to_the_end else (TUNING.integer_work, 0.01)
    chosen, bound = solve_binary(arcs.costs / unit, vstack([once, loads]), least, most, work, gap)
    if chosen is None:
        return best._replace(bound=np.inf) if bound == np.inf and best.labels is None else best
    labels = np.zeros(options.n_rows, dtype=np.intp)
    labels[arcs.rows[chosen]] = arcs.targets[chosen]
    best = _better(best, labels, options)
    return best._replace(bound=max(best.bound, unit * (bound - 1e-5)))
