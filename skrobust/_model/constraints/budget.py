"""A budget of weight that may be dropped for free."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skrobust._model.constraints.penalties import Constraint
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Floats, Indices

# A weight that the budget covers but for this share is dropped whole.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Budget(Constraint):
    """The weight `n_outliers` is dropped where that saves most. It may cover part of a row."""

    n_outliers: float = 0.0

    @property
    def traits(self) -> Trait:
        return super().traits | (Trait.OUTLIER_BUDGET if self.budget > 0 else Trait.NONE)

    def kept(self, weights: Floats, labels: Indices, costs: Floats) -> Floats:
        if self.budget == 0:
            return weights
        paid = np.minimum(costs, self.penalties)
        kept = weights - self.dropped(weights, paid)
        if np.any(paid, where=kept > 0):
            return kept
        # The budget outlasts all costs. What is left of it should empty no cluster.
        urgency = np.where(paid > 0, 1.0, 1e-150)
        free = np.flatnonzero(paid == 0)
        free = free[np.argsort(-weights[free], kind="stable")]
        urgency[free[np.unique(labels[free], return_index=True)[1]]] = 0.0
        return weights - self.dropped(weights, urgency)

    def is_met(self, weights: Floats, solution: Solution) -> bool:
        shares = np.where(self.penalties < np.inf, 0.0, 1 - solution.served / weights)
        use = self.budget_use(weights)
        return bool(shares @ use <= self.budget + ROUNDING * use.sum())

    @property
    def budget(self) -> float:
        return self.n_outliers

    def dropped(self, weights: Floats, values: Floats) -> Floats:
        if self.budget == 0:
            return np.zeros(len(weights))
        return costliest(values, weights, self.budget)

    def outlier_price(self, weights: Floats, costs: Floats) -> float:
        if self.budget == 0:
            return np.inf
        paid = np.minimum(costs, self.penalties)
        return float(np.max(paid, where=self.dropped(weights, paid) < weights, initial=0.0))

    def with_budget(self, budget: float) -> Self:
        return replace(self, n_outliers=budget)

    def check(self, n_rows: int) -> None:
        super().check(n_rows)
        if not 0 <= self.n_outliers < np.inf:
            raise ValueError("The outlier budget must be finite and at least 0.")


def costliest(values: Floats, weights: Floats, budget: float) -> Floats:
    """Spend `budget` on the weight of the largest values. Of equal values, the first go first."""
    # The leading bits of a positive float sort as it does. They put the values into bins 2% wide,
    # from the largest down, and only the bin in which the budget ends needs sorting.
    keys = np.maximum(values.view(np.int64) >> 47, 0)
    bins = np.minimum(keys.max() - keys, 1023)
    last = np.searchsorted(np.cumsum(np.bincount(bins, weights)), budget)
    spent, rows = weights * (bins < last), np.flatnonzero(bins == last)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    left = budget - np.cumsum(np.append(spent.sum(), weights[rows]))[:-1]
    is_covered = left >= weights[rows] * (1 - ROUNDING)
    spent[rows] = np.where(is_covered, weights[rows], np.maximum(left, 0.0))
    return spent
