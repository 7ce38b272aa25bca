"""Choose the length of a typical mean, and find a proof for k-means on the unit rows."""

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._model import Problem
from skrobust._model.geometry.euclidean import cluster_means
from skrobust._model.geometry.sphere import Sphere
from skrobust._proofs.proof import TrivialProof
from skrobust._proofs.reductions.sphere import MIN_LENGTH, SphereProof, on_unit_rows


def bound(
    find_bound: Finder,
    problem: Problem[Sphere],
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return the bound from what `find_bound` proves for k-means."""
    solution = incumbent.solution
    if not solution.served.any():
        solution = problem.solution(solution.centers, solution.labels, 0 * solution.costs)
    means = cluster_means(problem.geometry.X, solution.served, solution.labels, solution.centers)
    squares = solution.loads @ np.einsum("ij,ij->i", means, means) / solution.loads.sum()
    length = float(np.clip(np.sqrt(squares), MIN_LENGTH, 1.0))
    euclidean = on_unit_rows(problem, length)
    if problem.limits_sizes:
        costs = euclidean.geometry.costs_at(means, solution.labels)
        start = euclidean.solution(means, solution.labels, costs, solution.served)
    else:
        start = assign(euclidean.without_limits(), means)
    # What the inequality loses at the solution itself leaves less of the gap for k-means.
    given = SphereProof(length, TrivialProof()).given
    exact = given(problem, start.objective)
    target_gap = max(exact - incumbent.goal, 0.0) * 2 * length / (start.objective or 1.0)
    inner = Incumbent(start, None, target_gap)
    inner.report = lambda stage, value: incumbent.report(stage, given(problem, value))
    found = find_bound(euclidean, inner, effort, rng)
    if found is None:
        return None
    proof = SphereProof(length, found.proof)
    return Bound(proof.given(problem, found.value), proof)
