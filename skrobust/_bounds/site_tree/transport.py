"""Solve the LP of a node whose sites are known, which is a transport problem, by HiGHS.

An ascent can stall far from the optimum, as it does where weights differ by orders of magnitude.
Only the duals are used, so no bound relies on the solver's tolerances.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skrobust._bounds.dual_ascent import Rows
from skrobust._proofs.sites.node import USED, Node, Relaxation
from skrobust._runtime import time_left
from skrobust._typing import Floats


def transport_duals(relaxation: Relaxation, node: Node, cutoff: float) -> Floats | None:
    """Return the best duals if only the used sites serve rows, or None if HiGHS finds none."""
    problem, terms, oracle = relaxation.problem, relaxation.rules.terms, relaxation.oracle_of(node)
    rows = Rows.of(problem).with_required(node.joined_rows, 0)
    sites = np.flatnonzero(node.status == USED)
    lengths, served, costs = oracle.lists.of_sites(sites, np.full(problem.n_rows, np.inf))
    unit, pairs = terms.demands.max() or 1.0, np.arange(len(costs))
    owners, shape = np.repeat(np.arange(len(sites)), lengths), (len(sites), len(costs))
    loads = sparse.csr_array((terms.demands[served] / unit, (owners, pairs)), shape=shape)
    serves = sparse.csr_array((np.ones(len(costs)), (served, pairs)), (problem.n_rows, len(costs)))
    most = np.minimum(terms.max_loads[sites], 2 * terms.demands.sum()) / unit

    # The columns are the pairs, the rows that pay, those that are dropped, and each site's want
    # of load. Anything may be had at a cost that cuts the node off, so there is always a solution.
    use, each = rows.use / (rows.budget or 1.0), sparse.identity(problem.n_rows)
    paid = rows.weights * np.minimum(rows.penalties, oracle.ceilings)
    dues = np.concatenate([costs, paid, np.where(use * rows.budget > 0, 0.0, np.inf)]) / cutoff
    highest = 1e6 if problem.limits.rows_are_divisible else 2.0
    want = 2.0 * unit / terms.demands.min(where=terms.demands > 0, initial=unit)
    matrix = sparse.bmat(
        [
            [serves, each, each, None],
            [loads, None, None, None],
            [-loads, None, None, -sparse.identity(len(sites))],
            [None, None, sparse.csr_array(use[None]), None],
        ],
        format="csr",
    )
    result = linprog(
        np.append(np.minimum(dues, highest), np.full(len(sites), min(want, 1e6))),
        A_ub=matrix[problem.n_rows :],
        b_ub=np.concatenate([most, -terms.min_loads[sites] / unit, [1.0]]),
        A_eq=matrix[: problem.n_rows],
        b_eq=np.ones(problem.n_rows),
        options={"time_limit": max(time_left(), 0.0), "dual_feasibility_tolerance": 1e-10},
    )
    if not result.success:
        return None
    prices = np.minimum(cutoff * result.eqlin.marginals / rows.weights, oracle.ceilings)
    return np.append(prices, np.zeros(len(node.covers)))
