"""The spectral bound for free centres.

Any k centres lie in an affine subspace of k - 1 dimensions, so the rows cost at least their
scatter around the best such subspace: the sum of all eigenvalues but the k - 1 largest.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.euclidean import as_points
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_square, stop_if_late
from skrobust._runtime import chunks, interruptibly, thread_map
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Values in a block of rows, which should stay in cache, and the fewest rows that make its
    # product efficient.
    block_values: int = 2**17
    min_block_rows: int = 512
    # Blocks whose scatter matrices are held in memory together.
    blocks_at_once: int = 8


TUNING = Tuning()


@dataclass(frozen=True)
class SpectralProof(Proof):
    """The bound has no duals: the data determine it."""

    method = "spectral"
    scope = Scope(Trait.MEANS, Trait.SIZE_LIMITS)
    strength = Strength.ROUGH

    def value(self, problem: Problem) -> float:
        if problem.can_drop:
            return 0.0
        check_square(problem.geometry.X.shape[1])
        scatter, size = _scatter(problem)
        eigenvalues = interruptibly(np.linalg.eigvalsh, scatter)[::-1]
        return float(eigenvalues[problem.most_clusters - 1 :].sum() - MARGIN * size)


def _scatter(problem: Problem) -> tuple[Floats, float]:
    """Return the scatter matrix, and the size of the terms that it was computed from."""
    X, weights = problem.geometry.X, problem.weights
    blocks = chunks(X.shape[0], max(TUNING.block_values // X.shape[1], TUNING.min_block_rows))
    # Averaging offsets from a row keeps the mean of a constant column exact.
    origin = as_points(X[[weights.argmax()]])

    def offset(rows: slice) -> Floats:
        stop_if_late()
        return weights[rows] @ (as_points(X[rows]) - origin)

    mean = origin + np.sum(thread_map(offset, blocks), axis=0) / weights.sum()

    def moments(rows: slice) -> tuple[Floats, Floats]:
        stop_if_late()
        roots = np.sqrt(weights[rows])
        offsets = (as_points(X[rows]) - mean) * roots[:, None]
        return roots @ offsets, offsets.T @ offsets

    drift, scatter = np.zeros(X.shape[1]), np.zeros((X.shape[1], X.shape[1]))
    for group in chunks(len(blocks), TUNING.blocks_at_once):
        for first, second in thread_map(moments, blocks[group]):
            drift += first
            scatter += second
    # The mean was rounded, and the scatter around any other point is too large.
    return scatter - np.outer(drift, drift / weights.sum()), float(np.trace(scatter))
