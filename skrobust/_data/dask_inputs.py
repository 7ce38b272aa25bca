"""Read Dask arrays and DataFrames without gathering them, with each block through the reader."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from skrobust._data.dask_order import PERSIST, shuffles, warn_of_shuffle
from skrobust._model.checks import check_per_row
from skrobust._reader import arguments, containers
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels
from skrobust._reader.tables import Table, conformed, read_table


@dataclass(frozen=True, eq=False)
class LazyTable:
    """A Dask array or DataFrame of numbers.

    Attributes
    ----------
    example : a made-up row with its columns, their labels and their dtype.
    rows : the labels that xarray has for its rows.
    shuffles : those that leave the order of its rows to chance.
    """

    collection: Any
    example: Table
    rows: Labels | None
    shuffles: frozenset[str]

    @classmethod
    def of(cls, X: Any) -> "LazyTable":
        X, axes = containers.unwrapped(X)
        if not isinstance(getattr(X, "ndim", None), int) or X.ndim != 2:
            raise ValueError(f"X must be a 2D Dask array or a Dask DataFrame. Got {X!r}.")
        rows, columns = axes or (None, None)
        if is_frame := _is_frame(X):
            if others := [name for name, dtype in X.dtypes.items() if dtype.kind not in "biuf"]:
                raise ValueError(
                    f"X has columns that are not numbers: {others}. Drop or encode them. "
                    f"{containers.FOR_MIXED} They need X.compute()."
                )
            columns = Labels(X.columns)
        elif not isinstance(X._meta, np.ndarray) or X.dtype.kind not in "biufO":
            raise ValueError(f"A Dask array X must have dense blocks of real numbers. Got {X!r}.")
        elif np.isnan(X.shape[1]):
            X = with_known_chunks(X)
        if (n_features := len(X.columns) if is_frame else X.shape[1]) == 0:
            raise ValueError("X is empty: it has no columns.")
        # Some metrics refuse a row of zeros or of equal values.
        row: np.ndarray = np.linspace(0.25, 0.75, n_features, dtype=_float_type(X))[None]
        return cls(X, Table(row, Schema(None, columns, None, is_frame)), rows, shuffles(X))

    def array(self, like: Table) -> da.Array:
        """Return blocks of whole rows, with the columns and the dtype of `like`."""
        X, read = self.collection, _BlockReader(self.example.schema, like)
        if not _is_frame(X):
            return _filled(X).rechunk({1: -1}).map_blocks(read, meta=like.values[:0])
        return _stacked(_partitions(X, self.shuffles), read, like.values[:0])

    def map(self, function: Callable[[Any], np.ndarray]) -> da.Array:
        """Apply a function that treats each row alone."""
        like = function(self.example)[:0]  # so that wrong columns are an error here, not later
        if self.shuffles:
            warn_of_shuffle("the result")
        X, apply = self.array(self.example), _OnBlock(function, self.example.schema, like)
        layout = {"drop_axis": 1} if like.ndim == 1 else {"chunks": (X.chunks[0], like.shape[1:])}
        return X.map_blocks(apply, meta=like, **layout)

    def map_to_frame(self, function: Callable[[Any], np.ndarray], names: Any) -> Any:
        """Do as `map`, but return a DataFrame. Each row keeps its index in the same task."""
        if not _is_frame(self.collection):
            frames = importlib.import_module("dask.dataframe")
            return frames.from_dask_array(self.map(function), columns=list(names))
        like, schema = function(self.example)[:0], self.example.schema
        steps = _BlockReader(schema, self.example), _OnBlock(function, schema, like)
        apply = _OnPartition(*steps, list(names))
        return self.collection.map_partitions(apply, meta=apply(self.collection._meta))

    def per_row(self, values: Any, sizes: tuple[int, ...], name: str) -> Any:
        """Return a number, or an array with one for each row, lazy if it can stay so."""
        is_lazy = containers.is_dask(values) and values.ndim > 0
        if not is_lazy and np.ndim(containers.vector(values)[0]) == 0:
            return values
        if (shuffles(containers.unwrapped(values)[0]) if is_lazy else set()) != self.shuffles:
            raise _unmatched(name)
        if is_lazy and self._pairs_with(values):
            array = with_known_chunks(_lazy_vector(containers.unwrapped(values)[0], self.shuffles))
            if array.shape != (sum(sizes),):
                raise ValueError(f"{name}.shape == {array.shape}, expected {(sum(sizes),)}.")
            if self.shuffles and array.chunks != (sizes,):
                raise _unmatched(name)
            return array
        if self.shuffles:
            raise _unmatched(name)
        values = values.compute() if is_lazy else values
        labels = None if containers.vector(values)[1] is None else self.row_labels()
        values = arguments.amounts(values, labels, name, "rows of X", Schema())
        # A copy, since lazy labels read it after `fit` has returned.
        return check_per_row(values, sum(sizes), name).copy()

    def _pairs_with(self, values: Any) -> bool:
        """Tell whether lazy values go with the rows by position, since no labels say otherwise."""
        X = self.collection
        if not _is_frame(values):
            found = containers.vector(values)[1]
            return found is None or (rows := self.row_labels()) is None or found.equals(rows)
        if not _is_frame(X):
            return self.rows is None
        if X.npartitions != values.npartitions:
            return False
        pairs = zip(_partitions(X, self.shuffles), _partitions(values, self.shuffles), strict=True)
        return all(dask.compute(*(dask.delayed(_have_one_index)(*pair) for pair in pairs)))

    def row_labels(self) -> Labels | None:
        """Return the whole index, which is gathered."""
        if not _is_frame(self.collection):
            return self.rows
        parts = dask.compute(*(own.index for own in _partitions(self.collection, self.shuffles)))
        # Files are read into partitions that each count their own rows.
        if len(parts) > 1 and all(Labels(own).are_default for own in parts):
            return None
        return Labels(parts[0].append(list(parts[1:])))


def _unmatched(name: str) -> ValueError:
    return ValueError(
        f"{name} cannot be matched with the rows of X. One of them comes from a Dask merge or "
        f"shuffle, which gives its rows in another order each time that it is computed. {PERSIST} "
        "Or pass both as columns of that frame, without to_dask_array."
    )


def _have_one_index(partition: Any, series: Any) -> bool:
    return partition.index.equals(series.index)


def _is_frame(collection: Any) -> bool:
    return hasattr(type(collection), "map_partitions")


def _float_type(X: Any) -> type:
    """Return the dtype in which rows are read, which is the one that scikit-learn would choose."""
    dtypes = list(X.dtypes) if _is_frame(X) else [X.dtype]
    is_plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
    return np.float32 if is_plain and np.result_type(*dtypes) == np.float32 else np.float64


def _partitions(frame: Any, shuffles: frozenset[str]) -> list[Any]:
    """Return the deferred partitions, which Dask's own optimiser might join."""
    # To read only the columns that are needed, X and the weights would each get their own shuffle.
    simple = frame.simplify() if hasattr(frame, "simplify") and not shuffles else frame
    frame = simple if simple.npartitions == frame.npartitions else frame
    return frame.to_delayed(optimize_graph=False)


def _stacked(partitions: list[Any], read: Callable[[Any], np.ndarray], like: Any) -> da.Array:
    check_has_tasks()
    shape, call = (np.nan, *like.shape[1:]), dask.delayed(read)
    return da.concatenate([da.from_delayed(call(own), shape, like.dtype) for own in partitions])


def check_has_tasks() -> None:
    if not hasattr(da.Array, "to_delayed"):
        raise ValueError(
            "Under Dask's setting array.query-planning, an array cannot be split into tasks on its "
            "blocks. Turn that setting off."
        )


def _lazy_vector(values: Any, shuffles: frozenset[str]) -> da.Array:
    if _is_frame(values):
        return _stacked(_partitions(values, shuffles), _floats, np.zeros((0,) * values.ndim))
    return _filled(values)


def _filled(array: da.Array) -> da.Array:
    """Return floats, with NaN where a block has a mask. Joining blocks would drop it."""
    dtype = _float_type(array)
    return array.map_blocks(_floats, dtype, meta=np.zeros((0,) * array.ndim, dtype))


def _floats(block: Any, dtype: Any = np.float64) -> np.ndarray:
    return np.asarray(containers.numbers(containers.vector(block)[0])[0], dtype)


def with_known_chunks(array: da.Array) -> da.Array:
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


@dataclass(frozen=True, eq=False)
class _BlockReader:
    """Reads a block, or a partition whose columns may differ from those that its frame declares."""

    declared: Schema
    like: Table

    def __call__(self, block: Any) -> np.ndarray:
        if len(block) == 0:
            return self.like.values[:0]
        name = "a partition of X"
        values, schema = conformed(read_table(block, name), self.declared, name)
        if values.shape[1] != (width := self.like.values.shape[1]):
            raise ValueError(f"X has {width} columns, but one of its blocks has {values.shape[1]}.")
        table = Table(values, replace(schema, columns=self.declared.columns))
        return conformed(table, self.like.schema).values.astype(self.like.values.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class _OnBlock:
    """A function of rows, for blocks that may be empty and have lost the labels of columns."""

    function: Callable[[Any], np.ndarray]
    schema: Schema
    like: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return self.function(Table(X, self.schema)) if len(X) > 0 else self.like


@dataclass(frozen=True, eq=False)
class _OnPartition:
    read: _BlockReader
    apply: _OnBlock
    names: list[str]

    def __call__(self, partition: Any) -> Any:
        result = self.apply(self.read(partition))
        pandas = importlib.import_module("pandas")
        return pandas.DataFrame(result, partition.index, self.names, copy=False)
