"""Take the values and the labels out of pandas, polars, Arrow, xarray and masked arrays.

None of those libraries is imported. Every spelling of a missing value becomes NaN.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from skrobust._reader.labels import Labels
from skrobust._runtime import warn

# Parts of the names of the tasks that collect shuffled rows, and of those that hand them out in
# the order of their arrival. A collection that was persisted has only the second kind.
COLLECTING = ("zpartd", "shuffle-transfer", "hash-join-transfer")
HANDING_OUT = ("diskshuffle", "p2pshuffle", "hashjoinp2p", "shuffle-collect", "shuffle-p2p")
FOR_MIXED = (
    "KPrototypes, metric='prototypes' and metric='gower' take a table with categories, dates and "
    "missing cells as it is."
)


@dataclass(frozen=True, eq=False)
class Schema:
    """All that a table says besides its values.

    Attributes
    ----------
    unit : the dtype, such as "datetime64[s]", whose ticks the values count if they are times.
    is_frame : whether scikit-learn takes its columns for the names of features.
    encoding : the `Encoding` of a mixed table, which says what its values stand for.
    """

    rows: Labels | None = None
    columns: Labels | None = None
    unit: str | None = None
    is_frame: bool = False
    encoding: Any = None

    @property
    def has_names(self) -> bool:
        return self.columns is not None and not self.columns.are_default

    @property
    def feature_names(self) -> np.ndarray | None:
        """The labels of the columns, if they are what scikit-learn calls feature names."""
        if self.columns is None or not self.is_frame:
            return None
        names = np.fromiter(self.columns.values, object)
        return names if all(isinstance(name, str) for name in names) else None


class Column(NamedTuple):
    """The cells of one column of a frame. Those of categories hold the categories themselves.

    `levels` are the categories in their order, if the dtype gives them one. If there are
    `positions`, `cells` holds each value once, and those say which each row has, or -1 for none.
    """

    cells: np.ndarray
    is_categorical: bool = False
    levels: list[Any] | None = None
    positions: np.ndarray | None = None


def is_dask(X: Any) -> bool:
    """Tell whether X is one of Dask's collections, or xarray's wrapping of one."""
    if _is_xarray(X):
        return X.chunks is not None
    return hasattr(type(X), "__dask_graph__") and not isinstance(X, Mapping)


def shuffles_in(collection: Any) -> frozenset[str]:
    """Return the names of the shuffles that run each time that a Dask collection is computed."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    collecting, handing_out = (
        frozenset(name for name in names if any(part in name for part in parts))
        for parts in (COLLECTING, HANDING_OUT)
    )
    return collecting and (handing_out or collecting)


def refuse_dask(X: Any, name: str = "X") -> None:
    """Keep a Dask collection from being gathered in silence."""
    if is_dask(X):
        raise ValueError(
            f"{name} is a Dask {type(X).__name__}, which would be gathered here. Pass "
            f"{name}.compute() if that fits in memory."
        )


def refuse_lazy(X: Any, name: str) -> None:
    """Refuse any table that is yet to be computed."""
    refuse_dask(X, name)
    if hasattr(type(X), "collect"):
        raise ValueError(f"{name} is a {type(X).__name__}, not yet a table. Pass {name}.collect().")


def _is_xarray(X: Any) -> bool:
    return hasattr(type(X), "dims") and hasattr(type(X), "variable")


def _is_pandas(X: Any) -> bool:
    return hasattr(type(X), "iloc")


def _is_polars(X: Any) -> bool:
    return hasattr(type(X), "get_columns")


def _is_arrow(X: Any) -> bool:
    return hasattr(type(X), "column_names") and hasattr(type(X), "schema")


def unwrapped(X: Any) -> tuple[Any, list[Labels | None]]:
    """Return the array inside xarray's DataArray or else X, and the labels of each axis."""
    if _is_xarray(X):
        return X.data, [Labels(X.indexes[dim]) if dim in X.indexes else None for dim in X.dims]
    return X, []


def table(X: Any, name: str) -> tuple[Any, Schema]:
    """Return what `check_array` will read rightly as the table's numbers, and the rest."""
    X = joined_series(X)
    if not (schema := schema_of(X)).is_frame:
        values, unit = numbers(unwrapped(X)[0])
        return values, replace(schema, unit=unit)
    if _holds_plain_numbers(X):
        return X, schema
    assert schema.columns is not None
    values, unit = _stacked(columns(X), schema.columns, len(X), name)
    return values, replace(schema, unit=unit)


def joined_series(X: Any) -> Any:
    """Return a list of Series as a frame, which matches them by their labels, or else X."""
    if isinstance(X, list | tuple) and len(X) > 0 and all(map(_is_pandas, X)):
        return type(X[0].to_frame())(list(X))
    return X


def schema_of(X: Any) -> Schema:
    """Return the labels of a table, without reading its values."""
    if _is_pandas(X) and X.ndim == 2:
        return Schema(Labels.of_index(X.index), Labels(X.columns), None, True)
    if _is_polars(X):
        return Schema(None, Labels(X.columns), None, True)
    if _is_arrow(X):
        index = [X.column(name).to_pylist() for name in _index_columns(X)]
        rows = Labels(list(zip(*index, strict=True))) if index else None
        names = [name for name in X.column_names if name not in _index_columns(X)]
        return Schema(rows, Labels(names), None, True)
    axes = unwrapped(X)[1]
    return Schema(axes[0], axes[1]) if len(axes) == 2 else Schema()


def _index_columns(X: Any) -> list[str]:
    """Return the columns in which an Arrow table keeps the index of the frame that it came from."""
    names = (X.schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in names if isinstance(name, str) and name in X.column_names]


def _holds_plain_numbers(X: Any) -> bool:
    if _is_polars(X):
        return all(dtype.is_float() or dtype.is_integer() for dtype in set(X.dtypes))
    if not _is_pandas(X):
        return False
    dtypes = set(X.dtypes)
    is_sparse = all(getattr(dtype, "fill_value", None) == 0 for dtype in dtypes)
    return all(own.kind in "biufc" and (is_sparse or isinstance(own, np.dtype)) for own in dtypes)


def columns(X: Any) -> list[Column]:
    """Return the columns of a frame."""
    if _is_pandas(X):
        return [_pandas_column(series) for _, series in X.items()]
    if _is_polars(X):
        return [_polars_column(series) for series in X.get_columns()]
    return list(map(_arrow_column, _arrow_arrays(X)))


def _arrow_arrays(X: Any) -> list[Any]:
    skipped = _index_columns(X)
    pairs = zip(X.column_names, X.columns, strict=True)
    return [array for name, array in pairs if name not in skipped]


def factorized_columns(X: Any) -> list[Column]:
    """Do as `columns`, but let pandas and polars find the distinct texts, which is much quicker."""
    if _is_pandas(X):
        return [_unrounded(_factorized_pandas(own), own.to_list) for _, own in X.items()]
    if _is_polars(X):
        return [_unrounded(_factorized_polars(own), own.to_list) for own in X.get_columns()]
    return [_unrounded(_arrow_column(own), own.to_pylist) for own in _arrow_arrays(X)]


def _unrounded(column: Column, listed: Callable[[], list[Any]]) -> Column:
    """Read a column as objects, if its floats may be integers too long for them, such as hashes."""
    cells = column.cells
    if cells.dtype != np.float64 or not np.any(np.abs(cells) >= 2**53):
        return column
    return column._replace(cells=np.fromiter(listed(), object), positions=None)


def _factorized_pandas(series: Any) -> Column:
    if not (hasattr(series.dtype, "categories") or series.dtype.name in ("str", "string")):
        return _pandas_column(series)
    positions, values = series.factorize()
    return _pandas_column(values.to_series())._replace(positions=positions)


def _factorized_polars(series: Any) -> Column:
    if type(series.dtype).__name__ not in ("String", "Categorical", "Enum"):
        return _polars_column(series)
    values = series.unique()
    positions = series.cast(str).replace_strict(values.cast(str), np.arange(len(values)))
    return _polars_column(values)._replace(positions=positions.to_numpy())


def _pandas_column(series: Any) -> Column:
    dtype = series.dtype
    if hasattr(dtype, "pyarrow_dtype"):
        return _arrow_column(series.array.__arrow_array__())
    if isinstance(dtype, np.dtype):
        return Column(series.to_numpy())
    if dtype.kind in "iuf":
        return Column(series.to_numpy(np.float64, na_value=np.nan))
    if dtype.kind == "M":  # with a time zone
        return Column(series.dt.tz_convert(None).to_numpy())
    levels = dtype.categories.tolist() if getattr(dtype, "ordered", False) else None
    return Column(series.to_numpy(object), hasattr(dtype, "categories"), levels)


def _polars_column(series: Any) -> Column:
    kind = type(series.dtype).__name__
    levels = series.dtype.categories.to_list() if kind == "Enum" else None
    return Column(series.to_numpy(), kind in ("Categorical", "Enum"), levels)


def _arrow_column(array: Any) -> Column:
    levels = None
    if is_categorical := hasattr(array.type, "index_type"):
        if array.type.ordered:
            whole = array.combine_chunks() if hasattr(array, "chunks") else array
            levels = whole.dictionary.to_pylist()
        array = array.cast(array.type.value_type)
    return Column(array.to_numpy(zero_copy_only=False), is_categorical, levels)


def _stacked(
    found: list[Column], labels: Labels, n_rows: int, name: str
) -> tuple[np.ndarray, str | None]:
    """Return the numbers of a frame's columns, and their unit if they are times."""
    kinds = np.array([column.cells.dtype.kind for column in found])
    if categories := labels.some(np.array([column.is_categorical for column in found])):
        raise ValueError(
            f"{name} has columns of categories, whose codes are no quantities: {categories}. Drop "
            "or encode them, or convert them with astype(float) if they are numbers. " + FOR_MIXED
        )
    unit = None
    if (is_time := np.isin(kinds, ["m", "M"])).any():
        if len(set(kinds)) > 1:
            raise ValueError(
                f"{name} has dates or durations in {labels.some(is_time)} beside other columns, "
                "and the unit of time would decide how much they count. Convert them to numbers "
                f"first, such as days. {FOR_MIXED}"
            )
        unit = str(np.result_type(*(column.cells.dtype for column in found)))
    is_single = all(column.cells.dtype == np.float32 for column in found)
    values = np.empty((n_rows, len(found)), np.float32 if is_single else np.float64)
    has_text = np.zeros(len(found), dtype=bool)
    for at, (cells, *_) in enumerate(found):
        try:
            values[:, at] = numbers(cells if unit is None else cells.astype(unit))[0]
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"{name} has a column that is not numbers: {labels[at]!r} ({error}). Drop or "
                f"encode it. {FOR_MIXED}"
            ) from None
        has_text[at] = kinds[at] in "OSU" and any(isinstance(cell, str) for cell in cells)
    if has_text.any():
        warn(
            f"{name} has text in the columns {labels.some(has_text)}, which is read as numbers. "
            "If it holds codes, drop or encode them. If not, convert it with astype(float)."
        )
    return values, unit


def numbers(values: Any) -> tuple[Any, str | None]:
    """Return an array with NaN for all that is masked or missing, and the unit of its times.

    What is neither an array nor a list is returned as it is.
    """
    if isinstance(values, list | tuple):
        values = _array_of(values)
    if not isinstance(values, np.ndarray):
        return values, None
    if isinstance(values, np.ma.MaskedArray):
        mask, data = np.ma.getmaskarray(values), np.asarray(values)
        if mask.any():
            present, unit = numbers(data[~mask])
            filled = np.full(data.shape, np.nan, np.float32 if data.dtype == np.float32 else None)
            filled[~mask] = present
            return filled, unit
        values = data
    if values.dtype.kind in "mM":
        return np.where(np.isnat(values), np.nan, values.astype(np.float64)), str(values.dtype)
    if values.dtype.kind == "O":
        return np.where(is_missing(values), np.nan, values), None
    return values, None


def _array_of(items: list | tuple) -> np.ndarray:
    has_mask = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, items)))
    array = np.ma.stack([np.ma.asarray(item) for item in items]) if has_mask else np.asarray(items)
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def is_missing(cells: np.ndarray) -> np.ndarray:
    """Tell which cells of an array of objects are None, NaN, NaT, pandas' NA or masked."""

    def test(cell: Any) -> bool:
        if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
            return True
        return isinstance(cell, float | np.generic | Decimal) and bool(cell != cell)

    return np.fromiter(map(test, cells.flat), bool, cells.size).reshape(cells.shape)


def vector(values: Any) -> tuple[Any, Labels | None]:
    """Return the cells of a Series, a dict or the like, and its labels if it has any."""
    if isinstance(values, Mapping) and not hasattr(values, "data_vars"):
        return _array_of(list(values.values())), Labels(list(values))
    if _is_pandas(values) and values.ndim == 1 and not is_dask(values):
        if values.dtype.kind != "b":
            return _pandas_column(values).cells, Labels(values.index)
        cells = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy(bool)
        return cells, Labels(values.index)
    if _is_xarray(values) and values.ndim == 1:
        return values.data, unwrapped(values)[1][0]
    if hasattr(type(values), "null_count") and not _is_polars(values):
        is_arrow = hasattr(values, "type")
        return (_arrow_column(values) if is_arrow else _polars_column(values)).cells, None
    return values, None
