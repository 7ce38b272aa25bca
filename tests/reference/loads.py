"""The optimum under limits on loads, by trying all labels of a few rows."""

import itertools

import numpy as np


def meets_limits(labels, demands, k, lower, upper, n_outliers):
    """Tell which rows of `labels` are feasible. Arrays of limits hold for empty clusters too."""
    members = np.asarray(labels)[..., None, :] == np.arange(k)[:, None]
    loads = members @ demands
    fits = (loads >= np.multiply(lower, 1 - 1e-9)) & (loads <= np.multiply(upper, 1 + 1e-9))
    if np.ndim(lower) == np.ndim(upper) == 0:
        fits |= ~members.any(axis=-1)
    return fits.all(axis=-1) & (np.sum(np.less(labels, 0), axis=-1) <= n_outliers)


def optimum(X, weights, demands, k, lower, upper, n_outliers, kind, n_fixed=0):
    """Return the least cost, or inf. The first `n_fixed` centres stand on the first rows.

    `kind` is "means", "medians" (free, in Manhattan distance) or "medoids" (on different rows).
    """
    X, n = np.asarray(X, dtype=float) - X[0], len(X)
    every = np.array(list(itertools.product(range(-(n_outliers > 0), k), repeat=n)))
    every = every[meets_limits(every, demands, k, lower, upper, n_outliers)]
    subsets = (every[:, None, :] == np.arange(k)[:, None]) @ 2 ** np.arange(n)
    masses = (np.arange(2**n)[:, None] >> np.arange(n) & 1) * weights
    gaps = np.abs(X[:, None] - X)
    squares = np.sum(gaps**2, axis=2)
    at_rows = (
        masses @ {"means": squares, "medians": gaps.sum(axis=2), "medoids": squares**0.5}[kind]
    )
    total = sum((at_rows[subsets[:, c], c] for c in range(n_fixed)), np.zeros(len(every)))
    if kind == "medoids":
        choices = itertools.permutations(range(n_fixed, n), k - n_fixed)
        costs = [at_rows[subsets[:, n_fixed:], list(sites)].sum(axis=1) for sites in choices]
        return np.min(total + np.min(costs, axis=0), initial=np.inf)
    if kind == "means":
        free = np.sum(at_rows * masses, axis=1) / (2 * masses.sum(axis=1)).clip(min=1e-300)
    else:
        free = np.einsum("si,ijd->sjd", masses, gaps).min(axis=1).sum(axis=1)
    return np.min(total + free[subsets[:, n_fixed:]].sum(axis=1), initial=np.inf)
