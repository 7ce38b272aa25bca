"""A bound in linear time, for sites too many to check.

The best of a cluster's own rows costs at most a known factor more than any other centre. So a
small part of the rows can stand in for all sites, if their costs are divided by that factor.

To find the factor, draw the new centre y from the cluster by weight. In a metric with the old
centre s, d(x, y) <= d(x, s) + d(y, s) gives 2, and 4 for squares. The mean of |x - y|² is twice the
variance, which gives 2 for Euclidean k-means, and for cosines, which are half of it on unit rows.
Without gaps, the cost of prototypes is that of Euclidean k-means on scaled numbers and indicators.

For Euclidean distances, put s at the origin, with r_j = |x_j| > 0 and the old cost R = Σ w_j r_j.
Draw y in proportion to u_i = w_i / r_i, whose sum is U. As d <= (d² / t + t) / 2 for t = √2 r_j,
and Σ u_i u_j |x_i - x_j|² = 2 U R - 2 |Σ u_i x_i|², the mean new cost is at most √2 R.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skrobust._model import Metric, Problem, Scope, Sites, Trait
from skrobust._model.geometry.euclidean import take_rows
from skrobust._model.geometry.metric import has_nan
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, check_shape, check_square, price_bound
from skrobust._proofs.sites.gains import best_sites, table_gains
from skrobust._typing import Floats


def own_row_factor(metric: Metric) -> float:
    """Return the most that a cluster's cost can rise when its centre must be one of its rows."""
    if metric.max_distance is not None:  # Rows that reach one site need not reach each other.
        return math.inf
    if metric.is_euclidean:
        return 2.0 if metric.squared else math.sqrt(2)
    if metric.name in ("cosine", "sqeuclidean") and not metric.squared:
        return 2.0
    if metric.obeys_triangle:
        return 4.0 if metric.squared else 2.0
    return math.inf


def factor_for(geometry: Sites) -> float:
    """Return the factor of the metric, or a lower one that holds for these rows and sites."""
    metric = geometry.metric
    if metric.name == "prototypes" and not (has_nan(geometry.X) or has_nan(geometry.site_data)):
        metric = replace(metric, name="euclidean", params={})
    return own_row_factor(metric)


@dataclass(frozen=True, eq=False)
class OwnRowsProof(Proof):
    """Parts of the rows, and a price for each row of each part."""

    parts: Parts
    prices: list[Floats]
    method = "lp-parts"
    scope = Scope(Trait.SITES, ANY_ROWS)
    strength = Strength.ROUGH

    def value(self, problem: Problem) -> float:
        return self.given(problem, self.gain(problem))

    def gain(self, problem: Problem[Sites]) -> float:
        """Return what the best clusters of all parts gain."""
        if (factor := factor_for(problem.geometry)) == math.inf:
            raise ValueError("The metric has no known factor.")
        return sum(self.parts.map(partial(_gain, factor), problem, 1, self.prices))

    def given(self, problem: Problem[Sites], gain: float) -> float:
        """Return the bound, given what the best clusters of all parts gain."""
        prices = np.minimum(self.parts.average(self.prices), problem.penalties)
        value = price_bound(problem, prices, gain)
        return problem.geometry.metric.lowered(value, problem.weights.sum())


def part_table(part: Problem[Sites], factor: float) -> Floats:
    """Return the costs among the rows of a part, divided by the factor."""
    X = take_rows(part.geometry.X, part.geometry.rows)
    table = part.geometry.metric.costs(X, X)
    return np.multiply(table, 1 / factor, out=table)


def _gain(factor: float, part: Problem[Sites], prices: Floats) -> float:
    check_square(part.n_rows)
    check_shape(prices, part.n_rows)
    gains = table_gains(part, part_table(part, factor), prices)
    return float(gains[best_sites(gains, part.n_clusters)].sum())
