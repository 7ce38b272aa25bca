"""Choose the directions on which the neighbours' bound projects the rows."""

import math
from dataclasses import dataclass, field

import numpy as np

from skrobust._bounds.continuous_lp import frame
from skrobust._bounds.proof import Bound, ByEffort, Effort, Incumbent
from skrobust._model import Problem
from skrobust._model.geometry.euclidean import BLOCK, as_points
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.proof import stop_if_late


@dataclass(frozen=True)
class Tuning:
    # Rows. A larger minimum size needs so many neighbours that the queries become slow.
    max_neighbors: ByEffort[int] = field(default=ByEffort(auto=128, tight=1024))
    # A multiple of the minimum size. If the average cluster is larger, the minimum explains too
    # little of the cost for this bound to be useful.
    max_mean_size: int = 4
    # Coordinates that the query for one row may read. This limits the number of directions.
    row_work: ByEffort[float] = field(default=ByEffort(auto=5e4, tight=1e6))
    # Coordinates. At worst a query reads about this many, times 2 to the number of directions.
    leaf_work: int = 160


TUNING = Tuning()


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the neighbours' bound if the groups are small and near their minimum size."""
    X, size = problem.geometry.X, problem.cluster_sizes[0]
    if not 1 < size <= TUNING.max_neighbors[effort]:
        return None
    if TUNING.max_mean_size * size * len(incumbent.solution.centers) < problem.n_rows:
        return None
    work = TUNING.row_work[effort]
    n_directions = max(int(work / problem.n_rows), int(math.log2(work / TUNING.leaf_work)))
    n_sampled = min(BLOCK // X.shape[1] + 2, frame.TUNING.sample_rows)
    sample = as_points(X[rng.permutation(problem.n_rows)[:n_sampled]])
    directions = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2]
    proof = NeighborsProof(directions[:n_directions].copy())
    try:
        stop_if_late()
        return Bound(proof.value(problem), proof)
    except TimeoutError:
        return None
