"""Swaps of a mean for a row of a coreset, each followed by a descent on the clusters around it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skrobust._coresets.means import Coreset
from skrobust._kernels.search.regions import Clustering
from skrobust._model.geometry.euclidean import as_points
from skrobust._model.sampling import draw
from skrobust._runtime import CALL_WORK, chunks, out_of_time, stop_if_cancelled
from skrobust._search.breathing import has_choice
from skrobust._search.iterated import Settings, Snapshot, best_of_rounds, misjudged
from skrobust._typing import Floats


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
    if settings.patience is None:
        settings = settings.coarser(ratio**2)
    return best_of_rounds(_rounds(coreset, centers, settings, rng), settings, patience).centers


def descended(coreset: Coreset, centers: Floats, settings: Settings) -> Clustering:
    """Return the kernel's clusters around the centres, once no move of a single row pays."""
    problem, points = coreset.problem, as_points(coreset.problem.geometry.X)
    terms = problem.weights, problem.penalties, coreset.variances, problem.budget
    clustering = Clustering(points, *terms, len(centers))
    clustering.place(centers)
    n_passes = min(max(CALL_WORK // (points.size * len(centers)), 2), settings.max_iter)
    for _ in range(settings.max_iter // n_passes + 2):
        stop_if_cancelled()
        if out_of_time() or not clustering.descend_all(n_passes):
            break
    return clustering


def _rounds(
    coreset: Coreset, centers: Floats, settings: Settings, rng: np.random.Generator
) -> Iterator[Snapshot]:
    clustering, k = descended(coreset, centers, settings), len(centers)
    while True:
        yield Snapshot(clustering.centers, clustering.objective)
        has_changed = False
        for batch in chunks(6 + k // 2, min(max(k // 4, 64), 1024)):
            if out_of_time():
                break
            for slot, point in _proposals(coreset, clustering, batch.stop - batch.start, rng):
                stop_if_cancelled()
                has_changed |= clustering.try_swap(slot, point, TUNING.reach, settings.max_iter)
        if has_changed and not out_of_time():
            clustering.descend_all(min(settings.max_iter, 3))


def _proposals(
    coreset: Coreset, clustering: Clustering, count: int, rng: np.random.Generator
) -> Iterator[tuple[int, Floats]]:
    """Draw rows by cost, and pair each with a centre to close."""
    problem, (labels, costs) = coreset.problem, clustering.assignment
    scores = problem.weights * np.maximum(problem.capped(costs) - coreset.variances, 0.0)
    rows = draw(scores, count, rng)
    points = as_points(problem.geometry.X[rows])
    losses = misjudged(clustering.removal_losses(points), rng)
    losses[np.arange(count), labels[rows]] = np.inf
    slots = np.where(rng.random(count) < TUNING.own_share, labels[rows], losses.argmin(axis=1))
    return zip(slots.tolist(), points, strict=True)
