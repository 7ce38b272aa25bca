"""Any labels within load limits, whatever they cost. This is bin packing, and needs no geometry."""

import numpy as np

from skrobust._assign.knapsack.instance import Instance
from skrobust._assign.knapsack.solver import Assignment, assign_loads
from skrobust._assign.transport import Table
from skrobust._model import Limits
from skrobust._typing import Floats, Indices


def cut(limits: Limits, n_clusters: int, order: Indices) -> Indices | None:
    """Cut the rows, taken in `order`, into one run for each cluster, if that meets the limits.

    Each run aims at the same share of the way from its minimum to its maximum, given what is left.
    """
    ends = np.append(0.0, np.cumsum(limits.demands[order]))
    lower, upper = (
        np.resize(side, n_clusters)
        for side in limits.attainable(limits.min_loads, limits.max_loads)
    )
    rooms = np.minimum(upper, ends[-1]) - lower
    needed, room = (np.cumsum(values[::-1])[::-1] for values in (lower, rooms))
    labels, start = np.full(len(order), n_clusters - 1), 0
    for cluster in range(n_clusters - 1):
        share = (ends[-1] - ends[start] - needed[cluster]) / (room[cluster] or 1.0)
        loads = lower[cluster], lower[cluster] + share * rooms[cluster], upper[cluster]
        first, aim = np.searchsorted(ends, np.add(ends[start], loads[:2]))
        # The nearer end is taken, or the overshoots would add up and starve the last cluster.
        aim = min(aim, len(order))
        aim -= aim > 0 and ends[aim - 1] + ends[aim] > 2 * (ends[start] + loads[1])
        last = np.searchsorted(ends, ends[start] + loads[2], side="right") - 1
        end = max(min(max(aim, first), last), start)
        labels[order[start:end]], start = cluster, end
    found = np.bincount(labels, limits.demands, n_clusters)
    return labels if np.all((lower <= found) & (found <= upper)) else None


def pack(limits: Limits, n_clusters: int) -> Assignment:
    """Return labels within the limits, or none with a bound that tells if there can be any."""
    n_rows = len(limits.demands)
    order = np.random.default_rng(0).permutation(n_rows)
    if (labels := cut(limits, n_clusters, order)) is not None:
        return Assignment(labels, 0.0, 0.0, np.zeros(n_clusters))
    # Rows and clusters get places on a line, so that short lists of arcs link all clusters.
    places, middles = order / n_rows, (np.arange(n_clusters) + 0.5) / n_clusters

    def entries(rows: Indices, labels: Indices) -> Floats:
        return (places[rows] - middles[labels]) ** 2

    table = Table(lambda rows: entries(rows, np.arange(n_clusters)[:, None]), entries)
    instance = Instance(limits, n_clusters, table)
    found = assign_loads(instance, depth="quick")
    return assign_loads(instance) if found.labels is None else found
