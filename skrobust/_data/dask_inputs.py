"""Check Dask arrays and DataFrames without computing them, and turn one into the other.

pandas and dask.dataframe are imported only for a user who has asked for a DataFrame.
"""

import importlib
from typing import Any

import dask
import dask.array as da
import numpy as np


def checked(X: Any) -> tuple[Any, Any]:
    """Return X, and a made-up row in memory with its columns, their names and their dtype."""
    if getattr(X, "ndim", None) != 2:
        raise ValueError(f"X must be a 2D Dask array or a Dask DataFrame. Got {X!r}.")
    if isinstance(X, da.Array):
        if not isinstance(X._meta, np.ndarray) or X.dtype.kind not in "biufO":
            raise ValueError(f"A Dask array X must have dense blocks of real numbers. Got {X!r}.")
        X = with_known_chunks(X) if np.isnan(X.shape[1]) else X
        return X, _example(X.shape[1], float_type(X))
    if others := [name for name, dtype in X.dtypes.items() if dtype.kind not in "biuf"]:
        raise ValueError(f"X has columns that are not numbers: {others}. Drop or encode them.")
    return X, named(_example(len(X.columns), float_type(X)), X.columns)


def _example(n_features: int, dtype: type) -> np.ndarray:
    if n_features == 0:
        raise ValueError("X is empty: it has no columns.")
    # Some metrics refuse a row of zeros or of equal values.
    return np.linspace(0.25, 0.75, n_features, dtype=dtype)[None]


def float_type(X: Any) -> type:
    """Return the dtype in which rows are read, which is the one that scikit-learn would choose."""
    dtypes = list(X.dtypes) if hasattr(X, "dtypes") else [X.dtype]
    is_plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
    return np.float32 if is_plain and np.result_type(*dtypes) == np.float32 else np.float64


def named(X: np.ndarray, names: Any) -> Any:
    return importlib.import_module("pandas").DataFrame(X, columns=names, copy=False)


def as_array(values: Any, dtype: Any) -> da.Array:
    """Return an array whose blocks hold whole rows. Those of a DataFrame are its partitions."""
    if isinstance(values, da.Array):
        return values.rechunk({1: -1}) if values.ndim == 2 else values
    # Dask's own conversion may join partitions, and the results would then not fit the DataFrame.
    simple = values.simplify() if hasattr(values, "simplify") else values
    values = simple if simple.npartitions == values.npartitions else values
    shape = (np.nan, len(values.columns)) if values.ndim == 2 else (np.nan,)
    blocks = (dask.delayed(_numbers)(own, dtype) for own in values.to_delayed(optimize_graph=False))
    return da.concatenate([da.from_delayed(block, shape, dtype) for block in blocks])


def _numbers(partition: Any, dtype: Any) -> np.ndarray:
    return partition.astype(dtype).to_numpy()


def with_known_chunks(array: da.Array) -> da.Array:
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def as_frame(array: da.Array, names: Any, X: Any) -> Any:
    """Return a lazy DataFrame of the results for the rows of X, with its index if it has one."""
    index = None if isinstance(X, da.Array) else X.index
    frames = importlib.import_module("dask.dataframe")
    return frames.from_dask_array(array, columns=list(names), index=index)
