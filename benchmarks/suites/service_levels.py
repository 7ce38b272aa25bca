"""KCenter and set covering on the OR-Library's graphs, beside SciPy's `milp` and spopt."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pulp
from spopt.locate import LSCP

from benchmarks.data import known_values, load
from benchmarks.milp import fewest_sites, least_radius
from benchmarks.tables import Table, fitted, median_and_worst, timed
from skrobust import FacilityLocation, KCenter
from skrobust._typing import Floats

# The seconds that a peer has for one cover, and those for the cover that the others are held to.
PEER_LIMIT, LONG_LIMIT = 2.0, 15.0
# The slower peers get the smallest problems alone.
N_SMALL = 10


def our_radius(X: Floats, k: int) -> float:
    return fitted(KCenter(k, metric="precomputed"), X)[0].objective_


def our_cover(X: Floats, radius: float) -> float:
    model = FacilityLocation(opening_cost=1, metric="precomputed")
    return fitted(model, np.where(radius >= X, 0, np.inf))[0].objective_


def spopt_cover(X: Floats, radius: float) -> float:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        model = LSCP.from_cost_matrix(X, radius)
        model.problem.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=PEER_LIMIT))
    return sum((site.value() or 0) > 0.5 for site in model.fac_vars)


def summary(problem: str, method: str, results: list, optima: list[float]) -> dict[str, str]:
    values, seconds = np.transpose(results)
    return {
        "problem": problem,
        "method": method,
        "optimal": f"{np.isclose(values, optima[: len(values)]).sum()} of {len(values)}",
        "seconds": median_and_worst(seconds, ".2f"),
    }


def or_library(folder: Path) -> Iterator[Table]:
    """Solve each p-center problem, and the set covering problem at its optimal radius."""
    tasks = [(load(folder, name), *rest) for name, *rest in known_values("pcenter_graph")]
    small = tasks[:N_SMALL]
    centers = {
        "KCenter": [timed(our_radius, X, k) for X, k, _ in tasks],
        "milp with bisection": [timed(least_radius, X, k, PEER_LIMIT) for X, k, _ in small],
    }
    covers = {
        "FacilityLocation": [timed(our_cover, X, radius) for X, _, radius in tasks],
        "milp": [timed(fewest_sites, radius >= X, LONG_LIMIT) for X, _, radius in tasks],
        "spopt": [timed(spopt_cover, X, radius) for X, _, radius in small],
    }
    radii, fewest = [radius for *_, radius in tasks], [count for count, _ in covers["milp"]]
    rows = [summary("p-center", *each, radii) for each in centers.items()]
    rows += [summary("set covering", *each, fewest) for each in covers.items()]
    yield Table("service_levels", rows)


STEPS = [or_library]
