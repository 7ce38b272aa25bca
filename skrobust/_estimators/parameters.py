"""Checks of the estimators' parameters. Every error names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

from skrobust._model import Metric
from skrobust._model.checks import check_n_jobs, check_time_limit
from skrobust._model.geometry.metric import MIXED
from skrobust._model.space import FREE_GEOMETRIES

RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None


def require(is_valid: bool, name: str, value: object, expected: str) -> None:
    """Raise unless `is_valid`."""
    if not is_valid:
        raise ValueError(f"{name} must be {expected}. Got {value!r}.")


def is_one_of(value: object, options: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def is_int(value: Any, least: float = -math.inf) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_number(value: Any, least: float, below: float = math.inf) -> bool:
    """Tell whether `least <= value < below`, which NaN and inf never are."""
    return isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) < below


def check_option(name: str, value: object, options: Collection[str | None]) -> None:
    if not is_one_of(value, options):
        require(False, name, value, "one of " + ", ".join(map(repr, options)))


def check_int(name: str, value: object, least: int, *options: str | None) -> None:
    if not (is_one_of(value, options) or is_int(value, least)):
        expected = " or ".join([f"an int of at least {least}", *map(repr, options)])
        require(False, name, value, expected)


def check_flag(name: str, value: object) -> None:
    require(isinstance(value, bool | np.bool_), name, value, "True or False")


def check_running(n_jobs: Any, verbose: Any) -> None:
    check_n_jobs(n_jobs)
    if not isinstance(verbose, bool | np.bool_):
        check_int("verbose", verbose, 0)


def check_targets(target_gap: Any, time_limit: Any) -> None:
    is_valid = target_gap is None or is_number(target_gap, 0)
    require(is_valid, "target_gap", target_gap, "None or a share of at least 0, such as 0.01")
    check_time_limit(time_limit)


def check_metric(metric: Any, params: Any, candidates: Any, is_squared: bool) -> None:
    """Check `metric`, `metric_params` and `candidates`, as far as that needs no rows."""
    require(isinstance(metric, str) or callable(metric), "metric", metric, "a str or callable")
    require(isinstance(params, dict | None), "metric_params", params, "a dict or None")
    exact = Metric(metric).between()
    if exact.is_euclidean or exact.is_precomputed:
        require(not params, "metric_params", params, f"empty with metric={metric!r}")
    require(not exact.is_mixed or metric in MIXED, "metric", metric, "'gower' or 'prototypes'")
    if metric == "prototypes" and not is_squared:
        raise ValueError(
            "metric='prototypes' is a cost of k-means. For a mixed table, this estimator takes "
            "metric='gower'."
        )
    if isinstance(candidates, str):
        expected = "None, 'data', 'free' or an array of sites"
        require(candidates in ("data", "free"), "candidates", candidates, expected)
        if candidates == "free" and (exact.name, is_squared) not in FREE_GEOMETRIES:
            cost = "k-means" if is_squared else "k-median"
            raise ValueError(
                f"candidates='free' is not available for {cost} with metric={metric!r}."
            )
    elif exact.is_precomputed and candidates is not None:
        raise ValueError("candidates cannot be an array of sites with metric='precomputed'.")


def check_seed(random_state: Any) -> np.random.RandomState:
    """Return the RandomState to draw from. A Generator seeds one, and so moves on."""
    if isinstance(random_state, np.random.Generator):
        return np.random.RandomState(random_state.integers(2**32, size=4, dtype=np.uint32))
    try:
        return check_random_state(random_state)
    except ValueError as error:
        raise ValueError(f"random_state is not valid: {error}") from error


def outlier_budget(n_outliers: Any, total: float, is_whole: bool, n_samples: int) -> float:
    """Return how much of a `total` weight may be dropped by `n_outliers`, a count or a share.

    A share is rounded down if every weight is a whole number.
    """
    is_valid = is_int(n_outliers, 0) or is_number(n_outliers, 0, 1)
    require(is_valid, "n_outliers", n_outliers, "an int of at least 0, or a float in [0, 1)")
    if is_int(n_outliers):
        if n_outliers >= total:
            raise ValueError(
                f"n_outliers={n_outliers} leaves nothing to cluster: n_samples={n_samples}, "
                f"of total weight {total:g}."
            )
        return float(n_outliers)
    budget = float(n_outliers) * total
    if not is_whole:
        return budget
    return min(math.floor(budget * (1 + 1e-12)), total - 1.0) * 1.0  # 0.29 * 100 is just below 29
