"""The rule behind `penalty="auto"`."""

from dataclasses import replace

import numpy as np

from skrobust._problem import Problem, SiteSpace
from skrobust._problem.sampling import draw
from skrobust._solvers.auto import solve
from skrobust._solvers.search import Settings


def default_penalty(problem: Problem, rng: np.random.Generator) -> float:
    """Return the cost of a distance well beyond the bulk of the rows, in a rough trimmed fit.

    With m and q the median and the 80% quantile of the distances, that is q + 4 (q - m), and at
    least 1.1 q. Both quantiles ignore up to a fifth of the rows, however far. If q is 0 there is
    no scale to go by, and no row is dropped.
    """
    space, size = problem.space, max(2000, 30 * problem.n_clusters)
    if problem.n_rows > size:
        rows, counts = np.unique(draw(problem.weights, size, rng), return_counts=True)
        part = space.take(rows)
        if isinstance(space, SiteSpace) and space.n_sites > size:
            part = part.keep_sites(np.unique(space.at(rows)))
        problem = Problem.of(part, problem.n_clusters, counts.astype(np.float64))
    trimmed = replace(problem, budget=0.1 * problem.weights.sum())
    costs = solve(trimmed, Settings(tol=1e-2, patience=1), rng).costs

    order = np.argsort(costs)
    shares = np.cumsum(problem.weights[order]) / problem.weights.sum()
    power = 1 if isinstance(space, SiteSpace) and not space.metric.squared else 2
    median, upper = costs[order[np.searchsorted(shares, [0.5, 0.8])]] ** (1 / power)
    return float(max(upper + 4 * (upper - median), 1.1 * upper) ** power) or np.inf
