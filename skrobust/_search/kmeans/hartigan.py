"""Hartigan's descent on wide rows, after Hartigan and Wong, "A k-means clustering algorithm".

In many dimensions a row is much nearer to its own centre just because it helps to form it, so
Lloyd's steps stop early. Moving one row at a time, with both means following, goes on from there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from skrobust._kernels.search.hartigan import DensePartition, SparsePartition
from skrobust._model import Means, Problem, Trait
from skrobust._model.geometry.euclidean import as_points, cluster_means
from skrobust._model.geometry.sphere import Directions
from skrobust._runtime import (
    IN_CACHE,
    chunks,
    n_threads,
    out_of_time,
    stop_if_cancelled,
    thread_map,
)
from skrobust._search.kmeans import neighbors
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # The most that the clusters on a row's short list cost, as a multiple of its own. Between two
    # rankings the means move too little for a row to go further.
    list_reach: float = 1.15
    # The most sweeps over the short lists between two rankings.
    max_sweeps: int = 4
    # Rows of one cluster that are ranked together, on average. They share the codes of the means.
    group_rows: int = 256
    # The least number of waves in a sweep, and the most values in one. The means follow each wave.
    min_waves: int = 8
    wave_values: int = 2**21
    # The least and the most that a row's margin counts, as a share of its cost.
    margins: tuple[float, float] = (0.05, 0.5)
    # The rows' squared distance from the origin, as a multiple of their variance, up to which
    # float32 products keep enough digits. Beyond it the rows are copied and centred.
    max_offset: float = 30.0


TUNING = Tuning()


@dataclass(eq=False)
class Partition:
    """Clusters of rows, and what the rows cost as the last descent saw them.

    Attributes
    ----------
    labels : each row's cluster, or -1.
    homes : each row's cluster, or a near one if it has none.
    sums, masses : the weighted sum of each cluster's rows, and their weight.
    costs, rivals : each row's cost at its centre, and what it would add to the next best cluster.
    """

    labels: NDArray[Any]
    homes: NDArray[Any]
    sums: Matrix
    masses: Floats
    costs: Floats
    rivals: Floats
    objective: float = np.inf

    @property
    def means(self) -> Floats:
        return np.divide(self.sums, self.masses[:, None], order="C")


class Float32Rows(ABC):
    """The rows of a problem in float32, scaled and if need be shifted, and the descent on them.

    A `Partition` has sums and masses in the units of these rows, and costs in the problem's.
    """

    # The share of a pass's gain that comes after it has seen the rows' costs.
    _unseen_share: float

    def __init__(self, problem: Problem[Means]) -> None:
        self.problem, self.is_spherical = problem, Trait.SPHERE in problem.traits
        self.origin, self.scale, self.X, norms = self._converted(problem.geometry.X)
        self.norms = norms.astype(np.float32)
        self.heaviest = float(problem.weights.max())
        self.weights = np.maximum(problem.weights / self.heaviest, 1e-15).astype(np.float32)
        self._n_passes = 0

    @staticmethod
    def of(problem: Problem[Means]) -> "Float32Rows":
        return (SparseRows if issparse(problem.geometry.X) else DenseRows)(problem)

    @abstractmethod
    def _converted(self, X: Matrix) -> tuple[Floats, float, Matrix, Matrix]:
        """Return an origin, a scale, (X - origin) * scale in float32, and its squared lengths."""

    @abstractmethod
    def _kernel(self, partition: Partition) -> Any:
        """Return the kernel's view of the partition, through which it changes the partition."""

    @abstractmethod
    def _pass(self, kernel: Any, partition: Partition, least_gain: float) -> float:
        """Compare each row with other clusters, make the moves that pay, and return the gain."""

    @abstractmethod
    def _first_labels(self, centers: Floats, is_seeded: bool) -> tuple[Indices, Floats]:
        """Return a first label for each row, or -1, and its cost at the nearest centre."""

    def centers(self, partition: Partition) -> Floats:
        """Return the best centre of each cluster, in float64."""
        geometry, labels = self.problem.geometry, partition.labels.astype(np.intp)
        means = np.ascontiguousarray(partition.means / self.scale + self.origin)
        weights = np.where(labels < 0, 0.0, self.problem.weights)
        return geometry.placed(cluster_means(geometry.X, weights, np.maximum(labels, 0), means))

    def around(self, centers: Floats, is_seeded: bool = False) -> Partition:
        """Return the clusters around the centres, without those that are empty.

        `is_seeded` says that the centres are rows just drawn, which a start need not keep near.
        """
        return self.of_labels(*self._first_labels(centers, is_seeded), len(centers))

    def of_labels(self, labels: Indices, costs: Floats, k: int) -> Partition:
        """Return those of `k` clusters that have rows, given the rows' costs at their centres."""
        homes = np.maximum(labels, 0)
        if self.problem.can_drop and (is_in := costs <= self.problem.caps(costs)).any():
            labels = np.where(is_in, labels, -1)
        weights = np.where(labels < 0, 0.0, self.weights).astype(float)
        masses: Any = np.bincount(homes, weights, k)
        sums = (
            cluster_means(self.X, weights, homes, np.zeros((k, self.X.shape[1]))) * masses[:, None]
        )
        partition = Partition(labels, homes, sums.astype(np.float32), masses, costs, costs)
        return self.without(partition, np.flatnonzero(masses == 0))

    def cheapest_merges(self, partition: Partition) -> tuple[Indices, Floats]:
        """Return for each cluster the one that is cheapest to merge with, and what that costs."""
        sizes = np.bincount(partition.labels + 1, minlength=len(partition.masses) + 1)[1:]
        room = self.problem.cluster_sizes[1] - sizes
        heirs, rises = neighbors.cheapest_merges(
            partition.means, partition.masses, sizes, room, self.is_spherical
        )
        return heirs, rises * (self.heaviest / self.scale**2)

    def without(
        self, partition: Partition, clusters: Indices, heirs: Indices | int = 0
    ) -> Partition:
        """Return a copy of the partition in which the rows of some clusters are in none.

        Those rows will look for a place around the `heirs` of their clusters.
        """
        is_kept = np.ones(len(partition.masses), dtype=bool)
        is_kept[clusters] = False
        numbers = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1).astype(np.intc)
        homes = np.where(is_kept, numbers[:-1], np.maximum(numbers[heirs], 0))[partition.homes]
        kept = partition.sums[is_kept], partition.masses[is_kept]
        return Partition(numbers[partition.labels], homes, *kept, partition.costs, partition.rivals)

    def with_singletons(self, partition: Partition, rows: Indices) -> Partition:
        """Return a copy of the partition in which each of the rows has a cluster of its own."""
        weights, owners = self.weights[rows].astype(float), partition.labels[rows]
        moved = as_points(self.X[rows]) * weights[:, None]
        sums = np.concatenate([partition.sums, moved], dtype=partition.sums.dtype)
        masses, labels = np.append(partition.masses, weights), partition.labels.copy()
        for owner, row, weight in zip(owners, moved, weights, strict=True):
            if owner >= 0:
                sums[owner] -= row
                masses[owner] -= weight
        labels[rows] = len(partition.masses) + np.arange(len(rows))
        homes = np.where(labels < 0, partition.homes, labels)
        grown = Partition(labels, homes, sums, masses, partition.costs, partition.rivals)
        is_empty = np.bincount(labels + 1, minlength=len(masses) + 1)[1:] == 0
        is_empty |= masses <= 0
        return self.without(grown, np.flatnonzero(is_empty)) if is_empty.any() else grown

    def descend(
        self, partition: Partition, tol: float, max_iter: int, temperatures: Iterable[float] = ()
    ) -> int:
        """Make passes until one gains less than `tol` of the cost, and return their number.

        A pass at each of `temperatures`, in multiples of a typical row's margin, comes first.
        """
        kernel, n_iter, gain = self._kernel(partition), 0, 0.0
        for temperature in [*temperatures, *[0.0] * min(max_iter, 1000)]:
            self._n_passes += 1
            caps, paid = self._caps(partition)
            cost = float(self.weights @ paid)
            kernel.caps, kernel.seed = caps, self._n_passes << 40
            kernel.temperature = temperature and temperature * _margin(partition)
            gain = self._pass(kernel, partition, tol * cost)
            partition.costs = np.asarray(kernel.costs, dtype=float) / self.scale**2
            partition.rivals = np.asarray(kernel.rivals, dtype=float) / self.scale**2
            n_iter += 1
            if (temperature == 0 and gain <= tol * cost) or out_of_time():
                break
        # The costs were seen before the last moves, which gained a little.
        seen = self.problem.solution(partition.masses, partition.labels, partition.costs).objective
        partition.objective = max(
            seen - self._unseen_share * gain * self.heaviest / self.scale**2, 0.0
        )
        return n_iter

    def _caps(self, partition: Partition) -> tuple[NDArray[np.float32], Floats]:
        """Return what each row would pay outside the clusters, and what it pays now."""
        caps, costs = (
            self.problem.caps(partition.costs) * self.scale**2,
            partition.costs * self.scale**2,
        )
        return np.where(caps < 1e37, caps, np.inf).astype(np.float32), np.minimum(costs, caps)


def _margin(partition: Partition) -> float:
    """Return by what share a typical row's costs in its cluster and in the next best differ."""
    rows = slice(None, None, len(partition.costs) // 1024 + 1)
    costs, rivals = partition.costs[rows], partition.rivals[rows]
    margins = np.abs(rivals - costs)[costs > 0] / costs[costs > 0]
    return float(np.clip(np.median(margins) if len(margins) else 0.0, *TUNING.margins))


def _scale_for(largest_square: float) -> float:
    """Return a power of two that keeps the squares of all rows well within float32."""
    if 2.0**-20 < largest_square < 2.0**60 or largest_square == 0:
        return 1.0
    return 2.0 ** (20 - int(np.log2(largest_square) / 2))


def _squares(X: Matrix, origin: Floats) -> Floats:
    """Return the squared distances of dense rows from an origin, as precise as float32."""

    def measure(rows: slice) -> Floats:
        offsets = X[rows] - origin if origin.any() else X[rows]
        with np.errstate(over="ignore", under="ignore"):
            squares = np.einsum("ij,ij->i", offsets, offsets)
        if 1e-20 < squares.min() <= squares.max() < 1e30:
            return squares
        return np.einsum("ij,ij->i", offsets, offsets, dtype=float)

    return np.concatenate(thread_map(measure, chunks(len(X), IN_CACHE // X.shape[1])), dtype=float)


class DenseRows(Float32Rows):
    """Dense rows, which are ranked by 8-bit products and then move within short lists."""

    _unseen_share = 1.0

    def _first_labels(self, centers: Floats, is_seeded: bool) -> tuple[Indices, Floats]:
        return self.problem.geometry.nearest(centers)

    def _converted(self, X: Matrix) -> tuple[Floats, float, Matrix, Matrix]:
        if isinstance(X, Directions) and X.rows.dtype == np.float32:
            squares = _squares(X.rows, np.zeros(1))
            squares[is_zero := squares == 0] = 1.0
            if _scale_for(squares.min()) == _scale_for(squares.max()) == 1:
                self._rows = X.rows, (squares**-0.5).astype(np.float32)
                return np.zeros(X.shape[1]), 1.0, X, 1.0 - is_zero
        sample = as_points(X[:: len(X) // 64 + 1])
        origin = np.median(sample, axis=0).astype(X.dtype)
        spread = np.median(np.square(sample - origin).sum(axis=1))
        if self.is_spherical or np.square(origin, dtype=float).sum() <= TUNING.max_offset * spread:
            origin[:] = 0
        norms = _squares(X, origin)
        scale, rows32 = _scale_for(norms.max()), X
        if X.dtype != np.float32 or origin.any() or scale != 1:
            rows32 = np.empty(X.shape, dtype=np.float32)

            def convert(rows: slice) -> None:
                rows32[rows] = (X[rows] - origin.astype(float)) * scale

            thread_map(convert, chunks(len(X), IN_CACHE // X.shape[1]))
        self._rows = rows32, np.ones(len(X), dtype=np.float32)
        return origin.astype(float), scale, rows32, norms * scale**2

    def _kernel(self, partition: Partition) -> DensePartition:
        clusters = partition.labels, partition.homes, partition.sums, partition.masses
        terms = self.is_spherical, self.problem.cluster_sizes
        return DensePartition(*self._rows, self.norms, self.weights, *clusters, *terms)

    def _pass(self, kernel: DensePartition, partition: Partition, least_gain: float) -> float:
        k, homes = len(partition.masses), partition.homes
        scatters: Any = np.bincount(homes, self.weights * partition.costs, k) * self.scale**2
        near = neighbors.nearest_clusters(
            partition.means, partition.masses, scatters, self._n_passes
        )
        # NumPy sorts small integers by radix.
        order = np.concatenate([
            block.start + np.argsort(homes[block].astype(np.min_scalar_type(k)), kind="stable")
            for block in chunks(len(homes), TUNING.group_rows * max(k, 32))
        ])  # fmt: skip
        rank = partial(kernel.rank, neighbors=near, reach=TUNING.list_reach)
        gains = [self._sweep(kernel, k, order, rank)]
        for _ in range(TUNING.max_sweeps):
            if (not kernel.temperature and gains[-1] <= least_gain / 2) or out_of_time():
                break
            kernel.seed += 2**32
            kernel.forget_changes()
            gains.append(self._sweep(kernel, k, np.arange(len(homes)), kernel.screen))
        return sum(gains)

    def _sweep(
        self, kernel: DensePartition, k: int, order: Indices, mark: Callable[[Indices], None]
    ) -> float:
        """Let rows `mark` their moves and make them, wave by wave. Return a cold sweep's gain."""
        n_rows, n_features = self.X.shape
        size = min(TUNING.wave_values // n_features, n_rows // TUNING.min_waves) + 1
        gain, n_parts = 0.0, min(n_threads(), size * n_features // IN_CACHE + 1)
        for wave in chunks(n_rows, size):
            thread_map(mark, [order[wave][part] for part in chunks(size, -(-size // n_parts))])
            if kernel.temperature:
                follow = partial(kernel.follow, kernel.accept(order[wave]))
                thread_map(follow, chunks(k, -(-k // n_parts)))
            else:
                gain += kernel.move(order[wave])
        return gain


class SparseRows(Float32Rows):
    """CSR rows, each of which is cheap to compare with all clusters."""

    _unseen_share = 0.5

    def _first_labels(self, centers: Floats, is_seeded: bool) -> tuple[Indices, Floats]:
        labels, costs = self.problem.geometry.nearest(centers)
        if not is_seeded:
            return labels, costs
        # Most rows share no column with any seed. So only the seeds are placed, and the first
        # pass inserts the others one by one, into clusters that have grown meanwhile.
        order, first = np.argsort(costs, kind="stable"), np.full(len(labels), -1)
        seeds = order[np.unique(labels[order], return_index=True)[1]]
        first[seeds] = labels[seeds]
        return first, costs

    def _converted(self, X: Matrix) -> tuple[Floats, float, Matrix, Matrix]:
        origin, data = np.zeros(X.shape[1]), X.data.astype(float)
        if not self.is_spherical:  # only a column without zeros can have a large offset
            is_full = np.bincount(X.indices, minlength=X.shape[1]) == X.shape[0]
            origin = np.where(is_full, as_points(X[:1])[0], 0.0)
            data -= origin[X.indices]
        rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
        norms = np.bincount(rows, data**2, X.shape[0])
        scale = _scale_for(norms.max())
        entries = (data * scale).astype(np.float32), X.indices, X.indptr
        self._indices, self._indptr = (
            X.indices.astype(np.intc, copy=False),
            X.indptr.astype(np.intp),
        )
        return origin, scale, csr_array(entries, shape=X.shape), norms * scale**2

    def _kernel(self, partition: Partition) -> SparsePartition:
        columns = np.ascontiguousarray(partition.sums.T, dtype=np.float32)
        partition.sums = columns.T
        rows = self.X.data, self._indices, self._indptr, self.norms, self.weights
        return SparsePartition(
            *rows, partition.labels, columns, partition.masses, self.is_spherical
        )

    def _pass(self, kernel: SparsePartition, partition: Partition, least_gain: float) -> float:
        # A fixed shuffle, since sorted rows would fill the clusters one after another.
        order, gain = np.random.default_rng(0).permutation(self.X.shape[0]), 0.0
        for rows in chunks(len(order), 2**14):
            stop_if_cancelled()
            gain += kernel.sweep(order[rows])
        return gain
