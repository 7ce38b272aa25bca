"""What an estimator keeps between two batches, as plain arrays and numbers."""

from dataclasses import dataclass, field
from typing import Any

from scipy import sparse

from skrobust._bounds.accounts import Accounts
from skrobust._bounds.stream import FitBound, Ledger
from skrobust._bounds.stream_spectrum import Spectrum
from skrobust._coresets.summary import Summary
from skrobust._data.fitted_rows import FittedRows
from skrobust._data.source import Census
from skrobust._typing import Floats, Indices, Matrix


@dataclass(eq=False)
class Stream:
    """The state of a stream. A call of `partial_fit` sets its fields, and changes no array.

    Attributes
    ----------
    groups : the group of each cell, and then of each row in the buffer. See `StreamRows.groups`.
    buffer : batches that have been labelled and costed, and wait to be worked into the cells. They
        stay in plain form until then.
    n_audited : how many of those batches, from the first, the `accounts` have seen.
    terms : what must stay as it is for more rows to join them, or None if none may.
    merged, merged_cost : the census and the cost of the rows before those.
    fitted, fit_bound : what a `fit` has left. The next batch turns `fitted` into `cells`.
    entropy : with the number of rows seen, the seed of each call.
    is_started : whether the centres have come from `init`, which waits for `n_clusters` rows.
    last_weight, last_cost : the total weight at the last search, and the least cost of a unit of
        weight since then.
    last_loads, loads : the weight that each centre served after the last search, and now.
    drawn, drawn_weight : a sample of the rows, and the weight of those that it was drawn from.
    options_weight, options_k : the total weight and `n_clusters` when a default was last fitted.
    """

    cells: Summary | None = None
    groups: Indices | None = None
    buffer: list[dict[str, Any]] = field(default_factory=list)
    n_audited: int = 0
    terms: list[Any] | None = None
    merged: Census | None = None
    merged_cost: float = 0.0
    census: Census | None = None
    fitted: FittedRows | None = None
    fit_bound: FitBound | None = None
    accounts: Accounts = field(default_factory=Accounts)
    entropy: list[int] | None = None
    is_started: bool = False
    last_weight: float = 0.0
    last_cost: float = 0.0
    last_loads: Floats | None = None
    loads: Floats | None = None
    drawn: Matrix | None = None
    drawn_weight: float = 0.0
    options_weight: float = 0.0
    options_k: int = 0


# Pickles hold these names and those of the records' fields, and may leave out fields that have
# their default. So none of the three may change, and a new field needs a default.
RECORDS: dict[str, type] = {
    "stream": Stream,
    "cells": Summary,
    "census": Census,
    "fit": FittedRows,
    "fit bound": FitBound,
    "accounts": Accounts,
    "ledger": Ledger,
    "spectrum": Spectrum,
}
_NAMES = {kind: name for name, kind in RECORDS.items()}
_NESTED = {*_NAMES, sparse.csr_array, sparse.csr_matrix}


def to_plain(value: Any) -> Any:
    """Return a record as a dict of the fields that were set, or a sparse matrix as arrays."""
    if (kind := type(value)) not in _NAMES:
        arrays = value.data, value.indices, value.indptr
        return {"kind": "csr", "arrays": arrays, "shape": value.shape}
    plain, defaults = {"kind": _NAMES[kind]}, vars(kind)
    for name, own in vars(value).items():
        if own is not defaults.get(name, ...):
            plain[name] = to_plain(own) if type(own) in _NESTED else own
    return plain


def from_plain(value: Any) -> Any:
    """Undo `to_plain`. None stays None."""
    if value is None:
        return None
    fields = {name: from_plain(own) if type(own) is dict else own for name, own in value.items()}
    if (kind := fields.pop("kind")) == "csr":
        return sparse.csr_array(fields["arrays"], shape=fields["shape"])
    return RECORDS[kind](**fields)
