"""Choose the frame in which an allowance of work proves the most."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from skrobust._assign import assign
from skrobust._bounds import rounds
from skrobust._bounds.continuous_lp.frame import grids, is_wide, principal_frame
from skrobust._bounds.continuous_lp.pool import padded_count
from skrobust._bounds.continuous_lp.pricing import SETUP_WORK, Forecast
from skrobust._bounds.proof import ByEffort, Effort, Incumbent
from skrobust._bounds.rounds import Allowance
from skrobust._model import Problem, Solution
from skrobust._proofs.means.boxes import can_lower
from skrobust._proofs.means.frame import MAX_AXES, Frame

# The cost of a unit of weight must lie within this factor of 1, for the fit to stay within float64.
MAX_MEAN_COST = 1e200
# Size limits make the box search about this many times as slow. The search for centres slows down
# more, so the allowance for the rows grows by as much.
LIMITS_FACTOR = 4


@dataclass(frozen=True)
class Tuning:
    # The work of the effort "tight". Besides its fixed work, each effort has `row_work` for each
    # row, times the root of the number of centres.
    tight_work: float = 1.2e10
    row_work: ByEffort[int] = field(default=ByEffort(auto=400, tight=4000))
    # The share of the allowance that is planned for a proof.
    proof_share: float = 0.5
    # In the choice of a grid, taking all of that counts as a loss of so many tolerances.
    work_loss: int = 10
    # The method does not run if it would lose more than this share of the cost. Others lose about
    # as much.
    max_loss: ByEffort[float] = field(default=ByEffort(auto=0.3, tight=0.15))
    # The cost along dropped axes counts so many times, since the clusters adapt to the others.
    axis_loss: int = 3
    # Cells on which prices are first fitted, for each centre, so that they can outline a cluster.
    cells_per_center: int = 36
    # Tables with up to so many pairs of a row and a centre are often fitted by the thousand. The
    # default effort settles for a small gap on them, and for less in proportion on larger ones.
    few_pairs: int = 2000


TUNING = Tuning()


@dataclass(frozen=True)
class Plan:
    """How the LP of one problem is to be solved.

    Attributes
    ----------
    frame : the axes, and perhaps the grid.
    forecast : what a proof takes for each row in that frame.
    n_cells : the size of the coreset on which prices are first fitted.
    enough : a gap below this share of the cost is not worth any work.
    is_exact : whether the frame loses less of the cost than the incumbent's target allows.
    """

    frame: Frame
    allowance: Allowance
    forecast: Forecast
    n_cells: int
    enough: float
    is_exact: bool


def plan_for(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Plan | None:
    """Return the plan that should lose least, or None if other methods would do as well."""
    solution, n_rows, n_clusters = incumbent.solution, problem.n_rows, problem.most_clusters
    if not _applies(problem, solution):
        return None
    target, tolerance = 1 - incumbent.goal / solution.objective, rounds.TUNING.tolerance[effort]
    frame, scatter, shares = principal_frame(problem, solution, rng)
    # The axes that are dropped for being narrow together lose about the tolerance at most.
    negligible = min(tolerance, target) if effort == "open" else tolerance
    n_axes = int(np.clip(np.sum(scatter > negligible / MAX_AXES), 1, MAX_AXES))
    frame, shares = replace(frame, axes=frame.axes[:, :n_axes].copy()), shares[:n_axes]
    dropped, mean_cost = 1 - float(shares.sum()), solution.objective / problem.total_weight
    max_loss = TUNING.max_loss[effort] - TUNING.axis_loss * dropped

    slowdown = 1 if can_lower(problem) else LIMITS_FACTOR
    fixed_work = ByEffort(rounds.default_work(problem), TUNING.tight_work)
    for_rows = slowdown * TUNING.row_work[effort] * n_rows * math.sqrt(n_clusters)
    allowance = Allowance.of(effort, fixed_work, for_rows)
    on_grid, work = Forecast.of(shares, n_clusters), TUNING.proof_share * allowance.left

    def loss_of(forecast: Forecast, n_proven: int, setup_work: float = 0.0) -> float:
        """Return what a proof on so many rows gives away, and a little more for its work."""
        used = (setup_work + n_proven * forecast.work(0.0)) / max(work, 1.0)
        slack = forecast.loss((work - setup_work) / n_proven)
        return slack + TUNING.work_loss * tolerance * min(used, 1.0)

    forecast = Forecast(slowdown * on_grid.search_work)
    loss, n_cells = loss_of(forecast, n_rows), TUNING.cells_per_center * padded_count(problem)
    # A coarser grid adds more variance, and leaves more work for each of its nodes. Spreading a
    # row takes about half as long as making it ready for a search.
    most, relaxed = min(loss / 2, max_loss), None
    for grid, variance, n_nodes in grids(problem, frame, mean_cost, most, tolerance, n_cells, rng):
        relaxed = _lost_to_a_grid(problem, solution) if relaxed is None else relaxed
        lost = relaxed + variance + loss_of(on_grid, n_nodes, SETUP_WORK * n_rows / 2)
        if lost >= loss:
            break
        frame, forecast, loss = grid, on_grid, lost
    if loss > max_loss:
        return None
    enough = rounds.TUNING.small_gap * min(TUNING.few_pairs / (n_rows * n_clusters), 1.0)
    enough = max(enough if effort == "auto" else 0.0, tolerance)
    return Plan(frame, allowance, forecast, n_cells, enough, not frame.spacing and dropped < target)


def first_work(problem: Problem, incumbent: Incumbent) -> float:
    """Return about the work of the box search in the roughest proof that is worth making."""
    if not _applies(problem, incumbent.solution):
        return 0.0
    shares = principal_frame(problem, incumbent.solution, np.random.default_rng(0))[2]
    forecast = Forecast.of(shares[:MAX_AXES], problem.most_clusters)
    return problem.n_rows * (forecast.work(rounds.TUNING.max_gap) - SETUP_WORK)


def _applies(problem: Problem, solution: Solution) -> bool:
    is_in_range = 1 / MAX_MEAN_COST < solution.objective / problem.total_weight < MAX_MEAN_COST
    return is_in_range and bool(solution.served.any()) and not is_wide(problem)


def _lost_to_a_grid(problem: Problem, solution: Solution) -> float:
    """Estimate the share of the cost that is due to size limits and to unequal penalties."""
    penalty = problem.penalties.min()
    if can_lower(problem) and penalty == problem.penalties.max():
        return 0.0
    relaxed = problem.without_limits()
    limits = replace(relaxed.limits, penalties=np.full(problem.n_rows, penalty))
    cost = assign(replace(relaxed, limits=limits), solution.centers).objective
    return max(1 - cost / solution.objective, 0.0)
