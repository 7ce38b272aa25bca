"""Read a table of numbers, times and categories as floats, and turn such floats back into values.

Numbers stay as they are, times become microseconds, a category becomes its position in a list, and
a missing cell becomes NaN. So two cells get the same float only if they mean the same.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from skrobust._model.geometry.mixed import KINDS, TIMES
from skrobust._reader import containers
from skrobust._reader.containers import Column, Schema
from skrobust._reader.labels import column_order, naive, text_of
from skrobust._reader.tables import Table, label_at
from skrobust._runtime import warn
from skrobust._typing import Floats, Indices

_UNITS = {"date": "datetime64[us]", "duration": "timedelta64[us]"}
# The kind of a cell is that of the first entry that holds its type, or else "category".
_TYPES: dict[str, Any] = {
    "category": (bool, np.bool_),
    "date": (datetime.date, np.datetime64),
    "duration": (datetime.timedelta, np.timedelta64),
    "number": (Real, Decimal),
}


@dataclass(frozen=True, eq=False)
class Encoding:
    """The kind and the categories of each column. Reading a table adds those that are new.

    The first `n_ranks` categories of an ordered column have their rank for a code. Any that come
    later have no rank, and their codes lie further from all others than any two ranks do.
    """

    kinds: list[str]
    categories: list[list[Any]]
    n_ranks: list[int]

    @classmethod
    def of(cls, params: dict[str, Any]) -> Encoding:
        """Return a copy of the encoding in a metric's parameters, which may come from anyone."""
        kinds, categories, n_ranks = (params.get(key) for key in ("kinds", "categories", "n_ranks"))
        if not (
            isinstance(kinds, list)
            and isinstance(categories, list)
            and isinstance(n_ranks, list)
            and len(kinds) == len(categories) == len(n_ranks)
            and all(map(_is_sound, kinds, categories, n_ranks))
        ):
            raise ValueError("The kinds and the categories of the columns make no sense.")
        return cls(list(kinds), list(map(list, categories)), list(n_ranks))

    def as_params(self) -> dict[str, Any]:
        """Return what `of` takes. The lists are the encoding's own, and so grow with it."""
        return dict(vars(self))

    def encoded(self, at: int, cells: ColumnCells) -> Floats:
        """Return the floats for a column, or raise a ValueError if it is of another kind."""
        if (kind := self.kinds[at]) not in ("category", "ordered"):
            return cells.floats(kind)
        values, positions = cells.distinct()
        known, n_ranks, texts = self.categories[at], self.n_ranks[at], list(map(text_of, values))
        places = {text_of(value): place for place, value in enumerate(known)}
        # New categories join in the order of their texts, so the order of the rows has no say.
        for text, value in sorted(zip(texts, values, strict=True), key=lambda pair: pair[0]):
            if places.setdefault(text, len(known)) == len(known):
                known.append(value)
        codes = np.array([*map(places.__getitem__, texts), np.nan])
        return np.where(codes < n_ranks, codes, codes * max(2 * n_ranks, 1))[positions]

    def decoded(self, X: Floats) -> np.ndarray:
        """Return rows in the table's own values: as floats if all are numbers, or else objects."""
        if set(self.kinds) == {"number"}:
            return X
        rows = X.astype(object)
        for at, (kind, n_ranks) in enumerate(zip(self.kinds, self.n_ranks, strict=True)):
            cells = X[is_there := ~np.isnan(X[:, at]), at]
            if kind in TIMES:
                rows[is_there, at] = np.rint(cells).astype(np.int64).astype(_UNITS[kind]).tolist()
            elif kind != "number":
                places = np.where(cells < n_ranks, cells, cells // max(2 * n_ranks, 1)).astype(int)
                values = map(self.categories[at].__getitem__, places)
                rows[is_there, at] = np.fromiter(values, object)
        are_numbers = all(type(cell) in (int, float) for cell in rows.flat)
        return floats if are_numbers and _is_exact(rows, floats := rows.astype(float)) else rows


def _is_exact(rows: np.ndarray, floats: Floats) -> bool:
    return bool(np.all((rows == floats.astype(object)) | np.isnan(floats)))


def _is_sound(kind: Any, categories: Any, n_ranks: Any) -> bool:
    if not (isinstance(kind, str) and isinstance(categories, list) and type(n_ranks) is int):
        return False
    return kind in KINDS and 0 <= n_ranks <= len(categories) * (kind == "ordered")


class ColumnCells:
    """The cells of a column. Objects are looked at once for each distinct value."""

    def __init__(self, column: Column) -> None:
        self.column, self._distinct = column, None
        cells, self._kinds = column.cells, {"category"}
        if cells.dtype.kind in "OT":
            values, positions = _distinct_objects(cells.tolist())
            if column.positions is not None:
                positions = np.append(positions, -1)[column.positions]
            self._distinct = values, positions
            self._kinds = set(map(_kind_of, set(map(type, values))))
        elif cells.dtype.kind in "iufmM":
            kind = {"M": "date", "m": "duration"}.get(cells.dtype.kind, "number")
            self._kinds = {kind} if np.any(cells == cells) else set()
        if cells.dtype.kind in "cV":
            raise ValueError(f"Complex data not supported, and nor is other data of {cells.dtype}")

    def __len__(self) -> int:
        return len(self.column.cells if self._distinct is None else self._distinct[1])

    @property
    def kind(self) -> str:
        """The kind that the dtype or the cells show. A column with no cell may later hold any."""
        is_quantity = len(self._kinds) == 1 and not self.column.is_categorical
        return min(self._kinds) if is_quantity else "category"

    @property
    def has_many_kinds(self) -> bool:
        return len(self._kinds) > 1 and not self.column.is_categorical

    def distinct(self) -> tuple[list[Any], Indices]:
        """Return the distinct values, and each cell's position among them, or -1 if missing."""
        if self._distinct is not None:
            return self._distinct
        cells = self.column.cells
        values, positions = np.unique(cells, return_inverse=True)
        values = values[values == values]  # NaN and NaT are sorted last
        values = values.astype(_UNITS[min(self._kinds)]) if self._kinds & set(TIMES) else values
        return values.tolist(), np.where(cells == cells, positions, -1)

    def floats(self, kind: str) -> Floats:
        """Return the numbers or the times, or raise a ValueError unless all are of that kind."""
        if not self._kinds:
            return np.full(len(self), np.nan)
        if self._kinds != {kind}:
            raise ValueError(f"it must hold {kind}s, as in the fit")
        if self._distinct is None:
            cells = self.column.cells
            return containers.numbers(cells.astype(_UNITS.get(kind, np.float64), copy=False))[0]
        values, positions = self._distinct
        cells = np.array(list(map(naive, values)), _UNITS.get(kind, np.float64))
        return np.append(cells.astype(np.float64), np.nan)[positions]


def _kind_of(own: type) -> str:
    return next((kind for kind, types in _TYPES.items() if issubclass(own, types)), "category")


def _distinct_objects(cells: list[Any]) -> tuple[list[Any], Indices]:
    places: dict[Any, Any] = dict.fromkeys(cells, -1)
    found = np.fromiter(places, object, len(places))
    values = found[~containers.is_missing(found)].tolist()
    places.update(zip(values, range(len(values)), strict=True))
    return values, np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def cells_of(X: Any, name: str) -> tuple[list[ColumnCells], Schema]:
    """Return the columns of any dense table in memory, and its labels."""
    containers.refuse_lazy(X, name)
    if issparse(X):
        raise ValueError(f"{name} is sparse, but a mixed table must be dense. Pass toarray().")
    X = containers.joined_series(X)
    if (schema := containers.schema_of(X)).is_frame:
        found = containers.factorized_columns(X)
        check_array(np.empty((len(X), len(found)), bool), input_name=name)  # for its shape
    else:
        X = containers.unwrapped(X)[0]
        if np.ma.is_masked(X):
            X = X.astype(f"{X.dtype.kind}8[us]" if X.dtype.kind in "mM" else X.dtype).tolist()
        # NumPy would turn the numbers in a list with strings into strings.
        X = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
        check_array(np.empty(X.shape, bool), input_name=name)
        found = [Column(cells) for cells in X.T]
    read = []
    for at, column in enumerate(found):
        try:
            read.append(ColumnCells(column))
        except TypeError as error:
            raise TypeError(
                f"Column {label_at(schema.columns, at)} of {name} has a cell that is no value "
                f"({error}). Each argument must be a string, a number, a time or missing."
            ) from None
    return read, schema


def first_encoding(
    found: list[ColumnCells], schema: Schema, named: Indices, has_ranks: bool
) -> Encoding:
    """Return the kinds of the fit's columns. Those at `named` are categories whatever they hold."""
    kinds, categories = [], []
    for at, cells in enumerate(found):
        levels = cells.column.levels if has_ranks and at not in named else None
        kinds.append("ordered" if levels else "category" if at in named else cells.kind)
        categories.append(list(levels or []))
        if cells.has_many_kinds and at not in named:
            warn(
                f"Column {label_at(schema.columns, at)} of X mixes numbers, times or text, and is "
                "read as categories. If a text such as '?' stands for a missing cell, replace it "
                "with None. If categories are meant, name the column in categorical_features."
            )
    return Encoding(kinds, categories, list(map(len, categories)))


def encoded(found: list[ColumnCells], schema: Schema, like: Schema, name: str) -> Table:
    """Return the floats of some columns, in the order and the encoding of `like`."""
    encoding = like.encoding
    if (order := column_order(schema.columns, like.columns, name)) is not None:
        found, schema = [found[at] for at in order], replace(schema, columns=like.columns)
    if len(found) != len(encoding.kinds):
        raise ValueError(f"{name} has {len(found)} features, but X has {len(encoding.kinds)}.")
    values = np.empty((len(found), len(found[0])))
    for at, cells in enumerate(found):
        try:
            values[at] = encoding.encoded(at, cells)
        except (ValueError, OverflowError) as error:
            label = label_at(like.columns or schema.columns, at)
            raise ValueError(f"Column {label} of {name} cannot be read: {error}.") from None
    return Table(np.ascontiguousarray(values.T), replace(schema, encoding=encoding))


def warn_of_respelling(table: Table, fitted: list[list[Any]], columns: Indices) -> None:
    """Warn if a column has only new categories, and either those or the fit's are texts.

    `fitted` are the categories before the table was read.
    """
    for at in columns:
        old = fitted[at]
        if not (old and (new := table.schema.encoding.categories[at][len(old) :])):
            continue
        n_distinct = np.count_nonzero(~np.isnan(np.unique(table.values[:, at])))
        were_texts = {isinstance(value, str) for value in old}
        if n_distinct == len(new) and were_texts.isdisjoint(isinstance(own, str) for own in new):
            warn(
                f"Column {label_at(table.schema.columns, at)} of X has none of the fit's "
                f"categories, and so tells no centres apart. It holds values such as {new[0]!r}, "
                f"where the fit had {old[0]!r}. Give it the type that it had then."
            )


def read_like(X: Any, like: Schema, name: str = "X") -> Table:
    """Read a table in the order and the encoding of `like`."""
    return X if isinstance(X, Table) else encoded(*cells_of(X, name), like, name)


def read_any(X: Any, fitted: Schema | None) -> Table:
    """Read a table by its own kinds, and as categories the columns that a fit of it took so."""
    found, schema = cells_of(X, "X")
    named = np.zeros(0, dtype=np.intp)
    if fitted is not None and fitted.encoding is not None:
        named = np.flatnonzero(np.isin(fitted.encoding.kinds, ["category", "ordered"]))
        if fitted.columns is not None and schema.columns is not None:
            named = schema.columns.find(fitted.columns.take(named))
        elif len(found) != len(fitted.encoding.kinds):  # a pipeline has changed the columns
            named = named[:0]
    encoding = first_encoding(found, schema, named, has_ranks=False)
    return encoded(found, schema, replace(schema, encoding=encoding), "X")
