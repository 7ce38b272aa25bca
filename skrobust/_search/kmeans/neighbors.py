"""Which clusters are near each other, judged by 8-bit products of their means."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from skrobust._kernels.model.coded import CodedPoints
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Floats, Indices

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tuning:
    # The neighbours of a cluster, over the root of the number of clusters, and the fewest. With
    # fewer than that, reading a row takes longer than its products.
    per_root: float = 4.0
    least: int = 64


TUNING = Tuning()


def n_neighbors(n_clusters: int) -> int:
    """Return the number of clusters with which a pass compares each row."""
    return min(n_clusters, max(TUNING.least, int(TUNING.per_root * math.sqrt(n_clusters))))


def nearest_clusters(
    means: Floats, masses: Floats, scatters: Floats, turn: int
) -> NDArray[np.intc]:
    """Return for each cluster those to which its rows are likeliest to move, and itself.

    A cluster that is wide for its distance from the middle of all rows reaches along the ray from
    there. So the part of a distance that lies along the ray counts less, and in the limit only the
    angle does. By distance alone, the same few central clusters would be near all others.

    All but the nearest take turns, so that passes in a row reach almost twice as many clusters.
    """
    k, count = len(means), n_neighbors(len(means))
    numbers = np.arange(k, dtype=np.intc)
    if count == k:
        return np.tile(numbers, (k, 1))
    squares = np.square(means - np.average(means, axis=0, weights=masses)).sum(axis=1)
    radii = np.sqrt(squares / (squares.max() or 1.0) + 1e-12).astype(np.float32)
    firmness = np.divide(squares, squares + scatters / masses, out=np.ones(k), where=squares > 0)
    discounts, mask = (1 - firmness**2) * squares.max(), np.intc(2 ** k.bit_length() - 1)

    n_sure = count // 4
    stride = min((k - n_sure) // (count - n_sure), 2)
    ranks = np.append(
        np.arange(n_sure), n_sure + turn % stride + stride * np.arange(count - n_sure)
    )

    def nearest(block: slice, table: NDArray[np.float32], unit: float) -> NDArray[np.intc]:
        along = np.square(radii[block, None] - radii)
        along *= (discounts[block, None] / unit).astype(np.float32)
        table -= along
        table /= radii
        # No two keys are equal, so every way to select them gives the same.
        keys = np.maximum(table, 0, out=along).view(np.intc)
        keys &= ~mask
        np.fill_diagonal(keys[:, block], ~mask)
        keys |= numbers
        keys.partition(ranks[-1], axis=1)
        chosen = np.sort(keys[:, : ranks[-1] + 1], axis=1).take(ranks, axis=1)
        return np.sort(chosen & mask, axis=1)

    return np.concatenate(_map_distances(nearest, means))


def cheapest_merges(
    means: Floats, masses: Floats, sizes: Indices, room: Indices, is_spherical: bool
) -> tuple[Indices, Floats]:
    """Return for each cluster the one that is cheapest to merge with, and what that costs.

    It costs inf unless the `sizes` of the one fit in the `room` of the other.
    """
    inverses, lengths = (1 / masses).astype(np.float32), np.linalg.norm(means, axis=1)

    def cheapest(block: slice, table: NDArray[np.float32], unit: float) -> tuple[Indices, Floats]:
        if is_spherical:  # the lengths of the two sums, less that of their sum
            own = masses[block, None]
            across = unit * table - (lengths[block, None] - lengths) ** 2
            both, lost = own * lengths[block, None] + masses * lengths, own * masses * across
            table, unit = both - np.sqrt(np.maximum(both**2 - lost, 0.0)), 1.0
        else:
            table /= inverses[block, None] + inverses
        table[sizes[block, None] > room] = np.inf
        np.fill_diagonal(table[:, block], np.inf)
        return table.argmin(axis=1), unit * table.min(axis=1).astype(np.float64)

    heirs, rises = zip(*_map_distances(cheapest, means), strict=True)
    return np.concatenate(heirs), np.concatenate(rises)


def _map_distances(function: Callable[[slice, Any, float], Result], means: Floats) -> list[Result]:
    """Call a function with each block of means, its squared distances to all, and their unit."""
    coded, k = CodedPoints(means, means.dtype), len(means)

    def of_block(block: slice) -> Result:
        return function(block, coded.distances(means[block])[0][:, :k], coded.scale**-2)

    return thread_map(of_block, chunks(k, max(IN_CACHE // 4 // k, 32)))
