"""The rows of a Dask array, which is never gathered."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from sklearn.utils import check_array

from skrobust._data import validation
from skrobust._data.blocks import BlockProblem, Cut, Totals, block_solution
from skrobust._data.source import Census, label_rows, pose
from skrobust._model import Constraint, Metric, Problem, Space, Trait
from skrobust._runtime import running, time_left
from skrobust._typing import Floats, Indices, Matrix


@dataclass(frozen=True)
class Tuning:
    # Rows of a block for each centre. Smaller blocks are joined, or their bounds would be weak.
    rows_per_center: int = 100
    # Rows that a callable `init` is shown: at least so many, and so many for each centre.
    init_rows: int = 4000
    init_rows_per_center: int = 30


TUNING = Tuning()


class DaskTasks:
    """Run functions on blocks as Dask tasks, each on one thread."""

    @staticmethod
    def defer(function: Callable[..., Any], *inputs: Any, **constants: Any) -> Any:
        call = partial(_on_one_thread, function, constants, time.time() + time_left())
        key = f"{function.__name__}-{uuid4().hex}"  # which names the task on Dask's dashboard
        return dask.delayed(call)(*inputs, dask_key_name=key)

    @staticmethod
    def fetch(results: Sequence[Any]) -> list[Any]:
        return list(dask.compute(*results))

    @staticmethod
    def keep(results: Sequence[Any]) -> list[Any]:
        return list(dask.persist(*results))


def _on_one_thread(
    function: Callable[..., Any], constants: dict[str, Any], deadline: float, *inputs: Any
) -> Any:
    with running(1, time_limit=deadline - time.time()):
        return function(*inputs, **constants)


class DaskRows:
    """The source of a Dask array with dense blocks. See `Source` for the methods."""

    trait = Trait.BLOCKS

    def __init__(
        self,
        X: da.Array,
        sample_weight: Any,
        sample_penalty: Any,
        check: Callable[[Any], Matrix],
        n_clusters: int,
    ) -> None:
        if X.ndim != 2 or not isinstance(X._meta, np.ndarray):
            raise ValueError(f"A Dask array X must be 2D, with dense NumPy blocks. Got {X!r}.")
        X = _with_known_chunks(X).rechunk({1: -1})
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        if X.shape[0] < TUNING.rows_per_center * n_clusters * X.numblocks[0]:
            X = X.rechunk({0: TUNING.rows_per_center * n_clusters})
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        self.X, self.weights = check(np.zeros((1, X.shape[1]), dtype)), np.ones(1)
        self._sizes = X.chunks[0]
        weights = self._per_block(1 if sample_weight is None else sample_weight, "sample_weight")
        penalties = self._per_block(sample_penalty, "sample_penalty")
        self._blocks = list(zip(_delayed(X), weights, penalties, strict=True))

        found = DaskTasks.fetch([DaskTasks.defer(_survey, *block[:2]) for block in self._blocks])
        censuses, heaviest, self._largest = zip(*found, strict=True)
        validation.check_weights(heaviest, len(heaviest))
        self._totals = np.array([census.total_weight for census in censuses])
        self.census = Census(
            X.shape[0],
            sum(census.n_present for census in censuses),
            float(self._totals.sum()),
            all(census.has_whole_weights for census in censuses),
        )

    def _per_block(self, values: Any, name: str) -> list[Any]:
        sizes, n_rows = self._sizes, sum(self._sizes)
        if isinstance(values, da.Array) and values.ndim > 0:
            if (values := _with_known_chunks(values)).shape != (n_rows,):
                raise ValueError(f"{name}.shape == {values.shape}, expected {(n_rows,)}.")
            return _delayed(values.rechunk((sizes,)))
        if values is None or np.ndim(values) == 0:
            return [values] * len(sizes)
        # A copy, since lazy labels read it after `fit` has returned.
        values = validation.check_per_row(values, n_rows, name).copy()
        return np.split(values, np.cumsum(sizes)[:-1])

    def check_not_tiny(self) -> None:
        validation.check_not_tiny(np.array(self._largest)[:, None])

    def problem(self, space: Space, n_clusters: int, constraint: Constraint) -> BlockProblem:
        self._terms = {"space": space, "n_clusters": n_clusters, "constraint": constraint}
        present = np.flatnonzero(self._totals)
        blocks = [DaskTasks.defer(_problem, *self._blocks[at], **self._terms) for at in present]
        outline = pose(self.X, self.weights, None, space, n_clusters, constraint)
        return BlockProblem(
            DaskTasks, blocks, self._totals[present], self.census.n_present, outline
        )

    def rows_for_init(self, problem: BlockProblem, seed: np.random.RandomState) -> Matrix:
        size = max(TUNING.init_rows, TUNING.init_rows_per_center * problem.n_clusters)
        return problem.sample(size, np.random.default_rng(seed.randint(2**31))).geometry.X

    def labels(
        self, solution: Totals, numbers: Indices, predict: Callable[[Matrix], Any]
    ) -> da.Array:
        cuts = dict(zip(np.flatnonzero(self._totals).tolist(), solution.cuts, strict=True))
        shared = {"centers": solution.centers, "numbers": numbers, "predict": predict}
        pieces = []
        for at, (block, size) in enumerate(zip(self._blocks, self._sizes, strict=True)):
            labels = DaskTasks.defer(_labels, *block, cut=cuts.get(at), **shared, **self._terms)
            pieces.append(da.from_delayed(labels, (size,), np.int32))
        return da.concatenate(pieces)

    @staticmethod
    def map_rows(X: da.Array, function: Callable[[Any], np.ndarray], like: np.ndarray) -> da.Array:
        if X.ndim != 2:
            raise ValueError(f"A Dask array X must be 2D. Got shape {X.shape}.")
        X = X.rechunk({1: -1})
        function(np.zeros((1, X.shape[1])))  # so that wrong columns are an error here, not later
        layout = {"drop_axis": 1} if like.ndim == 1 else {"chunks": (X.chunks[0], like.shape[1:])}
        return X.map_blocks(_apply, function, [like], meta=like, **layout)


def _with_known_chunks(array: da.Array) -> da.Array:
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def _delayed(array: da.Array) -> list[Any]:
    # An optimised graph lets go of a persisted array's blocks, which lazy labels still need.
    return list(array.to_delayed(optimize_graph=False).ravel())


def _checked(X: Any, weights: Any) -> tuple[Matrix, Floats]:
    X = check_array(X, **validation.ROWS | {"accept_sparse": False})
    weights = validation.check_per_row(weights, len(X), "sample_weight")
    return validation.check_rows(X, Metric()), weights


def _survey(X: Any, weights: Any) -> tuple[Census, float, float]:
    """Return the census of a block, its largest weight, and the largest magnitude of a value."""
    if X.shape[0] == 0:
        return Census.of(np.zeros(0)), 0.0, 0.0
    X, weights = _checked(X, weights)
    return Census.of(weights), float(weights.max()), float(max(X.max(), -X.min()))


def _problem(X: Any, weights: Any, penalties: Any, **terms: Any) -> Problem:
    return pose(*_checked(X, weights), penalties, **terms)


def _labels(
    X: Any,
    weights: Any,
    penalties: Any,
    cut: Cut | None,
    centers: Floats,
    numbers: Indices,
    predict: Callable[[Matrix], Any],
    **terms: Any,
) -> np.ndarray:
    weights, solution = np.broadcast_to(weights, len(X)), None
    if weights.any():
        solution = block_solution(_problem(X, weights, penalties, **terms), cut, centers)
    return label_rows(X, weights, solution, numbers, predict)


def _apply(X: Any, function: Callable[[Any], np.ndarray], like: list[np.ndarray]) -> np.ndarray:
    return function(X) if X.shape[0] > 0 else like[0]
