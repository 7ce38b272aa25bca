"""The usual integer programs of location, solved by SciPy's `milp` (HiGHS), as a peer."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, diags, hstack, identity, kron

from skrobust._typing import Floats, Matrix


def _solve(costs: Floats, constraints: Any, seconds: float, is_whole: Any = 1) -> Any:
    options = {"time_limit": seconds, "mip_rel_gap": 1e-6}
    return milp(
        costs, integrality=is_whole, bounds=Bounds(0, 1), constraints=constraints, options=options
    )


def fewest_sites(covers: Matrix, seconds: float) -> float:
    """Return the number of sites in the best cover that is found in time."""
    found = _solve(np.ones(covers.shape[1]), LinearConstraint(csr_array(covers) * 1.0, 1), seconds)
    return np.inf if found.x is None else found.fun


def least_radius(distances: Floats, k: int, seconds: float) -> float:
    """Bisect on the distances, with a set covering problem of some seconds for each."""
    radii = np.unique(distances)
    low, high = 0, len(radii) - 1
    while low < high:
        middle = (low + high) // 2
        is_cover = fewest_sites(distances <= radii[middle], seconds) < k + 0.5
        low, high = (low, middle) if is_cover else (middle + 1, high)
    return float(radii[high])


def facility_location(
    costs: Floats, params: dict[str, Any], demands: Floats | None, seconds: float
) -> float:
    """Return the gap that is proved in time, for the problem of an estimator's `params`.

    This is the strong formulation, with a variable for each site and then one for each pair.
    """
    n_rows, n_sites = costs.shape
    sites, no_sites = identity(n_sites), csr_array((n_rows, n_sites))
    served = hstack([no_sites, kron(identity(n_rows), np.ones((1, n_sites)))])
    if_open = hstack([-kron(np.ones((n_rows, 1)), sites), identity(costs.size)])
    constraints = [LinearConstraint(served, 1, 1), LinearConstraint(if_open, ub=0)]
    is_site = np.arange(n_sites + costs.size) < n_sites
    if params["n_clusters"] is not None:
        constraints.append(LinearConstraint(is_site * 1.0, ub=params["n_clusters"]))
    if demands is not None:
        loads = hstack([-diags(params["capacity"]), kron(demands[None], sites)])
        constraints.append(LinearConstraint(loads, ub=0))
    prices = np.append(np.broadcast_to(params.get("opening_cost", 0.0), n_sites), costs)
    found = _solve(prices, constraints, seconds, is_site | (demands is not None))
    return 1.0 if found.x is None else found.mip_gap
