"""A bound in linear time, for sites too many to check. doc/bounds/sites.rst derives it.

The best of a cluster's own rows costs at most a known factor more than any other centre. So a
small part of the rows can stand in for all sites, at the price of that factor.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.first_prices import PriceRange
from skrobust._bounds.oracle import TableOracle, best_sites, table_gains
from skrobust._bounds.parts import Parts, deal, most_clusters
from skrobust._bounds.proof import Bound, Effort, Incumbent, price_bound
from skrobust._bounds.volume import Volume
from skrobust._problem import Metric, Problem, SiteSpace
from skrobust._runtime import stop_if_cancelled, task_map
from skrobust._typing import Floats, Indices

# The rows of a part: for each centre, at least and at most.
ROWS_EACH, MIN_PART, MAX_PART = 25, 500, 2500
# The steps of a part's ascent. The factor loses far more than further steps could win.
N_STEPS = 15


def own_row_factor(metric: Metric) -> float:
    """Return the most that a cluster's cost can rise when its centre must be one of its rows."""
    if metric.is_euclidean:
        return 2.0 if metric.squared else math.sqrt(2)
    if metric.name in ("cosine", "sqeuclidean") and not metric.squared:
        return 2.0
    if metric.obeys_triangle:
        return 4.0 if metric.squared else 2.0
    return math.inf


@dataclass(frozen=True, eq=False)
class OwnRowsProof:
    """Parts of the rows, and a price for each row of each part."""

    parts: Parts
    prices: list[Floats]
    method = "lp-parts"

    def value(self, problem: Problem) -> float:
        if not isinstance(problem.space, SiteSpace):
            raise ValueError("The prices belong to another problem.")
        if not all(np.isfinite(prices).all() for prices in self.prices):
            raise ValueError("A price is not finite.")
        pairs = zip(self.parts.problems(problem), self.prices, strict=True)
        return self.given(problem, [_gain(part, _table(part), prices) for part, prices in pairs])

    def given(self, problem: Problem[SiteSpace], gains: list[float]) -> float:
        """Return the bound, given what the best clusters of each part gain."""
        prices = np.minimum(self.parts.average(self.prices, problem.n_rows), problem.penalties)
        return problem.space.metric.lowered(
            price_bound(problem, prices, sum(gains)), problem.weights.sum()
        )


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound, or None if the metric has no factor or the centres are too many."""
    n_clusters, solution = most_clusters(problem), incumbent.solution
    if own_row_factor(problem.space.metric) == math.inf or 4 * n_clusters > MAX_PART:
        return None
    if effort == "tight":  # it would repeat what "auto" did
        return None
    parts = deal(problem, solution, min(max(ROWS_EACH * n_clusters, MIN_PART), MAX_PART), rng)
    priced = problem
    if problem.budget > 0:  # a budget does not split, so all parts pay one penalty instead
        priced = replace(problem, penalties=np.full(problem.n_rows, solution.threshold))
    tasks = [
        (part, solution.labels[rows], solution.costs[rows])
        for part, rows in zip(parts.problems(priced), parts.rows, strict=True)
    ]
    prices, gains = zip(*task_map(_fit, tasks), strict=True)
    proof = OwnRowsProof(parts, list(prices))
    return Bound(proof.given(problem, list(gains)), proof)


def _table(part: Problem[SiteSpace]) -> Floats:
    """Return the costs among the rows of a part, divided by the factor."""
    X = part.space.X[part.space.rows]
    table = part.space.metric.costs(X, X)
    table /= own_row_factor(part.space.metric)
    return table


def _gain(part: Problem[SiteSpace], table: Floats, prices: Floats) -> float:
    gains = table_gains(part, table, prices)
    return float(gains[best_sites(gains, part.n_clusters)].sum())


def _fit(task: tuple[Problem[SiteSpace], Indices, Floats]) -> tuple[Floats, float]:
    """Return prices for a part and their gain. It comes with its labels and costs in the whole."""
    stop_if_cancelled()
    part, labels, costs = task
    table, order = _table(part), np.argsort(costs, kind="stable")
    centers = order[np.unique(labels[order], return_index=True)[1]]
    start = PriceRange.between(table[centers], part.penalties)
    prices = start.prices(part.weights, table_gains(part, table, start.low).max())
    volume = Volume(part, TableOracle.of(part, table, 1.3 * prices), prices)
    volume.run(N_STEPS, float(part.weights @ start.low))
    return volume.prices, _gain(part, table, volume.prices)
