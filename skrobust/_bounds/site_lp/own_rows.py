"""Find prices for parts of the rows, whose own rows stand in for sites too many to check."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from skrobust._bounds.dual_ascent import Ascent, Rows, step_work
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._bounds.site_lp.passes import exact_pair_work
from skrobust._coresets.sizing import Size
from skrobust._model import Problem, Sites, Solution
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._proofs.sites.gains import table_gains
from skrobust._proofs.sites.own_rows import OwnRowsProof, factor_for, part_table
from skrobust._runtime import out_of_time
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Rows of a part, and the most. Smaller parts fit their centres too well, and a part's table of
    # costs grows as the square.
    part: Size = field(default=Size(500, 25))
    max_part: int = 2500
    # Rows of a part for each centre. With fewer the bound is nearly 0, and is not computed.
    min_rows_per_center: int = 4
    # Steps of a part's ascent. The factor loses far more than further steps could win.
    n_steps: int = 15


TUNING = Tuning()


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound, or None if the metric has no factor or the centres are too many."""
    if effort == "tight" or not suits(problem):  # "tight" would only repeat what "auto" did.
        return None
    proof, gain = fitted(problem, incumbent.solution, rng)
    return Bound(proof.given(problem, gain), proof)


def suits(problem: Problem[Sites]) -> bool:
    has_room = TUNING.min_rows_per_center * problem.most_clusters <= TUNING.max_part
    return has_room and factor_for(problem.geometry) < math.inf


def fitted(
    problem: Problem[Sites], solution: Solution, rng: np.random.Generator
) -> tuple[OwnRowsProof, float]:
    """Return a proof, and what the best clusters of all its parts gain."""
    size = _part_size(problem)
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    parts, priced = stratified_parts(problem, solution, size, rng), problem.priced(solution)
    known = [(solution.labels[rows], solution.costs[rows]) for rows in parts.rows]
    fit = partial(_fit, factor_for(problem.geometry))
    prices, gains = zip(*parts.map(fit, priced, BLOCK // size**2, known), strict=True)
    return OwnRowsProof(parts, list(prices)), sum(gains)


def row_work(problem: Problem[Sites]) -> float:
    """Return the work of the bound for each row, which is 0 if there is no bound."""
    size = _part_size(problem)
    # The rest of a part's work, on its lists and first prices, is about that of its steps.
    steps = 2 * TUNING.n_steps * step_work(size**2 / problem.most_clusters, size) / size
    return suits(problem) * (size * exact_pair_work(problem.geometry) + steps)


def typical_best(problem: Problem) -> float:
    return suits(problem) / factor_for(problem.geometry)


def _part_size(problem: Problem[Sites]) -> int:
    return min(TUNING.part(problem.most_clusters), TUNING.max_part)


def _fit(
    factor: float, part: Problem[Sites], known: tuple[Indices, Floats]
) -> tuple[Floats, float]:
    """Return a part's prices and what its best clusters gain, given its labels and costs."""
    if out_of_time():  # at prices of zero, nothing gains
        return np.zeros(part.n_rows), 0.0
    (labels, costs), table = known, part_table(part, factor)
    order = np.argsort(costs, kind="stable")
    centers = order[np.unique(labels[order], return_index=True)[1]]
    start = PriceRange.between([table[centers]], part.penalties)
    prices = start.prices(part.weights, table_gains(part, table, start.low).max())
    ascent, cost = Ascent(Rows.of(part), prices), float(part.weights @ start.low)
    oracle = TableOracle.of(part, table, ascent.room(cost)[1])
    ascent.climb(oracle, cost, n_steps=TUNING.n_steps)
    return ascent.prices, oracle.choose(ascent.prices).gain
