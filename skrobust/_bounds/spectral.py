"""The spectral bound for free centres.

Any k centres lie in an affine subspace of k - 1 dimensions, so the rows cost at least their
scatter around the best such subspace: the sum of all eigenvalues but the k - 1 largest.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._bounds.proof import MARGIN, Bound, Effort, Incumbent, Proof, Strength
from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.euclidean import as_points, row_width
from skrobust._runtime import chunks, interruptibly, thread_map
from skrobust._typing import Floats

# The decomposition must be a full one, since truncated ones overshoot. That limits the features.
MAX_FEATURES = {"auto": 512, "tight": 2048}
# The most multiply-adds: so many in all, and so many more for each stored value of X.
WORK, WORK_PER_VALUE = {"auto": 1e9, "tight": 2e11}, 128


@dataclass(frozen=True)
class SpectralProof(Proof):
    """The bound has no duals: the data determine it."""

    method = "spectral"
    scope = Scope(Trait.MEANS, Trait.SIZE_LIMITS)
    strength = Strength.ROUGH

    def value(self, problem: Problem) -> float:
        if problem.can_drop:
            return 0.0
        scatter, size = _scatter(problem)
        eigenvalues = interruptibly(np.linalg.eigvalsh, scatter)[::-1]
        return float(eigenvalues[problem.most_clusters - 1 :].sum() - MARGIN * size)


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the spectral bound, unless rows may be dropped or it would be zero or slow."""
    X = problem.geometry.X
    n_rows, n_features = X.shape
    if problem.can_drop or not problem.most_clusters <= n_features <= MAX_FEATURES[effort]:
        return None
    if n_rows * n_features**2 > WORK[effort] + WORK_PER_VALUE * n_rows * row_width(X):
        return None
    proof = SpectralProof()
    return Bound(proof.value(problem), proof)


def _scatter(problem: Problem) -> tuple[Floats, float]:
    """Return the scatter matrix, and the size of the terms that it was computed from."""
    X, weights = problem.geometry.X, problem.weights
    blocks = chunks(X.shape[0], max(2**17 // X.shape[1], 512))
    # Averaging offsets from a row keeps the mean of a constant column exact.
    origin = as_points(X[[weights.argmax()]])
    sums = thread_map(lambda rows: weights[rows] @ (as_points(X[rows]) - origin), blocks)
    mean = origin + np.sum(sums, axis=0) / weights.sum()

    def moments(rows: slice) -> tuple[Floats, Floats]:
        roots = np.sqrt(weights[rows])
        offsets = (as_points(X[rows]) - mean) * roots[:, None]
        return roots @ offsets, offsets.T @ offsets

    drift, scatter = np.zeros(X.shape[1]), np.zeros((X.shape[1], X.shape[1]))
    for group in chunks(len(blocks), 8):
        for first, second in thread_map(moments, blocks[group]):
            drift += first
            scatter += second
    # The mean was rounded, and the scatter around any other point is too large.
    return scatter - np.outer(drift, drift / weights.sum()), float(np.trace(scatter))
