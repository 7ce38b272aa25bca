"""The clustering problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.base import Geometry, Restriction
from skrobust._model.geometry.sites import SomeSites
from skrobust._model.limits import Limits, SiteTerms
from skrobust._model.sampling import draw
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._model.trimming import ROUNDING
from skrobust._runtime import name_of
from skrobust._typing import Centers, Floats, Indices

GeometryT = TypeVar("GeometryT", bound=Geometry, covariant=True)
OtherGeometryT = TypeVar("OtherGeometryT", bound=Geometry)


@dataclass(frozen=True, eq=False)
class Problem(Generic[GeometryT]):
    """Choose at most `n_clusters` centres to minimise the weighted cost of the rows.

    `geometry` says where centres may stand and what rows cost, `limits` where rows may go, and
    `fixed` which centres are given. There is one positive weight for each row.
    """

    geometry: GeometryT
    n_clusters: int
    weights: Floats
    limits: Limits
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
        return Problem(geometry, n_clusters, weights, Limits(penalties, budget or None))

    @property
    def traits(self) -> Trait:
        return self.geometry.trait | self.limits.traits | self.fixed.traits

    @property
    def n_rows(self) -> int:
        return self.geometry.n_rows

    @property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @property
    def penalties(self) -> Floats:
        return self.limits.penalties

    @property
    def budget(self) -> float:
        return self.limits.budget

    @property
    def budget_share(self) -> float:
        """The share of the weight, or of the whole rows, that may be dropped for free."""
        return self.budget / float(self.limits.budget_use(self.weights).sum())

    @property
    def can_drop(self) -> bool:
        """Whether any row may be left out, by penalty or by budget."""
        return bool(self.limits.traits & Trait.OUTLIERS)

    @property
    def cluster_sizes(self) -> tuple[int, int]:
        """The least and the most rows of a cluster. The least is 0 if none is imposed."""
        return self.limits.cluster_sizes(self.n_rows)

    @property
    def limits_sizes(self) -> bool:
        """Whether some set of rows is too small or too large to be a cluster."""
        fewest, most = self.cluster_sizes
        return fewest > 0 or most < self.n_rows

    @property
    def center_range(self) -> tuple[int, int]:
        """The fewest clusters that can hold the rows, and the most that they can fill."""
        return self.limits.center_range(self.n_rows)

    @property
    def most_clusters(self) -> int:
        """The number of clusters that `n_clusters` and the limits leave room for."""
        return min(self.n_clusters, self.center_range[1])

    def terms_at(self, centers: Centers) -> SiteTerms:
        """Return the entries of the limits that apply to some centres, as the user gave them."""
        limits = self.limits
        entries = (
            self.geometry.indices(centers) if limits.per == "site" else np.arange(len(centers))
        )
        opening_costs, min_loads, max_loads = (
            np.full(len(centers), values[0]) if len(values) == 1 else values[entries]
            for values in (limits.opening_costs, limits.min_loads, limits.max_loads)
        )
        return SiteTerms(opening_costs, min_loads, max_loads, limits.demands)

    def site_terms(self) -> SiteTerms:
        """Return what every solution obeys at each place, if centres stand on sites."""
        limits, n_sites = self.limits, self.geometry.n_places
        if limits.per == "site":
            opening_costs, *sides, demands = self.terms_at(np.arange(n_sites))
            return SiteTerms(opening_costs, *limits.attainable(*sides), demands)
        if limits.sample_demand is None:
            return SiteTerms.of_sizes(n_sites, self.n_rows, *self.cluster_sizes)
        lower, upper = limits.load_range
        upper = upper if upper < limits.demands.sum() else np.inf
        return SiteTerms(
            np.zeros(n_sites), np.full(n_sites, lower), np.full(n_sites, upper), limits.demands
        )

    # Solutions

    def nearest(self, centers: Centers) -> Solution:
        """Return the best solution with these centres if loads had no limits."""
        labels, costs = self._nearest(centers)
        if self.limits.per != "site":
            return self.solution(centers, labels, costs)
        paid = np.minimum(costs, self.penalties)
        is_free = (self.limits.dropped(self.weights, paid) > 0) & (paid > 0)
        is_out = is_free | (costs > self.penalties) | (costs == np.inf)
        return self.tidied(centers, np.where(is_out, -1, labels))

    def _nearest(self, centers: Centers) -> tuple[Indices, Floats]:
        if len(centers) == 0:
            return np.zeros(self.n_rows, dtype=np.intp), np.full(self.n_rows, np.inf)
        return self.geometry.nearest(centers)

    def solution(
        self, centers: Centers, labels: Indices, costs: Floats, kept: Floats | None = None
    ) -> Solution:
        """Return the solution with these labels and costs, where no site costs anything to open.

        `kept` is the weight that is not dropped for free, by default the best choice. Of that, a
        row whose penalty is less than its cost pays the penalty.
        """
        if kept is None:
            kept = self.limits.kept(self.weights, labels, costs)
        if self.limits.is_minimax:
            served = np.where(kept > 0, costs, 0.0)
            return Solution(centers, labels, costs, kept, float(kept @ served), float(served.max()))
        pays = costs > self.penalties
        if not pays.any():
            inertia = float(kept @ costs)
            return Solution(centers, labels, costs, kept, inertia, inertia)
        served = np.where(pays, 0.0, kept)
        inertia = float(served @ np.where(pays, 0.0, costs))
        paid = float(kept[pays] @ self.penalties[pays])
        return Solution(centers, labels, costs, served, inertia, inertia + paid)

    def labelled(self, centers: Centers, labels: Indices) -> Solution:
        """Return the solution with these labels, in which -1 is a row that is not served.

        Such a row is dropped for free. Only among facilities may it pay its penalty instead, and
        the budget then takes the rows whose penalties are greatest.
        """
        weights, is_served = self.weights, labels >= 0
        if self.limits.per != "site":
            nearest = np.maximum(labels, 0).astype(np.intp)
            costs = self.geometry.costs_at(centers, nearest)
            return self.solution(centers, nearest, costs, weights * is_served)
        labels = np.where(is_served, labels, len(centers)).astype(np.intp)
        costs = self.geometry.costs_at(centers, labels)
        inertia, paid = float(weights @ costs), 0.0
        if len(unserved := np.flatnonzero(~is_served)) > 0:
            labels[unserved], costs[unserved] = self.take(unserved)._nearest(centers)
            pays = ~is_served & ~self.limits.free_rows(weights, ~is_served)
            paid = float(weights[pays] @ self.penalties[pays])
        paid += float(self.terms_at(self.fixed.first(centers)[0]).opening_costs.sum())
        return Solution(centers, labels, costs, weights * is_served, inertia, inertia + paid)

    def tidied(self, centers: Centers, labels: Indices) -> Solution:
        """Do as `labelled`, with the fixed centres first, and without others that serve no row."""
        is_used = np.bincount(labels + 1, minlength=len(centers) + 1)[1:] > 0
        centers, positions = self.fixed.first(centers[is_used])
        numbers = np.full(len(is_used) + 1, -1)
        numbers[:-1][is_used] = positions
        return self.labelled(centers, numbers[labels])

    def moved(self, solution: Solution, centers: Centers) -> Solution:
        """Return the solution in which every row keeps its label, and the centres have moved."""
        costs = self.geometry.costs_at(centers, solution.labels)
        moved = self.solution(centers, solution.labels, costs, solution.served)
        return replace(moved, n_iter=solution.n_iter, multipliers=solution.multipliers)

    def rounded(self, solution: Solution) -> Solution:
        """Return the solution with its centres as they are stored, so that the cost is theirs."""
        centers = self.geometry.rounded(solution.centers)
        if np.array_equal(centers, solution.centers):
            return solution
        if self.limits.rows_are_divisible:
            return replace(self.nearest(centers), n_iter=solution.n_iter)
        return self.moved(solution, centers)

    def best_centers(self, solution: Solution) -> Centers:
        """Return the best centre of each cluster, or its own if that is fixed."""
        centers, is_fixed = self.geometry.best_centers(solution), self.fixed.holds(solution.centers)
        centers[is_fixed] = solution.centers[is_fixed]
        return centers

    def is_feasible(self, solution: Solution) -> bool:
        """Tell whether the solution has few enough centres, and obeys the limits."""
        return self.fixed.n_open(solution.centers) <= self.n_clusters and self.obeys(solution)

    def obeys(self, solution: Solution) -> bool:
        """Tell whether the solution obeys the limits, however many centres it has."""
        limits, centers = self.limits, solution.centers
        if not limits.may_leave_out(self.weights, solution.served):
            return False
        if limits.per is None:
            return not limits.is_minimax or solution.objective < np.inf
        if not self.allows_order(centers) or (
            limits.per == "site" and solution.objective == np.inf
        ):
            return False
        is_served, terms = ~solution.outliers, self.terms_at(centers)
        labels = solution.labels[is_served]
        loads = np.bincount(labels, terms.demands[is_served], len(centers))
        lower, upper = limits.attainable(terms.min_loads, terms.max_loads)
        is_closed = (np.bincount(labels, minlength=len(centers)) == 0) & (limits.per != "center")
        return bool(np.all(is_closed | ((lower <= loads) & (loads <= upper))))

    def allows_order(self, centers: Centers) -> bool:
        """Tell whether the centres may stand in this order, where each has limits of its own."""
        if self.limits.per != "center":
            return True
        fixed = self.fixed.centers
        has_fixed_first = len(fixed) == 0 or np.array_equal(centers[: len(fixed)], fixed)
        return has_fixed_first and len(centers) == len(self.limits.min_loads)

    # Prices

    def dropped(self, values: Floats) -> Floats:
        """Return the weight of each row that the budget drops to save the most of `values`."""
        return self.limits.dropped(self.weights, values)

    def caps(self, costs: Floats) -> Floats:
        """Return the most that each row can be made to pay, if the rows cost about so much."""
        return np.minimum(self.penalties, self.limits.outlier_price(self.weights, costs))

    def threshold(self, solution: Solution) -> float:
        """Return the cost above which the budget would drop a new row too."""
        return solution.threshold if self.budget > 0 else np.inf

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
        return self.with_limits(penalties=self.caps(solution.costs), n_outliers=0.0)

    # Other problems

    def with_geometry(self, geometry: OtherGeometryT) -> Problem[OtherGeometryT]:
        """Return the problem of the same rows with other costs or places for centres."""
        return replace(cast(Any, self), geometry=geometry)

    def with_limits(self, **changes: Any) -> Problem[GeometryT]:
        """Return the problem with other values in some fields of its limits."""
        return replace(self, limits=replace(self.limits, **changes))

    def with_budget(self, budget: float) -> Problem[GeometryT]:
        return self.with_limits(n_outliers=budget)

    def with_budget_share(self, share: float) -> Problem[GeometryT]:
        """Return the problem with the `budget_share` of another, for which its rows stand in."""
        if self.limits.rows_are_divisible:
            return self.with_budget(share * self.total_weight)
        return self.with_budget(float(np.ceil(share * self.n_rows * (1 - ROUNDING))))

    def with_sizes(self, min_size: int = 1, max_size: int | None = None) -> Problem[GeometryT]:
        """Return the problem of whole rows with these sizes, in place of any other limits."""
        limits = Limits.of_sizes(self.penalties, self.budget, min_size, max_size)
        return replace(self, limits=limits)

    def with_rows(
        self, geometry: OtherGeometryT, weights: Floats, limits: Limits
    ) -> Problem[OtherGeometryT]:
        """Return the problem of other rows, with as many centres and the same fixed ones."""
        fixed = FixedCenters(self.fixed.centers)
        return replace(self.with_geometry(geometry), weights=weights, limits=limits, fixed=fixed)

    def without_limits(self) -> Problem[GeometryT]:
        """Return a relaxation in which every row that is served joins its nearest centre."""
        return replace(self, limits=self.limits.without_loads(self.weights))

    def without_fixed(self, surcharges: Floats | None = None) -> Problem:
        """Return the problem of the other centres, whose rows may pay for a fixed one instead.

        Without limits on loads the two problems have the same optimum. With them this is a
        relaxation, in which a row pays its entry of `surcharges` on top to use a fixed centre.
        """
        fixed = self.fixed
        if surcharges is None:
            costs = self.geometry.nearest(fixed.centers)[1]
        else:
            costs = np.full(self.n_rows, np.inf)
            for center, surcharge in zip(fixed.centers, surcharges, strict=True):
                own = self.geometry.costs(center[None])[0] + surcharge / self.weights
                np.minimum(costs, own, out=costs)
        rest = self.with_limits(penalties=np.minimum(self.penalties, costs))
        rest = replace(rest, n_clusters=self.n_clusters - len(fixed), fixed=FixedCenters())
        return rest.with_geometry(fixed.others or self.geometry)

    def without_closed_sites(self) -> Problem:
        """Return the problem without the sites whose opening cost is infinite."""
        if self.limits.opening_costs.max() < np.inf:
            return self
        is_open = self.terms_at(np.arange(self.geometry.n_places)).opening_costs < np.inf
        if not is_open.any():
            raise ValueError("opening_cost is inf at every site, so none may open.")
        if len(both := self.fixed.centers[~is_open[self.fixed.centers]]) > 0:
            name = name_of("site", cast(Indices, self.geometry.indices(both))[0])
            raise ValueError(f"Site {name} is among fixed_centers, but its opening_cost is inf.")
        return self.restricted(SomeSites(np.flatnonzero(is_open)))

    def restricted(self, restriction: Restriction) -> Problem:
        """Return the problem with a choice of the places, and the fixed centres among those."""
        if (geometry := restriction.geometry(self.geometry)) is self.geometry:
            return self
        fixed = FixedCenters(restriction.into(self.fixed.centers))
        return replace(self.with_geometry(geometry), fixed=fixed)

    def take(self, rows: Indices) -> Problem[GeometryT]:
        """Return the problem of some rows. It keeps the whole budget and the limits on loads."""
        geometry: Any = self.geometry.take(rows)
        return self.with_rows(geometry, self.weights[rows], self.limits.take(rows))

    def merged(self, labels: Indices, geometry: OtherGeometryT) -> Problem[OtherGeometryT]:
        """Return the problem in which row i of `geometry` stands for all the rows of label i."""
        weights = np.bincount(labels, self.weights).astype(np.float64, copy=False)
        return self.with_rows(geometry, weights, self.limits.merged(self.weights, labels))

    def sample(self, size: int, rng: np.random.Generator) -> Problem:
        """Return a problem of at most `size` rows, drawn by weight, in which all are served."""
        if self.n_rows <= size:
            return replace(self, limits=Limits(np.full(self.n_rows, np.inf)))
        rows, counts = np.unique(draw(self.weights, size, rng), return_counts=True)
        limits = Limits(np.full(len(rows), np.inf))
        small = self.with_rows(self.geometry.take(rows), counts.astype(np.float64), limits)
        return small.restricted(self.geometry.near(rows, self.fixed.centers, size))

    def costliest_rows(self, solution: Solution, count: int) -> Problem:
        """Return a problem in memory that holds at least the `count` costliest inliers."""
        return self.without_limits()

    def mapped(self, function: Callable[[Problem], Problem]) -> Problem:
        """Apply a change that treats each row alone, and so can be made block by block."""
        return function(self)
