"""Decide whether an effort pays for the continuous LP, and in which frame it runs."""

from dataclasses import dataclass, field, replace

import numpy as np

from skrobust._bounds import rounds
from skrobust._bounds.continuous_lp.frame import (
    is_wide,
    principal_frame,
    search_factor,
    with_few_rows,
)
from skrobust._bounds.continuous_lp.pool import padded_count
from skrobust._bounds.proof import ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Allowance
from skrobust._model import Problem
from skrobust._proofs.means.boxes import can_lower
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.grid import MAX_GRID_AXES

# The cost of a unit of weight must lie within this factor of 1, for the fit to stay within float64.
MAX_MEAN_COST = 1e200


@dataclass(frozen=True)
class Tuning:
    # The work that an effort pays for. It pays for as much again for every `doubling_rows`.
    work: ByEffort[float] = field(default=ByEffort(auto=1.6e8, tight=1.2e10))
    doubling_rows: int = 800_000
    # The most principal axes that are kept, and the share of the cost that they must hold.
    max_axes: ByEffort[int] = field(default=ByEffort(auto=6, tight=9))
    kept: ByEffort[float] = field(default=ByEffort(auto=0.95, tight=0.97))
    # With more than `many_clusters` along as few axes as a grid has, other methods leave a gap of
    # nearly a half. So each row and each cell then adds work, and twice that under size limits.
    many_clusters: int = 32
    extra_row_work: int = 15_000
    # Cells on which prices are first fitted, for each centre, so that they can outline a cluster.
    cells_per_center: int = 26
    # Work for each row: to make a coreset, to prepare a proof, or to search along one axis.
    row_work: int = 350
    # Rows are spread over a grid if they are more than `max_rows`, or if a proof on them would take
    # more than the share `proof_share` of the work.
    max_rows: int = 2**17
    proof_share: float = 0.4
    # A proof that is cut short is nearly worthless, so it may take this many times its work.
    overrun: int = 2


TUNING = Tuning()


@dataclass(frozen=True)
class Plan:
    """How the LP of one problem is to be solved.

    Attributes
    ----------
    frame : the axes, and perhaps the grid.
    n_cells : the size of the coreset on which prices are first fitted.
    tolerance : a rise of the bound by less than this share of the cost is not worth any work.
    has_many : whether the clusters are many.
    is_rough : whether the proof settles for a gap of some percent.
    is_exact : whether the frame loses less of the cost than the incumbent's target allows.
    """

    frame: Frame
    allowance: Allowance
    n_cells: int
    tolerance: float
    has_many: bool
    is_rough: bool
    is_exact: bool


def plan_for(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Plan | None:
    """Return what `effort` grants the problem, or None if that cannot pay for a proof."""
    solution, n_rows, tolerance = (
        incumbent.solution,
        problem.n_rows,
        rounds.TUNING.tolerance[effort],
    )
    mean_cost = solution.objective / problem.total_weight
    if not (1 / MAX_MEAN_COST < mean_cost < MAX_MEAN_COST and solution.served.any()):
        return None
    if is_wide(problem):
        return None
    target = 1 - incumbent.goal / solution.objective
    frame, scatter, shares = principal_frame(problem, solution, rng)
    # The axes that are dropped for being narrow together lose about the tolerance at most.
    most, loss = TUNING.max_axes[effort], min(tolerance, target) if effort == "open" else tolerance
    n_axes = int(np.clip(np.sum(scatter > loss / most), 1, most))
    frame, shares = replace(frame, axes=frame.axes[:, :n_axes].copy()), shares[:n_axes]
    if shares.sum() < TUNING.kept[effort]:
        return None

    n_cells = TUNING.cells_per_center * padded_count(problem)
    has_many, extra = problem.most_clusters > TUNING.many_clusters, 0.0
    if has_many and n_axes <= MAX_GRID_AXES:
        extra = TUNING.extra_row_work * (min(n_rows, 2 * TUNING.max_rows) + 2 * n_cells)
        extra *= 1 if can_lower(problem) else 2
    for_rows = TUNING.work[effort] * n_rows / TUNING.doubling_rows
    allowance = Allowance.of(effort, TUNING.work, for_rows + extra)
    if not allowance.covers(TUNING.extra_row_work * min(n_cells, n_rows)):
        return None  # A first fit would get nowhere.

    row_work = TUNING.row_work * (
        1 + search_factor(shares, frame.into(solution.centers), mean_cost)
    )
    for_proof = TUNING.proof_share * (allowance.left + min(extra, allowance.left))
    max_rows = int(min(for_proof / row_work, TUNING.max_rows))
    # Among many clusters, a grid that does not even halve the rows loses more than a rougher proof.
    if extra > 0 and n_rows <= min(2 * max_rows, TUNING.max_rows):
        max_rows = n_rows
    # A grid would lose the size limits, and the differences between penalties.
    keeps_limits = not can_lower(problem) and allowance.covers(n_rows * row_work)
    if n_rows > max_rows and not keeps_limits:
        smaller = None
        if max_rows > n_cells and problem.penalties.min() == problem.penalties.max():
            smaller = with_few_rows(problem, frame, mean_cost, max_rows, 3 * tolerance, rng)
        if smaller is None and not allowance.covers(n_rows * row_work / TUNING.overrun):
            return None
        frame = smaller or frame
    is_rough = extra > 0 and effort == "auto"
    is_exact = not frame.spacing and 1 - float(shares.sum()) < target
    return Plan(frame, allowance, n_cells, tolerance, has_many, is_rough, is_exact)
