"""Find the one median that serves all rows, whose subgradient gives the bound."""

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._model import Medians, Problem
from skrobust._proofs.medians.single import SingleProof


def bound(
    problem: Problem[Medians], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound at the median of all rows, or None if there may be more centres."""
    if problem.n_clusters != 1:
        return None
    labels = np.zeros(problem.n_rows, dtype=np.intp)
    proof = SingleProof(
        problem.geometry.medians(problem.weights, labels, incumbent.solution.centers)[0]
    )
    return Bound(proof.value(problem), proof)
