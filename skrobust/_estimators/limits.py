"""Turn `min_cluster_size` and `max_cluster_size` into a constraint, or say why none can be met."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from skrobust._data.source import Census
from skrobust._estimators.fitted import NO_PENALTY
from skrobust._estimators.parameters import is_int, require
from skrobust._model import Limits, Trait
from skrobust._model.limits import widened
from skrobust._typing import Floats


@dataclass(frozen=True, eq=False)
class UserLimits:
    """The two parameters as arrays of one entry or `n_clusters`."""

    lower: Floats
    upper: Floats
    is_per_cluster: bool

    @classmethod
    def checked(
        cls, smallest: Any, largest: Any, n_clusters: int | None, census: Census
    ) -> "UserLimits":
        """Check the parameters. Without demands, shares of the rows become counts."""
        lower = _entries("min_cluster_size", smallest, n_clusters, None)
        upper = _entries("max_cluster_size", largest, n_clusters, np.inf)
        is_valid = bool(np.all((lower >= 0) & (lower < np.inf)))
        require(is_valid, "min_cluster_size", smallest, "finite and at least 0")
        require(bool(np.all(upper > 0)), "max_cluster_size", largest, "above 0")
        expected = f"at least min_cluster_size={smallest} (which is 2 unless you set it)"
        if census.demands is None:
            lower = _counts("min_cluster_size", smallest, lower, census.n_present)
            upper = _counts("max_cluster_size", largest, upper, census.n_present)
            expected += f", in whole rows out of n_samples={census.n_present}"
        require(bool(np.all((upper >= lower) & (upper > 0))), "max_cluster_size", largest, expected)
        least, most = (np.array(side, ndmin=1) for side in np.broadcast_arrays(lower, upper))
        return cls(least, most, lower.ndim + upper.ndim > 0)

    def constraint(self, demands: Floats | None, n_rows: int, budget: float) -> Limits:
        """Return the constraint. It is one on sizes if all rows and all clusters are alike."""
        demands = np.ones(n_rows) if demands is None else demands
        if not self.is_per_cluster and demands.min() == demands.max() > 0:
            lower, upper = (side[0] / demands[0] for side in widened(self.lower, self.upper))
            if (fewest := max(np.ceil(lower), 1)) <= min(upper, n_rows):
                most = int(upper) if upper < 2**62 else None
                return Limits.of_sizes(NO_PENALTY, budget, int(fewest), most)
        return self.as_loads(Limits(NO_PENALTY, budget), demands)

    def as_loads(self, limits: Limits, demands: Floats) -> Limits:
        """Return the limits with these on loads, and with the outliers that they allow."""
        per: Any = "center" if self.is_per_cluster else "cluster"
        return replace(
            limits, per=per, min_loads=self.lower, max_loads=self.upper, sample_demand=demands
        )


def _counts(name: str, value: Any, entries: Floats, n_rows: int) -> Floats:
    """Return limits as numbers of rows. A share is rounded so that it is still obeyed."""
    is_share = (entries > 0) & (entries < 1)
    if entries.ndim > 0:
        is_count, count = entries == np.floor(entries), "whole numbers"
    else:
        is_count, count = value is None or is_int(value, 1), "an int of at least 1"
    expected = f"{count} or a share in (0, 1), unless sample_demand is given"
    require(bool(np.all(is_share | is_count)), name, value, expected)
    rows = np.round(np.where(is_share, entries, 0.0) * n_rows, 6)  # 0.29 * 100 is just below 29
    rows = np.maximum(np.ceil(rows), 1) if name == "min_cluster_size" else np.floor(rows)
    return np.where(is_share, rows, entries)


def _entries(name: str, value: Any, n_clusters: int | None, missing: float | None) -> Floats:
    """Return a number or one for each cluster, with `missing` in place of None."""
    is_sequence = np.iterable(value) and not isinstance(value, str | bytes | dict | set)
    items = [missing if item is None else item for item in (value if is_sequence else [value])]
    is_valid = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    require(is_valid, name, value, "a number, or an array of one number for each cluster")
    if is_sequence and len(items) != n_clusters:
        raise ValueError(f"{name} has {len(items)} entries, but n_clusters={n_clusters}.")
    return np.array(items if is_sequence else items[0], dtype=np.float64)


def check_totals(loads: Limits, fewest: int, most: int, terms: str) -> None:
    """Raise a ValueError if plain sums show that from `fewest` to `most` clusters cannot work."""
    upper = widened(loads.min_loads, loads.max_loads)[1]
    demands, largest = loads.demands, loads.max_loads.max()
    fits = demands <= upper.max()
    if not loads.may_leave_out(np.ones(len(fits)), 1.0 * fits):
        raise ValueError(
            f"A row with a sample_demand of {demands.max():.12g} fits no cluster, since none holds "
            f"more than {largest:.12g}. There are {np.sum(~fits)} such rows, with {terms}."
        )
    if loads.least_served > np.resize(upper, most).sum():
        less = " less the largest outliers" if Trait.OUTLIER_BUDGET in loads.traits else ""
        raise ValueError(
            f"The total demand of n_samples={len(demands)} rows{less} is "
            f"{loads.least_served:.12g}, above the capacity of "
            f"{np.resize(loads.max_loads, most).sum():.12g} that {most} clusters have with {terms}."
        )
    needed = np.resize(loads.min_loads, fewest)
    if demands.sum() < widened(needed, needed)[0].sum():
        raise ValueError(
            f"The total demand of n_samples={len(demands)} rows is {demands.sum():.12g}, below the "
            f"{needed.sum():.12g} that it takes to fill {fewest} of the clusters with {terms}."
        )


def refuse(loads: Limits, clusters: str, terms: str, is_proved: bool) -> NoReturn:
    """Raise the error for rows that were not packed, and say whether they could be."""
    rows = f"n_samples={len(loads.demands)} rows with a total demand of {loads.demands.sum():.12g}"
    if is_proved:
        raise ValueError(
            f"The limits are proved infeasible: {rows} cannot be split into {clusters} "
            f"with {terms}."
        )
    raise ValueError(
        f"No solution was found that splits {rows} into {clusters} with {terms}. One may still "
        "exist, but the limits are too tight for the search: widen them, or allow outliers."
    )
