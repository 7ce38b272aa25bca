"""The clustering problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from skrobust._model.constraints.budget import Budget
from skrobust._model.constraints.fixed_centers import FixedCenters
from skrobust._model.constraints.penalties import Constraint, Penalties
from skrobust._model.geometry.base import Geometry, Restriction
from skrobust._model.sampling import draw
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._typing import Centers, Floats, Indices

GeometryT = TypeVar("GeometryT", bound=Geometry, covariant=True)
OtherGeometryT = TypeVar("OtherGeometryT", bound=Geometry)


@dataclass(frozen=True, eq=False)
class Problem(Generic[GeometryT]):
    """Choose at most `n_clusters` centres to minimise the weighted cost of the rows.

    `geometry` says where centres may stand and what rows cost, `constraint` where rows may go,
    and `fixed` which centres are given. There is one positive weight for each row.
    """

    geometry: GeometryT
    n_clusters: int
    weights: Floats
    constraint: Constraint
    fixed: FixedCenters = field(default_factory=FixedCenters)

    @classmethod
    def of(
        cls,
        geometry: OtherGeometryT,
        n_clusters: int,
        weights: Floats | float = 1.0,
        penalties: Floats | float = np.inf,
        budget: float = 0.0,
    ) -> Problem[OtherGeometryT]:
        """Return a problem, taking one number for the weight or the penalty of every row."""
        weights, penalties = (
            np.full(geometry.n_rows, values, dtype=np.float64) for values in (weights, penalties)
        )
        constraint = Budget(penalties, budget) if budget > 0 else Penalties(penalties)
        return Problem(geometry, n_clusters, weights, constraint)

    @property
    def traits(self) -> Trait:
        return self.geometry.trait | self.constraint.traits | self.fixed.traits

    @property
    def n_rows(self) -> int:
        return self.geometry.n_rows

    @property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @property
    def penalties(self) -> Floats:
        return self.constraint.penalties

    @property
    def budget(self) -> float:
        return self.constraint.budget

    @property
    def can_drop(self) -> bool:
        """Whether any row may be left out, by penalty or by budget."""
        return bool(self.constraint.traits & Trait.OUTLIERS)

    @property
    def cluster_sizes(self) -> tuple[int, int]:
        """The least and the most rows of a cluster. The least is 0 if none is imposed."""
        return self.constraint.cluster_sizes(self.n_rows)

    @property
    def limits_sizes(self) -> bool:
        """Whether some set of rows is too small or too large to be a cluster."""
        fewest, most = self.cluster_sizes
        return fewest > 0 or most < self.n_rows

    @property
    def most_clusters(self) -> int:
        """The number of clusters that `n_clusters` and the constraint leave room for."""
        return min(self.n_clusters, self.constraint.center_range(self.n_rows)[1])

    # Solutions

    def evaluate(self, centers: Centers, multipliers: Floats | None = None) -> Solution:
        """Return the best solution with these centres. This is what defines the cost."""
        return self.constraint.assign(self, centers, multipliers)

    def solution(
        self, centers: Centers, labels: Indices, costs: Floats, kept: Floats | None = None
    ) -> Solution:
        """Return the solution with these labels.

        `kept` is the weight that is not dropped for free, by default the best choice. Of that, a
        row whose penalty is less than its cost pays the penalty.
        """
        if kept is None:
            kept = self.constraint.kept(self.weights, labels, costs)
        pays = costs > self.penalties
        if not pays.any():
            inertia = float(kept @ costs)
            return Solution(centers, labels, costs, kept, inertia, inertia)
        served = np.where(pays, 0.0, kept)
        inertia = float(served @ np.where(pays, 0.0, costs))
        paid = float(kept[pays] @ self.penalties[pays])
        return Solution(centers, labels, costs, served, inertia, inertia + paid)

    def labelled(self, centers: Centers, labels: Indices) -> Solution:
        """Return the solution with these labels, in which -1 is a row that is not served."""
        return self.constraint.labelled(self, centers, labels)

    def rounded(self, solution: Solution) -> Solution:
        """Return the solution with its centres as they are stored, so that the cost is theirs."""
        centers = self.geometry.rounded(solution.centers)
        if np.array_equal(centers, solution.centers):
            return solution
        return replace(self.constraint.reassign(self, solution, centers), n_iter=solution.n_iter)

    def best_centers(self, solution: Solution) -> Centers:
        """Return the best centre of each cluster, or its own if that is fixed."""
        centers, is_fixed = self.geometry.best_centers(solution), self.fixed.holds(solution.centers)
        centers[is_fixed] = solution.centers[is_fixed]
        return centers

    def is_feasible(self, solution: Solution) -> bool:
        """Tell whether the solution has few enough centres, and obeys the constraint."""
        has_room = self.fixed.n_open(solution.centers) <= self.n_clusters
        return has_room and self.constraint.admits(self, solution)

    # Prices

    def dropped(self, values: Floats) -> Floats:
        """Return the weight of each row that the budget drops to save the most of `values`."""
        return self.constraint.dropped(self.weights, values)

    def caps(self, costs: Floats) -> Floats:
        """Return the most that each row can be made to pay, if the rows cost about so much."""
        return np.minimum(self.penalties, self.constraint.outlier_price(self.weights, costs))

    def capped(self, costs: Floats) -> Floats:
        """Return the costs within their caps, so that a draw by cost does not favour outliers.

        If that leaves nothing to draw by, they are returned as they are.
        """
        capped = np.minimum(costs, self.caps(costs))
        return capped if capped.any() else costs

    def priced(self, solution: Solution) -> Problem[GeometryT]:
        """Return the Lagrangian relaxation of the budget, in which each row may pay its cap."""
        if self.budget == 0:
            return self
        return replace(
            self,
            constraint=replace(self.constraint.with_budget(0), penalties=self.caps(solution.costs)),
        )

    # Other problems

    def with_geometry(self, geometry: OtherGeometryT) -> Problem[OtherGeometryT]:
        """Return the problem of the same rows with other costs or places for centres."""
        return Problem(geometry, self.n_clusters, self.weights, self.constraint, self.fixed)

    def with_budget(self, budget: float) -> Problem[GeometryT]:
        return replace(self, constraint=self.constraint.with_budget(budget))

    def without_limits(self) -> Problem[GeometryT]:
        """Return a relaxation in which every row that is served joins its nearest centre."""
        return replace(self, constraint=self.constraint.without_limits(self.weights))

    def restricted(self, restriction: Restriction) -> Problem:
        """Return the problem with a choice of the places, and the fixed centres among those."""
        fixed = FixedCenters(restriction.into(self.fixed.centers))
        return replace(self.with_geometry(restriction.geometry(self.geometry)), fixed=fixed)

    def take(self, rows: Indices) -> Problem[GeometryT]:
        """Return the problem of some rows. It keeps the whole budget and the size limits."""
        geometry: Any = self.geometry.take(rows)
        constraint, fixed = self.constraint.take(rows), FixedCenters(self.fixed.centers)
        return Problem(geometry, self.n_clusters, self.weights[rows], constraint, fixed)

    def merged(self, labels: Indices, geometry: OtherGeometryT) -> Problem[OtherGeometryT]:
        """Return the problem in which row i of `geometry` stands for all the rows of label i."""
        weights = np.bincount(labels, self.weights).astype(np.float64, copy=False)
        constraint = self.constraint.merged(self.weights, labels)
        fixed = FixedCenters(self.fixed.centers)
        return Problem(geometry, self.n_clusters, weights, constraint, fixed)

    def sample(self, size: int, rng: np.random.Generator) -> Problem:
        """Return a problem of at most `size` rows, drawn by weight, in which all are served."""
        if self.n_rows <= size:
            return replace(self, constraint=Penalties(np.full(self.n_rows, np.inf)))
        rows, counts = np.unique(draw(self.weights, size, rng), return_counts=True)
        small = Problem.of(self.geometry.take(rows), self.n_clusters, counts.astype(np.float64))
        small = replace(small, fixed=FixedCenters(self.fixed.centers))
        return small.restricted(self.geometry.near(rows, self.fixed.centers, size))

    def costliest_rows(self, solution: Solution, count: int) -> Problem:
        """Return a problem in memory that holds at least the `count` costliest inliers."""
        return self.without_limits()

    def mapped(self, function: Callable[[Problem], Problem]) -> Problem:
        """Apply a change that treats each row alone, and so can be made block by block."""
        return function(self)
