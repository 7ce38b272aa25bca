"""Find a proof for coordinate-wise medians, with the grid of the rows as sites."""

from dataclasses import dataclass, field, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds.proof import Bound, ByEffort, Effort, Finder, Incumbent
from skrobust._model import Medians, Problem, Solution
from skrobust._model.geometry.base import Restriction
from skrobust._model.geometry.euclidean import as_points
from skrobust._proofs.medians.grid import MAX_VALUES, GridProof, on_grid
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # The most values in the sites and their table of costs that an effort pays for.
    max_values: ByEffort[int] = field(default=ByEffort(auto=2**20, tight=MAX_VALUES))


TUNING = Tuning()


def bound(
    find_bound: Finder,
    problem: Problem[Medians],
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `find_bound` proves on the grid, or None if that is too large."""
    if (sites := on_grid(problem, TUNING.max_values[effort])) is None:
        return None
    geometry = sites.geometry

    def current() -> Solution:
        centers = geometry.distinct(geometry.centers_from(incumbent.solution.centers))
        found = assign(sites.without_limits(), centers)
        return replace(found, objective=incumbent.solution.objective)

    def polish(centers: Indices, among: Restriction) -> Solution:
        incumbent.offer(as_points(geometry.points(centers)))
        return current()

    inner = Incumbent(current(), polish if incumbent.polish else None, incumbent.target_gap)
    inner.report = incumbent.report
    found = find_bound(sites, inner, effort, rng)
    if inner.solution.objective < incumbent.solution.objective:  # a bound found labels of its own
        labels = np.where(inner.solution.outliers, -1, inner.solution.labels)
        solution = problem.labelled(as_points(geometry.points(inner.solution.centers)), labels)
        if problem.is_feasible(solution):
            incumbent.accept(solution)
    return found and Bound(found.value, GridProof(found.proof))
