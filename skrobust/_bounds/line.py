"""Find the duals for one column, by the dynamic programme that finds its optimum."""

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._exact.programme import optimum
from skrobust._model import Problem
from skrobust._proofs.intervals import has_interval_clusters
from skrobust._proofs.line import LineProof
from skrobust._runtime import out_of_time


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound that meets the optimum, or None unless the clusters are intervals."""
    if not has_interval_clusters(problem):
        return None
    proof = LineProof(optimum(problem).totals)
    try:
        return None if out_of_time() else Bound(proof.value(problem), proof)
    except TimeoutError:
        return None
