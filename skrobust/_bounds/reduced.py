"""Bound a problem by what the other methods prove for a simpler one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Finder, Incumbent
from skrobust._coresets import sizing
from skrobust._coresets.duplicates import without_many_duplicates
from skrobust._model import Problem, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.euclidean import as_points, cluster_means
from skrobust._model.geometry.sphere import Sphere
from skrobust._model.reductions import Reduction
from skrobust._proofs.proof import Proof, TrivialProof
from skrobust._proofs.reductions.distinct_rows import DistinctRowsProof
from skrobust._proofs.reductions.free_centers import FreeCentersProof, freed, is_kmeans
from skrobust._proofs.reductions.sphere import MIN_LENGTH, SphereProof, UnitRows
from skrobust._typing import Centers

# The share of the cost on sites that a bound for free centres seldom exceeds.
FREE_CENTERS_BEST = 0.8


def bound_through(
    reduction: Reduction,
    wrap: Callable[[Proof], Proof],
    inner: Incumbent,
    find_bound: Finder,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound:
    """Return what `find_bound` proves for the simpler problem, as a bound on the whole.

    `inner` holds a solution of the simpler problem, and is given its target and its reports here.
    `wrap` turns a proof for that problem into one for the whole.
    """
    # What the reduction loses at the solution itself leaves less of the gap for the method.
    lowest, highest = reduction.bound(0.0), reduction.bound(inner.solution.objective)
    wanted = incumbent.solution.objective * (1 - incumbent.target_gap)
    inner.target_gap = max(highest - wanted, 0.0) / (highest - lowest or 1.0)
    inner.report = lambda stage, value: incumbent.report(stage, reduction.bound(value))
    found = find_bound(reduction.problem, inner, effort, rng) or Bound(0.0, TrivialProof())
    return Bound(reduction.bound(found.value), wrap(found.proof))


def by_distinct_rows(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Merge equal rows, or return None if most are distinct, or so few that bounds are quick."""
    if problem.n_rows < sizing.ROUGH.least or not (distinct := without_many_duplicates(problem)):
        return None

    def current() -> Solution:
        return distinct.problem.nearest(distinct.into(incumbent.solution.centers))

    def polish(centers: Centers, among: Restriction) -> Solution:
        incumbent.offer(distinct.out_of(centers), distinct.places.then(among))
        return current()

    inner = Incumbent(current(), polish if incumbent.polish else None)
    return bound_through(distinct, DistinctRowsProof, inner, find_bound, incumbent, effort, rng)


def by_free_centers(
    find_bound: Finder,
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Let centres on sites stand anywhere, or return None if the cost is not that of k-means."""
    if not is_kmeans(problem):
        return None
    points = as_points(problem.geometry.points(incumbent.solution.centers))
    inner = Incumbent(replace(incumbent.solution, centers=points))
    free = freed(problem)
    return bound_through(free, FreeCentersProof, inner, find_bound, incumbent, effort, rng)


def by_unit_rows(
    find_bound: Finder,
    problem: Problem[Sphere],
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound:
    """Turn spherical k-means into k-means, by the length of a typical cluster's mean."""
    solution = incumbent.solution
    if not solution.served.any():
        solution = problem.solution(solution.centers, solution.labels, 0 * solution.costs)
    means = cluster_means(problem.geometry.X, solution.served, solution.labels, solution.centers)
    squares = solution.loads @ np.einsum("ij,ij->i", means, means) / solution.loads.sum()
    units = UnitRows.of(problem, float(np.clip(np.sqrt(squares), MIN_LENGTH, 1.0)))
    if problem.limits_sizes:
        inner = Incumbent(units.problem.moved(replace(solution, multipliers=None), means))
    else:
        inner = Incumbent(units.problem.without_limits().nearest(means))
    wrap = partial(SphereProof, units.length)
    return bound_through(units, wrap, inner, find_bound, incumbent, effort, rng)
