"""The papers' linear program in full, solved by HiGHS. Nothing here uses the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def lp_value(costs, k, weights=1.0, penalties=np.inf):
    """The value of the LP for `costs[site, row]`. Variables: assignments, openings, drops."""
    n_sites, n_rows = costs.shape
    weights, penalties = np.broadcast_to(weights, n_rows), np.broadcast_to(penalties, n_rows)
    can_drop = np.isfinite(penalties)
    constraints = sparse.bmat(
        [
            [-sparse.hstack([sparse.eye(n_rows)] * n_sites), None, -sparse.diags(1.0 * can_drop)],
            [sparse.eye(costs.size), -sparse.kron(sparse.eye(n_sites), np.ones((n_rows, 1))), None],
            [None, sparse.coo_matrix(np.ones((1, n_sites))), None],
        ]
    )
    paid = weights * np.where(can_drop, penalties, 0.0)
    objective = np.concatenate([(costs * weights).ravel(), np.zeros(n_sites), paid])
    limits = np.concatenate([-np.ones(n_rows), np.zeros(costs.size), [k]])
    return linprog(objective, constraints, limits).fun
