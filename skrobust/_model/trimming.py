"""Spend a budget of outliers where it saves most."""

import numpy as np

from skrobust._typing import Floats, Indices

# A weight that the budget covers but for this share is dropped whole.
ROUNDING = 1e-12


def costliest(values: Floats, weights: Floats, budget: float) -> Floats:
    """Spend `budget` on the weight of the largest values. Of equal values, the first go first."""
    if budget == 0:
        return np.zeros(len(weights))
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


def trimmed(paid: Floats, weights: Floats, labels: Indices, budget: float) -> Floats:
    """Return the weight that is left of each row, once the budget has dropped what pays most."""
    kept = weights - costliest(paid, weights, budget)
    if np.any(paid, where=kept > 0):
        return kept
    # The budget outlasts all costs. What is left of it should empty no cluster.
    urgency = np.where(paid > 0, 1.0, 1e-150)
    free = np.flatnonzero(paid == 0)
    free = free[np.argsort(-weights[free], kind="stable")]
    urgency[free[np.unique(labels[free], return_index=True)[1]]] = 0.0
    return weights - costliest(urgency, weights, budget)
