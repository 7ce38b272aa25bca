"""Prove how good a fitted clustering is, whoever fitted it."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.utils.validation import check_is_fitted, validate_data

from skrobust._bounds.proof import Incumbent
from skrobust._bounds.selection import find_bound
from skrobust._certificate import Certificate, Claim, is_same_cost, labelled
from skrobust._estimators import validation
from skrobust._estimators.base import CertifiedClustering
from skrobust._problem import FreeSpace, Metric, Problem, SiteSpace, Solution
from skrobust._problem.euclidean import BLOCK, as_points
from skrobust._runtime import chunks, report, running
from skrobust._solvers.auto import polish, solve
from skrobust._solvers.microaggregation import has_many_groups
from skrobust._solvers.search import Settings
from skrobust._typing import Centers, Indices, Matrix


def certify(
    estimator: Any,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    sample_penalty: ArrayLike | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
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
        For the `Penalized` estimators, a penalty for each row in place of `penalty_`.
    n_jobs : int, default=None
        The number of threads. None uses as many as `KMeans` would.
    verbose : int, default=0
        If positive, print each bound as it is found.
    time_limit : float, default=None
        Seconds after which to stop with the best bound so far. The first bound, and the step in
        progress, are always finished.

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
    _check_arguments(estimator, sample_penalty, time_limit)
    validation.check_running(n_jobs, verbose)
    with running(n_jobs, verbose, time_limit):
        rows, problem, present = _problem(estimator, X, sample_weight, sample_penalty)
        solution = _solution(estimator, problem, present, rows.shape[0])
        report("estimator", solution.objective)
        rng = np.random.default_rng(0)
        incumbent = _incumbent(problem, solution, isinstance(estimator, CertifiedClustering), rng)
        found = find_bound(problem, incumbent, "tight", rng)
    value = found.value
    if problem.counts_rows and found.proof.method == "continuous":
        # Under size limits, the rounding margins of `verify`'s own box search can be wider.
        with running(n_jobs):
            value = min(value, found.proof.value(problem))
    return Certificate(
        float(solution.objective),
        float(value),
        found.proof.method,
        _claim=Claim.of(rows, problem, present, solution),
        _proof=found.proof,
    )


def _check_arguments(estimator: Any, sample_penalty: Any, time_limit: Any) -> None:
    if not isinstance(estimator, CertifiedClustering | KMeans | MiniBatchKMeans):
        raise TypeError(
            "estimator must be one of skrobust's, KMeans or MiniBatchKMeans. Got "
            f"{type(estimator).__name__}. For a Pipeline, pass its last step and the transformed X."
        )
    check_is_fitted(estimator)
    if sample_penalty is not None and not hasattr(estimator, "penalty_"):
        raise ValueError(f"sample_penalty does not apply to {type(estimator).__name__}.")
    is_never = time_limit is None or (isinstance(time_limit, float) and time_limit == np.inf)
    is_valid = is_never or validation.is_number(time_limit, 0)
    validation.require(is_valid, "time_limit", time_limit, "None or a number of seconds")


def _problem(
    estimator: Any, X: Any, sample_weight: Any, sample_penalty: Any
) -> tuple[Matrix, Problem, Indices]:
    """Return the checked rows, the estimator's problem on them, and which rows are in it."""
    is_ours = isinstance(estimator, CertifiedClustering)
    validation.refuse_dask(X)
    X = validate_data(estimator, X, reset=False, **validation.ROWS)
    X = validation.check_rows(X, estimator._metric() if is_ours else Metric())
    validation.check_not_tiny(X)
    weights = validation.check_weights(sample_weight, X.shape[0])
    if is_ours:
        estimator._check_params()
        return X, *estimator._problem(X, weights, sample_penalty)
    present = np.flatnonzero(weights)
    space = FreeSpace(X if len(present) == X.shape[0] else X[present])
    return X, Problem.of(space, len(estimator.cluster_centers_), weights[present]), present


def _solution(estimator: Any, problem: Problem, present: Indices, n_samples: int) -> Solution:
    """Return what the estimator's centres achieve in `problem`."""
    space = problem.space
    is_free = isinstance(space, FreeSpace)
    centers = as_points(estimator.cluster_centers_) if is_free else _sites(estimator, space)
    if not problem.counts_rows:
        return problem.evaluate(centers)
    # On the training rows the labels are known, and assigning thousands of groups again is slow.
    if len(estimator.labels_) == n_samples:
        fitted = labelled(problem, centers, estimator.labels_[present])
        if fitted is not None and is_same_cost(fitted.objective, estimator.objective_):
            return fitted
    if len(centers) < problem.limits().fewest:
        raise ValueError(
            f"X has {problem.n_rows} rows, too many for the estimator's {len(centers)} centres "
            f"with max_cluster_size={problem.max_size}."
        )
    return problem.evaluate(centers)


def _sites(estimator: Any, space: SiteSpace) -> Centers:
    """Return the sites on which the fitted centres stand. Other centres would be no solution."""
    medoids, centers = estimator.medoid_indices_, estimator.cluster_centers_
    sites = np.minimum(np.searchsorted(space.sites, medoids), space.n_sites - 1)
    is_found = space.sites[sites] == medoids
    if not space.metric.is_precomputed:
        is_found &= np.all(as_points(space.site_data[space.sites[sites]]) == centers, axis=1)
        for block in chunks(0 if is_found.all() else space.n_sites, BLOCK // centers.shape[1]):
            points = as_points(space.site_data[space.sites[block]])
            for center in np.flatnonzero(~is_found):
                equal = block.start + np.flatnonzero(np.all(points == centers[center], axis=1))
                if len(unused := np.setdiff1d(equal, sites[is_found])) > 0:
                    sites[center], is_found[center] = unused[0], True
    if not is_found.all():
        raise ValueError(
            "X must hold the estimator's centres as rows of positive weight, since it chooses its "
            "centres among the rows. Pass the data that it was fitted on."
        )
    return sites


def _incumbent(
    problem: Problem, solution: Solution, is_ours: bool, rng: np.random.Generator
) -> Incumbent:
    """Return a good solution for the bounding methods to start from. It is never reported."""
    settings = Settings()
    has_too_many = len(solution.centers) > problem.n_clusters
    if has_too_many or not is_ours:
        found = solve(problem, settings, rng)
        solution = found if has_too_many or found.objective < solution.objective else solution
    if has_many_groups(problem):
        return Incumbent(solution)
    return Incumbent(solution, partial(polish, problem, settings=settings))
