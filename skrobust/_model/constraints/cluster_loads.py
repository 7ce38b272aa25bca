"""Limits on the load that differ from cluster to cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from skrobust._model.constraints.loads import SLACK, Loads, Packing
from skrobust._model.constraints.packing import pack
from skrobust._model.constraints.whole_rows import WholeRows
from skrobust._model.solution import Solution
from skrobust._typing import Centers, Floats, Indices

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterLoads(Loads):
    """There is one centre for each entry of the limits, and centre i obeys entry i.

    So the order of the centres matters, and the fixed ones come first. A cluster may be empty only
    if its minimum is 0.
    """

    @cached_property
    def load_range(self) -> tuple[float, float]:
        lower, upper = self.load_ranges
        return float(lower.min()), float(upper.max())

    @cached_property
    def load_ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest load of each cluster, given what the others take or leave."""
        total = self.demands.sum() * (1 + SLACK)
        lower, upper = (side[:-2] for side in self.limits(self._n_entries).ranges)
        upper = np.minimum(upper, total)
        left = self.least_served - upper.sum() * (1 + SLACK) + upper
        return np.maximum(lower, left), np.minimum(upper, total - (lower.sum() - lower))

    def assign(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        plain = WholeRows.assign(self, problem, centers)
        if len(centers) != self._n_entries or not self.allows_order(problem, centers):
            return replace(plain, objective=np.inf)
        if self.is_met(problem.weights, plain):
            return plain
        return self._packed(problem, centers, self.packing(len(centers)))

    def allows_order(self, problem: Problem, centers: Centers) -> bool:
        fixed = problem.fixed
        return len(fixed) == 0 or np.array_equal(centers[: len(fixed)], fixed.centers)

    def admits(self, problem: Problem, solution: Solution) -> bool:
        return self.allows_order(problem, solution.centers) and super().admits(problem, solution)

    def is_met(self, weights: Floats, solution: Solution) -> bool:
        n_centers = len(solution.centers)
        labels = np.where(solution.outliers, n_centers + 1, solution.labels)
        fits = n_centers == self._n_entries and self.limits(n_centers).are_met(labels)
        return fits and WholeRows.is_met(self, weights, solution)

    def center_range(self, n_rows: int) -> tuple[int, int]:
        return self._n_entries, self._n_entries

    def packing(self, n_centers: int) -> Packing:
        if n_centers not in self._packings:
            self._packings[n_centers] = pack(self.limits(n_centers))
        found = self._packings[n_centers]
        return Packing(found.labels, n_centers, found.is_infeasible)

    def arranged(self, problem: Problem, centers: Centers) -> Centers:
        """Put the fixed centres first, and give larger limits to those with more demand nearby."""
        centers, n_fixed = problem.fixed.first(centers)[0], len(problem.fixed)
        nearby = np.bincount(problem.geometry.nearest(centers)[0], self.demands, len(centers))
        middles = np.add(*self.load_ranges)
        entries, others = (
            n_fixed + np.argsort(key[n_fixed:], kind="stable") for key in (middles, nearby)
        )
        ordered = centers.copy()
        ordered[entries] = centers[others]
        return ordered

    def of_clusters(self, clusters: Indices) -> Self:
        return replace(self, min_loads=self.min_loads[clusters], max_loads=self.max_loads[clusters])

    @property
    def _n_entries(self) -> int:
        return self.min_loads.size
