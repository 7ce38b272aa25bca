"""Solve the papers' linear program over finitely many sites, without writing all of it down.

The volume algorithm finds prices near the optimal ones. HiGHS then solves the LP with each price
held in a narrow box (Marsten's boxstep method), over a pool of sites. A row is wholly assigned to
the sites that cost less than its box and not at all to those that cost more, so only the few pairs
in between need a variable. The box moves and the pool grows until the duals prove the solution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.site_lp.oracle import TableOracle
from skrobust._model import Problem, Sites, Solution
from skrobust._proofs.sites.gains import table_gains
from skrobust._runtime import interruptibly, report, stop_if_cancelled
from skrobust._typing import Floats, Mask


@dataclass(frozen=True)
class Tuning:
    # The share of its cost by which the solution may exceed the value of the LP. It is well above
    # the tolerances of HiGHS, and far below anything that rounding the solution loses.
    tolerance: float = 1e-5
    # Rounds of the volume algorithm. A round lists the pairs that can count at its prices anew.
    # Better prices spare rounds of HiGHS, which take much longer.
    volume_rounds: int = 24
    # An opening. Sites that the volume algorithm opens by more make up the first pool.
    least_opening: float = 1e-3
    # Half of a box, as a share of the price. A narrow box needs few variables, and it doubles
    # whenever it holds the price back.
    first_width: float = 0.005


TUNING = Tuning()


def solve_lp(problem: Problem[Sites], known: Solution) -> tuple[Floats, Floats]:
    """Return the opening (y) of each site, and prices that prove them nearly optimal.

    The openings add up to k, and no row may be dropped. `known` is any solution of k centres. The
    nearer it is to the optimum, the quicker this is.
    """
    table, weights, k = problem.geometry.table(), problem.weights, problem.n_clusters
    best = np.zeros(len(table))
    best[known.centers] = k / len(known.centers)
    if known.objective == 0 or len(known.centers) < k:  # every row has its nearest site
        return best, known.costs
    lowest, unit = known.objective, known.objective / weights.sum()
    ascent = Ascent(Rows.of(problem), known.costs)
    ascent.switch(TableOracle.of(problem, table, known.costs))
    for _ in range(TUNING.volume_rounds):
        stop_if_cancelled()
        oracle = TableOracle.of(problem, table, ascent.room(lowest)[1])
        ascent.climb(oracle, lowest * (1 - TUNING.tolerance / 2))
    middles, bound = ascent.prices, ascent.value
    pool = np.union1d(known.centers, np.flatnonzero(ascent.opened > TUNING.least_opening))
    widths = TUNING.first_width * (middles + unit)
    while bound < lowest * (1 - TUNING.tolerance):
        box = _solve_in_box(problem, table[pool], middles - widths, middles + widths)
        cost = float(weights @ radii(table[pool], box.opened))
        if cost < lowest:
            best[pool], lowest = box.opened, cost
        gains = table_gains(problem, table, box.prices)
        value = float(weights @ box.prices - np.sort(gains)[-k:].sum())
        if value > bound:
            middles, bound = box.prices, value
        report("LP", lowest, bound)
        outside = np.setdiff1d(np.arange(len(table)), pool)
        n_missing = np.sum(gains[outside] > np.sort(gains[pool])[-k])
        if n_missing > 0:
            ranked = outside[np.argsort(-gains[outside], kind="stable")]
            pool = np.union1d(pool, ranked[: 2 * min(n_missing, k)])
        elif box.is_held.any():
            widths = np.where(box.is_held, 2 * widths, widths)
        else:  # the solution is optimal, and what is left of the gap is rounding
            break
    return best, middles


def radii(costs: Floats, opened: Floats) -> Floats:
    """Return what each row costs (R) when it takes one unit of opening from its nearest sites."""
    costs, opened = costs[opened > 0], opened[opened > 0]
    return (nearest_mass(costs, opened, 1.0) * costs).sum(axis=0)


def nearest_mass(costs: Floats, opened: Floats, mass: float) -> Floats:
    """Return how much of each site's opening lies in each row's smallest ball of that `mass`."""
    order = np.argsort(costs, axis=0, kind="stable")
    reached = np.minimum(np.cumsum(opened[order], axis=0), mass)
    taken = np.empty_like(costs)
    np.put_along_axis(taken, order, np.diff(reached, axis=0, prepend=0.0), axis=0)
    return taken


class _Box(NamedTuple):
    opened: Floats
    prices: Floats
    # The rows that are served more or less than once, because their price can move no further.
    is_held: Mask


def _solve_in_box(problem: Problem, costs: Floats, floors: Floats, ceilings: Floats) -> _Box:
    """Solve the LP on the sites of `costs`, with each price between its floor and its ceiling."""
    # HiGHS' tolerances are absolute, so a typical box is scaled to a width of one.
    weights = problem.weights / np.median(problem.weights * (ceilings - floors))
    n_sites, n_rows = costs.shape
    is_near = costs <= floors
    sites, rows = np.nonzero(~is_near & (costs < ceilings))
    pairs, ones = np.arange(len(rows)), np.ones(len(rows))
    # The variables are the openings, the assignments of the pairs, and what each row lacks.
    objective = [
        np.minimum(costs - floors, 0.0) @ weights,
        weights[rows] * (costs[sites, rows] - floors[rows]),
        weights * (ceilings - floors),
    ]
    of_row = sparse.csr_matrix((ones, (rows, pairs)), (n_rows, len(pairs)))
    of_site = sparse.csr_matrix((ones, (pairs, sites)), (len(pairs), n_sites))
    constraints = sparse.bmat(
        [
            [-sparse.csr_matrix(is_near.T, dtype=float), -of_row, -sparse.eye(n_rows)],
            [-of_site, sparse.eye(len(pairs)), None],
        ]
    )
    limits = np.concatenate([-np.ones(n_rows), np.zeros(len(pairs))])
    is_opening = np.arange(constraints.shape[1])[None] < n_sites
    result = interruptibly(
        linprog,
        np.concatenate(objective),
        constraints,
        limits,
        is_opening,
        [problem.n_clusters],
        np.column_stack([np.zeros(is_opening.size), np.where(is_opening[0], 1.0, np.inf)]),
    )
    if not result.success:
        raise RuntimeError(f"HiGHS could not solve the LP: {result.message} Use algorithm='auto'.")
    opened = np.where(result.x[:n_sites] > 1e-9, result.x[:n_sites], 0.0)
    return _Box(
        opened * (problem.n_clusters / opened.sum()),
        floors - result.ineqlin.marginals[:n_rows] / weights,
        result.x[-n_rows:] + result.slack[:n_rows] > 1e-7,
    )
