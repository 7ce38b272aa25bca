"""Random rows, drawn by weight or by cost."""

import numpy as np

from skrobust._problem.problem import Problem
from skrobust._typing import Floats, Indices


def draw(scores: Floats | Indices, count: int, rng: np.random.Generator) -> Indices:
    """Draw `count` rows with replacement, in proportion to their scores."""
    ends = np.cumsum(scores)
    return np.searchsorted(ends[:-1], rng.random(count) * ends[-1], side="right")


def draw_distinct(scores: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Draw up to `count` different rows of positive score, in proportion to their scores."""
    keys = scores / (rng.standard_exponential(len(scores)) + 1e-30)
    rows = np.argpartition(keys, -count)[-count:] if count < len(keys) else np.arange(len(keys))
    return np.sort(rows[scores[rows] > 0])


def spread_rows(problem: Problem, count: int, rng: np.random.Generator) -> Indices:
    """Draw up to `count` rows that cover the others, in batches, by their cost at the earlier."""
    space = problem.space
    rows = new = draw_distinct(problem.weights, max(count // 8, 1), rng)
    costs = np.full(problem.n_rows, np.inf)
    while len(new) > 0 and len(rows) < count:
        costs = np.minimum(costs, space.nearest(space.at(new))[1])
        costs[new] = 0.0
        new = draw_distinct(problem.weights * costs, min(count // 4 + 1, count - len(rows)), rng)
        rows = np.concatenate([rows, new])
    return rows
