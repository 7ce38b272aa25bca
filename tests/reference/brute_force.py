"""Optima of tiny problems by enumeration. Nothing here uses the package."""

import itertools

import numpy as np


def trimmed(costs, weights, budget):
    """The weighted sum of `costs` after `budget` of the costliest weight is dropped."""
    total = 0.0
    for row in np.argsort(-costs):
        dropped = min(budget, weights[row])
        budget -= dropped
        total += (weights[row] - dropped) * costs[row]
    return total


def _per_row(values, n_rows):
    return np.broadcast_to(np.asarray(values, dtype=float), n_rows)


def site_optimum(costs, k, weights=1.0, penalties=np.inf, budget=0.0):
    """The optimum over all sets of k sites, for `costs[site, row]`. The budget counts weight."""
    weights = _per_row(weights, costs.shape[1])
    return min(
        trimmed(np.minimum(costs[list(sites)].min(axis=0), penalties), weights, budget)
        for sites in itertools.combinations(range(len(costs)), min(k, len(costs)))
    )


def _labellings(n_rows, k, can_drop):
    return np.array(list(itertools.product(range(-1 if can_drop else 0, k), repeat=n_rows)))


def _scatter(X, served, labels, k):
    """The k-means cost of each labelling, from pairwise distances so that offsets cancel."""
    X = np.asarray(X, dtype=float)
    pairs = ((X[:, None] - X[None]) ** 2).sum(axis=2)
    total = np.zeros(len(labels))
    for cluster in range(k):
        mass = served * (labels == cluster)
        total += ((mass @ pairs) * mass).sum(axis=1) / np.maximum(2 * mass.sum(axis=1), 1e-300)
    return total


def free_optimum(X, k, weights=1.0, penalties=np.inf, budget=0.0):
    """The k-means optimum over all labellings. The budget counts weight, and may split a row."""
    weights, penalties = _per_row(weights, len(X)), _per_row(penalties, len(X))
    labels = _labellings(len(X), k, budget > 0 or np.isfinite(penalties).any())
    is_out = labels < 0
    if budget == 0:
        paid = np.where(is_out, weights * penalties, 0.0).sum(axis=1)
        return (_scatter(X, weights, labels, k) + paid).min()
    left = budget - is_out @ weights
    labels, left = labels[left >= 0], left[left >= 0]
    return min(
        _scatter(X, np.maximum(weights - np.outer(left, split), 0.0), labels, k).min()
        for split in np.eye(len(X))
    )


def _limited_labellings(n_rows, k, min_size, max_size, n_outliers):
    labels = _labellings(n_rows, k, n_outliers > 0)
    sizes = (labels[:, :, None] == np.arange(k)).sum(axis=1)
    fits = (sizes == 0) | ((sizes >= min_size) & (sizes <= (max_size or n_rows)))
    return labels[fits.all(axis=1) & ((labels < 0).sum(axis=1) <= n_outliers)]


def limited_free_optimum(X, k, min_size, max_size=None, n_outliers=0, weights=1.0):
    """The k-means optimum with at most k clusters. Sizes and outliers count rows."""
    labels = _limited_labellings(len(X), k, min_size, max_size, n_outliers)
    return _scatter(X, _per_row(weights, len(X)), labels, k).min()


def limited_site_optimum(costs, k, min_size, max_size=None, n_outliers=0, weights=1.0):
    """The optimum with at most k distinct sites. Sizes and outliers count rows."""
    k = min(k, len(costs))
    labels = _limited_labellings(costs.shape[1], k, min_size, max_size, n_outliers)
    at_site = [(labels == cluster) @ (costs * weights).T for cluster in range(k)]
    return min(
        sum(at_site[cluster][:, site] for cluster, site in enumerate(sites)).min()
        for sites in itertools.combinations(range(len(costs)), k)
    )


def optimum_with_fixed(
    fixed, n_others, weights, *, X=None, costs=None, penalties=np.inf, budget=0.0, sizes=None
):
    """The optimum with centres of costs `fixed[centre, row]`, and at most `n_others` more.

    Those are means of `X`, or else distinct sites with `costs[site, row]`. With `sizes`, a minimum
    and a maximum, the budget counts rows.
    """
    n_rows, n_fixed = len(weights), len(fixed)
    n_others = n_others if costs is None else min(n_others, len(costs))
    k, penalties = n_fixed + n_others, _per_row(penalties, n_rows)
    if sizes is None:
        labels = _labellings(n_rows, k, budget > 0 or np.isfinite(penalties).any())
    else:
        labels = _limited_labellings(n_rows, k, *sizes, budget)
    served, paid = weights, 0.0
    if budget == 0:
        paid = np.where(labels < 0, weights * penalties, 0.0).sum(axis=1)
    elif sizes is None:
        left = budget - (labels < 0) @ weights
        labels, left = labels[left >= 0], left[left >= 0]
        served = np.concatenate(
            [np.maximum(weights - np.outer(left, e), 0) for e in np.eye(n_rows)]
        )
        labels = np.tile(labels, (n_rows, 1))
    masses = [served * (labels == cluster) for cluster in range(k)]
    paid = paid + sum(mass @ own for mass, own in zip(masses, fixed, strict=False))
    if costs is None:
        return (paid + _scatter(X, served, labels - n_fixed, n_others)).min()
    at_site = [costs @ mass.T for mass in masses[n_fixed:]]
    return min(
        np.min(paid + sum(own[site] for own, site in zip(at_site, sites, strict=True)))
        for sites in itertools.combinations(range(len(costs)), n_others)
    )


def spherical_optimum(X, k, weights=1.0, penalties=np.inf, n_outliers=0, sizes=(1, None), fixed=()):
    """The optimum of 1 - cos with k centres, the `fixed` among them. Outliers count whole rows."""
    X, n_rows = np.asarray(X, dtype=float), len(X)
    weights, penalties = _per_row(weights, n_rows), _per_row(penalties, n_rows)
    units = X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1e-300)
    pays = np.isfinite(penalties).any()
    labels = _limited_labellings(n_rows, k, *sizes, n_rows if pays else n_outliers)
    total = np.where(labels < 0, weights * penalties if pays else 0.0, weights).sum(axis=1)
    for cluster in range(k):
        sums = (weights * (labels == cluster)) @ units
        is_fixed = cluster < len(fixed)
        total -= sums @ fixed[cluster] if is_fixed else np.linalg.norm(sums, axis=1)
    return total.min()
