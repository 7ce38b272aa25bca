"""The two costs of mixed tables, cell by cell on pandas frames. Nothing here uses the package."""

import itertools

import numpy as np
import pandas as pd


def random_table(rng, n_rows, kinds="nncc", gaps=0.15):
    """Columns of numbers (n), categories (c), ordered categories (o), dates (d) and flags (b)."""
    levels = ["low", "mid", "high", "top"]
    makers = {
        "n": lambda: rng.normal(size=n_rows).round(1) * 10.0 ** rng.integers(-2, 4),
        "c": lambda: rng.choice(list("pqr"), n_rows, p=[0.5, 0.3, 0.2]),
        "o": lambda: pd.Categorical(rng.choice(levels, n_rows), levels, ordered=True),
        "d": lambda: pd.Timestamp("2024") + pd.to_timedelta(rng.integers(400, size=n_rows), "D"),
        "b": lambda: pd.array(rng.random(n_rows) < 0.5, "boolean"),
    }
    X = pd.DataFrame({f"{kind}{at}": makers[kind]() for at, kind in enumerate(kinds)})
    return X.mask(rng.random(X.shape) < gaps)


def quantities(column, has_ranks=False):
    """Return a column as floats, or None if it holds categories."""
    if column.dtype.kind == "M":
        return ((column - pd.Timestamp("2024")) / pd.Timedelta(days=1)).to_numpy(float)
    if has_ranks and getattr(column.dtype, "ordered", False):
        return column.cat.codes.where(column.notna()).to_numpy(float)
    return column.to_numpy(float) if column.dtype.kind in "if" else None


def gower(X, weights=None):
    """Return Gower's distances between all rows."""
    sums, shared = np.zeros((2, len(X), len(X)))
    for name, column in X.items():
        if column.nunique() < 2:
            continue
        if (cells := quantities(column, has_ranks=True)) is None:
            steps = (codes := column.factorize()[0])[:, None] != codes
        else:
            steps = np.abs(cells[:, None] - cells) / (np.nanmax(cells) - np.nanmin(cells))
        counts = np.outer(column.notna(), column.notna()) * (weights or {}).get(name, 1.0)
        sums, shared = sums + counts * np.nan_to_num(steps), shared + counts
    return np.divide(sums, shared, out=np.ones_like(sums), where=shared > 0)


def variance(cells, weights):
    there = ~np.isnan(cells)
    return np.cov(cells[there], aweights=weights[there], bias=True)


def prototype_costs(X, centers, gamma=0.5, weights=None):
    """Return `costs[centre, row]`, with the variances of X."""
    weights, costs = np.ones(len(X)) if weights is None else weights, 0.0
    for (_, column), own in zip(X.items(), np.asarray(centers, object).T, strict=True):
        if column.nunique() < 2:
            continue
        if (cells := quantities(column)) is None:
            there = column.notna().to_numpy()
            costs += gamma * there * (own[:, None] != column.to_numpy(object, na_value=None))
        else:
            places = quantities(pd.Series(own.tolist()))
            costs += np.nan_to_num((places[:, None] - cells) ** 2) / variance(cells, weights)
    return costs


def subset_costs(X, weights, gamma=1.0):
    """Return the cost of each subset at its best prototype. Bit j says if it holds row j."""
    masses = (np.arange(2 ** len(X))[:, None] >> np.arange(len(X)) & 1) * weights
    costs = np.zeros(len(masses))
    for _, column in X.items():
        if column.nunique() < 2:
            continue
        own = masses * column.notna().to_numpy()
        if (cells := quantities(column)) is None:
            tallies = own @ pd.get_dummies(column).to_numpy(float)
            costs += gamma * (own.sum(axis=1) - tallies.max(axis=1))
        else:
            means = own @ np.nan_to_num(cells) / own.sum(axis=1).clip(min=1e-300)
            squares = np.nan_to_num((cells - means[:, None]) ** 2)
            costs += (own * squares).sum(axis=1) / variance(cells, weights)
    return costs


def optimum(X, k, weights, gamma=1.0, penalty=np.inf, n_outliers=0, sizes=(0, np.inf), fixed=None):
    """Return the least cost over all labels. A budget needs equal weights, to drop whole rows."""
    labels = np.array(list(itertools.product(range(-1, k), repeat=len(X))))
    if penalty == np.inf:
        labels = labels[(labels < 0).sum(axis=1) <= n_outliers]
    totals = np.where(labels < 0, penalty if penalty < np.inf else 0.0, 0.0) @ weights
    free = subset_costs(X, weights, gamma)
    for cluster in range(k):
        members = labels == cluster
        if fixed is not None and cluster < len(fixed):
            totals += members @ (weights * prototype_costs(X, fixed, gamma, weights)[cluster])
        else:
            totals += free[members @ 2 ** np.arange(len(X))]
        counts = members.sum(axis=1)
        totals[(counts > 0) & ((counts < sizes[0]) | (counts > sizes[1]))] = np.inf
    return totals.min()
