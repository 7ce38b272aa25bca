"""Swaps of a mean for a row of a coreset, each followed by a descent on the clusters around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from skrobust._coresets.means import Coreset
from skrobust._kernels.search.regions import TILE_ROWS, Clustering
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.sampling import draw
from skrobust._runtime import (
    CALL_WORK,
    IN_CACHE,
    chunks,
    n_threads,
    out_of_time,
    stop_if_cancelled,
    thread_map,
)
from skrobust._search.breathing import has_choice
from skrobust._search.iterated import Settings, Snapshot, best_of_rounds, misjudged
from skrobust._typing import Floats

# A centre to close, and the point at which to open another.
Swap: TypeAlias = tuple[int, Floats]


@dataclass(frozen=True)
class Tuning:
    # Clusters around each end of a swap that take part in its descent. Others hardly move.
    reach: int = 8
    # The share of swaps that close the centre of the new centre's own cluster, not a cheap one.
    own_share: float = 0.2
    # Rounds in a row that may fail by default, up to `many_centers`. With more centres a round has
    # more trials, so fewer may fail in proportion. It must then also gain the square of the ratio
    # times `tol`, since the cost is far below that of any restarts and each round takes long.
    patience: int = 8
    many_centers: int = 100


TUNING = Tuning()


def search(
    coreset: Coreset, centers: Floats, settings: Settings, rng: np.random.Generator
) -> Floats:
    """Return the best centres that the swaps find from as many."""
    ratio = max(len(centers) / TUNING.many_centers, 1)
    patience = max(int(TUNING.patience / ratio), 1) if has_choice(coreset.problem) else 0
    if not coreset.problem.can_drop:  # a few centres allow only a few swaps that differ
        patience = min(patience, max(len(centers) - 1, 2))
    if settings.patience is None:
        settings = settings.coarser(ratio**2)
    rounds = _rounds(_ordered(coreset, len(centers)), centers, settings, rng)
    return best_of_rounds(rounds, settings, patience).centers


def descended(coreset: Coreset, centers: Floats, settings: Settings) -> Floats:
    """Return the centres after a descent, once no move of a single row pays."""
    return _descended(_ordered(coreset, len(centers)), centers, settings).centers


def _ordered(coreset: Coreset, k: int) -> Coreset:
    """Put close rows together, if that lets the kernel skip most of the centres for each tile."""
    if k <= TILE_ROWS:
        return coreset
    order = KDTree(as_points(coreset.problem.geometry.X), TILE_ROWS, compact_nodes=False).indices
    return Coreset(coreset.problem.take(order), coreset.variances[order])


def _clustering(coreset: Coreset, k: int) -> Clustering:
    problem = coreset.problem
    terms = problem.weights, problem.penalties, coreset.variances, problem.budget
    return Clustering(as_points(problem.geometry.X), *terms, k)


def _descended(coreset: Coreset, centers: Floats, settings: Settings) -> Clustering:
    clustering = _clustering(coreset, len(centers))
    clustering.place(centers)
    n_passes = CALL_WORK // (coreset.problem.n_rows * centers.size)
    n_passes = min(max(n_passes, 2), settings.max_iter)
    for _ in range(settings.max_iter // n_passes + 2):
        stop_if_cancelled()
        if out_of_time() or not clustering.descend_all(n_passes):
            break
    return clustering


def _rounds(
    coreset: Coreset, centers: Floats, settings: Settings, rng: np.random.Generator
) -> Iterator[Snapshot]:
    """Try a batch of swaps on all threads, and then make those that paid, one after another."""
    clustering, k = _descended(coreset, centers, settings), len(centers)
    terms = TUNING.reach, settings.max_iter
    n_copies = min(n_threads() - 1, coreset.problem.n_rows * centers.size * k // IN_CACHE)
    copies = [_clustering(coreset, k) for _ in range(n_copies)]

    while True:
        yield Snapshot(clustering.centers, clustering.objective)
        has_changed = False
        for batch in chunks(6 + k // 2, min(max(k // 4, 64), 1024)):
            if out_of_time():
                break
            swaps = _proposals(coreset, clustering, batch.stop - batch.start, rng)
            for copy in copies:
                copy.follow(clustering)
            for swap in _paying([clustering, *copies], swaps, terms):
                stop_if_cancelled()
                has_changed |= clustering.try_swap(*swap, *terms, True)
        if has_changed and not out_of_time():
            clustering.descend_all(min(settings.max_iter, 3))


def _paying(copies: list[Clustering], swaps: list[Swap], terms: tuple[int, int]) -> list[Swap]:
    """Return the swaps that would lower the cost. Each copy of a clustering tries a share."""

    def of_share(first: int) -> list[int]:
        found = []
        for at in range(first, len(swaps), len(copies)):
            stop_if_cancelled()
            if copies[first].try_swap(*swaps[at], *terms, False):
                found.append(at)
        return found

    return [swaps[at] for at in sorted(chain(*thread_map(of_share, range(len(copies)))))]


def _proposals(
    coreset: Coreset, clustering: Clustering, count: int, rng: np.random.Generator
) -> list[Swap]:
    """Draw rows by cost, and pair each with a centre to close."""
    problem, (labels, costs) = coreset.problem, clustering.assignment
    scores = problem.weights * np.maximum(problem.capped(costs) - coreset.variances, 0.0)
    rows = draw(scores, count, rng)
    points = as_points(problem.geometry.X[rows])
    losses = misjudged(clustering.removal_losses(points), rng)
    losses[np.arange(count), labels[rows]] = np.inf
    slots = np.where(rng.random(count) < TUNING.own_share, labels[rows], losses.argmin(axis=1))
    return list(zip(slots.tolist(), points, strict=True))
