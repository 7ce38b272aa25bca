"""The interface of a geometry."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self, TypeAlias

import numpy as np

from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._runtime import IN_CACHE, chunks, thread_map
from skrobust._typing import Centers, Floats, Indices, Mask, Matrix

# Takes some rows, their weights, a price for each centre and a count, and returns costs of shape
# (n_centers, n_rows). Each row needs so many centres: those where weight * cost - price is least.
Screen: TypeAlias = Callable[[Indices, Floats, Floats, int], Floats]


class Geometry(ABC):
    """Some rows, the places where a centre may stand, and what each row costs at each place.

    Only the geometry knows what its `Centers` hold. Others treat them as an array with one entry
    for each centre, which they may index and concatenate.

    A subclass that has the abstract methods is searched by `_search.breathing`, under any limits.
    The other methods, and a trait of its own, serve to make that quicker.
    """

    trait: ClassVar[Trait] = Trait.OTHER_GEOMETRY

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    @abstractmethod
    def n_places(self) -> int:
        """The number of places for a centre, or the number of rows if the places are endless."""

    @property
    @abstractmethod
    def power(self) -> int:
        """A row costs its distance to this power."""

    @property
    @abstractmethod
    def width(self) -> int:
        """About the number of multiply-adds that one cost takes."""

    @property
    def centers_fit_on_rows(self) -> bool:
        """Whether a centre may stand on every row."""
        return True

    @property
    def resolution(self) -> float:
        """The cost up to which a row counts as on its centre, since rounding alone can cause it."""
        return 0.0

    # What rows cost

    @abstractmethod
    def costs(self, centers: Centers) -> Floats:
        """Return the cost of each row at each centre, of shape (n_centers, n_rows)."""

    def nearest(self, centers: Centers) -> tuple[Indices, Floats]:
        """Return each row's nearest centre and its cost there."""
        return self.nearest_other(centers, None)

    def nearest_other(self, centers: Centers, labels: Indices | None) -> tuple[Indices, Floats]:
        """Return each row's nearest centre but for that of its label, and its cost there."""
        nearest, costs = np.empty(self.n_rows, dtype=np.intp), np.empty(self.n_rows)

        def fill(rows: slice) -> None:
            table = self.take(np.arange(rows.start, rows.stop)).costs(centers)
            if labels is not None:
                table[labels[rows], np.arange(table.shape[1])] = np.inf
            nearest[rows], costs[rows] = table.argmin(axis=0), table.min(axis=0)

        thread_map(fill, chunks(self.n_rows, IN_CACHE // len(centers)))
        return nearest, costs

    def costs_at(self, centers: Centers, labels: Indices) -> Floats:
        """Return each row's cost at the centre of its label, which is 0 past the last centre."""
        costs, order = np.zeros(len(labels)), np.argsort(labels, kind="stable")
        order = order[labels[order] < len(centers)]

        def fill(piece: slice) -> None:
            rows = order[piece]
            used, positions = np.unique(labels[rows], return_inverse=True)
            costs[rows] = self.take(rows).costs(centers[used])[positions, np.arange(len(rows))]

        thread_map(fill, chunks(len(order), 512))
        return costs

    def screened(self, centers: Centers) -> Screen:
        """Return a function that gives the costs of some rows, or inf where they are not needed."""
        return lambda rows, weights, prices, count: self.take(rows).costs(centers)

    def tabulated(self, weights: Floats) -> CostTable:
        """Return the costs, multiplied by a weight for each row, ready for repeated use."""
        return CostTable(self, weights)

    # Where centres stand

    @abstractmethod
    def at(self, rows: Indices) -> Centers:
        """Return the centres on or nearest to the given rows."""

    @abstractmethod
    def best_centers(self, solution: Solution) -> Centers:
        """Return for each cluster a centre that serves its inliers at least as well as its own.

        A cluster without weight keeps its centre.
        """

    def better_centers(self, weights: Floats, labels: Indices, centers: Centers) -> Centers:
        """Do as `best_centers`, or less if that is much quicker, for clusters about to change."""
        costs = self.costs_at(centers, labels)
        return self.best_centers(Solution(centers, labels, costs, weights, np.nan, np.nan))

    def distinct(self, centers: Centers) -> Centers:
        """Return the centres without those that would open one place a second time."""
        return centers

    def unused(self, candidates: Centers, taken: Centers) -> Centers:
        """Return those of the candidates that may open besides `taken`, or else one that may."""
        return candidates

    def rounded(self, centers: Centers) -> Centers:
        """Return the centres in the precision in which an estimator stores them."""
        return centers

    @abstractmethod
    def centers_from(self, places: Matrix | Indices) -> Centers:
        """Return the centres nearest to some points, or those with the given indices."""

    @abstractmethod
    def points(self, centers: Centers) -> Matrix | None:
        """Return the centres as dense rows in the dtype of the data, if they have coordinates."""

    def indices(self, centers: Centers) -> Indices | None:
        """Return the position of each centre among the rows or the sites, if it has one."""
        return None

    # Smaller geometries

    @abstractmethod
    def take(self, rows: Indices) -> Self:
        """Return the geometry of some of the rows, with the same places for centres."""

    @abstractmethod
    def among(self, rows: Indices | slice) -> Self:
        """Return the geometry of some of the rows, in which a centre may stand on each of them."""

    @abstractmethod
    def with_rows(self, X: Matrix) -> Self:
        """Return the geometry of other rows, with the same places for centres."""

    def merged(self, weights: Floats, labels: Indices, seeds: Indices) -> Self:
        """Return one row for each cell of rows. `seeds` names a row near the middle of each."""
        return self.take(seeds)

    @abstractmethod
    def equal_rows(self) -> tuple[Indices, Indices] | None:
        """Return the first of each set of equal rows and each row's set, if that is quick."""

    def on_distinct_rows(self, firsts: Indices, groups: Indices) -> Restriction:
        """Return the places that are still needed once equal rows are merged."""
        return Restriction()

    def near(self, rows: Indices, centers: Centers, n_places: int) -> Restriction:
        """Return a choice of places that holds `centers` and one near each of the rows.

        Nothing is left out if there are at most `n_places`.
        """
        return Restriction()

    def territories(self, solution: Solution, groups: list[Indices]) -> list[Restriction]:
        """Share out the places among groups of clusters, so that no two groups can take one."""
        return [Restriction()] * len(groups)


class CostTable:
    """The weighted costs of a small problem, prepared for a search that asks for them often."""

    def __init__(self, geometry: Geometry, weights: Floats) -> None:
        self._geometry, self._weights = geometry, weights

    def costs(self, centers: Centers) -> Floats:
        """Return the weighted costs, of shape (n_rows, n_centers)."""
        return np.multiply(self._geometry.costs(centers).T, self._weights[:, None], order="C")

    def best_centers(self, flows: Indices, centers: Centers, stays: Mask) -> Centers:
        """Return different centres that serve the clusters better, but keep each that `stays`.

        `flows[row, cluster]` is how many times the row counts in the cluster.
        """
        rows, labels = np.divmod(np.flatnonzero(flows), len(centers))
        masses = flows[rows, labels] * self._weights[rows] * ~stays[labels]
        return self._geometry.take(rows).better_centers(masses, labels, centers)

    def candidates(self, rows: Indices, taken: Centers) -> Centers:
        """Return a centre near each of the rows that may open besides `taken`, or none at all."""
        return self._geometry.at(rows)


class Restriction:
    """A choice among the places of a geometry. This one keeps all of them."""

    def geometry(self, geometry: Geometry) -> Geometry:
        """Return the geometry with only the chosen places."""
        return geometry

    def into(self, centers: Centers) -> Centers:
        """Return those centres that stand on chosen places, as centres of the smaller geometry."""
        return centers

    def out_of(self, centers: Centers) -> Centers:
        """Return centres of the smaller geometry as those of the whole."""
        return centers

    def including(self, centers: Centers) -> Restriction:
        """Return the choice of these places and those of the centres."""
        return self

    def then(self, other: Restriction) -> Restriction:
        """Return the choice that `other` makes among the places of this one."""
        return other
