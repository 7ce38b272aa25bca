"""Find prices for parts of the rows, whose own rows stand in for sites too many to check."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.partition import stratified_parts
from skrobust._bounds.proof import Bound, Effort, Incumbent
from skrobust._bounds.site_lp.first_prices import PriceRange
from skrobust._bounds.site_lp.oracle import PartsOracle
from skrobust._model import Limits, Problem, Sites
from skrobust._proofs.sites.gains import table_gains
from skrobust._proofs.sites.lists import Lists
from skrobust._proofs.sites.own_rows import OwnRowsProof, own_row_factor, part_table
from skrobust._runtime import out_of_time, task_map
from skrobust._typing import Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # Rows of a part: `rows_per_center` for each centre, within the next two limits. Smaller parts
    # fit their centres too well, and a part's table of costs grows as the square.
    rows_per_center: int = 25
    min_part: int = 500
    max_part: int = 2500
    # Rows of a part for each centre. With fewer the bound is nearly 0, and is not computed.
    min_rows_per_center: int = 4
    # Steps of a part's ascent. The factor loses far more than further steps could win.
    n_steps: int = 15
    # Parts of the least size in one task. Larger parts are fewer, so that a task's memory stays the
    # same.
    task_parts: int = 12


TUNING = Tuning()


# The labels and the costs that the rows of a part have in the whole.
Known: TypeAlias = tuple[Indices, Floats]


def bound(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the bound, or None if the metric has no factor or the centres are too many."""
    n_clusters, solution = problem.most_clusters, incumbent.solution
    if own_row_factor(problem.geometry.metric) == math.inf:
        return None
    if TUNING.min_rows_per_center * n_clusters > TUNING.max_part:
        return None
    if effort == "tight":  # It would only repeat what "auto" did.
        return None
    size = min(max(TUNING.rows_per_center * n_clusters, TUNING.min_part), TUNING.max_part)
    # An outlier budget cannot be split among the parts, so they pay its multiplier as a penalty.
    parts, priced = stratified_parts(problem, solution, size, rng), problem.priced(solution)
    known = [(solution.labels[rows], solution.costs[rows]) for rows in parts.rows]
    per_task = TUNING.task_parts * TUNING.min_part**2 // size**2
    fitted = task_map(_fit, parts.tasks(priced, per_task, known))
    proof = OwnRowsProof(parts, [prices for some, _ in fitted for prices in some])
    return Bound(proof.given(problem, sum(gain for _, gain in fitted)), proof)


def _fit(task: tuple[Iterable[Problem], list[Known]]) -> tuple[list[Floats], float]:
    """Return the prices of some parts, and what their best clusters gain.

    The parts share one ascent, since a step on a single one is mostly the overhead of Python.
    """
    parts = list(task[0])
    if out_of_time():  # at prices of zero, nothing gains
        return [np.zeros(part.n_rows) for part in parts], 0.0
    # One allocation for all tables takes far fewer page faults than one for each.
    buffers = np.empty((len(parts), max(part.n_rows for part in parts) ** 2))
    tables = list(map(part_table, parts, buffers))
    ranges, gains = zip(*map(_start, parts, tables, task[1]), strict=True)
    joined = replace(
        parts[0],
        geometry=replace(
            parts[0].geometry, rows=np.concatenate([part.geometry.rows for part in parts])
        ),
        weights=np.concatenate([part.weights for part in parts]),
        limits=Limits(np.concatenate([part.penalties for part in parts])),
    )
    n_labels = max(one.labels.max() for one in ranges) + 1
    cuts = np.cumsum([part.n_rows for part in parts])[:-1]
    start = PriceRange(
        np.concatenate([one.labels + part * n_labels for part, one in enumerate(ranges)]),
        np.concatenate([one.low for one in ranges]),
        np.concatenate([one.high for one in ranges]),
    )
    prices = start.prices(joined.weights, np.repeat(gains, n_labels)[: start.labels.max() + 1])
    ascent, cost = Ascent(Rows.of(joined), prices), float(joined.weights @ start.low)
    highest = ascent.room(cost)[1]
    floors, ceilings = np.split(0 * prices, cuts), np.split(highest, cuts)
    oracle = PartsOracle(joined, [*map(Lists.of, parts, tables, floors, ceilings)], highest)
    ascent.climb(oracle, cost, n_steps=TUNING.n_steps)
    return np.split(ascent.prices, cuts), oracle.choose(ascent.prices).gain


def _start(part: Problem[Sites], table: Floats, known: Known) -> tuple[PriceRange, float]:
    """Return the range of a part's prices, and the largest gain at the lowest of them."""
    labels, costs = known
    order = np.argsort(costs, kind="stable")
    centers = order[np.unique(labels[order], return_index=True)[1]]
    start = PriceRange.between([table[centers]], part.penalties)
    return start, table_gains(part, table, start.low).max()
