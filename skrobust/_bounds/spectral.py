"""Decide whether the spectral bound is worth its time."""

from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._model import Problem
from skrobust._model.geometry.euclidean import row_width
from skrobust._proofs.means.spectral import SpectralProof


@dataclass(frozen=True)
class Tuning:
    # Columns. The decomposition takes cubic time, since a truncated one could overstate the bound.
    max_features: ByEffort[int] = field(default=ByEffort(auto=512, tight=2048))
    # Multiply-adds for the scatter matrix: `work` in all, and `value_work` more for each stored
    # value of X, since the search grows with those too.
    work: ByEffort[float] = field(default=ByEffort(auto=1e9, tight=2e11))
    value_work: int = 128


TUNING = Tuning()


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the spectral bound, unless rows may be dropped or it would be zero or slow."""
    X = problem.geometry.X
    n_rows, n_features = X.shape
    if problem.can_drop or not problem.most_clusters <= n_features <= TUNING.max_features[effort]:
        return None
    if n_rows * n_features**2 > TUNING.work[effort] + TUNING.value_work * n_rows * row_width(X):
        return None
    proof = SpectralProof()
    try:
        return Bound(proof.value(problem), proof)
    except TimeoutError:
        return None
