"""The cost and its lower bound along a range of `n_clusters`, penalties or budgets."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.init import WarmStart
from skrobust._estimators.parameters import check_flag, require
from skrobust._estimators.wrappers import last_step

__all__ = ["CostCurve", "cost_curve"]

# The parameters along which a fit can start from the last, and the direction in which cost falls.
_DOWNHILL = {"n_clusters": 1, "n_outliers": 1, "penalty": -1}


@dataclass(frozen=True, eq=False)
class CostCurve:
    """The result of :func:`cost_curve`. Arrays have one entry for each value, in the order given.

    Attributes
    ----------
    param_name : str
        The parameter that varies.
    param_range : ndarray of shape (n_values,)
        Its values.
    objective : ndarray of shape (n_values,)
        Each fit's `objective_`, or the `inertia_` of a KMeans.
    lower_bound : ndarray of shape (n_values,)
        Each fit's `lp_lower_bound_`. It is 0 with `bound=None`, and for a KMeans.
    n_outliers : ndarray of shape (n_values,)
        The number of rows that each fit labels -1.
    estimators : list of estimators
        The fits.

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
        One of skrobust, a :class:`~sklearn.cluster.KMeans`, or a pipeline that ends in one. It is
        cloned.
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
    curve : :class:`CostCurve`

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
    is_known = isinstance(param_name, str) and param_name in estimator.get_params()
    require(is_known, "param_name", param_name, f"a parameter of {type(estimator).__name__}")
    values = list(param_range) if isinstance(param_range, Iterable) else []
    is_valid = len(values) > 0 and all(isinstance(value, Real) for value in values)
    require(is_valid, "param_range", param_range, "one or more numbers")
    check_flag("warm_start", warm_start)

    estimators = [clone(estimator).set_params(**{param_name: value}) for value in values]
    models = [last_step(each) for each in estimators]
    direction = _DOWNHILL.get(param_name.rpartition("__")[2], 0)
    is_warm = warm_start and direction != 0 and _can_start_warm(models[0])
    previous = None
    for position in np.argsort(
        direction * np.nan_to_num(np.array(values, dtype=float)), kind="stable"
    ):
        model, init = models[position], models[position].init
        if is_warm and previous is not None:
            model.init = WarmStart(init, _places(previous))
        estimators[position].fit(X, **fit_params)
        model.init, previous = init, model
    return CostCurve(
        param_name,
        np.array(values),
        np.array([getattr(model, "objective_", model.inertia_) for model in models]),
        np.array([getattr(model, "lp_lower_bound_", 0.0) for model in models]),
        np.array([int((model.labels_ < 0).sum()) for model in models]),
        estimators,
    )


def _can_start_warm(model: Any) -> bool:
    return isinstance(model, CertifiedClustering) and model.algorithm == "auto"


def _places(model: Any) -> np.ndarray:
    """Return the centres of a fit as indices if they all have one, and else as points."""
    medoids = getattr(model, "medoid_indices_", None)
    return model.cluster_centers_ if medoids is None or np.any(medoids < 0) else medoids
