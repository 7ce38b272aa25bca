"""Random rows, drawn by weight or by cost."""

import numpy as np

from skrobust._problem.problem import Problem
from skrobust._runtime import chunks, thread_map
from skrobust._typing import Floats, Indices


def draw(scores: Floats | Indices, count: int, rng: np.random.Generator) -> Indices:
    """Draw `count` rows with replacement, in proportion to their scores."""
    if len(scores) > 2**17 and scores.min() == scores.max():
        return rng.integers(len(scores), size=count)
    ends = np.cumsum(scores)
    return np.searchsorted(ends[:-1], rng.random(count) * ends[-1], side="right")


def draw_distinct(scores: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Draw up to `count` different rows of positive score, in proportion to their scores."""

    def race(piece: tuple[slice, np.random.Generator]) -> tuple[Indices, Floats]:
        rows, rng = piece
        keys = scores[rows] / (rng.standard_exponential(rows.stop - rows.start) + 1e-30)
        best = _largest(keys, count)
        return rows.start + best, keys[best]

    pieces = chunks(len(scores), 2**17)
    streams = rng.spawn(len(pieces)) if len(pieces) > 1 else [rng]
    found = thread_map(race, zip(pieces, streams, strict=True))
    rows, keys = map(np.concatenate, zip(*found, strict=True))
    rows = rows[_largest(keys, count)]
    return np.sort(rows[scores[rows] > 0])


def _largest(keys: Floats, count: int) -> Indices:
    return np.argpartition(keys, -count)[-count:] if count < len(keys) else np.arange(len(keys))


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
