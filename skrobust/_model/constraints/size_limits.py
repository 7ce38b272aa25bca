"""A minimum and a maximum number of rows for each cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skrobust._model.constraints.assignment import Limits, assign
from skrobust._model.constraints.whole_rows import WholeRows
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Floats

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True, eq=False)
class SizeLimits(WholeRows):
    """A cluster is empty, or has from `min_size` to `max_size` rows. None means no maximum.

    Bounds heed `penalties`, which a relaxation may set, but the assignment knows none.
    """

    min_size: int = 1
    max_size: int | None = None

    @property
    def traits(self) -> Trait:
        return super().traits | Trait.SIZE_LIMITS

    def limits(self, n_rows: int) -> Limits:
        """Return the size limits and the budget for so many rows."""
        return Limits(n_rows, self.min_size, min(self.max_size or n_rows, n_rows), int(self.budget))

    def assign(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        """Return the best solution in which all centres are used, but for those that it closes.

        It closes all that no row is nearest to, if the limits then hold, or else the least used of
        those for which there are too few rows. Too few centres to hold the rows are an error.
        """
        geometry, weights, limits = problem.geometry, problem.weights, self.limits(problem.n_rows)
        if multipliers is None or not multipliers[: len(centers)].any():
            plain = super().assign(problem, centers)
            sizes = np.bincount(plain.labels[~plain.outliers], minlength=len(centers))
            if self.is_met(weights, plain):
                return plain if sizes.all() else self.assign(problem, centers[sizes > 0])
            if len(centers) > limits.most:
                centers = centers[np.sort(np.argsort(-sizes, kind="stable")[: limits.most])]
        labels, costs, multipliers = assign(geometry, weights, centers, limits, multipliers)
        return self.assigned(problem, centers, labels, costs / weights, multipliers)

    def is_met(self, weights: Floats, solution: Solution) -> bool:
        sizes = np.bincount(solution.labels[~solution.outliers])
        sizes = sizes[sizes > 0]
        fit = np.all((sizes >= self.min_size) & (sizes <= (self.max_size or len(weights))))
        return bool(fit) and super().is_met(weights, solution)

    def center_range(self, n_rows: int) -> tuple[int, int]:
        limits = self.limits(n_rows)
        return limits.fewest, limits.most

    def cluster_sizes(self, n_rows: int) -> tuple[int, int]:
        return self.min_size if self.min_size > 1 else 0, self.max_size or n_rows

    def scaled(self, share: float) -> SizeLimits:
        if share == 1:
            return self
        max_size = self.max_size and int(self.max_size * share) + 1
        return replace(self, min_size=max(int(self.min_size * share), 1), max_size=max_size)

    def check(self, n_rows: int) -> None:
        super().check(n_rows)
        is_whole = self.budget == int(self.budget) < n_rows
        if not (is_whole and 1 <= self.min_size <= min(self.max_size or n_rows, n_rows)):
            raise ValueError("The size limits do not suit the number of rows.")
