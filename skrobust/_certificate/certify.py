"""Prove how good a fitted clustering is, whoever fitted it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skrobust._bounds.proof import Effort, Incumbent
from skrobust._estimators import parameters, proving
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.primal_dual import PrimalDualKMeans
from skrobust._model import Problem, Solution
from skrobust._proofs.certificate.certificate import Certificate
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import to_record
from skrobust._proofs.proof import checked_value
from skrobust._reader import mistakes
from skrobust._reader.containers import joined_series, schema_of
from skrobust._reader.labels import column_order
from skrobust._reader.tables import Table, read_table, squared_up
from skrobust._runtime import report, running, time_share
from skrobust._search.iterated import Settings
from skrobust._search.selection import polisher, solve

# The share of a time limit that is kept for checking the proof once.
CHECK_SHARE = 0.2


def certify(
    estimator: Any,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    sample_penalty: ArrayLike | None = None,
    sample_demand: ArrayLike | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    target_gap: float | None = None,
    time_limit: float | None = None,
) -> Certificate:
    """Bound how far the centres of a fitted estimator are from the best possible on `X`.

    It spends the effort of `bound="tight"`, which is seconds to minutes, and leaves the estimator
    as it is. Without a time limit, the result is the same on every call.

    Parameters
    ----------
    estimator : fitted estimator
        Any of skrobust's, or scikit-learn's `KMeans` or `MiniBatchKMeans`. Its parameters define
        the problem: the number of clusters, the metric, penalties, outliers and size limits.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Usually the training data. Where centres are chosen among the rows, it must hold them.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row counts. Pass the weights of `fit` again.
    sample_penalty : array-like of shape (n_samples,), default=None
        For an estimator that has a `penalty`, one for each row in its place.
    sample_demand : array-like of shape (n_samples,), default=None
        What each row counts towards the limits on clusters. Pass the demands of `fit` again.
    n_jobs : int, default=None
        The number of threads. None uses as many as `KMeans` would.
    verbose : int, default=0
        If positive, print each bound as it is found.
    target_gap : float, default=None
        Go on until the gap is at most this, and give a `ConvergenceWarning` if time or methods run
        out first. The estimator's centres stay as they are, so their own excess remains.
    time_limit : float, default=None
        Seconds after which to stop with the best bound so far, which is then checked once. None
        means 60 with a `target_gap`, and no limit otherwise.

    Returns
    -------
    certificate : Certificate

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from sklearn.datasets import load_iris
    >>> from skrobust import certify
    >>> X = load_iris().data
    >>> certificate = certify(KMeans(3, n_init=10, random_state=0).fit(X), X)
    >>> round(certificate.objective, 2), certificate.gap < 0.01, certificate.verify(X)
    (78.85, True, True)
    """
    model = _as_ours(estimator)._with_python_numbers()
    _check_arguments(model, sample_penalty, sample_demand)
    parameters.check_targets(target_gap, time_limit)
    parameters.check_running(n_jobs, verbose)
    table = _as_stated(model, X)
    with running(n_jobs, verbose, proving.time_limit_for(time_limit, target_gap)):
        source = model._read(table, sample_weight, sample_penalty, 1, sample_demand=sample_demand)
        source.check_not_tiny()
        model._read_params(source)
        centers = model._center_space(source.X).sites
        space = model._space(source.X, centers)
        problem = model._problem(source, space)
        solution = model._fitted_solution(source, space, problem)
        if (n_open := problem.fixed.n_open(solution.centers)) > model._searched(problem).n_clusters:
            raise ValueError(
                f"The estimator has {n_open} centres, counting any fixed ones, which is more than "
                f"a fit on X may open with n_clusters={model.n_clusters}."
            )
        report("estimator", solution.objective)
        rng = np.random.default_rng(0)
        with time_share(proving.TUNING.search_share):
            incumbent = _incumbent(problem, solution, rng)
        incumbent.report = lambda stage, bound: report(stage, solution.objective, bound)
        target = proving.target_for(incumbent.solution, solution.objective, target_gap)
        # A target takes the place of "tight", whose work it may not need or may exceed.
        effort: Effort = "tight" if target is None else "auto"
        with time_share(1 - CHECK_SHARE):
            found = proving.prove(problem, incumbent, effort, target, Settings(), rng)
            proving.warn_of_gap(
                1 - found.value / solution.objective if solution.objective else 0.0, target_gap
            )
    # The certificate claims no more than `verify` will find, whose rounding margins can be wider.
    with running(n_jobs):
        value = max(min(found.value, checked_value(found.proof, problem)), 0.0)
    if problem.is_feasible(solution):
        proving.check_bound(max(found.value, value), solution.objective)
    claim = Claim.of(source.X, source.weights, space, problem, solution)
    return Certificate(
        float(solution.objective),
        float(value),
        found.proof.method,
        _claim=to_record(claim),
        _proof=to_record(found.proof),
    )


def _as_ours(estimator: Any) -> CertifiedClustering:
    """Return the estimator, or one of ours that has the centres and the problem of a KMeans."""
    if not isinstance(estimator, CertifiedClustering | KMeans | MiniBatchKMeans):
        raise TypeError(
            "estimator must be one of skrobust's, KMeans or MiniBatchKMeans. Got "
            f"{type(estimator).__name__}. For a Pipeline, pass its last step and the transformed X."
        )
    check_is_fitted(estimator)
    if isinstance(estimator, CertifiedClustering):
        return estimator
    model = PrimalDualKMeans(len(estimator.cluster_centers_))
    for name in {"cluster_centers_", "n_features_in_", "feature_names_in_"} & set(vars(estimator)):
        setattr(model, name, getattr(estimator, name))
    return model


def _as_stated(model: CertifiedClustering, X: Any) -> Table:
    """Read X as `verify` will, which knows nothing of the fit's columns and units."""
    metric, like = model._metric(), model._schema()
    if metric.is_mixed:
        table, columns = model._read_table(X), schema_of(joined_series(X)).columns
        # The model is a copy. Categories that are new to it become part of the problem.
        model._metric_params = metric.params | table.schema.encoding.as_params()
    else:
        mistakes.check_form(X, metric)
        table = squared_up(read_table(X), metric)
        columns = table.schema.columns
    if column_order(columns, like.columns, "X") is not None:
        raise ValueError(
            "X must have its columns in the order of the fit, and a square table its rows too, "
            "since a certificate refers to them by position."
        )
    if like.unit is not None and table.schema.unit not in (None, like.unit):
        raise ValueError(f"X must hold {like.unit}, the unit of the fit and of the certificate.")
    return table


def _check_arguments(model: CertifiedClustering, sample_penalty: Any, sample_demand: Any) -> None:
    model._check_params()
    if sample_demand is not None and not has_fit_parameter(model, "sample_demand"):
        raise ValueError("sample_demand applies only to estimators whose fit takes it.")
    if sample_penalty is not None and not hasattr(model, "penalty"):
        raise ValueError("sample_penalty applies only to estimators that have a penalty.")


def _incumbent(problem: Problem, solution: Solution, rng: np.random.Generator) -> Incumbent:
    """Return a good solution for the bounding methods to start from. It is never reported."""
    polish, is_feasible = polisher(problem, Settings()), problem.is_feasible(solution)
    if polish is None and is_feasible and not problem.limits.rows_are_divisible:
        return Incumbent(solution)  # a search for many groups takes longer than their bound
    found = solve(problem, Settings(), rng)
    is_better = not is_feasible or found.objective < solution.objective
    return Incumbent(found if is_better else solution, polish)
