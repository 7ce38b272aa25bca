"""The one way to give HiGHS a program in variables of 0 or 1."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_matrix

from skrobust._runtime import interruptibly, time_left
from skrobust._typing import Floats, Mask


@dataclass(frozen=True)
class Tuning:
    # Arcs up to which an assignment is solved exactly. HiGHS' first node takes seconds on more.
    max_arcs: int = 2**15
    # Nodes times arcs of a search that may be repeated, as when it only has to find labels.
    work: int = 2**19


TUNING = Tuning()
# HiGHS' tolerances are absolute. The largest entry of a constraint is brought to about this size.
LARGEST = 2.0**10
# HiGHS ignores entries up to 1e-9, and then can call a feasible program infeasible.
NEGLIGIBLE = 1e-8
# Seconds that HiGHS gets at any time limit, since no other way may lead to a solution.
GRACE = 1.0


class Outcome(NamedTuple):
    """The variables that are 1, if a solution was found, and a bound on the cost of any.

    The bound is `inf` only if HiGHS has proved that there is no solution.
    """

    chosen: Mask | None
    bound: float


def solve_binary(
    costs: Floats, matrix: Any, lower: Floats, upper: Floats, work: int | None, gap: float = 0.0
) -> Outcome:
    """Minimise `costs @ x` with `lower <= matrix @ x <= upper`, until the relative `gap`.

    `work` limits the nodes times the variables. HiGHS may miss a limit by its tolerance, so the
    caller must check a solution.
    """
    options = {"time_limit": max(time_left(), GRACE), "mip_rel_gap": gap}
    if work is not None:
        options["node_limit"] = work // len(costs)
    result = interruptibly(
        milp,
        costs,
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, 1),
        constraints=_scaled(matrix, lower, upper),
        options=options,
    )
    if result.x is not None:
        return Outcome(result.x > 0.5, result.mip_dual_bound)
    # SciPy gives the same status to a model that HiGHS refuses, and only the message differs.
    is_infeasible = result.status == 2 and result.message.startswith("The problem is infeasible")
    return Outcome(None, np.inf if is_infeasible else -np.inf)


def _scaled(matrix: Any, lower: Floats, upper: Floats) -> LinearConstraint:
    """Return constraints in numbers that suit HiGHS, which every solution of the given meets."""
    matrix = csr_matrix(matrix, dtype=np.float64, copy=True)
    rows = np.repeat(np.arange(len(lower)), np.diff(matrix.indptr))

    def sums(entries: Floats | Mask) -> Floats:
        return np.bincount(rows, entries, len(lower)).astype(np.float64)

    # A limit far beyond the reach of its row would count as infinite, or overflow.
    reach = 2 * sums(np.abs(matrix.data))
    reach[reach == 0] = 1.0
    lower, upper = np.clip(lower, -reach, reach), np.clip(upper, -reach, reach)

    # Powers of two change no digit. Small whole numbers stay, since HiGHS cuts better with those.
    largest = abs(matrix).max(axis=1).toarray().ravel()
    is_whole = (sums(matrix.data != np.rint(matrix.data)) == 0) & (largest <= LARGEST**2)
    powers = np.where(is_whole, 0, np.frexp(LARGEST)[1] - np.frexp(largest)[1])
    entries = np.ldexp(matrix.data, powers[rows])
    matrix.data = np.where(np.abs(entries) < NEGLIGIBLE, 0.0, entries)
    ignored = sums(np.abs(entries - matrix.data))
    matrix.eliminate_zeros()
    return LinearConstraint(
        matrix, np.ldexp(lower, powers) - ignored, np.ldexp(upper, powers) + ignored
    )
