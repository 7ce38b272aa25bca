"""Bound Euclidean k-means on sites by letting its centres stand anywhere, which costs no more."""

from dataclasses import replace

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._model import Problem
from skrobust._model.geometry.euclidean import as_points
from skrobust._proofs.reductions.free_centers import FreeCentersProof, freed, is_kmeans


def bound(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves for free centres, or None if the cost is not k-means'."""
    if not is_kmeans(problem):
        return None
    points = as_points(problem.geometry.points(incumbent.solution.centers))
    start = Incumbent(replace(incumbent.solution, centers=points), None, incumbent.target_gap)
    start.report = incumbent.report
    found = find_bound(freed(problem), start, effort, rng)
    return found and Bound(found.value, FreeCentersProof(found.proof))
