"""k-means and k-median in which a row may pay a penalty instead of its cost."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from skrobust._data.source import Census, Poser
from skrobust._estimators.base import CertifiedClustering
from skrobust._estimators.docstrings import DISTANCES, LABELS, documented, like_fit
from skrobust._estimators.fitted import NO_PENALTY
from skrobust._estimators.parameters import (
    RandomState,
    check_int,
    is_number,
    is_one_of,
    require,
)
from skrobust._estimators.streaming import Streaming, has_free_centers
from skrobust._model import Limits, Space
from skrobust._search.default_penalty import default_penalty

with_docstring = documented(
    parameters="""\
penalty : float or "auto", default="auto"
    What a row pays to be left out, in units of cost: a squared distance for k-means, a distance
    for k-median. "auto" is far beyond the typical cost in a trimmed fit, and follows the scale
    of X.
swap_size : int, default=1
    The most centres that "local-search" exchanges in one step.""",
    algorithm="""\
algorithm : {"auto", "primal-dual", "local-search"}, default="auto"
    "auto" seeds by k-means++ and runs an iterated local search. "primal-dual" runs the method of
    Ren and others instead, and "local-search" that of Wang and others. Both give an
    `approximation_factor_`.""",
    penalty_="""\
penalty_ : float
    The penalty that was used. `predict` gives -1 to a row that costs more.""",
)


class _Penalized(CertifiedClustering):
    _algorithms = ("primal-dual", "local-search")

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        penalty: float | str = "auto",
        swap_size: int = 1,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        max_no_improvement: int | str = "auto",
        warm_start: bool = False,
        algorithm: str = "auto",
        algorithm_params: dict[str, Any] | None = None,
        metric: str | Callable[..., float] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        candidates: ArrayLike | str | None = None,
        fixed_centers: ArrayLike | None = None,
        bound: str | None = "auto",
        target_gap: float | None = None,
        time_limit: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            n_clusters,
            init=init,
            n_init=n_init,
            max_iter=max_iter,
            tol=tol,
            max_no_improvement=max_no_improvement,
            warm_start=warm_start,
            algorithm=algorithm,
            algorithm_params=algorithm_params,
            metric=metric,
            metric_params=metric_params,
            candidates=candidates,
            fixed_centers=fixed_centers,
            bound=bound,
            target_gap=target_gap,
            time_limit=time_limit,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
        )
        self.penalty = penalty
        self.swap_size = swap_size

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> Self:
        """Find the centres and the outliers, and prove a lower bound on the cost of any others.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their square matrix of distances if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. A row of weight 0 is absent, but gets a label.
        sample_penalty : array-like of shape (n_samples,), default=None
            A penalty for each row, in place of `penalty`. A row with `inf` is never dropped.

        Returns
        -------
        self : object
        """
        return self._fit(X, sample_weight, sample_penalty)

    @like_fit(fit, LABELS)
    def fit_predict(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight, sample_penalty=sample_penalty).labels_

    @like_fit(fit, DISTANCES)
    def fit_transform(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> np.ndarray:
        """Fit, and return the distances to the centres."""
        return self.fit(X, sample_weight=sample_weight, sample_penalty=sample_penalty).transform(X)

    def score(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> float:
        """Return minus the objective of the fitted centres on `X`, with the penalties paid.

        This score always prefers more centres and a smaller penalty: to choose among models, use
        `skrobust.metrics.robust_scorer`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New rows, or their distances to the training rows if `metric="precomputed"`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        sample_penalty : array-like of shape (n_samples,), default=None
            A penalty for each row, in place of `penalty_`. A row with `inf` is never dropped.

        Returns
        -------
        score : float
        """
        return self._score(X, sample_weight, sample_penalty)

    def _check_params(self) -> None:
        super()._check_params()
        is_never = isinstance(self.penalty, float | np.floating) and self.penalty == np.inf
        is_valid = is_never or is_number(self.penalty, 0) or is_one_of(self.penalty, ["auto"])
        expected = "'auto' or a float of at least 0 (for one per row, pass sample_penalty to fit)"
        require(is_valid, "penalty", self.penalty, expected)
        check_int("swap_size", self.swap_size, 1)

    def _fit_options(self, source: Poser, space: Space, rng: np.random.Generator) -> None:
        if self.penalty == "auto":
            plain = source.problem(space, self.n_clusters, Limits(NO_PENALTY))
            self.penalty_ = default_penalty(plain, rng)
        else:
            self.penalty_ = float(self.penalty)

    def _constraint(self, census: Census) -> Limits:
        return Limits(np.array(self._cutoff()))

    def _scoring_constraint(self, census: Census) -> Limits:
        return self._constraint(census)

    def _cutoff(self) -> float:
        """Return `penalty_`. Where centres were set without a fit, "auto" drops no row."""
        return getattr(self, "penalty_", np.inf if self.penalty == "auto" else float(self.penalty))


@with_docstring
class PenalizedKMeans(_Penalized, Streaming):
    """k-means in which far rows pay a fixed penalty and pull on no centre.

    A row costs its squared distance to the nearest centre or the penalty, whichever is less. Use
    it when you know how far is too far, but not how many rows are.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    <algorithm>
    <shared>

    Attributes
    ----------
    <penalty_>
    <attributes>

    Examples
    --------
    >>> from skrobust import PenalizedKMeans
    >>> X = [[0], [1], [2], [10], [11], [12], [1000]]
    >>> model = PenalizedKMeans(2, penalty=25, random_state=0).fit(X)
    >>> model.outlier_mask_.nonzero()[0], model.inertia_, model.objective_
    (array([6]), 4.0, 29.0)
    """

    _squared = True
    _takes_dask = True

    @available_if(has_free_centers)
    def partial_fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        sample_penalty: ArrayLike | None = None,
    ) -> Self:
        """Add a batch to the rows seen so far, and update the centres and the bound.

        The rows seen are those of all batches, and of a `fit` before them. `objective_` and
        `lp_lower_bound_` are for them all, at the present `penalty_`, which under "auto" follows a
        sample of them. `labels_` are those of this batch. Memory does not grow with the rows seen.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The batch. It may have fewer rows than `n_clusters`.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        sample_penalty : array-like of shape (n_samples,), default=None
            A penalty for each row, in place of `penalty_`. A row with `inf` is never dropped.

        Returns
        -------
        self : object

        Examples
        --------
        >>> from skrobust import PenalizedKMeans
        >>> model = PenalizedKMeans(2, penalty=25, random_state=0)
        >>> for batch in [[0], [1], [2]], [[10], [11], [12], [1000]]:
        ...     model = model.partial_fit(batch)
        >>> model.outlier_mask_.tolist(), model.objective_
        ([False, False, False, True], 29.0)
        """
        return self._partial_fit(X, sample_weight, sample_penalty)

    def _fits_options(self) -> bool:
        return self.penalty == "auto"


@with_docstring
class PenalizedKMedian(_Penalized):
    """k-median in which far rows pay a fixed penalty, in any metric.

    A row costs its distance to the nearest centre or the penalty, whichever is less. Centres are
    rows of X, as in k-medoids, unless `candidates` gives sites or lets them stand anywhere.

    Parameters
    ----------
    <n_clusters>
    <parameters>
    <search>
    <algorithm>
    <shared>

    Attributes
    ----------
    <penalty_>
    <attributes>

    Examples
    --------
    >>> from skrobust import PenalizedKMedian
    >>> X = [[0], [1], [2], [10], [11], [12], [1000]]
    >>> model = PenalizedKMedian(2, penalty=5, random_state=0).fit(X)
    >>> sorted(model.medoid_indices_.tolist()), model.objective_
    ([1, 4], 9.0)
    """

    _squared = False
    _takes_dask = True
