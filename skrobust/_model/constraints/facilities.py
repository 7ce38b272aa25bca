"""Facility location: sites that cost something to open, limited loads and forbidden pairs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from skrobust._model.constraints.budget import Budget, costliest
from skrobust._model.constraints.load_limits import LoadLimits
from skrobust._model.constraints.loads_assignment import assign_loads
from skrobust._model.constraints.loads_costs import Costs
from skrobust._model.constraints.loads_relaxation import relax
from skrobust._model.constraints.site_terms import SiteTerms
from skrobust._model.constraints.whole_rows import WholeRows
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Floats, Indices, Mask

if TYPE_CHECKING:
    from skrobust._model.problem import Problem


@dataclass(frozen=True, eq=False)
class Facilities(WholeRows):
    """One site serves a whole row, unless the row pays its penalty or is one of `n_outliers`.

    Every centre pays its opening cost, and so does every fixed site. A site that serves any row
    has a load within its limits. A pair that costs `inf` is forbidden. Where no labels are found
    that obey all this, the solution has an infinite objective.

    Attributes
    ----------
    demands : what each row adds to the load of its site.
    opening_costs, min_loads, max_loads : one entry for all sites, or one for each site of the
        user's. They are looked up by `geometry.indices`, and so hold for any choice of the sites.
    """

    demands: Floats = field(default_factory=lambda: np.ones(1))
    opening_costs: Floats = field(default_factory=lambda: np.zeros(1))
    min_loads: Floats = field(default_factory=lambda: np.zeros(1))
    max_loads: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @property
    def traits(self) -> Trait:
        return super().traits | Trait.FACILITIES | (Trait.LOADS if self.has_limits else Trait.NONE)

    @property
    def has_limits(self) -> bool:
        return bool(self.min_loads.any() or self.max_loads.min() < np.inf)

    def terms_at(self, problem: Problem, centers: Centers) -> SiteTerms:
        """Return the terms of some sites, with the limits as the user gave them."""
        sites = problem.geometry.indices(centers)
        opening_costs, min_loads, max_loads = (
            np.full(len(centers), values[0]) if len(values) == 1 else values[sites]
            for values in (self.opening_costs, self.min_loads, self.max_loads)
        )
        return SiteTerms(opening_costs, min_loads, max_loads, self.demands)

    def site_terms(self, problem: Problem) -> SiteTerms:
        terms = self.terms_at(problem, np.arange(problem.geometry.n_places))
        lower, upper = LoadLimits(self.demands, terms.min_loads, terms.max_loads).ranges
        return terms._replace(min_loads=lower[:-2], max_loads=upper[:-2])

    # How to assign

    def assign(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        """Return a good solution with the fixed sites and those of `centers` that it uses.

        Without limits on loads its labels are the best. With them, that is NP-hard.
        """
        centers = problem.fixed.first(centers)[0]
        labels = self._nearest_labels(problem, centers)
        nearest = self.tidied(problem, centers, labels)
        if nearest.objective == np.inf or self.admits(problem, nearest):
            return nearest
        found = [self._within_limits(problem, centers, multipliers)]
        loads = np.bincount(labels[labels >= 0], self.demands[labels >= 0], len(centers))
        is_short = loads < self.terms_at(problem, centers).min_loads
        if is_short.any() and not is_short.all():
            found.append(self._within_limits(problem, centers[~is_short], None))
        failed = replace(nearest, objective=np.inf)
        return min(filter(None, found), key=lambda one: one.objective, default=failed)

    def _nearest_labels(self, problem: Problem, centers: Centers) -> Indices:
        labels, costs = _nearest(problem, centers)
        paid = problem.weights * np.minimum(costs, self.penalties)
        is_free = self._costliest(paid) & (paid > 0)
        return np.where(is_free | (costs > self.penalties) | (costs == np.inf), -1, labels)

    def _within_limits(
        self, problem: Problem, centers: Centers, multipliers: Floats | None
    ) -> Solution | None:
        """Return a solution in which all the centres meet their limits, if one is found."""
        table, limits = self._assignment(problem, centers)
        if multipliers is not None and len(multipliers) != len(centers):
            multipliers = None
        found = assign_loads(table, limits, multipliers=multipliers)
        if found.labels is None:
            return None
        return self._assigned(problem, centers, found.labels, found.multipliers)

    def split(
        self, problem: Problem, centers: Centers, multipliers: Floats | None = None
    ) -> Solution:
        """Return the transport relaxation, in which all of `centers` meet their limits.

        It is far quicker than `assign`, and nearly the same where centres have many rows. A row
        that is split has the label of its largest part, so the labels may break the limits.
        """
        if not self.has_limits or len(centers) == 0:
            return self.assign(problem, centers)
        found = relax(Costs(*self._assignment(problem, centers)), multipliers)
        if found is None:
            return replace(
                self.without_limits(problem.weights).assign(problem, centers), objective=np.inf
            )
        solution = self._assigned(problem, centers, found.labels, found.multipliers[:-2])
        paid = self.terms_at(problem, solution.centers).opening_costs.sum()
        return replace(solution, objective=found.bound + float(paid))

    def _assignment(self, problem: Problem, centers: Centers) -> tuple[Floats, LoadLimits]:
        terms, weights = self.terms_at(problem, centers), problem.weights
        return problem.geometry.costs(centers) * weights, LoadLimits(
            self.demands,
            terms.min_loads,
            terms.max_loads,
            weights * self.penalties,
            int(self.budget),
        )

    def _assigned(
        self, problem: Problem, centers: Centers, labels: Indices, multipliers: Floats
    ) -> Solution:
        """Return the solution of labels as `LoadLimits` numbers them."""
        solution = self.tidied(problem, centers, np.where(labels < len(centers), labels, -1))
        is_same = np.array_equal(solution.centers, centers)
        return replace(solution, multipliers=multipliers if is_same else None)

    def tidied(self, problem: Problem, centers: Centers, labels: Indices) -> Solution:
        """Do as `labelled`, with the fixed sites first, and without others that serve no row."""
        used, labels = np.unique(np.append(labels, -1), return_inverse=True)
        centers, positions = problem.fixed.first(centers[used[1:]])
        return self.labelled(problem, centers, np.append(-1, positions)[labels[:-1]])

    def labelled(self, problem: Problem, centers: Centers, labels: Indices) -> Solution:
        """Of the rows with the label -1, the budget takes those whose penalties are greatest."""
        weights, is_served = problem.weights, labels >= 0
        labels = np.where(is_served, labels, len(centers)).astype(np.intp)
        costs = problem.geometry.costs_at(centers, labels)
        inertia, paid = float(weights @ costs), 0.0
        if len(unserved := np.flatnonzero(~is_served)) > 0:
            labels[unserved], costs[unserved] = _nearest(problem.take(unserved), centers)
            pays = ~is_served & ~self.free_rows(weights, ~is_served)
            paid = float(weights[pays] @ self.penalties[pays])
        opened = problem.fixed.first(centers)[0]
        paid += float(self.terms_at(problem, opened).opening_costs.sum())
        return Solution(centers, labels, costs, weights * is_served, inertia, inertia + paid)

    def free_rows(self, weights: Floats, is_unserved: Mask) -> Mask:
        """Tell which of the rows that are not served the budget covers."""
        return is_unserved & self._costliest(np.where(is_unserved, weights * self.penalties, 0.0))

    def _costliest(self, values: Floats) -> Mask:
        if self.budget == 0:
            return np.zeros(len(values), dtype=bool)
        return costliest(values, np.ones(len(values)), self.budget) > 0

    def admits(self, problem: Problem, solution: Solution) -> bool:
        is_served = ~solution.outliers
        if not (solution.objective < np.inf and self.is_met(problem.weights, solution)):
            return False
        used, labels = np.unique(solution.labels[is_served], return_inverse=True)
        terms = self.terms_at(problem, solution.centers[used])
        return LoadLimits(self.demands[is_served], terms.min_loads, terms.max_loads).are_met(labels)

    # How to split

    def take(self, rows: Indices) -> Self:
        return replace(super().take(rows), demands=self.demands[rows])

    def strata(self, weights: Floats) -> list[Floats]:
        """Rows make way at a full site by their demand for each unit of weight."""
        return [
            *(super().strata(weights) if self.budget else [self.penalties]),
            self.demands / weights,
        ]

    def merged(self, weights: Floats, labels: Indices) -> Self:
        """Return the constraint on cells of rows, each of which has the sum of their demands."""
        demands = np.bincount(labels, self.demands).astype(np.float64, copy=False)
        return replace(super().merged(weights, labels), demands=demands)

    def without_limits(self, weights: Floats) -> Facilities:
        return replace(self, min_loads=np.zeros(1), max_loads=np.full(1, np.inf))

    def as_budget(self, weights: Floats) -> Budget | None:
        """Return the same constraint as a budget of weight, if it is no more than that.

        Forbidden pairs are a matter of the geometry, which the caller must rule out.
        """
        is_uneven = self.budget > 0 and weights.min() < weights.max()
        if self.has_limits or self.opening_costs.any() or is_uneven:
            return None
        return Budget(self.penalties, self.budget * float(weights[0]))

    def check(self, n_rows: int) -> None:
        super().check(n_rows)
        finite = self.demands, self.opening_costs, self.min_loads
        if not (
            self.demands.shape == (n_rows,)
            and self.budget == int(self.budget) < n_rows
            and all(each.ndim == 1 and each.min() >= 0 for each in (*finite, self.max_loads))
            and all(each.max() < np.inf for each in finite)
        ):
            raise ValueError("The demands, opening costs, limits or outliers make no sense.")


def _nearest(problem: Problem, centers: Centers) -> tuple[Indices, Floats]:
    if len(centers) == 0:
        return np.zeros(problem.n_rows, dtype=np.intp), np.full(problem.n_rows, np.inf)
    return problem.geometry.nearest(centers)
