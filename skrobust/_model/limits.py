"""What may or must happen to rows, besides each joining its nearest centre."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from skrobust._model.traits import Trait
from skrobust._model.trimming import ROUNDING, costliest, trimmed
from skrobust._typing import Floats, Indices, Mask

# A load may miss a limit by this share of it, so that ten demands of 0.1 fill a capacity of 1.
TOLERANCE = 1e-10
# More than the share by which rounding can change a sum of demands.
SLACK = 1e-9


def widened(min_loads: Floats, max_loads: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest loads that count as within these limits."""
    return min_loads * (1 - TOLERANCE), max_loads * (1 + TOLERANCE)


class SiteTerms(NamedTuple):
    """The limits spelled out for each of some sites, which is all that the bounds over sites read.

    Attributes
    ----------
    opening_costs, min_loads, max_loads : one for each site. 0, 0 and `inf` ask nothing.
    demands : one for each row, and none negative.
    """

    opening_costs: Floats
    min_loads: Floats
    max_loads: Floats
    demands: Floats

    @classmethod
    def of_sizes(cls, n_sites: int, n_rows: int, fewest: int, most: int) -> SiteTerms:
        """Return the terms of sites that cost nothing, and serve from `fewest` to `most` rows."""
        max_loads = np.full(n_sites, float(most) if most < n_rows else np.inf)
        return cls(np.zeros(n_sites), np.full(n_sites, float(fewest)), max_loads, np.ones(n_rows))

    def of_sites(self, sites: Indices) -> SiteTerms:
        return SiteTerms(
            self.opening_costs[sites], self.min_loads[sites], self.max_loads[sites], self.demands
        )


@dataclass(frozen=True, eq=False)
class Limits:
    """Which rows may be left out, and how much a cluster may hold.

    A cluster's load is the sum of the demands of its rows. Sizes are loads with demands of 1.

    Attributes
    ----------
    penalties : what a unit of each row's weight may pay in place of its cost. `inf` forbids that.
    n_outliers : the budget that is dropped for free, or None if the estimator has none.
    per : what the limits on loads belong to. Unless it is None, a row is served or dropped whole,
        and the budget counts rows and not weight.

        - None: there are no such limits.
        - "cluster": one entry holds for every cluster that has a row.
        - "center": there is one centre for each entry, and centre i obeys entry i. The fixed
          centres come first, and a cluster may be empty only if its minimum is 0.
        - "site": facility location. There is one entry for all sites or one for each of the
          user's, which holds once the site serves a row. A pair that costs `inf` is forbidden.
    sample_demand : the demand of each row. It may be None if `per` is None or "cluster".
    opening_costs : what each open or fixed site pays, if `per` is "site". `inf` closes a site.
    is_minimax : whether the objective is the largest cost of an inlier, as in k-center, and not the
        sum. Then `per` is None, no row has a penalty, and a pair that costs `inf` is forbidden.
    """

    penalties: Floats
    n_outliers: float | None = None
    per: Literal["cluster", "center", "site"] | None = None
    min_loads: Floats = field(default_factory=lambda: np.zeros(1))
    max_loads: Floats = field(default_factory=lambda: np.full(1, np.inf))
    sample_demand: Floats | None = None
    opening_costs: Floats = field(default_factory=lambda: np.zeros(1))
    is_minimax: bool = False

    @classmethod
    def of_sizes(
        cls, penalties: Floats, budget: float = 0.0, min_size: int = 1, max_size: int | None = None
    ) -> Limits:
        """Return the limits under which a cluster is empty, or has so many rows."""
        most = np.inf if max_size is None else float(max_size)
        return cls(penalties, budget, "cluster", np.full(1, float(min_size)), np.full(1, most))

    @property
    def traits(self) -> Trait:
        traits = Trait.PENALTIES if self.penalties.min() < np.inf else Trait.NONE
        if self.budget > 0:
            traits |= Trait.OUTLIER_BUDGET
        if self.per == "site":
            has_loads = self.min_loads.any() or self.max_loads.min() < np.inf
            return traits | Trait.FACILITIES | (Trait.LOADS if has_loads else Trait.NONE)
        if self.per is None:
            return traits | (Trait.MINIMAX if self.is_minimax else Trait.NONE)
        return traits | (Trait.SIZE_LIMITS if self.sample_demand is None else Trait.LOADS)

    @property
    def rows_are_divisible(self) -> bool:
        """Whether a row of weight 2 is the same as two equal rows of weight 1."""
        return self.per is None

    def check(self, n_rows: int) -> None:
        """Raise a ValueError unless the limits make sense for so many rows."""
        if self.penalties.shape != (n_rows,) or not self.penalties.min() >= 0:
            raise ValueError("There must be one penalty of at least 0 for each row.")
        if not 0 <= self.budget < np.inf:
            raise ValueError("The outlier budget must be finite and at least 0.")
        if self.is_minimax and self.penalties.min() < np.inf:
            raise ValueError("No row has a penalty in k-center.")
        if self.per is None:
            return
        if not self.budget == int(self.budget) < n_rows:
            raise ValueError("The outlier budget does not suit the number of rows.")
        demands, lower, upper = self.demands, self.min_loads, self.max_loads
        if demands.shape != (n_rows,) or not 0 <= demands.min() <= demands.sum() < np.inf:
            raise ValueError("There must be one finite demand of at least 0 for each row.")
        is_sound = (
            all(each.ndim == 1 and each.min() >= 0 for each in (lower, upper, self.opening_costs))
            and np.isfinite([lower.max(), self.opening_costs.min()]).all()
        )
        if is_sound and self.per != "site":
            n_entries = len(lower) if self.per == "center" else 1
            is_sound = len(lower) == len(upper) == n_entries and np.all(lower <= upper)
        if not is_sound or (self.sample_demand is None and not 1 <= lower[0] <= n_rows):
            raise ValueError("The limits on loads or the opening costs make no sense.")

    # Outliers

    @property
    def budget(self) -> float:
        """The total of `budget_use` that may be dropped for free."""
        return self.n_outliers or 0.0

    def budget_use(self, weights: Floats) -> Floats:
        """Return how much of the budget it takes to drop each row."""
        return weights if self.per is None else np.ones(len(weights))

    def dropped(self, weights: Floats, values: Floats) -> Floats:
        """Return the weight of each row that the budget drops to save the most of `values`."""
        if self.per is None or self.budget == 0:
            return costliest(values, weights, self.budget)
        return weights * costliest(weights * values, np.ones(len(weights)), self.budget)

    def kept(self, weights: Floats, labels: Indices, costs: Floats) -> Floats:
        """Return the weight of each row that is not dropped for free, at the best."""
        if self.budget == 0:
            return weights
        paid = np.minimum(costs, self.penalties)
        if self.per is None:
            return trimmed(paid, weights, labels, self.budget)
        return weights * trimmed(weights * paid, np.ones(len(weights)), labels, self.budget)

    def free_rows(self, weights: Floats, is_unserved: Mask) -> Mask:
        """Tell which whole rows, of those that are not served, the budget spares their penalty."""
        return is_unserved & (self.dropped(weights, np.where(is_unserved, self.penalties, 0.0)) > 0)

    def outlier_price(self, weights: Floats, costs: Floats) -> float:
        """Return the budget's Lagrangian multiplier: the most paid by a row that it leaves."""
        if self.budget == 0:
            return np.inf
        paid = np.minimum(costs, self.penalties)
        return float(np.max(paid, where=self.dropped(weights, paid) < weights, initial=0.0))

    def may_leave_out(self, weights: Floats, served: Floats) -> bool:
        """Tell whether all weight that is not `served` has a penalty or is within the budget."""
        if self.budget == 0:
            return bool(np.all((served == weights) | (self.penalties < np.inf)))
        shares = np.where(self.penalties < np.inf, 0.0, 1 - served / weights)
        use = self.budget_use(weights)
        return bool(shares @ use <= self.budget + ROUNDING * use.sum())

    # Loads

    @cached_property
    def demands(self) -> Floats:
        """What each row adds to the load of its cluster."""
        return np.ones(len(self.penalties)) if self.sample_demand is None else self.sample_demand

    @cached_property
    def load_step(self) -> int:
        """A whole number of which every load is exactly a multiple, or 0 if there is none."""
        if (demands := self.sample_demand) is None:
            return 1
        if np.any(demands != np.rint(demands)) or demands.sum() >= 2**53:
            return 0
        return int(np.gcd.reduce(demands.astype(np.int64))) or 1

    def attainable(self, min_loads: Floats, max_loads: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest loads of these rows that count as within limits."""
        lower, upper = widened(min_loads, max_loads)
        if (step := self.load_step) == 0:
            return lower, upper
        return step * np.ceil(lower / step), step * np.floor(upper / step)

    @cached_property
    def least_served(self) -> float:
        """The demand that every solution serves: that without a penalty, less the largest rows."""
        demands = self.demands
        if self.penalties.min() < np.inf:
            demands = demands[self.penalties == np.inf]
        return float(np.sort(demands)[: max(len(demands) - int(self.budget), 0)].sum())

    @cached_property
    def load_ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest load of each entry, given what the others take or leave."""
        lower, upper = self.attainable(self.min_loads, self.max_loads)
        if self.per != "center":
            return lower, upper
        total = self.demands.sum() * (1 + SLACK)
        upper = np.minimum(upper, total)
        left = self.least_served - upper.sum() * (1 + SLACK) + upper
        return np.maximum(lower, left), np.minimum(upper, total - (lower.sum() - lower))

    @cached_property
    def load_range(self) -> tuple[float, float]:
        """The least and the greatest load of any cluster that has a row."""
        lower, upper = self.load_ranges
        return float(lower.min()), float(upper.max())

    def count_range(self, counts: Indices, load_range: tuple[float, float]) -> tuple[int, int]:
        """Return limits on the sum of positive `counts` over any rows whose load is in a range.

        Each is the value of a fractional knapsack, and at least 1.
        """
        lower, upper = load_range
        rows = np.flatnonzero(self.demands)
        rows = rows[np.argsort(self.demands[rows] / counts[rows], kind="stable")]

        def filled(rows: Indices, load: float) -> float:
            loads, sums = (np.append(0, np.cumsum(each[rows])) for each in (self.demands, counts))
            return float(np.interp(load, loads, sums))

        fewest = math.ceil(filled(rows[::-1], lower * (1 - SLACK)) * (1 - SLACK))
        most = filled(rows, upper * (1 + SLACK)) * (1 + SLACK) + counts[self.demands == 0].sum()
        return max(fewest, 1), max(int(most), 1)

    @cached_property
    def _rows_in_load_range(self) -> tuple[int, int]:
        return self.count_range(np.ones(len(self.demands), dtype=np.intp), self.load_range)

    def cluster_sizes(self, n_rows: int) -> tuple[int, int]:
        """Return the least and the most rows of a cluster. The least is 0 if none is imposed."""
        if self.per in (None, "site"):
            return 0, n_rows
        if self.sample_demand is not None:
            return self._rows_in_load_range
        fewest, most = self.min_loads[0], self.max_loads[0]
        return int(fewest) if fewest > 1 else 0, int(most) if most < np.inf else n_rows

    def center_range(self, n_rows: int) -> tuple[int, int]:
        """Return the fewest clusters that can hold the rows, and the most that they can fill."""
        if self.per == "center":
            return len(self.min_loads), len(self.min_loads)
        if self.per != "cluster":
            return 1, n_rows
        smallest, largest = self.cluster_sizes(n_rows)
        fewest, most = math.ceil((n_rows - self.budget) / largest), n_rows // max(smallest, 1)
        if self.sample_demand is not None:
            lower, upper = self.load_range
            fewest = max(fewest, math.ceil(self.least_served * (1 - SLACK) / (upper or 1.0)))
            most = int(min(most, self.demands.sum() * (1 + SLACK) / lower)) if lower else most
        return max(fewest, 1), most

    # Other limits

    def take(self, rows: Indices) -> Limits:
        """Return the limits on some of the rows. They keep the whole of any budget."""
        demands = None if self.sample_demand is None else self.sample_demand[rows]
        return replace(self, penalties=self.penalties[rows], sample_demand=demands)

    def scaled(self, share: float) -> Limits:
        """Return the sizes for fewer rows, of which each stands for `1 / share` of these."""
        if share == 1 or self.per is None or self.sample_demand is not None:
            return self
        lower, upper = np.floor(share * self.min_loads), np.floor(share * self.max_loads)
        return replace(self, min_loads=np.maximum(lower, 1.0), max_loads=upper + 1)

    def strata(self, weights: Floats) -> list[Floats]:
        """Return the values in which rows must be alike to be merged, each with one for a row."""
        if self.per is None:
            return [self.penalties]
        if self.per == "site":
            # Rows make way at a full site by their demand for each unit of weight.
            return [self.penalties, *[weights] * (self.budget > 0), self.demands / weights]
        # The rows of a cell count alike, and share the cell's weight.
        return [self.penalties, weights, *[self.demands] * (self.sample_demand is not None)]

    def merged(self, weights: Floats, labels: Indices) -> Limits:
        """Return the limits on cells, with their rows' mean penalty and total `sample_demand`."""
        totals, demands = np.bincount(labels, weights), self.sample_demand
        if self.penalties.min() == self.penalties.max():
            penalties = np.full(len(totals), self.penalties[0])
        else:
            penalties = np.bincount(labels, weights * self.penalties) / totals
        if demands is not None:
            demands = np.bincount(labels, demands).astype(np.float64, copy=False)
        return replace(self, penalties=penalties, sample_demand=demands)

    def without_loads(self, weights: Floats) -> Limits:
        """Return a relaxation under which every row that is served joins its nearest centre."""
        if self.per is None:
            return self
        if self.per == "site":
            return replace(self, min_loads=np.zeros(1), max_loads=np.full(1, np.inf))
        heaviest = np.sort(weights)[len(weights) - int(self.budget) :] if self.budget else 0.0
        return Limits(self.penalties, float(np.sum(heaviest)))

    def as_budget(self, weights: Floats) -> Limits | None:
        """Return the limits of facilities as a budget of weight, if they are no more than that.

        Forbidden pairs are a matter of the geometry, which the caller must rule out.
        """
        is_uneven = self.budget > 0 and weights.min() < weights.max()
        if Trait.LOADS in self.traits or self.opening_costs.any() or is_uneven:
            return None
        return Limits(self.penalties, self.budget * float(weights[0]))
