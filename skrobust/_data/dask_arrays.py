"""The rows of a Dask array or DataFrame, read block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from sklearn.utils import check_array

from skrobust._data import dask_inputs, validation
from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.dask_tasks import DaskTasks
from skrobust._data.row_sites import AllRows
from skrobust._data.source import Census, label_rows, pose
from skrobust._model import Limits, Metric, Problem, Sites, Space, Trait
from skrobust._model.fixed_centers import FixedCenters
from skrobust._model.geometry.numbered import NumberedRows
from skrobust._model.space import equal_sites
from skrobust._typing import Centers, Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Rows of a block for each centre. Smaller blocks are joined, since a task on one would return
    # nearly as much as it reads.
    rows_per_center: int = 100
    # Rows that a callable `init` is shown: at least so many, and so many for each centre.
    init_rows: int = 4000
    init_rows_per_center: int = 30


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


class DaskRows:
    """The source of a Dask array with dense blocks, or of a DataFrame. See `Source`."""

    trait = Trait.BLOCKS

    def __init__(
        self,
        X: Any,
        sample_weight: Any,
        sample_penalty: Any,
        check: Callable[[Any], Matrix],
        n_clusters: int,
    ) -> None:
        X, example = dask_inputs.checked(X)
        example = check(example)
        X = dask_inputs.with_known_chunks(dask_inputs.as_array(X, example.dtype))
        if X.shape[0] == 0:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        self._user_sizes = X.chunks[0]
        if X.shape[0] < TUNING.rows_per_center * n_clusters * X.numblocks[0]:
            X = X.rechunk({0: TUNING.rows_per_center * n_clusters})
        self._array, self._sizes = X, X.chunks[0]
        weights = self._per_block(1 if sample_weight is None else sample_weight, "sample_weight")
        penalties = self._per_block(sample_penalty, "sample_penalty")
        firsts = np.cumsum([0, *self._sizes[:-1]]).tolist()
        self._blocks = list(zip(_delayed(X), weights, penalties, firsts, strict=True))

        found = DaskTasks.fetch([DaskTasks.defer(_survey, *block[:2]) for block in self._blocks])
        censuses, heaviest, extremes = zip(*found, strict=True)
        validation.check_weights(heaviest, len(heaviest))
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

    def _per_block(self, values: Any, name: str) -> list[Any]:
        sizes, n_rows = self._sizes, sum(self._sizes)
        if validation.is_dask(values) and values.ndim > 0:
            values = dask_inputs.with_known_chunks(dask_inputs.as_array(values, np.float64))
            if values.shape != (n_rows,):
                raise ValueError(f"{name}.shape == {values.shape}, expected {(n_rows,)}.")
            return _delayed(values.rechunk((sizes,)))
        if values is None or np.ndim(values) == 0:
            return [values] * len(sizes)
        # A copy, since lazy labels read it after `fit` has returned.
        values = validation.check_per_row(values, n_rows, name).copy()
        return np.split(values, np.cumsum(sizes)[:-1])

    def check_not_tiny(self) -> None:
        validation.check_not_tiny(self._extremes)

    def problem(self, space: Space, n_clusters: int, limits: Limits) -> BlockProblem:
        validation.check_rows(self._extremes, space.metric)
        self._terms = terms = Terms(space, n_clusters, limits, self._fixed_rows(space))
        present = np.flatnonzero(self._totals)
        blocks = [DaskTasks.defer(_problem, *self._blocks[at], terms=terms) for at in present]
        outline = terms.pose(self._extremes[:1], np.ones(1), None, 0)
        problem = BlockProblem(
            DaskTasks, blocks, self._totals[present], self._counts[present], outline
        )
        if not _is_on_rows(space):
            return problem
        places = AllRows(self._extremes[:1], np.full(1, -1), space.metric, self._array, problem)
        return replace(problem, places=places)

    def _fixed_rows(self, space: Space) -> FixedCenters:
        """Return the fixed centres with their positions, if centres are chosen among the rows."""
        if space.fixed is None or not _is_on_rows(space):
            return FixedCenters()
        if space.fixed.ndim == 1:
            points, numbers = np.asarray(self._array[space.fixed]), space.fixed
        else:
            points = space.fixed
            calls = [
                DaskTasks.defer(_positions, X, first, points=points)
                for X, _, _, first in self._blocks
            ]
            found = np.array(DaskTasks.fetch(calls))
            numbers = found[(found >= 0).argmax(axis=0), np.arange(len(points))]
        return FixedCenters(np.column_stack([points.astype(np.float64), numbers]))

    def rows_for_init(self, problem: BlockProblem, seed: np.random.RandomState) -> Matrix:
        size = max(TUNING.init_rows, TUNING.init_rows_per_center * problem.n_clusters)
        drawn = problem.draw(size, np.random.default_rng(seed.randint(2**31)))
        return np.repeat(drawn.X, drawn.weights.astype(np.intp), axis=0)

    def labels(
        self, solution: Totals, numbers: Indices, predict: Callable[[Matrix], Any]
    ) -> da.Array:
        cuts = dict(zip(np.flatnonzero(self._totals).tolist(), solution.cuts, strict=True))
        shared = {"centers": solution.centers, "numbers": numbers, "predict": predict}
        pieces = []
        for at, (block, size) in enumerate(zip(self._blocks, self._sizes, strict=True)):
            labels = DaskTasks.defer(_labels, *block, cut=cuts.get(at), terms=self._terms, **shared)
            pieces.append(da.from_delayed(labels, (size,), np.int32))
        return da.concatenate(pieces).rechunk((self._user_sizes,))

    @staticmethod
    def map_rows(X: Any, function: Callable[[Any], np.ndarray]) -> da.Array:
        X, example = dask_inputs.checked(X)
        like = function(example)[:0]  # so that wrong columns are an error here, not later
        names = getattr(example, "columns", None)
        X = dask_inputs.as_array(X, dask_inputs.float_type(example))
        layout = {"drop_axis": 1} if like.ndim == 1 else {"chunks": (X.chunks[0], like.shape[1:])}
        return X.map_blocks(_OnBlock(function, like, names), meta=like, **layout)


@dataclass(frozen=True, eq=False)
class _OnBlock:
    """A function of rows, for blocks that may be empty and have lost their column names."""

    function: Callable[[Any], np.ndarray]
    like: np.ndarray
    names: Any

    def __call__(self, X: np.ndarray) -> np.ndarray:
        if X.shape[0] == 0:
            return self.like
        return self.function(X if self.names is None else dask_inputs.named(X, self.names))


def _is_on_rows(space: Space) -> bool:
    return not space.is_free and space.sites is None


def _delayed(array: da.Array) -> list[Any]:
    # An optimised graph lets go of a persisted array's blocks, which lazy labels still need.
    return list(array.to_delayed(optimize_graph=False).ravel())


def _rows(X: Any) -> Matrix:
    return check_array(X, **validation.ROWS | {"accept_sparse": False, "ensure_min_samples": 0})


def _checked(X: Any, weights: Any) -> tuple[Matrix, Floats]:
    weights = validation.check_per_row(weights, X.shape[0], "sample_weight")
    return validation.check_rows(_rows(X), Metric()), weights


def _survey(X: Any, weights: Any) -> tuple[Census, float, Matrix]:
    """Return a block's census, its largest weight, and its first row over its columns' ranges."""
    if X.shape[0] == 0:
        return Census.of(np.zeros(0)), 0.0, _rows(X)
    X, weights = _checked(X, weights)
    return Census.of(weights), float(weights.max()), np.array([X[0], X.min(axis=0), X.max(axis=0)])


def _positions(X: Any, first: int, points: Floats) -> Indices:
    """Return the position of a row that equals each point, or -1."""
    found = equal_sites(Sites.of(_rows(X), Metric()), points)
    return np.where(found < 0, -1, first + found)


def _problem(X: Any, weights: Any, penalties: Any, first: int, terms: Terms) -> Problem:
    return terms.pose(*_checked(X, weights), penalties, first)


def _labels(
    X: Any,
    weights: Any,
    penalties: Any,
    first: int,
    cut: Cut | None,
    terms: Terms,
    centers: Centers,
    numbers: Indices,
    predict: Callable[[Matrix], Any],
) -> np.ndarray:
    weights, solution = np.broadcast_to(weights, len(X)), None
    if weights.any():
        solution = block_solution(_problem(X, weights, penalties, first, terms), cut, centers)
    return label_rows(_rows(X), weights, solution, numbers, predict)
