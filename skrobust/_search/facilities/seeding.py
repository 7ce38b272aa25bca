"""First sites for facility location: k-means++ that heeds opening costs and limits on loads."""

import math
from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Sites
from skrobust._model.limits import SiteTerms
from skrobust._model.sampling import draw
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._search import iterated
from skrobust._typing import Indices


@dataclass(frozen=True)
class Tuning:
    # The capacity that opens at least, over the demand. Any less makes a first assignment slow.
    # The sum of the minimum loads stays twice as far below the demand.
    slack: float = 1.1


TUNING = Tuning()


def seeded(
    problem: Problem[Sites], centers: Indices, rng: np.random.Generator, slack: float = 1.0
) -> Indices:
    """Return the fixed sites and `centers`, and more sites while they pay or are needed.

    `slack` multiplies the capacity that is taken to be needed.
    """
    geometry, weights = problem.geometry, problem.weights
    terms = problem.site_terms()
    centers = problem.fixed.first(centers)[0][: problem.n_clusters]
    needed = slack * TUNING.slack * problem.limits.least_served
    costs = problem.penalties.copy()
    if len(centers) > 0:
        np.minimum(costs, geometry.nearest(centers)[1], out=costs)
    n_failed, n_draws = 0, 2 + int(math.log(problem.n_clusters))
    most = min(problem.n_clusters, problem.n_rows)
    while len(centers) < most and n_failed < iterated.TUNING.patience:
        stop_if_cancelled()
        is_stranded = costs == np.inf
        must_reach = np.any(is_stranded & (problem.dropped(costs) == 0)) or len(centers) == 0
        must_open = must_reach or terms.max_loads[centers].sum() < needed
        paid = np.where(is_stranded, 0.0, costs)
        paid = np.minimum(paid, problem.limits.outlier_price(weights, costs))
        scores = is_stranded * 1.0 if must_reach else weights * paid
        rows = draw(scores if scores.any() else weights, 1 if out_of_time() else n_draws, rng)
        sites = np.unique(sites_for(problem, terms, rows, len(centers) + 1, centers))
        if len(sites) == 0:
            n_failed += 1
            continue
        table = geometry.costs(sites)
        reached = is_stranded & (table < np.inf) & must_reach
        gains = np.maximum(paid - table, 0.0) @ weights - terms.opening_costs[sites]
        gains -= np.where(reached, table, 0.0) @ weights
        best = np.lexsort((gains, reached.sum(axis=1)))[-1]
        least = terms.min_loads[centers].sum() + terms.min_loads[sites[best]]
        if must_open or (gains[best] > 0 and least * TUNING.slack**2 <= terms.demands.sum()):
            centers, n_failed = np.append(centers, sites[best]), 0
            np.minimum(costs, table[best], out=costs)
        else:
            n_failed += 1
    return _with_capacity(problem, terms, centers, needed)


def sites_for(
    problem: Problem[Sites], terms: SiteTerms, rows: Indices, n_centers: int, taken: Indices
) -> Indices:
    """Return for each row that has one the best site for a typical cluster around it.

    The time limit may leave out all but the first rows.
    """
    geometry, share = problem.geometry, n_centers / problem.total_weight
    charges = np.where(terms.min_loads <= terms.demands.sum(), share * terms.opening_costs, np.inf)
    charges[taken], found = np.inf, []
    for block in chunks(len(rows), 2**20 // geometry.n_sites):
        costs = geometry.take(rows[block]).costs(np.arange(geometry.n_sites)) + charges[:, None]
        costs[terms.demands[rows[block]] > terms.max_loads[:, None]] = np.inf
        found.append(costs.argmin(axis=0)[costs.min(axis=0) < np.inf])
        if out_of_time():
            break
    return np.concatenate(found)


def _with_capacity(problem: Problem, terms: SiteTerms, centers: Indices, needed: float) -> Indices:
    """Exchange the smallest sites for the largest until they have the capacity that is needed."""
    capacities, n_fixed = terms.max_loads, len(problem.fixed)
    others = np.setdiff1d(np.flatnonzero(terms.min_loads <= terms.demands.sum()), centers)
    largest = others[np.argsort(-capacities[others], kind="stable")]
    smallest = n_fixed + np.argsort(capacities[centers[n_fixed:]], kind="stable")
    centers = centers.copy()
    for position, site in zip(smallest, largest, strict=False):
        if capacities[centers].sum() >= needed or capacities[site] <= capacities[centers[position]]:
            break
        centers[position] = site
    return centers
