"""The cost, its lower bound and the stability along `n_clusters` or another parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.init import WarmStart
from skrobust._estimators.parameters import (
    RandomState,
    check_flag,
    check_int,
    check_seed,
    is_number,
    require,
)
from skrobust._estimators.wrappers import last_input, last_step
from skrobust._model.checks import check_n_jobs, check_weights
from skrobust._reader.arguments import per_row
from skrobust._reader.containers import refuse_dask, schema_of
from skrobust._search.facilities.feasibility import NoSolutionError

__all__ = ["CostCurve", "StabilityCurve", "cost_curve", "stability_curve"]

# The parameters along which a fit can start from the last, and the direction in which cost falls.
_DOWNHILL = {"n_clusters": 1, "n_outliers": 1, "penalty": -1}


@dataclass(frozen=True, eq=False)
class CostCurve:
    """The result of `cost_curve`. Arrays have one entry for each value, in the order given.

    Attributes
    ----------
    param_name : str
        The parameter that varies.
    param_range : ndarray of shape (n_values,)
        Its values.
    objective : ndarray of shape (n_values,)
        Each fit's `objective_`, or the `inertia_` of a KMeans. It is `inf` where no solution was
        found, as with too few sites to reach all clients.
    lower_bound : ndarray of shape (n_values,)
        Each fit's `lp_lower_bound_`. It is 0 with `bound=None`, and for a KMeans. Where no
        solution was found, it is `inf` if it is proved that none exists, and otherwise 0.
    is_feasible : ndarray of shape (n_values,)
        Where a solution was found.
    n_outliers : ndarray of shape (n_values,)
        The number of rows that each fit labels -1.
    estimators : list of estimators
        The fits. One that found no solution is not fitted.

    Examples
    --------
    >>> from skrobust import OutlierKMeans
    >>> from skrobust.model_selection import cost_curve
    >>> X = [[0], [2], [10], [12], [100]]
    >>> curve = cost_curve(OutlierKMeans(2), X, param_name="n_outliers", param_range=[0, 1])
    >>> curve.objective, curve.n_outliers
    (array([104.,   4.]), array([0, 1]))
    """

    param_name: str
    param_range: np.ndarray
    objective: np.ndarray
    lower_bound: np.ndarray
    n_outliers: np.ndarray
    estimators: list[Any] = field(repr=False)

    @property
    def is_feasible(self) -> np.ndarray:
        """Where a solution was found."""
        return self.objective < np.inf


def cost_curve(
    estimator: Any,
    X: ArrayLike,
    *,
    param_name: str = "n_clusters",
    param_range: Iterable[float],
    warm_start: bool = True,
    **fit_params: Any,
) -> CostCurve:
    """Fit once for each value of a parameter, and return the costs with their lower bounds.

    The optimal cost lies between the two curves. So where the band between them is narrow, an
    elbow is a fact about the data and no accident of the search.

    Parameters
    ----------
    estimator : estimator
        One of skrobust, a `KMeans`, or a pipeline that ends in one. It is cloned.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        What `fit` takes.
    param_name : str, default="n_clusters"
        A parameter that takes numbers, as `set_params` names it.
    param_range : iterable of numbers
        Its values, in any order.
    warm_start : bool, default=True
        Along `n_clusters`, `penalty` or `n_outliers`, fit from the costly end and start each
        search from the centres before it. This needs `algorithm="auto"`: other fits start afresh.
    **fit_params
        Passed to `fit`, such as `sample_weight`.

    Returns
    -------
    curve : CostCurve

    Notes
    -----
    `penalty="auto"` is chosen anew for each fit. Give a number to compare costs across
    `n_clusters`.

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.model_selection import cost_curve
    >>> X = [[0], [2], [10], [12], [20], [22]]
    >>> cost_curve(PrimalDualKMeans(random_state=0), X, param_range=[1, 2, 3]).objective
    array([406., 106.,   6.])
    """
    values, estimators = _along(estimator, param_name, param_range)
    check_flag("warm_start", warm_start)

    models = [last_step(each) for each in estimators]
    direction = _DOWNHILL.get(param_name.rpartition("__")[2], 0)
    is_warm = warm_start and direction != 0 and _can_start_warm(models[0])
    previous, results = None, np.zeros((3, len(values)))
    for position in np.argsort(
        direction * np.nan_to_num(np.array(values, dtype=float)), kind="stable"
    ):
        model, init = models[position], models[position].init
        if is_warm and previous is not None:
            model.init = WarmStart(init, _places(previous))
        try:
            estimators[position].fit(X, **fit_params)
            results[:, position], previous = _results(model), model
        except NoSolutionError as error:
            results[:2, position] = np.inf, np.inf if error.is_proved else 0.0
        model.init = init
    costs, bounds, n_outliers = results
    return CostCurve(
        param_name, np.array(values), costs, bounds, n_outliers.astype(int), estimators
    )


def _results(model: Any) -> tuple[float, float, int]:
    cost = getattr(model, "objective_", model.inertia_)
    return cost, getattr(model, "lp_lower_bound_", 0.0), int((model.labels_ < 0).sum())


def _can_start_warm(model: Any) -> bool:
    return isinstance(model, CertifiedClustering) and model.algorithm == "auto"


def _places(model: Any) -> np.ndarray:
    """Return the centres of a fit as indices if they all have one, and else as points."""
    medoids = getattr(model, "medoid_indices_", None)
    return model.cluster_centers_ if medoids is None or np.any(medoids < 0) else medoids


@dataclass(frozen=True, eq=False)
class StabilityCurve:
    """The result of `stability_curve`, with one entry for each value, in the order given.

    Attributes
    ----------
    param_name : str
        The parameter that varies.
    param_range : ndarray of shape (n_values,)
        Its values.
    stability, stability_std : ndarray of shape (n_values,)
        The mean and the standard deviation of the adjusted Rand index between two resampled fits.
        It is 1 if they group all rows alike, and about 0 by chance. Outliers count as a group.
    cluster_stability : list of ndarray of shape (n_clusters,)
        For each cluster of the fit to all rows, the mean Jaccard similarity to the most similar
        cluster of a resampled fit: the rows in both over the rows in either.
    estimators : list of estimators
        The fits to all rows, without a bound.

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.model_selection import stability_curve
    >>> X = [[0], [1], [10], [11]] * 10
    >>> stability_curve(PrimalDualKMeans(), X, param_range=[2], random_state=0).cluster_stability
    [array([1., 1.])]
    """

    param_name: str
    param_range: np.ndarray
    stability: np.ndarray
    stability_std: np.ndarray
    cluster_stability: list[np.ndarray]
    estimators: list[Any] = field(repr=False)


def stability_curve(
    estimator: Any,
    X: ArrayLike,
    *,
    param_name: str = "n_clusters",
    param_range: Iterable[float],
    n_resamples: int = 10,
    subsample: float = 0.5,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    **fit_params: Any,
) -> StabilityCurve:
    """Measure how well fits to random parts of the rows agree, for each value of a parameter.

    Clusters that are in the data come back whichever rows are drawn. Each resampled fit gives the
    other rows the weight 0, and so labels them too. One cluster is always stable, and few tend to
    be more so than many: look for the last value before a clear drop.

    Parameters
    ----------
    estimator : estimator
        One of skrobust, a `KMeans`, or a pipeline that ends in one, whose earlier steps are fitted
        to all rows. It is cloned. Give outliers and limits on sizes as shares, since counts do not
        shrink with the rows.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        What `fit` takes, in memory.
    param_name : str, default="n_clusters"
        A parameter that takes numbers, as `set_params` names it.
    param_range : iterable of numbers
        Its values, in any order.
    n_resamples : int, default=10
        The number of resampled fits for each value. All values get the same parts of the rows.
    subsample : float, default=0.5
        The share of the rows in each part, in (0, 1). They are drawn without replacement.
    n_jobs : int, default=None
        The number of values that joblib works on at once. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        It draws the parts, and seeds their fits and an estimator that has no seed.
    **fit_params
        Passed to `fit`, such as `sample_weight`.

    Returns
    -------
    curve : StabilityCurve

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.model_selection import stability_curve
    >>> X, _ = make_blobs(150, centers=[[0, 0], [10, 0], [5, 8.7]], random_state=0)
    >>> curve = stability_curve(PrimalDualKMeans(), X, param_range=[2, 3, 4], random_state=0)
    >>> int(curve.param_range[curve.stability.argmax()])
    3
    """
    values, estimators = _along(estimator, param_name, param_range)
    check_int("n_resamples", n_resamples, 2)
    require(is_number(subsample, 0, 1) and subsample > 0, "subsample", subsample, "in (0, 1)")
    check_n_jobs(n_jobs)
    refuse_dask(X)
    seeds = check_seed(random_state).randint(2**31 - 1, size=n_resamples + 1).tolist()
    task = delayed(_stability)
    found = Parallel(n_jobs)(task(each, X, subsample, seeds, fit_params) for each in estimators)
    fits, agreements, per_cluster = zip(*found, strict=True)
    return StabilityCurve(
        param_name,
        np.array(values),
        np.mean(agreements, axis=1),
        np.std(agreements, axis=1),
        list(per_cluster),
        list(fits),
    )


def _stability(
    estimator: Any, X: Any, subsample: float, seeds: list[int], fit_params: dict[str, Any]
) -> tuple[Any, list[float], np.ndarray]:
    """Return the fit to all rows, each agreement of two resampled fits, and that by cluster."""
    model, schema = last_step(estimator), schema_of(X)
    model.random_state = seeds[0] if model.random_state is None else model.random_state
    if isinstance(model, CertifiedClustering):
        model.set_params(bound=None, target_gap=None)
    rows = last_input(estimator.fit(X, **fit_params), X)
    params = {name.rpartition("__")[2]: value for name, value in fit_params.items()}
    params = {name: value for name, value in params.items() if has_fit_parameter(model, name)}
    weights = per_row(params.pop("sample_weight", None), schema, "sample_weight")
    weights = check_weights(weights, len(model.labels_))
    present, resampled = np.flatnonzero(weights), []
    for seed in seeds[1:]:
        drawn = np.random.default_rng(seed).permutation(present)
        own = weights.copy()
        own[drawn[math.ceil(subsample * len(drawn)) :]] = 0
        fit = clone(model).set_params(random_state=seed).fit(rows, sample_weight=own, **params)
        resampled.append(fit.labels_[present])
    agreements = [adjusted_rand_score(*pair) for pair in combinations(resampled, 2)]
    jaccards = [_jaccards(model.labels_[present], own, model._n_features_out) for own in resampled]
    return estimator, agreements, np.mean(jaccards, axis=0)


def _jaccards(labels: np.ndarray, others: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return each cluster's greatest Jaccard similarity to a cluster of the other labels."""
    both = np.zeros((n_clusters + 1, others.max() + 2))  # outliers are last
    np.add.at(both, (labels, others), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1))[:-1, :-1].max(axis=1, initial=0.0)


def _along(estimator: Any, param_name: str, param_range: Any) -> tuple[list[float], list[Any]]:
    """Return the checked values of a parameter, and a clone of the estimator with each."""
    is_known = isinstance(param_name, str) and param_name in estimator.get_params()
    require(is_known, "param_name", param_name, f"a parameter of {type(estimator).__name__}")
    values = list(param_range) if isinstance(param_range, Iterable) else []
    is_valid = len(values) > 0 and all(isinstance(value, Real) for value in values)
    require(is_valid, "param_range", param_range, "one or more numbers")
    return values, [clone(estimator).set_params(**{param_name: value}) for value in values]
