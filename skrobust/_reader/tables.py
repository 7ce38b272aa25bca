"""Read a table of rows, and put its columns in the order and the unit of another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from skrobust._model import Metric
from skrobust._model.checks import ROWS, check_rows
from skrobust._reader import containers
from skrobust._reader.containers import Schema
from skrobust._reader.labels import Labels, column_order, difference, reordering
from skrobust._runtime import warn
from skrobust._typing import Indices, Matrix


class Table(NamedTuple):
    """Floats in rows, dense or CSR, whose values are yet to be checked."""

    values: Matrix
    schema: Schema = Schema()


def read_table(X: Any, name: str = "X", min_rows: int = 1) -> Table:
    """Return the numbers and the labels of any table in memory. They may be the user's own."""
    if isinstance(X, Table):
        return X
    # scikit-learn's conversions take longer than labelling a small batch.
    if type(X) is np.ndarray and X.ndim == 2 and X.size > 0 and X.dtype in ROWS["dtype"]:
        return Table(np.require(X, requirements=["C", "A"]))
    containers.refuse_lazy(X, name)
    values, schema = containers.table(X, name)
    try:
        values = check_array(values, **ROWS, ensure_min_samples=min_rows, input_name=name)
    except ValueError:
        _refuse_text(values, schema, name)
        raise
    return Table(values, schema)


def _refuse_text(values: Any, schema: Schema, name: str) -> None:
    """Name the first column of an array of objects or strings that is not numbers, if any."""
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind in "OSU":
        for at, cells in enumerate(values.T):
            try:
                cells.astype(np.float64)
            except ValueError as error:
                raise ValueError(
                    f"{name} has a column that is not numbers: {label_at(schema.columns, at)} "
                    f"({error}). Drop or encode it. {containers.FOR_MIXED}"
                ) from None


def is_blank(X: Any) -> bool:
    """Tell whether X has neither rows nor columns, as what is made from an empty list."""
    return not X if isinstance(X, list | tuple) else getattr(X, "shape", None) in [(0,), (0, 0)]


def conformed(table: Table, like: Schema, name: str = "X") -> Table:
    """Return the table with its columns in the order of `like`, and its times in that unit."""
    values, schema = table
    if (order := column_order(schema.columns, like.columns, name)) is not None:
        values, schema = _columns_at(values, order), replace(schema, columns=like.columns)
    if schema.unit not in (None, like.unit):
        values, schema = in_unit(values, schema.unit, like, name), replace(schema, unit=like.unit)
    return Table(values, schema)


def _columns_at(values: Matrix, order: Indices) -> Matrix:
    return values[:, order] if issparse(values) else values.take(order, axis=1)


def in_unit(ticks: np.ndarray, unit: str, like: Schema, name: str) -> np.ndarray:
    """Return times in the unit of another table."""
    if like.unit is None:
        warn(f"{name} holds times, but the fit's X had no known unit. They are read as {unit}.")
        return ticks
    if np.dtype(unit).kind != np.dtype(like.unit).kind:
        raise ValueError(f"{name} holds {unit}, but the fit's X held {like.unit}.")
    common = np.result_type(unit, like.unit)
    is_known = ~np.isnan(ticks)
    # Months differ in length, so ticks are converted as times, not by one factor.
    if np.datetime_data(np.dtype(unit))[0] in ("Y", "M"):
        exact = np.where(is_known, ticks, 0).astype(np.int64).astype(unit).astype(common)
        ticks, unit = np.where(is_known, exact.astype(np.float64), np.nan), str(common)
    own, wanted = (np.ones((), each.replace("datetime", "timedelta")) for each in (unit, like.unit))
    try:
        return ticks * (own / wanted) if own > wanted else ticks / (wanted / own)
    except TypeError:
        raise ValueError(f"{name} holds {unit}, which cannot be put in {like.unit}.") from None


def squared_up(table: Table, metric: Metric) -> Table:
    """Return the table, with its columns in the order of its rows if it holds their distances."""
    if not metric.is_precomputed or metric.is_rectangular:
        return table
    values, schema = table
    rows, columns = schema.rows, schema.columns
    if columns is None or values.shape[0] != len(columns):
        return table
    if (rows is None or rows.are_default) and schema.has_names and columns.keys.dtype.kind == "U":
        return Table(values, replace(schema, rows=columns))  # only the header has the names
    if rows is None or rows.equals(columns):
        return table
    if (order := reordering(columns, rows)) is None:
        if not (rows.are_default or columns.are_default) and columns.meets(rows):
            warn(
                "The index and the columns of X should hold the same labels, but among its "
                f"columns it {difference(columns, rows)}. They are matched by position."
            )
        return table
    # 0, 1, 2, ... may be no more than a default, and then the zeros show where the diagonal is.
    diagonal = values[np.arange(len(rows)), order]
    if (rows.are_default or columns.are_default) and values.diagonal().sum() <= diagonal.sum():
        return table
    return Table(_columns_at(values, order), replace(schema, columns=columns.take(order)))


def checked(table: Table, metric: Metric, name: str = "X") -> Table:
    """Check the values for a metric. An error names the first cell that is at fault."""
    try:
        return Table(check_rows(table.values, metric, name), table.schema)
    except ValueError as error:
        if not (place := _first_fault(table, metric)):
            raise
        raise ValueError(f"{error} {place}") from None


def _first_fault(table: Table, metric: Metric) -> str:
    stored = table.values.tocoo() if issparse(table.values) else None
    cells = table.values.reshape(-1) if stored is None else stored.data
    for is_wrong in (
        np.isnan(cells) & (not metric.allows_nan),
        np.isinf(cells) & (not metric.is_rectangular),
        (cells < 0) & metric.is_precomputed,
    ):
        if is_wrong.any():
            at = int(is_wrong.argmax())
            row, column = divmod(at, table.values.shape[1])
            if stored is not None:
                row, column = stored.row[at], stored.col[at]
            is_gap = np.isnan(cells[at]) and not metric.is_precomputed
            return (
                f"The first is in row {label_at(table.schema.rows, row)}, column "
                f"{label_at(table.schema.columns, column)}."
            ) + f" {containers.FOR_MIXED}" * bool(is_gap)
    return ""


def label_at(labels: Labels | None, position: Any) -> str:
    return repr(int(position) if labels is None else labels[position])
