"""The interface of a constraint on rows, and its simplest case: a penalty for each row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from skrobust._model.constraints.site_terms import SiteTerms
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Floats, Indices

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True, eq=False)
class Constraint:
    """What decides where rows go. It says how to assign them, how to price them and how to split.

    Under every constraint, a unit of a row's weight may pay its entry of `penalties` in place of
    its cost. `inf` forbids that. The methods here are right if nothing else holds, and each other
    constraint overrides those that it changes.
    """

    penalties: Floats
    # Whether a row of weight 2 is the same as two equal rows of weight 1.
    rows_are_divisible: ClassVar[bool] = True

    @property
    def traits(self) -> Trait:
        return Trait.PENALTIES if self.penalties.min() < np.inf else Trait.NONE

    # How to assign

    def assign(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        """Return the best solution with these centres. `multipliers` of similar ones save work."""
        if len(centers) == 0:
            labels = np.zeros(problem.n_rows, dtype=np.intp)
            return problem.solution(centers, labels, np.full(problem.n_rows, np.inf))
        return problem.solution(centers, *problem.geometry.nearest(centers))

    def reassign(self, problem: Problem, solution: Solution, centers: Centers) -> Solution:
        """Return a solution with centres that differ from those of `solution` by rounding."""
        return self.assign(problem, centers)

    def labelled(self, problem: Problem, centers: Centers, labels: Indices) -> Solution:
        """Return the solution with these labels, in which -1 is a row that is dropped for free."""
        nearest = np.maximum(labels, 0).astype(np.intp)
        costs = problem.geometry.costs_at(centers, nearest)
        return problem.solution(centers, nearest, costs, np.where(labels < 0, 0.0, problem.weights))

    def kept(self, weights: Floats, labels: Indices, costs: Floats) -> Floats:
        """Return the weight of each row that is not dropped for free, at the best."""
        return weights

    def is_met(self, weights: Floats, solution: Solution) -> bool:
        """Tell whether a solution obeys the constraint."""
        return bool(np.all((solution.served == weights) | (self.penalties < np.inf)))

    def admits(self, problem: Problem, solution: Solution) -> bool:
        """Do as `is_met`, and check also what depends on where the centres stand."""
        return self.is_met(problem.weights, solution)

    def center_range(self, n_rows: int) -> tuple[int, int]:
        """Return the fewest clusters that can hold the rows, and the most that they can fill."""
        return 1, n_rows

    # How to price

    @property
    def budget(self) -> float:
        """The total of `budget_use` that may be dropped for free."""
        return 0.0

    def budget_use(self, weights: Floats) -> Floats:
        """Return how much of the budget it takes to drop each row."""
        return weights

    def cluster_sizes(self, n_rows: int) -> tuple[int, int]:
        """Return the least and the most rows of a cluster. The least is 0 if none is imposed."""
        return 0, n_rows

    def site_terms(self, problem: Problem) -> SiteTerms:
        """Return what holds at each place of a problem whose centres stand on sites."""
        n_sites, n_rows = problem.geometry.n_places, problem.n_rows
        return SiteTerms.of_sizes(n_sites, n_rows, *self.cluster_sizes(n_rows))

    def dropped(self, weights: Floats, values: Floats) -> Floats:
        """Return the weight of each row that the budget drops to save the most of `values`."""
        return np.zeros(len(weights))

    def outlier_price(self, weights: Floats, costs: Floats) -> float:
        """Return the budget's Lagrangian multiplier: the most paid by a row that it leaves."""
        return np.inf

    # How to split

    def take(self, rows: Indices) -> Self:
        """Return the constraint on some of the rows. It keeps the whole of any budget."""
        return replace(self, penalties=self.penalties[rows])

    def with_budget(self, budget: float) -> Constraint:
        """Return the constraint with another budget, if it has one."""
        return self

    def scaled(self, share: float) -> Self:
        """Return the constraint for fewer rows, of which each stands for `1 / share` of these."""
        return self

    def strata(self, weights: Floats) -> list[Floats]:
        """Return the values in which rows must be alike to be merged, each with one for a row."""
        return [self.penalties]

    def merged(self, weights: Floats, labels: Indices) -> Self:
        """Return the constraint on cells of rows, each of which has the mean of their penalties."""
        totals = np.bincount(labels, weights)
        if self.penalties.min() == self.penalties.max():
            return replace(self, penalties=np.full(len(totals), self.penalties[0]))
        return replace(self, penalties=np.bincount(labels, weights * self.penalties) / totals)

    def without_limits(self, weights: Floats) -> Constraint:
        """Return a relaxation under which every row that is served joins its nearest centre."""
        return self

    def check(self, n_rows: int) -> None:
        """Raise a ValueError unless the constraint makes sense for so many rows."""
        if self.penalties.shape != (n_rows,) or not self.penalties.min() >= 0:
            raise ValueError("There must be one penalty of at least 0 for each row.")


@dataclass(frozen=True, eq=False)
class Penalties(Constraint):
    """Each row pays its cost at the nearest centre or its penalty, whichever is less."""
