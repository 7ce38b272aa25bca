"""The search for k-center: farthest-first traversal, and then covers at ever smaller radii."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._model.sampling import draw
from skrobust._runtime import stop_if_cancelled
from skrobust._search.covering import Covering
from skrobust._search.facilities.feasibility import reaching
from skrobust._search.iterated import Settings, best_of_rounds
from skrobust._search.starts import Start, random_start
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # The share by which the first attempt lowers the radius. It is divided after each failure.
    first_step: float = 0.08
    shrink: float = 2.0
    # The effort of the attempts of a descent, which ends at its first failure.
    descent: float = 0.05
    # The pairs after which the search ends by default.
    work: float = 1.2e9
    # Outliers. All of them are in the core, so a problem with more is searched on a sample.
    outliers: Size = Size(500, 5)  # noqa: RUF009


TUNING = Tuning()


def solve(
    problem: Problem[Sites], start: Start, settings: Settings, rng: np.random.Generator
) -> Solution:
    """Return a solution, or raise a NoSolutionError if forbidden pairs leave none."""
    if callable(start):
        count = problem.n_clusters - len(problem.fixed) if start is random_start else 1
        start = random_start(replace(problem, n_clusters=min(count, problem.n_rows) or 1), rng)
    first = farthest_first(problem, start)
    if first.objective == np.inf:
        first = farthest_first(problem, reaching(problem, first.centers, rng))
    small = _with_few_outliers(problem, rng)
    found = best_of_rounds(_rounds(small, first.centers, settings, rng), settings)
    found = min(found, first, key=lambda one: problem.nearest(one.centers).objective)
    used = found.centers[found.loads > 0]
    return replace(farthest_first(problem, used), n_iter=found.n_iter)


def polish(problem: Problem[Sites], centers: Indices, settings: Settings) -> Solution:
    """Lower the radius of some centres for as long as that is easy."""
    return solve(problem, centers, replace(settings, patience=0), np.random.default_rng(0))


def farthest_first(problem: Problem[Sites], centers: Indices) -> Solution:
    """Add to the fixed centres and `centers` the nearest site of the farthest inlier, repeatedly.

    This is the method of Gonzalez, "Clustering to minimize the maximum intercluster distance".
    """
    geometry = problem.geometry
    centers = problem.fixed.first(geometry.distinct(centers))[0][: problem.n_clusters]
    costs = problem.nearest(centers).costs.copy()
    while len(centers) < problem.n_clusters:
        stop_if_cancelled()
        inliers = np.where(problem.dropped(costs) < problem.weights, costs, -1.0)
        row = inliers.argmax()
        site = geometry.at(np.array([row]))
        if site[0] in centers or (own := geometry.costs(site)[0])[row] >= costs[row]:
            break
        centers = np.append(centers, site)
        np.minimum(costs, own, out=costs)
    return problem.nearest(centers)


def _with_few_outliers(problem: Problem[Sites], rng: np.random.Generator) -> Problem[Sites]:
    most, share = TUNING.outliers(problem.n_clusters), problem.budget_share
    if share * problem.n_rows <= 2 * most:
        return problem
    rows, counts = np.unique(draw(problem.weights, int(most / share), rng), return_counts=True)
    return replace(problem.take(rows), weights=counts.astype(float)).with_budget_share(share)


def _rounds(
    problem: Problem[Sites], centers: Indices, settings: Settings, rng: np.random.Generator
) -> Iterator[Solution]:
    """Yield the best solution after a descent, and after each further attempt.

    Each goes on from the last, since one that failed has often all but covered a smaller radius.
    """
    best, step, effort = problem.nearest(centers), TUNING.first_step, TUNING.descent
    covering, found = Covering(problem, best.objective, rng), best
    while True:
        if covering.work < TUNING.work or settings.patience is not None:
            found = covering.attempt(found, best.objective * (1 - step), problem.n_clusters, effort)
            if found.objective >= best.objective * (1 - step):
                step, effort = step / TUNING.shrink, 1.0
            if found.objective < best.objective:
                best, covering.core.limit = replace(found, n_iter=best.n_iter + 1), found.objective
        else:
            effort = 1.0
        if effort == 1.0:
            yield best
