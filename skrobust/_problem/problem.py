"""The clustering problem, and a solution of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from skrobust._problem.assignment import Limits, assign
from skrobust._problem.spaces import FreeSpace, SiteSpace
from skrobust._typing import Centers, Floats, Indices, Mask

SpaceT = TypeVar("SpaceT", bound=FreeSpace | SiteSpace, covariant=True)
OtherSpaceT = TypeVar("OtherSpaceT", bound=FreeSpace | SiteSpace)


@dataclass(frozen=True, eq=False)
class Solution:
    """Centres, and what each row does at them.

    Every row has a label and a cost there, even if it is dropped. `served` is the part of its
    weight that is not dropped. `n_iter` counts the steps of the solver's last stage. Where
    size limits bind, `prices` are those of the assignment.
    """

    centers: Centers
    labels: Indices
    costs: Floats
    served: Floats
    inertia: float
    objective: float
    n_iter: int = 1
    prices: Floats | None = None

    @property
    def outliers(self) -> Mask:
        return self.served == 0

    @property
    def threshold(self) -> float:
        """The largest cost of an inlier."""
        return float(np.max(self.costs, where=self.served > 0, initial=0.0))


@dataclass(frozen=True, eq=False)
class Problem(Generic[SpaceT]):
    """Choose at most `n_clusters` centres in `space` to minimise the weighted cost of the rows.

    Attributes
    ----------
    weights : positive, one for each row.
    penalties : what a unit of each row's weight pays to be dropped. `inf` forbids it.
    budget : the weight that may be dropped for free. If `counts_rows`, it is a number of rows.
    min_size, max_size : limits on the number of rows of a cluster that is not empty.
    counts_rows : whether rows are indivisible, as they are under size limits. The limits bind
        only if it is true.

    A problem has penalties, or a budget and size limits, but never both.
    """

    space: SpaceT
    n_clusters: int
    weights: Floats
    penalties: Floats
    budget: float = 0.0
    min_size: int = 1
    max_size: int | None = None
    counts_rows: bool = False

    @classmethod
    def of(
        cls,
        space: OtherSpaceT,
        n_clusters: int,
        weights: Floats | float = 1.0,
        penalties: Floats | float = np.inf,
        **options: Any,
    ) -> Problem[OtherSpaceT]:
        """Return a problem, taking one number for the weight or the penalty of every row."""
        weights, penalties = (
            np.full(space.n_rows, values, dtype=np.float64) for values in (weights, penalties)
        )
        return Problem(space, n_clusters, weights, penalties, **options)

    @property
    def n_rows(self) -> int:
        return self.space.n_rows

    @property
    def can_drop(self) -> bool:
        """Whether any row may be left out, by penalty or by budget."""
        return self.budget > 0 or bool(self.penalties.min() < np.inf)

    def in_space(self, space: OtherSpaceT) -> Problem[OtherSpaceT]:
        """Return the problem of the same rows with other centres or costs."""
        return Problem(**{**vars(self), "space": space})

    def take(self, rows: Indices) -> Problem[SpaceT]:
        """Return the problem of some rows. It keeps the whole budget and the size limits."""
        space: Any = self.space.take(rows)
        return replace(
            self, space=space, weights=self.weights[rows], penalties=self.penalties[rows]
        )

    def without_limits(self) -> Problem[SpaceT]:
        """Return a relaxation with no size limits, whose budget is a weight."""
        if not self.counts_rows:
            return self
        heaviest = np.sort(self.weights)[self.n_rows - int(self.budget) :]
        return Problem(self.space, self.n_clusters, self.weights, self.penalties, heaviest.sum())

    def limits(self, n_rows: int | None = None) -> Limits:
        """Return the size limits and the budget, for these rows or `n_rows` that they stand for."""
        n_rows = n_rows or self.n_rows
        return Limits(n_rows, self.min_size, min(self.max_size or n_rows, n_rows), int(self.budget))

    def meets_limits(self, solution: Solution) -> bool:
        """Tell whether every cluster is empty or of an allowed size."""
        sizes = np.bincount(solution.labels[~solution.outliers])
        sizes = sizes[sizes > 0]
        return bool(np.all((sizes >= self.min_size) & (sizes <= (self.max_size or self.n_rows))))

    def dropped(self, values: Floats) -> Floats:
        """Return the weight that the budget drops of each row to save the most of `values`."""
        if self.budget == 0:
            return np.zeros(self.n_rows)
        if self.counts_rows:
            return self.weights * _costliest(
                self.weights * values, np.ones(self.n_rows), self.budget
            )
        return _costliest(values, self.weights, self.budget)

    def evaluate(self, centers: Centers, prices: Floats | None = None) -> Solution:
        """Return the best solution with the given centres.

        Under size limits, centres may be closed: all that no row is nearest to, if the limits then
        hold, or else the least used of those for which there are too few rows. Too few centres to
        hold the rows are an error. `prices` of a solution with similar centres save work.
        """
        if self.counts_rows:
            return self._evaluate_limited(centers, prices)
        if len(centers) == 0:
            labels = np.zeros(self.n_rows, dtype=np.intp)
            return self.solution(centers, labels, np.full(self.n_rows, np.inf))
        return self.solution(centers, *self.space.nearest(centers))

    def _evaluate_limited(self, centers: Centers, prices: Floats | None) -> Solution:
        limits = self.limits()
        if prices is None or not prices[: len(centers)].any():
            plain = self.solution(centers, *self.space.nearest(centers))
            sizes = np.bincount(plain.labels[~plain.outliers], minlength=len(centers))
            if self.meets_limits(plain):
                return plain if sizes.all() else self.evaluate(centers[sizes > 0])
            if len(centers) > limits.most:
                centers = centers[np.sort(np.argsort(-sizes, kind="stable")[: limits.most])]
        labels, costs, prices = assign(self.space, self.weights, centers, limits, prices)
        costs /= self.weights
        is_out = labels == len(centers)
        if is_out.any():
            labels[is_out], costs[is_out] = self.space.take(np.flatnonzero(is_out)).nearest(centers)
        served = np.where(is_out, 0.0, self.weights)
        return replace(self.solution(centers, labels, costs, served), prices=prices)

    def solution(
        self, centers: Centers, labels: Indices, costs: Floats, served: Floats | None = None
    ) -> Solution:
        """Return the solution with these labels. Unless told, it drops the rows that save most."""
        if served is None and self.budget > 0:
            served = self.weights - self.dropped(costs)
        if served is not None:
            inertia = float(served @ costs)
            return Solution(centers, labels, costs, served, inertia, inertia)
        pays = costs > self.penalties
        if not pays.any():
            return self.solution(centers, labels, costs, self.weights)
        served = np.where(pays, 0.0, self.weights)
        inertia = float(served @ np.where(pays, 0.0, costs))
        paid = float(self.weights[pays] @ self.penalties[pays])
        return Solution(centers, labels, costs, served, inertia, inertia + paid)


def _costliest(values: Floats, weights: Floats, budget: float) -> Floats:
    """Spend `budget` on the weight of the largest values. Of equal values, the first go first."""
    # The leading bits of a positive float sort as it does. They put the values into bins 2% wide,
    # from the largest down, and only the bin in which the budget ends needs sorting.
    keys = np.maximum(values.view(np.int64) >> 47, 0)
    bins = np.minimum(keys.max() - keys, 1023)
    last = np.searchsorted(np.cumsum(np.bincount(bins, weights)), budget)
    spent, rows = weights * (bins < last), np.flatnonzero(bins == last)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    left = budget - np.cumsum(np.append(spent.sum(), weights[rows]))[:-1]
    # A row that the budget covers up to rounding is dropped whole.
    is_covered = left >= weights[rows] * (1 - 1e-12)
    spent[rows] = np.where(is_covered, weights[rows], np.maximum(left, 0.0))
    return spent
