"""Hartigan's descent on wide rows, after Hartigan and Wong, "A k-means clustering algorithm".

In many dimensions a row is much nearer to its own centre just because it helps to form it, so
Lloyd's steps stop early. Moving one row at a time, with both means following, goes on from there.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from skrobust._kernels.search.hartigan import DensePartition, SparsePartition
from skrobust._model import Means, Problem, Trait
from skrobust._model.geometry.euclidean import as_points, cluster_means
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled, thread_map
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Clusters on a row's short list, and the most that they cost as a multiple of its own.
    # Between two rankings the means move too little for a row to go further.
    list_length: int = 3
    list_reach: float = 1.15
    # Sweeps over the short lists between two rankings of all clusters. Above a temperature of 0
    # the means move so far that a new ranking soon pays more.
    max_sweeps: int = 4
    warm_sweeps: int = 1
    # Multiply-adds in one piece of threaded work, and entries in its table of products.
    piece_work: int = 2**27
    piece_entries: int = 2**18
    # The rows' squared distance from the origin, as a multiple of their variance, up to which
    # float32 products keep enough digits. Beyond it the rows are copied and centred.
    max_offset: float = 30.0


TUNING = Tuning()


@dataclass(eq=False)
class State:
    """Clusters of rows, and what the rows cost as the last descent saw them.

    Attributes
    ----------
    labels : each row's cluster, or -1.
    sums, masses : the weighted sum of each cluster's rows, and their weight.
    costs, rivals : each row's cost at its centre, and what it would add to the next best cluster.
    """

    labels: NDArray[Any]
    sums: Matrix
    masses: Floats
    costs: Floats
    rivals: Floats
    objective: float = np.inf


class Rows(ABC):
    """The rows of a problem in float32, scaled and if need be shifted, and the descent on them.

    The sums and masses of a `State` are in the units of these rows, and its costs in the problem's.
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
    def of(problem: Problem[Means]) -> "Rows":
        return (SparseRows if issparse(problem.geometry.X) else DenseRows)(problem)

    @abstractmethod
    def _converted(self, X: Matrix) -> tuple[Floats, float, Matrix, Matrix]:
        """Return an origin, a scale, (X - origin) * scale in float32, and its squared lengths."""

    @abstractmethod
    def _partition(self, state: State) -> Any:
        """Return the kernel's view of the state, through which it changes the state."""

    @abstractmethod
    def _pass(self, partition: Any, least_gain: float) -> float:
        """Compare each row with all clusters, make the moves that pay, and return the gain."""

    @abstractmethod
    def _first_labels(self, centers: Floats, is_seeded: bool) -> tuple[Indices, Floats]:
        """Return a first label for each row, or -1, and its cost at the nearest centre."""

    def centers(self, state: State) -> Floats:
        means = state.sums / (state.masses[:, None] * self.scale) + self.origin
        return self.problem.geometry.placed(np.ascontiguousarray(means))

    def state_from(self, centers: Floats, is_seeded: bool = False) -> State:
        """Return the clusters around the centres, without those that are empty.

        `is_seeded` says that the centres are rows just drawn, which a start need not keep near.
        """
        labels, costs = self._first_labels(centers, is_seeded)
        if self.problem.can_drop and (is_in := costs <= self.problem.caps(costs)).any():
            labels = np.where(is_in, labels, -1)
        weights, own = np.where(labels < 0, 0.0, self.weights).astype(float), np.maximum(labels, 0)
        masses: Any = np.bincount(own, weights, len(centers))
        sums = cluster_means(self.X, weights, own, np.zeros_like(centers)) * masses[:, None]
        state = State(labels.astype(np.intc), sums, masses, costs, costs)
        return self.without(state, np.flatnonzero(masses == 0))

    def cheapest_merges(self, state: State) -> tuple[Indices, Floats]:
        """Return for each cluster the one that is cheapest to merge with, and what that costs."""
        masses = state.masses
        means = (state.sums / masses[:, None]).astype(np.float32)
        squares = np.einsum("ij,ij->i", means, means)

        def best(block: slice) -> tuple[Indices, Floats]:
            own, dots = masses[block, None], means[block] @ means.T
            if self.is_spherical:
                lengths = masses * np.sqrt(squares)
                joined = lengths[block, None] ** 2 + lengths**2 + 2 * own * masses * dots
                rises = lengths[block, None] + lengths - np.sqrt(np.maximum(joined, 0.0))
            else:
                rises = (squares[block, None] + squares - 2 * dots) / (1 / own + 1 / masses)
            rises[np.arange(len(own)), np.arange(block.start, block.stop)] = np.inf
            return rises.argmin(axis=1), rises.min(axis=1)

        heirs, rises = zip(*thread_map(best, chunks(len(masses), 128)), strict=True)
        return np.concatenate(heirs), np.concatenate(rises) * (self.heaviest / self.scale**2)

    def without(self, state: State, clusters: Indices) -> State:
        """Return a copy of the state in which the rows of some clusters are in none."""
        is_kept = np.ones(len(state.masses), dtype=bool)
        is_kept[clusters] = False
        numbers = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1).astype(np.intc)
        sums, masses = state.sums[is_kept], state.masses[is_kept]
        return State(numbers[state.labels], sums, masses, state.costs, state.rivals)

    def with_singletons(self, state: State, rows: Indices) -> State:
        """Return a copy of the state in which each of the rows has a cluster of its own."""
        weights, owners = self.weights[rows].astype(float), state.labels[rows]
        moved = as_points(self.X[rows]) * weights[:, None]
        sums = np.concatenate([state.sums, moved], dtype=state.sums.dtype)
        masses, labels = np.append(state.masses, weights), state.labels.copy()
        for owner, row, weight in zip(owners, moved, weights, strict=True):
            if owner >= 0:
                sums[owner] -= row
                masses[owner] -= weight
        labels[rows] = len(state.masses) + np.arange(len(rows))
        grown = State(labels, sums, masses, state.costs, state.rivals)
        is_empty = np.bincount(labels + 1, minlength=len(masses) + 1)[1:] == 0
        is_empty |= masses <= 0
        return self.without(grown, np.flatnonzero(is_empty)) if is_empty.any() else grown

    def descend(
        self, state: State, tol: float, max_iter: int, temperatures: Iterable[float] = ()
    ) -> int:
        """Improve the state until a pass gains less than `tol` of its cost. Return their number.

        A pass at each of `temperatures`, in shares of a row's mean cost, comes first.
        """
        partition, n_iter = self._partition(state), 0
        for temperature in [*temperatures, *[0.0] * min(max_iter, 1000)]:
            self._n_passes += 1
            caps, paid = self._caps(state)
            cost = float(self.weights @ paid)
            partition.caps, partition.seed = caps, self._n_passes << 40
            partition.temperature = temperature * cost / float(self.weights.sum(dtype=float))
            gain = self._pass(partition, tol * cost)
            state.costs = np.asarray(partition.costs, dtype=float) / self.scale**2
            n_iter += 1
            if (temperature == 0 and gain <= tol * cost) or out_of_time():
                break
        state.rivals = np.asarray(partition.rivals, dtype=float) / self.scale**2
        # The costs were seen before the last moves, which gained a little.
        seen = self.problem.solution(state.masses, state.labels, state.costs).objective
        state.objective = max(seen - self._unseen_share * gain * self.heaviest / self.scale**2, 0.0)
        return n_iter

    def _caps(self, state: State) -> tuple[NDArray[np.float32], Floats]:
        """Return what each row would pay outside the clusters, and what it pays now."""
        caps, costs = self.problem.caps(state.costs) * self.scale**2, state.costs * self.scale**2
        return np.where(caps < 1e37, caps, np.inf).astype(np.float32), np.minimum(costs, caps)


def _scale_for(largest_square: float) -> float:
    """Return a power of two that keeps the squares of all rows well within float32."""
    if 2.0**-20 < largest_square < 2.0**60 or largest_square == 0:
        return 1.0
    return 2.0 ** (20 - int(np.log2(largest_square) / 2))


class DenseRows(Rows):
    """Dense rows, which are ranked by matrix products and then move within short lists."""

    _unseen_share = 1.0

    def _first_labels(self, centers: Floats, is_seeded: bool) -> tuple[Indices, Floats]:
        return self.problem.geometry.nearest(centers)

    def _converted(self, X: Matrix) -> tuple[Floats, float, Matrix, Matrix]:
        sample = as_points(X[:: len(X) // 64 + 1])
        origin = np.median(sample, axis=0).astype(X.dtype)
        spread = np.median(np.square(sample - origin).sum(axis=1))
        if self.is_spherical or np.square(origin, dtype=float).sum() <= TUNING.max_offset * spread:
            origin[:] = 0
        pieces, norms = chunks(len(X), TUNING.piece_entries // X.shape[1]), np.empty(len(X))

        def measure(rows: slice) -> None:
            offsets = X[rows] - origin if origin.any() else X[rows]
            with np.errstate(over="ignore", under="ignore"):
                norms[rows] = np.einsum("ij,ij->i", offsets, offsets)
            if not 1e-20 < norms[rows].max() < 1e30:
                norms[rows] = np.einsum("ij,ij->i", offsets, offsets, dtype=float)

        thread_map(measure, pieces)
        scale, rows32 = _scale_for(norms.max()), X
        if X.dtype != np.float32 or origin.any() or scale != 1:
            rows32 = np.empty(X.shape, dtype=np.float32)

            def convert(rows: slice) -> None:
                rows32[rows] = (X[rows] - origin.astype(float)) * scale

            thread_map(convert, pieces)
        return origin.astype(float), scale, rows32, norms * scale**2

    def _partition(self, state: State) -> DensePartition:
        clusters = state.labels, state.sums, state.masses
        width = TUNING.list_length
        return DensePartition(self.X, self.norms, self.weights, *clusters, self.is_spherical, width)

    def _pass(self, partition: DensePartition, least_gain: float) -> float:
        means = np.asarray(partition.means)
        size = min(TUNING.piece_work // means.size, TUNING.piece_entries // len(means), 2048)
        pieces = chunks(len(self.X), max(size, 256))
        thread_map(
            lambda rows: partition.rank(rows.start, self.X[rows] @ means.T, TUNING.list_reach),
            pieces,
        )
        gains = [partition.move()]
        for _ in range(TUNING.warm_sweeps if partition.temperature else TUNING.max_sweeps):
            if not partition.temperature and gains[-1] <= least_gain / 2:
                break
            partition.seed += 2**32
            thread_map(
                lambda rows: partition.screen(rows.start, rows.stop), chunks(len(self.X), 2048)
            )
            gains.append(partition.move())
        return sum(gains)


class SparseRows(Rows):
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

    def _partition(self, state: State) -> SparsePartition:
        columns = np.ascontiguousarray(state.sums.T, dtype=np.float32)
        state.sums = columns.T
        rows = self.X.data, self._indices, self._indptr, self.norms, self.weights
        return SparsePartition(*rows, state.labels, columns, state.masses, self.is_spherical)

    def _pass(self, partition: SparsePartition, least_gain: float) -> float:
        # A fixed shuffle, since sorted rows would fill the clusters one after another.
        order, gain = np.random.default_rng(0).permutation(self.X.shape[0]), 0.0
        for rows in chunks(len(order), 2**14):
            stop_if_cancelled()
            gain += partition.sweep(order[rows])
        return gain
