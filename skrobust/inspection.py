"""What sets each cluster apart, in the names and the units of the table."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from skrobust._estimators.parameters import check_int, require
from skrobust._estimators.wrappers import labels_and_costs, last_step
from skrobust._model import checks
from skrobust._model.geometry.euclidean import as_points
from skrobust._reader import mixed
from skrobust._reader.arguments import per_row
from skrobust._reader.tables import Table, read_table
from skrobust._typing import Floats, Indices, Matrix

__all__ = ["Contrast", "Profile", "describe"]


@dataclass(frozen=True)
class Contrast:
    """How a group differs in one column from all the rows that are in a cluster.

    Attributes
    ----------
    column : str
        The name of the column.
    category : object
        In a column of categories, the one that the group has more of most clearly. Otherwise None.
    value, overall : float, datetime or timedelta
        The mean in the group and in all clusters, or the shares of `category`. Missing cells are
        left out.
    effect : float
        Their difference in standard deviations of all clusters' rows.

    Examples
    --------
    >>> from skrobust.inspection import Contrast
    >>> print(Contrast("home", "rents", 0.9, 0.25, 1.5))
    home is rents: 90% (all clusters: 25%)
    """

    column: Any
    category: Any
    value: Any
    overall: Any
    effect: float

    def __str__(self) -> str:
        if self.category is None:
            return f"{self.column}: {_text(self.value)} (all clusters: {_text(self.overall)})"
        shares = f"{self.value:.0%} (all clusters: {self.overall:.0%})"
        return f"{self.column} is {self.category}: {shares}"


@dataclass(frozen=True)
class Profile:
    """A cluster, or the outliers, as `describe` finds it. `print` gives it in words.

    Attributes
    ----------
    label : int
        The cluster, or -1 for the outliers.
    size : int
        The number of its rows.
    share : float
        Its share of the rows' weight.
    cost_share : float
        Its share of what the rows pay. Outliers pay their penalty, or nothing under a budget.
    typical_index : int
        The position in X of a typical row: of those with the fewest missing cells, the one nearest
        the centre, or the outlier of median cost.
    typical_row : dict
        That row's value in each column, or of a sparse row in each that is not 0.
    contrasts : list of Contrast
        The columns that set it apart, the strongest first.

    Examples
    --------
    >>> from skrobust import PrimalDualKMeans
    >>> from skrobust.inspection import describe
    >>> X = [[1.0], [2.0], [4.0]]
    >>> describe(PrimalDualKMeans(1).fit(X), X, feature_names=["age"])[0].typical_row
    {'age': 2.0}
    """

    label: int
    size: int
    share: float
    cost_share: float
    typical_index: int
    typical_row: dict[Any, Any]
    contrasts: list[Contrast]

    @property
    def heading(self) -> str:
        """The group's name, size and shares, in one line."""
        name = "Outliers" if self.label < 0 else f"Cluster {self.label}"
        rows = f"{self.size:,} row{'s' * (self.size != 1)} ({self.share:.0%})"
        return f"{name}: {rows}, {self.cost_share:.0%} of the cost"

    def __str__(self) -> str:
        shown = [each.column for each in self.contrasts if each.column in self.typical_row]
        cells = ", ".join(f"{column} {_text(self.typical_row[column])}" for column in shown)
        typical = f"Row {self.typical_index} is typical{': ' * bool(cells)}{cells}"
        return "\n  ".join([self.heading, *map(str, self.contrasts), typical])


def describe(
    estimator: Any,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    feature_names: Sequence[str] | None = None,
    max_columns: int | None = 4,
) -> list[Profile]:
    """Say how large each cluster is, what it costs, and what sets it apart.

    Columns are those of X as it is given, also if a pipeline scales or encodes them. The rows of
    the fit keep their `labels_`, and others are labelled by `predict`.

    Parameters
    ----------
    estimator : fitted estimator
        One of skrobust, a `KMeans`, a pipeline that ends in one, or a grid search over one.
    X : {table, sparse matrix} of shape (n_samples, n_features)
        The rows. They may hold categories, times and missing cells if the estimator takes those.
    sample_weight : array-like of shape (n_samples,), default=None
        How much each row counts in shares and means. A row of weight 0 is absent.
    feature_names : sequence of str, default=None
        The names of the columns, in place of X's own or of "x0", "x1" and so on.
    max_columns : int or None, default=4
        The most contrasts for each group. None gives all.

    Returns
    -------
    profiles : list of Profile
        One for each cluster that has rows, by label, and then one for any outliers. With pandas,
        `DataFrame(profiles)` makes a table of them.

    Examples
    --------
    >>> from skrobust import KPrototypes
    >>> from skrobust.inspection import describe
    >>> X = [[20, "rents"], [22, "rents"], [27, "rents"], [60, "owns"], [71, "owns"]]
    >>> model = KPrototypes(2, init=X[::4]).fit(X)
    >>> print(describe(model, X, feature_names=["age", "home"])[0])
    Cluster 0: 3 rows (60%), 30% of the cost
      home is rents: 100% (all clusters: 60%)
      age: 23 (all clusters: 40)
      Row 1 is typical: home rents, age 22
    """
    check_int("max_columns", max_columns, 1, None)
    labels, costs = labels_and_costs(estimator, X, sample_weight)
    rows, schema = _read(last_step(estimator), X)
    weights = checks.check_weights(per_row(sample_weight, schema, "sample_weight"), len(labels))
    names = [f"x{at}" for at in range(rows.shape[1])]
    if feature_names is not None:
        is_valid = not isinstance(feature_names, str) and len(feature_names) == len(names)
        require(is_valid, "feature_names", feature_names, f"{len(names)} names")
        names = list(feature_names)
    elif schema.columns is not None:
        names = [schema.columns[at] for at in range(len(names))]

    groups = sorted(set(labels[weights > 0].tolist()), key=lambda label: (label < 0, label))
    members = [np.flatnonzero((labels == label) & (weights > 0)) for label in groups]
    served = np.flatnonzero((labels >= 0) & (weights > 0))
    contrasts = _Contrasts(rows, weights, served, schema.encoding)
    paid = weights * np.where(labels < 0, _penalty(last_step(estimator)), costs)
    profiles = []
    for label, own in zip(groups, members, strict=True):
        typical = _typical(rows, own, costs, is_outliers=label < 0)
        cells = _decoded(as_points(rows[[typical]]), schema.encoding)
        shown = np.flatnonzero(cells) if issparse(rows) else range(len(names))
        profiles.append(
            Profile(
                label,
                len(own),
                float(weights[own].sum() / weights.sum()),
                float(paid[own].sum() / (paid.sum() or 1.0)),
                typical,
                {names[at]: cells[at] for at in shown},
                contrasts.of(own, names, max_columns),
            )
        )
    return profiles


def _read(model: Any, X: Any) -> Table:
    """Read X, with the columns as categories that the estimator takes for such."""
    if issparse(X):
        return read_table(X)
    schema = model._schema() if hasattr(model, "_schema") else None
    return mixed.read_any(X, schema)


def _penalty(model: Any) -> float:
    penalty = getattr(model, "penalty_", getattr(model, "penalty", None))
    return float(penalty) if isinstance(penalty, int | float) and penalty < np.inf else 0.0


def _typical(rows: Matrix, members: Indices, costs: Floats, is_outliers: bool) -> int:
    if not issparse(rows):
        n_gaps = np.isnan(rows[members]).sum(axis=1)
        members = members[n_gaps == n_gaps.min()]
    order = np.argsort(costs[members], kind="stable")
    return int(members[order[len(order) // 2 if is_outliers else 0]])


def _decoded(row: Floats, encoding: Any) -> list[Any]:
    return (row if encoding is None else encoding.decoded(row))[0].tolist()


class _Contrasts:
    """Compares groups of rows with the rows `served`, or with all if none is."""

    def __init__(self, rows: Matrix, weights: Floats, served: Indices, encoding: Any) -> None:
        self.rows, self.weights, self.encoding = rows, weights, encoding
        present = np.flatnonzero(weights)
        served = served if len(served) > 0 else present
        self.means, spreads = self._moments(served)
        # Outliers may differ in a column that is constant in the clusters.
        spreads = np.where(spreads > 0, spreads, self._moments(present)[1])
        self.spreads = np.where(spreads > 0, spreads, np.nan)
        kinds = enumerate([] if encoding is None else encoding.kinds)
        self.shares = {at: self._shares(served, at) for at, kind in kinds if kind == "category"}

    def of(self, members: Indices, names: list[Any], count: int | None) -> list[Contrast]:
        values, overall = self._moments(members)[0], self.means.copy()
        effects, shares = (values - overall) / self.spreads, {}
        for at, usual in self.shares.items():
            own = self._shares(members, at)
            variances = np.maximum(usual * (1 - usual), 1 / len(self.weights))
            rises = np.append((own - usual) / np.sqrt(variances), 0.0)
            best = int(rises.argmax())
            effects[at], values[at], overall[at] = rises[best], np.nan, np.nan
            if rises[best] > 0:
                values[at], shares[at] = best, (float(own[best]), float(usual[best]))
        strengths = np.nan_to_num(np.abs(effects))
        strongest = np.argsort(-strengths, kind="stable")[:count]
        ours, theirs = (_decoded(row[None], self.encoding) for row in (values, overall))
        return [
            Contrast(names[at], ours[at], *shares[at], float(effects[at]))
            if at in shares
            else Contrast(names[at], None, ours[at], theirs[at], float(effects[at]))
            for at in strongest[strengths[strongest] > 1e-9]
        ]

    def _moments(self, members: Indices) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each column, or NaN if it is empty."""
        rows, weights = self.rows[members], self.weights[members]
        if issparse(rows):
            rows, weights = csr_array(rows, dtype=np.float64), weights / weights.sum()
            means = weights @ rows
            return means, np.sqrt(np.maximum(weights @ rows.multiply(rows) - means**2, 0))
        is_there = np.isfinite(rows)
        totals = np.where(is_there.any(axis=0), weights @ is_there, np.nan)
        # Counting from a cell of each column leaves exact zeros in a constant one.
        origin = rows[is_there.argmax(axis=0), np.arange(rows.shape[1])]
        rows = np.subtract(rows, origin, out=np.zeros(rows.shape), where=is_there)
        means = weights @ rows / totals
        return origin + means, np.sqrt(weights @ (is_there * (rows - means) ** 2) / totals)

    def _shares(self, members: Indices, at: int) -> Floats:
        members = members[~np.isnan(self.rows[members, at])]
        codes, n_codes = self.rows[members, at].astype(np.intp), len(self.encoding.categories[at])
        totals = np.bincount(codes, self.weights[members], n_codes)
        return totals / (totals.sum() or 1.0)


def _text(value: Any) -> str:
    """Return a value with about three digits, and without an exponent unless it is tiny."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "minutes").removesuffix(" 00:00")
    if isinstance(value, datetime.timedelta):
        return str(datetime.timedelta(seconds=round(value.total_seconds())) or value)
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
