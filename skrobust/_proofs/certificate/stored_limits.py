"""The kinds of record in which `Limits` are stored, and which `Certificate.problem` names."""

from typing import Any

import numpy as np

from skrobust._model import Limits
from skrobust._typing import Floats

_BUDGET = {"penalties": Floats, "n_outliers": float}
_DEMANDS, _SIDES = {"demands": Floats}, {"min_loads": Floats, "max_loads": Floats}
# The fields of each kind, with their types.
LIMIT_FIELDS: dict[str, dict[str, Any]] = {
    "penalties": {"penalties": Floats},
    "budget": _BUDGET,
    "k-center": _BUDGET,
    "size limits": _BUDGET | {"min_size": int, "max_size": int | None},
    "loads": _BUDGET | _DEMANDS | _SIDES,
    "cluster loads": _BUDGET | _DEMANDS | _SIDES,
    "facilities": _BUDGET | _DEMANDS | {"opening_costs": Floats} | _SIDES,
}
_PER: dict[str, Any] = {"loads": "cluster", "cluster loads": "center", "facilities": "site"}


def stored_limits(limits: Limits) -> tuple[str, dict[str, Any]]:
    """Return the kind of record that holds the limits, and its fields."""
    values = vars(limits) | {"demands": limits.sample_demand}
    if limits.is_minimax:
        kind = "k-center"
    elif limits.per is None:
        kind = "penalties" if limits.n_outliers is None else "budget"
    elif limits.sample_demand is None:
        kind, most = "size limits", limits.max_loads[0]
        values["min_size"] = int(limits.min_loads[0])
        values["max_size"] = int(most) if most < np.inf else None
    else:
        kind = next(name for name, per in _PER.items() if per == limits.per)
    return kind, {name: values[name] for name in LIMIT_FIELDS[kind]}


def restored_limits(kind: str, fields: dict[str, Any]) -> Limits:
    """Return the limits of a record whose fields have the right types."""
    if kind == "size limits":
        return Limits.of_sizes(*(fields[name] for name in LIMIT_FIELDS[kind]))
    fields = fields | {"is_minimax": kind == "k-center"}
    return Limits(per=_PER.get(kind), sample_demand=fields.pop("demands", None), **fields)
