"""Compare clusterings that have different numbers of centres and of outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sklearn.metrics
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.metadata_routing import MetadataRequest

from skrobust._estimators.wrappers import labels_and_costs, last_input, last_step
from skrobust._model import Metric, checks
from skrobust._model.geometry.distances import narrow_indices
from skrobust._model.geometry.metric import params_from_rows
from skrobust._reader import mistakes
from skrobust._reader.arguments import cluster_labels, metric_params, per_row
from skrobust._reader.containers import refuse_dask, schema_of
from skrobust._reader.mixed_params import read_first
from skrobust._reader.tables import Table, checked, read_table, squared_up
from skrobust._typing import Floats, Indices, Mask

__all__ = ["ClusterMatch", "match_clusters", "robust_scorer", "silhouette_score"]

# The rows whose distances give the dimension and the diameter, and the neighbours of each.
_SAMPLE, _NEIGHBORS = 400, 5
# The chance that a row is not what its label says. It limits what one wrong label can cost.
_DOUBT = 0.05
# The number of rows at which a cluster's own spread counts as much as that of all clusters.
_PRIOR = 10


def robust_scorer(
    estimator: Any, X: ArrayLike, y: object = None, *, sample_weight: ArrayLike | None = None
) -> float:
    """Score a fit on held-out rows, fairly across `n_clusters`, `penalty` and `n_outliers`.

    Pass it as `scoring` to `GridSearchCV`. The score is the mean log-likelihood of the rows with
    their predicted labels, if clusters are round Gaussians and outliers are uniform noise. It uses
    distances only, so one rule serves every metric. Each cluster is charged `log(n_samples)` in
    all, so more clusters must earn their place.

    Parameters
    ----------
    estimator : fitted estimator
        One of skrobust, a `KMeans` or `MiniBatchKMeans`, a pipeline that ends in one, or a grid
        search over one.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Held-out rows. If `metric="precomputed"`, their distances to the training rows, or to the
        sites of a `FacilityLocation`.
    y : ignored
    sample_weight : array-like of shape (n_samples,), default=None
        How much each row counts. Only the ratios matter. Before scikit-learn 1.7, a grid search
        passes its weights on only under metadata routing.

    Returns
    -------
    score : float
        Higher is better. Calling every row an outlier scores about 0. The unit of X has no effect.

    Notes
    -----
    Each cluster has its own share of the rows and its own spread, both fitted to the held-out rows.
    The spread is shrunk towards that of all clusters, so that a small cluster cannot look tight by
    chance. Outliers are spread over a ball whose radius is the diameter of the rows. `predict` is
    taken to be right about an outlier with probability 0.95, which limits what a wrong label costs.

    The diameter and the dimension come from the distances among at most 400 held-out rows, in the
    estimator's metric. The dimension is estimated from each row's five nearest neighbours, so
    constant or repeated columns have no effect. Size limits and opening costs are ignored.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.metrics import robust_scorer
    >>> X, _ = make_blobs(200, centers=[[0, 0], [0, 9], [9, 0]], random_state=0)
    >>> model = PrimalDualKMeans(bound=None, random_state=0)
    >>> GridSearchCV(model, {"n_clusters": [2, 3, 4]}, scoring=robust_scorer).fit(X).best_params_
    {'n_clusters': 3}
    """
    refuse_dask(X)
    schema, model = schema_of(X), last_step(estimator)
    X = last_input(estimator, X)
    is_inlier, distances = model.predict(X) >= 0, np.asarray(model.transform(X), dtype=np.float64)
    weights = per_row(sample_weight, schema, "sample_weight")
    weights = checks.check_weights(weights, len(distances))
    present = np.flatnonzero(weights)
    if distances.shape[1] == 0:
        return 0.0
    dimension, diameter = _geometry(_sample_distances(model, X, present))
    nearest = distances.min(axis=1)[present]
    return _likelihood(
        distances.argmin(axis=1)[present],
        np.where(nearest < np.inf, nearest / diameter, 1.0),
        is_inlier[present],
        weights[present] / weights[present].mean(),
        distances.shape[1],
        dimension,
    )


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="robust_scorer")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# With metadata routing, scikit-learn asks a scorer what to pass. Without it, a search that has
# several scorers asks each whether it takes weights.
vars(robust_scorer).update(
    get_metadata_routing=_request_weights, _accept_sample_weight=lambda: True
)


def _sample_distances(model: Any, X: Any, present: Indices) -> Floats:
    """Return distances among some rows. The choice of rows does not depend on the fit."""
    if hasattr(model, "_metric") and hasattr(model, "_read_table"):  # ours, or a proxy for ours
        X, metric = model._read_table(X).values, model._metric().distance()
    else:
        X, metric = checked(read_table(X), Metric()).values, Metric()
    rng = np.random.default_rng(0)
    sample = X[rng.permutation(present)[:_SAMPLE]]
    if metric.is_precomputed:
        sample = sample[:, rng.permutation(X.shape[1])[:_SAMPLE]]
        # A forbidden pair of a client and a site counts as the farthest one.
        return metric.from_distances(np.minimum(sample, sample[sample < np.inf].max(initial=0.0)))
    return metric.costs(sample, sample)


def _geometry(distances: Floats) -> tuple[float, float]:
    """Return the dimension that the rows fill, and their diameter.

    In d dimensions, the logarithm of a neighbour's distance is on average 1/d below that of any
    later neighbour, given the latter.
    """
    diameter = float(distances.max()) or 1.0
    distinct = np.unique(np.unique(distances / diameter, axis=0), axis=1)
    nearest = np.sort(np.where(distinct > 1e-7, distinct, np.inf), axis=1)
    nearest = nearest[:, : min(_NEIGHBORS, distinct.shape[1] - 1)]
    nearest = nearest[np.isfinite(nearest).all(axis=1)]
    if len(nearest) == 0 or nearest.shape[1] < 2:
        return 1.0, diameter
    inverse = np.log(nearest[:, -1:] / nearest[:, :-1]).mean()
    return 1 / float(np.clip(inverse, 0.01, 1.0)), diameter


def _likelihood(
    nearest: Indices,
    distances: Floats,
    is_inlier: Mask,
    weights: Floats,
    n_clusters: int,
    dimension: float,
) -> float:
    """Fit shares and spreads by EM, and return the mean log-likelihood less a charge for them.

    Densities are relative to the uniform one on a ball of radius 1.
    """
    n_rows, costs, half = len(weights), distances**2, dimension / 2
    trust = np.where(is_inlier, 1 - _DOUBT, _DOUBT)
    belongs = trust
    for _ in range(10):
        masses = np.bincount(nearest, weights * belongs, n_clusters)
        scatters = np.bincount(nearest, weights * belongs * costs, n_clusters)
        pooled = max(scatters.sum() / max(masses.sum(), 1e-12), 1e-12)
        spreads = ((scatters + _PRIOR * pooled) / (masses + _PRIOR))[nearest] / half
        shares = (np.append(masses, n_rows - masses.sum()) + 1) / (n_rows + n_clusters + 1)
        gaussian = -costs / spreads - half * np.log(spreads) - math.lgamma(half + 1)
        as_inlier = np.log(trust * shares[nearest]) + gaussian
        likelihoods = np.logaddexp(as_inlier, np.log((1 - trust) * shares[-1]))
        belongs = np.exp(as_inlier - likelihoods)
    return float(weights @ likelihoods - n_clusters * math.log(n_rows)) / n_rows


def silhouette_score(
    X: ArrayLike, labels: ArrayLike, *, metric: Any = "euclidean", **options: Any
) -> float:
    """Return the mean silhouette of the rows whose label is not -1.

    scikit-learn's function of this name takes the outliers for one more cluster. This one leaves
    them out, so it rises as more rows are dropped: compare only fits that drop about as many.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The rows, or their square matrix of distances if `metric="precomputed"`.
    labels : array-like of shape (n_samples,)
        Each row's cluster, or -1.
    metric : str or callable, default="euclidean"
        Any metric of `sklearn.metrics.pairwise_distances`, or "gower" or "prototypes". Those two
        take a table of all pairs of rows, so pass `sample_size` if there are many.
    **options
        Passed to scikit-learn's function: `sample_size`, `random_state`, and the metric's own.

    Returns
    -------
    silhouette : float
        From -1 to 1. Higher is better.

    Examples
    --------
    >>> from skrobust.metrics import silhouette_score
    >>> silhouette_score([[0], [0], [5], [5], [99]], [0, 0, 1, 1, -1])
    1.0
    """
    if (kind := Metric(metric)).is_mixed:
        return _mixed_silhouette(X, labels, metric, options)
    mistakes.check_form(X, kind)
    rows, schema = squared_up(read_table(X), kind)
    mistakes.check_coordinates(schema, kind)
    assert_all_finite(rows := narrow_indices(rows), allow_nan=kind.allows_nan, input_name="X")
    mistakes.check_square(rows, kind)
    options = metric_params(options, schema)
    labels, inliers = _inliers(labels, Table(rows, schema))
    if metric == "precomputed" and rows.shape[0] != rows.shape[1]:
        raise ValueError(f"X must be square with metric='precomputed'. Got shape {rows.shape}.")
    rows = rows[inliers]
    if metric == "precomputed":
        rows = checks.check_rows(rows[:, inliers], Metric(metric))
        if checks.is_rounding(rows.diagonal().max(), rows):
            np.fill_diagonal(rows, 0.0)
        rows = Metric().from_distances(rows)
    return float(sklearn.metrics.silhouette_score(rows, labels[inliers], metric=metric, **options))


def _inliers(labels: Any, X: Table) -> tuple[np.ndarray, Indices]:
    """Return the checked labels, and the rows that have a cluster."""
    labels = cluster_labels(labels, X.schema)
    if labels.shape != X.values.shape[:1]:
        raise ValueError(f"labels.shape == {labels.shape}, expected {X.values.shape[:1]}.")
    inliers = np.flatnonzero(labels != -1)
    if (n_clusters := len(np.unique(labels[inliers]))) < 2:
        raise ValueError(f"labels must hold at least 2 clusters besides -1. Got {n_clusters}.")
    return labels, inliers


def _mixed_silhouette(X: Any, labels: Any, name: str, options: dict[str, Any]) -> float:
    size, seed = options.pop("sample_size", None), options.pop("random_state", None)
    table, params = read_first(X, Metric(name, options), "weights")
    rows, metric = checked(table, Metric(name)).values, Metric(name, params)
    metric = Metric(name, params_from_rows(metric, rows, np.ones(len(rows))))
    labels, inliers = _inliers(labels, table)
    some = inliers if size is None else check_random_state(seed).permutation(inliers)[:size]
    distances = metric.costs(rows[some], rows[some])
    np.fill_diagonal(distances, 0.0)
    return float(sklearn.metrics.silhouette_score(distances, labels[some], metric="precomputed"))


@dataclass(frozen=True, eq=False)
class ClusterMatch:
    """The result of `match_clusters`. `print` gives it in words.

    Attributes
    ----------
    stayed : dict of int to int
        The new label of each old cluster that neither split nor merged, where each of the two
        holds most of the other's rows.
    split : dict of int to list of int
        For an old cluster, the several new ones that have most of their rows from it.
    merged : dict of int to list of int
        For a new cluster, the several old ones that have most of their rows in it.
    came, went : list of int
        The new and the old clusters that are in none of those.
    same_label : float
        The share of the rows whose label did not change.
    counts : ndarray of shape (n_old + 1, n_new + 1)
        The rows with each old and each new label. The last entries, at -1, are the outliers.

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.metrics import match_clusters
    >>> X = [[0], [1], [10], [11]]
    >>> old, new = PrimalDualKMeans(2).fit(X), PrimalDualKMeans(1).fit(X)
    >>> match_clusters(old, new, X).merged
    {0: [0, 1]}
    """

    stayed: dict[int, int]
    split: dict[int, list[int]]
    merged: dict[int, list[int]]
    came: list[int]
    went: list[int]
    same_label: float
    counts: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        same = [old for old, new in self.stayed.items() if old == new]
        lines = [f"{self.same_label:.1%} of the rows keep their label."]
        lines += [f"Stayed: {same}"] * bool(same)
        lines += [f"Renumbered: {old} as {new}" for old, new in self.stayed.items() if old != new]
        lines += [f"Split: {old} into {parts}" for old, parts in self.split.items()]
        lines += [f"Merged: {parts} into {new}" for new, parts in self.merged.items()]
        lines += [f"Came: {self.came}"] * bool(self.came) + [f"Went: {self.went}"] * bool(self.went)
        return "\n".join(lines)


def match_clusters(old: Any, new: Any, X: ArrayLike) -> ClusterMatch:
    """Say which clusters stayed, split, merged, came or went between two fits.

    Both fits label the same rows, and only those labels are compared. So a group of rows that is
    new counts as split from the nearest old cluster, unless the old fit calls them outliers.

    Parameters
    ----------
    old, new : fitted estimators
        Each is one of skrobust, a `KMeans`, a pipeline that ends in one, or a grid search over one.
        A refit changes its estimator, so keep a `copy.deepcopy` first.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Rows that both can label. The rows of a fit keep its `labels_`.

    Returns
    -------
    match : ClusterMatch

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.metrics import match_clusters
    >>> X = [[0], [1], [50], [51], [60], [61]]
    >>> old = PrimalDualKMeans(2, init=[[0], [55]]).fit(X)
    >>> new = PrimalDualKMeans(3, init=[[0], [50], [60]]).fit(X)
    >>> print(match_clusters(old, new, X))
    66.7% of the rows keep their label.
    Stayed: [0]
    Split: 1 into [1, 2]
    """
    if old is new:
        raise ValueError("old and new are the same object. Keep a copy.deepcopy before a refit.")
    before, after = (labels_and_costs(each, X)[0] for each in (old, new))
    n_old, n_new = (last_step(each)._n_features_out for each in (old, new))
    counts = np.zeros((n_old + 1, n_new + 1), dtype=np.int64)
    np.add.at(counts, (before, after), 1)
    goes_to = (2 * counts > counts.sum(axis=1, keepdims=True))[:-1, :-1]
    comes_from = (2 * counts > counts.sum(axis=0))[:-1, :-1]
    splits = comes_from & (comes_from.sum(axis=1, keepdims=True) > 1)
    merges = goes_to & (goes_to.sum(axis=0) > 1)
    changes = splits | merges
    stays = goes_to & comes_from & ~changes.any(axis=1, keepdims=True) & ~changes.any(axis=0)
    return ClusterMatch(
        {label: found[0] for label, found in _lists(stays).items()},
        _lists(splits),
        _lists(merges.T),
        np.flatnonzero(~(stays | changes).any(axis=0)).tolist(),
        np.flatnonzero(~(stays | changes).any(axis=1)).tolist(),
        float(np.mean(before == after)),
        counts,
    )


def _lists(links: Mask) -> dict[int, list[int]]:
    return {at: np.flatnonzero(row).tolist() for at, row in enumerate(links) if row.any()}
