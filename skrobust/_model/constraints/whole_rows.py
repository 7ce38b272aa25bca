"""What all limits on clusters share: a row is served whole, or dropped whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skrobust._model.constraints.budget import Budget, costliest
from skrobust._model.solution import Solution
from skrobust._typing import Centers, Floats, Indices

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True, eq=False)
class WholeRows(Budget):
    """Rows are indivisible, whatever their weight, so `n_outliers` counts rows too."""

    rows_are_divisible = False

    def reassign(self, problem: Problem, solution: Solution, centers: Centers) -> Solution:
        """Keep the labels, since assigning thousands of groups again takes quadratic time."""
        costs = problem.geometry.costs_at(centers, solution.labels)
        moved = problem.solution(centers, solution.labels, costs, solution.served)
        return replace(moved, multipliers=solution.multipliers)

    def budget_use(self, weights: Floats) -> Floats:
        return np.ones(len(weights))

    def kept(self, weights: Floats, labels: Indices, costs: Floats) -> Floats:
        if self.budget == 0:
            return weights
        return weights * Budget(self.penalties, self.budget).kept(
            self.budget_use(weights), labels, weights * costs
        )

    def dropped(self, weights: Floats, values: Floats) -> Floats:
        if self.budget == 0:
            return np.zeros(len(weights))
        return weights * costliest(weights * values, self.budget_use(weights), self.budget)

    def strata(self, weights: Floats) -> list[Floats]:
        """Add the weights, since the rows of a cell count alike and share the cell's weight."""
        return [*super().strata(weights), weights]

    def without_limits(self, weights: Floats) -> Budget:
        """Return a budget of the weight of the heaviest rows that may be dropped."""
        heaviest = (
            np.sort(weights)[len(weights) - int(self.budget) :] if self.budget else weights[:0]
        )
        return Budget(self.penalties, float(heaviest.sum()))

    @staticmethod
    def assigned(
        problem: Problem,
        centers: Centers,
        labels: Indices,
        costs: Floats,
        multipliers: Floats | None,
    ) -> Solution:
        """Return the solution of an assignment, in which rows past the last centre are dropped."""
        out = np.flatnonzero(labels >= len(centers))
        labels, costs, kept = labels.copy(), costs.copy(), problem.weights.copy()
        if len(out) > 0:
            labels[out], costs[out] = problem.geometry.take(out).nearest(centers)
            kept[out] = 0.0
        return replace(problem.solution(centers, labels, costs, kept), multipliers=multipliers)
