"""The geometries of k-median with free centres: geometric and coordinate-wise medians."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from skrobust._kernels.model import manhattan, weiszfeld
from skrobust._model.geometry import euclidean
from skrobust._model.geometry.euclidean import PIECE, as_points
from skrobust._model.geometry.metric import Metric
from skrobust._model.geometry.points import Points
from skrobust._model.geometry.sites import Sites
from skrobust._model.solution import Solution
from skrobust._model.traits import Trait
from skrobust._runtime import calls, chunks, out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # A share of a cluster's weight. Weiszfeld's steps end once the cost's slope is below it, which
    # puts the cost within twice this share of the least.
    slope: float = 1e-8
    # Weiszfeld's steps. Few clusters need more than dozens, and those lie nearly on a line, along
    # which the cost is flat.
    max_steps: int = 1000
    # Weiszfeld's steps for a rough median. Its cluster is about to change anyway.
    rough_steps: int = 2


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Medians(Points):
    """A centre is any point, and a row costs its distance to it in some norm. X is dense."""

    trait = Trait.MEDIANS
    metric: ClassVar[Metric]
    # The p of the norm.
    norm: ClassVar[int]

    @classmethod
    def of(cls, X: Matrix) -> Self:
        if issparse(X):
            raise ValueError(
                f"k-median with candidates='free' and metric={cls.metric.name!r} cannot take a "
                "sparse X. Pass X.toarray(), or use candidates='data' or metric='cosine'."
            )
        return cls(X)

    @property
    def power(self) -> int:
        return 1

    @abstractmethod
    def medians(
        self, weights: Floats, labels: Indices, centers: Floats, is_rough: bool = False
    ) -> Floats:
        """Return the weighted median of each cluster. One of no weight keeps its centre.

        A rough median is quicker, and need only serve its cluster as well as its centre does.
        """

    def best_centers(self, solution: Solution) -> Floats:
        return self.medians(solution.served, solution.labels, solution.centers)

    def costs_at(self, centers: Floats, labels: Indices) -> Floats:
        costs, rows = np.zeros(len(labels)), np.flatnonzero(labels < len(centers))
        for piece in chunks(len(rows), euclidean.BLOCK // self.width):
            offsets = self.X[rows[piece]] - centers[labels[rows[piece]]]
            costs[rows[piece]] = np.linalg.norm(offsets, self.norm, axis=1)
        return costs

    def better_centers(self, weights: Floats, labels: Indices, centers: Floats) -> Floats:
        return self.medians(weights, labels, centers, is_rough=True)

    def with_rows(self, X: Matrix) -> Self:
        return replace(self, X=as_points(X) if issparse(X) else X)

    def on_sites(self, sites: Matrix | None = None) -> Sites:
        """Return the geometry whose centres are restricted to `sites`, by default the rows."""
        return Sites.of(self.X, self.metric, sites)


@dataclass(frozen=True, eq=False)
class GeometricMedians(Medians):
    """A row costs its Euclidean distance."""

    metric = Metric("euclidean")
    norm = 2

    def costs(self, centers: Floats) -> Floats:
        squares = euclidean.squared_distances(centers, self.X)
        return np.sqrt(squares, out=squares)

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        labels, squares = euclidean.nearest_centers(centers, self.X)
        return labels, np.sqrt(squares, out=squares)

    def medians(
        self, weights: Floats, labels: Indices, centers: Floats, is_rough: bool = False
    ) -> Floats:
        if self.width == 1:
            return CoordinateMedians(self.X).medians(weights, labels, centers)
        rows = np.flatnonzero(weights)
        # NumPy sorts small integers by radix.
        own = labels[rows].astype(np.min_scalar_type(len(centers)))
        rows = rows[np.argsort(own, kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(own, minlength=len(centers))))
        origins, shifts = centers.copy(), np.zeros(centers.shape)
        is_done = np.zeros(len(centers), dtype=np.uint8)
        n_steps = TUNING.rough_steps if is_rough else TUNING.max_steps

        def improve(some: slice) -> None:
            ends = starts[some.start : some.stop + 1]
            state = origins[some], shifts[some], is_done[some]
            n_values = (ends[-1] - ends[0]) * self.width + 1
            for steps in calls(n_steps, n_values):
                count = steps.stop - steps.start
                weiszfeld.improve(self.X, weights, rows, ends, *state, count, TUNING.slope)
                if is_done[some].all() or out_of_time():
                    break
                stop_if_cancelled()

        weights = np.ascontiguousarray(weights)
        thread_map(improve, chunks(len(centers), len(centers) * (PIECE // 16) // (self.X.size + 1)))
        return origins + shifts


@dataclass(frozen=True, eq=False)
class CoordinateMedians(Medians):
    """A row costs its Manhattan distance, so each column of a cluster has a median of its own."""

    metric = Metric("manhattan")
    norm = 1

    def costs(self, centers: Floats) -> Floats:
        out = np.empty((len(centers), self.n_rows))
        thread_map(
            lambda rows: manhattan.distances(self.X[rows], centers, out[:, rows]),
            self._pieces(len(centers)),
        )
        return out

    def nearest(self, centers: Floats) -> tuple[Indices, Floats]:
        labels, costs = np.empty(self.n_rows, dtype=np.intp), np.empty(self.n_rows)
        thread_map(
            lambda rows: manhattan.nearest_centers(
                self.X[rows], centers, labels[rows], costs[rows]
            ),
            self._pieces(len(centers)),
        )
        return labels, costs

    def medians(
        self, weights: Floats, labels: Indices, centers: Floats, is_rough: bool = False
    ) -> Floats:
        medians, orders = centers.copy(), self._orders
        totals = np.bincount(labels, weights, len(centers)).astype(np.float64, copy=False)
        clusters = np.ascontiguousarray(weights), labels, totals
        thread_map(
            lambda some: manhattan.column_medians(
                self.X[:, some], orders[some], *clusters, medians[:, some]
            ),
            self._column_pieces(),
        )
        return medians

    @cached_property
    def _orders(self) -> NDArray[np.uintc]:
        """The rows in the order of each column."""
        orders = np.empty(self.X.shape[::-1], dtype=np.uintc)

        def fill(some: slice) -> None:
            orders[some] = np.argsort(np.ascontiguousarray(self.X[:, some].T), axis=1)

        thread_map(fill, self._column_pieces())
        return orders

    def _pieces(self, n_centers: int) -> list[slice]:
        return chunks(self.n_rows, 256 * (PIECE // (256 * (n_centers + 8) * self.width) + 1))

    def _column_pieces(self) -> list[slice]:
        return chunks(self.width, PIECE // (16 * self.n_rows))
