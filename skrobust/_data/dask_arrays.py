"""The rows of a Dask array or DataFrame, read block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from skrobust._coresets import sizing
from skrobust._data import dask_inputs
from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.dask_order import Fingerprint, sorted_order, warn_of_shuffle
from skrobust._data.dask_tasks import DaskTasks
from skrobust._data.row_sites import AllRows
from skrobust._data.source import Census, label_rows, pose
from skrobust._model import Limits, Metric, Problem, Sites, Space, Trait, checks
from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.space import equal_sites
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels
from skrobust._reader.tables import Table, checked
from skrobust._typing import Centers, Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Rows of a block for each centre. Smaller blocks are joined, since a task on one would return
    # nearly as much as it reads.
    rows_per_center: int = 100


TUNING = Tuning()


class Terms(NamedTuple):
    """What turns a block into a problem. `fixed` is for centres among the rows."""

    space: Space
    n_clusters: int
    limits: Limits
    fixed: FixedCenters

    def pose(self, X: Matrix, weights: Floats, penalties: Any, first: int) -> Problem:
        """Return the problem of checked rows, which start at the position `first`."""
        space = self.space
        if not _is_on_rows(space):
            return pose(X, weights, penalties, space, self.n_clusters, self.limits)
        space = replace(space, fixed=None)
        problem = pose(X, weights, penalties, space, self.n_clusters, self.limits)
        rows = problem.geometry.rows
        geometry = NumberedRows(X if len(rows) == len(X) else X[rows], first + rows, space.metric)
        return replace(problem.with_geometry(geometry), fixed=self.fixed)


class Block(NamedTuple):
    """Checked rows. If they were sorted, `order` says where each was when Dask gave it."""

    X: Matrix
    weights: Floats
    penalties: Floats | None
    order: Indices | None

    @property
    def arrays(self) -> list[np.ndarray]:
        return [own for own in self[:3] if own is not None]


class DaskRows:
    """The source of a Dask array with dense blocks, or of a DataFrame. See `Source`."""

    trait = Trait.BLOCKS

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        sample_penalty: Any,
        read: Callable[[Any], Table],
        n_clusters: int,
    ) -> None:
        self._table = table = dask_inputs.LazyTable.of(X)
        example = read(table.example)
        dask_inputs.check_has_tasks()
        X, self.schema = dask_inputs.with_known_chunks(table.array(example)), example.schema
        if X.shape[0] == 0:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        self._user_sizes, self._is_shuffled = X.chunks[0], bool(table.shuffles)
        self._sizes = _joined(X.chunks[0], TUNING.rows_per_center * n_clusters)
        self._firsts = np.cumsum([0, *self._sizes[:-1]]).tolist()
        weights = table.per_row(sample_weight, self._user_sizes, "sample_weight")
        penalties = table.per_row(sample_penalty, self._user_sizes, "sample_penalty")
        inputs = list(zip(*map(self._per_block, (X, weights, penalties)), strict=True))
        how = {"schema": self.schema, "is_shuffled": self._is_shuffled}

        found = DaskTasks.fetch([DaskTasks.defer(_survey, *own, **how) for own in inputs])
        self._blocks = [
            DaskTasks.defer(_block, *own, fingerprint=survey[-1], **how)
            for own, survey in zip(inputs, found, strict=True)
        ]
        censuses, heaviest, extremes, _ = zip(*found, strict=True)
        checks.check_weights(heaviest, len(heaviest))
        self._extremes = np.concatenate(extremes)
        self._counts = np.array([census.n_present for census in censuses])
        self._totals = np.array([census.total_weight for census in censuses])
        self.census = Census(
            X.shape[0],
            int(self._counts.sum()),
            float(self._totals.sum()),
            all(census.has_whole_weights for census in censuses),
        )
        self.X = np.broadcast_to(self._extremes[:1], X.shape)
        self.weights = np.broadcast_to(1.0, X.shape[0])

    def _per_block(self, values: Any) -> list[Any]:
        if isinstance(values, da.Array) and values.ndim > 0:
            # An optimised graph lets go of a persisted array's blocks, which lazy labels need.
            return list(values.rechunk({0: self._sizes}).to_delayed(optimize_graph=False).ravel())
        if np.ndim(values) == 0:
            return [values] * len(self._sizes)
        return np.split(values, self._firsts[1:])

    def _lazily(self, pieces: list[Any], like: np.ndarray) -> da.Array:
        shapes = ((size, *like.shape[1:]) for size in self._sizes)
        return da.concatenate(
            [da.from_delayed(*own, like.dtype) for own in zip(pieces, shapes, strict=True)]
        )

    def _array(self) -> da.Array:
        return self._lazily([DaskTasks.defer(_rows, own) for own in self._blocks], self._extremes)

    def row_labels(self) -> Labels | None:
        if self._is_shuffled:
            raise ValueError(
                "X comes from a Dask merge or shuffle, so labels cannot name its rows. Pass init "
                "and fixed_centers as points, or call persist() on the frame first."
            )
        return self._table.row_labels()

    def check_not_tiny(self) -> None:
        checks.check_not_tiny(self._extremes)

    def problem(self, space: Space, n_clusters: int, limits: Limits) -> BlockProblem:
        checks.check_rows(self._extremes, space.metric)
        self._terms = terms = Terms(space, n_clusters, limits, self._fixed_rows(space))
        present = np.flatnonzero(self._totals)
        blocks = [
            DaskTasks.defer(_problem, self._blocks[at], self._firsts[at], terms=terms)
            for at in present
        ]
        outline = terms.pose(self._extremes[:1], np.ones(1), None, 0)
        problem = BlockProblem(
            DaskTasks, blocks, self._totals[present], self._counts[present], outline
        )
        if not _is_on_rows(space):
            return problem
        places = AllRows(self._extremes[:1], np.full(1, -1), space.metric, self._array(), problem)
        return replace(problem, places=places)

    def _fixed_rows(self, space: Space) -> FixedCenters:
        """Return the fixed centres with their positions, if centres are chosen among the rows."""
        if space.fixed is None or not _is_on_rows(space):
            return FixedCenters()
        if space.fixed.ndim == 1:
            points, numbers = np.asarray(self._array()[space.fixed]), space.fixed
        else:
            points = space.fixed
            blocks = zip(self._blocks, self._firsts, strict=True)
            calls = [DaskTasks.defer(_positions, *own, points=points) for own in blocks]
            found = np.array(DaskTasks.fetch(calls))
            numbers = found[(found >= 0).argmax(axis=0), np.arange(len(points))]
        return FixedCenters(np.column_stack([points.astype(np.float64), numbers]))

    def rows_for_init(self, problem: BlockProblem, seed: np.random.RandomState) -> Matrix:
        size = sizing.ROUGH(problem.n_clusters)
        drawn = problem.draw(size, np.random.default_rng(seed.randint(2**31)))
        return np.repeat(drawn.X, drawn.weights.astype(np.intp), axis=0)

    def labels(
        self, solution: Totals, numbers: Indices, predict: Callable[[Matrix], Any]
    ) -> da.Array:
        cuts = dict(zip(np.flatnonzero(self._totals).tolist(), solution.cuts, strict=True))
        shared = {"centers": solution.centers, "numbers": numbers, "predict": predict}
        if self._is_shuffled:
            warn_of_shuffle("labels_")
        pieces = [
            DaskTasks.defer(_labels, *own, cut=cuts.get(at), terms=self._terms, **shared)
            for at, own in enumerate(zip(self._blocks, self._firsts, strict=True))
        ]
        return self._lazily(pieces, np.zeros(0, np.int32)).rechunk((self._user_sizes,))

    @staticmethod
    def map_rows(X: Any, function: Callable[[Any], np.ndarray]) -> da.Array:
        return dask_inputs.LazyTable.of(X).map(function)


def _is_on_rows(space: Space) -> bool:
    return not space.is_free and space.sites is None


def _joined(sizes: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Join whole blocks, since the rows of a part of one might be others in the next pass."""
    if sum(sizes) >= least * len(sizes):
        return sizes
    joined = [0]
    for size in sizes:
        if joined[-1] >= least:
            joined.append(0)
        joined[-1] += size
    return tuple(joined)


def _read(X: Matrix, weights: Any, penalties: Any, schema: Schema, is_shuffled: bool) -> Block:
    X = checked(Table(np.ascontiguousarray(X), schema), Metric(), "a block of X").values
    weights = checks.check_per_row(1 if weights is None else weights, len(X), "sample_weight")
    if penalties is not None:
        penalties = checks.check_per_row(penalties, len(X), "sample_penalty")
    block = Block(X, weights, penalties, None)
    if not is_shuffled:
        return block
    order = sorted_order(*block.arrays)
    return Block(X[order], weights[order], None if penalties is None else penalties[order], order)


def _survey(*inputs: Any, **how: Any) -> tuple[Census, float, Matrix, Fingerprint]:
    """Return a block's census, its largest weight, and its first row over its columns' ranges."""
    X, weights, *_ = block = _read(*inputs, **how)
    extremes = np.array([X[0], X.min(axis=0), X.max(axis=0)]) if len(X) > 0 else X
    heaviest = float(weights.max(initial=0.0))
    return Census.of(weights), heaviest, extremes, Fingerprint.of(*block.arrays)


def _block(*inputs: Any, fingerprint: Fingerprint, **how: Any) -> Block:
    block = _read(*inputs, **how)
    fingerprint.check(*block.arrays)
    return block


def _rows(block: Block) -> Matrix:
    return block.X


def _positions(block: Block, first: int, points: Floats) -> Indices:
    """Return the position of a row that equals each point, or -1."""
    found = equal_sites(Sites.of(block.X, Metric()), points)
    return np.where(found < 0, -1, first + found)


def _problem(block: Block, first: int, terms: Terms) -> Problem:
    return terms.pose(block.X, block.weights, block.penalties, first)


def _labels(
    block: Block,
    first: int,
    cut: Cut | None,
    terms: Terms,
    centers: Centers,
    numbers: Indices,
    predict: Callable[[Matrix], Any],
) -> np.ndarray:
    solution = None
    if block.weights.any():
        solution = block_solution(_problem(block, first, terms), cut, centers)
    labels = label_rows(block.X, block.weights, solution, numbers, predict)
    return labels if block.order is None else labels[np.argsort(block.order)]
