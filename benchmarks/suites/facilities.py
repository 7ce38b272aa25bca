"""Default fits of FacilityLocation against published values.

Many of these files have no address in sources.toml. Those that the folder lacks are left out.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.data import ROUNDING, Known, known_values
from benchmarks.tables import Table, fitted, median_and_worst
from skrobust import FacilityLocation
from skrobust._typing import Floats

# A model, its rows or its table of costs, the demands, and the published cost.
Problem = tuple[Any, Floats, Floats | None, float]


def present(folder: Path, objective: str) -> list[Known]:
    return [known for known in known_values(objective) if (folder / known.dataset).exists()]


def capacitated(folder: Path, min_rows: int, max_rows: float) -> Iterator[Problem]:
    """Yield k-median problems whose rows are `x y capacity demand`."""
    for objective in ("capacitated_floor", "capacitated_real"):
        for dataset, k, value in present(folder, objective):
            rows = np.loadtxt(folder / dataset, skiprows=1)
            if min_rows <= len(rows) <= max_rows:
                model, X = FacilityLocation(k, capacity=rows[0, 2]), rows[:, :2]
                if objective == "capacitated_floor":
                    model, X = model.set_params(metric="precomputed"), np.floor(cdist(X, X))
                yield model, X, rows[:, 3], value


def with_openings(folder: Path, prefix: str) -> Iterator[Problem]:
    """Yield the problems with opening costs whose paths start so."""
    for dataset, _, value in present(folder, prefix.partition("/")[0]):
        if dataset.startswith(prefix):
            with np.load(folder / dataset) as arrays:
                terms = {key: arrays.get(key) for key in ("opening_cost", "capacity")}
                model = FacilityLocation(metric="precomputed", **terms)
                yield model, arrays["costs"], arrays.get("demand"), value


def checked_cost(model: FacilityLocation, X: Floats, demands: Floats | None) -> float:
    """Return the cost of the labels, which must keep to the limits."""
    sites = model.medoid_indices_[model.labels_]
    table = X if model.metric == "precomputed" else cdist(X, X)
    loads = np.bincount(sites, demands, table.shape[1])
    if np.count_nonzero(loads) > (model.n_clusters or np.inf):
        raise ValueError("Too many sites are open.")
    if model.capacity is not None and np.any(loads > model.capacity):
        raise ValueError("A site is over its capacity.")
    return table[np.arange(len(X)), sites].sum() + np.sum(model.opening_cost * (loads > 0))


def measure(problems: Iterable[Problem]) -> Iterator[tuple[float, float, float]]:
    for estimator, X, demands, value in problems:
        model, seconds = fitted(estimator, X, sample_demand=demands)
        if model.lp_lower_bound_ > value * (1 + ROUNDING):
            raise ValueError(f"A bound is above the published cost {value}.")
        yield checked_cost(model, X, demands) / value - 1, model.optimality_gap_, seconds


def published(folder: Path) -> Iterator[Table]:
    families = {
        "capacities, up to 402 clients": capacitated(folder, 0, 402),
        "capacities, 2,392 to 4,461 clients": capacitated(folder, 403, np.inf),
        "opening costs (UflLib)": with_openings(folder, "uflp/"),
        "opening costs and capacities": with_openings(folder, "sscflp/"),
    }
    rows = []
    for name, problems in families.items():
        if results := list(measure(problems)):
            excess, gaps, times = np.transpose(results)
            rows.append({
                "family": name,
                "problems": str(len(results)),
                "excess": median_and_worst(excess, ".2%"),
                "gap": median_and_worst(gaps, ".1%"),
                "seconds": median_and_worst(times, ".1f"),
            })  # fmt: skip
    yield Table("facilities", rows)


STEPS = [published]
