"""Recognise the problems of one column whose best clusters are intervals, and sort their rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._kernels.proofs.intervals import Intervals
from skrobust._model import Problem, Scope, Sites, Trait
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.geometry.metric import Metric
from skrobust._typing import Floats, Indices

LINE_SCOPE = Scope(
    Trait.NONE, Trait.MEANS | Trait.MEDIANS | Trait.SITES | Trait.PENALTIES | Trait.SIZE_LIMITS
)


def has_interval_clusters(problem: Problem) -> bool:
    """Tell whether the rows lie on a line, and some optimal clusters are intervals of it.

    A row with a low penalty may drop out of the middle of a cluster. Under size limits a light row
    may pass over heavy ones, but two of equal weight can be put in the order of their centres at no
    cost. A budget leaves intervals too, but its Lagrangian multiplier can miss the optimum.
    """
    geometry, traits, penalties = problem.geometry, problem.traits, problem.penalties
    if not LINE_SCOPE.covers(traits) or geometry.X.shape[1] != 1:
        return False
    if isinstance(geometry, Sites) and not (
        _is_absolute_difference(geometry.metric) and geometry.centers_fit_on_rows
    ):
        return False
    if Trait.SIZE_LIMITS in traits:
        return Trait.PENALTIES not in traits and problem.weights.min() == problem.weights.max()
    return 0 < penalties.min() == penalties.max()


def _is_absolute_difference(metric: Metric) -> bool:
    if metric.name == "minkowski":
        return metric.params.keys() <= {"p"} and metric.params.get("p", 2) >= 1
    is_norm = metric.is_euclidean or metric.name in ("chebyshev", "cityblock", "l1", "manhattan")
    return is_norm and not metric.params


class Cuts(NamedTuple):
    """The positions among the sorted values at which clusters may start and stop.

    A cluster that stops at cut j starts at a cut from `firsts[j]` to `lasts[j]`.
    """

    positions: Indices
    firsts: Indices
    lasts: Indices

    @classmethod
    def at(cls, positions: Indices) -> Cuts:
        """Return the cuts between any two of which a cluster may lie."""
        return cls(positions, np.zeros_like(positions), np.arange(-1, len(positions) - 1))

    @classmethod
    def for_sizes(cls, n_values: int, fewest: int, most: int) -> Cuts:
        """Return the cuts that leave on either side as many values as some clusters can hold."""
        counts = np.arange(n_values + 1)
        can_fill = -(-counts // most) <= counts // fewest
        positions = np.flatnonzero(can_fill & can_fill[::-1])
        if len(positions) == 0:
            raise ValueError("No clusters of these sizes hold the rows.")
        firsts = np.searchsorted(positions, positions - most)
        return cls(positions, firsts, np.searchsorted(positions, positions - fewest + 1) - 1)


@dataclass(frozen=True, eq=False)
class Line:
    """A problem whose clusters are intervals, as sorted values. Without size limits, none repeats.

    Attributes
    ----------
    rows : a row that has each value.
    min_size : the fewest values in a cluster.
    """

    values: Floats
    weights: Floats
    rows: Indices
    penalty: float
    power: int
    min_size: int
    cuts: Cuts
    intervals: Intervals

    @classmethod
    def of(cls, problem: Problem) -> Line:
        """Sort the rows, or raise a ValueError unless the clusters are intervals."""
        if not has_interval_clusters(problem):
            raise ValueError("The best clusters of this problem need not be intervals of a line.")
        geometry, (fewest, most) = problem.geometry, problem.cluster_sizes
        X = geometry.X[geometry.rows] if isinstance(geometry, Sites) else geometry.X
        values, fewest = as_points(X)[:, 0], max(fewest, 1)
        rows = _stable_order(values)
        values, weights = values[rows], problem.weights[rows]
        if problem.limits_sizes:
            cuts = Cuts.for_sizes(len(values), fewest, min(most, len(values)))
        else:
            firsts = np.flatnonzero(np.append(True, values[1:] > values[:-1]))
            values, weights, rows = values[firsts], np.add.reduceat(weights, firsts), rows[firsts]
            cuts = Cuts.at(np.arange(len(values) + 1))
        intervals = Intervals(values, weights, geometry.power, Trait.MEANS not in problem.traits)
        penalty = float(problem.penalties[0])
        return cls(values, weights, rows, penalty, geometry.power, fewest, cuts, intervals)


def _stable_order(values: Floats) -> Indices:
    """Sort stably. The unstable sort is several times quicker, and agrees if no value repeats."""
    order = np.argsort(values)
    ranks = np.cumsum(np.append(0, np.diff(values[order]) > 0))
    if ranks[-1] == len(values) - 1:
        return order
    return np.sort(ranks * len(values) + order) % len(values)
