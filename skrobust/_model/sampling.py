"""Draw rows at random, and group them by label."""

import numpy as np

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


def rows_by_label(labels: Indices, n_labels: int) -> list[Indices]:
    """Return the rows of each label, in order."""
    # NumPy sorts small integers by radix.
    order = np.argsort(labels.astype(np.min_scalar_type(n_labels)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=n_labels))[:-1])
