"""A coreset by importance sampling, after Bachem, Lucic and Krause, "Practical coreset
constructions for machine learning".

In many dimensions it serves better than the means of cells, which average away the structure.
"""

from dataclasses import replace

import numpy as np

from skrobust._coresets import sizing
from skrobust._model import Problem
from skrobust._typing import Centers


def importance_sample(problem: Problem, centers: Centers, rng: np.random.Generator) -> Problem:
    """Keep some rows, each by its share of the cost and of its cluster at rough centres.

    A row's weight is divided by its chance to be kept. So a row that can decide the result, by
    its weight or by its cost, is sure to be kept as it is. A small problem is returned whole.
    """
    if not sizing.SAMPLE.pays_for(problem):
        return problem
    size = sizing.SAMPLE(problem.n_clusters)
    labels, costs = problem.geometry.nearest(centers)
    paid, masses = problem.weights * problem.capped(costs), np.bincount(labels, problem.weights)
    shares = problem.weights / (masses[labels] * np.count_nonzero(masses))
    shares += paid / (paid.sum() or 1.0)
    chances, rate = np.ones(problem.n_rows), 0.0
    for _ in range(3):  # what the sure rows cannot use goes to the others
        is_sure = rate * shares >= 1
        rate = max(size - is_sure.sum(), size / 2) / (shares[~is_sure].sum() or 1.0)
        chances = np.minimum(rate * shares, 1.0)
    rows = np.flatnonzero(rng.random(problem.n_rows) < chances)
    if len(rows) < problem.n_clusters:
        return problem
    sample = replace(problem.take(rows), weights=problem.weights[rows] / chances[rows])
    return sample.with_budget_share(problem.budget_share)
