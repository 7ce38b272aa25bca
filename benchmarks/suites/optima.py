"""Proven optima of k-median: beside SciPy's `milp`, and against published values."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning

from benchmarks.data import p_median_problems
from benchmarks.tables import Table, timed
from skrobust import PrimalDualKMedian
from skrobust._typing import Floats

# The seconds that either method has for a problem, and those for the two largest.
LIMIT, LONG_LIMIT = 30, 300
# A smaller gap counts as a proof.
CLOSED = 1e-6


def fit(distances: Floats, k: int, gap: float, limit: float) -> tuple[PrimalDualKMedian, float]:
    model = PrimalDualKMedian(k, metric="precomputed", target_gap=gap, time_limit=limit)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return timed(model.set_params(random_state=0).fit, distances)


def with_milp(distances: Floats, k: int) -> tuple[bool, float]:
    """Tell whether HiGHS proves an optimum of the usual model in time, and how long it takes.

    Variable (row, site) says how much of the row goes to the site, and n more which sites open.
    """
    n_rows = len(distances)
    ones, each = np.ones((1, n_rows)), sparse.eye(n_rows)
    matrix = sparse.bmat(
        [
            [sparse.kron(each, ones), None],
            [None, ones],
            [sparse.eye(n_rows**2), -sparse.kron(ones.T, each)],
        ]
    )
    totals = np.append(np.ones(n_rows), k)
    lows, highs = (np.append(totals, np.full(n_rows**2, end)) for end in (-np.inf, 0.0))
    result, seconds = timed(
        milp,
        np.append(distances, np.zeros(n_rows)),
        constraints=LinearConstraint(matrix, lows, highs),
        integrality=np.repeat([0, 1], [n_rows**2, n_rows]),
        bounds=(0, 1),
        options={"time_limit": LIMIT, "mip_rel_gap": CLOSED},
    )
    return result.success, min(seconds, LIMIT)


def beside_milp(folder: Path) -> Table:
    ours, theirs = [], []
    for (_, k, value), distances in p_median_problems(folder, "pmed"):
        model, seconds = fit(distances, k, 0, LIMIT)
        if model.lp_lower_bound_ > value:
            raise ValueError("The bound is above the published optimum.")
        ours.append((model.optimality_gap_ <= CLOSED, seconds))
        theirs.append(with_milp(distances, k))
    rows = []
    for method, results in [("target_gap=0", ours), ("scipy.optimize.milp", theirs)]:
        proved, times = np.transpose(results)
        row = {"method": method, "proved": f"{proved.sum():.0f} of {len(proved)}"}
        means = {"median": np.median(times), "geometric mean": gmean(times), "worst": times.max()}
        rows.append(row | {f"{name} seconds": f"{mean:.2f}" for name, mean in means.items()})
    return Table("optima_milp", rows)


def planes(folder: Path) -> Table:
    rows = []
    for name, gap, limit in [
        ("fl1400", 0, LIMIT),
        ("pcb3038", 0, LIMIT),
        ("rl5934", 5e-4, LONG_LIMIT),
        ("usa13509", 5e-4, LONG_LIMIT),
    ]:
        for (_, k, value), distances in p_median_problems(folder, name, ("euclid_floor",)):
            model, seconds = fit(distances, k, gap, limit)
            is_proved = model.optimality_gap_ <= CLOSED
            row = {"data": name, "k": str(k), "published": f"{value:,.0f}"}
            row |= {"our cost above it": f"{model.objective_ - value:,.0f}"}
            row |= {"proven gap": "optimal" if is_proved else f"{model.optimality_gap_:.3%}"}
            rows.append(row | {"seconds": f"{seconds:.1f}"})
    return Table("optima_planes", rows)


def run(folder: Path) -> Iterator[Table]:
    yield beside_milp(folder)
    yield planes(folder)
