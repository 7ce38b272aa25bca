"""Turn the parts of a certificate into plain arrays and numbers, and back.

A record is a dict that names its kind and holds the fields of a dataclass. The names of kinds and
fields are the stored format. Reading checks every type, since a record may come from anyone.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from scipy.sparse import csr_array, issparse

from skrobust._model import Limits, Metric, Space
from skrobust._proofs.certificate.archive import NUMERIC
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.stored_limits import LIMIT_FIELDS, restored_limits, stored_limits
from skrobust._proofs.kinds import PARTS_OF_PROOFS, PROOFS
from skrobust._typing import Matrix

KINDS: dict[str, type] = {
    **PROOFS,
    **PARTS_OF_PROOFS,
    "claim": Claim,
    "space": Space,
    "metric": Metric,
}
_NAMES = {cls: name for name, cls in KINDS.items()}
_type_hints = cache(get_type_hints)
_SCALARS: dict[type, Any] = {
    bool: (bool, np.bool_),
    int: (int, np.integer),
    float: (int, float, np.floating),
}


def to_record(value: Any) -> Any:
    """Return a copy of the value that holds no object of this package."""
    if type(value) in _NAMES:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"kind": _NAMES[type(value)], **to_record(fields)}
    if isinstance(value, Limits):
        kind, fields = stored_limits(value)
        return {"kind": kind, **to_record(fields)}
    if issparse(value):
        arrays = {name: getattr(value, name) for name in ("data", "indices", "indptr")}
        return {"kind": "csr", "shape": list(value.shape), **to_record(arrays)}
    if isinstance(value, dict):
        return {name: to_record(item) for name, item in value.items()}
    if isinstance(value, list):
        return [to_record(item) for item in value]
    return np.array(value) if isinstance(value, np.ndarray) else value


def from_record(record: Any, expected: Any) -> Any:
    """Return the object of a record, or raise a ValueError unless it has the expected type."""
    options = get_args(expected) if get_origin(expected) in (Union, UnionType) else (expected,)
    expected, origins = options[0], [get_origin(option) for option in options]
    if (record is None and NoneType in options) or (callable(record) and Callable in origins):
        return record
    if expected is Any:
        return _matrix(record)
    if origins[0] is list and isinstance(record, list):
        return [from_record(item, get_args(expected)[0]) for item in record]
    if isinstance(record, np.ndarray) and record.dtype.type is _scalar_type(expected):
        if np.isnan(record).any():
            raise ValueError("An array holds NaN.")
        return np.ascontiguousarray(record)
    if expected in _SCALARS and isinstance(record, _SCALARS[expected]):
        if not (abs(int(record)) < 2**64 if expected is int else math.isfinite(record)):
            raise ValueError("A number is too large, or is NaN.")
        return expected(record)
    if (origins[0] is dict and isinstance(record, dict)) or expected is type(record) is str:
        return record
    kind = _kind(record)
    if expected is Limits and kind in LIMIT_FIELDS:
        return restored_limits(kind, _fields(record, LIMIT_FIELDS[kind]))
    if kind in KINDS and expected in KINDS[kind].__mro__:
        hints, fields = _type_hints(KINDS[kind]), dataclasses.fields(KINDS[kind])
        names = [one.name for one in fields if one.name in record or _is_required(one)]
        return KINDS[kind](**_fields(record, {name: hints[name] for name in names}))
    raise ValueError(f"Expected {expected}, but got {type(record).__name__}.")


def check_known(record: Any) -> None:
    """Raise a ValueError if a record has a kind or a field that this release would overlook."""
    if (kind := _kind(record)) not in ("", "csr"):
        known = set(LIMIT_FIELDS.get(kind, ()))
        if kind in KINDS:
            known = {field.name for field in dataclasses.fields(KINDS[kind])}
        if not (known or kind in KINDS) or record.keys() - known - {"kind"}:
            raise ValueError(
                f"It holds a record of the kind {kind!r:.40} that this release does not know in "
                "full. It may need a newer skrobust."
            )
    if isinstance(record, dict | list):
        for item in record.values() if isinstance(record, dict) else record:
            check_known(item)


def _kind(value: Any) -> str:
    """Return the kind of a record, and "" for anything else."""
    kind = value.get("kind") if isinstance(value, dict) else None
    return kind if isinstance(kind, str) else ""


def _fields(record: dict[str, Any], types: dict[str, Any]) -> dict[str, Any]:
    if missing := types.keys() - record.keys():
        raise ValueError(f"A record of the kind {record['kind']!r} lacks {min(missing)!r}.")
    return {name: from_record(record[name], expected) for name, expected in types.items()}


def _is_required(field: dataclasses.Field) -> bool:
    """Tell whether a record must hold a field. Older ones lack some that have a default."""
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _scalar_type(expected: Any) -> type | None:
    """Return the dtype that an annotation such as `NDArray[np.float64]` names."""
    arguments = get_args(expected)
    while arguments and not isinstance(arguments[-1], type):
        arguments = get_args(arguments[-1])
    return np.dtype(arguments[-1]).type if arguments else None


def _matrix(record: Any) -> Matrix:
    """Return a dense or sparse array of any numbers, whose values the claim checks itself."""
    if isinstance(record, np.ndarray) and record.dtype.kind in NUMERIC and record.ndim in (1, 2):
        return record
    if _kind(record) != "csr":
        raise ValueError(f"Expected an array, but got {type(record).__name__}.")
    types = {"shape": list[int], "data": Any, "indices": Any, "indptr": Any}
    shape, *arrays = _fields(record, types).values()
    if len(shape) != 2 or any(issparse(each) or each.ndim != 1 for each in arrays):
        raise ValueError("The arrays are not those of a sparse matrix.")
    if any(each.dtype.kind != "i" for each in arrays[1:]):
        raise ValueError("The indices of a sparse matrix must be integers.")
    matrix = csr_array(tuple(arrays), shape=tuple(shape), copy=True)
    matrix.check_format(full_check=True)
    return matrix
