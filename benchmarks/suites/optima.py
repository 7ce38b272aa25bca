"""Fits that are asked for a proof of optimality, beside SciPy's `milp`."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.data import ROUNDING, known_values, load, p_median_problems
from benchmarks.milp import facility_location
from benchmarks.suites.facilities import Problem, capacitated, with_openings
from benchmarks.tables import Table, fitted, median_and_worst, timed
from skrobust import PrimalDualKMeans, PrimalDualKMedian

# The seconds that either method has for a problem.
LIMIT = 10
# A smaller gap counts as a proof. Free centres are asked for less.
CLOSED, NEARLY_CLOSED = 1e-6, 1e-4
# Rows. `milp` has a variable for each pair of them.
MAX_MILP_ROWS = 400
SMALL_TABLES = ("iris", "ruspini", "gr202", "tsplib1060")


def summary(name: str, method: str, results: list[tuple[float, float]], gap: float) -> dict:
    gaps, times = np.transpose(results)
    return {
        "problems": name,
        "method": method,
        "proved": f"{np.sum(gaps <= gap)} of {len(gaps)}",
        "worst gap": f"{gaps.max():z.2%}",
        "seconds": median_and_worst(times, ".1f"),
        "limit": f"{LIMIT} s",
    }


def ours(name: str, problems: Iterable[Problem], target: float = 0) -> dict[str, str]:
    results = []
    for model, X, demands, value in problems:
        model.set_params(target_gap=target, time_limit=LIMIT)
        model, seconds = fitted(model, X, **({} if demands is None else {"sample_demand": demands}))
        if model.lp_lower_bound_ > value * (1 + ROUNDING):
            raise ValueError(f"A bound is above the published cost {value}.")
        results.append((model.optimality_gap_, seconds))
    return summary(name, "skrobust", results, max(target, CLOSED))


def with_milp(name: str, problems: Iterable[Problem]) -> dict[str, str]:
    results = [
        timed(facility_location, X, model.get_params(), demands, LIMIT)
        for model, X, demands, _ in problems
    ]
    return summary(name, "milp", results, CLOSED)


def k_medians(folder: Path, name: str) -> Iterator[Problem]:
    for (_, k, value), distances in p_median_problems(folder, name, ("graph", "euclid_floor")):
        yield PrimalDualKMedian(k, metric="precomputed"), distances, None, value


def proofs(folder: Path) -> Iterator[Table]:
    means = [
        (PrimalDualKMeans(k), load(folder, dataset), None, value)
        for dataset, k, value in known_values("sse")
        if Path(dataset).stem in SMALL_TABLES
    ]
    graphs = list(k_medians(folder, "pmed"))
    small_graphs = [problem for problem in graphs if len(problem[1]) <= MAX_MILP_ROWS]
    hard = list(with_openings(folder, "sscflp/diaz7"))
    rows = [
        ours("k-means, to 0.01%", means, NEARLY_CLOSED),
        ours("k-median, fl1400", k_medians(folder, "fl1400")),
        ours("k-median, OR-Library", graphs),
        ours(f"the same, up to {MAX_MILP_ROWS} rows", small_graphs),
        with_milp(f"the same, up to {MAX_MILP_ROWS} rows", small_graphs),
        ours("k-median with capacities", capacitated(folder, 0, 100)),
        ours("opening costs, capacities", hard),
        with_milp("opening costs, capacities", hard),
    ]
    yield Table("optima", rows)


STEPS = [proofs]
