"""Decide whether an effort pays for the continuous LP, and on which axes and grid it runs."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from skrobust._bounds.continuous_lp.coreset import first_cells
from skrobust._bounds.continuous_lp.frame import principal_frame
from skrobust._bounds.continuous_lp.grid import finest_spacing
from skrobust._bounds.continuous_lp.pool import first_fit_work
from skrobust._bounds.proof import (
    ByEffort,
    Effort,
    Incumbent,
)
from skrobust._kernels.model.duplicates import group_equal_rows
from skrobust._model import Problem, Solution
from skrobust._proofs.means.boxes import can_lower
from skrobust._proofs.means.frame import Frame
from skrobust._typing import Floats


@dataclass(frozen=True)
class Plan:
    """What an effort pays for. Work is counted in visits of a row by the box search.

    Attributes
    ----------
    work, row_work : the total work is `work`, plus `row_work` for each row.
    n_axes : the most principal axes that are kept.
    kept : the share of the cost that those axes must hold, or else the method does not run.
    tolerance : a rise of the bound by less than this share of the cost is not worth any work.
    """

    work: float
    row_work: float
    n_axes: int
    kept: float
    tolerance: float


@dataclass(frozen=True)
class Tuning:
    # What each effort pays for.
    plans: ByEffort[Plan] = field(
        default=ByEffort(
            auto=Plan(work=1.6e7, row_work=20, n_axes=6, kept=0.95, tolerance=1e-3),
            tight=Plan(work=1.2e9, row_work=1000, n_axes=9, kept=0.97, tolerance=1e-4),
        )
    )
    # With more than `many_clusters` along at most `few_axes`, other methods leave a gap of nearly
    # a half. So there is extra work for each centre, and for each of up to `max_extra_rows` rows.
    # Size limits multiply it by `limits_factor`, since they slow the proof.
    many_clusters: int = 32
    few_axes: int = 4
    extra_center_work: float = 1e5
    extra_row_work: int = 1500
    max_extra_rows: int = 2**18
    limits_factor: int = 2
    # The effort "open" starts only if this many times the work of "tight" would pay for a proof.
    open_factor: int = 4
    # Columns that vary among `probed_rows` rows. Rows with more seldom lie near a few axes, so
    # those are not even computed. Nor are they for more than `max_columns` columns of any kind.
    max_features: int = 64
    probed_rows: int = 128
    max_columns: int = 2048
    # The cost of a unit of weight must lie in this range, so that the fit stays within float64.
    min_mean_cost: float = 1e-200
    max_mean_cost: float = 1e200
    # Work for each row. The first keeps a tiny problem from getting the work of a large one. The
    # second is what it takes to make a coreset or to prepare a proof.
    max_row_work: float = 2e7
    setup_work: int = 25
    # Multiples of the plan's tolerance. An axis with less scatter than `axis_loss` is dropped, and
    # no grid is made finer than one that loses `grid_loss`.
    axis_loss: float = 0.1
    grid_loss: float = 3
    # Rows are spread over a grid if they are more than `max_rows`, or if a proof on them would take
    # more than the share `proof_share` of the work and `extra_proof_share` of the extra work.
    max_rows: int = 2**17
    proof_share: float = 0.4
    extra_proof_share: float = 0.7
    # Rows that are sampled for each node that the grid may have, to count the nodes of a spacing.
    rows_per_node: int = 4
    # The model of a proof's work. One axis takes `axis_work` for each row. Each further axis adds
    # up to a `growth` times as much, which is less if the squared distance between neighbouring
    # centres exceeds `separation` times the mean cost.
    axis_work: int = 40
    growth_apart: int = 2
    growth_overlapping: int = 6
    separation: int = 12
    # Without a grid, a proof is still tried if it is expected to take this many times the work.
    overrun: int = 2


TUNING = Tuning()


@dataclass(frozen=True)
class Allowance:
    """What is granted to one problem.

    Attributes
    ----------
    frame : the axes, and perhaps the grid.
    work : the total work, in visits of a row by the box search.
    tolerance : a rise of the bound by less than this share of the cost is not worth any work.
    has_many : whether the clusters are many.
    is_rough : whether the proof settles for a gap of some percent.
    is_exact : whether the frame loses less of the cost than the incumbent's target allows.
    """

    frame: Frame
    work: float
    tolerance: float
    has_many: bool
    is_rough: bool
    is_exact: bool


def allowance_for(
    problem: Problem, incumbent: Incumbent, effort: Effort, rng: np.random.Generator
) -> Allowance | None:
    """Return what `effort` grants the problem, or None if that cannot pay for a proof."""
    plan, solution = TUNING.plans[effort], incumbent.solution
    n_rows, has_many = problem.n_rows, problem.most_clusters > TUNING.many_clusters
    work = min(plan.work + plan.row_work * n_rows, TUNING.max_row_work * n_rows)
    work *= TUNING.open_factor if effort == "open" else 1
    extra = TUNING.extra_center_work * problem.most_clusters
    extra += TUNING.extra_row_work * min(n_rows, TUNING.max_extra_rows)
    extra *= has_many * (1 if can_lower(problem) else TUNING.limits_factor)
    mean_cost = solution.objective / problem.weights.sum()
    if (
        _is_wide(problem)
        or first_fit_work(problem) > work + extra
        or not TUNING.min_mean_cost < mean_cost < TUNING.max_mean_cost
        or not solution.served.any()
    ):
        return None
    target = 1 - incumbent.goal / solution.objective
    tolerance = min(plan.tolerance, target) if effort == "open" else plan.tolerance
    frame, costs = _leading_axes(problem, solution, replace(plan, tolerance=tolerance), rng)
    extra *= len(costs) <= TUNING.few_axes
    if costs.sum() < plan.kept or first_fit_work(problem) > work + extra:
        return None
    affordable = _affordable_frame(problem, solution, frame, costs, plan, work, extra, rng)
    if affordable is None:
        return None
    is_rough = extra > 0 and effort == "auto"
    is_exact = not affordable.spacing and 1 - float(costs.sum()) < target
    return Allowance(affordable, work + extra, plan.tolerance, has_many, is_rough, is_exact)


def _is_wide(problem: Problem) -> bool:
    """Tell whether too many columns vary."""
    n_columns = problem.geometry.X.shape[1]
    if not TUNING.max_features < n_columns <= TUNING.max_columns:
        return n_columns > TUNING.max_columns
    rows = np.arange(0, problem.n_rows, max(problem.n_rows // TUNING.probed_rows, 1))
    points = problem.geometry.at(rows)
    return int((points != points[0]).any(axis=0).sum()) > TUNING.max_features


def _leading_axes(
    problem: Problem, solution: Solution, plan: Plan, rng: np.random.Generator
) -> tuple[Frame, Floats]:
    """Return the leading principal axes, and the share of the cost along each."""
    frame, scatter, costs = principal_frame(problem, solution, rng)
    n_wide = np.sum(scatter > TUNING.axis_loss * plan.tolerance)
    n_axes = int(np.clip(n_wide, 1, plan.n_axes))
    shares = costs / costs.sum() if costs.any() else np.ones(len(costs))
    return replace(frame, axes=frame.axes[:, :n_axes].copy()), shares[:n_axes]


def _affordable_frame(
    problem: Problem,
    solution: Solution,
    frame: Frame,
    costs: Floats,
    plan: Plan,
    work: float,
    extra: float,
    rng: np.random.Generator,
) -> Frame | None:
    """Return the frame, with a grid if the rows are too many to prove, or None if none helps."""
    mean_cost = solution.objective / problem.weights.sum()
    row_work = _row_work(costs, frame.into(solution.centers), mean_cost)
    max_work, for_proof = work + extra, TUNING.proof_share * work + TUNING.extra_proof_share * extra
    max_rows = int(min(for_proof / row_work, TUNING.max_rows))
    # A grid would lose the size limits.
    keeps_limits = not can_lower(problem) and problem.n_rows * row_work <= max_work
    if problem.n_rows <= max_rows or keeps_limits:
        return frame
    spacing = None
    if max_rows > first_cells(problem) and problem.penalties.min() == problem.penalties.max():
        n_sampled = min(problem.n_rows, TUNING.rows_per_node * max_rows)
        sample = rng.choice(problem.n_rows, n_sampled, replace=False)
        points = problem.geometry.at(np.sort(sample))
        if problem.limits.rows_are_divisible and len(group_equal_rows(points)[0]) <= max_rows:
            return frame
        loss = TUNING.grid_loss * plan.tolerance
        spacing = finest_spacing(frame.into(points), mean_cost, max_rows, loss)
    if spacing is not None:
        return replace(frame, spacing=spacing)
    return frame if problem.n_rows * row_work < TUNING.overrun * max_work else None


def _row_work(costs: Floats, centers: Floats, mean_cost: float) -> float:
    """Estimate a proof's work for each row, from the cost along each axis.

    Each axis that is about as wide as the widest multiplies the work. The factor is smaller if the
    clusters are far apart.
    """
    gaps = KDTree(centers).query(centers, k=2)[0][:, 1]
    are_apart = np.median(gaps) ** 2 > TUNING.separation * mean_cost
    growth = TUNING.growth_apart if are_apart else TUNING.growth_overlapping
    ratios = np.sort(costs)[:-1] / max(costs.max(), 1e-300)
    return TUNING.setup_work + TUNING.axis_work * float(np.prod(1 + growth * ratios))
