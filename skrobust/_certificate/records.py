"""Turn the parts of a certificate into plain arrays and numbers, and back.

A record is a dict that names its kind and holds the fields of a dataclass. The names of kinds and
fields are the stored format. Reading checks every type, since a record may come from anyone.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from scipy.sparse import csr_array, issparse

from skrobust._certificate.claim import Claim
from skrobust._certificate.stored_limits import LIMIT_FIELDS, restored_limits, stored_limits
from skrobust._model import (
    Limits,
    Metric,
    Space,
)
from skrobust._proofs.line import LineProof
from skrobust._proofs.means.continuous import ContinuousProof, RegionTreeProof
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.means.per_cluster import ClusterMeansProof
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.means.semidefinite import Duals, SemidefiniteProof
from skrobust._proofs.means.spectral import SpectralProof
from skrobust._proofs.medians import boxes
from skrobust._proofs.medians.grid import GridProof
from skrobust._proofs.medians.on_rows import OnRowsProof, PartsProof
from skrobust._proofs.medians.single import SingleProof
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import TrivialProof
from skrobust._proofs.reductions.copies import CopiesProof
from skrobust._proofs.reductions.distinct_rows import DistinctRowsProof
from skrobust._proofs.reductions.fixed_centers import FixedCentersProof
from skrobust._proofs.reductions.free_centers import FreeCentersProof
from skrobust._proofs.reductions.sphere import SphereProof
from skrobust._proofs.sites.lp import SiteProof
from skrobust._proofs.sites.own_rows import OwnRowsProof
from skrobust._proofs.sites.per_cluster import ClusterSitesProof
from skrobust._proofs.sites.tree import SiteTreeProof

KINDS: dict[str, type] = {
    "trivial": TrivialProof,
    "line": LineProof,
    "spectral": SpectralProof,
    "radius": RadiusProof,
    "neighbors": NeighborsProof,
    "continuous": ContinuousProof,
    "region tree": RegionTreeProof,
    "semidefinite": SemidefiniteProof,
    "lp": SiteProof,
    "site tree": SiteTreeProof,
    "lp-parts": OwnRowsProof,
    "free centers": FreeCentersProof,
    "sphere": SphereProof,
    "fixed centers": FixedCentersProof,
    "distinct rows": DistinctRowsProof,
    "copies": CopiesProof,
    "cluster sites": ClusterSitesProof,
    "cluster means": ClusterMeansProof,
    "single median": SingleProof,
    "median grid": GridProof,
    "median boxes": boxes.BoxesProof,
    "medians on rows": OnRowsProof,
    "medians by parts": PartsProof,
    "parts": Parts,
    "frame": Frame,
    "duals": Duals,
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
    if expected is Any or origins[0] is dict:
        return _unchecked(record)
    if origins[0] is list and isinstance(record, list):
        return [from_record(item, get_args(expected)[0]) for item in record]
    if isinstance(record, np.ndarray) and record.dtype.type is _scalar_type(expected):
        if np.isnan(record).any():
            raise ValueError("An array holds NaN.")
        return np.ascontiguousarray(record)
    if expected in _SCALARS and isinstance(record, _SCALARS[expected]) and np.isfinite(record):
        return expected(record)
    if expected is Limits and isinstance(record, dict) and record["kind"] in LIMIT_FIELDS:
        types = LIMIT_FIELDS[record["kind"]].items()
        values = {name: from_record(record[name], hint) for name, hint in types}
        return restored_limits(record["kind"], values)
    cls = KINDS.get(record["kind"]) if isinstance(record, dict) else None
    if cls and issubclass(cls, expected):
        hints, fields = _type_hints(cls), dataclasses.fields(cls)
        names = [one.name for one in fields if one.name in record or _is_required(one)]
        return cls(**{name: from_record(record[name], hints[name]) for name in names})
    if expected is str and isinstance(record, str):
        return record
    raise ValueError(f"Expected {expected}, but got {type(record).__name__}.")


def check_known(record: Any) -> None:
    """Raise a ValueError if a record has a kind or a field that this release would overlook."""
    if isinstance(record, dict) and (kind := record.get("kind", "csr")) != "csr":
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


def _is_required(field: dataclasses.Field) -> bool:
    """Tell whether a record must hold a field. Older ones lack some that have a default."""
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _scalar_type(expected: Any) -> type | None:
    """Return the dtype that an annotation such as `NDArray[np.float64]` names."""
    arguments = get_args(expected)
    while arguments and not isinstance(arguments[-1], type):
        arguments = get_args(arguments[-1])
    return np.dtype(arguments[-1]).type if arguments else None


def _unchecked(record: Any) -> Any:
    """Return a value that the claim checks itself, with a sparse matrix put together again."""
    if not (isinstance(record, dict) and record.get("kind") == "csr"):
        return record
    arrays = record["data"], record["indices"], record["indptr"]
    matrix = csr_array(arrays, shape=tuple(record["shape"]), copy=True)
    matrix.check_format(full_check=True)
    return matrix
