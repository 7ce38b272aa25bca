"""The LP bound over all prototypes, by the column generation that serves free medians."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from skrobust._bounds.medians import all_points
from skrobust._bounds.proof import CLOSED, Bound, ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Allowance, best_round
from skrobust._model import Problem
from skrobust._model.geometry.prototypes import Prototypes
from skrobust._proofs.prototypes import MAX_FEATURES, PrototypesProof, counted_columns, unlimited
from skrobust._typing import Mask


@dataclass(frozen=True)
class Tuning:
    # The most work that the first round may be expected to take, and the work of the later ones.
    # The first is worth much, since the bounds on pairs see only half of the cost of categories.
    first_work: ByEffort[float] = field(default=ByEffort(auto=2.5e9, tight=6e10))
    work: ByEffort[float] = field(default=ByEffort(auto=2e8, tight=3e10))
    # Work for a pair of a row and a box, in each column.
    cell_work: int = 3
    # The share of the gap that a search may give up. So the first searches are rough and quick.
    tolerance: float = 0.15
    # The boxes that each row meets in the first search, and their factor for a column of numbers.
    row_boxes: float = 80.0
    growth: float = 2.8


TUNING = Tuning()


class Master(all_points.Master):
    proof = PrototypesProof

    @property
    def box_work(self) -> float:
        return TUNING.cell_work * int(np.count_nonzero(self.problem.geometry.columns.weights))

    def tolerance(self, cost: float) -> float:
        return TUNING.tolerance * max(cost - self.value, CLOSED * cost)


def bound(
    problem: Problem[Prototypes], incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Bound | None:
    """Return the best bound of the rounds that `effort` pays for, or None if it pays for none."""
    if not 0 < (counts := counted_columns(problem.geometry)).sum() <= MAX_FEATURES:
        return None
    first = _first_work(problem, counts)
    affordable = Allowance.of(
        effort, TUNING.first_work, all_points.TUNING.row_work * problem.n_rows
    )
    if not affordable.covers(first):
        return None
    if not problem.limits.rows_are_divisible:
        problem = unlimited(problem)
        inner = problem.nearest(incumbent.solution.centers)
        incumbent = Incumbent(inner, None, incumbent.target_gap, incumbent.report)
    if incumbent.solution.objective == 0:
        return None
    # Twice the estimate, since a search that runs out of work gives up much of its bound.
    allowance = Allowance.of(effort, TUNING.work, 2 * first)

    def rounds() -> Iterator[Bound]:
        own = Master.of(problem, incumbent.solution.centers, allowance, rng).rounds(incumbent)
        for found in islice(own, 1):
            # What the first round has left is not for the later ones.
            allowance.granted = allowance.spent + Allowance.of(effort, TUNING.work).granted
            yield found
        yield from own

    return best_round(rounds(), incumbent, allowance, all_points.TUNING.patience[effort])


def _first_work(problem: Problem[Prototypes], counts: Mask) -> float:
    """Estimate the work of the first round: its search on boxes, and the table of its pool.

    A column of categories multiplies the boxes by about the cube root of their effective number.
    """
    geometry, n_boxes = problem.geometry, TUNING.row_boxes
    for at in np.flatnonzero(counts):
        if geometry.columns.is_category[at]:
            cells = geometry.X[:, at]
            sizes = np.bincount(cells[~np.isnan(cells)].astype(np.intp))
            n_boxes *= np.cbrt(1 / np.square(sizes / sizes.sum()).sum())
        else:
            n_boxes *= TUNING.growth
    n_pooled = 3 * all_points.TUNING.new_points(problem.most_clusters)
    return float(TUNING.cell_work * counts.sum() * (n_boxes + n_pooled) * problem.n_rows)
