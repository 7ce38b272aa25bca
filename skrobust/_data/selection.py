"""Choose the source for what the user passed."""

import importlib
from typing import Any

from skrobust._data.memory import MemoryRows
from skrobust._data.source import Source
from skrobust._reader.containers import is_dask


def source_type(X: Any) -> type[Source]:
    """Return the source that reads `X`. Dask is an extra, and is imported only if it is used."""
    if is_dask(X):
        return importlib.import_module("skrobust._data.dask_arrays").DaskRows
    return MemoryRows
