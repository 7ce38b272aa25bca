"""Limits on the sum of the demands in a cluster: the same for all, or its own for each."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from skrobust._model.constraints.load_limits import LoadLimits
from skrobust._model.constraints.loads_assignment import Assignment, Effort, assign_loads
from skrobust._model.constraints.loads_costs import Table
from skrobust._model.constraints.packing import pack
from skrobust._model.constraints.site_terms import SiteTerms
from skrobust._model.constraints.whole_rows import WholeRows
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Floats, Indices

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True)
class Tuning:
    # Entries up to which the table of costs is kept during an assignment (64 MB).
    max_table: int = 2**23
    # Numbers of clusters that are tried in turn, before bin packing is given up.
    n_packings: int = 6


TUNING = Tuning()
# More than the share by which rounding can change a sum of demands.
SLACK = 1e-9


class Packing(NamedTuple):
    """Labels for `n_clusters` clusters within the limits, or whether it is proved that none are."""

    labels: Indices | None
    n_clusters: int = 0
    is_infeasible: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Loads(WholeRows):
    """A cluster is empty, or the `demands` of its rows add up to a load within the limits.

    `min_loads` and `max_loads` have one entry, which holds for all clusters. Finding any labels is
    NP-hard, so centres for which none are found get a solution that costs `inf`.
    """

    demands: Floats
    min_loads: Floats
    max_loads: Floats

    @property
    def traits(self) -> Trait:
        return super().traits | Trait.LOADS

    def limits(self, n_centers: int) -> LoadLimits:
        """Return what an assignment to so many centres must obey, if all of them are open."""
        min_loads, max_loads = (np.resize(side, n_centers) for side in self._sides)
        return LoadLimits(self.demands, min_loads, max_loads, budget=int(self.budget))

    @property
    def _sides(self) -> tuple[Floats, Floats]:
        return self.min_loads, self.max_loads

    @cached_property
    def least_served(self) -> float:
        """The demand that is left if the budget drops the largest rows."""
        return float(np.sort(self.demands)[: len(self.demands) - int(self.budget)].sum())

    @cached_property
    def load_range(self) -> tuple[float, float]:
        """The least and the greatest load of any cluster that has a row, with the tolerance."""
        lower, upper = self.limits(1).ranges
        return float(lower[0]), float(upper[0])

    # How to assign

    def assign(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        """Return a good solution in which all centres are used, but for those that it closes.

        It closes all that no row is nearest to, if the limits then hold. Otherwise it closes the
        least used, for as long as it finds no labels that bring all to the minimum.
        """
        plain = super().assign(problem, centers)
        labels = plain.labels[~plain.outliers]
        sizes = np.bincount(labels, minlength=len(centers))
        if self.is_met(problem.weights, plain):
            return plain if sizes.all() else self.assign(problem, centers[sizes > 0])
        fewest, most = self.center_range(problem.n_rows)
        count, n_closed = min(len(centers), most), 1
        loads = np.bincount(labels, self.demands[~plain.outliers], len(centers))
        order = np.argsort(-loads, kind="stable")
        packing = self.packing(count)
        if packing.labels is None:
            return replace(plain, objective=np.inf)
        while count > packing.n_clusters and self.load_range[0] > 0:
            kept = np.sort(order[:count])
            found = self.improved(problem, centers[kept], effort="quick")
            if found.objective < np.inf:
                return self.improved(problem, found.centers, found)
            count, n_closed = max(count - n_closed, fewest, packing.n_clusters), 2 * n_closed
        return self._packed(problem, centers[np.sort(order[:count])], packing)

    def _packed(self, problem: Problem, centers: Centers, packing: Packing) -> Solution:
        """Assign the rows, and fall back on a packing for as many centres if that fails."""
        found = self.improved(problem, centers)
        if found.objective < np.inf or packing.labels is None:
            return found
        labels = np.where(packing.labels < packing.n_clusters, packing.labels, -1)
        return self.improved(problem, centers, problem.labelled(centers, labels))

    def improved(
        self,
        problem: Problem,
        centers: Centers,
        known: Solution | None = None,
        effort: Effort = "normal",
    ) -> Solution:
        """Assign the rows to all the centres, no worse than with the labels of `known`."""
        found = self.assignment(problem, centers, known, effort)
        if found.labels is None:
            return replace(super().assign(problem, centers), objective=np.inf)
        costs = problem.geometry.costs_at(centers, found.labels)
        return self.assigned(problem, centers, found.labels, costs, found.multipliers)

    def assignment(
        self, problem: Problem, centers: Centers, known: Solution | None, effort: Effort
    ) -> Assignment:
        """Return the outcome of `assign_loads` for these centres."""
        geometry, weights = problem.geometry, problem.weights
        costs: Floats | Table = Table(
            lambda rows: geometry.take(rows).costs(centers) * weights[rows],
            lambda rows, labels: geometry.take(rows).costs_at(centers, labels) * weights[rows],
        )
        if len(centers) * problem.n_rows <= TUNING.max_table:
            costs = geometry.costs(centers) * weights
        dropped = len(centers) + 1
        return assign_loads(
            costs,
            self.limits(len(centers)),
            multipliers=None if known is None else known.multipliers,
            labels=None if known is None else np.where(known.outliers, dropped, known.labels),
            effort=effort,
        )

    def is_met(self, weights: Floats, solution: Solution) -> bool:
        is_served = ~solution.outliers
        labels = solution.labels[is_served]
        loads = np.bincount(labels, self.demands[is_served])[np.bincount(labels) > 0]
        lower, upper = self.load_range
        return bool(np.all((lower <= loads) & (loads <= upper))) and super().is_met(
            weights, solution
        )

    def center_range(self, n_rows: int) -> tuple[int, int]:
        (lower, upper), (smallest, largest) = self.load_range, self.cluster_sizes(n_rows)
        by_rows = math.ceil((n_rows - self.budget) / largest)
        by_demand = math.ceil(self.least_served * (1 - SLACK) / (upper or 1.0))
        most = min(
            n_rows // smallest, self.demands.sum() * (1 + SLACK) / lower if lower else n_rows
        )
        return max(by_rows, by_demand, 1), int(most)

    def packing(self, n_centers: int) -> Packing:
        """Return labels within the limits for at most so many clusters, whatever they cost."""
        fewest, most = self.center_range(len(self.demands))
        counts = np.arange(fewest, min(n_centers, most) + 1)
        lower, upper = self.load_range
        # Without a minimum more clusters never hurt. With one, the mean load should be midway.
        middle = (lower + min(upper, lower + 4 * self.demands.max())) / 2
        counts = counts[-1:] if lower == 0 else counts
        counts = counts[np.argsort(np.abs(self.demands.sum() / counts - middle), kind="stable")]
        is_infeasible = len(counts) <= TUNING.n_packings
        for count in counts[: TUNING.n_packings].tolist():
            if count not in self._packings:
                self._packings[count] = pack(self.limits(count))
            if (found := self._packings[count]).labels is not None:
                return Packing(found.labels, count)
            is_infeasible &= found.is_infeasible
        return Packing(None, is_infeasible=is_infeasible)

    @cached_property
    def _packings(self) -> dict[int, Assignment]:
        return {}

    def allows_order(self, problem: Problem, centers: Centers) -> bool:
        """Tell whether the centres may stand in this order."""
        return True

    def arranged(self, problem: Problem, centers: Centers) -> Centers:
        """Return the centres in an order that suits the limits of each place in it."""
        return centers

    # How to price

    def cluster_sizes(self, n_rows: int) -> tuple[int, int]:
        return self._cluster_sizes

    @cached_property
    def _cluster_sizes(self) -> tuple[int, int]:
        return self.count_range(np.ones(len(self.demands), dtype=np.intp), self.load_range)

    def count_range(self, counts: Indices, load_range: tuple[float, float]) -> tuple[int, int]:
        """Return limits on the sum of positive `counts` over any rows whose load is in a range.

        Each is the value of a fractional knapsack, and at least 1.
        """
        lower, upper = load_range
        rows = np.flatnonzero(self.demands)
        rows = rows[np.argsort(self.demands[rows] / counts[rows], kind="stable")]

        def filled(rows: Indices, load: float) -> float:
            loads, sums = (np.append(0, np.cumsum(each[rows])) for each in (self.demands, counts))
            return float(np.interp(load, loads, sums))

        fewest = math.ceil(filled(rows[::-1], lower * (1 - SLACK)) * (1 - SLACK))
        most = filled(rows, upper * (1 + SLACK)) * (1 + SLACK) + counts[self.demands == 0].sum()
        return max(fewest, 1), max(int(most), 1)

    def site_terms(self, problem: Problem) -> SiteTerms:
        n_sites = problem.geometry.n_places
        lower, upper = self.load_range
        upper = upper if upper < self.demands.sum() else np.inf
        return SiteTerms(
            np.zeros(n_sites), np.full(n_sites, lower), np.full(n_sites, upper), self.demands
        )

    # How to split

    def take(self, rows: Indices) -> Self:
        return replace(self, penalties=self.penalties[rows], demands=self.demands[rows])

    def of_clusters(self, clusters: Indices) -> Self:
        """Return the constraint for some of the clusters."""
        return self

    def strata(self, weights: Floats) -> list[Floats]:
        return [*super().strata(weights), self.demands]

    def merged(self, weights: Floats, labels: Indices) -> Self:
        demands = np.bincount(labels, self.demands).astype(np.float64, copy=False)
        return replace(super().merged(weights, labels), demands=demands)

    def check(self, n_rows: int) -> None:
        super().check(n_rows)
        if (
            self.demands.shape != (n_rows,)
            or not 0 <= self.demands.min() <= self.demands.sum() < np.inf
        ):
            raise ValueError("There must be one finite demand of at least 0 for each row.")
        lower, upper = self._sides
        is_shaped = lower.shape == upper.shape == (self._n_entries,)
        if not (is_shaped and np.all((lower >= 0) & (lower <= upper) & (lower < np.inf))):
            raise ValueError("The limits on loads make no sense.")
        if not self.budget == int(self.budget) < n_rows:
            raise ValueError("The outlier budget does not suit the number of rows.")

    @property
    def _n_entries(self) -> int:
        return 1
